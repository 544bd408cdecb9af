//! What `/proc` tells of a thread.

use crate::fs::printable;

/// A thread's id; 0 for the kernel, and for a thread in a namespace that cannot be seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Process(pub(crate) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Finished {
    pub(super) calls: u64,
    pub(super) bytes: u64,
}

impl Process {
    /// By the number that `/proc` has for it, which in a container need not be its own.
    pub(crate) fn this_thread() -> Self {
        let link = std::fs::read_link("/proc/thread-self").unwrap_or_default();
        Self(link.file_name().and_then(|name| name.to_str()?.parse().ok()).unwrap_or(0))
    }

    /// All the threads of this thread's process.
    pub(crate) fn siblings(self) -> Option<impl Iterator<Item = Self>> {
        let entries = std::fs::read_dir(format!("/proc/{}/task", self.0)).ok()?;
        Some(entries.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok().map(Self)))
    }

    /// The letter that `ps` shows.
    pub(crate) fn state(self) -> Option<char> {
        Self::field(&self.file("status"), "State")?.chars().next()
    }

    /// One of the thread's files in `/proc`, or nothing.
    pub(crate) fn file(self, name: &str) -> String {
        let bytes = std::fs::read(format!("/proc/{0}/task/{0}/{name}", self.0));
        String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
    }

    /// The value on the line `name:` of such a file.
    pub(crate) fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
        text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::trim)
    }

    /// A set of signals or capabilities in such a file.
    pub(crate) fn mask(text: &str, name: &str) -> Option<u64> {
        u64::from_str_radix(Self::field(text, name)?, 16).ok()
    }

    /// The core on which the thread ran last. It waits for an `execve` of that thread to end.
    pub(crate) fn last_core(self) -> Option<usize> {
        // It is the 39th field, and the second is a name that may have any character.
        self.file("stat").rsplit_once(") ")?.1.split(' ').nth(36)?.parse().ok()
    }

    /// The reading or the writing system calls that the thread has finished.
    pub(super) fn finished(self, is_writing: bool) -> Option<Finished> {
        let (text, names) =
            (self.file("io"), if is_writing { ["syscw", "wchar"] } else { ["syscr", "rchar"] });
        let [calls, bytes] = names.map(|name| Self::field(&text, name)?.parse().ok());
        Some(Finished { calls: calls?, bytes: bytes? })
    }

    pub(super) fn describe(self) -> String {
        let status = self.file("status");
        match (Self::field(&status, "Tgid"), Self::field(&status, "Name")) {
            (Some(id), Some(name)) => {
                format!("process {id} {}", quoted(&printable(name.as_bytes())))
            }
            _ => format!("process {}", self.0),
        }
    }
}

/// In quotes, with all that could end them, or pass for the end of a line, escaped.
pub(super) fn quoted(text: &str) -> String {
    let escape = |character: char| match character {
        '\\' | '\'' => character.to_string(),
        _ => character.escape_debug().to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
