//! How values are written on the command line.

use std::ops::RangeInclusive;

use crate::cell::Levels;
use crate::code::block::MESSAGE_BYTES;
use crate::code::block::room::check_size;
use crate::defects::MAX_CELLS;
use crate::defects::file::{is_thousands_group, leads_thousands};

/// What may stand between the thousands.
const GROUP_MARKS: [char; 7] = [',', '.', '_', '\'', ' ', '\u{a0}', '\u{202f}'];
const SIZE_FORM: &str = "give a number with an optional K, M, G or T, such as 256M or 1.5G";
const COUNT_FORM: &str = "give a whole number, such as 100000, 100k or 1e5";

pub(crate) fn parse_levels(text: &str) -> Result<Levels, String> {
    let count = parse_count(text).ok().and_then(|count| count.try_into().ok());
    Levels::new(count.ok_or("give a whole number from 2 to 256")?).map_err(|it| it.to_string())
}

/// A decimal comma becomes a point, unless it could as well stand before thousands.
pub(crate) fn with_decimal_point(text: &str) -> String {
    let digits = text.trim().trim_end_matches(|it: char| !it.is_ascii_digit());
    if thousands(digits).is_some() { text.trim().into() } else { text.trim().replacen(',', ".", 1) }
}

/// `0.01`, `1%` or `1,0 %`; all give the same number, and so the same generated defects.
pub(crate) fn parse_rate(text: &str) -> Result<f64, String> {
    // No rate is in the thousands.
    let text = text.trim().replacen(',', ".", 1);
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

/// Bytes or cells, with an optional K, M, G or T in powers of 1024.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    amount(text, 1024, SIZE_FORM)?.exact(text)
}

/// A number of writes, blocks or the like, with an optional k, M, G or T in powers of 1000.
pub(crate) fn parse_count(text: &str) -> Result<u64, String> {
    if text.trim_end().ends_with(['b', 'B', 'i']) {
        return Err(COUNT_FORM.into());
    }
    amount(text, 1000, COUNT_FORM)?.exact(text)
}

pub(crate) fn count_in(range: RangeInclusive<u32>) -> impl Fn(&str) -> Result<u32, String> + Clone {
    move |text| {
        let count = u32::try_from(parse_count(text)?).ok().filter(|count| range.contains(count));
        count.ok_or_else(|| format!("{text} is not in {}..={}", range.start(), range.end()))
    }
}

pub(crate) fn parse_cells(text: &str) -> Result<u64, String> {
    let cells = parse_size(text)?;
    (1..=MAX_CELLS).contains(&cells).then_some(cells).ok_or_else(|| "give 1 to 2^56 cells".into())
}

/// A size such as `1.1G` goes up to the next byte.
pub(crate) fn parse_block_bytes(text: &str) -> Result<usize, String> {
    let bytes = Some(parse_size(text)? as usize).filter(|bytes| MESSAGE_BYTES.contains(bytes));
    bytes.ok_or_else(|| format!("give {} to {} bytes", MESSAGE_BYTES.start(), MESSAGE_BYTES.end()))
}

pub(crate) fn parse_device_size(text: &str) -> Result<u64, String> {
    let size = amount(text, 1024, SIZE_FORM)?.rounded_up;
    check_size(size).map(|()| size).map_err(|error| error.to_string())
}

struct Amount {
    rounded_up: u64,
    is_whole: bool,
}

impl Amount {
    fn exact(self, text: &str) -> Result<u64, String> {
        let Self { rounded_up, is_whole } = self;
        let cause = || format!("{text} is not a whole number; the next one is {rounded_up}");
        is_whole.then_some(rounded_up).ok_or_else(cause)
    }
}

/// A number and a unit, worked out on the digits and so exactly. `form` says how to write one.
fn amount(text: &str, kilo: u128, form: &str) -> Result<Amount, String> {
    let upper = text.trim().to_ascii_uppercase();
    let number = upper.trim_end_matches(|it: char| it.is_ascii_alphabetic());
    let unit = &upper[number.len()..];
    let prefix = unit.strip_suffix('B').unwrap_or(unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|&it| it == prefix.trim_end_matches('I'));
    let number = match thousands(number.trim_end()) {
        Some((',', 1)) => return Err(ambiguous(text)),
        Some(('.', 1)) if prefix.is_empty() => return Err(ambiguous(text)),
        Some(('.', 1)) | None => number.trim_end().replacen(',', ".", 1),
        Some((mark, _)) => number.trim_end().replace(mark, ""),
    };
    let value = || {
        let (numerator, denominator) = fraction(&number)?;
        let numerator = numerator.checked_mul(kilo.pow(power? as u32))?;
        let rounded_up = numerator.div_ceil(denominator).try_into().ok()?;
        Some(Amount { rounded_up, is_whole: numerator % denominator == 0 })
    };
    value().ok_or_else(|| form.into())
}

fn ambiguous(text: &str) -> String {
    format!("the mark in {text} could be for thousands or for decimals: write it another way")
}

/// The mark and how often it stands, if `text` is digits in groups of three.
fn thousands(text: &str) -> Option<(char, usize)> {
    let mark = text.chars().find(|it| GROUP_MARKS.contains(it))?;
    let (head, rest) = text.split_once(mark)?;
    let is_grouped = leads_thousands(head) && rest.split(mark).all(is_thousands_group);
    is_grouped.then(|| (mark, text.matches(mark).count()))
}

/// `1.5` or `15E-1`, as a numerator and a denominator.
fn fraction(text: &str) -> Option<(u128, u128)> {
    let (mantissa, exponent) = text.split_once('E').unwrap_or((text, "0"));
    let (units, decimals) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: u128 = format!("{units}{decimals}").parse().ok()?;
    let exponent = i64::from(exponent.parse::<i16>().ok()?) - decimals.len() as i64;
    let scale = 10u128.checked_pow(exponent.unsigned_abs() as u32)?;
    Some(if exponent < 0 { (digits, scale) } else { (digits.checked_mul(scale)?, 1) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_exactly_its_fraction() {
        for (percent, fraction) in [
            ("1%", "0.01"),
            ("0.7%", "0.007"),
            ("1.1 %", "0.011"),
            ("0,5%", "5e-3"),
            ("1,125%", "0,01125"),
        ] {
            assert_eq!(parse_rate(percent).unwrap(), parse_rate(fraction).unwrap());
        }
        for wrong in ["", "%", "101%", "-0.1", "nan", "2", "0,1,2%"] {
            assert!(parse_rate(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, size) in [
            ("4096", 4096),
            ("3k", 3072),
            ("2GiB", 2 << 30),
            ("2Gi", 2 << 30),
            ("1.5G", 3 << 29),
            ("1,5 g", 3 << 29),
            ("1.125K", 1152),
            (".5M", 1 << 19),
            (" 256 MB", 256 << 20),
            ("1e6", 1_000_000),
            ("2.5E+3 B", 2500),
            ("1,048,576", 1 << 20),
            ("65_536", 1 << 16),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(parse_size(text), Ok(size), "{text}");
        }
        for wrong in ["", "M", ".", "-1", "1Q", "1e", "1 5", "1.2.3", "99999999999T", "1e999"] {
            assert_eq!(parse_size(wrong), Err(SIZE_FORM.into()), "{wrong}");
        }
    }

    #[test]
    fn counts_are_powers_of_1000() {
        for text in ["100000", "100k", "0.1M", "1e5", "100 000"] {
            assert_eq!(parse_count(text), Ok(100_000), "{text}");
        }
        assert!(parse_count("100KiB").is_err() && count_in(1..=9)("10").is_err());
    }

    #[test]
    fn nothing_is_guessed_or_rounded_away() {
        for text in ["1,500", "1.500", "1,500K"] {
            assert!(parse_size(text).unwrap_err().contains("thousands or for decimals"), "{text}");
        }
        for text in ["1.5", "0.1K", "1e-3"] {
            assert!(parse_size(text).unwrap_err().contains("not a whole number"), "{text}");
        }
        assert_eq!(parse_device_size("1.1G"), Ok(1_181_116_007));
        assert_eq!(["2,5", "2,500"].map(with_decimal_point), ["2.5", "2,500"]);
    }
}
