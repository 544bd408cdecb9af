//! Shared mappings. A store is no call, so each file that is mapped for writing is compared with
//! the trace before every call that is recorded.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;

use super::mirror::{Known, Mirror};
use super::process::{Place, Process, SharedMapping};
use crate::crash::folder::open_to_read;
use crate::crash::trace::Call;

/// After so many comparisons of a file, those that are no longer mapped are let go.
const COMPARISONS_BETWEEN_SWEEPS: usize = 64;

struct Mapped {
    known: Known,
    file: File,
    is_writable: bool,
}

/// By inode number, which is how `/proc` names the file of a mapping.
#[derive(Default)]
pub(super) struct Mappings {
    files: BTreeMap<u64, Mapped>,
    comparisons: usize,
}

impl Mappings {
    pub(super) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub(super) fn has_read_only(&self) -> bool {
        self.files.values().any(|mapped| !mapped.is_writable)
    }

    pub(super) fn add(
        &mut self,
        mirror: &Mirror,
        place: &Place,
        is_writable: bool,
    ) -> io::Result<()> {
        let Some(known) = mirror.find(place) else { return Ok(()) };
        let file = open_to_read(place.handle())?;
        let number = file.metadata()?.ino();
        let is_writable = is_writable || self.files.get(&number).is_some_and(|it| it.is_writable);
        self.files.insert(number, Mapped { known, file, is_writable });
        self.comparisons += 1;
        Ok(())
    }

    /// Takes in all that a process has mapped, as it is mapped now.
    pub(super) fn add_all(&mut self, mirror: &Mirror, process: Process) -> io::Result<()> {
        for SharedMapping { inode_number, is_writable, path, .. } in process.shared_mappings() {
            match (self.files.get_mut(&inode_number), Place::at(path)) {
                (Some(mapped), place) => {
                    mapped.is_writable |= is_writable && mirror.is_inside(&place)
                }
                (None, place) => self.add(mirror, &place, is_writable)?,
            }
        }
        Ok(())
    }

    pub(super) fn find_stores<'a>(
        &mut self,
        mirror: &mut Mirror,
        processes: impl Iterator<Item = Process<'a>>,
    ) -> io::Result<()> {
        // Asked first: a file that is unmapped by now gets no store after its last comparison.
        let in_use: Option<Vec<_>> = (self.comparisons >= COMPARISONS_BETWEEN_SWEEPS).then(|| {
            processes.flat_map(Process::shared_mappings).map(|it| it.inode_number).collect()
        });
        for Mapped { known, file, .. } in self.files.values().filter(|it| it.is_writable) {
            mirror.find_stores(known, file)?;
            self.comparisons += 1;
        }
        if let Some(in_use) = in_use {
            self.files.retain(|number, _| in_use.contains(number));
            self.comparisons = 0;
        }
        Ok(())
    }

    /// Records an `msync` of these addresses.
    pub(super) fn synced(&self, mirror: &mut Mirror, process: Process, addresses: &Range<u64>) {
        for mapping in process.shared_mappings() {
            let Range { start, end } = mapping.addresses;
            let part = addresses.start.max(start)..addresses.end.min(end);
            if let Some(mapped) = self.files.get(&mapping.inode_number)
                && !part.is_empty()
                && mirror.is_inside(&Place::at(mapping.path))
            {
                let bytes = part.start - start + mapping.offset..part.end - start + mapping.offset;
                mirror.synced(&mapped.known, Call::Msync, bytes);
            }
        }
    }
}
