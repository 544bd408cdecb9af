//! One fault: what the user asks for, and how often it has matched and fired.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::corruption::Flips;
use crate::base::seeded::Generator;
use crate::fs::InodeNumber;

/// The most bits that one fault flips in a file.
pub(crate) const MOST_BITS: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    ReadError,
    WriteError,
    SyncError,
    Corrupt,
}

impl FaultKind {
    pub(crate) const ALL: [Self; 4] =
        [Self::ReadError, Self::WriteError, Self::SyncError, Self::Corrupt];

    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::ReadError => "read-error",
            Self::WriteError => "write-error",
            Self::SyncError => "sync-error",
            Self::Corrupt => "corrupt",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    /// As it is listed.
    pub(crate) path: String,
    pub(crate) bytes: Range<u64>,
    /// The matching calls that pass first.
    pub(crate) after: u64,
    /// The most times that it fires.
    pub(crate) count: Option<u64>,
    pub(crate) rate: f64,
    pub(crate) seed: u64,
    pub(crate) errno: i32,
    pub(crate) bits: u64,
}

/// The field names are the keys of `fault list --json`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(crate) id: u64,
    pub(crate) kind: FaultKind,
    pub(crate) path: String,
    pub(crate) hits: u64,
}

pub(super) struct Rule {
    pub(super) id: u64,
    /// The file, or the directory above all the files.
    pub(super) top: InodeNumber,
    pub(super) fault: Fault,
    pub(super) hits: u64,
    matches: u64,
    chance: Generator,
    flips: FxHashMap<InodeNumber, Flips>,
}

impl Rule {
    pub(super) fn new(id: u64, top: InodeNumber, fault: Fault) -> Self {
        let chance = Generator::stream(fault.seed, 0);
        Self { id, top, fault, hits: 0, matches: 0, chance, flips: FxHashMap::default() }
    }

    pub(super) fn listing(&self) -> Listing {
        Listing {
            id: self.id,
            kind: self.fault.kind,
            path: self.fault.path.clone(),
            hits: self.hits,
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.fault.count.is_some_and(|count| self.hits >= count)
    }

    pub(super) fn touches(&self, bytes: &Range<u64>) -> bool {
        self.fault.bytes.start.max(bytes.start) < self.fault.bytes.end.min(bytes.end)
    }

    /// Counts a matching call, and tells whether the fault fires on it.
    pub(super) fn fires(&mut self) -> bool {
        self.matches += 1;
        let fires = self.matches > self.fault.after
            && !self.is_spent()
            && ((self.chance.word() >> 11) as f64) < self.fault.rate * (1_u64 << 53) as f64;
        self.hits += u64::from(fires);
        fires
    }

    /// The bits of a file to flip. They are drawn when it is first read with bytes in the range.
    pub(super) fn flips(&mut self, inode: InodeNumber, size_bytes: u64) -> &Flips {
        let Fault { ref bytes, seed, bits, .. } = self.fault;
        let draw = || Flips::draw(bytes.start..bytes.end.min(size_bytes), bits, seed);
        self.flips.entry(inode).or_insert_with(draw)
    }
}
