//! Monte Carlo: how often each code loses a block, through its real encoder and decoder.

pub(crate) mod plot;
mod row;
#[cfg(test)]
mod tests;
mod trials;

use anyhow::Result;

pub(crate) use self::row::{Correct, Row};
use self::trials::Trials;
use super::binomial::clopper_pearson;
use super::contenders::{Contender, Rungs, Terms};
use super::parallel::{Progress, interruptibly};
use crate::cell::drift::DriftModel;
use crate::code::block::{Chip, CodeName, Correction, Layout, Sizing};
use crate::defects::{DefectKind, DefectMap};

/// With blocks of any size, this many stay within a map.
pub(crate) const MOST_BLOCKS: u32 = u32::MAX;

/// There is a row for each combination of its lists, none of which is empty. Its numbers have been
/// checked by whoever took them from the user.
pub(crate) struct Experiment {
    pub(crate) contenders: Vec<Contender>,
    /// For the paper's codes and `auto`. If it is empty, they are sized as by default.
    pub(crate) sizings: Vec<Sizing>,
    pub(crate) layout: Layout,
    /// For the codes that can.
    pub(crate) corrections: Vec<Correct>,
    /// How programmed cells move before they are read.
    pub(crate) drifts: Vec<DriftModel>,
    /// All with the same levels, and the same kinds of defect.
    pub(crate) maps: Vec<DefectMap>,
    /// The names of the map's file and the confusion matrix's, for the rows.
    pub(crate) files: [String; 2],
    /// Sizes each code once, for this rate of the first map's kinds of defect.
    pub(crate) plan_rate: Option<f64>,
    pub(crate) block_error_rate: f64,
    pub(crate) check_bits: u32,
    pub(crate) overhead_bits: Option<u32>,
    pub(crate) block_bytes: usize,
    pub(crate) blocks: u64,
    pub(crate) seed: u64,
    pub(crate) threads: usize,
}

/// All of a row's settings but its map.
#[derive(Clone, Copy)]
struct Setting<'a> {
    contender: &'a Contender,
    sizing: Option<Sizing>,
    correct: Correct,
    drift: &'a DriftModel,
}

type SizedCode = Result<Rungs, String>;

impl Experiment {
    fn settings(&self) -> impl Iterator<Item = Setting<'_>> {
        let sized = self.contenders.iter().flat_map(|contender| {
            let sizings = self.sizings.iter().filter(|_| contender.has_both_sizings());
            let default = sizings.clone().next().is_none().then_some(None);
            sizings.copied().map(Some).chain(default).map(move |sizing| (contender, sizing))
        });
        let corrected =
            sized.flat_map(|it| self.corrections.iter().map(move |&correct| (it, correct)));
        corrected.flat_map(|((contender, sizing), correct)| {
            self.drifts.iter().map(move |drift| Setting { contender, sizing, correct, drift })
        })
    }

    /// The blocks of all rows together.
    pub(crate) fn steps(&self) -> u64 {
        let settings = self
            .contenders
            .iter()
            .map(|it| if it.has_both_sizings() { self.sizings.len().max(1) } else { 1 });
        let lists = [settings.sum(), self.corrections.len(), self.drifts.len(), self.maps.len()];
        lists.iter().fold(self.blocks, |steps, &count| steps.saturating_mul(count as u64))
    }

    /// The codes that are asked to correct and cannot.
    pub(crate) fn unable_to_correct(&self) -> Vec<String> {
        let is_asked = self.corrections.iter().any(|it| it.0 > Some(0));
        let unable = self.contenders.iter().filter(|it| is_asked && !it.can_correct());
        unable.map(|it| format!("`{it}`")).collect()
    }

    /// The rows, with the maps varying fastest, then the drifts, the corrections and the sizings.
    pub(crate) fn run(&self, progress: Progress<'_>) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for setting in self.settings() {
            let mut sized_once = None;
            for map in &self.maps {
                let done = self.blocks.saturating_mul(rows.len() as u64);
                progress(done)?;
                let codec = match sized_once.take() {
                    Some(codec) => codec,
                    None => self.size(setting, map, &mut || progress(done))?,
                };
                rows.push(self.row(setting, map, &codec, &mut |it| progress(done + it))?);
                let is_fixed = matches!(setting.contender, Contender::Codewords(..));
                sized_once = (is_fixed || self.plan_rate.is_some() || self.overhead_bits.is_some())
                    .then_some(codec);
            }
        }
        Ok(rows)
    }

    fn size(
        &self,
        setting: Setting,
        map: &DefectMap,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<SizedCode> {
        let correction = setting.correct.0.map_or_else(Correction::auto, Correction::of_cells);
        let terms = Terms {
            correction: correction
                .with_drift(setting.drift.clone())
                .with_block_error_rate(self.block_error_rate),
            check_bits: self.check_bits,
            overhead_bits: self.overhead_bits,
            fills_overhead: self.plan_rate.is_none(),
        };
        let (contender, layout) = (setting.contender.clone(), self.layout);
        let chip = match contender {
            Contender::Codewords(..) => Chip::unaged(map, None),
            _ => self.chip_to_plan_for(map)?,
        };
        let chip = chip.for_messages(self.block_bytes).sized_by(setting.sizing);
        interruptibly(move || contender.laid_out(chip, layout, &terms), poll)
    }

    fn chip_to_plan_for(&self, map: &DefectMap) -> Result<Chip> {
        Ok(match (self.plan_rate, map.recipe()) {
            (None, _) => Chip::unaged(map, None),
            (Some(rate), Some(mut recipe)) => {
                recipe.rate = rate;
                Chip::unaged(&DefectMap::generated(map.levels(), recipe)?, None)
            }
            // A measured map keeps its own defects, as for `format`, unless it has too many.
            (Some(rate), None) if rate < Chip::unaged(map, None).severity().defect_rate => {
                Chip::like(map, rate)?
            }
            (Some(rate), None) => Chip::new(map, Some(rate), None)?,
        })
    }

    /// All that is known before a code is sized.
    fn heading(
        &self,
        Setting { contender, sizing, correct, drift }: Setting,
        map: &DefectMap,
    ) -> Row {
        let severity = Chip::unaged(map, None).for_messages(self.block_bytes).severity();
        let (levels, recipe, slips) = (map.levels(), map.recipe(), drift.as_slips());
        let shape = match contender {
            Contender::Codewords(_, shape) => Some(shape),
            _ => None,
        };
        Row {
            code: contender.to_string(),
            // Summed over its kinds, a recipe's rate would come back a rounding away.
            defect_rate: recipe.map_or(severity.defect_rate, |recipe| recipe.rate),
            limit_redundancy: severity.limit_redundancy,
            error_rate: drift.error_rate(levels),
            drift_redundancy: drift.redundancy(levels),
            levels: levels.count(),
            block_bytes: self.block_bytes,
            defect_kind: recipe.map_or("", |recipe| match recipe.kind {
                DefectKind::Floor => "floor",
                DefectKind::Ceiling => "ceiling",
                DefectKind::Stuck => "stuck",
                DefectKind::Mixed => "mixed",
            }),
            defect_level: recipe.and_then(|recipe| recipe.level),
            defects: self.files[0].clone(),
            tile: map.tile_cells(),
            plan_rate: self.plan_rate,
            sizing: sizing.map_or("", Sizing::as_str),
            most_overhead_bits: self.overhead_bits,
            length: shape.map(|it| it.length),
            masks: shape.map(|it| it.masks),
            correct,
            target_block_error_rate: self.block_error_rate,
            drift_rate: slips.map(|it| it.0),
            drift_direction: slips.map_or("", |it| it.1.as_str()),
            drift_matrix: self.files[1].clone(),
            seed: self.seed,
            layout: self.layout.as_str(),
            ..Row::default()
        }
    }

    fn row(
        &self,
        setting: Setting,
        map: &DefectMap,
        codec: &SizedCode,
        progress: Progress<'_>,
    ) -> Result<Row> {
        let (heading, levels) = (self.heading(setting, map), map.levels());
        let rungs = match codec {
            Ok(rungs) => rungs,
            Err(reason) => {
                return Ok(Row { description: format!("not possible: {reason}"), ..heading });
            }
        };
        let tally = Trials { experiment: self, map, drift: setting.drift, rungs }.run(progress)?;
        let failed = tally.cannot_mask + tally.undecodable + tally.decoded_wrongly;
        let (low, high) = clopper_pearson(failed, self.blocks);
        let (codec, uneven) = (&*rungs.codecs[0], rungs.uneven.as_ref());
        let spending = uneven.map(|it| it.spending);
        let redundancy =
            spending.map_or(codec.redundancy(levels, self.block_bytes), |it| it.code_redundancy);
        let (cells, slips) =
            rungs.codecs.iter().map(|it| it.correctable()).min().unwrap_or_default();
        let description = uneven.map_or_else(|| codec.description(), |it| it.description.clone());
        let has_defects = heading.defect_rate > 0.0;
        let lost = rungs
            .codecs
            .iter()
            .filter_map(|it| it.block_error_rate(setting.drift, levels, has_defects));
        let data_bits = 8.0 * self.block_bytes as f64;
        Ok(Row {
            code_redundancy: Some(redundancy),
            blocks: self.blocks,
            failed,
            failure_rate: Some(failed as f64 / self.blocks as f64),
            failure_low: Some(low),
            failure_high: Some(high),
            cannot_mask: tally.cannot_mask,
            undecodable: tally.undecodable,
            decoded_wrongly: tally.decoded_wrongly,
            mask_redundancy: spending
                .map(|it| it.mask_redundancy)
                .or(codec.mask_redundancy())
                .or(Some(redundancy)),
            cells_per_block: Some(spending.map_or(codec.cells(), |it| it.cells_per_block as usize)),
            rungs: Some(rungs.codecs.len()),
            combined_redundancy: Some(spending.map_or(redundancy, |it| it.combined_redundancy)),
            description: match setting.contender {
                Contender::Block(CodeName::Auto) => format!("{}: {description}", codec.name()),
                _ => description,
            },
            chosen: codec.name(),
            overhead_bits: Some(
                spending.map_or(codec.overhead_bits(levels, self.block_bytes), |_| {
                    data_bits * redundancy / (1.0 - redundancy)
                }),
            ),
            check_bits: Some(codec.check_bits()),
            correctable_cells: Some(cells),
            correctable_slips: Some(slips),
            block_error_rate: lost.reduce(f64::max),
            sizing: setting.sizing.or(codec.sizing()).map_or("", Sizing::as_str),
            ..heading
        })
    }
}
