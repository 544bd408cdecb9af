//! Blocks of the chip, and what they demand of a code.

use super::demands::{Demands, UNSERVED};
use super::need::Needs;
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::block::families::constructions::rule::{Kind, Rule};
use crate::code::block::families::constructions::spec::Spec;
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey};
use crate::code::paper::scheme::Side;

pub(super) struct Sample {
    cells: usize,
    /// Never none.
    blocks: Vec<Vec<Defect>>,
    /// How often each block's need is drawn.
    draws: usize,
}

impl Sample {
    /// Of blocks with at least this many cells.
    pub(super) fn new(survey: &dyn Survey, cells: usize) -> Self {
        // An odd length does not keep step with a tile, and so meets all its alignments.
        let cells = cells | 1;
        let mut blocks = survey.blocks(cells);
        blocks.resize_with(blocks.len().max(1), Vec::new);
        Self { cells, blocks, draws: 1 }
    }

    /// The median, which a few dead blocks do not move.
    fn defects_per_block(&self) -> usize {
        let mut counts: Vec<usize> = self.blocks.iter().map(Vec::len).collect();
        *counts.select_nth_unstable(self.blocks.len() / 2).1
    }

    pub(super) fn defect_rate(&self) -> f64 {
        self.defects_per_block() as f64 / self.cells as f64
    }

    /// Keeps evenly spaced blocks with about this many defects in all.
    pub(super) fn thin_to(&mut self, defects: usize) {
        const FEWEST_BLOCKS: usize = 16;
        let mean = self.blocks.iter().map(Vec::len).sum::<usize>() / self.blocks.len();
        // Each block costs something, even a perfect one.
        let kept = (defects / (mean + 20)).max(FEWEST_BLOCKS);
        let stride = self.blocks.len().div_ceil(kept);
        self.draws = (kept.pow(2) / self.blocks.len().pow(2)).min(self.blocks.len() / 64).max(1);
        self.blocks = std::mem::take(&mut self.blocks).into_iter().step_by(stride).collect();
    }

    /// The defects in the first `cells` cells of each block.
    pub(super) fn blocks_of(&self, cells: usize) -> impl Iterator<Item = &[Defect]> {
        self.blocks.iter().map(move |defects| within(defects, cells))
    }

    /// What the theorem asks for; `None` if a codeword is longer than these blocks.
    pub(super) fn demands(&self, rule: &Rule, spec: &Spec) -> Option<Demands> {
        let demand = |defects: &[Defect]| rule.demand(defects, spec.length as usize);
        self.measure(spec, demand).map(Demands::new)
    }

    /// What the encoder asks for, by its model, times `caution`.
    pub(super) fn needs(&self, rule: &Rule, spec: &Spec, caution: f64) -> Option<Demands> {
        let (mut needs, mut drawn) = (Needs::new(*rule), Vec::new());
        for _ in 0..self.draws {
            drawn.extend(self.measure(spec, |defects| {
                let need =
                    rule.covers(defects).then(|| needs.of_block(defects, spec.length as usize))?;
                Some((caution * need as f64).ceil() as usize)
            })?);
        }
        let blocks = drawn.len() / self.draws;
        // Construction I fails by the luck of the data, which the draws show well enough.
        Some(match rule.kind {
            Kind::One => Demands::new(drawn),
            _ => Demands::new(drawn).with_tail(blocks),
        })
    }

    fn measure(
        &self,
        spec: &Spec,
        mut demand: impl FnMut(&[Defect]) -> Option<usize>,
    ) -> Option<Vec<usize>> {
        let (codewords, length) = (spec.codewords as usize, spec.length as usize);
        let per_block = Some(self.cells / length).filter(|&count| count > 0)?;
        let demand_from = |first: usize| {
            // Codewords that a sampled block has no room for go to the next ones.
            let parts = (0..codewords).step_by(per_block).enumerate().map(|(step, done)| {
                let defects = &self.blocks[(first + step) % self.blocks.len()];
                let end = (codewords - done).min(per_block) * length;
                demand(within(defects, end)).unwrap_or(UNSERVED)
            });
            parts.max().unwrap_or(0)
        };
        let firsts = (0..self.blocks.len()).step_by((codewords / per_block).max(1));
        Some(firsts.map(demand_from).collect())
    }

    /// A few choices of the deepest defect to serve on this side, from all blocks' down to the
    /// typical block's. There is none if too many blocks have defects that are not of this side.
    pub(super) fn depths_worth_serving(&self, side: Side, levels: Levels) -> Vec<u8> {
        const PERCENTILES: [usize; 4] = [100, 99, 90, 60];
        let deepest = |defects: &Vec<Defect>| {
            defects
                .iter()
                .try_fold(1, |deepest, it| Some(side.depth(it.range, levels)?.max(deepest)))
        };
        let mut depths: Vec<u8> = self.blocks.iter().filter_map(deepest).collect();
        if (depths.len() as f64) < (1.0 - MOST_GIVEN_UP) * self.blocks.len() as f64 {
            return Vec::new();
        }
        depths.sort_unstable();
        let mut choices =
            PERCENTILES.map(|it| depths[(depths.len() * it).div_ceil(100) - 1]).to_vec();
        choices.dedup();
        choices
    }

    /// For each block, the levels of `within` that all its cells can hold.
    pub(super) fn common_ranges(&self, within: LevelRange) -> Vec<Option<LevelRange>> {
        let common = |defects: &Vec<Defect>| {
            defects.iter().try_fold(within, |common, defect| common.intersection(defect.range))
        };
        self.blocks.iter().map(common).collect()
    }
}

fn within(defects: &[Defect], cells: usize) -> &[Defect] {
    &defects[..defects.partition_point(|defect| (defect.cell as usize) < cells)]
}
