//! How values are written on the command line.

use std::path::Path;

use crate::cell::Levels;
use crate::defects::MAX_CELLS;
use crate::device;

pub(super) fn parse_levels(text: &str) -> Result<Levels, String> {
    let count = text.parse().map_err(|_| "give a whole number from 2 to 256")?;
    Levels::new(count).map_err(|error| error.to_string())
}

/// `0.01` or `1%`; both give the same number, and so the same generated defects.
pub(super) fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = match text.strip_suffix('%').map(str::trim) {
        Some(percent) => (format!("{percent}e-2").parse())
            .or_else(|_| percent.parse().map(|percent: f64| percent / 100.0)),
        None => text.parse(),
    };
    rate.ok()
        .filter(|rate| (0.0..=1.0).contains(rate))
        .map(f64::abs)
        .ok_or_else(|| "give a rate from 0 to 1, such as 0.01 or 1%".into())
}

/// A whole number with an optional K, M, G or T, in powers of 1024.
pub(super) fn parse_size(text: &str) -> Result<u64, String> {
    let upper = text.to_ascii_uppercase();
    let unit = upper.trim_start_matches(|it: char| it.is_ascii_digit());
    let shift = match unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit) {
        "" => Some(0),
        "K" => Some(10),
        "M" => Some(20),
        "G" => Some(30),
        "T" => Some(40),
        _ => None,
    };
    let number = upper[..upper.len() - unit.len()].parse::<u64>().ok();
    (number.zip(shift))
        .and_then(|(number, shift)| number.checked_mul(1 << shift))
        .ok_or_else(|| "give a whole number with an optional K, M, G or T, such as 256M".into())
}

pub(super) fn parse_cells(text: &str) -> Result<u64, String> {
    let cells = parse_size(text)?;
    (1..=MAX_CELLS).contains(&cells).then_some(cells).ok_or_else(|| "give 1 to 2^56 cells".into())
}

pub(super) fn parse_device_size(text: &str) -> Result<u64, String> {
    let size = parse_size(text)?;
    device::check_size(size).map(|()| size).map_err(|error| error.to_string())
}

pub(super) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_exactly_its_fraction() {
        for (percent, fraction) in [("1%", "0.01"), ("0.7%", "0.007"), ("1.1 %", "0.011")] {
            assert_eq!(parse_rate(percent).unwrap(), parse_rate(fraction).unwrap());
        }
        for wrong in ["", "%", "101%", "-0.1", "nan", "2"] {
            assert!(parse_rate(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn sizes_are_powers_of_1024() {
        assert_eq!(parse_size("4096"), Ok(4096));
        assert_eq!(parse_size("3k"), Ok(3072));
        assert_eq!(parse_size("2GiB"), Ok(2 << 30));
        for wrong in ["", "M", "1.5G", "-1", "1Q", "99999999999T"] {
            assert!(parse_size(wrong).is_err(), "{wrong}");
        }
    }
}
