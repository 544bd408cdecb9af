//! One face for all that can be tried: our block codes, the baselines, raw cells and a user's own.

use anyhow::Result;

use crate::cell::drift::DriftModel;
use crate::cell::{Cells, Defect, Levels};
use crate::code::block::{
    BlockCode, CodeName, GroupCode, Grouping, PlainBch, PlainCode, PointerCode, ShortCheck, Sizing,
};
use crate::experiments::binomial::beyond;

/// Levels or bytes, or `None` where a code gives up.
pub(crate) type Outcome = Result<Option<Vec<u8>>>;

/// An encoder and its decoder. An error ends the simulation.
pub(crate) trait Codec: Send + Sync {
    fn cells(&self) -> usize;

    /// A level for each cell, or `None` if the defects cannot be masked.
    fn encode(&self, data: &[u8], defects: &[Defect]) -> Outcome;

    /// `None` if the decoder sees that the cells are wrong.
    fn decode(&self, cells: &[u8]) -> Outcome;

    /// With `auto` and any size resolved.
    fn name(&self) -> String;

    fn description(&self) -> String;

    fn redundancy(&self, levels: Levels, block_bytes: usize) -> f64 {
        1.0 - 8.0 * block_bytes as f64 / (self.cells() as f64 * levels.bits())
    }

    fn overhead_bits(&self, levels: Levels, block_bytes: usize) -> f64 {
        self.cells() as f64 * levels.bits() - 8.0 * block_bytes as f64
    }

    fn check_bits(&self) -> u32 {
        0
    }

    /// Of a block code.
    fn sizing(&self) -> Option<Sizing> {
        None
    }

    /// The wrong cells that are corrected if they hold any level, and if they moved by one.
    fn correctable(&self) -> (u32, u32) {
        (0, 0)
    }

    /// The equal parts of a block that each correct so many.
    fn words(&self) -> usize {
        1
    }

    /// A bound from above on the chance that the drift leaves more wrong cells than are corrected.
    fn block_error_rate(
        &self,
        drift: &DriftModel,
        levels: Levels,
        _has_defects: bool,
    ) -> Option<f64> {
        let cells = (self.cells() / self.words()) as u64;
        let word = beyond(self.correctable().0.into(), cells, highest_error_rate(drift, levels));
        Some(0.0 - (self.words() as f64 * (-word).ln_1p()).exp_m1())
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

/// Of the level that reads wrong most often.
fn highest_error_rate(drift: &DriftModel, levels: Levels) -> f64 {
    let of_level = |held| drift.moves_from(held, levels).iter().map(|it| it.1).sum::<f64>();
    (0..=levels.top()).map(of_level).fold(0.0, f64::max)
}

impl Codec for BlockCode {
    fn cells(&self) -> usize {
        self.cells_per_block() as usize
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Outcome {
        let mut cells = self.blank_cells();
        Ok(self.encode_bytes(data, defects, &mut cells).ok().map(|()| cells.to_levels()))
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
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

    fn check_bits(&self) -> u32 {
        u64::BITS
    }

    fn sizing(&self) -> Option<Sizing> {
        Some(BlockCode::sizing(self))
    }

    fn correctable(&self) -> (u32, u32) {
        (self.correctable_cells(), self.correctable_slips())
    }

    fn block_error_rate(&self, drift: &DriftModel, _: Levels, _: bool) -> Option<f64> {
        Some(BlockCode::block_error_rate(self, drift))
    }
}

impl Codec for ShortCheck {
    fn cells(&self) -> usize {
        self.code.cells()
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Outcome {
        Ok(ShortCheck::encode(self, data, defects).ok().map(|cells| cells.to_levels()))
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        Ok(ShortCheck::decode(self, &Cells::from_levels(self.code.levels(), cells)?))
    }

    fn name(&self) -> String {
        Codec::name(&self.code)
    }

    fn description(&self) -> String {
        self.code.description()
    }

    fn mask_redundancy(&self) -> Option<f64> {
        Some(self.code.mask_redundancy())
    }

    fn check_bits(&self) -> u32 {
        self.check_bits
    }

    fn sizing(&self) -> Option<Sizing> {
        Some(self.code.sizing())
    }

    fn correctable(&self) -> (u32, u32) {
        self.code.correctable()
    }

    fn block_error_rate(&self, drift: &DriftModel, _: Levels, _: bool) -> Option<f64> {
        Some(self.code.block_error_rate(drift))
    }
}

impl Codec for GroupCode {
    fn cells(&self) -> usize {
        GroupCode::cells(self)
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Outcome {
        Ok(GroupCode::encode(self, data, defects).ok())
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        Ok(Some(GroupCode::decode(self, cells)))
    }

    fn name(&self) -> String {
        match self.grouping {
            Grouping::Safer { groups } => format!("safer-{groups}"),
            Grouping::Aegis { rows, columns } => format!("aegis-{rows}x{columns}"),
        }
    }

    fn description(&self) -> String {
        GroupCode::description(self)
    }
}

impl Codec for PlainBch {
    fn cells(&self) -> usize {
        PlainBch::cells(self)
    }

    fn encode(&self, data: &[u8], _: &[Defect]) -> Outcome {
        Ok(Some(PlainBch::encode(self, data)))
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        Ok(PlainBch::decode(self, cells))
    }

    fn name(&self) -> String {
        format!("bch-{}", self.errors)
    }

    fn description(&self) -> String {
        PlainBch::description(self)
    }

    fn mask_redundancy(&self) -> Option<f64> {
        Some(0.0)
    }

    fn correctable(&self) -> (u32, u32) {
        (self.errors as u32, self.errors as u32)
    }

    /// Defects take corrections too, so with those no figure is the drift's alone.
    fn block_error_rate(
        &self,
        drift: &DriftModel,
        levels: Levels,
        has_defects: bool,
    ) -> Option<f64> {
        (!has_defects)
            .then(|| beyond(self.errors as u64, self.cells() as u64, drift.error_rate(levels)))
    }
}

impl Codec for PointerCode {
    fn cells(&self) -> usize {
        PointerCode::cells(self)
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Outcome {
        Ok(PointerCode::encode(self, data, defects).ok())
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        Ok(Some(PointerCode::decode(self, cells)))
    }

    fn name(&self) -> String {
        format!("ecp-{}", self.entries)
    }

    fn description(&self) -> String {
        PointerCode::description(self)
    }
}

impl Codec for PlainCode {
    fn cells(&self) -> usize {
        self.cells
    }

    fn encode(&self, data: &[u8], _: &[Defect]) -> Outcome {
        Ok(Some(PlainCode::encode(self, data)))
    }

    fn decode(&self, cells: &[u8]) -> Outcome {
        Ok(Some(PlainCode::decode(self, cells)))
    }

    fn name(&self) -> String {
        CodeName::None.to_string()
    }

    fn description(&self) -> String {
        "Raw cells: nothing is masked or checked".into()
    }

    fn block_error_rate(&self, drift: &DriftModel, levels: Levels, _: bool) -> Option<f64> {
        Some(drift.any_error_rate(levels, self.cells))
    }
}
