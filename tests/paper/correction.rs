//! Masking with correction: every word goes through the defects, wrong cells and the decoder.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use psmcfs::cell::Defect;
use psmcfs::code::paper::Construction::{self, One, StuckAt, Three, Trivial, Two};
use psmcfs::code::paper::{BigUint, Bounds, Code, Design, ShiftStore};

use crate::support::*;

/// Every way to choose `count` of the cells.
fn subsets(cells: u32, count: u32) -> impl Iterator<Item = Vec<u32>> {
    let sets = (0..1u32 << cells).filter(move |set| set.count_ones() == count);
    sets.map(move |set| (0..cells).filter(|cell| set >> cell & 1 == 1).collect())
}

fn floors_at(q: u32, cells: &[u32]) -> Vec<Defect> {
    cells.iter().map(|&cell| Defect { cell, range: floor(q, 1) }).collect()
}

fn example(q: u32, cells: usize, masks: usize, errors: u64) -> Design {
    design(q, cells, &vec![1; masks]).correcting(errors)
}

/// `wrong` has cells, each with what is added to its level.
fn assert_survives(code: &Code, message: &BigUint, defects: &[Defect], wrong: &[(u32, u32)]) {
    let mut word = code.encode(message, defects).unwrap_or_else(|_| panic!("{code}: {defects:?}"));
    assert!(fits(&word, defects), "{code}: {word:?} does not fit {defects:?}");
    for &(cell, by) in wrong {
        let level = &mut word[cell as usize];
        *level = ((u32::from(*level) + by) % code.levels().count()) as u8;
    }
    assert_eq!(code.decode(&word).as_ref(), Ok(message), "{code}: {defects:?}, {wrong:?}");
}

/// Every placement of the defects and every pattern of errors is met, with messages in turn.
fn assert_example(code: &Code, placements: &[Vec<Defect>], errors: u32) {
    let (q, messages) = (code.levels().count(), code.messages());
    let with_values = |cells: Vec<u32>| {
        all_vectors(q - 1, errors as usize).map(move |values| {
            cells.iter().zip(values).map(|(&cell, it)| (cell, u32::from(it) + 1)).collect()
        })
    };
    let patterns: Vec<Vec<_>> =
        subsets(code.cells() as u32, errors).flat_map(with_values).collect();
    for turn in 0..placements.len().max(patterns.len()).max(1000) {
        let message = BigUint::from(turn * 40_507 + turn / 7) % &messages;
        let wrong = &patterns[(turn + turn / placements.len() / patterns.len()) % patterns.len()];
        assert_survives(code, &message, &placements[turn % placements.len()], wrong);
    }
}

fn floor_placements(q: u32, cells: usize, masks: usize) -> Vec<Vec<Defect>> {
    subsets(cells as u32, masks as u32).map(|cells| floors_at(q, &cells)).collect()
}

#[test]
fn the_examples_have_their_messages_and_bounds_and_decode() {
    for (construction, q, cells, masks, errors, messages, bounds) in [
        (One, 3, 11, 2, 2, 243u32, [389, 972]),
        (One, 3, 11, 5, 1, 243, [1296, 2592]),
        (Two, 3, 13, 3, 1, 2187, [19_683, 52_488]),
        (Three, 4, 15, 5, 1, 1 << 17, [6_214_730, 15_925_248]),
        (Three, 4, 16, 7, 1, 1 << 16, [13_650_212, 35_831_808]),
    ] {
        let design = example(q, cells, masks, errors);
        let code = code(construction, &design);
        assert!(code.messages() >= messages.into(), "{code}: {}", code.messages());
        assert_example(&code, &floor_placements(q, cells, masks), errors as u32);
        let found = Bounds::new(&design).unwrap();
        let most = |cells_spent: f64| (f64::from(q).powf(cells as f64 - cells_spent) + 1e-3) as u32;
        assert_eq!([found.lower_sphere_packing, found.lower_singleton].map(most), bounds);
        assert!(code.redundancy() >= found.lower_sphere_packing);
    }
}

#[test]
fn the_hamming_code_masks_two_stuck_cells_and_corrects_one() {
    let code = code(StuckAt, &Design::new(levels(2), 15).masking(2, range(2, 0, 0)).correcting(1));
    assert_eq!(code.messages(), 128u32.into());
    let stuck = |cells: Vec<u32>| {
        all_vectors(2, 2).map(move |values| {
            cells
                .iter()
                .zip(values)
                .map(|(&cell, it)| Defect { cell, range: range(2, it, it) })
                .collect()
        })
    };
    assert_example(&code, &subsets(15, 2).flat_map(stuck).collect::<Vec<_>>(), 1);
}

#[test]
fn the_golay_code_takes_the_least_good_shift_and_trades_corrections_for_defects() {
    let code = code(One, &example(3, 11, 2, 2));
    let plain = [0, 2, 1, 1, 0, 1, 1, 2, 0, 2, 1];
    let message = code.decode(&plain).unwrap();
    assert_eq!(code.encode(&message, &[]).unwrap(), plain);
    let stored = code.encode(&message, &floors_at(3, &[0, 2])).unwrap();
    assert_eq!(stored, [1, 0, 2, 2, 1, 2, 2, 0, 1, 0, 2]);
    assert_example(&code, &floor_placements(3, 11, 5), 1);
    assert_example(&code, &floor_placements(3, 11, 8), 0);
    let is_refused =
        |defects: &Vec<_>| all_messages(&code).any(|it| !masks_or_refuses(&code, &it, defects));
    assert!(floor_placements(3, 11, 9).iter().any(is_refused));
}

#[test]
fn an_implicit_shift_beats_the_paper_s_ways_without_correction() {
    for (cells, masks, redundancy) in [(15, 5, 2.5), (16, 7, 3.0)] {
        let code = code(Three, &example(4, cells, masks, 0).with_shift_store(ShiftStore::Implicit));
        assert_close(code.redundancy(), redundancy);
        assert_example(&code, &floor_placements(4, cells, masks), 0);
    }
}

/// With the levels, the cells, the defects, their range, the errors, and a part of the description.
type Case = (Construction, u32, u32, usize, [u8; 2], usize, &'static str);

#[test]
fn codes_of_any_length_and_levels_keep_their_design() {
    let seed = std::env::var("PSMCFS_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("seed: PSMCFS_SEED={seed}");
    let random = TestRng::from_seed(RngAlgorithm::ChaCha, &[u64::to_le_bytes(seed); 4].concat());
    let config = Config { cases: 25, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config.clone(), random);
    // Each way to build a code is met.
    let cases: [Case; 17] = [
        (One, 5, 40, 2, [2, 4], 2, "shifts in"),
        (One, 16, 100, 3, [0, 14], 3, "shifts in"),
        (One, 2, 40, 1, [1, 1], 2, "shifts in"),
        (One, 6, 60, 7, [0, 4], 2, "2 of its 4 corrections"),
        (Two, 4, 30, 4, [1, 3], 1, "II in"),
        (Two, 9, 81, 5, [0, 5], 3, "II in the [81"),
        (Two, 4, 700, 12, [1, 3], 4, "then the parity"),
        (Three, 4, 50, 5, [0, 2], 2, "implicit"),
        (Three, 8, 256, 30, [1, 7], 4, "implicit"),
        (Three, 8, 120, 6, [3, 7], 2, "then the parity"),
        (Three, 6, 90, 8, [1, 5], 3, "spelled"),
        (StuckAt, 2, 1023, 12, [1, 1], 6, "code in"),
        (StuckAt, 2, 800, 10, [0, 0], 3, "then the parity"),
        (StuckAt, 256, 100, 10, [7, 7], 8, "dimension 10"),
        (StuckAt, 7, 7, 2, [3, 3], 2, "dimension 2"),
        (Trivial, 8, 40, 40, [2, 7], 3, "levels 2 to 6"),
        (Two, 2, 23, 0, [1, 1], 3, "[23, 12]"),
    ];
    for (construction, q, cells, masks, [min, max], errors, said) in cases {
        let range = range(q, min, max);
        let design = Design::new(levels(q), cells.into()).masking(masks as u64, range);
        let code = code(construction, &design.correcting(errors as u64));
        assert!(code.to_string().contains(said) && code.cells() == cells as usize, "{code}");
        // Half of the time all is crowded into the last cells, where the parity is.
        let some = |count: usize| {
            let within =
                |first: u32| prop::sample::subsequence(Vec::from_iter(first..cells), count);
            prop_oneof![within(0), within(cells.saturating_sub(2 * (masks + errors) as u32))]
        };
        let message = prop::collection::vec(any::<u8>(), cells as usize);
        let cases = (message, some(masks), some(errors), prop::collection::vec(0..q, errors));
        let check = |(message, defective, wrong, by): (Vec<u8>, Vec<u32>, Vec<u32>, Vec<u32>)| {
            let defects: Vec<_> =
                defective.into_iter().map(|cell| Defect { cell, range }).collect();
            let message = BigUint::from_bytes_le(&message) % code.messages();
            assert_survives(
                &code,
                &message,
                &defects,
                &wrong.into_iter().zip(by).collect::<Vec<_>>(),
            );
            // Any levels at all are decoded or refused.
            let noise =
                (0..cells).map(|cell| (&message >> cell).to_bytes_le()[0] % range.max().max(2));
            let _ = code.decode(&noise.collect::<Vec<_>>());
            Ok(())
        };
        runner = TestRunner::new_with_rng(config.clone(), runner.new_rng());
        runner.run(&cases, check).unwrap();
    }
}

#[test]
fn what_cannot_be_corrected_is_refused_with_its_cause() {
    let refusal = |construction, design| Code::new(construction, &design).unwrap_err().to_string();
    assert!(refusal(One, example(3, 11, 2, 6)).contains("at most 5"));
    assert!(refusal(Two, example(3, 11, 9, 4)).contains("lengthen"));
    assert!(refusal(Two, example(6, 11, 2, 1)).contains("no prime power"));
    assert!(
        refusal(Two, example(3, 4, 1, 1).with_matrix(vec![vec![1; 4]])).contains("leave yours out")
    );
    assert!(
        refusal(Three, example(6, 20, 2, 0).with_shift_store(ShiftStore::Implicit))
            .contains("power of two")
    );
}
