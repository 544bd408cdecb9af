//! A device whose correction is sized for drift.

use super::*;
use crate::cell::drift::{Direction, DriftModel};
use crate::code::block::{CodeName, Correction};

fn drifting(count: u32, rate: f64) -> (FormatOptions, DriftModel) {
    let map = generated_map(count, Recipe::new(0.01, DefectKind::Floor));
    let (name, drift) =
        (CodeName::general(map.levels()), DriftModel::slips(rate, Direction::Both).unwrap());
    let correction = Correction::auto().with_drift(drift.clone());
    (FormatOptions::new(1 << 18, map).code(name).correction(correction), drift)
}

fn writes(device: &Device) -> u64 {
    let mut sum = 0;
    device.medium().for_each_worn(|_, writes| sum += u64::from(writes)).unwrap();
    sum
}

#[test]
fn data_and_metadata_outlast_the_usual_drift_and_nothing_is_rewritten() {
    let mut random = crate::testing::generator(90);
    for (count, rate) in [(8, 0.01), (6, 0.001)] {
        let (options, drift) = drifting(count, rate);
        let (_folder, path, device) = formatted(&options);
        let versions = fill(&device, &mut random);
        device.close().unwrap();
        drop(device);
        // With no device above it, nothing can mend the records and the block map beforehand.
        let (medium, mut programmed) =
            (Medium::open(&path, Access::ReadWrite).unwrap(), Vec::new());
        medium.for_each_worn(|place, _| programmed.push(place)).unwrap();
        for place in programmed {
            medium.drift(place, &drift, random.word()).unwrap();
        }
        drop(medium);
        let device = Device::open(&path, Access::ReadWrite).unwrap();
        let before = writes(&device);
        assert!(holds(&device, &versions));
        assert!(!device.has_degraded_records() && !device.has_stale_tables());
        let scan = device.scan(&|| device.commit(), &mut |_, _| Ok(())).unwrap();
        assert!(scan.checked_blocks > device.blocks() && scan.corrected_blocks == 0, "{scan:?}");
        assert_eq!((writes(&device), device.census().counters.corrected_blocks), (before, 0));
        assert!((1e-14..=1e-12).contains(&device.drift().block_error_rate));
        let refresh = || device.refresh(&|| device.commit(), &mut |_, _| Ok(())).unwrap();
        assert!(refresh().corrected_blocks > device.blocks() && holds(&device, &versions));
        assert_eq!(refresh().corrected_blocks, 0);
    }
}

#[test]
fn a_block_that_is_read_while_it_drifts_is_rewritten_in_time() {
    let mut random = crate::testing::generator(91);
    let (_folder, _, device) = formatted(&drifting(4, 0.001).0);
    let step = DriftModel::slips(0.0001, Direction::Both).unwrap();
    write(&device, 0, &[2]).unwrap();
    for _ in 0..300 {
        device
            .medium()
            .drift(device.locate(LogicalBlock(0)).unwrap(), &step, random.word())
            .unwrap();
        assert!(holds(&device, &[2]));
    }
    // Each step moves 1.25 cells on average, and the threshold is about 32.
    assert!((7..=15).contains(&device.census().counters.corrected_blocks));
}
