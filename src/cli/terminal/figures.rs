//! Counts, sizes and tables of facts, as the commands print them.

pub(crate) use crate::experiments::numerals::{count, figure, percent};

/// `1 block`, `2 blocks`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub(crate) fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string().replace(".00", "")
}

/// Rows of a label and its value, with the values in one column.
pub(crate) fn write_facts(
    stream: &mut dyn std::io::Write,
    facts: &[(&str, String)],
) -> std::io::Result<()> {
    let width = facts.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    facts.iter().try_for_each(|(label, value)| writeln!(stream, "{label:width$}  {value}"))
}
