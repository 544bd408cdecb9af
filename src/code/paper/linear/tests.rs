//! The inner codes have the distance that they claim, by two checks and by listing all words.

use super::condition::{Effort, columns_are_independent};
use super::*;
use crate::code::paper::field::Field;

fn field(order: u32) -> &'static Field {
    Field::of(order).unwrap()
}

fn has_strength(matrix: &Matrix, strength: usize) -> bool {
    let columns = (0..matrix.columns()).map(|at| matrix.column(at).collect()).collect();
    columns_are_independent(matrix.field(), columns, strength, &mut { Effort::MATRIX }).unwrap()
}

/// The least weight of a word in the null space, by listing all words.
fn distance_by_listing(matrix: &Matrix) -> usize {
    let (field, length) = (matrix.field(), matrix.columns());
    let weights = (1..field.order().pow(length as u32)).filter_map(|mut word| {
        let (mut syndrome, mut weight) = (vec![0; matrix.rows()], 0);
        for cell in 0..length {
            let column: Vec<u8> = matrix.column(cell).collect();
            field.add_scaled(&mut syndrome, (word % field.order()) as u8, &column);
            weight += usize::from(word % field.order() != 0);
            word /= field.order();
        }
        syndrome.iter().all(|&it| it == 0).then_some(weight)
    });
    weights.min().unwrap_or(length + 1)
}

#[test]
fn both_distance_checks_agree_with_listing_all_words() {
    let mut random = crate::testing::generator(1);
    for (order, length) in [(2, 9), (3, 6), (4, 5), (5, 5)].repeat(15) {
        let count = (1 + random.below(length as u64)) as usize * length;
        let entries: Vec<u8> = (0..count).map(|_| random.below(order.into()) as u8).collect();
        let matrix = Matrix::reduced(field(order), length, &entries);
        let distance = distance_by_listing(&matrix);
        for masks in 0..=length {
            assert_eq!(has_strength(&matrix, masks), masks < distance, "{entries:?}");
            let met = RowCondition { masks, per_row: 1 }.check(&matrix);
            assert_eq!(met.is_ok(), masks < distance, "{entries:?}");
        }
    }
}

#[test]
fn every_code_found_has_its_distance_and_starts_with_an_identity() {
    for (order, longest, strongest) in
        [(2, 33, 7), (3, 28, 5), (4, 18, 5), (5, 26, 4), (8, 11, 4), (9, 12, 4)]
    {
        for (length, strength) in (1..=longest).flat_map(|n| (0..=strongest).map(move |t| (n, t))) {
            let (inner, rows) = search(field(order), length, strength).unwrap();
            let matrix = inner.matrix(field(order), length).unwrap();
            let case = format!("GF({order}), length {length}, strength {strength}: {inner:?}");
            assert_eq!(matrix.pivots(), Vec::from_iter(0..rows), "{case}");
            assert!(has_strength(&matrix, strength), "{case}");
        }
    }
}

#[test]
fn reaches_the_classical_codes() {
    for (order, length, distance, redundancy) in [
        (2, 15, 3, 4),
        (2, 17, 5, 8),
        (2, 23, 7, 11),
        (2, 24, 8, 12),
        (2, 255, 17, 64),
        (3, 11, 5, 5),
        (3, 13, 3, 3),
        (4, 17, 4, 4),
        (4, 43, 5, 7),
        (4, 64, 6, 10),
        (5, 31, 3, 3),
        (256, 257, 33, 32),
    ] {
        let (inner, rows) = search(field(order), length, distance - 1).unwrap();
        assert_eq!(rows, redundancy, "GF({order}), length {length}: {inner:?}");
    }
}

#[test]
fn the_double_error_correcting_bch_code_has_its_known_generator() {
    let inner = Inner::Bch { period: 15, first: 1, run: 4, extended: false };
    assert_eq!(inner.generator(field(2)).unwrap(), [1, 0, 0, 0, 1, 0, 1, 1, 1]);
}
