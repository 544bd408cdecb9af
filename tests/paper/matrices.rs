//! Matrices that users give: whatever is accepted masks, and the rest gets a reason.

use psmcfs::code::paper::Construction::{StuckAt, Three, Two};
use psmcfs::code::paper::{Code, DesignError};

use crate::support::*;

#[test]
fn every_small_matrix_is_refused_or_masks_everything() {
    for (construction, q, order, cells, columns, masks) in [
        (Two, 3, 3, 4, 4, 3),
        (Two, 3, 3, 4, 4, 4),
        (StuckAt, 3, 3, 3, 3, 2),
        (Three, 4, 2, 4, 3, 4),
    ] {
        let (floors, mut outcomes) = (vec![1; masks], [0, 0]);
        let placements = placements(q, cells, &floors);
        for entries in all_vectors(order, 2 * columns) {
            let rows = entries.chunks(columns).map(<[u8]>::to_vec).collect();
            let code = Code::new(construction, &design(q, cells, &floors).with_matrix(rows));
            outcomes[usize::from(code.is_ok())] += 1;
            match code {
                Ok(code) => assert_masks_all(&code, &placements),
                Err(error) => assert!(matches!(error, DesignError::Matrix(_)), "{error}"),
            }
        }
        assert!(outcomes[0] > 0 && outcomes[1] > 0, "{construction:?}: {outcomes:?}");
    }
}

#[test]
fn a_matrix_that_meets_theorem_7_only_in_another_column_order_is_accepted() {
    // From the left, the second row would get three columns. The equal pair must go first.
    let matrix = vec![vec![1, 0, 1, 1], vec![0, 1, 1, 1]];
    let code = code(Two, &design(3, 4, &[1; 4]).with_matrix(matrix));
    assert_masks_all(&code, &placements(3, 4, &[1; 4]));
}

#[test]
fn dependent_rows_cost_nothing() {
    let matrix = vec![vec![1, 1, 1], vec![2, 2, 2]];
    assert_eq!(code(Two, &design(3, 3, &[1, 1]).with_matrix(matrix)).redundancy(), 1.0);
}

#[test]
fn a_malformed_matrix_gets_its_reason() {
    for (rows, reason) in [
        (vec![], "empty"),
        (vec![vec![1, 1, 1], vec![1]], "row 1 has 1 entries"),
        (vec![vec![1, 1]], "2 columns, and this code needs 3"),
        (vec![vec![1, 3, 1]], "3 is no element of GF(3)"),
    ] {
        let error = Code::new(Two, &design(3, 3, &[1]).with_matrix(rows)).unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}

#[test]
fn a_matrix_too_hard_to_check_is_refused() {
    // A Reed-Solomon matrix: good, but nothing short of listing its column sets shows that.
    let mut rows = vec![vec![1u8; 200]];
    while rows.len() < 40 {
        let times_column = |(column, &power): (u32, &u8)| (column * u32::from(power) % 251) as u8;
        rows.push((0..).zip(rows.last().unwrap()).map(times_column).collect());
    }
    let error = Code::new(StuckAt, &design(251, 200, &[1; 40]).with_matrix(rows)).unwrap_err();
    assert!(error.to_string().contains("too many sets to check"), "{error}");
}
