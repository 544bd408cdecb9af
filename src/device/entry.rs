//! A pointer to a stored block: where it is, what it is, and enough of its checksum to tell it from
//! anything that was there before.

use serde::{Deserialize, Serialize};

use crate::medium::PhysicalBlock;

/// One of the device's 4 KiB blocks, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LogicalBlock(pub u64);

/// Which of a metadata block's two copies. They are placed far apart on the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mirror {
    First,
    Second,
}

impl Mirror {
    pub(crate) const BOTH: [Self; 2] = [Self::First, Self::Second];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Data,
    /// User data under `--code none`.
    Raw,
    Metadata(Mirror),
}

impl Kind {
    /// In the order of their stored numbers.
    const ALL: [Self; 4] =
        [Self::Data, Self::Raw, Self::Metadata(Mirror::First), Self::Metadata(Mirror::Second)];
}

const PLACE_BITS: u32 = 34;
const CHECKSUM_SHIFT: u32 = PLACE_BITS + 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Entry(pub(super) u64);

impl Entry {
    /// Reads as zeros.
    pub(super) const EMPTY: Self = Self(0);
    /// The part of the map that held the entry is gone. Reads fail.
    pub(super) const LOST: Self = Self(1 << PLACE_BITS);
    /// A loss that a repair has reported. Reads fail.
    pub(super) const WRITTEN_OFF: Self = Self(2 << PLACE_BITS);

    pub(super) fn new(place: PhysicalBlock, kind: Kind, checksum: u64) -> Self {
        let kind = Kind::ALL.iter().take_while(|&&other| other != kind).count() as u64;
        Self((place.0 + 1) | kind << PLACE_BITS | checksum << CHECKSUM_SHIFT)
    }

    pub(super) fn place(self) -> Option<PhysicalBlock> {
        (self.0 % (1 << PLACE_BITS)).checked_sub(1).map(PhysicalBlock)
    }

    pub(super) fn kind(self) -> Kind {
        Kind::ALL[(self.0 >> PLACE_BITS) as usize % 4]
    }

    pub(super) fn has_checksum(self, checksum: u64) -> bool {
        (self.0 ^ checksum << CHECKSUM_SHIFT) >> CHECKSUM_SHIFT == 0
    }
}
