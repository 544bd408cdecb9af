//! Many threads at once.

use std::thread;

use super::{Image, MIB};
use crate::device::bytes::BLOCK;
use crate::fs::{Kind, ROOT, Rename};

const THREADS: u8 = 4;

#[test]
fn writers_to_the_same_blocks_lose_no_bytes() {
    let (_image, fs) = Image::format_for_threads(MIB);
    let number = fs.make_file(ROOT, "shared", b"");
    let owner_of = |offset: u64| (offset / 100 % u64::from(THREADS)) as u8;
    thread::scope(|scope| {
        for thread in 0..THREADS {
            let fs = &fs;
            scope.spawn(move || {
                for offset in (0..40_000).step_by(100).filter(|&at| owner_of(at) == thread) {
                    assert_eq!(fs.write(number, offset, &[thread + 1; 100]).unwrap(), 100);
                }
            });
        }
    });
    assert!(fs.contents(number).unwrap().into_iter().eq((0..40_000).map(|at| owner_of(at) + 1)));
}

#[test]
fn a_full_filesystem_takes_overwrites_from_all_threads_and_readers_see_whole_blocks() {
    let (_image, fs) = Image::format_for_threads(4 * MIB);
    let number = fs.fill("full");
    thread::scope(|scope| {
        for thread in 0..THREADS {
            let fs = &fs;
            scope.spawn(move || {
                let data = vec![thread; 2 * MIB as usize];
                for round in 0..5 {
                    let offset = (round * 50 + u64::from(thread)) * BLOCK;
                    assert_eq!(fs.write(number, offset, &data).unwrap(), data.len());
                    let read = fs.read_range(number, offset, MIB as usize).unwrap();
                    assert!(read.chunks(4096).all(|block| block == [block[0]; 4096]));
                }
            });
        }
    });
    fs.assert_clean();
}

#[test]
fn files_come_and_go_while_others_commit() {
    let (_image, fs) = Image::format_for_threads(8 * MIB);
    let empty = fs.usage();
    thread::scope(|scope| {
        for thread in 0..THREADS {
            let fs = &fs;
            scope.spawn(move || {
                let own = fs.make(ROOT, &format!("thread {thread}"), Kind::Directory).unwrap();
                for round in 0..150 {
                    let data = vec![thread; round * 200];
                    let number = fs.make_file(own, "new", &data);
                    assert!(fs.contents(number).unwrap() == data);
                    let name = format!("file {}", round % 40);
                    fs.rename((own, b"new"), (ROOT, name.as_bytes()), Rename::Replace).unwrap();
                    if round % 20 == 0 {
                        fs.drop_caches().unwrap();
                    }
                }
            });
        }
    });
    fs.assert_clean();
    fs.remove_everything_in(ROOT);
    assert_eq!(fs.usage(), empty);
}
