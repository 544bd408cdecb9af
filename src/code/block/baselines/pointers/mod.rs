//! Error-correcting pointers (Schechter, Loh, Strauss and Burger, ISCA 2010), for any q.
//!
//! The data's cells are followed by entries: an address, lowest digit first, and a replacement
//! cell. A reader copies each replacement to its address, so that of two entries the later wins.
//!
//! Every defective data cell takes an entry, whatever it is to hold. An entry whose own cells
//! cannot hold that address, or whose replacement cell is defective, is passed over. Entries that
//! are passed over or left over are pointed where they do no harm, so no count of them is stored.
//! Where there is no such place, the cell that is harmed takes a later entry.

mod plain;
mod sizing;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

pub(crate) use self::plain::PlainCode;
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::CannotMask;

/// A block may have this many times the cells of its data.
const MOST_GROWTH: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct PointerCode {
    pub(crate) data: PlainCode,
    address_cells: usize,
    pub(crate) entries: usize,
}

impl PointerCode {
    /// Fails with the most entries that there may be.
    pub(crate) fn new(levels: Levels, message_bytes: usize, entries: usize) -> Result<Self, usize> {
        let bare = Self::without_entries(levels, message_bytes);
        let most = bare.most_entries();
        if entries <= most { Ok(bare.with_entries(entries)) } else { Err(most) }
    }

    fn without_entries(levels: Levels, message_bytes: usize) -> Self {
        let data = PlainCode::new(levels, message_bytes);
        let address_cells = (data.cells.max(2) - 1).ilog(levels.count() as usize) as usize + 1;
        Self { data, address_cells, entries: 0 }
    }

    fn with_entries(&self, entries: usize) -> Self {
        Self { entries, ..self.clone() }
    }

    /// With as many entries as `cells` cells in all allow; `None` if the data alone takes more.
    pub(crate) fn widened_to(&self, cells: usize) -> Option<Self> {
        let entries = cells.checked_sub(self.data.cells)? / (self.address_cells + 1);
        Some(self.with_entries(entries.min(self.most_entries())))
    }

    fn most_entries(&self) -> usize {
        (MOST_GROWTH - 1) * self.data.cells / (self.address_cells + 1)
    }

    /// The entry's first cell.
    fn start_of(&self, entry: usize) -> usize {
        self.data.cells + entry * (self.address_cells + 1)
    }

    pub(crate) fn cells(&self) -> usize {
        self.start_of(self.entries)
    }

    pub(crate) fn description(&self) -> String {
        format!(
            "ECP-{}: {} data cells, and entries of {} address cells and a replacement cell",
            self.entries, self.data.cells, self.address_cells
        )
    }

    fn digit(&self, address: usize, place: usize) -> u8 {
        let base = self.data.levels.count() as usize;
        (address / base.pow(place as u32) % base) as u8
    }

    /// Whether a defect in this place of an entry lets it stand for this address.
    fn allows(&self, address: usize, place: usize, range: LevelRange) -> bool {
        place < self.address_cells && range.contains(self.digit(address, place))
    }

    /// The entries that it takes to reach one for every defective data cell, if there are so many.
    fn entries_needed(&self, defects: &[Defect]) -> Option<usize> {
        let (in_data, mut rest) =
            defects.split_at(defects.partition_point(|it| (it.cell as usize) < self.data.cells));
        let mut entries = 0..self.entries;
        for address in in_data.iter().map(|defect| defect.cell as usize) {
            entries.find(|&entry| {
                let (start, end) = (self.start_of(entry), self.start_of(entry + 1));
                let count = rest.iter().take_while(|it| (it.cell as usize) < end).count();
                let own = rest.split_off(..count).unwrap_or_default();
                own.iter().all(|it| self.allows(address, it.cell as usize - start, it.range))
            })?;
        }
        Some(entries.start)
    }

    /// A level for each cell, which that cell can hold. `defects` are sorted, and in the block.
    pub(crate) fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Vec<u8>, CannotMask> {
        let (levels, entry_cells) = (self.data.levels, self.address_cells + 1);
        let mut ranges = vec![LevelRange::healthy(levels); self.cells()];
        defects.iter().for_each(|defect| ranges[defect.cell as usize] = defect.range);
        let mut cells = self.data.encode(data);
        cells.resize(self.cells(), 0);
        let (wanted, entries) = cells.split_at_mut(self.data.cells);
        // The cells that still need an entry.
        let mut waiting: BTreeSet<usize> =
            defects.iter().map(|it| it.cell as usize).filter(|&cell| cell < wanted.len()).collect();
        let own_ranges = ranges[wanted.len()..].chunks(entry_cells);
        for (entry, ranges) in entries.chunks_mut(entry_cells).zip(own_ranges) {
            let fits = |&address: &usize| {
                let mut places = ranges.iter().enumerate();
                places.all(|(at, &it)| it.is_healthy(levels) || self.allows(address, at, it))
            };
            let address = if let Some(address) = waiting.first().copied().filter(fits) {
                waiting.remove(&address);
                address
            } else {
                let is_harmless = |address: &usize| {
                    let holds = |&level: &u8| ranges[self.address_cells].contains(level);
                    wanted.get(*address).is_none_or(holds) || waiting.contains(address)
                };
                let mut addresses = self.addresses_within(ranges).peekable();
                let lowest = addresses.peek().copied().unwrap_or(0);
                addresses.find(is_harmless).unwrap_or_else(|| {
                    waiting.insert(lowest);
                    lowest
                })
            };
            (0..self.address_cells).for_each(|place| entry[place] = self.digit(address, place));
            entry[self.address_cells] = wanted.get(address).copied().unwrap_or(0);
        }
        cells.iter_mut().zip(ranges).for_each(|(level, range)| *level = range.clamp(*level));
        if waiting.is_empty() { Ok(cells) } else { Err(CannotMask) }
    }

    /// Every address that an entry with these ranges can hold.
    fn addresses_within(&self, ranges: &[LevelRange]) -> impl Iterator<Item = usize> {
        let (ranges, base) = (&ranges[..self.address_cells], self.data.levels.count() as usize);
        let count = ranges.iter().map(|range| range.width() as usize).product();
        (0..count).map(move |mut number| {
            ranges.iter().rfold(0, |address, range| {
                let digit = usize::from(range.min()) + number % range.width() as usize;
                number /= range.width() as usize;
                address * base + digit
            })
        })
    }

    /// `cells` has a level for each cell. There is no check: wrong cells give wrong data.
    pub(crate) fn decode(&self, cells: &[u8]) -> Vec<u8> {
        let (data, entries) = cells.split_at(self.data.cells);
        let (mut data, base) = (data.to_vec(), self.data.levels.count() as usize);
        for entry in entries.chunks(self.address_cells + 1) {
            let digits = entry[..self.address_cells].iter();
            let address = digits.rfold(0, |address, &digit| address * base + usize::from(digit));
            if let Some(level) = data.get_mut(address) {
                *level = entry[self.address_cells];
            }
        }
        self.data.decode(&data)
    }
}
