//! The psmcfs mounts in the kernel's table. Reading it touches no mount, so it finds dead ones too.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

pub(super) const SUBTYPE: &str = "psmcfs";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mounted {
    pub(crate) folder: PathBuf,
    /// As it was named at the time of mounting.
    pub(crate) image: PathBuf,
    /// `major:minor`, which no two live mounts share.
    pub(super) device: String,
    pub(super) owner: u32,
    /// The part of the volume that it shows: `/`, unless it is a bind mount.
    root: PathBuf,
}

impl Mounted {
    /// The topmost mount on this folder, if it is one of psmcfs.
    pub(crate) fn on(folder: &Path) -> Option<Self> {
        let topmost = |folder: PathBuf| table().into_iter().rfind(|(point, _)| *point == folder);
        // Looking at a dead mount, or another user's, fails or waits for ever; its parent answers.
        let through_parent = || {
            let absolute = std::path::absolute(folder).ok()?;
            topmost(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?))
        };
        through_parent().or_else(|| topmost(folder.canonicalize().ok()?))?.1
    }

    /// The mount that an ordinary path leads into, and the path from its volume's root.
    pub(crate) fn containing(path: &Path) -> Option<(Self, PathBuf)> {
        // Root cannot look into a user's private mount, so there the rest is taken as it is written.
        let absolute = std::path::absolute(path).ok()?;
        let resolve = |start: &Path| {
            Some(start.canonicalize().ok()?.join(absolute.strip_prefix(start).ok()?))
        };
        let path = absolute.ancestors().find_map(resolve)?;
        // A later mount hides an earlier one, below it or on the same folder.
        let mounted = table().into_iter().rfind(|(point, _)| path.starts_with(point))?.1?;
        let inside = mounted.root.join(path.strip_prefix(&mounted.folder).ok()?);
        Some((mounted, inside))
    }

    /// Calls `remove` for each place that shows the mount with this device, unless another covers it.
    pub(super) fn for_each_copy(
        device: &str,
        remove: impl Fn(&Path) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let is_this = |mounted: &Self| mounted.device == device;
        let copies = table().into_iter().rev().filter_map(|(_, mounted)| mounted).filter(is_this);
        copies
            .filter(|it| Self::on(&it.folder).as_ref().is_some_and(is_this))
            .try_for_each(|it| remove(&it.folder))
    }

    /// The mounts that were made of an image at this canonical path.
    pub(super) fn of(image: &Path) -> Vec<Self> {
        let mounts = table().into_iter().filter_map(|(_, mounted)| mounted);
        mounts.filter(|it| it.image.to_string_lossy() == image.to_string_lossy()).collect()
    }
}

/// Every mount point, in the order of mounting.
fn table() -> Vec<(PathBuf, Option<Mounted>)> {
    let text = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    text.split(|&byte| byte == b'\n').filter_map(parse).collect()
}

/// A line is: id, parent, device, root, mount point, options, tags, `-`, type, source, options.
fn parse(line: &[u8]) -> Option<(PathBuf, Option<Mounted>)> {
    let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
    let [_, _, device, root, folder, .., kind, source, options] = fields[..] else { return None };
    let options = String::from_utf8_lossy(options);
    let owner = options.split(',').find_map(|it| it.strip_prefix("user_id=")?.parse().ok());
    let mounted =
        owner.filter(|_| kind.strip_prefix(b"fuse.") == Some(SUBTYPE.as_bytes())).map(|owner| {
            Mounted {
                folder: unescape(folder),
                image: unescape(source),
                device: String::from_utf8_lossy(device).into_owned(),
                owner,
                root: unescape(root),
            }
        });
    Some((unescape(folder), mounted))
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
            parse(line).unwrap().1,
            Some(Mounted { folder, image, device: "0:52".into(), owner: 7, root: "/".into() })
        );
        assert_eq!(parse(b"29 1 8:1 / / rw - ext4 /dev/sda1 rw"), Some(("/".into(), None)));
    }
}
