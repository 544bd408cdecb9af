//! One fault: what the user asks for, and how often it has matched and fired.

use std::ops::Range;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::action::{Action, Operation};
use super::corruption::Flips;
use crate::base::seeded::Generator;
use crate::fs::InodeNumber;
use crate::volume::Volume;

/// The most bits that one fault flips in a file.
pub(crate) const MOST_BITS: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    ReadError,
    WriteError,
    SyncError,
    Corrupt,
    Error,
    Delay,
}

impl FaultKind {
    pub(crate) const ALL: [Self; 6] = [
        Self::ReadError,
        Self::WriteError,
        Self::SyncError,
        Self::Corrupt,
        Self::Error,
        Self::Delay,
    ];

    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::ReadError => "read-error",
            Self::WriteError => "write-error",
            Self::SyncError => "sync-error",
            Self::Corrupt => "corrupt",
            Self::Error => "error",
            Self::Delay => "delay",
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
    /// The calls that `error` and `delay` match.
    pub(crate) on: Vec<Operation>,
    pub(crate) delay: Duration,
    /// What a failed sync covered is never saved.
    pub(crate) drops_data: bool,
}

impl Fault {
    pub(super) fn is_on(&self, operation: Operation) -> bool {
        match self.kind {
            FaultKind::ReadError | FaultKind::Corrupt => operation == Operation::Read,
            FaultKind::WriteError => operation == Operation::Write,
            FaultKind::SyncError => operation == Operation::Sync,
            FaultKind::Error | FaultKind::Delay => self.on.contains(&operation),
        }
    }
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

    /// Whether it is to fail or to delay such a call, if it fires.
    pub(super) fn matches(&self, volume: &Volume, inode: InodeNumber, action: &Action) -> bool {
        let kind = self.fault.kind;
        kind != FaultKind::Corrupt
            && (self.fault.is_on(action.operation)
                || action.erases && kind == FaultKind::WriteError)
            && !self.is_spent()
            && action.bytes.as_ref().is_none_or(|bytes| self.touches(bytes))
            && [inode].iter().chain(&action.others).any(|&it| volume.is_within(it, self.top))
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
