//! The paper's nine examples, and every figure that it gives for a bound or a code.

use psmcfs::cell::Defect;
use psmcfs::code::paper::Construction::{One, StuckAt, Three, Trivial, Two};
use psmcfs::code::paper::{Bounds, Design, Message, ShiftStore};
use serde_json::Value;

use crate::support::*;

fn example(number: u32) -> Value {
    vector(&format!("/examples/example-{number}"))
}

#[test]
fn example_1_masks_two_stuck_cells() {
    let it = example(1);
    let code = code(StuckAt, &design(3, 5, &[1, 1]).with_matrix(get(&it, "H")));
    let stuck = bytes(&it, "stuck_positions").into_iter().zip(bytes(&it, "stuck_values"));
    let defects: Vec<Defect> = stuck
        .map(|(cell, level)| Defect { cell: cell.into(), range: range(3, level, level) })
        .collect();
    assert!(fits(&bytes(&it, "paper_y"), &defects));
    assert_eq!(code.decode_symbols(&bytes(&it, "paper_y")), Ok(message(&it)));
    assert_masks_symbols(&code, &message(&it), &defects);
    assert_eq!(code.redundancy(), 3.0);
}

#[test]
fn example_2_has_only_the_printed_word() {
    let it = example(2);
    let code = code(One, &design(3, 5, &[1, 1]));
    let message = Message { extra: vec![0], ..message(&it) };
    let word = code.encode_symbols(&message, &defects(3, &bytes(&it, "floors")));
    assert_eq!(word, Ok(bytes(&it, "paper_y")));
    assert_eq!(code.decode_symbols(&bytes(&it, "paper_y")), Ok(message));
}

#[test]
fn example_3_carries_a_bit_in_the_choice_within_each_class() {
    let code = code(One, &design(6, 5, &[1, 1]));
    for class in get::<Vec<[u8; 2]>>(&example(3), "paper_cell0_classes") {
        let extra = class.map(|level| code.decode_symbols(&[level, 1, 1, 1, 1]).unwrap().extra[0]);
        assert_eq!(extra[0] + extra[1], 1, "{class:?}");
    }
}

#[test]
fn example_4_masks_every_cell_with_a_block_matrix() {
    for key in ["H", "H_repaired"] {
        let given = design(3, 4, &[1; 4]).with_matrix(get(&example(4)["instance"], key));
        assert_masks_all(&code(Two, &given), &placements(3, 4, &[1; 4]));
    }
    for (q, cells) in [(3, 4usize), (3, 7), (4, 6), (5, 30), (16, 100)] {
        let blocks = cells.div_ceil(q as usize - 1);
        assert_eq!(code(Two, &design(q, cells, &vec![1; cells])).redundancy(), blocks as f64);
    }
}

#[test]
fn example_5_spends_three_cells() {
    let built = design(5, 30, &[1; 5]);
    for design in [built.clone().with_matrix(get(&example(5), "H_supplied_here")), built] {
        let code = code(Two, &design);
        assert_eq!(code.redundancy(), 3.0);
        for (start, contents) in (0..26).flat_map(|at| all_vectors(5, 3).map(move |it| (at, it))) {
            let mut floors = [0; 30];
            floors[start..start + 5].fill(1);
            let message = Message { symbols: contents.repeat(9), extra: Vec::new() };
            assert_masks_symbols(&code, &message, &defects(5, &floors));
        }
    }
}

#[test]
fn example_6_spends_two_cells_with_a_doubled_hamming_matrix() {
    let (it, built) = (example(6), design(3, 8, &[1; 3]));
    assert_eq!(code(Two, &built).redundancy(), 2.0);
    let repaired = code(Two, &built.clone().with_matrix(get(&it["repaired"], "H")));
    assert_eq!(repaired.decode_symbols(&bytes(&it["repaired"], "y")), Ok(message(&it)));
    assert_masks_symbols(&repaired, &message(&it), &defects(3, &bytes(&it, "floors")));

    // The printed matrix serves too, once z goes to its pivots, cells 0 and 2.
    let printed = code(Two, &built.with_matrix(get(&it, "H")));
    assert_masks_all(&printed, &placements(3, 8, &[1; 3]));
    // Laid out as printed, three messages share one word: they differ by rows of the matrix.
    let class_of = |preimage: &Value| {
        printed.decode(&[vec![0, 0], bytes(preimage, "message")].concat()).unwrap()
    };
    for preimage in get::<Vec<Value>>(&it, "all_preimages_of_paper_y") {
        assert_eq!(class_of(&preimage), printed.decode(&bytes(&it, "paper_y")).unwrap());
    }
}

fn as_printed(design: Design, order: u32) -> Design {
    design.with_inner_field(order).with_shift_store(ShiftStore::Marker)
}

#[test]
fn example_7_decodes_as_printed_and_masks_as_repaired() {
    let it = example(7);
    let with = |masks, matrix| design(4, 16, &vec![1; masks]).with_matrix(matrix);
    // The printed matrix has distance 2, which is good for three defects.
    let printed = code(Three, &with(3, get(&it, "H")));
    assert_eq!(printed.decode_symbols(&bytes(&it, "paper_y")), Ok(message(&it)));
    let repaired = code(Three, &with(5, get(&it["repaired"], "H")));
    assert_eq!(repaired.decode_symbols(&bytes(&it["repaired"], "y")), Ok(message(&it)));
    assert_masks_symbols(&repaired, &message(&it), &defects(4, &bytes(&it, "floors")));
    assert_eq!(repaired.redundancy(), 3.5);
}

#[test]
fn examples_7_and_8_reach_their_figures_and_save_half_a_cell_without_the_marker() {
    for (number, figure) in [(7, 3.5), (8, 4.5)] {
        let design = design(4, get(&example(number), "cells"), &[1; 5]);
        assert_eq!(code(Three, &design).redundancy(), figure);
        let plain = design.with_shift_store(ShiftStore::Plain);
        assert_eq!(code(Three, &plain).redundancy(), figure - 0.5);
    }
    assert!(code(Two, &design(4, 16, &[1; 5])).redundancy() <= 4.0);
    assert!(code(Two, &design(4, 64, &[1; 5])).redundancy() <= 6.0);
}

#[test]
fn example_9_spends_six_cells() {
    let design = design(8, 32, &bytes(&example(9), "levels"));
    assert!(code(Two, &design).redundancy() <= 10.0);
    assert_close(code(Three, &design).redundancy(), 6.0);
    let code = code(Three, &as_printed(design, 4));
    assert_close(code.redundancy(), 6.0);
    assert!(code.to_string().contains("[31, 24]"), "{code}");
}

fn figure(formula: &str, inputs: &Value) -> f64 {
    let input = |key, default| inputs[key].as_u64().unwrap_or(default);
    let (q, floor) = (input("q", 0) as u32, floor(input("q", 0) as u32, input("s", 1) as u8));
    let design = |cells| Design::new(levels(q), cells).masking(input("u", 1), floor);
    let bounds = |cells| Bounds::new(&design(cells)).unwrap();
    match formula {
        "lower_thm2" => bounds(9).lower_counting,
        "lower_thm3" => bounds(input("n", 0)).lower_improved,
        "lower_thm3_limit" => bounds(u64::MAX).lower_improved,
        "trivial" => {
            let redundancy = code(Trivial, &design(input("n", 0))).redundancy();
            assert_close(bounds(input("n", 0)).upper_trivial, redundancy);
            redundancy
        }
        "construction_IB" => code(One, &design(9)).redundancy(),
        "construction_III" => {
            // The formula depends only on the shape of the matrix.
            let (length, rows) = (input("n", 0), input("n", 0) - input("k", 0));
            let row = |row| (0..length).map(|at| u8::from(at == row || at >= rows)).collect();
            let design = design(length + 1).with_matrix((0..rows).map(row).collect());
            code(Three, &as_printed(design, input("Q", 0) as u32)).redundancy()
        }
        _ => panic!("unknown formula {formula}"),
    }
}

#[test]
fn every_printed_bound_is_reproduced_or_known_to_be_misprinted() {
    for bound in vector("/bounds").as_array().unwrap() {
        let found = figure(&get::<String>(bound, "formula"), &bound["inputs"]);
        assert_close(found, get(bound, "recomputed"));
        let printed: String = get(bound, "printed");
        let last_digit = 0.1f64.powi(printed.split_once('.').map_or(0, |it| it.1.len()) as i32);
        let agrees = (found - printed.parse::<f64>().unwrap()).abs() < last_digit;
        assert_eq!(agrees, bound["status"] != "mismatch", "{bound}");
    }
}

#[test]
fn inner_codes_are_near_the_best_known_that_the_paper_quotes() {
    for quoted in vector("/code_table_figures").as_array().unwrap() {
        let (q, cells, distance) = (get(quoted, "q"), get(quoted, "n"), get::<usize>(quoted, "d"));
        let design = design(q, cells, &vec![1; distance - 1]);
        let found = code(StuckAt, &design).redundancy();
        assert_eq!(Bounds::new(&design).unwrap().upper_stuck_at, Some(found));
        let best = quoted["recomputed_at_most"].as_f64().or(quoted["printed_redundancy"].as_f64());
        // These best known codes are not among the families that the library builds.
        let shortfall = match (q, cells, distance) {
            (5, 30, 6) | (4, 64, 4) | (8, 32, 7) => 1.0,
            (4, 31, 6) => 2.0,
            _ => 0.0,
        };
        assert!(found <= best.unwrap() + shortfall, "{quoted}: {found}");
    }
}
