//! Correction round the masking codes, on drifting chips.

use super::ParitySpec;
use crate::base::seeded::Generator;
use crate::cell::drift::{Direction, DriftModel};
use crate::cell::{Cells, Defect, LevelRange};
use crate::code::block::tests::distinct_cells;
use crate::code::block::{BlockCode, Chip, CodeName, CodeSpec, Correction, Fit, Verify, fit};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::testing::{generated_map, generator, levels};

fn both_ways(rate: f64) -> DriftModel {
    DriftModel::slips(rate, Direction::Both).unwrap()
}

/// Higher levels are worse, cells sink more often than they rise, and a few jump far.
fn measured(count: usize, rate: f64) -> DriftModel {
    let entry = |held: usize, read: usize| {
        let share = rate * (1 + held * held) as f64 / (count * count) as f64;
        match read as isize - held as isize {
            0 => 1e6,
            -1 => 2e6 * share,
            1 => 5e5 * share,
            _ => 1e5 * share / count as f64,
        }
    };
    let row = |held| (0..count).map(|read| entry(held, read)).collect::<Vec<_>>();
    DriftModel::from_matrix(&(0..count).map(row).collect::<Vec<_>>()).unwrap()
}

fn sized(map: &DefectMap, name: CodeName, correction: &Correction, bytes: usize) -> Fit {
    fit(&Chip::unaged(map, None).sampled_by(96).for_messages(bytes), name, correction).unwrap()
}

struct Stored {
    data: Vec<u8>,
    defects: Vec<Defect>,
    held: Vec<u8>,
}

impl Stored {
    /// Random data in a random block of the map, if it can be masked.
    fn new(code: &BlockCode, map: &DefectMap, random: &mut Generator) -> Option<Self> {
        let (mut data, mut defects) = (vec![0; code.message_bytes()], Vec::new());
        let (length, mut cells) = (code.cells_per_block(), code.blank_cells());
        random.fill(&mut data);
        map.defects_in(random.below(1 << 20) * u64::from(length), length, &mut defects);
        code.encode_bytes(&data, &defects, &mut cells).ok()?;
        let held = cells.to_levels();
        assert!(defects.iter().all(|it| it.range.contains(held[it.cell as usize])), "{code:?}");
        Some(Self { data, defects, held })
    }

    fn drift(&mut self, code: &BlockCode, drift: &DriftModel, random: &mut Generator) {
        drift.apply(random.word(), 0, code.levels(), &self.defects, &mut self.held);
    }

    /// The cells corrected, and whether the block is due a rewrite; `None` if it is lost.
    fn read(&self, code: &BlockCode) -> Option<(u32, bool)> {
        let cells = Cells::from_levels(code.levels(), &self.held).unwrap();
        let mut data = vec![0; self.data.len()];
        let decoded = code.decode_tagged(&cells.words, 0, Verify::EveryCell, &mut data).ok()?;
        assert!(data == self.data, "{code:?} gave wrong data");
        Some((decoded.corrected_cells, decoded.is_decayed))
    }
}

#[test]
fn slips_cost_little_more_than_a_bch_code_must() {
    let mut random = generator(1);
    for (count, rate, most) in [
        (4, 0.001, 0.030),
        (4, 0.01, 0.110),
        (8, 0.001, 0.026),
        (8, 0.01, 0.090),
        (16, 0.01, 0.078),
        (6, 0.001, 0.042),
    ] {
        let (map, drift) =
            (generated_map(count, Recipe::new(0.01, DefectKind::Floor)), both_ways(rate));
        let correction = Correction::auto().with_drift(drift.clone());
        let fit = sized(&map, CodeName::general(map.levels()), &correction, 4096);
        assert!(fit.redundancy_in_total() < most, "{}: {fit:?}", fit.redundancy_in_total());
        assert!(
            (1e-13..=1e-12).contains(&fit.ladder.codes()[0].block_error_rate(&drift)),
            "{fit:?}"
        );
        let blocks: Vec<_> = (0..20)
            .filter_map(|_| Stored::new(&fit.ladder.codes()[0], &map, &mut random))
            .collect();
        assert!(blocks.len() >= 18, "{fit:?}");
        for mut block in blocks {
            block.drift(&fit.ladder.codes()[0], &drift, &mut random);
            assert!(matches!(block.read(&fit.ladder.codes()[0]), Some((_, false))), "{fit:?}");
        }
    }
}

#[test]
fn every_code_corrects_any_wrong_cells_and_gives_no_wrong_data_beyond() {
    let mut random = generator(2);
    for (count, name, (rate, kind), cells) in [
        (2, CodeName::Planes, (0.2, DefectKind::Stuck), 30),
        (4, CodeName::Planes, (0.05, DefectKind::Mixed), 100),
        (256, CodeName::Planes, (0.02, DefectKind::Mixed), 65),
        (3, CodeName::Digits, (0.03, DefectKind::Mixed), 5),
        (7, CodeName::Digits, (0.03, DefectKind::Floor), 1),
        (255, CodeName::Digits, (0.01, DefectKind::Mixed), 9),
        (4, CodeName::Construction3, (0.005, DefectKind::Floor), 4),
        (5, CodeName::StuckAt, (0.001, DefectKind::Mixed), 3),
        (6, CodeName::Trivial, (0.1, DefectKind::Floor), 12),
    ] {
        let map = generated_map(count, Recipe::new(rate, kind));
        let code = sized(&map, name, &Correction::of_cells(cells), 256).ladder.into_first();
        assert!(matches!(code.spec(), CodeSpec::Corrected { .. }), "{code:?}");
        let code = BlockCode::from_bytes(&code.to_bytes()).unwrap();
        assert_eq!((code.name(), code.correctable_cells()), (name, cells));
        let blocks: Vec<_> =
            (0..24).filter_map(|_| Stored::new(&code, &map, &mut random)).collect();
        assert!(blocks.len() >= 18, "{code:?}");
        for (round, mut block) in blocks.into_iter().enumerate() {
            assert_eq!(block.read(&code), Some((0, false)));
            let wrong = if round % 4 == 3 { 3 * cells as usize + 20 } else { cells as usize };
            for cell in distinct_cells(wrong, block.held.len(), &mut random) {
                let moved = u64::from(block.held[cell]) + 1 + random.below(u64::from(count) - 1);
                block.held[cell] = (moved % u64::from(count)) as u8;
            }
            let read = block.read(&code);
            assert!(round % 4 == 3 || read.is_some_and(|it| it.0 <= cells), "{code:?}");
        }
    }
}

#[test]
fn a_block_is_due_a_rewrite_from_one_slip_more_than_usual_until_it_is_lost() {
    let (mut random, map) = (generator(3), DefectMap::perfect(levels(8)));
    let auto = Correction::auto().with_drift(both_ways(0.005));
    for correction in [auto, Correction::of_cells(20).with_drift(both_ways(0.005))] {
        let code = sized(&map, CodeName::Planes, &correction, 512).ladder.into_first();
        let (usual, most) = (code.usual_slips(), code.correctable_slips());
        assert!((15..most - 5).contains(&usual), "{usual} of {most}");
        for slips in [1, usual, usual + 1, most, most + 1] {
            let mut block = Stored::new(&code, &map, &mut random).unwrap();
            for cell in distinct_cells(slips as usize, block.held.len(), &mut random) {
                block.held[cell] = block.held[cell].checked_sub(1).unwrap_or(1);
            }
            assert_eq!(block.read(&code), (slips <= most).then_some((slips, slips > usual)));
        }
    }
}

#[test]
fn the_computed_block_error_rate_is_above_the_simulated_one_and_near_it() {
    const BLOCKS: usize = 1500;
    let mut random = generator(4);
    let (auto, down) =
        (Correction::auto().with_block_error_rate(0.2), DriftModel::slips(0.01, Direction::Down));
    for (count, name, recipe, drift, correction) in [
        (4, CodeName::Planes, Recipe::new(0.01, DefectKind::Floor), both_ways(0.02), auto.clone()),
        (4, CodeName::Planes, Recipe::new(0.1, DefectKind::Floor), down.unwrap(), auto.clone()),
        (
            8,
            CodeName::Planes,
            Recipe::new(0.02, DefectKind::Mixed),
            measured(8, 0.02),
            auto.clone(),
        ),
        (
            6,
            CodeName::Digits,
            Recipe::new(0.01, DefectKind::Floor),
            measured(6, 0.02),
            auto.clone(),
        ),
        (4, CodeName::Trivial, Recipe::new(0.01, DefectKind::Floor), both_ways(0.005), auto),
        (
            4,
            CodeName::Planes,
            Recipe::new(0.01, DefectKind::Floor),
            both_ways(0.0005),
            Correction::none(),
        ),
    ] {
        let map = generated_map(count, recipe);
        let code =
            sized(&map, name, &correction.with_drift(drift.clone()), 128).ladder.into_first();
        let blocks: Vec<_> =
            (0..BLOCKS).filter_map(|_| Stored::new(&code, &map, &mut random)).collect();
        let expected = blocks.len() as f64 * code.block_error_rate(&drift);
        let is_lost = |mut block: Stored| {
            block.drift(&code, &drift, &mut random);
            block.read(&code).is_none()
        };
        let lost = blocks.into_iter().map(is_lost).filter(|&it| it).count() as f64;
        let plausible = expected / 8.0..expected + 5.0 * expected.sqrt();
        assert!(plausible.contains(&lost), "{code:?}: {lost} lost, {expected} computed");
    }
}

#[test]
fn a_tail_that_is_served_is_masked_for_all_data() {
    let mut random = generator(5);
    let run = DefectRun { first: 0, count: 20, range: LevelRange::stuck(2) };
    let map = DefectMap::listed(levels(4), vec![run], Some(400)).unwrap();
    let code = sized(&map, CodeName::Planes, &Correction::auto().with_drift(both_ways(0.01)), 256)
        .ladder
        .into_first();
    let CodeSpec::Corrected { parity, .. } = code.spec() else { panic!("{code:?}") };
    let (cells, mut served) = (code.cells_per_block(), 0);
    let starts = cells - parity.tail_cells..=cells - 20;
    for first in starts.clone() {
        let run: Vec<_> =
            (first..first + 20).map(|cell| Defect { cell, range: run.range }).collect();
        for _ in 0..4 * usize::from(code.serves(&run)) {
            let (mut data, mut stored) = ([0; 256], code.blank_cells());
            random.fill(&mut data);
            code.encode_bytes(&data, &run, &mut stored).unwrap();
            assert_eq!(stored.to_levels()[first as usize..][..20], [2; 20]);
            served += 1;
        }
    }
    assert!(served > 4 * starts.count() * 9 / 10, "{code:?}: {served}");
}

#[test]
fn what_cannot_be_had_is_refused_with_its_cause() {
    let map = DefectMap::perfect(levels(4));
    let auto = |drift| Correction::auto().with_drift(drift);
    for (correction, bytes, cause) in [
        (auto(both_ways(0.3)), 4096, "the drift is too strong: 22.500% of the cells"),
        (auto(both_ways(1.0)), 64, "the drift is too strong"),
        (auto(measured(8, 0.01)), 4096, "is 8 by 8, but the cells have 4 levels"),
        (auto(both_ways(0.01)).with_block_error_rate(0.0), 4096, "at least 1e-100"),
        (auto(both_ways(0.01)).with_block_error_rate(f64::NAN), 4096, "at least 1e-100"),
        (Correction::of_cells(u32::MAX), 4096, "at most 2048 wrong cells"),
        (Correction::of_cells(2000), 64, "does not fit"),
    ] {
        let refusal =
            BlockCode::with_correction(&map, CodeName::Planes, &correction, bytes).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
    for rate in [0.0, 1e-30] {
        assert_eq!(
            sized(&map, CodeName::Planes, &auto(both_ways(rate)), 64)
                .ladder
                .into_first()
                .correctable_slips(),
            0
        );
    }
}

#[test]
fn forged_specs_are_refused_or_decode_any_cells_calmly() {
    let (mut random, map) = (generator(6), DefectMap::perfect(levels(6)));
    let code = sized(&map, CodeName::Digits, &Correction::of_cells(2), 64).ladder.into_first();
    let (body, parity) = code.spec().parts().unwrap();
    assert!(
        BlockCode::build(CodeSpec::corrected(code.spec(), parity.unwrap()), levels(6), 64)
            .is_none()
    );
    let mut built = 0;
    for _ in 0..400 {
        let mut number =
            || (random.word() >> 32 >> (random.below(8) * 4).max(random.below(32))) as u32;
        let [strength, tail_cells, usual_bits, uneven_cells] = [(); 4].map(|()| number());
        let spec = CodeSpec::corrected(
            &body,
            ParitySpec { strength, tail_cells, usual_bits, uneven_cells },
        );
        let Some(code) = BlockCode::build(spec, levels(6), 64) else { continue };
        built += 1;
        assert!((0.0..=1.0).contains(&code.block_error_rate(&both_ways(0.01))));
        assert_eq!(Stored::new(&code, &map, &mut random).unwrap().read(&code), Some((0, false)));
        let noise: Vec<u64> = (0..code.shape().words()).map(|_| random.word()).collect();
        assert!(code.decode_tagged(&noise, 0, Verify::EveryCell, &mut [0; 64]).is_err());
    }
    assert!(built > 5);
}
