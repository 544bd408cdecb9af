//! Cells and levels as people and spreadsheets write them. A spelling is taken only if it can
//! mean one whole number and no other.

use std::ops::RangeInclusive;

use super::{shown, trimmed};
use crate::cell::Levels;

const DASHES: [char; 7] = ['-', '\u{2010}', '\u{2011}', '\u{2012}', '–', '—', '−'];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Why a text is not taken as a whole number.
#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    Foreign,
    Fraction,
    Grouped,
    Rounded,
    Huge,
}

impl Flaw {
    fn cause(self) -> &'static str {
        match self {
            Self::Foreign => "is not a number: write digits, such as 17 or 0x11",
            Self::Fraction => "is not a whole number: correct it",
            Self::Grouped => "is ambiguous: write it without thousands separators or decimals",
            Self::Rounded => {
                "may have been rounded: write out all its digits (in a spreadsheet, format the \
                 column as text)"
            }
            Self::Huge => "is out of range: no chip is that large",
        }
    }
}

/// One cell, row or column, as `column` calls it, or `first-last`.
pub(super) fn indices(column: &str, text: &str) -> Result<RangeInclusive<u64>, String> {
    if let Ok(cell) = text.parse() {
        return Ok(cell..=cell);
    }
    let (first, last) = text.split_once(DASHES).unwrap_or((text, text));
    let cause = match (cell(trimmed(first)), cell(trimmed(last))) {
        (Ok(first), Ok(last)) if first <= last => return Ok(first..=last),
        (Ok(_), Ok(_)) => "is a range that runs backwards: put the lower end first",
        (_, Ok(_)) if first.is_empty() => "is negative: counting starts at 0",
        _ if resembles_date(text) => {
            "looks like a date, which a spreadsheet may have made of a range: format the column \
             as text and type the range again"
        }
        (Err(Flaw::Foreign), _) | (_, Err(Flaw::Foreign)) => {
            "is not a number or a range: write it like 17, 0x11 or 4096-8191, or start the line \
             with # if it is no defect"
        }
        (Err(flaw), _) | (_, Err(flaw)) => flaw.cause(),
    };
    Err(format!("{column} {} {cause}", shown(text)))
}

/// The level in the column called `column`.
pub(super) fn level(column: &str, text: &str, levels: Levels) -> Result<u8, String> {
    let negative = || text.strip_prefix(DASHES).is_some_and(|rest| whole(rest).is_ok());
    let cause = match whole(text).or_else(|flaw| whole_number(text).ok_or(flaw)) {
        Ok(level) if level <= levels.top().into() => return Ok(level as u8),
        Err(flaw) if flaw != Flaw::Huge && !negative() => flaw.cause().into(),
        _ => format!(
            "is out of range: cells with {} levels hold 0 to {}; correct it, or the number of \
             levels",
            levels.count(),
            levels.top()
        ),
    };
    Err(format!("{column} {} {cause}", shown(text)))
}

pub(super) fn is_minus_one(text: &str) -> bool {
    text.strip_prefix(DASHES).is_some_and(|rest| whole(rest) == Ok(1))
}

/// A whole number in any spelling that a map may have.
pub(crate) fn whole_number(text: &str) -> Option<u64> {
    // Arithmetic on floats leaves zeros with a sign.
    whole(text).ok().or_else(|| whole(text.strip_prefix(DASHES)?).ok().filter(|&it| it == 0))
}

/// `17.000` is 17 to some and 17000 to others. No level is that high, so only cells are in doubt.
fn cell(text: &str) -> Result<u64, Flaw> {
    let mut groups = text.split(['.', ',', ' ', '\'', '’', '\u{a0}', '\u{202f}']);
    let leads = groups.next().is_some_and(|head| head != text && leads_thousands(head));
    if leads && groups.all(is_thousands_group) { Err(Flaw::Grouped) } else { whole(text) }
}

pub(crate) fn leads_thousands(text: &str) -> bool {
    is_digits(text) && text.len() <= 3 && !text.starts_with('0')
}

pub(crate) fn is_thousands_group(text: &str) -> bool {
    is_digits(text) && text.len() == 3
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits after `0x`, if `text` is a hexadecimal number.
pub(super) fn hexadecimal_digits(text: &str) -> Option<&str> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X"))?;
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(digits)
}

/// `17`, `0x11`, `17.0`, `17,0` or `1.7E+01`, worked out on the digits and so exactly.
fn whole(text: &str) -> Result<u64, Flaw> {
    if let Ok(number) = text.parse() {
        return Ok(number);
    }
    if let Some(digits) = hexadecimal_digits(text) {
        return u64::from_str_radix(digits, 16).map_err(|_| Flaw::Huge);
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (units, decimals) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let exponent: usize = exponent.parse().map_err(|_| Flaw::Foreign)?;
    if !is_digits(units) || !(decimals.is_empty() || is_digits(decimals)) {
        return Err(Flaw::Foreign);
    }
    if is_shortened_by_r(text) {
        let zeros = "0".repeat(exponent.saturating_sub(decimals.len()).min(20));
        return format!("{units}{decimals}{zeros}").parse().map_err(|_| Flaw::Huge);
    }
    let (shifted, fraction) = decimals.split_at_checked(exponent).ok_or(Flaw::Rounded)?;
    if fraction.bytes().any(|digit| digit != b'0') {
        return Err(Flaw::Fraction);
    }
    format!("{units}{shifted}").parse().map_err(|_| Flaw::Huge)
}

/// R writes 100000 as `1e+05`, and does so only where that is exact and shorter. Spreadsheets round
/// with a capital E, and C's `%g` mostly to six digits.
pub(super) fn is_shortened_by_r(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once("e+") else { return false };
    let (units, decimals) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    (units.len(), exponent.len()) == (1, 2)
        && decimals.len() < 5
        && !mantissa.ends_with(['0', '.', ','])
        && exponent.parse().is_ok_and(|exponent: usize| exponent >= text.len())
}

/// `3-Apr`, `Apr-03`, `03/04/2025`, `03.04.25` or `2025-04-03`.
fn resembles_date(text: &str) -> bool {
    let day = text.split([' ', 'T']).next().unwrap_or(text);
    let numeric = |separator| {
        let parts: Vec<_> = day.split(separator).collect();
        parts.len() == 3
            && parts.iter().all(|part| is_digits(part) && part.len() <= 4)
            && parts[1].len() <= 2
    };
    let mut words = text.split(|character: char| !character.is_alphabetic());
    ['-', '/', '.'].into_iter().any(numeric)
        || words.any(|word| MONTHS.iter().any(|month| word.eq_ignore_ascii_case(month)))
}
