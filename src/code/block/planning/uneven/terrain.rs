//! An uneven chip without its dead stretches, and a sample of what its blocks would need.

use crate::cell::{Defect, Levels};
use crate::code::block::families::layered::{self, MOST_LAYERS};
use crate::code::block::families::masking::message_bits;
use crate::code::block::families::survey::Survey;
use crate::code::block::planning::chip::Chip;
use crate::defects::floorplan::Skips;

pub(super) const WINDOWS: usize = 1024;
/// A mask takes about this many times what the model says that it must.
const MASK_OVER_MODEL: f64 = 1.1;
/// No class is made for a block that would be more than this many times as long as its data.
const MOST_STRETCH: f64 = 6.0;

/// The bits of mask that defects ask for: each layer's equations, and then the search.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs(pub(super) [f64; MOST_LAYERS + 1]);

impl Needs {
    pub(super) fn of(levels: Levels, defects: &[Defect]) -> Self {
        if levels.is_power_of_two() {
            return Self(layered::bits_needed(levels, defects));
        }
        // The digit code has an equation for a stuck cell, and searches for all else.
        let mut bits = [0.0; MOST_LAYERS + 1];
        for alike in defects.chunk_by(|one, next| one.range == next.range) {
            let lost = alike.len() as f64 * alike[0].range.loss(levels) * levels.bits();
            bits[if alike[0].range.width() == 1 { 0 } else { MOST_LAYERS }] += lost;
        }
        Self(bits)
    }

    pub(super) fn total(&self) -> f64 {
        self.0.iter().sum()
    }

    /// What serves both.
    pub(super) fn with(self, other: &Self) -> Self {
        Self(std::array::from_fn(|part| self.0[part].max(other.0[part])))
    }

    /// With a tolerance of so many times the root of each part of `most`, and so many bits.
    pub(super) fn are_within(&self, most: &Self, (roots, bits): (f64, f64)) -> bool {
        self.0.iter().zip(most.0).all(|(&own, most)| own <= most + roots * most.sqrt() + bits)
    }
}

/// The most defects in one word.
pub(super) fn crowding(defects: &[Defect]) -> usize {
    defects.chunk_by(|one, next| one.cell / 64 == next.cell / 64).map(<[_]>::len).max().unwrap_or(0)
}

/// Live cells that could be a block.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub(super) first: u64,
    pub(super) cells: u32,
    pub(super) needs: Needs,
    pub(super) crowding: usize,
}

pub(super) struct Terrain<'a> {
    pub(super) chip: &'a Chip,
    pub(super) skips: Skips,
}

impl<'a> Terrain<'a> {
    /// `None` if the map is generated, and so the same everywhere, or has no live cell.
    pub(super) fn of(chip: &'a Chip) -> Option<Self> {
        let map = Some(chip.today()).filter(|map| !map.runs().is_empty())?;
        Some(Self { chip, skips: Skips::of(map)? })
    }

    /// The cells that a block's message takes.
    pub(super) fn least_cells(&self) -> f64 {
        message_bits(self.chip.message_bytes()) as f64 / self.chip.levels().bits()
    }

    /// The live cells up to the end of the list.
    pub(super) fn listed(&self) -> u64 {
        self.skips.live_before(self.chip.today().runs().last().map_or(0, |run| run.end()))
    }

    /// The live cells after which the medium ends or repeats itself.
    pub(super) fn extent(&self) -> u64 {
        let medium = self.chip.usable_blocks().map(|it| (it as f64 * self.least_cells()) as u64);
        let ends = [self.skips.live_tile(), medium].into_iter().flatten();
        ends.min().unwrap_or_else(|| self.listed()).max(1)
    }

    pub(super) fn today(&self, first: u64, cells: u32) -> Vec<Defect> {
        let mut defects = Vec::new();
        self.skips.defects_in(self.chip.today(), first, cells, &mut defects);
        defects
    }

    /// What a block here is to be ready for.
    pub(super) fn defects(&self, first: u64, cells: u32) -> Vec<Defect> {
        self.chip.with_headroom(self.today(first, cells), first, cells)
    }

    /// A longer block meets more defects, and so grows until it holds its mask too.
    fn window(&self, first: u64) -> Option<Window> {
        let (levels, least) = (self.chip.levels(), self.least_cells());
        let mut cells = least;
        while cells <= MOST_STRETCH * least {
            let defects = self.defects(first, cells as u32);
            let needs = Needs::of(levels, &defects);
            let needed = least + MASK_OVER_MODEL * needs.total() / levels.bits();
            if needed <= 1.02 * cells {
                let crowding = crowding(&defects);
                return Some(Window { first, cells: cells as u32, needs, crowding });
            }
            cells = needed;
        }
        None
    }

    /// Evenly spaced over the extent, in order; `None` where the defects are too dense.
    pub(super) fn windows(&self) -> Vec<Option<Window>> {
        let first = |index| (u128::from(self.extent()) * index / WINDOWS as u128) as u64;
        (0..WINDOWS as u128).map(|index| self.window(first(index))).collect()
    }
}
