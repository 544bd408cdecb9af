//! The planner's codes on maps of every kind.

use super::*;
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::testing::{generated_map, levels};

pub(super) fn mixed_map(count: u32, rate: f64, seed: u64) -> DefectMap {
    generated_map(count, Recipe::new(rate, DefectKind::Mixed).with_seed(seed))
}

pub(super) fn random_block(random: &mut Generator) -> Block {
    let mut block = [0; BLOCK_BYTES];
    random.fill(&mut block);
    block
}

/// Stores random and constant data in the map's first blocks, and counts those it could not mask.
fn unmasked_blocks(
    code: &BlockCode,
    map: &DefectMap,
    blocks: u64,
    random: &mut Generator,
) -> usize {
    let (mut defects, mut cells) = (Vec::new(), code.blank_cells());
    let fails = |&block: &u64| {
        let data =
            [random_block(random), [0; BLOCK_BYTES], [0xFF; BLOCK_BYTES]][block as usize % 3];
        let data = &data[..code.message_bytes()];
        let length = code.cells_per_block();
        map.defects_in(block * u64::from(length), length, &mut defects);
        if code.encode_bytes(data, &defects, &mut cells).is_err() {
            return true;
        }
        assert!(cells.shape.masks(&cells.words, &defects), "{code:?} left a defect unmasked");
        assert!(cells.to_levels().iter().all(|&level| level <= map.levels().top()));
        let mut back = vec![1; data.len()];
        assert_eq!((code.decode_bytes(&cells, &mut back), &*back), (Ok(0), data), "{code:?}");
        false
    };
    (0..blocks).filter(fails).count()
}

#[test]
fn the_default_code_stays_close_to_the_limit() {
    let mut random = crate::testing::generator(20);
    let floor = |rate, level| Recipe::new(rate, DefectKind::Floor).with_level(level);
    for (count, recipe, limit, most) in [
        (4, floor(0.01, 1), 0.0021, 0.0058),
        (4, floor(0.05, 1), 0.0104, 0.0155),
        (4, floor(0.2, 1), 0.0415, 0.049),
        (4, floor(0.5, 1), 0.1038, 0.12),
        (8, floor(0.05, 3), 0.0113, 0.018),
        (16, Recipe::new(0.1, DefectKind::Mixed), 0.0553, 0.069),
        (4, Recipe::new(0.5, DefectKind::Mixed), 0.3564, 0.42),
        (2, Recipe::new(0.3, DefectKind::Stuck), 0.3, 0.355),
        (2, Recipe::new(0.5, DefectKind::Stuck), 0.5, 0.62),
    ] {
        let map = generated_map(count, recipe.with_seed(random.word()));
        let chip = Chip::unaged(&map, None).sampled_by(256);
        let fit = fit(&chip, CodeName::Planes, &Correction::none()).unwrap();
        println!("{fit:?} {}", fit.ladder.codes()[0].redundancy());
        assert!((chip.severity().limit_redundancy - limit).abs() < 0.00006);
        assert!(fit.ladder.codes()[0].redundancy() <= most && fit.given_up < 0.02);
        assert!(unmasked_blocks(&fit.ladder.codes()[0], &map, 60, &mut random) <= 2);
    }
}

#[test]
fn every_number_of_levels_masks_mixed_defects() {
    let mut random = crate::testing::generator(21);
    for count in 2..=256 {
        let map = mixed_map(count, 0.01, random.word());
        let name = CodeName::general(map.levels());
        let chip = Chip::like(&map, 0.01).unwrap().for_messages(200).sampled_by(8);
        let code = fit(&chip, name, &Correction::none()).unwrap().ladder.into_first();
        assert!(code.mask_redundancy() < 0.1, "q = {count}: {code:?}");
        assert!(unmasked_blocks(&code, &map, 6, &mut random) < 6, "q = {count}: {code:?}");
    }
}

#[test]
fn correcting_eight_cells_costs_little() {
    let map = generated_map(4, Recipe::new(0.01, DefectKind::Floor));
    let redundancy = |t| BlockCode::for_map(&map, CodeName::Planes, t).unwrap().redundancy();
    assert!((0.001..0.012).contains(&(redundancy(8) - redundancy(0))));
}

#[test]
fn a_dead_bit_line_and_dead_rows_are_masked() {
    let mut random = crate::testing::generator(22);
    for (count, tile_cells, most) in [(1, 64, 0.03), (1, 256, 0.015), (100, 10_000, 0.1)] {
        let run = DefectRun { first: 5, count, range: LevelRange::stuck(1) };
        let map = DefectMap::listed(Levels::new(4).unwrap(), vec![run], Some(tile_cells)).unwrap();
        let chip = Chip::unaged(&map, None);
        let fit = fit(&chip, CodeName::Planes, &Correction::none()).unwrap();
        assert!(fit.redundancy_in_total() < most, "{fit:?}");
        let unmasked = unmasked_blocks(&fit.ladder.codes()[0], &map, 300, &mut random);
        // What the planner counts as usable must be so, or the medium gets too few spares.
        assert!(unmasked as f64 <= 2.0 * 300.0 * fit.given_up + 2.0, "{fit:?}: {unmasked}");
    }
}

#[test]
fn a_few_bad_blocks_are_given_up_and_counted_exactly() {
    let dead = |first| DefectRun { first, count: 1_000_000, range: LevelRange::stuck(0) };
    let runs = vec![dead(0), dead(50_000_000)];
    let map = DefectMap::listed(Levels::new(4).unwrap(), runs, None).unwrap();
    let chip = Chip::unaged(&map, Some(10_000));
    let fit = fit(&chip, CodeName::Planes, &Correction::none()).unwrap();
    assert_eq!(fit.ladder.codes()[0].cells_per_block(), 16_424);
    // Blocks 0 to 60 and 3039 to 3100.
    let layout = fit.lay_out(&chip, super::room::Room { essential: 9000, usable: 10_000 }).unwrap();
    assert_eq!((layout.tally.blocks, layout.is_exact), (10_000 + 61 + 62, true));
}

#[test]
fn planning_for_a_higher_rate_leaves_room_to_age() {
    let mut random = crate::testing::generator(23);
    let chip = Chip::new(&mixed_map(4, 0.005, 1), Some(0.03), None).unwrap();
    let code = fit(&chip, CodeName::Planes, &Correction::none()).unwrap().ladder.into_first();
    assert!(unmasked_blocks(&code, &mixed_map(4, 0.03, 2), 100, &mut random) <= 3);
}

#[test]
fn refuses_with_a_reason() {
    let reason =
        |map, name, correct| BlockCode::for_map(&map, name, correct).unwrap_err().to_string();
    let all_stuck = generated_map(4, Recipe::new(1.0, DefectKind::Stuck));
    assert!(reason(all_stuck, CodeName::Auto, 0).contains("dense"));
    assert!(reason(mixed_map(6, 0.01, 0), CodeName::Planes, 0).contains("power of two"));
    assert!(reason(mixed_map(6, 0.01, 0), CodeName::Auto, 2000).contains("at most 1365 wrong"));
}

#[test]
fn bad_arguments_and_foreign_cells_give_errors() {
    let mut random = crate::testing::generator(24);
    for (count, name) in [(4, CodeName::Planes), (6, CodeName::Digits)] {
        let code = BlockCode::for_map(&mixed_map(count, 0.001, 0), name, 0).unwrap();
        let (mut data, mut cells) = ([0; BLOCK_BYTES], code.blank_cells());
        let at = |cell, level| Defect { cell, range: LevelRange::stuck(level) };
        for defects in [&[at(9, 0), at(3, 0)][..], &[at(1 << 30, 0)], &[at(0, 200)]] {
            assert!(code.encode(&data, defects, &mut cells).is_err());
        }
        assert_eq!(code.decode(&code.blank_cells(), &mut data), Err(Undecodable));
        cells.words.fill_with(|| random.word());
        assert_eq!(code.decode(&cells, &mut data), Err(Undecodable));
    }
}

#[test]
fn every_family_takes_any_length_and_is_the_same_once_saved_and_loaded() {
    let mut random = crate::testing::generator(25);
    for name in CodeName::CANDIDATES {
        let count = if name == CodeName::Digits { 6 } else { 8 };
        let map = generated_map(count, Recipe::new(0.002, DefectKind::Floor));
        for bytes in [64, 77, 1000, 5001] {
            let chip = Chip::unaged(&map, None).for_messages(bytes).sampled_by(64);
            let sized = fit(&chip, name, &Correction::none()).unwrap().ladder.into_first();
            let loaded = BlockCode::from_bytes(&sized.to_bytes()).unwrap();
            assert_eq!((loaded.message_bytes(), loaded.levels()), (bytes, map.levels()));
            let (mut defects, mut back) = (Vec::new(), vec![0; bytes]);
            let (mut cells, mut again) = (sized.blank_cells(), loaded.blank_cells());
            let mut masked = 0;
            for block in 0..12 {
                map.defects_in(block << 20, sized.cells_per_block(), &mut defects);
                let data = crate::testing::random_bytes(&mut random, bytes);
                if sized.encode_bytes(&data, &defects, &mut cells).is_ok() {
                    assert!(cells.shape.masks(&cells.words, &defects), "{sized:?}");
                    loaded.encode_bytes(&data, &defects, &mut again).unwrap();
                    assert_eq!(loaded.decode_bytes(&cells, &mut back), Ok(0));
                    assert_eq!((&back, &again), (&data, &cells), "{sized:?}");
                    masked += 1;
                }
            }
            assert!(masked >= 8, "{sized:?} masked {masked} blocks of {bytes} bytes");
            assert!(sized.encode(&[0; BLOCK_BYTES], &[], &mut cells).is_err());
            assert_eq!(sized.decode(&again, &mut [0; BLOCK_BYTES]), Err(Undecodable));
        }
    }
    for bytes in [0, 7, 65_537, usize::MAX] {
        let refusal = BlockCode::for_messages(&mixed_map(4, 0.01, 0), CodeName::Auto, 0, bytes);
        assert!(refusal.unwrap_err().to_string().contains("8 to 65536 bytes"));
    }
}

#[test]
fn a_saved_code_that_was_changed_is_refused() {
    let chip = Chip::unaged(&mixed_map(4, 0.001, 0), None).sampled_by(8);
    let saved =
        fit(&chip, CodeName::Planes, &Correction::none()).unwrap().ladder.into_first().to_bytes();
    let refusal = |bytes: &[u8]| BlockCode::from_bytes(bytes).unwrap_err();
    for at in 0..saved.len() {
        let expected = if at < 8 { NotACode::Foreign } else { NotACode::Damaged };
        let mut changed = saved.clone();
        changed[at] ^= 1;
        assert_eq!((refusal(&changed), refusal(&saved[..at])), (expected, expected));
    }
    let mut later = b"PSMCODE\n\x04\x40\x63".to_vec();
    later.extend(crate::base::checksum::xxh3(&later).to_le_bytes());
    assert_eq!(refusal(&later), NotACode::Unknown);
}

pub(super) fn distinct_cells(count: usize, cells: usize, random: &mut Generator) -> Vec<usize> {
    let mut chosen = std::collections::BTreeSet::new();
    while chosen.len() < count {
        chosen.insert(random.below(cells as u64) as usize);
    }
    chosen.into_iter().collect()
}

#[test]
fn runs_anywhere_in_a_block_are_masked_with_the_bits_that_scattered_cells_take() {
    let mut random = crate::testing::generator(15);
    for (count, length, tile) in [
        (2, 300, 40_000),
        (4, 64, 17_000),
        (4, 1024, 18_000),
        (16, 200, 9000),
        (256, 128, 4500),
        (3, 64, 21_500),
        (6, 1024, 14_500),
        (5, 256, 15_000),
    ] {
        let range = LevelRange::stuck(1);
        let sized = |runs| {
            let map = DefectMap::listed(levels(count), runs, Some(tile)).unwrap();
            fit(
                &Chip::unaged(&map, None).sampled_by(64),
                CodeName::general(map.levels()),
                &Correction::none(),
            )
            .unwrap()
            .ladder
            .into_first()
        };
        let code = sized(vec![DefectRun { first: 0, count: length, range }]);
        let cells = u64::from(code.cells_per_block());
        let single = |cell| DefectRun { first: cell as u64, count: 1, range };
        let same_rate = (length * tile).div_ceil(cells) as usize;
        let scattered = sized(
            distinct_cells(same_rate, tile as usize, &mut random).into_iter().map(single).collect(),
        );
        // The digit code's search gains a little on scattered cells, and nothing on a run.
        let most = if code.levels().is_power_of_two() { 1.03 } else { 1.08 };
        assert!(
            code.mask_redundancy() < most * scattered.mask_redundancy() + 0.0002,
            "{code:?}, {scattered:?}"
        );
        let mut stored = code.blank_cells();
        // Every other run lies where the mask would be without the shuffle.
        let fails = |&round: &u64| {
            let first =
                cells - length - random.below(if round % 2 == 0 { length } else { cells - length });
            let run: Vec<_> =
                (first..first + length).map(|it| Defect { cell: it as u32, range }).collect();
            code.encode(&random_block(&mut random), &run, &mut stored).is_err()
        };
        assert!((0..100).filter(fails).count() <= 2, "{code:?}");
    }
}
