//! A grid as NumPy's `.npy` file, of any integer or floating-point type, in either order.
//!
//! The header of such an array has three plain values. They are picked out here, and not by a
//! parser for Python literals, whose recursion a damaged header could drive without bound.

use std::io::{self, BufReader, Read};

use super::grid::{ENTRIES, folded};
use super::lines::check_size;
use super::rows::Rows;
use super::{ReadError, shown};
use crate::cell::{LevelRange, Levels};
use crate::defects::ArrayShape;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: u32 = 1 << 16;

struct Header {
    element: Element,
    is_fortran_order: bool,
    shape: ArrayShape,
}

#[derive(Clone, Copy)]
struct Element {
    /// NumPy's letter: `i`, `u` or `f`.
    kind: char,
    bytes: usize,
    is_big_endian: bool,
}

/// Gives the grid's shape. `given` may say how to fold an array of one dimension.
pub(super) fn read(
    input: &mut dyn Read,
    levels: Levels,
    given: Option<ArrayShape>,
    rows: &mut Rows,
) -> Result<ArrayShape, ReadError> {
    let mut input = BufReader::new(input);
    let advice = format!(" ({ENTRIES}); for a mask, save numpy.where(mask, level, -1)");
    let Header { element, is_fortran_order, shape } =
        Header::parse(&header_text(&mut input)?, &advice)?;
    check_size(shape.cells() * element.bytes as u64)?;
    let array = folded(shape, given)?;
    let mut bytes = vec![0; element.bytes];
    for index in 0..shape.cells() {
        fill(&mut input, &mut bytes)?;
        let value = element.value(&mut bytes);
        if value.is_nan() || value == -1.0 {
            continue;
        }
        let (row, column) = match is_fortran_order {
            true => (index % shape.rows(), index / shape.rows()),
            false => (index / shape.columns(), index % shape.columns()),
        };
        if f64::from((value as u8).min(levels.top())) != value {
            return Err(ReadError::File(format!(
                "row {row}, column {column}: {value} is no level of cells that hold 0 to {}; \
                 correct it, or the number of levels ({ENTRIES})",
                levels.top()
            )));
        }
        rows.add_cell(row * shape.columns() + column, LevelRange::stuck(value as u8))?;
    }
    match input.read(&mut [0])? {
        0 => Ok(array),
        _ => Err(more_follows()),
    }
}

/// The rows of a small array, whatever its values.
pub(super) fn read_matrix(mut input: &[u8]) -> Result<Vec<Vec<f64>>, ReadError> {
    let Header { element, is_fortran_order, shape } = Header::parse(&header_text(&mut input)?, "")?;
    let (height, width) = (shape.rows() as usize, shape.columns() as usize);
    if height.max(width) > 256 {
        let cause = format!("the array is {height} by {width}, but cells have at most 256 levels");
        return Err(ReadError::File(cause));
    }
    let (mut rows, mut bytes) = (vec![Vec::new(); height], vec![0; element.bytes]);
    for index in 0..height * width {
        fill(&mut input, &mut bytes)?;
        let row = if is_fortran_order { index % height } else { index / width };
        rows[row].push(element.value(&mut bytes));
    }
    input.is_empty().then_some(rows).ok_or_else(more_follows)
}

fn more_follows() -> ReadError {
    ReadError::File("more follows the array: save one array to a file".into())
}

fn fill(input: &mut impl Read, bytes: &mut [u8]) -> Result<(), ReadError> {
    input.read_exact(bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => {
            ReadError::File("the file ends before its array does: save or copy it again".into())
        }
        _ => error.into(),
    })
}

fn damaged() -> ReadError {
    ReadError::File("the .npy header is damaged or of a later version: save it again".into())
}

fn header_text(input: &mut impl Read) -> Result<String, ReadError> {
    let (mut opening, mut length) = ([0; MAGIC.len() + 2], [0; 4]);
    fill(input, &mut opening)?;
    match opening[MAGIC.len()] {
        1 => fill(input, &mut length[..2])?,
        2 | 3 => fill(input, &mut length)?,
        _ => return Err(damaged()),
    }
    let length = Some(u32::from_le_bytes(length)).filter(|&it| it <= MAX_HEADER_BYTES);
    let mut text = vec![0; length.ok_or_else(damaged)? as usize];
    fill(input, &mut text)?;
    Ok(String::from_utf8_lossy(&text).replace('"', "'").replace(' ', ""))
}

impl Header {
    fn parse(text: &str, advice: &str) -> Result<Self, ReadError> {
        let value = |key: &str, end: &[char]| {
            let (_, rest) = text.split_once(&format!("'{key}':")).ok_or_else(damaged)?;
            Ok::<_, ReadError>(rest.split_once(end).ok_or_else(damaged)?.0)
        };
        let descr = value("descr", &[',', '}'])?.trim_matches('\'');
        let element = Element::named(descr).ok_or_else(|| {
            ReadError::File(format!(
                "the array's type {} is no integer or float{advice}",
                shown(descr)
            ))
        })?;
        let is_fortran_order = match value("fortran_order", &[',', '}'])? {
            "True" => true,
            "False" => false,
            _ => return Err(damaged()),
        };
        let sides = value("shape", &[')'])?.trim_start_matches('(').split_terminator(',');
        let sides: Result<Vec<u64>, _> = sides.map(|it| it.trim_end_matches('L').parse()).collect();
        let shape = match sides.map_err(|_| damaged())?[..] {
            [columns] => ArrayShape::new(1, columns),
            [rows, columns] => ArrayShape::new(rows, columns),
            ref sides => {
                return Err(ReadError::File(format!(
                    "the array has {} dimensions: reshape it to rows and columns",
                    sides.len()
                )));
            }
        };
        let shape = shape.ok_or(ReadError::File("an array has 1 to 2^56 cells".into()))?;
        Ok(Self { element, is_fortran_order, shape })
    }
}

impl Element {
    fn named(descr: &str) -> Option<Self> {
        let mut letters = descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr).chars();
        let (kind, bytes) = (letters.next()?, letters.as_str().parse().ok()?);
        matches!((kind, bytes), ('i' | 'u', 1 | 2 | 4 | 8) | ('f', 2 | 4 | 8 | 16))
            .then_some(Self { kind, bytes, is_big_endian: descr.starts_with('>') })
    }

    /// Exact for all that is near a level.
    fn value(self, bytes: &mut [u8]) -> f64 {
        if !self.is_big_endian {
            bytes.reverse();
        }
        let bits = bytes.iter().fold(0, |high, &byte| high << 8 | u128::from(byte));
        let unused = 128 - 8 * self.bytes;
        match (self.kind, self.bytes) {
            ('u', _) => bits as u64 as f64,
            ('i', _) => ((bits << unused) as i128 >> unused) as i64 as f64,
            (_, 2) => binary_float(bits, 5, 10),
            (_, 4) => f32::from_bits(bits as u32).into(),
            (_, 8) => f64::from_bits(bits as u64),
            // The file does not say whose `long double` it has, so it is taken as this machine's.
            // That of x86 has 80 bits, and spells out the leading one.
            _ if cfg!(target_arch = "x86_64") => {
                binary_float((bits >> 64 & 0xFFFF) << 63 | bits & ((1 << 63) - 1), 15, 63)
            }
            _ => binary_float(bits, 15, 112),
        }
    }
}

/// A sign, an exponent and a fraction, as IEEE 754 lays them out.
fn binary_float(bits: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let fraction = (bits & ((1 << fraction_bits) - 1)) as f64 / 2f64.powi(fraction_bits as i32);
    let highest = (1 << exponent_bits) - 1;
    let magnitude = match (bits >> fraction_bits) as i32 & highest {
        0 => fraction * 2f64.powi(1 - highest / 2),
        exponent if exponent < highest => (1.0 + fraction) * 2f64.powi(exponent - highest / 2),
        _ if fraction == 0.0 => f64::INFINITY,
        _ => f64::NAN,
    };
    if bits >> (exponent_bits + fraction_bits) & 1 == 1 { -magnitude } else { magnitude }
}
