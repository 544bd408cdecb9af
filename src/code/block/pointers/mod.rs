//! Error-correcting pointers (Schechter, Loh, Strauss and Burger, ISCA 2010), for any q.
//!
//! The data's cells are followed by entries: an address, lowest digit first, and a replacement
//! cell. A reader copies each replacement to its address, so that of two entries the later wins.
//!
//! Every defective data cell takes an entry, whatever it is to hold. An entry whose own cells
//! cannot hold that address, or whose replacement cell is defective, is passed over. Entries that
//! are passed over or left over are pointed where they do no harm, so no count of them is stored.

mod plain;
mod sizing;
#[cfg(test)]
mod tests;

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

    /// Calls `take` with each defective data cell and its entry, both in rising order. Gives the
    /// entries gone through, or `None` if they run out.
    fn assign(&self, defects: &[Defect], mut take: impl FnMut(usize, usize)) -> Option<usize> {
        let (in_data, mut rest) =
            defects.split_at(defects.partition_point(|it| (it.cell as usize) < self.data.cells));
        let mut entries = 0..self.entries;
        for address in in_data.iter().map(|defect| defect.cell as usize) {
            let entry = entries.find(|&entry| {
                let count =
                    rest.iter().take_while(|it| (it.cell as usize) < self.start_of(entry + 1));
                let own = rest.split_off(..count.count()).unwrap_or_default();
                own.iter().all(|defect| {
                    let place = defect.cell as usize - self.start_of(entry);
                    place < self.address_cells && defect.range.contains(self.digit(address, place))
                })
            })?;
            take(address, entry);
        }
        Some(entries.start)
    }

    /// Whether there is an entry for every defective data cell.
    fn serves(&self, defects: &[Defect]) -> bool {
        self.assign(defects, |_, _| ()).is_some()
    }

    /// A level for each cell, which that cell can hold. `defects` are sorted, and in the block.
    pub(crate) fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Vec<u8>, CannotMask> {
        let mut addresses = vec![None; self.entries];
        self.assign(defects, |address, entry| addresses[entry] = Some(address))
            .ok_or(CannotMask)?;
        let mut ranges = vec![LevelRange::healthy(self.data.levels); self.cells()];
        defects.iter().for_each(|defect| ranges[defect.cell as usize] = defect.range);
        let mut cells = self.data.encode(data);
        cells.resize(self.cells(), 0);
        let (wanted, entries) = cells.split_at_mut(self.data.cells);
        let own_ranges = ranges[self.data.cells..].chunks(self.address_cells + 1);
        // From the last entry back, so that it is known which cells a later entry sets right.
        let mut is_settled = vec![false; wanted.len()];
        let entries = entries.chunks_mut(self.address_cells + 1).zip(own_ranges).zip(addresses);
        for ((entry, ranges), address) in entries.rev() {
            let replacement = ranges[self.address_cells];
            let is_harmless = |address: usize| {
                wanted
                    .get(address)
                    .is_none_or(|&it| replacement.contains(it) || is_settled[address])
            };
            let address =
                address.or_else(|| self.addresses_within(ranges).find(|&it| is_harmless(it)));
            let address = address.ok_or(CannotMask)?;
            (0..self.address_cells).for_each(|place| entry[place] = self.digit(address, place));
            entry[self.address_cells] = wanted.get(address).copied().unwrap_or(0);
            is_settled.get_mut(address).into_iter().for_each(|it| *it = true);
        }
        cells.iter_mut().zip(ranges).for_each(|(level, range)| *level = range.clamp(*level));
        Ok(cells)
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
