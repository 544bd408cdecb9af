//! One face for all that can be simulated: our block codes, pointers, raw cells and a user's own.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::Result;

use crate::cell::{Cells, Defect, Levels};
use crate::code::block::{BlockCode, Chip, CodeName, Correction, PlainCode, PointerCode, fit};

/// An encoder and its decoder. An error ends the simulation.
pub(crate) trait Codec: Send + Sync {
    fn cells(&self) -> usize;

    /// A level for each cell, or `None` if the defects cannot be masked.
    fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Option<Vec<u8>>>;

    /// `None` if the decoder sees that the cells are wrong.
    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>>;

    /// With `auto` and `ecp` resolved.
    fn name(&self) -> String;

    fn description(&self) -> String;

    fn redundancy(&self, levels: Levels, block_bytes: usize) -> f64 {
        1.0 - 8.0 * block_bytes as f64 / (self.cells() as f64 * levels.bits())
    }

    /// All that fixes the code, where its name does not.
    #[cfg(feature = "python")]
    fn saved(&self) -> Option<Vec<u8>> {
        None
    }

    /// The share of the cells that masks, where that is not all of the redundancy.
    fn mask_redundancy(&self) -> Option<f64> {
        None
    }

    /// Whether it must be called on the thread that started the simulation, and on no other.
    fn is_serial(&self) -> bool {
        false
    }
}

/// A code that takes part in a simulation.
#[derive(Clone)]
pub(crate) enum Contender {
    Block(CodeName),
    /// With this many entries, or with those that suit the chip.
    Pointers(Option<usize>),
    /// A code that is already sized.
    #[cfg_attr(not(any(test, feature = "python")), expect(dead_code))]
    Given(Arc<dyn Codec>),
}

impl Contender {
    pub(crate) const fn can_correct(&self) -> bool {
        matches!(self, Self::Block(CodeName::Auto | CodeName::Planes))
    }

    /// The code for this chip, or why there is none.
    pub(crate) fn sized(&self, chip: &Chip, correct: u32) -> Result<Arc<dyn Codec>, String> {
        let plain = PlainCode::for_chip(chip);
        Ok(match *self {
            Self::Block(CodeName::None) => Arc::new(plain),
            Self::Block(name) => {
                let correct = if self.can_correct() { correct } else { 0 };
                Arc::new(
                    fit(chip, name, &Correction::of_cells(correct))
                        .map_err(|refusal| refusal.reason)?
                        .ladder
                        .into_first(),
                )
            }
            Self::Pointers(None) => Arc::new(PointerCode::sized_for(chip)),
            Self::Pointers(Some(entries)) => Arc::new(
                PointerCode::new(plain.levels, plain.message_bytes, entries)
                    .map_err(|most| format!("such a block has at most {most} entries"))?,
            ),
            Self::Given(ref codec) => codec.clone(),
        })
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_ascii_lowercase();
        let contender = match name.strip_prefix("ecp") {
            Some("") => Some(Self::Pointers(None)),
            Some(rest) => rest.trim_start_matches('-').parse().ok().map(Some).map(Self::Pointers),
            None => CodeName::all().find(|it| it.as_str() == name).map(Self::Block),
        };
        contender.ok_or_else(|| {
            let names: Vec<_> = CodeName::all().map(CodeName::as_str).collect();
            format!("the codes are {}, ecp, and ecp-N for N entries", names.join(", "))
        })
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Block(name) => name.fmt(formatter),
            Self::Pointers(None) => formatter.write_str("ecp"),
            Self::Pointers(Some(entries)) => write!(formatter, "ecp-{entries}"),
            Self::Given(codec) => codec.name().fmt(formatter),
        }
    }
}

impl Codec for BlockCode {
    fn cells(&self) -> usize {
        self.cells_per_block() as usize
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Option<Vec<u8>>> {
        let mut cells = self.blank_cells();
        Ok(self.encode_bytes(data, defects, &mut cells).ok().map(|()| cells.to_levels()))
    }

    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>> {
        let (cells, mut data) =
            (Cells::from_levels(self.levels(), cells)?, vec![0; self.message_bytes()]);
        Ok(self.decode_bytes(&cells, &mut data).ok().map(|_| data))
    }

    fn name(&self) -> String {
        BlockCode::name(self).to_string()
    }

    fn description(&self) -> String {
        BlockCode::description(self)
    }

    #[cfg(feature = "python")]
    fn saved(&self) -> Option<Vec<u8>> {
        Some(self.to_bytes())
    }

    fn mask_redundancy(&self) -> Option<f64> {
        Some(BlockCode::mask_redundancy(self))
    }
}

impl Codec for PointerCode {
    fn cells(&self) -> usize {
        PointerCode::cells(self)
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Option<Vec<u8>>> {
        Ok(PointerCode::encode(self, data, defects).ok())
    }

    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(Some(PointerCode::decode(self, cells)))
    }

    fn name(&self) -> String {
        Contender::Pointers(Some(self.entries)).to_string()
    }

    fn description(&self) -> String {
        PointerCode::description(self)
    }
}

impl Codec for PlainCode {
    fn cells(&self) -> usize {
        self.cells
    }

    fn encode(&self, data: &[u8], _: &[Defect]) -> Result<Option<Vec<u8>>> {
        Ok(Some(PlainCode::encode(self, data)))
    }

    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(Some(PlainCode::decode(self, cells)))
    }

    fn name(&self) -> String {
        CodeName::None.to_string()
    }

    fn description(&self) -> String {
        "Raw cells: nothing is masked or checked".into()
    }
}
