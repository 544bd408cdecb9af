//! All messages against all defect sets, redundancy cells included, on small parameters.

use psmcfs::cell::Defect;
use psmcfs::code::paper::Construction::{One, StuckAt, Three, Trivial, Two};
use psmcfs::code::paper::{Bounds, Code, Construction, DecodeError, Design, ShiftStore};

use crate::support::*;

fn exhaust(construction: Construction, q: u32, cells: usize, floors: &[u8]) {
    let design = design(q, cells, floors);
    let code = code(construction, &design);
    assert_masks_all(&code, &placements(q, cells, floors));
    let bounds = Bounds::new(&design).unwrap();
    assert!(code.redundancy() + 1e-9 >= bounds.lower_counting.max(bounds.lower_improved), "{code}");
}

#[test]
fn the_stuck_at_code_masks_any_levels() {
    for (q, cells, masks) in [(2, 7, 2), (2, 8, 3), (3, 5, 2), (4, 5, 2), (5, 4, 3), (9, 3, 1)] {
        let code = code(StuckAt, &design(q, cells, &vec![1; masks]));
        // The digit q stands for a healthy cell.
        let stuck = |levels: Vec<u8>| -> Vec<Defect> {
            let defective = (0..).zip(levels).filter(|&(_, level)| u32::from(level) < q);
            defective.map(|(cell, level)| Defect { cell, range: range(q, level, level) }).collect()
        };
        let sets = all_vectors(q + 1, cells).map(stuck).filter(|set| set.len() <= masks);
        assert_masks_all(&code, &sets.collect::<Vec<_>>());
    }
}

#[test]
fn the_trivial_code_masks_every_cell() {
    for (q, level) in (2..=6).flat_map(|q| (1..q as u8).map(move |level| (q, level))) {
        exhaust(Trivial, q, 3, &[level; 3]);
    }
}

#[test]
fn construction_1_has_the_redundancy_of_theorem_10() {
    let lists: [&[u8]; 7] = [&[], &[1], &[1, 1], &[1, 1, 1], &[2], &[2, 1], &[3, 2, 1]];
    for (q, floors) in (2..=12).flat_map(|q| lists.map(|floors| (q, floors))) {
        let sum: u32 = floors.iter().map(|&floor| u32::from(floor)).sum();
        if sum < q {
            exhaust(One, q, if q < 8 { 4 } else { 3 }, floors);
            let formula = 1.0 - f64::from(q / (sum + 1)).log(q.into());
            assert_close(code(One, &design(q, 9, floors)).redundancy(), formula);
        }
    }
    exhaust(One, 256, 1, &[255]);
    exhaust(One, 256, 2, &[1]);
}

#[test]
fn construction_2_masks_over_prime_and_extension_fields() {
    for (q, cells) in [(2, 8), (3, 7), (4, 5), (5, 5)] {
        (0..=cells).for_each(|masks| exhaust(Two, q, cells, &vec![1; masks]));
    }
    exhaust(Two, 3, 8, &[1; 3]);
    exhaust(Two, 4, 7, &[1; 4]);
    exhaust(Two, 4, 5, &[3, 3]);
    exhaust(Two, 5, 5, &[2, 2, 2]);
    exhaust(Two, 7, 4, &[4, 2, 1, 1]);
    exhaust(Two, 8, 4, &[3, 3, 2]);
    exhaust(Two, 9, 4, &[4, 4, 1]);
}

#[test]
fn construction_3_masks_with_every_store_and_field() {
    use ShiftStore::{Digits, Marker, Plain};
    let cases = [
        (2, 8, &[1; 2][..], 2, &[Plain][..]),
        (3, 7, &[1; 3], 2, &[Plain, Digits]),
        (4, 6, &[1; 5], 2, &[Marker, Plain, Digits]),
        (4, 5, &[1; 3], 2, &[Marker, Plain, Digits]),
        (4, 5, &[2, 1], 3, &[Plain, Digits]),
        (5, 5, &[1; 5], 2, &[Marker, Plain, Digits]),
        (5, 5, &[2, 2], 3, &[Plain, Digits]),
        (6, 5, &[2, 2, 1], 3, &[Marker, Plain, Digits]),
        (7, 4, &[1; 4], 2, &[Marker, Plain, Digits]),
        (8, 4, &[3, 2, 1], 4, &[Marker, Plain, Digits]),
        (9, 4, &[2, 2, 2], 3, &[Marker, Plain]),
        (10, 4, &[4, 1], 5, &[Marker, Plain]),
    ];
    for (q, cells, floors, order, stores) in cases {
        let default = code(Three, &design(q, cells, floors));
        let has_marker = default.to_string().ends_with("with a marker");
        assert_eq!(has_marker, stores.contains(&Marker), "{default}");
        for &store in stores {
            let fixed = design(q, cells, floors).with_inner_field(order).with_shift_store(store);
            let code = code(Three, &fixed);
            assert_masks_all(&code, &placements(q, cells, floors));
            if store == Marker || !has_marker {
                assert!(default.redundancy() <= code.redundancy() + 1e-9, "{code}");
            }
        }
        exhaust(Three, q, cells, floors);
    }
    exhaust(Three, 4, 1, &[1]);
    exhaust(Three, 256, 2, &[1]);
}

#[test]
fn ceilings_cost_what_floors_do() {
    for construction in [Trivial, One, Two, Three] {
        let (q, cells, floors) = (5, 4, [2, 1]);
        let ceilings = Design::new(levels(q), 4).masking(1, range(q, 0, 2));
        let dual = code(construction, &ceilings.masking(1, range(q, 0, 3)));
        let mut sets = placements(q, cells, &floors);
        for defect in sets.iter_mut().flatten() {
            defect.range = range(q, 0, 4 - defect.range.min());
        }
        assert_masks_all(&dual, &sets);
        assert_eq!(dual.messages(), code(construction, &design(q, cells, &floors)).messages());
    }
}

fn small_codes(q: u32) -> Vec<Code> {
    let design = design(q, 3, &[1]);
    let mut codes = Vec::from([StuckAt, Trivial, One, Two].map(|it| code(it, &design)));
    for store in [ShiftStore::Marker, ShiftStore::Plain, ShiftStore::Digits] {
        codes.push(code(Three, &design.clone().with_shift_store(store)));
    }
    codes
}

#[test]
fn past_its_design_a_code_masks_or_says_that_it_cannot() {
    let ranges: Vec<_> = (0..4).flat_map(|min| (min..4).map(move |max| (min, max))).collect();
    for code in small_codes(4) {
        let mut outcomes = [0, 0];
        for choice in all_vectors(ranges.len() as u32, 3) {
            let defect = |(cell, index): (u32, u8)| {
                let (min, max) = ranges[usize::from(index)];
                Defect { cell, range: range(4, min, max) }
            };
            let defects: Vec<Defect> = (0..).zip(choice).map(defect).collect();
            for message in all_messages(&code) {
                outcomes[usize::from(masks_or_refuses(&code, &message, &defects))] += 1;
            }
        }
        assert!(outcomes[0] > 0 && outcomes[1] > 0, "{code}");
    }
}

#[test]
fn every_word_decodes_to_a_message_or_is_refused() {
    for code in small_codes(5) {
        for word in all_vectors(6, 3) {
            match code.decode(&word) {
                Ok(message) => assert!(message < code.messages() && !word.contains(&5), "{code}"),
                Err(DecodeError::Level(5)) => assert!(word.contains(&5)),
                Err(error) => assert_eq!(error, DecodeError::NotCodeword),
            }
        }
        assert_eq!(code.decode(&[1]), Err(DecodeError::Length { expected: 3, found: 1 }));
    }
    // The shift 4 lies in neither of the windows 0..=1 and 2..=3.
    assert_eq!(code(One, &design(5, 2, &[1])).decode(&[1, 0]), Err(DecodeError::NotCodeword));
}
