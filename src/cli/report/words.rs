//! Numbers and user text, as a reader should see them.

/// Three significant digits, so that 0.00123% does not show as 0.
pub(in crate::cli) fn percent(fraction: f64) -> String {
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

/// Text that stays text, between tags and in attributes alike.
pub(super) fn escaped(text: &str) -> String {
    let mut html = String::new();
    for character in text.chars() {
        match character {
            '&' => html += "&amp;",
            '<' => html += "&lt;",
            '>' => html += "&gt;",
            '"' => html += "&quot;",
            '\'' => html += "&#39;",
            _ if character.is_control() => html.extend(character.escape_default()),
            _ => html.push(character),
        }
    }
    html
}
