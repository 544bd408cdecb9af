//! One run of a workload: its calls in order, each cut into changes that last whole or not at all.

use std::ffi::OsString;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::content::{Content, SECTOR, ZEROS, pieces};
use super::tree::{Access, Body, Node, NodeId};

/// An index into [`Trace::changes`].
pub(super) type ChangeId = usize;

/// What one name of a folder stands for, before and after a call.
pub(super) struct Naming {
    pub(super) folder: NodeId,
    pub(super) name: OsString,
    pub(super) before: Option<NodeId>,
    pub(super) after: Option<NodeId>,
}

pub(super) enum Change {
    /// A rename has two.
    Names(Box<[Naming]>),
    /// The part of a write that lies in one sector. `data` is a range of [`Trace::data`].
    Write {
        file: NodeId,
        offset: u64,
        data: Range<usize>,
    },
    /// The size that a write needs.
    Grow {
        file: NodeId,
        size: u64,
    },
    /// To a smaller size or a larger one.
    Truncate {
        file: NodeId,
        size: u64,
    },
    Access {
        node: NodeId,
        access: Access,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Call {
    /// No call: what a crash before the first one comes after.
    Start,
    Create,
    Mkdir,
    Symlink,
    Link,
    Unlink,
    Rmdir,
    Rename,
    Write,
    /// The stores through a shared mapping between two calls.
    Store,
    Truncate,
    Fallocate,
    Chmod,
    /// Only times change.
    Touch,
    Fsync,
    Fdatasync,
    Msync,
    Sync,
    Syncfs,
    SyncFileRange,
    Print,
}

/// What a sync is asked to save.
#[derive(Clone)]
pub(super) enum Scope {
    Everything,
    Node { node: NodeId, bytes: Range<u64>, is_data_only: bool },
}

pub(super) struct Operation {
    pub(super) call: Call,
    /// From the folder under test, at the time of the call.
    pub(super) path: String,
    /// The new name that a rename gives.
    pub(super) to: Option<String>,
    /// The file whose times it changes, or that it names.
    pub(super) node: Option<NodeId>,
    pub(super) sync: Option<Scope>,
    pub(super) changes: Range<ChangeId>,
    /// A range of [`Trace::printed`].
    pub(super) printed: Range<usize>,
}

/// A *point* is a number of operations that are done: 0 is before the first.
#[derive(Default)]
pub(super) struct Trace {
    pub(super) operations: Vec<Operation>,
    pub(super) changes: Vec<Change>,
    /// For each change, the index of its operation.
    pub(super) owners: Vec<usize>,
    pub(super) printed: Vec<u8>,
    pub(super) data: Vec<u8>,
    /// Each node as the set-up left it, or as it was made.
    pub(super) initial: Vec<Node>,
    /// Each node with all its changes so far.
    pub(super) latest: Vec<Node>,
    /// The changes of each node.
    pub(super) histories: Vec<Vec<ChangeId>>,
    shrunk: FxHashSet<NodeId>,
}

impl Change {
    /// Does to the node `id` what concerns it. `data` is the trace's.
    pub(super) fn apply(&self, id: NodeId, node: &mut Node, data: &[u8]) {
        node.modified = None;
        match (self, &mut node.body) {
            (Self::Names(namings), Body::Folder(names)) => {
                for naming in namings.iter().filter(|naming| naming.folder == id) {
                    match naming.after {
                        Some(named) => names.insert(naming.name.clone(), named),
                        None => names.remove(&naming.name),
                    };
                }
            }
            (Self::Write { offset, data: range, .. }, Body::File(content)) => {
                content.write(*offset, &data[range.clone()]);
            }
            (Self::Grow { size, .. }, Body::File(content)) => {
                content.size = content.size.max(*size)
            }
            (Self::Truncate { size, .. }, Body::File(content)) => content.truncate(*size),
            (Self::Access { access, .. }, _) => node.access = *access,
            _ => {}
        }
    }

    /// The nodes that it changes: two for a rename between folders.
    pub(super) fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        let (first, last) = match *self {
            Self::Names(ref namings) => (namings[0].folder, namings[namings.len() - 1].folder),
            Self::Write { file, .. } | Self::Grow { file, .. } | Self::Truncate { file, .. } => {
                (file, file)
            }
            Self::Access { node, .. } => (node, node),
        };
        std::iter::once(first).chain((last != first).then_some(last))
    }
}

impl Trace {
    pub(super) fn end(&self) -> usize {
        self.operations.len()
    }

    /// The number of changes that are made by this point.
    pub(super) fn changes_by(&self, point: usize) -> ChangeId {
        point.checked_sub(1).map_or(0, |last| self.operations[last].changes.end)
    }

    pub(super) fn printed_by(&self, point: usize) -> &[u8] {
        &self.printed[..point.checked_sub(1).map_or(0, |last| self.operations[last].printed.end)]
    }

    /// The operations that these changes, which are in order, belong to.
    pub(super) fn operations_of(&self, changes: &[ChangeId]) -> Vec<usize> {
        let mut operations: Vec<_> = changes.iter().map(|&change| self.owners[change]).collect();
        operations.dedup();
        operations
    }

    pub(super) fn content(&self, file: NodeId) -> Option<&Content> {
        self.latest[file].content()
    }

    pub(super) fn size(&self, file: NodeId) -> u64 {
        self.content(file).map_or(0, |content| content.size)
    }

    pub(super) fn lookup(&self, folder: NodeId, name: &std::ffi::OsStr) -> Option<NodeId> {
        self.latest[folder].names()?.get(name).copied()
    }

    /// A node that has no name yet, or one of the set-up's.
    pub(super) fn add_node(&mut self, node: Node) -> NodeId {
        self.initial.push(node.clone());
        self.latest.push(node);
        self.histories.push(Vec::new());
        self.histories.len() - 1
    }

    /// Starts an operation. The changes that follow are its own.
    pub(super) fn begin(
        &mut self,
        call: Call,
        path: String,
        node: Option<NodeId>,
    ) -> &mut Operation {
        let (changes, printed) = (self.changes.len(), self.printed.len());
        let (changes, printed) = (changes..changes, printed..printed);
        self.operations.push_mut(Operation {
            call,
            path,
            to: None,
            node,
            sync: None,
            changes,
            printed,
        })
    }

    pub(super) fn print(&mut self, text: &[u8]) {
        self.begin(Call::Print, "/dev/stdout".into(), None).printed.end += text.len();
        self.printed.extend(text);
    }

    /// Makes one or two names stand for other nodes, or for none, all at once.
    pub(super) fn set_names(&mut self, names: Vec<(NodeId, OsString, Option<NodeId>)>) {
        let naming = |(folder, name, after): (_, OsString, _)| Naming {
            before: self.lookup(folder, &name),
            folder,
            name,
            after,
        };
        let namings = names.into_iter().map(naming).collect();
        self.push(Change::Names(namings));
    }

    pub(super) fn write(&mut self, file: NodeId, offset: u64, bytes: &[u8]) {
        for (offset, piece) in pieces(offset, bytes, SECTOR) {
            // Bytes that are there already make no further state, unless they are the zeros of a
            // truncation, which may be lost.
            let is_there = self.content(file).is_some_and(|content| content.holds(offset, piece));
            if !is_there || (self.shrunk.contains(&file) && piece.contains(&0)) {
                let data = self.data.len()..self.data.len() + piece.len();
                self.data.extend_from_slice(piece);
                self.push(Change::Write { file, offset, data });
            }
            let size = offset + piece.len() as u64;
            if size > self.size(file) {
                self.push(Change::Grow { file, size });
            }
        }
    }

    /// Writes zeros to what is no hole in `range`.
    pub(super) fn zero(&mut self, file: NodeId, range: Range<u64>) {
        let clip = |(offset, page): (u64, &[u8])| {
            offset.max(range.start)..(offset + page.len() as u64).min(range.end)
        };
        let pages = self.content(file).into_iter().flat_map(Content::pages);
        for part in pages.map(clip).filter(|part| !part.is_empty()).collect::<Vec<_>>() {
            self.write(file, part.start, &ZEROS[..(part.end - part.start) as usize]);
        }
    }

    pub(super) fn truncate(&mut self, file: NodeId, size: u64) {
        if size < self.size(file) {
            self.shrunk.insert(file);
        }
        if size != self.size(file) {
            self.push(Change::Truncate { file, size });
        }
    }

    pub(super) fn set_access(&mut self, node: NodeId, access: Access) {
        self.push(Change::Access { node, access });
    }

    fn push(&mut self, change: Change) {
        for node in change.nodes() {
            change.apply(node, &mut self.latest[node], &self.data);
            self.histories[node].push(self.changes.len());
        }
        self.changes.push(change);
        self.owners.push(self.operations.len() - 1);
        self.operations.last_mut().expect("an operation was begun").changes.end += 1;
    }
}
