//! Keeps a trace in step with the real folder, by looking at what a call has done to it.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::process::Place;
use crate::crash::content::{PAGE, SECTOR, pieces};
use crate::crash::folder::{
    CHUNK, Importer, Inode, access, empty_node, inode, open_to_read, read_data,
};
use crate::crash::trace::{Call, Scope, Trace};
use crate::crash::tree::{Body, NodeId, Tree};

pub(super) const WHOLE_FILE: Range<u64> = 0..u64::MAX;
const SPECIAL_FILES: &str = "sockets and device nodes are left out of the states";

/// A file or folder of the trace, and what it is called now.
#[derive(Clone)]
pub(super) struct Known {
    pub(super) node: NodeId,
    pub(super) path: String,
}

pub(super) struct Mirror {
    root: PathBuf,
    /// The most bytes that the folder may hold.
    room: u64,
    pub(super) trace: Trace,
    /// What the user should know was not recorded.
    pub(super) unrecorded: BTreeSet<&'static str>,
    nodes: FxHashMap<Inode, NodeId>,
    /// Files elsewhere that were written and not synced, and that may yet be moved in.
    unsynced_outside: FxHashSet<Inode>,
}

impl Mirror {
    pub(super) fn new(root: PathBuf, room: u64) -> Self {
        let (trace, unrecorded, nodes, unsynced_outside) = Default::default();
        Self { root, room, trace, unrecorded, nodes, unsynced_outside }
    }

    /// Takes all that the folder holds as durable.
    pub(super) fn start(&mut self) -> io::Result<()> {
        self.import(&self.root.clone()).map(drop)
    }

    /// Where temporary files may go.
    pub(super) fn scratch(&self) -> &Path {
        self.root.parent().unwrap_or(&self.root)
    }

    pub(super) fn is_inside(&self, place: &Place) -> bool {
        place.path.starts_with(&self.root)
    }

    pub(super) fn shares_filesystem(&self, place: &Place) -> bool {
        let device = |metadata: io::Result<fs::Metadata>| {
            metadata.ok().map(|it| std::os::unix::fs::MetadataExt::dev(&it))
        };
        device(place.metadata()).is_some_and(|it| Some(it) == device(self.root.metadata()))
    }

    pub(super) fn is_overfull(&self) -> bool {
        Tree::of(&self.trace.latest).stored_bytes() > self.room
    }

    /// A path at which the folder is not what the trace makes of it.
    pub(super) fn difference(&mut self) -> io::Result<Option<PathBuf>> {
        let mut real = Trace::default();
        let mut importer = Importer::new(&self.root, &mut real, self.room);
        importer.import(&self.root)?;
        self.unrecorded.extend(importer.met_special_file.then_some(SPECIAL_FILES));
        Ok(Tree::of(&real.latest).difference(&Tree::of(&self.trace.latest)))
    }

    fn import(&mut self, path: &Path) -> io::Result<Option<NodeId>> {
        let mut importer = Importer::new(&self.root, &mut self.trace, self.room);
        let node = importer.import(path)?;
        self.unrecorded.extend(importer.met_special_file.then_some(SPECIAL_FILES));
        self.nodes.extend(importer.nodes);
        Ok(node)
    }

    fn label(&self, path: &Path) -> String {
        let inner = path.strip_prefix(&self.root).unwrap_or(path).to_string_lossy();
        if inner.is_empty() { ".".into() } else { inner.trim_end_matches(" (deleted)").into() }
    }

    /// Asks for the path too, since a file elsewhere may have got a deleted one's inode.
    pub(super) fn find(&self, place: &Place) -> Option<Known> {
        let metadata = self.is_inside(place).then(|| place.metadata().ok())??;
        Some(Known { node: *self.nodes.get(&inode(&metadata))?, path: self.label(&place.path) })
    }

    /// The folder and the name that a path in the folder ends in.
    fn slot(&self, place: &Place) -> Option<(NodeId, OsString)> {
        let folder = self.find(&Place::at(place.path.parent()?.into()))?;
        Some((folder.node, place.path.file_name()?.into()))
    }

    /// What the trace has under this name.
    pub(super) fn named(&self, place: &Place) -> Option<NodeId> {
        self.slot(place).and_then(|(folder, name)| self.trace.lookup(folder, &name))
    }

    pub(super) fn note_outside(&mut self, place: &Place, is_synced: bool) {
        if let Some(metadata) = place.metadata().ok().filter(fs::Metadata::is_file) {
            if is_synced {
                self.unsynced_outside.remove(&inode(&metadata));
            } else {
                self.unsynced_outside.insert(inode(&metadata));
            }
        }
    }

    /// Takes in a node that a call has just made.
    pub(super) fn add_node(&mut self, place: &Place) -> io::Result<Option<NodeId>> {
        let metadata = place.metadata()?;
        let node =
            empty_node(&self.root, &place.path, &metadata)?.map(|it| self.trace.add_node(it));
        match node {
            Some(node) => _ = self.nodes.insert(inode(&metadata), node),
            None => _ = self.unrecorded.insert(SPECIAL_FILES),
        }
        Ok(node)
    }

    /// Takes in what a call has brought from elsewhere. It is durable, but for a file that the
    /// workload wrote there and did not sync.
    fn adopt(&mut self, place: &Place) -> io::Result<Option<NodeId>> {
        let metadata = place.metadata()?;
        if metadata.is_file() && self.unsynced_outside.remove(&inode(&metadata)) {
            let Some(node) = self.add_node(place)? else { return Ok(None) };
            self.reread(&Known { node, path: self.label(&place.path) }, place, Call::Write)?;
            return Ok(Some(node));
        }
        let note = "the files of a folder that was moved in from elsewhere count as synced";
        self.unrecorded.extend(metadata.is_dir().then_some(note));
        self.import(&place.path)
    }

    pub(super) fn made(&mut self, place: &Place, call: Call) -> io::Result<()> {
        let Some((folder, name)) = self.slot(place) else { return Ok(()) };
        let node = match (call, self.find(place)) {
            (Call::Link, Some(known)) if self.is_like(known.node, place)? => Some(known.node),
            (Call::Link, _) => self.adopt(place)?,
            _ => self.add_node(place)?,
        };
        if node.is_some() {
            self.trace.begin(call, self.label(&place.path), node);
            self.trace.set_names(vec![(folder, name, node)]);
        }
        Ok(())
    }

    /// Tells a file that is linked in from elsewhere from a deleted one whose inode it has got.
    fn is_like(&self, node: NodeId, place: &Place) -> io::Result<bool> {
        let metadata = place.metadata()?;
        let is_alike = match &self.trace.latest[node].body {
            Body::File(content) => metadata.is_file() && content.size == metadata.len(),
            Body::Folder(_) => false,
            _ => !metadata.is_file(),
        };
        Ok(is_alike && !self.unsynced_outside.contains(&inode(&metadata)))
    }

    /// A new file, whose inode may be one that was in use before.
    pub(super) fn forget_inode(&mut self, place: &Place) {
        if let Ok(metadata) = place.metadata() {
            self.unsynced_outside.remove(&inode(&metadata));
        }
    }

    pub(super) fn removed(&mut self, place: &Place, call: Call) {
        if let (Some((folder, name)), node @ Some(_)) = (self.slot(place), self.named(place)) {
            self.trace.begin(call, self.label(&place.path), node);
            self.trace.set_names(vec![(folder, name, None)]);
        }
    }

    pub(super) fn renamed(&mut self, from: &Place, to: &Place, exchanges: bool) -> io::Result<()> {
        let (source, target) = (self.slot(from), self.slot(to));
        let (mut moved, mut replaced) = (self.named(from), self.named(to));
        // Between two names of one file, a rename does nothing.
        if moved.is_some() && moved == replaced {
            return Ok(());
        }
        match (&source, &target) {
            (None, None) => return Ok(()),
            (None, Some(_)) => moved = self.adopt(to)?,
            (Some(_), None) if exchanges => replaced = self.adopt(from)?,
            _ => {}
        }
        let new_name = self.label(&to.path);
        self.trace.begin(Call::Rename, self.label(&from.path), moved).to = Some(new_name);
        let names = [(source, replaced.filter(|_| exchanges)), (target, moved)].into_iter();
        let names =
            names.filter_map(|(slot, node)| slot.map(|(folder, name)| (folder, name, node)));
        self.trace.set_names(names.collect());
        Ok(())
    }

    pub(super) fn begin(&mut self, call: Call, known: &Known) {
        self.trace.begin(call, known.path.clone(), Some(known.node));
    }

    pub(super) fn wrote(
        &mut self,
        known: &Known,
        place: &Place,
        range: Range<u64>,
    ) -> io::Result<()> {
        let file = open_to_read(place.handle())?;
        self.begin(Call::Write, known);
        let mut buffer = vec![0; CHUNK.min(range.end - range.start) as usize];
        let mut offset = range.start;
        while offset < range.end {
            let length = (CHUNK - offset % CHUNK).min(range.end - offset) as usize;
            file.read_exact_at(&mut buffer[..length], offset)?;
            self.trace.write(known.node, offset, &buffer[..length]);
            offset += length as u64;
        }
        Ok(())
    }

    /// Records whatever has changed in a file, its size too.
    pub(super) fn reread(&mut self, known: &Known, place: &Place, call: Call) -> io::Result<()> {
        let file = open_to_read(place.handle())?;
        let size = file.metadata()?.len();
        self.begin(call, known);
        self.trace.truncate(known.node, size.min(self.trace.size(known.node)));
        let mut end = 0;
        read_data(&file, size, |offset, bytes| {
            if end < offset {
                self.trace.zero(known.node, end..offset);
            }
            self.trace.write(known.node, offset, bytes);
            end = offset + bytes.len() as u64;
            Ok(())
        })?;
        self.trace.zero(known.node, end..size);
        self.trace.truncate(known.node, size);
        Ok(())
    }

    /// Records what stores through a mapping have changed in a file, if anything.
    pub(super) fn find_stores(&mut self, known: &Known, file: &File) -> io::Result<()> {
        let mut has_begun = false;
        read_data(file, self.trace.size(known.node), |offset, bytes| {
            let is_new = |trace: &Trace, offset, bytes: &[u8]| {
                trace.content(known.node).is_some_and(|content| !content.holds(offset, bytes))
            };
            for (offset, page) in pieces(offset, bytes, PAGE) {
                if !is_new(&self.trace, offset, page) {
                    continue;
                }
                if !std::mem::replace(&mut has_begun, true) {
                    self.begin(Call::Store, known);
                }
                for (offset, sector) in pieces(offset, page, SECTOR) {
                    if is_new(&self.trace, offset, sector) {
                        self.trace.write(known.node, offset, sector);
                    }
                }
            }
            Ok(())
        })
    }

    pub(super) fn set_attributes(&mut self, known: &Known, place: &Place) -> io::Result<()> {
        let access = access(&place.metadata()?);
        if access == self.trace.latest[known.node].access {
            self.begin(Call::Touch, known);
        } else {
            self.begin(Call::Chmod, known);
            self.trace.set_access(known.node, access);
        }
        Ok(())
    }

    /// The kernel syncs whole pages.
    pub(super) fn synced(&mut self, known: &Known, call: Call, bytes: Range<u64>) {
        let bytes = bytes.start / PAGE * PAGE..bytes.end.saturating_add(PAGE - 1) / PAGE * PAGE;
        if matches!(call, Call::Sync | Call::Syncfs) {
            self.unsynced_outside.clear();
        }
        self.trace.begin(call, known.path.clone(), None).sync = match call {
            Call::SyncFileRange => None,
            Call::Sync | Call::Syncfs => Some(Scope::Everything),
            _ => Some(Scope::Node { node: known.node, bytes, is_data_only: call != Call::Fsync }),
        };
    }
}

/// Whether a look at a thread's files failed because it was killed meanwhile.
pub(super) fn is_gone(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotFound || error.raw_os_error() == Some(libc::ESRCH)
}
