//! SAFER (Seong and others, MICRO 2010) and Aegis (Fan and others, MICRO 2013), for any q.
//!
//! ```text
//! | data | setting: how the data's cells are grouped | an offset for each group |
//! ```
//!
//! The encoder finds a setting with at most one defect in each group, and adds to each group the
//! offset that makes that cell fit. With two levels, an offset inverts. The setting must fit its own
//! cells, and a defective offset counts as its group's defect.

use super::pointers::PlainCode;
use crate::cell::{Defect, LevelRange};
use crate::code::CannotMask;
use crate::code::paper::field::prime_factors;

/// SAFER can order its fields in very many ways, and few orders help.
const MOST_ORDERS_TRIED: u32 = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grouping {
    /// By some bits of a cell's address. The setting is how many, and then a field that names each.
    Safer { groups: usize },
    /// By the lines of one slope on a grid whose width is prime. The setting is the slope.
    Aegis { rows: usize, columns: usize },
}

pub(crate) struct GroupCode {
    data: PlainCode,
    pub(crate) grouping: Grouping,
}

/// A word's defects, as the choice of a setting needs them.
struct Faults<'a> {
    in_data: &'a [Defect],
    /// Of every cell of the setting.
    setting: Vec<LevelRange>,
    /// Numbered by group.
    offsets: Vec<Defect>,
}

impl Faults<'_> {
    fn are_apart(&self, group_of: impl Fn(usize) -> usize, with_offsets: bool) -> bool {
        let offsets = self.offsets.iter().filter(|_| with_offsets).map(|it| it.cell as usize);
        let mut met = Vec::with_capacity(self.in_data.len() + self.offsets.len());
        offsets.chain(self.in_data.iter().map(|it| group_of(it.cell as usize))).all(|group| {
            let is_new = !met.contains(&group);
            met.push(group);
            is_new
        })
    }
}

impl GroupCode {
    /// Fails with the reason why this grouping does not suit the data.
    pub(crate) fn new(data: PlainCode, grouping: Grouping) -> Result<Self, String> {
        let (cells, most) = (data.cells, data.cells.next_power_of_two());
        match grouping {
            Grouping::Safer { groups } if !groups.is_power_of_two() || groups > most => {
                Err(format!("its groups are a power of two, up to {most} for {cells} cells"))
            }
            Grouping::Aegis { columns, .. }
                if columns > most || prime_factors(columns as u32).len() != 1 =>
            {
                Err(format!("the grid's second side is a prime, up to {most} for {cells} cells"))
            }
            Grouping::Aegis { rows, columns } if rows > columns || rows * columns < cells => {
                Err(format!("the grid must hold {cells} cells, and have its shorter side first"))
            }
            _ => Ok(Self { data, grouping }),
        }
    }

    /// SAFER with as many groups as `cells` cells in all allow.
    pub(crate) fn safer_within(data: &PlainCode, cells: usize) -> Option<Self> {
        let groups = (0..=data.cells.next_power_of_two().ilog2()).rev().map(|bits| 1 << bits);
        Self::first_within(data, cells, groups.map(|groups| Grouping::Safer { groups }))
    }

    /// Aegis on the widest grid that they allow.
    pub(crate) fn aegis_within(data: &PlainCode, cells: usize) -> Option<Self> {
        let widths = (2..=cells.saturating_sub(data.cells).min(data.cells)).rev();
        let grid = |columns| Grouping::Aegis { rows: data.cells.div_ceil(columns), columns };
        Self::first_within(data, cells, widths.map(grid))
    }

    fn first_within(
        data: &PlainCode,
        cells: usize,
        groupings: impl Iterator<Item = Grouping>,
    ) -> Option<Self> {
        groupings.filter_map(|it| Self::new(data.clone(), it).ok()).find(|it| it.cells() <= cells)
    }

    const fn groups(&self) -> usize {
        match self.grouping {
            Grouping::Safer { groups } | Grouping::Aegis { columns: groups, .. } => groups,
        }
    }

    fn address_bits(&self) -> usize {
        self.data.cells.next_power_of_two().ilog2() as usize
    }

    /// The cells of each of the setting's numbers.
    fn widths(&self) -> Vec<usize> {
        let base = self.data.levels.count() as usize;
        let cells_for =
            |values: usize| (values - 1).checked_ilog(base).map_or(0, |it| it as usize + 1);
        match self.grouping {
            Grouping::Safer { groups } => {
                let fields = groups.ilog2() as usize;
                [vec![cells_for(fields + 1)], vec![cells_for(self.address_bits()); fields]].concat()
            }
            Grouping::Aegis { columns, .. } => vec![cells_for(columns)],
        }
    }

    pub(crate) fn cells(&self) -> usize {
        self.data.cells + self.widths().iter().sum::<usize>() + self.groups()
    }

    pub(crate) fn description(&self) -> String {
        let (cells, groups) = (self.data.cells, self.groups());
        match self.grouping {
            Grouping::Safer { .. } => {
                format!("SAFER: {cells} data cells in {groups} groups, by bits of their address")
            }
            Grouping::Aegis { rows, .. } => {
                format!("Aegis: {cells} data cells on the lines of a {rows} x {groups} grid")
            }
        }
    }

    /// Any numbers are a setting: those that are too large wrap round, or for a count stop.
    fn group_of(&self, setting: &[usize], cell: usize) -> usize {
        match self.grouping {
            Grouping::Safer { .. } => {
                let (fields, bits) = (setting[1..].iter().take(setting[0]), self.address_bits());
                fields.fold(0, |group, field| group << 1 | cell >> (field % bits) & 1)
            }
            Grouping::Aegis { columns, .. } => (cell + cell / columns * setting[0]) % columns,
        }
    }

    /// The numbers that cells with these ranges can hold, lowest digit first, in rising order.
    fn numbers_within(&self, ranges: &[LevelRange]) -> impl Iterator<Item = usize> {
        let base = self.data.levels.count() as usize;
        (0..ranges.iter().map(|it| it.width() as usize).product()).map(move |mut index: usize| {
            ranges.iter().zip(0..).fold(0, |number, (range, place)| {
                let digit = usize::from(range.min()) + index % range.width() as usize;
                index /= range.width() as usize;
                number + digit * base.pow(place)
            })
        })
    }

    fn aegis_setting(&self, faults: &Faults) -> Option<Vec<usize>> {
        let mut slopes = self.numbers_within(&faults.setting).take(2 * self.groups());
        slopes
            .find(|&it| faults.are_apart(|cell| self.group_of(&[it], cell), true))
            .map(|it| vec![it])
    }

    fn safer_setting(&self, faults: &Faults) -> Option<Vec<usize>> {
        let mut ranges = &faults.setting[..];
        let numbers_of = |width| Some(self.numbers_within(ranges.split_off(..width)?).collect());
        let choices: Vec<Vec<usize>> =
            self.widths().into_iter().map(numbers_of).collect::<Option<_>>()?;
        let mut setting: Vec<usize> = choices.iter().map(|numbers| numbers[0]).collect();
        setting[0] = *choices[0].last()?;
        let (count, mut tries) = (setting[0].min(setting.len() - 1), MOST_ORDERS_TRIED);
        let mut sets =
            (0..1usize << self.address_bits()).filter(|it| it.count_ones() as usize == count);
        let is_found = sets.any(|bits| {
            faults.are_apart(|cell| cell & bits, false)
                && self.order_fields(faults, &choices, (1, bits), &mut setting, &mut tries)
        });
        is_found.then_some(setting)
    }

    /// Gives the address bits that are `left` to the fields from `field` on.
    fn order_fields(
        &self,
        faults: &Faults,
        choices: &[Vec<usize>],
        (field, left): (usize, usize),
        setting: &mut [usize],
        tries: &mut u32,
    ) -> bool {
        *tries = tries.saturating_sub(1);
        if left == 0 {
            return faults.are_apart(|cell| self.group_of(setting, cell), true);
        }
        let mut untried = left;
        choices[field].iter().any(|&number| {
            let bit = 1 << (number % self.address_bits());
            let is_new = untried & bit != 0 && *tries > 0;
            (untried, setting[field]) = (untried & !bit, number);
            is_new && self.order_fields(faults, choices, (field + 1, left ^ bit), setting, tries)
        })
    }

    /// A level for each cell, which that cell can hold. `defects` are sorted, and in the block.
    pub(crate) fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Vec<u8>, CannotMask> {
        let (base, first_offset) =
            (self.data.levels.count() as usize, self.cells() - self.groups());
        let (in_data, own) =
            defects.split_at(defects.partition_point(|it| (it.cell as usize) < self.data.cells));
        let setting = vec![LevelRange::healthy(self.data.levels); first_offset - self.data.cells];
        let mut faults = Faults { in_data, setting, offsets: Vec::new() };
        for &Defect { cell, range } in own {
            match cell.checked_sub(first_offset as u32) {
                Some(cell) => faults.offsets.push(Defect { cell, range }),
                None => faults.setting[cell as usize - self.data.cells] = range,
            }
        }
        let setting = match self.grouping {
            _ if in_data.len() > self.groups() => None,
            Grouping::Safer { .. } => self.safer_setting(&faults),
            Grouping::Aegis { .. } => self.aegis_setting(&faults),
        };
        let setting = setting.ok_or(CannotMask)?;

        let (mut cells, mut offsets) = (self.data.encode(data), vec![0; self.groups()]);
        faults.offsets.iter().for_each(|it| offsets[it.cell as usize] = it.range.min());
        for &Defect { cell, range } in in_data {
            let level = cells[cell as usize];
            let offset = (base + usize::from(range.clamp(level)) - usize::from(level)) % base;
            offsets[self.group_of(&setting, cell as usize)] = offset as u8;
        }
        self.shift(&mut cells, &setting, |group| offsets[group].into());
        for (number, width) in setting.iter().zip(self.widths()) {
            cells.extend((0..width as u32).map(|place| (number / base.pow(place) % base) as u8));
        }
        cells.extend(offsets);
        Ok(cells)
    }

    /// `cells` has a level for each cell. There is no check: wrong cells give wrong data.
    pub(crate) fn decode(&self, cells: &[u8]) -> Vec<u8> {
        let (base, (data, mut rest)) =
            (self.data.levels.count() as usize, cells.split_at(self.data.cells));
        let number = |width| {
            let digits = rest.split_off(..width).unwrap_or_default().iter();
            digits.rfold(0, |number, &digit| number * base + usize::from(digit))
        };
        let (setting, mut data) =
            (self.widths().into_iter().map(number).collect::<Vec<_>>(), data.to_vec());
        self.shift(&mut data, &setting, |group| base - usize::from(rest[group]));
        self.data.decode(&data)
    }

    fn shift(&self, data: &mut [u8], setting: &[usize], offset_of: impl Fn(usize) -> usize) {
        let base = self.data.levels.count() as usize;
        for (cell, level) in data.iter_mut().enumerate() {
            let sum = usize::from(*level) + offset_of(self.group_of(setting, cell));
            *level = sum.checked_sub(base).unwrap_or(sum) as u8;
        }
    }
}
