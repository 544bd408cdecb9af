//! What `/proc` tells of a stopped thread: its memory, descriptors, paths and mappings.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::ptrace::Thread;
use crate::crash::content::PAGE;

const MOST_SYMLINKS: usize = 40;

/// A file, or a name that one may get.
pub(super) struct Place {
    /// Absolute, with no symbolic link on the way. A deleted file's has a remark at its end.
    pub(super) path: PathBuf,
    /// The file's descriptor under `/proc`, if it was given by one.
    descriptor: Option<PathBuf>,
}

impl Place {
    pub(super) fn at(path: PathBuf) -> Self {
        Self { path, descriptor: None }
    }

    /// For as long as this process keeps `file` open.
    pub(super) fn held(path: PathBuf, file: &File) -> Self {
        Self { path, descriptor: Some(format!("/proc/self/fd/{}", file.as_raw_fd()).into()) }
    }

    /// A path that leads to it even if it has no name.
    pub(super) fn handle(&self) -> &Path {
        self.descriptor.as_ref().unwrap_or(&self.path)
    }

    pub(super) fn metadata(&self) -> io::Result<fs::Metadata> {
        self.descriptor.as_ref().map_or_else(|| fs::symlink_metadata(&self.path), fs::metadata)
    }
}

pub(super) struct SharedMapping {
    pub(super) addresses: Range<u64>,
    pub(super) is_writable: bool,
    pub(super) offset: u64,
    pub(super) inode_number: u64,
    pub(super) path: PathBuf,
}

#[derive(Clone, Copy)]
pub(super) struct Process<'a> {
    pub(super) thread: Thread,
    /// Mounts that a traced process may be serving. A look into one could wait for that process,
    /// while it waits for the tracer.
    pub(super) shunned: &'a [PathBuf],
}

impl Process<'_> {
    fn entry(self, name: impl AsRef<Path>) -> PathBuf {
        Path::new("/proc").join(self.thread.to_string()).join(name)
    }

    pub(super) fn is_closed_to_us(self) -> bool {
        fs::read_link(self.entry("cwd"))
            .is_err_and(|it| it.kind() == io::ErrorKind::PermissionDenied)
    }

    pub(super) fn bytes(self, address: u64, length: u64) -> Option<Vec<u8>> {
        let memory = File::open(self.entry("mem")).ok()?;
        let mut bytes = Vec::new();
        // The length is the program's word, so room is made only for what is really there.
        while let done = bytes.len()
            && (done as u64) < length
        {
            bytes.resize(length.min(2 * done as u64 + PAGE) as usize, 0);
            memory.read_exact_at(&mut bytes[done..], address.checked_add(done as u64)?).ok()?;
        }
        Some(bytes)
    }

    pub(super) fn words<const N: usize>(self, address: u64) -> Option<[u64; N]> {
        let bytes = self.bytes(address, 8 * N as u64)?;
        Some(std::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index])))
    }

    pub(super) fn string(self, address: u64) -> Option<OsString> {
        // A read ends early at the end of a mapping.
        let mut bytes = vec![0; libc::PATH_MAX as usize];
        let length = File::open(self.entry("mem")).ok()?.read_at(&mut bytes, address).ok()?;
        bytes.truncate(bytes[..length].iter().position(|&byte| byte == 0)?);
        Some(OsString::from_vec(bytes))
    }

    fn is_shunned(self, path: &Path) -> bool {
        self.shunned.iter().any(|mount| path.starts_with(mount))
    }

    pub(super) fn descriptor(self, number: u64) -> Option<Place> {
        let descriptor = match number as i32 {
            libc::AT_FDCWD => self.entry("cwd"),
            number => self.entry(format!("fd/{number}")),
        };
        let path = fs::read_link(&descriptor).ok().filter(|path| !self.is_shunned(path))?;
        Some(Place { path, descriptor: Some(descriptor) })
    }

    /// A descriptor's offset, and the flags that it has now.
    pub(super) fn position_and_flags(self, descriptor: u64) -> Option<(u64, i32)> {
        let text = fs::read_to_string(self.entry(format!("fdinfo/{}", descriptor as i32))).ok()?;
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        Some((field("pos:")?.parse().ok()?, i32::from_str_radix(field("flags:")?, 8).ok()?))
    }

    /// Where `path` leads for this thread, from the folder with that descriptor.
    pub(super) fn resolve(self, folder: u64, path: &OsStr, follows_last: bool) -> Option<Place> {
        if path.is_empty() {
            return self.descriptor(folder);
        }
        let parts = |path: &Path| path.iter().rev().map(OsStr::to_owned).collect::<Vec<_>>();
        let (mut left, mut symlinks) = (parts(Path::new(path)), 0);
        let root = || fs::read_link(self.entry("root")).ok();
        let is_absolute = Path::new(path).is_absolute();
        let mut here = if is_absolute { PathBuf::new() } else { self.descriptor(folder)?.path };
        while let Some(part) = left.pop() {
            match part.as_bytes() {
                b"/" => here = root()?,
                b"." => {}
                b".." => _ = here.pop(),
                b"self" | b"thread-self" if here == Path::new("/proc") => here = self.entry(""),
                _ => {
                    here.push(part);
                    if self.is_shunned(&here) || symlinks > MOST_SYMLINKS {
                        return None;
                    }
                    if (follows_last || !left.is_empty())
                        && let Ok(target) = fs::read_link(&here)
                    {
                        if left.is_empty() && here.starts_with("/proc") {
                            let place = Place { path: target, descriptor: Some(here) };
                            return Some(place).filter(|it| !self.is_shunned(&it.path));
                        }
                        here.pop();
                        left.extend(parts(&target));
                        symlinks += 1;
                    }
                }
            }
        }
        Some(Place::at(here))
    }

    pub(super) fn shared_mappings(self) -> Vec<SharedMapping> {
        let mapping = |line: &[u8]| {
            let mut fields = line.splitn(6, |&byte| byte == b' ');
            let mut field = || str::from_utf8(fields.next()?).ok();
            let ((start, end), mode) = (field()?.split_once('-')?, field()?);
            let number = |text| u64::from_str_radix(text, 16).ok();
            let (offset, _device, inode_number) = (field()?, field()?, field()?);
            mode.ends_with('s').then_some(())?;
            Some(SharedMapping {
                addresses: number(start)?..number(end)?,
                is_writable: mode.contains('w'),
                offset: number(offset)?,
                inode_number: inode_number.parse().ok()?,
                path: OsStr::from_bytes(fields.next()?.trim_ascii_start()).into(),
            })
        };
        let text = fs::read(self.entry("maps")).unwrap_or_default();
        text.split(|&byte| byte == b'\n').filter_map(mapping).collect()
    }
}

#[derive(PartialEq)]
pub(super) struct Mount {
    pub(super) source: PathBuf,
    pub(super) point: PathBuf,
    pub(super) kind: String,
}

pub(super) fn mounts() -> Vec<Mount> {
    let unescape = |field: &str| {
        let escapes = [("\\040", " "), ("\\011", "\t"), ("\\012", "\n"), ("\\134", "\\")];
        escapes.iter().fold(field.to_owned(), |it, (from, to)| it.replace(from, to))
    };
    let mount = |line: &str| {
        let mut fields = line.split(' ').map(unescape);
        Some(Mount {
            source: fields.next()?.into(),
            point: fields.next()?.into(),
            kind: fields.next()?,
        })
    };
    let table = fs::read("/proc/self/mounts").unwrap_or_default();
    String::from_utf8_lossy(&table).lines().filter_map(mount).collect()
}
