//! The families of inner codes, each for any length that it reaches.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Matrix;
use super::cyclic::{Roots, remainders};
use crate::code::paper::field::Field;

/// Names a linear code, given a field and a length. Images store it: variants keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Inner {
    /// All words: no check symbol.
    Full,
    /// One row of ones.
    Parity,
    /// The unit vectors, then every other column whose last entry that is not zero is 1.
    Hamming,
    /// The columns (1, a, a^2, ...) for each element a, then (0, ..., 0, 1).
    ReedSolomon { rows: u32 },
    /// A shortened cyclic code; if `extended`, with an overall parity cell in front.
    Bch { period: u32, first: u32, run: u32, extended: bool },
    /// The constant words.
    Repetition,
    /// The zero word alone: the matrix is the identity.
    Zero,
}

impl Inner {
    /// The number of check symbols; `None` if the family has no such code within the limits.
    pub(crate) fn redundancy(self, field: &'static Field, length: usize) -> Option<usize> {
        let order = field.order() as usize;
        let rows = match self {
            Self::Full => 0,
            Self::Parity => 1,
            // There are (q^r - 1) / (q - 1) such columns.
            Self::Hamming => length.checked_mul(order - 1)?.checked_ilog(order)? as usize + 1,
            Self::ReedSolomon { rows } => (rows > 0 && length <= order + 1).then_some(rows)? as _,
            Self::Bch { period, first, run, extended } => {
                let parity = usize::from(extended);
                let mut ladder = Roots::new(field, period, first)?.redundancies(Matrix::MAX_ROWS);
                let cyclic = ladder.nth(run.checked_sub(1)? as usize)?;
                (length <= period as usize + parity).then_some(cyclic + parity)?
            }
            Self::Repetition => length.checked_sub(1)?,
            Self::Zero => length,
        };
        (rows <= length.min(Matrix::MAX_ROWS)).then_some(rows)
    }

    /// How many columns are always independent, by construction: one less than the distance.
    pub(crate) fn strength(self, length: usize) -> usize {
        match self {
            Self::Full => 0,
            Self::Parity => 1,
            Self::Hamming => 2,
            Self::ReedSolomon { rows } => rows as usize,
            // After roots from 1 on, the parity cell is the point 0 of a Vandermonde matrix.
            Self::Bch { first, run, extended, .. } => {
                run as usize + usize::from(extended && first == 1)
            }
            Self::Repetition => length.saturating_sub(1),
            Self::Zero => length,
        }
    }

    /// Whether column j of the matrix is x^j modulo some polynomial.
    pub(crate) const fn has_generator(self) -> bool {
        matches!(self, Self::Parity | Self::Bch { extended: false, .. })
    }

    /// That polynomial, constant first. The code must exist at some length.
    pub(crate) fn generator(self, field: &'static Field) -> Option<Vec<u8>> {
        match self {
            Self::Parity => Some(vec![field.negate(1), 1]),
            Self::Bch { period, first, run, extended: false } => {
                Roots::new(field, period, first)?.generator(run)
            }
            _ => None,
        }
    }

    /// The parity-check matrix, which starts with an identity; `None` past the limits.
    pub(crate) fn matrix(self, field: &'static Field, length: usize) -> Option<Matrix> {
        let rows = self.redundancy(field, length)?;
        if !Matrix::is_within_limits(rows, length) {
            return None;
        }
        let by_entry = |entry: &dyn Fn(usize, usize) -> u8| {
            (0..rows * length).map(|at| entry(at / length, at % length)).collect()
        };
        let entries = match self {
            Self::Full | Self::Zero => by_entry(&|row, column| u8::from(row == column)),
            Self::Repetition => by_entry(&|row, column| match column == rows {
                true => field.negate(1),
                false => u8::from(row == column),
            }),
            Self::Hamming => {
                let (order, columns) = (field.order() as usize, hamming(field, rows, length));
                by_entry(&|row, column| (columns[column] / order.pow(row as u32) % order) as u8)
            }
            Self::ReedSolomon { .. } => vandermonde(field, rows, length),
            Self::Bch { period, first, run, extended: true } => {
                let generator = Roots::new(field, period, first)?.generator(run)?;
                let cyclic = remainders(field, &generator, length - 1);
                let padded = cyclic.chunks(length - 1).flat_map(|row| [&[0], row].concat());
                padded.chain(std::iter::repeat_n(1, length)).collect()
            }
            Self::Parity | Self::Bch { .. } => remainders(field, &self.generator(field)?, length),
        };
        Some(Matrix::reduced(field, length, &entries))
    }

    /// The code's name and parameters, for people.
    pub(crate) fn describe(self, field: &Field, length: usize, rows: usize) -> String {
        format!("the [{length}, {}] {self} over GF({})", length - rows, field.order())
    }
}

impl fmt::Display for Inner {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Full => write!(formatter, "code of all words"),
            Self::Parity => write!(formatter, "parity code"),
            Self::Hamming => write!(formatter, "Hamming code"),
            Self::ReedSolomon { .. } => write!(formatter, "Reed-Solomon code"),
            Self::Bch { period, first, run, extended } => {
                let (kind, last) = (if extended { "extended " } else { "" }, first + run - 1);
                write!(formatter, "{kind}BCH code (period {period}, roots {first} to {last})")
            }
            Self::Repetition => write!(formatter, "repetition code"),
            Self::Zero => write!(formatter, "zero code"),
        }
    }
}

/// Columns as numbers whose least significant digit is the top entry.
fn hamming(field: &Field, rows: usize, length: usize) -> Vec<usize> {
    let order = field.order() as usize;
    let units = (0..rows as u32).map(|row| order.pow(row));
    units.clone().chain(units.flat_map(|unit| unit + 1..2 * unit)).take(length).collect()
}

fn vandermonde(field: &Field, rows: usize, length: usize) -> Vec<u8> {
    let mut powers = vec![1; length.min(field.order() as usize)];
    let mut entries = Vec::new();
    for row in 0..rows {
        entries.extend_from_slice(&powers);
        entries.extend((length > powers.len()).then_some(u8::from(row == rows - 1)));
        for (element, power) in powers.iter_mut().enumerate() {
            *power = field.multiply(*power, element as u8);
        }
    }
    entries
}
