//! Files and folders in memory.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::SystemTime;

use rustc_hash::FxHashMap;

use super::content::Content;
use crate::base::checksum::xxh3;
use crate::base::seeded::mix;

/// Like an inode number, but never used twice.
pub(super) type NodeId = usize;
pub(super) const ROOT: NodeId = 0;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Access {
    pub(super) mode: u32,
    pub(super) uid: u32,
    pub(super) gid: u32,
}

#[derive(Clone)]
pub(super) enum Body {
    File(Content),
    Folder(BTreeMap<OsString, NodeId>),
    /// `is_rooted` if the target was an absolute path into the folder under test. It is then kept
    /// relative to that folder, so that each copy points into itself.
    Symlink {
        target: PathBuf,
        is_rooted: bool,
    },
    Pipe,
}

#[derive(Clone)]
pub(super) struct Node {
    pub(super) body: Body,
    pub(super) access: Access,
    /// Known only as long as the workload has not changed the node.
    pub(super) modified: Option<SystemTime>,
}

impl Node {
    pub(super) fn content(&self) -> Option<&Content> {
        if let Body::File(content) = &self.body { Some(content) } else { None }
    }

    pub(super) fn names(&self) -> Option<&BTreeMap<OsString, NodeId>> {
        if let Body::Folder(names) = &self.body { Some(names) } else { None }
    }

    /// Of the kind and the bytes. A folder's names are not part of it.
    pub(super) fn fingerprint(&self) -> u64 {
        match &self.body {
            Body::File(content) => content.fingerprint(),
            Body::Symlink { target, is_rooted } => {
                xxh3(target.as_os_str().as_bytes()) ^ u64::from(*is_rooted)
            }
            Body::Folder(_) => 1,
            Body::Pipe => 2,
        }
    }
}

pub(super) enum Entry<'a> {
    Node(Cow<'a, Node>),
    /// A further name of the entry with this index.
    HardLink(usize),
}

/// All that can be reached from the root, by relative path. A folder comes before what it holds.
pub(super) struct Tree<'a>(pub(super) Vec<(PathBuf, Entry<'a>)>);

impl<'a> Tree<'a> {
    pub(super) fn walk(node: impl Fn(NodeId) -> Cow<'a, Node>) -> Self {
        let mut entries = vec![(PathBuf::new(), Entry::Node(node(ROOT)))];
        let mut first_names = FxHashMap::from_iter([(ROOT, 0)]);
        let mut next = 0;
        while let Some((path, entry)) = entries.get(next) {
            next += 1;
            let Entry::Node(folder) = entry else { continue };
            let names = folder.names().into_iter().flatten();
            let children: Vec<_> = names.map(|(name, &id)| (path.join(name), id)).collect();
            for (path, id) in children {
                let first = *first_names.entry(id).or_insert(entries.len());
                let is_first = first == entries.len();
                entries.push((
                    path,
                    if is_first { Entry::Node(node(id)) } else { Entry::HardLink(first) },
                ));
            }
        }
        Self(entries)
    }

    pub(super) fn of(nodes: &'a [Node]) -> Self {
        Self::walk(|id| Cow::Borrowed(&nodes[id]))
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        let bytes = |(_, entry): &(_, Entry)| match entry {
            Entry::Node(node) => node.content().map_or(0, Content::stored_bytes),
            Entry::HardLink(_) => 0,
        };
        self.0.iter().map(bytes).sum()
    }

    /// Of all but the times.
    pub(super) fn fingerprint(&self) -> u64 {
        self.0.iter().fold(0, |sum, (path, entry)| {
            let (body, Access { mode, uid, gid }) = match entry {
                Entry::Node(node) => (node.fingerprint(), node.access),
                Entry::HardLink(first) => (!(*first as u64), Access::default()),
            };
            let path = xxh3(path.as_os_str().as_bytes());
            let words = [path, body, mode.into(), uid.into(), gid.into()];
            words.into_iter().fold(sum, |sum, word| mix(sum ^ word))
        })
    }

    /// A path that only one of the trees has, or at which they hold different bytes.
    pub(super) fn difference(&self, other: &Tree) -> Option<PathBuf> {
        let (ours, theirs) = (self.fingerprints(), other.fingerprints());
        let mut paths = ours.keys().chain(theirs.keys());
        paths.find(|&path| ours.get(path) != theirs.get(path)).map(|&path| path.clone())
    }

    fn fingerprints(&self) -> BTreeMap<&PathBuf, u64> {
        let fingerprint = |entry: &Entry| match entry {
            Entry::Node(node) => node.fingerprint(),
            Entry::HardLink(first) => xxh3(self.0[*first].0.as_os_str().as_bytes()),
        };
        self.0.iter().map(|(path, entry)| (path, fingerprint(entry))).collect()
    }
}
