//! The inodes that have been handed out and not yet forgotten.

use rustc_hash::FxHashMap;

use super::numbers::InodeNumber;

/// A directory and a name in it.
pub(super) type Location<'a> = (InodeNumber, &'a [u8]);

#[derive(Default)]
pub(crate) struct References(FxHashMap<InodeNumber, Reference>);

#[derive(Default)]
struct Reference {
    count: u64,
    /// The name by which the file was last reached. Stored files do not know their names.
    name: Option<(InodeNumber, Box<[u8]>)>,
}

impl References {
    pub(super) fn add(&mut self, number: InodeNumber, name: Option<Location<'_>>) {
        self.0.entry(number).or_default().count += 1;
        name.into_iter().for_each(|name| self.rename(number, name));
    }

    pub(super) fn rename(&mut self, number: InodeNumber, (directory, name): Location<'_>) {
        if let Some(reference) = self.0.get_mut(&number) {
            reference.name = Some((directory, name.into()));
        }
    }

    /// Tells whether those were the last.
    pub(super) fn remove(&mut self, number: InodeNumber, count: u64) -> bool {
        let Some(reference) = self.0.get_mut(&number) else { return false };
        reference.count = reference.count.saturating_sub(count);
        reference.count == 0 && self.0.remove(&number).is_some()
    }

    pub(super) fn contains(&self, number: InodeNumber) -> bool {
        self.0.contains_key(&number)
    }

    pub(super) fn name(&self, number: InodeNumber) -> Option<Location<'_>> {
        self.0.get(&number)?.name.as_ref().map(|(directory, name)| (*directory, &**name))
    }

    pub(super) fn inodes(&self) -> Vec<InodeNumber> {
        self.0.keys().copied().collect()
    }
}
