//! The kernels against one another, the search against all masks, and error correction wherever
//! the errors fall.

use super::*;
use crate::base::checksum::xxh3;
use crate::base::seeded::Generator;
use crate::cell::LevelRange;
use crate::code::block::tests::{distinct_cells, mixed_map, random_block};
use crate::code::block::{BLOCK_BYTES, BlockCode, CodeName, CodeSpec, Verify};
use crate::defects::{DefectKind, Recipe};
use crate::testing::{generated_map, levels, random_bytes};

/// A code with the same mask in each plane, but for the bits that are left over.
fn by_hand(count: u32, bytes: usize, mask: Mask, interleaved: bool, correct: u32) -> Planes {
    let planes = levels(count).bit_planes();
    let least = message_bits(bytes).div_ceil(planes) + mask.digits as usize;
    let cells = (least..).find(|&cells| cells - bch::parity_bits(cells, correct) >= least).unwrap();
    let mut masks = vec![mask; planes];
    let body = cells - bch::parity_bits(cells, correct) - mask.digits as usize;
    masks[0].digits += (planes * body - message_bits(bytes)) as u32;
    let spec = Spec { layout: MaskLayout { cells: cells as u32, masks, interleaved }, correct };
    Planes::new(&spec, levels(count), bytes).unwrap()
}

#[test]
fn every_kernel_writes_and_reads_the_same_cells() {
    let mut random = crate::testing::generator(10);
    println!("kernels: {:?}", Kernel::available());
    let (mut masked, mut refused) = (0, 0);
    for round in 0..150 {
        let (count, band) = (2 << random.below(8), BANDS[round % 5]);
        let bytes = 64 + random.below(if round % 4 == 0 { 4100 } else { 400 }) as usize;
        let bits = random.below(if round % 3 == 0 { 20 } else { 500 }) as u32;
        let lead = random.below(u64::from(bits).min(50)) as u16;
        let mask = Mask { digits: bits, band, overhang: random.below(64) as u16, lead };
        let correct = [0, 0, 1, 5][random.below(4) as usize];
        let mut code = by_hand(count, bytes, mask, random.below(2) == 1, correct);
        // Close to what the mask can do, so that wide beams are needed too.
        let rate = (f64::from(bits) / code.shape.cells as f64
            * (0.8 + 0.1 * random.below(8) as f64))
            .min(1.0);
        let mut defects = Vec::new();
        mixed_map(count, rate, random.word()).defects_in(0, code.shape.cells as u32, &mut defects);
        let (data, check) = (random_bytes(&mut random, bytes), random.word());
        let encode = |kernel| {
            code.kernel = kernel;
            let (mut cells, mut back) = (vec![!0; code.shape.words()], vec![0; bytes]);
            code.encode(&data, check, &defects, &mut cells).ok()?;
            assert!(code.shape.masks(&cells, &defects), "{}", code.description());
            assert_eq!(
                (code.correct(&mut cells), code.decode(&cells, &mut back)),
                (Some(0), Some(check))
            );
            assert_eq!(back, data);
            Some(cells)
        };
        let results: Vec<_> = Kernel::available().into_iter().map(encode).collect();
        assert!(results.iter().all(|cells| *cells == results[0]), "round {round}");
        *(if results[0].is_some() { &mut masked } else { &mut refused }) += 1;
    }
    assert!(masked > 40 && refused > 10, "{masked} masked, {refused} refused");
}

/// The mask that a search of this width finds for soft equations alone, and its cost.
fn searched(kernel: Kernel, columns: usize, soft: &[(u64, i32)], width: usize) -> (u64, i32) {
    let (mut solver, mut search) = (solver::Solver::default(), search::Search::default());
    solver.reset::<1>(columns, &mut Generator::new(1));
    search.reset::<1>(columns, soft.len());
    let row = |bits: u64| row::Row {
        bits: [bits >> bits.trailing_zeros()],
        column: bits.trailing_zeros(),
    };
    search.set(0, soft.iter().map(|&(bits, cost)| (row(bits), cost)));
    search.run::<1>(kernel, search::Effort { width, rank: 0 }, &mut solver);
    let mut mask = [0];
    solver.solve::<1>(&mut mask);
    (mask[0], cost_of(mask[0], soft))
}

fn cost_of(mask: u64, soft: &[(u64, i32)]) -> i32 {
    soft.iter().map(|&(row, cost)| cost * ((row & mask).count_ones() % 2) as i32).sum()
}

#[test]
fn a_beam_that_holds_all_masks_finds_the_best_and_wider_beams_do_better() {
    let mut random = crate::testing::generator(13);
    let mut equations = |columns: u64, count: usize| -> Vec<(u64, i32)> {
        let one = |_| {
            let row = (random.word() | 1) << random.below(columns) & ((1 << columns) - 1);
            (row, random.below(15) as i32 - 7)
        };
        (0..count).map(one).collect()
    };
    for kernel in Kernel::available() {
        for (columns, width) in [(1, 8), (4, 8), (6, 32), (10, 512)] {
            let soft = equations(columns, 60);
            let best = (0..1 << columns).map(|mask| cost_of(mask, &soft)).min();
            assert_eq!(Some(searched(kernel, columns as usize, &soft, width).1), best);
        }
        let tasks: Vec<_> = (0..20).map(|_| equations(60, 600)).collect();
        let total =
            |width| tasks.iter().map(|soft| searched(kernel, 60, soft, width).1).sum::<i32>();
        assert!([8, 32, 512].map(total).is_sorted_by(|narrow, wide| wide < narrow));
    }
}

/// The example of docs/default-codes.md: each row lists z2 z1 z0, and a cell is spared if it stores a 1.
#[test]
fn the_manual_s_example_of_the_search() {
    let cells = [(0b100, 0), (0b110, 0), (0b010, 1), (0b101, 1), (0b011, 0), (0b111, 0)];
    let soft = cells.map(|(row, data)| (row, if data == 1 { 1 } else { -1 }));
    let zeros_in_data = cells.iter().filter(|cell| cell.1 == 0).count() as i32;
    let forced = |mask| zeros_in_data + cost_of(mask, &soft);
    assert_eq!([0b000, 0b100, 0b101, 0b110, 0b111].map(forced), [4, 2, 1, 4, 3]);
    assert_eq!((0..8).map(forced).sum::<i32>(), 8 * 3);
    assert_eq!(searched(Kernel::best(), 3, &soft, 8).0, 0b101);
}

/// The hashes are of what the first release wrote.
#[test]
fn version_1_writes_the_cells_that_it_always_did() {
    let (floor, mixed) = (DefectKind::Floor, DefectKind::Mixed);
    for (count, rate, kind, mut spec, hash) in [
        (4, 0.01, floor, &[0, 251, 2, 1, 2, 1, 2, 0][..], 0x61A6_0EE3_4AB6_6A1D),
        (4, 0.2, floor, &[0, 251, 15, 1, 2, 1, 28, 0], 0x2700_C3A0_7F2B_3936),
        (8, 0.02, mixed, &[0, 177, 3, 4, 4, 4, 8], 0x3AC0_DD2E_7B27_451B),
        (2, 0.1, mixed, &[0, 251, 66, 2, 1, 65, 0], 0xC4CE_F85B_6A6D_B3E8),
        (6, 0.02, mixed, &[1, 251, 148, 50, 2, 251, 24, 1, 184], 0xC315_D112_B700_FC74),
        (3, 0.05, mixed, &[1, 251, 60, 86, 1, 251, 72, 5], 0x213A_8FA3_4271_C271),
    ] {
        let map = generated_map(count, Recipe::new(rate, kind).with_seed(1));
        let spec: CodeSpec = crate::base::stored::take(&mut spec).unwrap();
        let mut codes = vec![spec.build(map.levels(), BLOCK_BYTES).unwrap()];
        if let CodeSpec::PlanesV1(spec) = &spec {
            for kernel in Kernel::available() {
                let mut code = v1::Planes::new(spec, map.levels()).unwrap();
                code.kernel = kernel;
                codes.push(Box::new(code));
            }
        }
        for code in codes {
            let (mut random, mut defects, mut all) = (Generator::new(1), Vec::new(), Vec::new());
            let (mut cells, mut back) = (crate::cell::Cells::blank(code.shape()), [0; BLOCK_BYTES]);
            for block in 0..40 {
                let data = random_block(&mut random);
                map.defects_in(block << 20, code.shape().cells as u32, &mut defects);
                if code.encode(&data, xxh3(&data), &defects, &mut cells.words).is_ok() {
                    assert_eq!(
                        (code.decode(&cells.words, &mut back), back),
                        (Some(xxh3(&data)), data)
                    );
                    all.extend(cells.to_levels());
                }
            }
            assert_eq!(xxh3(&all), hash, "{}", code.description());
        }
    }
}

/// Rows of a short mask are often dependent, and the key is all that can change their right sides.
#[test]
fn data_that_one_check_word_cannot_mask_is_masked_under_another() {
    let code = by_hand(2, 512, Mask { digits: 12, band: 64, overhang: 6, lead: 6 }, false, 0);
    let defects: Vec<Defect> =
        (1..=13).map(|it| Defect { cell: 300 * it + it, range: LevelRange::stuck(1) }).collect();
    let (mut random, mut cells) = (crate::testing::generator(14), vec![0; code.shape.words()]);
    for data in [[0; 512], [0xFF; 512]] {
        let masks = |_: &u32| code.encode(&data, random.word(), &defects, &mut cells).is_ok();
        assert!((1..300).contains(&(0..400).filter(masks).count()));
    }
}

fn spoil(shape: Shape, cells: &mut [u64], wrong: &[usize], random: &mut Generator) {
    for &cell in wrong {
        let change = 1 + random.below(shape.levels.top().into()) as u8;
        shape.set_level(cells, cell, shape.level(cells, cell) ^ change);
    }
}

#[test]
fn corrects_t_cells_anywhere_and_never_returns_wrong_data_beyond() {
    let mut random = crate::testing::generator(11);
    let cases =
        [(2, 8), (4, 1), (4, 8), (4, 32), (8, 5), (16, 64), (32, 2), (64, 13), (128, 8), (256, 32)];
    for (count, correct) in cases {
        let map = mixed_map(count, 0.02, random.word());
        let code = BlockCode::for_map(&map, CodeName::Planes, correct).unwrap();
        let (shape, t) = (code.shape(), correct as usize);
        let (mut defects, mut clean) = (Vec::new(), vec![0; shape.words()]);
        let (data, mut back) = (random_block(&mut random), [0; BLOCK_BYTES]);
        let masks = |block: u64| {
            map.defects_in(block << 20, shape.cells as u32, &mut defects);
            code.encode_tagged(&data, 7, &defects, &mut clean).is_ok()
        };
        assert!((0..5).any(masks));
        assert!(shape.masks(&clean, &defects), "a defect is not masked");

        let at_both_ends =
            |head: usize| (0..head).chain(shape.cells - (t - head)..shape.cells).collect();
        let mut patterns: Vec<Vec<usize>> = [0, t / 2, t].map(at_both_ends).into();
        patterns
            .extend([t, t, t, t.div_ceil(2)].map(|n| distinct_cells(n, shape.cells, &mut random)));
        for wrong in patterns {
            let mut cells = clean.clone();
            spoil(shape, &mut cells, &wrong, &mut random);
            code.decode_tagged(&cells, 7, Verify::Data, &mut back).unwrap();
            assert_eq!(back, data);
            let decoded = code.decode_tagged(&cells, 7, Verify::EveryCell, &mut back).unwrap();
            assert_eq!((decoded.corrected_cells as usize, back), (wrong.len(), data));
        }
        for errors in [t + 1, 2 * t + 1, 5 * t, 20 * t, 3000] {
            let mut cells = clean.clone();
            spoil(
                shape,
                &mut cells,
                &distinct_cells(errors, shape.cells, &mut random),
                &mut random,
            );
            let decoded = code.decode_tagged(&cells, 7, Verify::Data, &mut back);
            assert!(decoded.is_err() || back == data, "{errors} errors gave wrong data");
        }
    }
}

#[test]
fn masks_stuck_cells_among_the_mask_and_the_parity() {
    let mut random = crate::testing::generator(12);
    let code = BlockCode::for_map(&mixed_map(4, 0.02, 0), CodeName::Planes, 8).unwrap();
    let cells = code.cells_per_block();
    let stuck = |cell| Defect { cell, range: LevelRange::stuck(random.below(4) as u8) };
    let defects: Vec<Defect> =
        (0..20).chain(5000..5040).chain(cells - 40..cells).map(stuck).collect();
    let (data, mut cells, mut back) = ([0; BLOCK_BYTES], code.blank_cells(), [1; BLOCK_BYTES]);
    code.encode(&data, &defects, &mut cells).unwrap();
    assert!(cells.shape.masks(&cells.words, &defects));
    let decoded = code.decode_tagged(&cells.words, 0, Verify::EveryCell, &mut back).unwrap();
    assert_eq!((decoded.corrected_cells, back), (0, data));
}

#[test]
fn refuses_specs_that_describe_no_code() {
    let mask = |bits| Mask { digits: bits, band: 64, overhang: 3, lead: 3 };
    let build = |cells, masks: &[Mask], correct| {
        let spec =
            Spec { layout: MaskLayout { cells, masks: masks.into(), interleaved: false }, correct };
        Planes::new(&spec, levels(4), BLOCK_BYTES).is_some()
    };
    assert!(build(16_466, &[mask(20), mask(80)], 0) && build(16_416, &[mask(0); 2], 0));
    assert!(!build(16_466, &[mask(20), mask(79)], 0) && !build(16_466, &[mask(100)], 0));
    assert!(!build(16_466, &[mask(20), mask(80)], 1) && !build(16_466, &[mask(50); 2], u32::MAX));
    assert!(!build(0, &[mask(0); 2], 0) && !build(u32::MAX, &[mask(u32::MAX - 16_416); 2], 0));
    for odd in [
        Mask { band: 96, ..mask(20) },
        Mask { lead: 20, ..mask(20) },
        Mask { overhang: 64, ..mask(20) },
    ] {
        assert!(!build(16_466, &[odd, mask(80)], 0));
    }
    let build_v1 = |mut bytes: &[u8]| {
        v1::Planes::new(&crate::base::stored::take(&mut bytes).unwrap(), levels(4)).is_some()
    };
    assert!(build_v1(&[251, 2, 1, 2, 1, 2, 0]) && !build_v1(&[251, 2, 1, 2, 0, 3, 0]));
    assert!(!build_v1(&[251, 2, 1, 2, 1, 1, 0]) && !build_v1(&[251, 2, 1, 0, 0]));
    assert!(!build_v1(&[0, 2, 1, 2, 0]) && !build_v1(&[251, 2, 1, 2, 1, 2, 65]));
}
