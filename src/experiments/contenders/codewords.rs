//! A block as a row of codewords of one of the paper's codes, whose parameters the user chose.

use std::sync::Arc;

use super::codec::{Codec, Outcome};
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange};
use crate::code::block::{CodeName, Correction};
use crate::code::paper::{BigUint, Code, Construction, Design, EncodeError};
use crate::defects::DefectMap;

/// The data is cut into numbers of about so many bits, each of which wastes less than one.
const GROUP_BITS: u64 = 2048;
const MOST_CELLS: usize = 1 << 24;

#[derive(Clone, Copy)]
pub(crate) struct CodewordShape {
    pub(crate) length: u64,
    pub(crate) masks: u64,
}

impl CodewordShape {
    /// The code for the deepest of the map's kinds of defect, or why there is none.
    pub(super) fn code(
        self,
        name: CodeName,
        map: &DefectMap,
        correction: &Correction,
    ) -> Result<Arc<Code>, String> {
        const DRAWS: usize = 10_000;
        let construction = match name {
            CodeName::Construction1 => Construction::One,
            CodeName::Construction2 => Construction::Two,
            CodeName::Construction3 => Construction::Three,
            CodeName::StuckAt => Construction::StuckAt,
            _ => Construction::Trivial,
        };
        let (mut random, healthy) = (Generator::new(0), LevelRange::healthy(map.levels()));
        let common =
            (0..DRAWS).try_fold(healthy, |it, _| it.intersection(map.draw_range(&mut random)));
        let range = (common.or((name == CodeName::StuckAt).then(|| LevelRange::stuck(0))))
            .ok_or("the defects have no level in common: use the stuck-at code")?;
        let errors = correction
            .cells()
            .ok_or("a codeword needs a number of cells to correct, not `auto`")?;
        let design = Design::new(map.levels(), self.length).masking(self.masks, range);
        Code::new(construction, &design.correcting(errors.into()))
            .map(Arc::new)
            .map_err(|it| it.to_string())
    }
}

pub(crate) struct Codewords {
    code: Arc<Code>,
    messages: BigUint,
    data_bytes: usize,
    /// The bits of each number, and the codewords that hold its digits, lowest first.
    groups: Vec<(u64, usize)>,
}

impl Codewords {
    /// Fails with the reason why this code cannot hold such a block.
    pub(crate) fn new(code: Arc<Code>, data_bytes: usize) -> Result<Self, String> {
        let (messages, mut left, mut groups) = (code.messages(), 8 * data_bytes as u64, Vec::new());
        let mut cells = 0;
        while left > 0 {
            let (mut values, mut count) = (BigUint::from(1u8), 0);
            while values.bits() <= left.min(GROUP_BITS) {
                (values, count, cells) = (values * &messages, count + 1, cells + code.cells());
                if messages.bits() < 2 || cells > MOST_CELLS {
                    return Err(format!(
                        "a codeword has only {messages} messages, too few for a block"
                    ));
                }
            }
            let bits = left.min(values.bits() - 1);
            groups.push((bits, count));
            left -= bits;
        }
        Ok(Self { code, messages, data_bytes, groups })
    }

    fn count(&self) -> usize {
        self.groups.iter().map(|group| group.1).sum()
    }
}

impl Codec for Codewords {
    fn cells(&self) -> usize {
        self.count() * self.code.cells()
    }

    fn encode(&self, data: &[u8], mut defects: &[Defect]) -> Outcome {
        let (mut rest, mut cells) = (BigUint::from_bytes_le(data), Vec::new());
        for &(bits, count) in &self.groups {
            let mut number = &rest & ((BigUint::from(1u8) << bits) - 1u8);
            rest >>= bits;
            for _ in 0..count {
                let (start, end) = (cells.len() as u32, (cells.len() + self.code.cells()) as u32);
                let own = defects.split_off(..defects.partition_point(|it| it.cell < end));
                let moved = |it: &Defect| Defect { cell: it.cell - start, ..*it };
                let own: Vec<_> = own.unwrap_or_default().iter().map(moved).collect();
                match self.code.encode(&(&number % &self.messages), &own) {
                    Err(EncodeError::CannotMask(_)) => return Ok(None),
                    word => cells.extend(word?),
                }
                number /= &self.messages;
            }
        }
        Ok(Some(cells))
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        let (mut words, mut data) = (cells.chunks(self.code.cells()).rev(), BigUint::ZERO);
        for &(bits, count) in self.groups.iter().rev() {
            let append = |higher: BigUint, word| {
                Some(higher * &self.messages + self.code.decode(word).ok()?)
            };
            match words.by_ref().take(count).try_fold(BigUint::ZERO, append) {
                Some(number) if number.bits() <= bits => data = data << bits | number,
                _ => return Ok(None),
            }
        }
        let mut bytes = data.to_bytes_le();
        bytes.resize(self.data_bytes, 0);
        Ok(Some(bytes))
    }

    fn name(&self) -> String {
        self.code.name().into()
    }

    fn description(&self) -> String {
        format!("{} x {} cells of {}", self.count(), self.code.cells(), self.code)
    }

    fn correctable(&self) -> (u32, u32) {
        let cells = self.code.correctable_cells() as u32;
        (cells, cells)
    }

    fn words(&self) -> usize {
        self.count()
    }
}
