//! The inodes that have been handed out and not yet forgotten.

use rustc_hash::FxHashMap;

use super::numbers::InodeNumber;

/// A directory and a name in it.
pub(super) type Location<'a> = (InodeNumber, &'a [u8]);

#[derive(Default)]
pub(crate) struct References {
    held: FxHashMap<InodeNumber, Reference>,
    /// The directories that have been searched for a name of a file, and whether they have one.
    searches: FxHashMap<InodeNumber, Vec<(InodeNumber, bool)>>,
}

#[derive(Default)]
struct Reference {
    count: u64,
    /// The name by which the file was last reached. Stored files do not know their names.
    name: Option<(InodeNumber, Box<[u8]>)>,
}

impl References {
    pub(super) fn add(&mut self, number: InodeNumber, name: Option<Location<'_>>) {
        self.held.entry(number).or_default().count += 1;
        name.into_iter().for_each(|name| self.rename(number, name));
    }

    pub(super) fn rename(&mut self, number: InodeNumber, (directory, name): Location<'_>) {
        self.forget_searches_for(number);
        if let Some(reference) = self.held.get_mut(&number) {
            reference.name = Some((directory, name.into()));
        }
    }

    /// Tells whether those were the last.
    pub(super) fn remove(&mut self, number: InodeNumber, count: u64) -> bool {
        let Some(reference) = self.held.get_mut(&number) else { return false };
        reference.count = reference.count.saturating_sub(count);
        let were_last = reference.count == 0;
        if were_last {
            self.held.remove(&number);
            self.forget_searches_for(number);
        }
        were_last
    }

    /// Whether the file has a name below `top`, if that is known.
    pub(super) fn search(&self, number: InodeNumber, top: InodeNumber) -> Option<bool> {
        self.searches.get(&number)?.iter().find(|it| it.0 == top).map(|it| it.1)
    }

    pub(super) fn note_search(&mut self, number: InodeNumber, top: InodeNumber, is_found: bool) {
        if self.contains(number) {
            self.searches.entry(number).or_default().push((top, is_found));
        }
    }

    /// To be called when the file gains or loses a name.
    pub(super) fn forget_searches_for(&mut self, number: InodeNumber) {
        self.searches.remove(&number);
    }

    /// To be called when a directory moves.
    pub(super) fn forget_searches(&mut self) {
        self.searches.clear();
    }

    pub(super) fn contains(&self, number: InodeNumber) -> bool {
        self.held.contains_key(&number)
    }

    pub(super) fn name(&self, number: InodeNumber) -> Option<Location<'_>> {
        self.held.get(&number)?.name.as_ref().map(|(directory, name)| (*directory, &**name))
    }

    pub(super) fn inodes(&self) -> Vec<InodeNumber> {
        self.held.keys().copied().collect()
    }
}
