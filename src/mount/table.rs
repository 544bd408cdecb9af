//! The psmcfs mounts in the kernel's table. Reading it touches no mount, so it finds dead ones too.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

pub(super) const SUBTYPE: &str = "psmcfs";
pub(super) const NOT_MOUNTED: &str = "no psmcfs image is mounted there";

/// It is true of one moment: a later mount may get the same folder, id and device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mounted {
    pub(super) id: u64,
    pub(crate) folder: PathBuf,
    /// As it was named at the time of mounting.
    pub(crate) image: PathBuf,
    /// `major:minor`, which no two live mounts share.
    pub(super) device: String,
    pub(super) owner: u32,
    /// The part of the volume that it shows: `/`, unless it is a bind mount.
    root: PathBuf,
}

/// A mount of any filesystem.
#[derive(Debug, PartialEq)]
struct Entry {
    id: u64,
    parent: u64,
    folder: PathBuf,
    mounted: Option<Mounted>,
}

impl Mounted {
    /// The topmost mount on this folder, if it is one of psmcfs.
    pub(crate) fn on(folder: &Path) -> Option<Self> {
        let topmost = |folder: PathBuf| {
            reached_by(&table(), &folder)
                .filter(|it| it.folder == folder)
                .map(|it| it.mounted.clone())
        };
        // Looking at a dead mount, or another user's, fails or waits for ever; its parent answers.
        let through_parent = || {
            let absolute = std::path::absolute(folder).ok()?;
            topmost(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?))
        };
        through_parent().or_else(|| topmost(folder.canonicalize().ok()?))?
    }

    /// The mount that an ordinary path leads into, and the path from its volume's root.
    pub(crate) fn containing(path: &Path) -> Option<(Self, PathBuf)> {
        // Root cannot look into a user's private mount, so there the rest is taken as it is written.
        let absolute = std::path::absolute(path).ok()?;
        let resolve = |start: &Path| {
            Some(start.canonicalize().ok()?.join(absolute.strip_prefix(start).ok()?))
        };
        let path = absolute.ancestors().find_map(resolve)?;
        let mounted = reached_by(&table(), &path)?.mounted.clone()?;
        let inside = mounted.root.join(path.strip_prefix(&mounted.folder).ok()?);
        Some((mounted, inside))
    }

    pub(super) fn with_id(id: u64) -> Option<Self> {
        table().into_iter().find(|it| it.id == id)?.mounted
    }

    /// Those that their folders lead to.
    pub(super) fn visible() -> Vec<Self> {
        let table = table();
        let is_reached =
            |it: &&Self| reached_by(&table, &it.folder).is_some_and(|top| top.id == it.id);
        table.iter().filter_map(|it| it.mounted.as_ref()).filter(is_reached).cloned().collect()
    }

    /// The mounts that were made of an image at this canonical path.
    pub(super) fn of(image: &Path) -> Vec<Self> {
        table().into_iter().filter_map(|it| it.mounted).filter(|it| it.is_of(image)).collect()
    }

    pub(super) fn is_of(&self, image: &Path) -> bool {
        self.image.to_string_lossy() == image.to_string_lossy()
    }
}

fn table() -> Vec<Entry> {
    let text = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    text.split(|&byte| byte == b'\n').filter_map(parse).collect()
}

/// The mount in which a canonical path ends. As in the kernel, the path enters the first mount that
/// it meets in each, which hides those further on.
fn reached_by<'a>(table: &'a [Entry], path: &Path) -> Option<&'a Entry> {
    let on_the_way: Vec<&Entry> = table.iter().filter(|it| path.starts_with(&it.folder)).collect();
    let first = |is_child: &dyn Fn(&Entry) -> bool| {
        let children = on_the_way.iter().rev().copied().filter(|it| is_child(it));
        children.min_by_key(|it| it.folder.as_os_str().len())
    };
    let top =
        first(&|it| !on_the_way.iter().any(|other| other.id == it.parent && other.id != it.id));
    // A path starts at the root even if something has been mounted on that since.
    let next = |above: &&Entry| first(&|it| it.parent == above.id && it.folder != Path::new("/"));
    std::iter::successors(top, next).take(on_the_way.len()).last()
}

/// A line is: id, parent, device, root, mount point, options, tags, `-`, type, source, options.
fn parse(line: &[u8]) -> Option<Entry> {
    let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
    let [id, parent, device, root, folder, .., kind, source, options] = fields[..] else {
        return None;
    };
    let number = |field| str::from_utf8(field).ok()?.parse().ok();
    let (id, parent) = (number(id)?, number(parent)?);
    let options = String::from_utf8_lossy(options);
    let owner = options.split(',').find_map(|it| it.strip_prefix("user_id=")?.parse().ok());
    let mounted =
        owner.filter(|_| kind.strip_prefix(b"fuse.") == Some(SUBTYPE.as_bytes())).map(|owner| {
            Mounted {
                id,
                folder: unescape(folder),
                image: unescape(source),
                device: String::from_utf8_lossy(device).into_owned(),
                owner,
                root: unescape(root),
            }
        });
    Some(Entry { id, parent, folder: unescape(folder), mounted })
}

/// The kernel writes spaces and the like as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_line_with_tags_and_escapes() {
        let line = br"61 29 0:52 / /my\040chip rw shared:3 - fuse.psmcfs /a\134b.img rw,user_id=7";
        let (folder, image) = ("/my chip".into(), r"/a\b.img".into());
        assert_eq!(
            parse(line).unwrap().mounted,
            Some(Mounted {
                id: 61,
                folder,
                image,
                device: "0:52".into(),
                owner: 7,
                root: "/".into()
            })
        );
        assert_eq!(parse(b"29 1 8:1 / / rw - ext4 /dev/sda1 rw").unwrap().mounted, None);
    }

    #[test]
    fn a_mount_on_a_parent_hides_those_below_it_in_whatever_order_they_are_listed() {
        let mounts = [
            (5, 2, "/a/b"),
            (3, 2, "/c/d"),
            (2, 1, "/"),
            (6, 2, "/a"),
            (7, 3, "/c/d"),
            (8, 2, "/"),
        ];
        let line =
            |(id, parent, folder)| format!("{id} {parent} 0:1 / {folder} rw - tmpfs none rw");
        let table = mounts.map(|it| parse(line(it).as_bytes()).unwrap());
        let reached =
            ["/a/b", "/c/d/e", "/c"].map(|path| reached_by(&table, path.as_ref()).unwrap().id);
        assert_eq!(reached, [6, 7, 2]);
    }
}
