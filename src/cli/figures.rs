//! Numbers, as a reader should see them.

/// Three significant digits, so that 0.00123% does not show as 0.
pub(super) fn percent(fraction: f64) -> String {
    figure(fraction * 100.0) + "%"
}

/// Three significant digits, or all those before the point.
pub(super) fn figure(value: f64) -> String {
    if value >= 999.5 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.abs().log10().floor()).clamp(1.0, 12.0) as usize;
    let text = format!("{:.decimals$}", if value >= 100.0 { value.round() } else { value });
    text.trim_end_matches('0').trim_end_matches('.').into()
}

/// With commas between the thousands.
pub(super) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// `1 block`, `2 blocks`.
pub(super) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub(super) fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string().replace(".00", "")
}

/// Rows of a label and its value, with the values in one column.
pub(super) fn write_facts(
    stream: &mut dyn std::io::Write,
    facts: &[(&str, String)],
) -> std::io::Result<()> {
    let width = facts.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    facts.iter().try_for_each(|(label, value)| writeln!(stream, "{label:width$}  {value}"))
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
