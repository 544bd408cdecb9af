//! Seeded property tests on parameters too large to exhaust.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use psmcfs::cell::Defect;
use psmcfs::code::paper::{BigUint, Code, Construction, Design};

use crate::support::*;

fn config() -> ProptestConfig {
    let seed = std::env::var("PSMCFS_SEED").map_or(1, |text| text.parse().unwrap());
    println!("seed: PSMCFS_SEED={seed}");
    ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Defects in random cells, in the first and in the last, against extreme and random messages.
fn assert_masks_samples(code: &Code, q: u32, floors: &[u8], noise: &[u32]) {
    let cells = code.cells();
    let mut shuffled: Vec<usize> = (0..cells).collect();
    (0..floors.len()).for_each(|at| shuffled.swap(at, at + noise[at] as usize % (cells - at)));
    let random = BigUint::from_slice(noise) % code.messages();
    for order in [shuffled, (0..cells).collect(), (0..cells).rev().collect()] {
        let defect = |(cell, &level)| Defect { cell: cell as u32, range: floor(q, level) };
        let mut defects: Vec<Defect> = order.into_iter().zip(floors).map(defect).collect();
        defects.sort_by_key(|defect| defect.cell);
        for message in [&random, &BigUint::ZERO, &(code.messages() - 1u32)] {
            assert!(masks_or_refuses(code, message, &defects), "{code}: {defects:?}");
        }
    }
}

fn check(construction: Construction, q: u32, cells: usize, floors: &[u8], noise: &[u32]) {
    let floors: Vec<u8> = floors.iter().map(|&floor| floor.min(levels(q).top())).collect();
    let design: Design = design(q, cells, &floors);
    assert_masks_samples(&code(construction, &design), q, &floors, noise);
}

fn fields() -> impl Strategy<Value = u32> {
    select(&[2, 3, 4, 5, 7, 8, 9, 16, 25, 27, 49, 64, 81, 128, 243, 251, 256][..])
}

fn floors(deepest: u8) -> impl Strategy<Value = Vec<u8>> {
    (1..=deepest).prop_flat_map(|deepest| vec(1..=deepest, 1..40))
}

fn noise() -> impl Strategy<Value = Vec<u32>> {
    vec(any::<u32>(), 400)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn stuck_at(q in fields(), cells in 40..1500usize, masks in 1..40usize, noise in noise()) {
        check(Construction::StuckAt, q, cells, &vec![255; masks], &noise);
    }

    #[test]
    fn trivial(q in 2..=256u32, cells in 40..1500usize, floors in floors(255), noise in noise()) {
        check(Construction::Trivial, q, cells, &floors, &noise);
    }

    #[test]
    fn one(q in 160..=256u32, cells in 40..1500usize, floors in floors(4), noise in noise()) {
        check(Construction::One, q, cells, &floors, &noise);
    }

    #[test]
    fn two(q in fields(), cells in 40..1500usize, floors in floors(30), noise in noise()) {
        check(Construction::Two, q, cells, &floors, &noise);
    }

    #[test]
    fn three(q in 5..=40u32, cells in 40..1500usize, floors in floors(4), noise in noise()) {
        check(Construction::Three, q, cells, &floors, &noise);
    }

    #[test]
    fn three_deep(q in fields(), cells in 40..300usize, floors in floors(200), noise in noise()) {
        check(Construction::Three, q, cells, &floors, &noise);
    }
}

#[test]
fn a_wholly_defective_long_word_is_given_up_early() {
    let code = code(Construction::StuckAt, &design(27, 19_000, &[1; 100]));
    assert!(!masks_or_refuses(&code, &BigUint::from(5u32), &defects(27, &[1; 19_000])));
}
