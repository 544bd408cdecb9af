//! A damaged image gives errors, never a panic or a hang; with whole settings, never wrong data.
//!
//! An input is the number of a sample, the part to damage, and the damage. Checksums are mended, so
//! that the parsers behind them are reached. Only a longer layer makes an image grow.

#![no_main]

mod samples;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use psmcfs::device::{Device, LogicalBlock};
use psmcfs::medium::{Access, Medium, PhysicalBlock};

use self::samples::{BLOCK_BYTES, BLOCKS, Sample, contents};

const HEADER: u8 = 0;
const LAYER: u8 = 1;
const WEAR: u8 = 2;
const CELLS: u8 = 3;

static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| samples::load(&folder("FUZZ_SAMPLES")));

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    if let [sample, part, damage @ ..] = input {
        try_damage(&SAMPLES[usize::from(*sample) % SAMPLES.len()], part % 4, damage);
    }
});

fn folder(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect("scripts/fuzz.sh names the folders").into()
}

fn save(image: &[u8]) -> PathBuf {
    let path = folder("FUZZ_SCRATCH").join("damaged.img");
    std::fs::write(&path, image).unwrap();
    path
}

fn write_seeds() {
    for (index, sample) in (0..).zip(&*SAMPLES) {
        // If mending failed, every input would stop at a checksum, and nothing would be tested.
        for image in
            [sample.with_header_body(sample.header_body()), sample.with_layer(sample.layer())]
        {
            let device = Device::open(save(&image), Access::ReadOnly).unwrap();
            assert!((0..BLOCKS).all(|block| read(&device, block) == Some(contents(block))));
        }
        for (part, damage) in [
            (HEADER, sample.header_body()),
            (LAYER, sample.layer()),
            (WEAR, &[0xff; 64]),
            (CELLS, &[0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 2]),
        ] {
            let path = folder("FUZZ_CORPUS").join(format!("seed-{index}-{part}"));
            std::fs::write(path, [&[index, part], damage].concat()).unwrap();
        }
    }
}

fn try_damage(sample: &Sample, part: u8, damage: &[u8]) {
    let image = match part {
        HEADER => sample.with_header_body(damage),
        LAYER => sample.with_layer(damage),
        WEAR => sample.with_wear(damage),
        _ => sample.with_edited_cells(damage.as_chunks().0),
    };
    let path = save(&image);

    if let Ok(medium) = Medium::open(&path, Access::ReadOnly) {
        for block in [0, medium.blocks() - 1].map(PhysicalBlock) {
            let _ = (medium.sense(block), medium.defects(block));
        }
    }
    if let Ok(device) = Device::open(&path, Access::ReadOnly) {
        let blocks = read_all(&device);
        let all_are = |expected: fn(u64) -> Vec<u8>| {
            blocks.iter().all(|(block, data)| *data == expected(*block))
        };
        // To lose both copies of the last commit's record is to have crashed before that commit.
        let may_go_back = part == CELLS && damage.as_chunks::<6>().0.len() >= 2;
        let is_right = all_are(contents) || may_go_back && all_are(|_| vec![0; BLOCK_BYTES]);
        assert!(is_right || part == HEADER, "wrong data");
    }
    assert!(std::fs::read(&path).unwrap() == image, "reading changed the image");
    write_and_read_back(&path, samples::stores_raw(&image));
}

/// The blocks that give no error. A header may claim more blocks than the sample has.
fn read_all(device: &Device) -> Vec<(u64, Vec<u8>)> {
    (0..BLOCKS).filter_map(|block| Some((block, read(device, block)?))).collect()
}

fn read(device: &Device, block: u64) -> Option<Vec<u8>> {
    let mut data = vec![0; BLOCK_BYTES];
    device.read(LogicalBlock(block), &mut data).ok().map(|()| data)
}

fn write_and_read_back(path: &Path, stores_raw: bool) {
    let Ok(device) = Device::open(path, Access::ReadWrite) else { return };
    let data = vec![0xa5; BLOCK_BYTES];
    if device.write(LogicalBlock(1), &data).and_then(|()| device.commit()).is_ok() {
        drop(device);
        let device = Device::open(path, Access::ReadOnly).expect("a commit was acknowledged");
        let is_right = read(&device, 1).is_none_or(|found| found == data);
        assert!(is_right || stores_raw, "a committed write is lost");
    }
}
