//! Numbers, as a reader should see them.

/// Three significant digits, so that 0.00123% does not show as 0.
pub(crate) fn percent(fraction: f64) -> String {
    figure(fraction * 100.0) + "%"
}

/// Three significant digits, or all those before the point.
pub(crate) fn figure(value: f64) -> String {
    if value >= 999.5 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.abs().log10().floor()).clamp(1.0, 12.0) as usize;
    let text = format!("{:.decimals$}", if value >= 100.0 { value.round() } else { value });
    text.trim_end_matches('0').trim_end_matches('.').into()
}

/// Two significant digits, with an exponent where the chance is small.
pub(crate) fn chance(value: f64) -> String {
    if value == 0.0 || value >= 0.01 { figure(value) } else { format!("{value:.1e}") }
}

/// With commas between the thousands.
pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

#[cfg(test)]
mod tests {
    use super::percent;

    #[test]
    fn percentages_keep_three_digits() {
        let fractions = [0.0, 1.0, 0.1, 0.0123456, 0.000_001_5, 0.99999, -0.25];
        assert_eq!(
            fractions.map(percent),
            ["0%", "100%", "10%", "1.23%", "0.00015%", "100%", "-25%"]
        );
    }
}
