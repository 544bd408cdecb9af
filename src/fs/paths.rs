//! Paths for reports. Files do not know their names, so these are gathered from the directories.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::numbers::{InodeNumber, ROOT};
use super::record::Entry;
use super::references::Location;

/// More than fits in `PATH_MAX`; it ends the climb where damage has made a cycle.
const MAX_DEPTH: usize = 2048;

/// For each inode the first of its names that was added, and the directory that has it.
#[derive(Default)]
pub(super) struct Paths(FxHashMap<InodeNumber, (InodeNumber, Box<[u8]>)>);

impl Paths {
    pub(super) fn add(&mut self, directory: InodeNumber, entry: Entry<'_>) {
        self.0.entry(entry.inode).or_insert_with(|| (directory, entry.name.into()));
    }

    /// Starts with `/`, or with `<inode N>` where no more is known.
    pub(super) fn of(&self, number: InodeNumber) -> String {
        path(number, |number| self.0.get(&number).map(|(directory, name)| (*directory, &**name)))
    }
}

pub(super) fn path<'a>(
    mut number: InodeNumber,
    name_of: impl Fn(InodeNumber) -> Option<Location<'a>>,
) -> String {
    let mut names = Vec::new();
    while number != ROOT
        && names.len() < MAX_DEPTH
        && let Some((directory, name)) = name_of(number)
    {
        names.push(printable(name));
        number = directory;
    }
    names.push(if number == ROOT { String::new() } else { format!("<inode {number}>") });
    names.reverse();
    Some(names.join("/")).filter(|path| !path.is_empty()).unwrap_or_else(|| "/".into())
}

/// Escapes control characters and bytes that are not UTF-8.
pub(crate) fn printable(name: &[u8]) -> String {
    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character.is_control() {
                true => text.extend(character.escape_default()),
                false => text.push(character),
            }
        }
        write!(text, "{}", chunk.invalid().escape_ascii()).expect("a string takes any text");
    }
    text
}
