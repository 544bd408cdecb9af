//! What a call does, as far as faults tell calls apart.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::fs::InodeNumber;

/// The calls that `--on` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Operation {
    Open,
    Create,
    Mkdir,
    Rename,
    Link,
    Unlink,
    Rmdir,
    Truncate,
    Fallocate,
    Read,
    Write,
    Sync,
}

impl Operation {
    pub(crate) const NAMED: [(&'static str, Self); 12] = [
        ("open", Self::Open),
        ("create", Self::Create),
        ("mkdir", Self::Mkdir),
        ("rename", Self::Rename),
        ("link", Self::Link),
        ("unlink", Self::Unlink),
        ("rmdir", Self::Rmdir),
        ("truncate", Self::Truncate),
        ("fallocate", Self::Fallocate),
        ("read", Self::Read),
        ("write", Self::Write),
        ("sync", Self::Sync),
    ];
}

#[derive(Clone, Debug)]
pub(crate) struct Action {
    pub(super) operation: Operation,
    /// `None` if it meets a fault whatever the range.
    pub(super) bytes: Option<Range<u64>>,
    /// It punches a hole or zeroes, which counts as a write too.
    pub(super) erases: bool,
    /// The files and folders that it concerns besides the call's own.
    pub(super) others: Vec<InodeNumber>,
}

impl Action {
    pub(crate) fn new(operation: Operation) -> Self {
        Self { operation, bytes: None, erases: false, others: Vec::new() }
    }

    pub(crate) fn on_bytes(operation: Operation, offset: u64, length: u64) -> Self {
        Self { bytes: Some(offset..offset.saturating_add(length)), ..Self::new(operation) }
    }

    pub(crate) fn involving(self, others: impl IntoIterator<Item = InodeNumber>) -> Self {
        Self { others: others.into_iter().collect(), ..self }
    }
}
