//! The inputs on which the paper's algorithms fail as printed.

use psmcfs::code::paper::Construction::{One, Three, Trivial, Two};
use psmcfs::code::paper::{Bounds, Code, Design, DesignError, Message, ShiftStore};
use serde_json::Value;

use crate::support::*;

fn case(name: &str) -> Value {
    vector(&format!("/counter_examples/{name}"))
}

#[test]
fn construction_1_reads_its_extra_symbol_and_keeps_its_mask() {
    let code = code(One, &design(4, 2, &[1]));
    for (name, key) in [("shift-zero", "y"), ("shift-window", "repaired_y")] {
        let it = case(name);
        let message = Message { extra: vec![get(&it, "extra")], ..message(&it) };
        let word = code.encode_symbols(&message, &defects(4, &bytes(&it, "floors")));
        assert_eq!(word, Ok(bytes(&it, key)));
        assert_eq!(code.decode_symbols(&bytes(&it, key)), Ok(message));
    }
}

fn with_marker(it: &Value, matrix: Vec<Vec<u8>>) -> Design {
    let floors = bytes(it, "floors");
    let design = design(get(it, "q"), floors.len(), &floors).with_matrix(matrix);
    design
        .with_inner_field(get::<Option<u32>>(it, "Q").unwrap_or(2))
        .with_shift_store(ShiftStore::Marker)
}

#[test]
fn construction_3_serves_where_the_printed_steps_fail() {
    for name in [
        "correction-unmasks",
        "correction-misdecodes",
        "extra-wraps",
        "extra-wraps-always",
        "wrong-marker",
        "shift-below-floor",
    ] {
        let it = case(name);
        let code = code(Three, &with_marker(&it, get(&it, "H")));
        let defects = defects(get(&it, "q"), &bytes(&it, "floors"));
        assert_masks_symbols(&code, &message(&it), &defects);
        assert_eq!(code.decode_symbols(&bytes(&it, "repaired_y")), Ok(message(&it)), "{name}");
        let bad = bytes(&it, "bad_y");
        assert_eq!(fits(&bad, &defects), it["bad_y_masks"], "{name}");
        assert!(!fits(&bad, &defects) || code.decode_symbols(&bad) != Ok(message(&it)), "{name}");
    }
}

#[test]
fn the_marker_is_refused_below_twice_the_inner_field_and_the_other_stores_serve() {
    let it = case("marker-ambiguous");
    let marked = with_marker(&it, get(&it, "H"));
    assert!(matches!(Code::new(Three, &marked), Err(DesignError::Unsupported(_))));
    let plain = code(Three, &marked.with_shift_store(ShiftStore::Plain));
    assert_masks_all(&plain, &placements(5, 4, &[2, 2]));
}

#[test]
fn a_plain_shift_can_need_a_stronger_code_than_digits_do() {
    let matrix = vec![vec![1, 0, 1, 1, 1], vec![0, 1, 1, 2, 3]];
    let on =
        |cells| design(8, cells, &[1, 1, 1, 3]).with_inner_field(5).with_matrix(matrix.clone());
    assert!(matches!(Code::new(Three, &on(6)), Err(DesignError::Matrix(_))));
    let message = Message { symbols: vec![1, 1, 1], extra: vec![0, 0] };
    assert_masks_symbols(&code(Three, &on(7)), &message, &defects(8, &[0, 0, 1, 1, 1, 3]));
}

#[test]
fn the_matrix_printed_in_example_7_is_refused_for_its_repeated_column() {
    let (it, example) = (case("repeated-column"), vector("/examples/example-7"));
    let five = |matrix| with_marker(&it, matrix).masking(3, floor(4, 1));
    let refusal = Code::new(Three, &five(get(&example, "H"))).unwrap_err();
    assert!(refusal.to_string().contains("columns [2, 4]"), "{refusal}");
    let repaired = code(Three, &five(get(&example["repaired"], "H")));
    assert_masks_symbols(&repaired, &message(&it), &defects(4, &bytes(&it, "floors")));
    assert_eq!(repaired.decode_symbols(&bytes(&it, "repaired_y")), Ok(message(&it)));
}

#[test]
fn construction_2_refuses_a_zero_column_and_doubling_at_two_levels() {
    let doubled = vec![vec![1, 0, 1, 0, 1, 1], vec![0, 1, 0, 1, 1, 1]];
    for design in [
        design(3, 2, &[1]).with_matrix(vec![vec![1, 0]]),
        design(2, 6, &[1, 1]).with_matrix(doubled),
    ] {
        assert!(matches!(Code::new(Two, &design), Err(DesignError::Matrix(_))));
    }
}

#[test]
fn construction_2_masks_in_the_field_where_integers_modulo_4_cannot() {
    let matrix = vec![vec![1, 0, 1, 1, 1], vec![0, 1, 1, 2, 3]];
    let code = code(Two, &design(4, 5, &[3, 3]).with_matrix(matrix));
    let message = Message { symbols: vec![0, 0, 1], extra: Vec::new() };
    assert_masks_symbols(&code, &message, &defects(4, &[0, 0, 3, 0, 3]));
}

#[test]
fn theorem_3_keeps_the_factor_that_its_proof_drops() {
    let design = design(4, 2, &[1, 1]);
    let most_messages = 4f64.powf(2.0 - Bounds::new(&design).unwrap().lower_improved);
    assert_close(most_messages, 34.0 / 3.0);
    assert_eq!(code(Trivial, &design).messages(), 9u32.into());
}
