//! Devices whose blocks differ in length.

use std::os::unix::fs::FileExt;

use super::*;
use crate::code::block::Layout;
use crate::medium;

fn uneven(size_bytes: u64, random: &mut Generator) -> FormatOptions {
    let map = crate::testing::uneven_map(4, random);
    FormatOptions::new(size_bytes, map).code(CodeName::Planes).layout(Layout::Auto)
}

/// The two copies of the floorplan, found by the bytes that they hold.
fn floorplan_offsets(device: &Device, path: &Path) -> [u64; 2] {
    let (table, image) = (device.medium().floorplan().to_bytes(), std::fs::read(path).unwrap());
    let pages = (0..).step_by(4096).zip(image.chunks(4096));
    let found: Vec<u64> = pages.filter(|it| it.1.starts_with(&table)).map(|it| it.0).collect();
    found.try_into().unwrap()
}

#[test]
fn it_fills_and_survives_the_loss_of_the_map_and_of_either_floorplan() {
    let mut random = crate::testing::generator(215);
    let (_folder, path, device) = formatted(&uneven(1 << 20, &mut random).spare(0.0));
    assert!(device.ladder().codes().len() > 3);
    fill(&device, &mut random);
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    assert_space_adds_up(&device);
    let copies = floorplan_offsets(&device, &path);
    drop(device);

    let image = std::fs::File::options().write(true).open(&path).unwrap();
    let ruin = |offset| image.write_all_at(&[0xAA; 3], offset).unwrap();
    for copy in copies {
        ruin(copy + 5);
        let device = Device::open(&path, Access::ReadOnly).unwrap();
        assert!(device.medium().flaws().floorplan_copy_is_bad && holds(&device, &versions));
        drop(device);
        drop(Device::open(&path, Access::ReadWrite).unwrap());
    }
    let map = copies[1] + 4096..image.metadata().unwrap().len() - 4096;
    image.write_all_at(&vec![0; (map.end - map.start) as usize], map.start).unwrap();
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    assert!(device.medium().flaws().map_is_incomplete && holds(&device, &versions));
    drop(device);
    copies.into_iter().for_each(ruin);
    let refused = Device::open(&path, Access::ReadOnly).unwrap_err();
    assert!(matches!(refused, Error::Medium(medium::Error::FloorplanDamaged)), "{refused}");
}

#[test]
fn a_tebibyte_has_the_floorplan_of_a_gibibyte_and_counts_added_runs_at_once() {
    let options = |size_bytes| uneven(size_bytes, &mut crate::testing::generator(216));
    let (_folder, _, device) = formatted(&options(1 << 40));
    let (medium, (small, _)) = (device.medium(), options(1 << 30).design().unwrap());
    assert_eq!(medium.floorplan(), &**small.floorplan());
    write(&device, device.blocks() - 3, &[2, 3, 4]).unwrap();
    assert_eq!(read(&device, device.blocks() - 1).unwrap(), contents(4));
    let spares = device.spares().unwrap();
    assert!(spares.is_exact && spares.given_up_blocks == 0 && spares.spare_blocks > 1 << 20);

    let span = |block| medium.span(PhysicalBlock(block)).unwrap();
    let dead = span(100_000_000).start..span(200_000_000).start;
    medium.add_defects(&listed(&[(dead.start, dead.end - dead.start)], 1)).unwrap();
    assert_eq!(device.spares().unwrap().given_up_blocks, 100_000_000);
}
