//! Drift and added defects leave the volume free for others between their steps.

use crate::cell::drift::{Direction, DriftModel};
use crate::code::block::BLOCK_BYTES;
use crate::defects::{DefectKind, DefectMap, Recipe};
use crate::device::{self, LogicalBlock};
use crate::medium::Access;
use crate::testing::{folder, generated_map};
use crate::volume::Volume;

const BLOCKS: u64 = 1200;

fn filled(path: &std::path::Path) -> Volume {
    let volume = Volume::format(path, &device::testing::options(BLOCKS * 4096)).unwrap();
    volume.device().write(LogicalBlock(0), &vec![7; BLOCKS as usize * BLOCK_BYTES]).unwrap();
    volume
}

fn read(volume: &Volume, block: u64) -> Option<u8> {
    let mut data = [0; BLOCK_BYTES];
    volume.device().read(LogicalBlock(block), &mut data).ok().map(|()| data[0])
}

/// On the very thread that does the damage, so that it could get no lock which that holds.
fn write_and_commit(volume: &Volume, block: u64) {
    volume.device().write(LogicalBlock(block), &[9; BLOCK_BYTES]).unwrap();
    volume.commit().unwrap();
    assert_eq!(read(volume, block), Some(9));
}

fn unreadable(volume: &Volume) -> Vec<u64> {
    (0..BLOCKS).filter(|&block| read(volume, block).is_none()).collect()
}

/// About one block in ten gets a stuck cell.
fn sparse_defects() -> DefectMap {
    generated_map(4, Recipe::new(6e-6, DefectKind::Stuck).with_seed(crate::testing::seed(72)))
}

#[test]
fn commits_go_on_while_cells_drift() {
    let folder = folder();
    let path = folder.path().join("image");
    let (volume, mut steps) = (filled(&path), 0);
    let (drift, seed) =
        (DriftModel::slips(1e-5, Direction::Both).unwrap(), crate::testing::seed(73));
    let mut between_steps = |_, _| {
        write_and_commit(&volume, steps);
        steps += 1;
        Ok(())
    };
    volume.drift(&drift, seed, None, &mut between_steps).unwrap();
    let lost = unreadable(&volume);
    assert!(steps >= 3 && !lost.is_empty(), "{steps} steps");
    drop(volume);
    let volume = Volume::open(&path, Access::ReadOnly).unwrap();
    assert_eq!(unreadable(&volume), lost);
    assert!((0..steps).all(|block| read(&volume, block) != Some(7)));
}

#[test]
fn commits_go_on_while_cells_are_clamped_to_added_defects() {
    let folder = folder();
    let path = folder.path().join("image");
    let (volume, mut lost) = (filled(&path), Vec::new());
    let mut between_steps = |_, _| {
        lost = unreadable(&volume);
        lost.drain(..20).for_each(|block| write_and_commit(&volume, block));
        Ok(())
    };
    volume.add_defects(&sparse_defects(), None, &mut between_steps).unwrap();
    assert!(!lost.is_empty() && unreadable(&volume) == lost);
    drop(volume);
    assert_eq!(unreadable(&Volume::open(&path, Access::ReadOnly).unwrap()), lost);
}

#[test]
fn an_addition_that_is_broken_off_has_its_whole_effect() {
    let folder = folder();
    let [whole, broken] = ["whole", "broken"].map(|name| folder.path().join(name));
    let volume = filled(&whole);
    volume.add_defects(&sparse_defects(), None, &mut |_, _| Ok(())).unwrap();
    let lost = unreadable(&volume);
    let volume = filled(&broken);
    volume.add_defects(&sparse_defects(), None, &mut |_, _| anyhow::bail!("enough")).unwrap_err();
    assert!(!lost.is_empty() && unreadable(&volume) == lost);
    drop(volume);
    assert_eq!(unreadable(&Volume::open(&broken, Access::ReadWrite).unwrap()), lost);
}
