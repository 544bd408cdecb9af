//! Trees as plain files on the host: reading, writing and removing them.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt, lchown, symlink};
use std::path::Path;

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};
use nix::sys::stat::Mode;
use nix::unistd::{Whence, getegid, geteuid, lseek, mkfifo};
use rustc_hash::FxHashMap;

use super::content::{Content, PAGE, pieces};
use super::trace::Trace;
use super::tree::{Access, Body, Entry, Node, NodeId, Tree};

/// Files are read and written in pieces of this size.
pub(super) const CHUNK: u64 = 256 << 10;

/// A device and an inode number.
pub(super) type Inode = (u64, u64);

pub(super) fn inode(metadata: &Metadata) -> Inode {
    (metadata.dev(), metadata.ino())
}

pub(super) fn access(metadata: &Metadata) -> Access {
    Access { mode: metadata.mode() & 0o7777, uid: metadata.uid(), gid: metadata.gid() }
}

/// Does `action` to a file or folder that its owner may have closed even to reading.
fn as_owner<T>(path: &Path, action: impl Fn() -> io::Result<T>) -> io::Result<T> {
    match action() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            let permissions = fs::metadata(path)?.permissions();
            fs::set_permissions(path, Permissions::from_mode(permissions.mode() | 0o500))?;
            let outcome = action();
            fs::set_permissions(path, permissions).and(outcome)
        }
        outcome => outcome,
    }
}

pub(super) fn open_to_read(path: &Path) -> io::Result<File> {
    as_owner(path, || File::open(path))
}

/// Visits all of the first `size` bytes of a file that is no hole, in chunks.
pub(super) fn read_data(
    file: &File,
    size: u64,
    mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffer = vec![0; CHUNK.min(size) as usize];
    let mut offset = 0;
    while offset < size {
        offset = match lseek(file, offset as i64, Whence::SeekData) {
            Err(Errno::ENXIO) => break,
            found => found.map_or(offset, |data| data as u64),
        };
        let wanted = CHUNK.min(size.saturating_sub(offset)) as usize;
        let length = file.read_at(&mut buffer[..wanted], offset)?;
        if length == 0 {
            break;
        }
        visit(offset, &buffer[..length])?;
        offset += length as u64;
    }
    Ok(())
}

/// A node like the one at `path`, but empty. Sockets and devices give `None`.
pub(super) fn empty_node(
    root: &Path,
    path: &Path,
    metadata: &Metadata,
) -> io::Result<Option<Node>> {
    let body = match metadata.file_type() {
        kind if kind.is_file() => Body::File(Content::default()),
        kind if kind.is_dir() => Body::Folder(BTreeMap::new()),
        kind if kind.is_fifo() => Body::Pipe,
        kind if kind.is_symlink() => {
            let target = fs::read_link(path)?;
            match target.strip_prefix(root) {
                Ok(inner) => Body::Symlink { target: inner.into(), is_rooted: true },
                Err(_) => Body::Symlink { target, is_rooted: false },
            }
        }
        _ => return Ok(None),
    };
    Ok(Some(Node { body, access: access(metadata), modified: None }))
}

/// Reads files into a trace, as nodes that no crash can change.
pub(super) struct Importer<'a> {
    pub(super) root: &'a Path,
    pub(super) trace: &'a mut Trace,
    /// Gets the node of each inode that is read.
    pub(super) nodes: FxHashMap<Inode, NodeId>,
    /// How many more bytes may be read.
    pub(super) room: u64,
    pub(super) met_special_file: bool,
}

impl<'a> Importer<'a> {
    pub(super) fn new(root: &'a Path, trace: &'a mut Trace, room: u64) -> Self {
        Self { root, trace, nodes: FxHashMap::default(), room, met_special_file: false }
    }

    pub(super) fn import(&mut self, path: &Path) -> io::Result<Option<NodeId>> {
        let metadata = fs::symlink_metadata(path)?;
        if let Some(&known) = self.nodes.get(&inode(&metadata)) {
            return Ok(Some(known));
        }
        let Some(mut node) = empty_node(self.root, path, &metadata)? else {
            self.met_special_file = true;
            return Ok(None);
        };
        node.modified = metadata.modified().ok();
        let id = self.trace.add_node(node.clone());
        // What a command has mounted in the folder is no part of it.
        if metadata.is_dir() && metadata.dev() != fs::metadata(self.root)?.dev() {
            return Ok(Some(id));
        }
        self.nodes.insert(inode(&metadata), id);
        match &mut node.body {
            Body::File(content) => *content = self.read_file(path, metadata.len())?,
            Body::Folder(names) => {
                let list = || fs::metadata(path.join(".")).and_then(|_| fs::read_dir(path));
                let is_closed = list().is_err();
                if is_closed {
                    fs::set_permissions(path, Permissions::from_mode(0o700))?;
                }
                for entry in list()?.collect::<io::Result<Vec<_>>>()? {
                    names.extend(self.import(&entry.path())?.map(|id| (entry.file_name(), id)));
                }
                if is_closed {
                    fs::set_permissions(path, metadata.permissions())?;
                }
            }
            _ => {}
        }
        self.trace.initial[id] = node.clone();
        self.trace.latest[id] = node;
        Ok(Some(id))
    }

    fn read_file(&mut self, path: &Path, size: u64) -> io::Result<Content> {
        let mut content = Content::default();
        content.size = size;
        read_data(&open_to_read(path)?, size, |offset, bytes| {
            for (offset, page) in pieces(offset, bytes, PAGE) {
                if !content.holds(offset, page) {
                    self.room = self.room.checked_sub(PAGE).ok_or(ErrorKind::QuotaExceeded)?;
                    content.write(offset, page);
                }
            }
            Ok(())
        })?;
        Ok(content)
    }
}

/// Makes the folder `root`, which does not exist yet, and all in it.
pub(super) fn write_tree(tree: &Tree, root: &Path) -> io::Result<()> {
    let place = |path: &Path| if path == Path::new("") { root.into() } else { root.join(path) };
    for (path, entry) in &tree.0 {
        let path = place(path);
        match entry {
            Entry::HardLink(first) => fs::hard_link(place(&tree.0[*first].0), path)?,
            Entry::Node(node) => match &node.body {
                Body::File(content) => write_file(content, &path)?,
                Body::Folder(_) => fs::create_dir(path)?,
                Body::Symlink { target, is_rooted: true } => symlink(root.join(target), path)?,
                Body::Symlink { target, is_rooted: false } => symlink(target, path)?,
                Body::Pipe => mkfifo(&path, Mode::S_IRWXU)?,
            },
        }
    }
    // Folders come last, since their modes may shut the way to what they hold.
    let own = (geteuid().as_raw(), getegid().as_raw());
    for (path, entry) in tree.0.iter().rev() {
        let (path, Entry::Node(node)) = (place(path), entry) else { continue };
        if let (Some(time), Body::File(_) | Body::Folder(_)) = (node.modified, &node.body) {
            File::open(&path)?.set_modified(time)?;
        }
        let Access { mode, uid, gid } = node.access;
        if (uid, gid) != own {
            // Only root may give away a file, and only root's workload can have done so.
            lchown(&path, Some(uid), Some(gid))
                .or_else(|it| if own.0 == 0 { Err(it) } else { Ok(()) })?;
        }
        if !matches!(node.body, Body::Symlink { .. }) {
            fs::set_permissions(&path, Permissions::from_mode(mode))?;
        }
    }
    Ok(())
}

fn write_file(content: &Content, path: &Path) -> io::Result<()> {
    let file = File::create_new(path)?;
    file.set_len(content.size)?;
    let (mut start, mut run) = (0, Vec::new());
    for (offset, page) in content.pages() {
        if offset != start + run.len() as u64 || run.len() as u64 >= CHUNK {
            file.write_all_at(&run, start)?;
            run.clear();
            start = offset;
        }
        run.extend_from_slice(page);
    }
    file.write_all_at(&run, start)
}

/// Removes a folder whatever a command has left in it. A mount is detached, and never entered.
pub(super) fn remove(path: &Path) -> io::Result<()> {
    loop {
        let outcome = match fs::remove_file(path) {
            Err(error) if error.kind() == ErrorKind::IsADirectory => fs::remove_dir(path),
            outcome => outcome,
        };
        match outcome.as_ref().map_err(io::Error::kind) {
            Err(ErrorKind::NotFound) => return Ok(()),
            Err(ErrorKind::ResourceBusy) => {
                umount2(path, MntFlags::MNT_DETACH | MntFlags::UMOUNT_NOFOLLOW)?;
            }
            Err(ErrorKind::DirectoryNotEmpty) => break,
            _ => return outcome,
        }
    }
    fs::set_permissions(path, Permissions::from_mode(0o700))?;
    let entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
    entries.iter().map(|entry| remove(&entry.path())).fold(Ok(()), Result::and)?;
    fs::remove_dir(path)
}
