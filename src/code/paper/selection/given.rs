//! A matrix that the user brings: reduced, checked, and refused with a reason.

use crate::code::paper::DesignError;
use crate::code::paper::field::Field;
use crate::code::paper::linear::{Matrix, RowCondition, Unmet};

pub(super) fn given_matrix(rows: &[Vec<u8>], field: &'static Field) -> Result<Matrix, DesignError> {
    // A given matrix is dense, so reducing it takes the square of its rows times its columns.
    const MOST_REDUCTION_STEPS: usize = 1 << 32;
    let refuse = |reason: String| Err(DesignError::Matrix(reason));
    let columns = rows.first().map_or(0, Vec::len);
    if columns == 0 {
        return refuse("it is empty".into());
    }
    if let Some(index) = rows.iter().position(|row| row.len() != columns) {
        let found = rows[index].len();
        return refuse(format!("row {index} has {found} entries, but row 0 has {columns}"));
    }
    if !Matrix::is_within_limits(rows.len(), columns)
        || rows.len().pow(2) * columns > MOST_REDUCTION_STEPS
    {
        return refuse("it passes the limit of 2048 rows, or of 2^32 for rows^2 x columns".into());
    }
    let entries = rows.concat();
    match entries.iter().find(|&&entry| u32::from(entry) >= field.order()) {
        Some(entry) => refuse(format!("{entry} is no element of GF({})", field.order())),
        None => Ok(Matrix::reduced(field, columns, &entries)),
    }
}

pub(super) fn wrong_width(rows: &[Vec<u8>], expected: usize) -> DesignError {
    DesignError::Matrix(format!("it has {} columns, and this code needs {expected}", rows[0].len()))
}

pub(super) fn describe_given(matrix: &Matrix) -> String {
    format!("the given matrix of rank {} over GF({})", matrix.rows(), matrix.field().order())
}

pub(super) fn check(condition: RowCondition, matrix: &Matrix) -> Result<(), DesignError> {
    let RowCondition { masks, per_row } = condition;
    let need = match per_row {
        1 => format!("any {masks} columns must be independent"),
        _ => format!(
            "any {masks} columns must have an echelon form with at most {per_row} to a row \
             (Theorems 7 and 11)"
        ),
    };
    condition.check(matrix).map_err(|unmet| {
        DesignError::Matrix(match unmet {
            Unmet::By(cells) => format!("{need}, and columns {cells:?} fail that"),
            Unmet::Dependent => format!("{need}, and some are not"),
            Unmet::TooHard => format!(
                "{need}, and there are too many sets to check: mask fewer defects, or leave the \
                 matrix out to get one that is proved"
            ),
        })
    })
}
