//! The medium's promises: it clamps, it keeps its map through damage and crashes, and it refuses
//! what is no image.

use std::path::PathBuf;

use super::crash_replay::Recording;
use super::*;
use crate::cell::{Cells, LevelRange};
use crate::defects::{DefectKind, DefectRun, Recipe};
use crate::testing::generated_map;

const CELLS: u32 = 5000;

fn four() -> Levels {
    Levels::new(4).unwrap()
}

fn one_cell(first: u64, min: u8, max: u8) -> DefectMap {
    let run = DefectRun { first, count: 1, range: LevelRange::new(min, max, four()).unwrap() };
    DefectMap::listed(four(), vec![run], None).unwrap()
}

fn chip(map: &DefectMap) -> (tempfile::TempDir, PathBuf, Medium) {
    let folder = crate::testing::folder();
    let path = folder.path().join("chip.img");
    let medium = Medium::create(&path, map, 8, CELLS).unwrap();
    (folder, path, medium)
}

fn program_all(medium: &Medium, level: u8) {
    let cells = Cells::from_levels(four(), &[level; CELLS as usize]).unwrap();
    (0..8).for_each(|block| medium.program(PhysicalBlock(block), &cells).unwrap());
}

/// What a decoder is given, with no clamping on the way.
fn stored(medium: &Medium, block: u64) -> Vec<u8> {
    let words = medium.sense_run(PhysicalBlock(block), 1).unwrap().into_owned();
    Cells { shape: medium.datasheet.shape(PhysicalBlock(block)), words }.to_levels()
}

#[test]
fn programming_clamps_every_defective_cell_and_no_other() {
    let recipe = Recipe::new(0.2, DefectKind::Mixed).with_seed(crate::testing::seed(31));
    let (_folder, _, medium) = chip(&generated_map(4, recipe));
    for level in 0..4 {
        program_all(&medium, level);
        let mut expected = vec![level; CELLS as usize];
        for defect in medium.defects(PhysicalBlock(5)).unwrap() {
            expected[defect.cell as usize] = defect.range.clamp(level);
        }
        assert!(expected.iter().any(|&held| held != level));
        assert_eq!(stored(&medium, 5), expected);
    }
    assert_eq!(medium.wear(PhysicalBlock(5)).unwrap(), 4);
}

#[test]
fn added_defects_intersect_or_replace_and_clamp_at_once() {
    let (_folder, path, medium) = chip(&one_cell(7, 1, 3));
    program_all(&medium, 3);
    for (added, range, level) in [((0, 2), (1, 2), 2), ((0, 0), (0, 0), 0)] {
        medium.add_defects(&one_cell(7, added.0, added.1)).unwrap();
        let found = medium.defects(PhysicalBlock(0)).unwrap()[0].range;
        assert_eq!(((found.min(), found.max()), stored(&medium, 0)[7]), (range, level));
    }
    assert!(matches!(medium.add_defects(&one_cell(40_000, 0, 0)), Err(Error::Map(_))));
    drop(medium);
    let medium = Medium::open(&path, Access::ReadOnly).unwrap();
    assert_eq!(medium.defects(PhysicalBlock(0)).unwrap()[0].range, LevelRange::stuck(0));
    assert_eq!(medium.flaws(), Flaws::default());
}

#[test]
fn adding_the_same_recipe_again_hits_other_cells() {
    let map = generated_map(4, Recipe::new(0.02, DefectKind::Floor));
    let (_folder, _, medium) = chip(&map);
    for times in 2..5 {
        medium.add_defects(&map).unwrap();
        assert!(medium.defects(PhysicalBlock(0)).unwrap().len() > 100 * times - 50);
    }
}

#[test]
fn a_power_cut_leaves_an_addition_whole_or_absent() {
    let mut random = crate::testing::generator(32);
    let (_folder, path, medium) = chip(&DefectMap::perfect(four()));
    program_all(&medium, 0);
    let recording = Recording::start(&medium, &path);
    medium.add_defects(&generated_map(4, Recipe::new(1.0, DefectKind::Floor))).unwrap();
    for _ in 0..10 {
        recording.for_each_cut(&mut random, |cut, position| {
            for access in [Access::ReadOnly, Access::ReadWrite] {
                let medium = Medium::open(cut, access).unwrap();
                let is_added = !medium.defects(PhysicalBlock(0)).unwrap().is_empty();
                assert!(is_added || position < recording.position());
                let expected = [u8::from(is_added); CELLS as usize];
                assert!((0..8).all(|block| stored(&medium, block) == expected));
            }
            assert_eq!(Medium::open(cut, Access::ReadOnly).unwrap().flaws(), Flaws::default());
        });
    }
}

#[test]
fn an_addition_that_the_host_refuses_changes_nothing() {
    let (_folder, path, medium) = chip(&DefectMap::perfect(four()));
    medium.fill_host_after(Some(1));
    assert!(medium.add_defects(&one_cell(3, 1, 1)).unwrap_err().is_host_full());
    drop(medium);
    let medium = Medium::open(&path, Access::ReadWrite).unwrap();
    assert_eq!(
        (medium.defects(PhysicalBlock(0)).unwrap(), medium.flaws()),
        (vec![], Flaws::default())
    );
}

#[test]
fn an_image_cut_short_while_open_is_not_reported_durable() {
    let (_folder, path, medium) = chip(&DefectMap::perfect(four()));
    program_all(&medium, 0);
    std::fs::File::options().write(true).open(path).unwrap().set_len(4096).unwrap();
    program_all(&medium, 1);
    assert!(matches!(medium.flush(), Err(Error::Truncated { .. })));
}

#[test]
fn one_bad_copy_is_mended_and_two_are_named() {
    let (_folder, path, medium) = chip(&one_cell(7, 1, 3));
    drop(medium);
    let whole = std::fs::read(&path).unwrap();
    let [header, map, other_map, other_header] =
        [whole.len(), 3 * 4096, 2 * 4096, 4096].map(|it| whole.len() - it);
    let open_damaged = |offsets: &[usize]| {
        let mut bytes = whole.clone();
        offsets.iter().for_each(|&offset| bytes[offset] ^= 0x55);
        std::fs::write(&path, bytes).unwrap();
        Medium::open(&path, Access::ReadWrite)
    };
    for offset in [header, header + 8, header + 99, map + 2, other_map, other_header + 20] {
        assert_eq!(open_damaged(&[offset]).unwrap().defects(PhysicalBlock(0)).unwrap().len(), 1);
        assert_eq!(Medium::open(&path, Access::ReadOnly).unwrap().flaws(), Flaws::default());
    }
    assert!(matches!(open_damaged(&[header + 99, other_header + 99]), Err(Error::HeaderDamaged)));
    assert!(matches!(open_damaged(&[map, other_map]), Err(Error::MapDamaged)));
    Medium::open_as_is(&path, Access::ReadWrite).unwrap().mend().unwrap();
    assert_eq!(
        Medium::open(&path, Access::ReadWrite).unwrap().defects(PhysicalBlock(0)).unwrap(),
        []
    );
}

#[test]
fn refuses_foreign_truncated_newer_and_busy_images() {
    let (folder, path, medium) = chip(&DefectMap::perfect(four()));
    assert!(matches!(Medium::open(&path, Access::ReadOnly), Err(Error::InUse)));
    assert!(matches!(Draft::begin(&path, true), Err(Error::InUse)));
    assert!(matches!(Draft::begin(&path, false), Err(Error::Exists)));
    assert!(matches!(Medium::open(folder.path(), Access::ReadOnly), Err(Error::NotAFile)));
    drop(medium);
    let whole = std::fs::read(&path).unwrap();
    let refusal = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        let error = Medium::open(&path, Access::ReadWrite).unwrap_err();
        assert_eq!(std::fs::read(&path).unwrap(), bytes);
        error
    };
    assert!(
        matches!(refusal(b""), Error::Foreign) && matches!(refusal(&[7; 20_000]), Error::Foreign)
    );
    for length in [100, 4096, 10_000, whole.len() - 1] {
        assert!(matches!(refusal(&whole[..length]), Error::Truncated { .. }), "{length}");
    }
    let mut newer = whole.clone();
    newer[8] = 4;
    let checksum = crate::base::checksum::xxh3(&newer[..4088]);
    newer[4088..4096].copy_from_slice(&checksum.to_le_bytes());
    assert!(matches!(refusal(&newer), Error::Newer(4)));
}
