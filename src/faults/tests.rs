//! Every kind of fault, and power cuts, on a filesystem and on a disk, without mounting.

use std::path::PathBuf;
use std::time::Duration;

use super::{
    Action, Call, Cut, Error, Fault, FaultKind, Faults, Keep, Operation, Process, Result, Route,
};
use crate::defects::{DefectKind, Recipe};
use crate::device::{FormatOptions, Purpose};
use crate::fs::{
    Allocation, Changes, Flags, InodeNumber, Kind, NewFile, Origin, Owner, ROOT, Rename,
};
use crate::medium::Access;
use crate::testing::{generator, random_bytes};
use crate::volume::{Disk, Volume};

const SIZE: usize = 40_000;

struct Bench {
    volume: Volume,
    faults: Faults,
    /// It holds `SIZE` ones, synced.
    file: InodeNumber,
    image: PathBuf,
    _folder: tempfile::TempDir,
}

impl Bench {
    fn new(purpose: Purpose, limit_bytes: u64) -> Self {
        let folder = crate::testing::folder();
        let image = folder.path().join("image");
        // Faults lie above the codes, and sizing one for defects would take most of the time here.
        let map = crate::testing::generated_map(4, Recipe::new(0.0, DefectKind::Mixed));
        let mut options = FormatOptions::new(1 << 20, map);
        options.purpose = purpose;
        let volume = Volume::format(&image, &options).unwrap();
        let mut bench = Self {
            volume,
            faults: Faults::new(4096, Some(limit_bytes)),
            file: Disk::INODE,
            image,
            _folder: folder,
        };
        if purpose == Purpose::Filesystem {
            bench.file = bench.make(ROOT, "file", Kind::File);
        }
        bench.write(bench.file, 0, &[1; SIZE]).and(bench.sync(bench.file)).unwrap();
        bench
    }

    fn both() -> [Self; 2] {
        [Purpose::Filesystem, Purpose::Disk].map(|purpose| Self::new(purpose, 1 << 30))
    }

    fn files(&self) -> &crate::fs::Filesystem {
        let Volume::Files(files) = &self.volume else { panic!("it is a disk") };
        files
    }

    fn make(&self, directory: InodeNumber, name: &str, kind: Kind) -> InodeNumber {
        let new = NewFile { kind, mode: 0o644, umask: 0, owner: Owner::of_this_process(), rdev: 0 };
        self.files().create(directory, name.as_bytes(), new).unwrap().inode
    }

    fn add(&self, top: InodeNumber, fault: Fault) -> u64 {
        self.faults.add(top, fault).unwrap()
    }

    fn read(&self, inode: InodeNumber, offset: u64, length: usize) -> Result<Vec<u8>> {
        self.faults
            .read(&self.volume, &call(inode, offset), length, &mut Vec::new())
            .map(Into::into)
    }

    fn write(&self, inode: InodeNumber, offset: u64, data: &[u8]) -> Result<()> {
        let count = self.faults.write(&self.volume, &call(inode, offset), Origin::Call, data)?;
        assert_eq!(count, data.len());
        Ok(())
    }

    fn sync(&self, inode: InodeNumber) -> Result<()> {
        self.faults.sync(&self.volume, &call(inode, 0), false)
    }

    fn resize(&self, inode: InodeNumber, size_bytes: u64) -> Result<()> {
        let changes = Changes { size_bytes: Some(size_bytes), ..Changes::default() };
        let resize = || self.files().set_attributes(inode, &changes).map(drop);
        self.faults.resize(&self.volume, &call(inode, size_bytes), resize)
    }

    /// As it is on the medium.
    fn contents(&self, inode: InodeNumber) -> Vec<u8> {
        self.volume.read(inode, 0, 1 << 20, &mut Vec::new()).unwrap().into()
    }

    fn cut(&self, keep: Keep, seed: u64, after: u64) {
        self.faults.cut_power(&self.volume, Cut { keep, seed }, after).unwrap();
    }

    /// With no last commit, so that only what the cut has committed is there.
    fn reopened(self) -> Self {
        drop(self.volume);
        Self {
            volume: Volume::open(&self.image, Access::ReadWrite).unwrap(),
            faults: Faults::new(4096, None),
            ..self
        }
    }
}

fn call(inode: InodeNumber, offset: u64) -> Call {
    Call { name: "test", inode, offset, process: Process(0), route: Route::Direct }
}

fn fault(kind: FaultKind) -> Fault {
    let (path, bytes) = (String::new(), 0..u64::MAX);
    Fault {
        kind,
        path,
        bytes,
        after: 0,
        count: None,
        rate: 1.0,
        seed: 0,
        errno: libc::EIO,
        bits: 1,
        on: Vec::new(),
        delay: Duration::ZERO,
        drops_data: false,
    }
}

fn errno<T>(outcome: Result<T>) -> i32 {
    outcome.err().map_or(0, |error| error.errno())
}

#[test]
fn a_fault_lets_some_calls_in_its_range_pass_and_then_fires_as_often_as_it_may() {
    for bench in Bench::both() {
        let file = bench.file;
        let narrow = |kind| Fault {
            bytes: 5000..5001,
            after: 1,
            count: Some(2),
            errno: libc::EDOM,
            ..fault(kind)
        };
        type CallAt<'a> = &'a dyn Fn(u64) -> Result<()>;
        let calls: [(FaultKind, CallAt<'_>); 3] = [
            (FaultKind::ReadError, &|at| bench.read(file, at, 100).map(drop)),
            (FaultKind::WriteError, &|at| bench.write(file, at, &[2; 100])),
            (FaultKind::SyncError, &|at| if at == 4901 { bench.sync(file) } else { Ok(()) }),
        ];
        for (kind, call) in calls {
            let id = bench.add(file, narrow(kind));
            let errnos = [4901, 4900, 5001, 4901, 4901, 4901].map(|at| errno(call(at)));
            assert_eq!(errnos, [0, 0, 0, libc::EDOM, libc::EDOM, 0], "{kind:?}");
            assert_eq!(
                bench.faults.list().iter().map(|it| (it.id, it.hits)).collect::<Vec<_>>(),
                [(id, 2)]
            );
            assert_eq!(bench.faults.clear(Some(id)), [file]);
        }
        assert_eq!(bench.faults.counts().faults_fired, 6);
    }
}

#[test]
fn a_failed_write_changes_nothing_and_a_rate_follows_its_seed() {
    for bench in Bench::both() {
        let mut expected = bench.contents(bench.file);
        let mut failures = |seed| {
            bench.faults.clear(None);
            bench.add(ROOT, Fault { rate: 0.25, seed, ..fault(FaultKind::WriteError) });
            let fails = |at: &usize| {
                bench
                    .write(bench.file, *at as u64, &[seed as u8])
                    .map(|()| expected[*at] = seed as u8)
                    .is_err()
            };
            (0..400).filter(fails).collect::<Vec<_>>()
        };
        let (first, again, other) = (failures(7), failures(7), failures(8));
        assert!(first == again && first != other && (70..130).contains(&first.len()), "{first:?}");
        assert!(bench.contents(bench.file) == expected);
    }
}

#[test]
fn corruption_flips_the_same_bits_of_its_range_and_never_reaches_the_medium() {
    for bench in Bench::both() {
        let (file, right) = (bench.file, bench.contents(bench.file));
        bench.add(file, Fault { bytes: 4096..4200, bits: 9, ..fault(FaultKind::Corrupt) });
        let wrong = bench.read(file, 0, SIZE).unwrap();
        let flipped = |bytes: std::ops::Range<usize>| {
            bytes.map(|at| (wrong[at] ^ right[at]).count_ones()).sum::<u32>()
        };
        assert_eq!((flipped(0..SIZE), flipped(4096..4200)), (9, 9));
        assert_eq!(bench.read(file, 4100, 50).unwrap(), wrong[4100..4150]);

        // The kernel caches the page, a program changes its last byte, and all of it comes back.
        let page = Call { route: Route::Pages, ..call(file, 4096) };
        let mut cached =
            bench.faults.read(&bench.volume, &page, 4096, &mut Vec::new()).unwrap().to_vec();
        cached[4095] = 9;
        bench
            .faults
            .write(&bench.volume, &page, Origin::Pages { sets_time: true }, &cached)
            .unwrap();
        bench.faults.clear(None);
        assert_eq!(bench.read(file, 4096, 4096).unwrap(), [&[1; 4095][..], &[9]].concat());
    }
}

#[test]
fn a_fault_on_a_folder_covers_what_is_below_it_now_or_later() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let folder = bench.make(ROOT, "folder", Kind::Directory);
    bench.add(folder, fault(FaultKind::WriteError));
    let later = bench.make(bench.make(folder, "below", Kind::Directory), "later", Kind::File);
    assert_eq!([later, bench.file].map(|it| errno(bench.write(it, 0, b"x"))), [libc::EIO, 0]);
    bench.files().link(bench.file, folder, b"second name").unwrap();
    let punched =
        bench.faults.allocate(&bench.volume, &call(bench.file, 0), 10, Allocation::PunchHole);
    assert_eq!(errno(punched), libc::EIO);
}

#[test]
fn readahead_is_declined_and_uses_up_no_count() {
    let [bench, _] = Bench::both();
    bench.add(bench.file, Fault { count: Some(1), ..fault(FaultKind::ReadError) });
    let pages = Call { route: Route::Pages, ..call(bench.file, 0) };
    let read = |length| bench.faults.read(&bench.volume, &pages, length, &mut Vec::new()).map(drop);
    assert!(matches!(read(8192), Err(Error::Declined)) && bench.faults.list()[0].hits == 0);
    assert!(matches!(read(4096), Err(Error::Injected { .. })) && read(8192).is_ok());
}

#[test]
fn a_read_of_one_page_is_no_readahead_where_pages_are_large() {
    for page_bytes in [16 << 10, 64 << 10] {
        let mut bench = Bench::new(Purpose::Disk, 0x100_0000);
        bench.faults = Faults::new(page_bytes as u64, None);
        let id = bench
            .add(bench.file, Fault { after: 1, count: Some(1), ..fault(FaultKind::ReadError) });
        let read = |page: usize, pages: usize| {
            let call = Call { route: Route::Pages, ..call(bench.file, (page * page_bytes) as u64) };
            bench.faults.read(&bench.volume, &call, pages * page_bytes, &mut Vec::new()).map(drop)
        };
        assert!(matches!(read(0, 2), Err(Error::Declined)));
        assert_eq!([1, 2, 3].map(|page| errno(read(page, 1))), [0, libc::EIO, 0]);
        bench.faults.clear(Some(id));
        crate::device::testing::destroy(bench.volume.device(), crate::device::LogicalBlock(1));
        assert_eq!(
            (errno(read(0, 1)), bench.faults.counts().unreadable_blocks_met),
            (libc::EIO, 1)
        );
    }
}

#[test]
fn clearing_the_last_fault_restores_the_fast_path() {
    let bench = Bench::new(Purpose::Disk, 1 << 30);
    let ids = [FaultKind::WriteError, FaultKind::Corrupt].map(|kind| bench.add(ROOT, fault(kind)));
    let pages = Call { route: Route::Pages, ..call(bench.file, 0) };
    bench.faults.read(&bench.volume, &pages, 1 << 20, &mut Vec::new()).unwrap();
    for id in ids {
        bench.faults.clear(Some(id));
        assert!(bench.faults.is_watching(), "a flipped bit is still cached");
    }
    bench.faults.note_uncached(bench.file);
    assert!(!bench.faults.is_watching());
}

#[test]
fn a_fault_on_a_folder_follows_every_change_of_a_linked_files_names() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let [folder, other] = ["folder", "other"].map(|name| bench.make(ROOT, name, Kind::Directory));
    let (files, fails) = (bench.files(), || bench.write(bench.file, 0, b"x").is_err());
    let rename =
        |from, to| files.rename(from, to, Rename::of_flags(0, Owner::of_this_process()).unwrap());
    bench.add(folder, fault(FaultKind::WriteError));
    files.link(bench.file, ROOT, b"second").and(files.link(bench.file, other, b"third")).unwrap();
    assert!(!fails());
    rename((ROOT, b"other"), (folder, b"other")).unwrap();
    assert!(fails());
    files.unlink(other, b"third").unwrap();
    assert!(!fails());
    files.link(bench.file, other, b"fourth").unwrap();
    assert!(fails());
    rename((other, b"fourth"), (ROOT, b"fourth")).unwrap();
    assert!(!fails());
}

#[test]
fn errors_and_delays_match_only_the_calls_that_they_are_on() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let (volume, root) = (&bench.volume, call(ROOT, 0));
    for (_, chosen) in Operation::NAMED {
        for kind in [FaultKind::Error, FaultKind::Delay] {
            bench.add(bench.file, Fault { on: vec![chosen], ..fault(kind) });
        }
        for (_, operation) in Operation::NAMED {
            for others in [None, Some(bench.file)] {
                let action = Action::new(operation).involving(others);
                let is_delayed = bench.faults.delay(volume, &root, &action).is_some();
                let has_failed = bench.faults.admit(volume, &root, &action).is_err();
                assert_eq!([is_delayed, has_failed], [operation == chosen && others.is_some(); 2]);
            }
        }
        bench.faults.clear(None);
    }
}

#[test]
fn a_cut_that_fails_leaves_the_flags_alone() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    bench.files().set_flags(bench.file, Flags::APPEND_ONLY).unwrap();
    bench.write(bench.file, SIZE as u64, b"more").and(bench.sync(ROOT)).unwrap();
    let last = bench.files().locate("file".as_ref(), SIZE as u64).unwrap();
    crate::device::testing::destroy(bench.volume.device(), last);
    let cut = bench.faults.cut_power(&bench.volume, Cut { keep: Keep::None, seed: 0 }, 0);
    assert!(matches!(cut, Err(Error::IncompleteCut(_))));
    assert_eq!(bench.files().attributes(bench.file).unwrap().flags, Flags::APPEND_ONLY);
}

/// A file under a page cache that forgets, after a failed sync, which pages are dirty.
struct ForgetfulCache {
    cached: Vec<u8>,
    /// With the changes of size that the next sync saves.
    journalled: Vec<u8>,
    saved: Vec<u8>,
    dirty: std::collections::BTreeSet<usize>,
}

impl ForgetfulCache {
    fn write(&mut self, offset: usize, data: &[u8]) {
        let end = offset + data.len();
        self.cached.resize(self.cached.len().max(end), 0);
        self.cached[offset..end].copy_from_slice(data);
        self.dirty.extend(offset / 4096..end.div_ceil(4096));
    }

    fn resize(&mut self, size: usize) {
        self.dirty.extend((size < self.cached.len()).then_some(size / 4096));
        self.cached.resize(size, 0);
        self.journalled.resize(size, 0);
    }

    fn sync(&mut self) {
        for start in std::mem::take(&mut self.dirty).into_iter().map(|page| page * 4096) {
            let end = self.cached.len().min(start + 4096);
            if start < end {
                self.journalled.resize(self.journalled.len().max(end), 0);
                self.journalled[start..end].copy_from_slice(&self.cached[start..end]);
            }
        }
        self.saved.clone_from(&self.journalled);
    }
}

#[test]
fn what_a_failed_sync_drops_reads_on_and_is_saved_only_if_it_is_written_again() {
    let mut random = generator(71);
    let mut benches = Bench::both();
    for round in 0..80 {
        let bench = &mut benches[usize::from(round % 4 == 0)];
        bench.faults = Faults::new(4096, Some(1 << 30));
        let (file, start) = (bench.file, bench.contents(bench.file));
        let (cached, journalled, dirty) = (start.clone(), start.clone(), Default::default());
        let mut model = ForgetfulCache { cached, journalled, saved: start, dirty };
        for _ in 0..14 {
            let offset = random.below(2 * SIZE as u64);
            match random.below(8) {
                0 | 1 => bench.sync(file).map(|()| model.sync()).unwrap(),
                2 | 3 => {
                    let dropping =
                        Fault { count: Some(1), drops_data: true, ..fault(FaultKind::SyncError) };
                    bench.add(file, dropping);
                    assert_eq!(errno(bench.sync(file)), libc::EIO);
                    model.dirty.clear();
                }
                4 if matches!(bench.volume, Volume::Files(_)) => {
                    bench.resize(file, offset).unwrap();
                    model.resize(offset as usize);
                }
                _ => {
                    let length = 1 + random.below(15_000) as usize;
                    let data = random_bytes(&mut random, length);
                    bench.write(file, offset, &data).unwrap();
                    model.write(offset as usize, &data);
                }
            }
        }
        assert!(bench.contents(file) == model.cached, "round {round}");
        if round % 3 == 0 {
            bench.faults.finish_writing(&bench.volume).unwrap();
            model.sync();
        } else {
            bench.cut(Keep::None, 0, 0);
        }
        let found = bench.contents(file);
        let difference = found.iter().zip(&model.saved).position(|(one, other)| one != other);
        assert_eq!((found.len(), difference), (model.saved.len(), None), "round {round}");
    }
}

#[test]
fn no_luck_saves_dropped_data() {
    let mut bench = Bench::new(Purpose::Filesystem, 1 << 30);
    for seed in 0..8 {
        bench.faults = Faults::new(4096, Some(1 << 30));
        bench.write(bench.file, 100, &[2; 2 * SIZE]).unwrap();
        bench.add(bench.file, Fault { drops_data: true, ..fault(FaultKind::SyncError) });
        assert_eq!(errno(bench.sync(bench.file)), libc::EIO);
        bench.cut(Keep::Some, seed, 0);
        assert!(bench.contents(bench.file) == [1; SIZE]);
    }
}

#[test]
fn an_unreadable_block_is_counted() {
    for bench in Bench::both() {
        let block = match &bench.volume {
            Volume::Files(files) => files.locate("file".as_ref(), 4096).unwrap(),
            Volume::Disk(_) => crate::device::LogicalBlock(1),
        };
        crate::device::testing::destroy(bench.volume.device(), block);
        assert_eq!([0, 4096].map(|at| errno(bench.read(bench.file, at, 4096))), [0, libc::EIO]);
        assert_eq!(bench.faults.counts().unreadable_blocks_met, 1);
    }
}

#[test]
fn a_cut_loses_what_each_file_has_not_synced_whatever_else_has_been_committed() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let [synced, new] = ["synced", "new"].map(|name| bench.make(ROOT, name, Kind::File));
    bench.resize(bench.file, 10).unwrap();
    [bench.file, synced, new].iter().for_each(|&it| bench.write(it, 50_000, b"later").unwrap());
    bench.sync(synced).and(bench.sync(ROOT)).unwrap();
    bench.cut(Keep::None, 0, 0);
    assert_eq!([errno(bench.write(new, 0, b"x")), errno(bench.sync(new))], [libc::EIO; 2]);
    let bench = bench.reopened();
    assert_eq!([synced, new].map(|it| bench.contents(it).len()), [50_005, 0]);
    assert!(bench.contents(bench.file) == [1; SIZE]);
}

#[test]
fn a_cut_falls_on_the_nth_write_or_sync_which_has_no_effect() {
    for (after, expected) in [(1, 1), (2, 1), (3, 2), (4, 2), (5, 3)] {
        for bench in Bench::both() {
            bench.cut(Keep::None, 0, after);
            let round = |byte| [bench.write(bench.file, 0, &[byte]), bench.sync(bench.file)];
            let successes = (2..5).flat_map(round).filter(Result::is_ok).count();
            let bench = bench.reopened();
            assert_eq!((successes as u64, bench.contents(bench.file)[0]), (after - 1, expected));
        }
    }
}

/// Changes the file at random, and gives what it was at its last sync.
fn churn(bench: &Bench, random: &mut crate::base::seeded::Generator) -> Vec<u8> {
    let (file, mut synced) = (bench.file, bench.contents(bench.file));
    for _ in 0..12 {
        let (offset, length) = (random.below(2 * SIZE as u64), 1 + random.below(15_000));
        match random.below(10) {
            0 => bench.sync(file).map(|()| synced = bench.contents(file)),
            1 if matches!(bench.volume, Volume::Files(_)) => bench.resize(file, offset),
            2 => bench.faults.allocate(
                &bench.volume,
                &call(file, offset),
                length,
                Allocation::PunchHole,
            ),
            3 => bench.faults.allocate(
                &bench.volume,
                &call(file, offset),
                length,
                Allocation::Zero { keep_size: false },
            ),
            _ => bench.write(file, offset, &random_bytes(random, length as usize)),
        }
        .unwrap();
    }
    synced
}

#[test]
fn after_a_cut_each_sector_is_as_synced_or_as_last_written() {
    let mut random = generator(70);
    let (mut kept, mut lost) = (0, 0);
    for seed in 0..20 {
        for bench in Bench::both() {
            let synced = churn(&bench, &mut random);
            let (latest, keep) =
                (bench.contents(bench.file), [Keep::None, Keep::Some][seed as usize % 2]);
            bench.cut(keep, seed, 0);
            let bench = bench.reopened();
            let found = bench.contents(bench.file);
            assert!(found == synced || keep == Keep::Some, "seed {seed}");
            assert!([synced.len(), latest.len()].contains(&found.len()), "seed {seed}");
            for (index, sector) in found.chunks(512).enumerate() {
                let old = |at: usize| synced.get(at).copied().unwrap_or(0);
                let is = |byte: &dyn Fn(usize) -> u8| {
                    sector.iter().copied().eq((index * 512..).take(sector.len()).map(byte))
                };
                let (is_old, is_new) =
                    (is(&old), is(&|at| latest.get(at).copied().unwrap_or(old(at))));
                assert!(is_old || is_new, "seed {seed}, sector {index}");
                kept += u32::from(!is_old);
                lost += u32::from(!is_new && keep == Keep::Some);
            }
        }
    }
    assert!(kept > 200 && lost > 200, "{kept} sectors kept and {lost} lost");
}

#[test]
fn past_the_limit_a_write_fails_until_its_file_is_synced() {
    for purpose in [Purpose::Filesystem, Purpose::Disk] {
        let bench = Bench::new(purpose, 3 * 4096);
        bench.write(bench.file, 0, &[2; 8192]).unwrap();
        assert!(matches!(
            bench.write(bench.file, 8192, &[2; 8192]),
            Err(Error::TooMuchUnsynced(_))
        ));
        assert_eq!(bench.contents(bench.file)[8192], 1);
        bench.sync(bench.file).and(bench.write(bench.file, 8192, &[2; 8192])).unwrap();
    }
}

#[test]
fn the_room_that_a_cut_needs_goes_to_no_other_file() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let other = bench.make(ROOT, "other", Kind::File);
    bench.resize(bench.file, 0).unwrap();
    let count =
        bench.faults.write(&bench.volume, &call(other, 0), Origin::Call, &[3; 1 << 20]).unwrap();
    bench.sync(other).unwrap();
    bench.cut(Keep::None, 0, 0);
    assert!(bench.contents(bench.file) == [1; SIZE] && bench.contents(other).len() == count);
}

#[test]
fn a_hostile_name_stays_one_line_of_text() {
    let bench = Bench::new(Purpose::Filesystem, 1 << 30);
    let file = bench.make(ROOT, "a\"\n\x1b[2J\u{2028}\u{202e}", Kind::File);
    let line = call(file, 7).describe(&bench.volume);
    assert_eq!(line, r#"test of "/a\"\n\u{1b}[2J\u{2028}\u{202e}" at offset 7 by process 0"#);
}
