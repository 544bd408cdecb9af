//! Where a mount's process listens.
//!
//! An abstract socket belongs to one network namespace, and a file to one mount namespace, so it
//! listens on both. Their name tells the mount, and ends in a random part that nobody can take
//! first. A command lists the names there are, and trusts none until it has seen who answers.

use std::hash::BuildHasher;
use std::io;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};

use crate::base::checksum::xxh3;
use crate::mount::table::Mounted;

/// The first that takes a file is used. In each, only a file's owner can remove it.
const FOLDERS: [&str; 3] = ["/run", "/dev/shm", "/tmp"];

pub(super) struct Address {
    /// `None` for an abstract socket.
    folder: Option<&'static str>,
    /// `psmcfs`, the mount's device, a hash of the image's path, and the random part.
    name: String,
}

/// Removes its file when it is dropped.
pub(super) struct SocketFile(PathBuf);

fn hash(image: &Path) -> String {
    format!("{:016x}", xxh3(image.as_os_str().as_bytes()))
}

impl Address {
    pub(super) fn listen(mounted: &Mounted) -> io::Result<(Vec<UnixListener>, Option<SocketFile>)> {
        remove_dead_sockets(mounted);
        let random = std::hash::RandomState::new().hash_one(0);
        let name = format!("psmcfs-{}-{}-{random:016x}", mounted.device, hash(&mounted.image));
        let mut listeners = vec![UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?];
        let file = FOLDERS.into_iter().find_map(|folder| {
            let path = Path::new(folder).join(&name);
            listeners.push(UnixListener::bind(&path).ok()?);
            // Others may connect, to be told that they may not ask.
            let _ = std::fs::set_permissions(&path, PermissionsExt::from_mode(0o666));
            Some(SocketFile(path))
        });
        Ok((listeners, file))
    }

    /// Those of all mounts, live or dead.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let table = std::fs::read("/proc/net/unix").unwrap_or_default();
        let table = String::from_utf8_lossy(&table);
        let mut names: Vec<String> =
            table.lines().filter_map(|line| Some(line.rsplit_once(" @")?.1.into())).collect();
        names.sort_unstable();
        names.dedup();
        let in_folder = |folder| {
            let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
            let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
            names.map(move |name| Self { folder: Some(folder), name })
        };
        let abstract_ones = names.into_iter().map(|name| Self { folder: None, name });
        abstract_ones
            .chain(FOLDERS.into_iter().flat_map(in_folder))
            .filter(|it| it.part(0) == "psmcfs")
    }

    /// Release 0.1.0 puts slashes between the parts.
    fn part(&self, index: usize) -> &str {
        self.name.split(['-', '/']).nth(index).unwrap_or_default()
    }

    pub(super) fn device(&self) -> &str {
        self.part(1)
    }

    pub(super) fn is_of_image(&self, image: &Path) -> bool {
        self.part(2) == hash(image)
    }

    /// It does not wait, as a socket of somebody else's could make it do for ever.
    pub(super) fn connect(&self) -> io::Result<UnixStream> {
        let address = match self.folder {
            Some(folder) => UnixAddr::new(&Path::new(folder).join(&self.name))?,
            None => UnixAddr::new_abstract(self.name.as_bytes())?,
        };
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
        connect(socket.as_raw_fd(), &address)?;
        let stream = UnixStream::from(socket);
        stream.set_nonblocking(false).map(|()| stream)
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

/// Removes the files that killed processes have left, of this mount or of its image.
pub(in crate::mount) fn remove_dead_sockets(mounted: &Mounted) {
    for address in
        Address::all().filter(|it| it.device() == mounted.device || it.is_of_image(&mounted.image))
    {
        let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
        if let Some(folder) = address.folder
            && address.connect().is_err_and(is_refused)
        {
            drop(SocketFile(Path::new(folder).join(address.name)));
        }
    }
}
