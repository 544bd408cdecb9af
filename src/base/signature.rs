//! How an image is told from other files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

pub(crate) const MAGIC: &[u8; 8] = b"PSMCFS\r\n";

/// Whether a regular file that starts like an image is at this path.
pub(crate) fn is_image(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    let read = |mut file: File| file.read_exact(&mut start);
    path.is_file() && File::open(path).and_then(read).is_ok() && start == *MAGIC
}
