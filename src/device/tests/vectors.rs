//! The test vectors of docs/format.md are what the program computes.

use super::*;
use crate::base::checksum::xxh3;
use crate::base::stored;
use crate::device::commit_log::{Anchors, Change, Record};
use crate::device::entry::Kind;

fn packed(value: impl serde::Serialize) -> String {
    let mut bytes = Vec::new();
    stored::put(&mut bytes, value);
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

fn conventions() -> String {
    let mut anchors: Vec<u64> = Anchors::of(1000).places().map(|place| place.0).collect();
    anchors.sort_unstable();
    format!(
        "| `hash` of 4096 zeros | `{:016X}` |\n\
         | the first word of `stream(2, 7)` | `{:016X}` |\n\
         | the packed u64 250, 251 and 70000 | `{}` |\n\
         | anchors 0 to 3 of 1000 blocks | {:?} |",
        xxh3(&[0; BLOCK_BYTES]),
        Generator::stream(2, 7).word(),
        packed((250u64, 251u64, 70_000u64)),
        &anchors[..4]
    )
}

fn record() -> String {
    let entry = Entry::new(PhysicalBlock(17), Kind::Data, xxh3(&[0; BLOCK_BYTES]));
    let journal = vec![Change { block: 5, entry, is_new: true }];
    let record =
        Record { sequence: 9, parent: 1, next: vec![20, 300], journal, ..Record::default() };
    let fields = [
        ("sequence, superseded, parent", packed((9u64, false, 1u64))),
        ("next", packed(&record.next)),
        ("two roots", packed([0u64; 8])),
        ("cursors, corrected", packed([0u64; 6])),
        ("tentative", packed(false)),
        ("journal", packed(&record.journal)),
    ];
    assert_eq!(fields.each_ref().map(|(_, bytes)| &bytes[..]).join(" "), packed(&record));
    let lines = fields.map(|(name, bytes)| format!("{bytes:37}{name}\n"));
    format!("{}\nidentity {:016X}", lines.concat(), record.identity())
}

fn fixture(name: &str) -> String {
    let (folder, fixtures) = (crate::testing::folder(), Path::new(env!("CARGO_MANIFEST_DIR")));
    let zipped = std::fs::File::open(fixtures.join(format!("tests/fixtures/v1/{name}.img.gz")));
    let path = folder.path().join("image");
    let mut image = std::fs::File::create(&path).unwrap();
    std::io::copy(&mut flate2::read::GzDecoder::new(zipped.unwrap()), &mut image).unwrap();
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    let block = device.runs_holding(Content::Data).flatten().find(|&it| read(&device, it).is_ok());
    let (block, medium) = (block.unwrap(), device.medium());
    let place = device.locate(LogicalBlock(block)).unwrap();
    let levels = medium.sense(place).unwrap().to_levels();
    format!(
        "| {name} | {} | `{}` | `{:016X}` | {} | {:?} | `{:016X}` |",
        medium.levels().count(),
        packed(device.code().spec()),
        device.volume_id(),
        place.0,
        &levels[..8],
        xxh3(&read(&device, block).unwrap())
    )
}

#[test]
fn the_format_page_has_the_right_vectors() {
    let page = include_str!("../../../docs/format.md");
    let names = "planes digits construction-1 construction-2 construction-3 stuck-at trivial none";
    let codes = names.split(' ').map(fixture).collect::<Vec<_>>().join("\n");
    let missing: Vec<String> =
        [conventions(), record(), codes].into_iter().filter(|it| !page.contains(it)).collect();
    assert!(missing.is_empty(), "\n{}\n", missing.join("\n=====\n"));
}
