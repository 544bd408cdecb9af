//! User text in HTML.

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
