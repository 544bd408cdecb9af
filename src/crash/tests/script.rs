//! Makes traces as a program would.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::ops::Range;

use crate::crash::content::Content;
use crate::crash::state::State;
use crate::crash::trace::{Call, Scope, Trace};
use crate::crash::tree::{Access, Body, Entry, Node, NodeId, ROOT};

/// The mode and bytes of each file by its path, and how much was printed.
pub(super) type Seen = (BTreeMap<String, (u32, Vec<u8>)>, usize);

pub(super) fn seen(state: &State) -> Seen {
    let file = |mut index: usize| {
        if let Entry::HardLink(first) = state.tree.0[index].1 {
            index = first;
        }
        let Entry::Node(node) = &state.tree.0[index].1 else { panic!("a link to a link") };
        let mut bytes = vec![0; node.content()?.size as usize];
        for (offset, page) in node.content()?.pages() {
            bytes[offset as usize..][..page.len()].copy_from_slice(page);
        }
        Some((node.access.mode, bytes))
    };
    let paths = state.tree.0.iter().map(|(path, _)| path.to_str().unwrap().to_owned());
    let files = paths.enumerate().filter_map(|(index, path)| Some((path, file(index)?)));
    (files.collect(), state.printed.len())
}

/// The folder `d`, which is there from the start.
pub(super) const SUBFOLDER: NodeId = 1;

pub(super) struct Script(pub(super) Trace);

fn node(body: Body) -> Node {
    Node { body, access: Access::default(), modified: None }
}

pub(super) fn slot(path: &str) -> (NodeId, &OsStr) {
    path.strip_prefix("d/").map_or((ROOT, path.as_ref()), |name| (SUBFOLDER, name.as_ref()))
}

impl Script {
    /// The files get the nodes from 2 on.
    pub(super) fn with(files: &[(&str, &[u8])]) -> Self {
        let mut folders = [BTreeMap::from([("d".into(), SUBFOLDER)]), BTreeMap::new()];
        for (index, (path, _)) in files.iter().enumerate() {
            folders[slot(path).0].insert(slot(path).1.into(), index + 2);
        }
        let mut trace = Trace::default();
        folders.into_iter().for_each(|names| _ = trace.add_node(node(Body::Folder(names))));
        for (_, bytes) in files {
            let mut content = Content::default();
            content.write(0, bytes);
            content.size = bytes.len() as u64;
            trace.add_node(node(Body::File(content)));
        }
        Self(trace)
    }

    pub(super) fn find(&self, path: &str) -> Option<NodeId> {
        if path == "." { Some(ROOT) } else { self.0.lookup(slot(path).0, slot(path).1) }
    }

    fn begin(&mut self, call: Call, path: &str) -> NodeId {
        let node = self.find(path).unwrap();
        self.0.begin(call, path.into(), Some(node));
        node
    }

    fn name(&mut self, names: &[(&str, Option<NodeId>)]) -> &mut Self {
        let naming = |&(path, node): &(&str, _)| (slot(path).0, slot(path).1.into(), node);
        self.0.set_names(names.iter().map(naming).collect());
        self
    }

    pub(super) fn create(&mut self, path: &str) -> &mut Self {
        let file = Some(self.0.add_node(node(Body::File(Content::default()))));
        self.0.begin(Call::Create, path.into(), file);
        self.name(&[(path, file)])
    }

    pub(super) fn link(&mut self, from: &str, to: &str) -> &mut Self {
        let file = self.find(from);
        self.0.begin(Call::Link, to.into(), file);
        self.name(&[(to, file)])
    }

    pub(super) fn unlink(&mut self, path: &str) -> &mut Self {
        self.begin(Call::Unlink, path);
        self.name(&[(path, None)])
    }

    pub(super) fn rename(&mut self, from: &str, to: &str) -> &mut Self {
        let file = self.find(from);
        self.0.begin(Call::Rename, from.into(), file).to = Some(to.into());
        self.name(&[(from, None), (to, file)])
    }

    pub(super) fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> &mut Self {
        let file = self.begin(Call::Write, path);
        self.0.write(file, offset, bytes);
        self
    }

    pub(super) fn truncate(&mut self, path: &str, size: u64) -> &mut Self {
        let file = self.begin(Call::Truncate, path);
        self.0.truncate(file, size);
        self
    }

    pub(super) fn chmod(&mut self, path: &str, mode: u32) -> &mut Self {
        let file = self.begin(Call::Chmod, path);
        self.0.set_access(file, Access { mode, ..Access::default() });
        self
    }

    pub(super) fn sync_part(
        &mut self,
        path: &str,
        bytes: Range<u64>,
        is_data_only: bool,
    ) -> &mut Self {
        let scope = Scope::Node { node: self.find(path).unwrap(), bytes, is_data_only };
        self.0.begin(Call::Fsync, path.into(), None).sync = Some(scope);
        self
    }

    pub(super) fn fsync(&mut self, path: &str) -> &mut Self {
        self.sync_part(path, 0..u64::MAX, false)
    }

    pub(super) fn sync(&mut self) -> &mut Self {
        self.0.begin(Call::Sync, ".".into(), None).sync = Some(Scope::Everything);
        self
    }

    pub(super) fn print(&mut self, text: &str) -> &mut Self {
        self.0.print(text.as_bytes());
        self
    }
}
