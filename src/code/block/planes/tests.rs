//! The kernels against one another, and error correction wherever the errors fall.

use super::*;
use crate::base::seeded::Generator;
use crate::cell::LevelRange;
use crate::code::block::tests::{mixed_map, random_block};
use crate::code::block::{BLOCK_BYTES, BlockCode, CodeName, CodeSpec, Scrutiny};

#[test]
fn every_kernel_writes_and_reads_the_same_cells() {
    let mut random = crate::testing::generator(10);
    println!("kernels: {:?}", Kernel::available());
    for (count, rate, correct) in
        [(2, 0.001, 0), (4, 0.01, 8), (8, 0.1, 0), (4, 0.3, 3), (256, 0.01, 0)]
    {
        let map = mixed_map(count, rate, random.word());
        let planned = BlockCode::for_map(&map, CodeName::Planes, correct).unwrap();
        let CodeSpec::Planes(spec) = planned.spec() else { panic!("no plane code") };
        let mut code = Planes::new(spec, map.levels()).unwrap();
        let mut defects = Vec::new();
        for block in 0..20 {
            map.defects_in(block << 20, code.shape.cells as u32, &mut defects);
            let data = random_block(&mut random);
            let encode = |kernel| {
                code.kernel = kernel;
                let (mut cells, mut back) = (vec![0; code.shape.words()], [0; BLOCK_BYTES]);
                code.encode(&data, block, &defects, &mut cells).ok()?;
                assert_eq!((code.decode(&cells, &mut back), back), (Some(block), data));
                Some(cells)
            };
            let results: Vec<_> = Kernel::available().into_iter().map(encode).collect();
            assert!(results.iter().all(|cells| *cells == results[0]), "q = {count}");
        }
    }
}

fn spoil(shape: Shape, cells: &mut [u64], wrong: &[usize], random: &mut Generator) {
    for &cell in wrong {
        let change = 1 + random.below(shape.levels.top().into()) as u8;
        shape.set_level(cells, cell, shape.level(cells, cell) ^ change);
    }
}

fn distinct_cells(count: usize, cells: usize, random: &mut Generator) -> Vec<usize> {
    let mut chosen = std::collections::BTreeSet::new();
    while chosen.len() < count {
        chosen.insert(random.below(cells as u64) as usize);
    }
    chosen.into_iter().collect()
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
            code.decode_tagged(&cells, 7, Scrutiny::Data, &mut back).unwrap();
            assert_eq!(back, data);
            let decoded = code.decode_tagged(&cells, 7, Scrutiny::EveryCell, &mut back).unwrap();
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
            let decoded = code.decode_tagged(&cells, 7, Scrutiny::Data, &mut back);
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
    let decoded = code.decode_tagged(&cells.words, 0, Scrutiny::EveryCell, &mut back).unwrap();
    assert_eq!((decoded.corrected_cells, back), (0, data));
}

#[test]
fn refuses_specs_that_describe_no_code() {
    let build = |plane_words, mask_words: &[u16], correct| {
        let spec = Spec { plane_words, mask_words: mask_words.into(), correct };
        Planes::new(&spec, Levels::new(4).unwrap()).is_some()
    };
    assert!(build(258, &[1, 2], 0));
    assert!(!build(258, &[0, 3], 0) && !build(258, &[1, 1], 0) && !build(258, &[], 0));
    assert!(!build(0, &[1, 2], 0) && !build(258, &[1, 300], 0) && !build(258, &[1, 2], u32::MAX));
}
