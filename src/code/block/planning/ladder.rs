//! A chip's codes, one for each rung of its floorplan, and what they spend together.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cell::drift::DriftModel;
use crate::code::block::BlockCode;
use crate::defects::DefectMap;
use crate::defects::floorplan::Floorplan;

/// How blocks are laid on a chip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layout {
    /// All blocks have the same code, and block j starts at j times its length.
    #[default]
    Uniform,
    /// Where that spends less, each block has the weakest of several codes that masks it, and dead
    /// stretches belong to no block.
    Auto,
}

impl Layout {
    pub(crate) const NAMES: [(&str, Self); 2] =
        [(Self::Auto.as_str(), Self::Auto), (Self::Uniform.as_str(), Self::Uniform)];

    pub(crate) const fn as_str(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Auto => "auto",
        }
    }

    pub(crate) fn named(name: &str) -> Result<Self, &'static str> {
        let found = Self::NAMES.into_iter().find(|it| it.0.eq_ignore_ascii_case(name));
        found.map(|it| it.1).ok_or("the layout is `auto` or `uniform`")
    }
}

#[derive(Debug)]
pub(crate) struct Ladder {
    /// Never none. Blocks that no code serves are on rung 0.
    codes: Vec<BlockCode>,
    floorplan: Arc<Floorplan>,
}

/// Where the redundancy of a medium goes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spending {
    /// This and the next two are of the served blocks together.
    pub(crate) cells_per_block: u32,
    pub(crate) code_redundancy: f64,
    pub(crate) mask_redundancy: f64,
    /// This and the rest are shares of the whole medium, with both copies of its floorplan.
    pub(crate) skipped: f64,
    pub(crate) floorplan: f64,
    pub(crate) given_up: f64,
    /// All that is not data in a served block.
    pub(crate) combined_redundancy: f64,
}

impl Ladder {
    pub(crate) fn uniform(code: BlockCode) -> Self {
        Self { floorplan: Floorplan::uniform(code.cells_per_block()).into(), codes: vec![code] }
    }

    /// `None` unless the codes have the lengths of the rungs.
    pub(crate) fn new(codes: Vec<BlockCode>, floorplan: Arc<Floorplan>) -> Option<Self> {
        let lengths = codes.iter().map(BlockCode::cells_per_block);
        lengths.eq(floorplan.lengths().iter().copied()).then_some(Self { codes, floorplan })
    }

    pub(crate) fn codes(&self) -> &[BlockCode] {
        &self.codes
    }

    pub(crate) fn into_codes(self) -> Vec<BlockCode> {
        self.codes
    }

    /// The only code of a uniform ladder.
    pub(crate) fn into_first(mut self) -> BlockCode {
        self.codes.swap_remove(0)
    }

    pub(crate) fn floorplan(&self) -> &Arc<Floorplan> {
        &self.floorplan
    }

    #[inline]
    pub(crate) fn code_at(&self, block: u64) -> &BlockCode {
        &self.codes[self.floorplan.site(block).rung]
    }

    pub(crate) fn serves(&self, map: &DefectMap, block: u64) -> bool {
        let (site, mut defects) = (self.floorplan.site(block), Vec::new());
        self.floorplan.defects_at(map, site, &mut defects);
        self.codes[site.rung].serves(&defects)
    }

    /// The least that a block corrects: wrong cells, and cells that have slipped by one level.
    pub(crate) fn correctable(&self) -> (u32, u32) {
        let least = |figure| self.codes.iter().map(figure).min().unwrap_or(0);
        (
            least(BlockCode::correctable_cells as fn(&BlockCode) -> u32),
            least(BlockCode::correctable_slips),
        )
    }

    /// Of the rung that fares worst.
    pub(crate) fn block_error_rate(&self, drift: &DriftModel) -> f64 {
        self.codes.iter().map(|code| code.block_error_rate(drift)).fold(0.0, f64::max)
    }

    /// With no more of its floorplan than a medium of so many blocks needs.
    pub(crate) fn cut_to(self, blocks: u64) -> Self {
        Self { floorplan: self.floorplan.cut_to(blocks).into(), ..self }
    }

    /// For a medium of so many blocks, of which this share was given up when it was laid out.
    pub(crate) fn spending(&self, blocks: u64, given_up: f64) -> Spending {
        let mut served: Vec<f64> =
            self.floorplan.census(blocks).iter().map(|&it| it as f64).collect();
        let lost = (given_up * blocks as f64).min(served[0] * (1.0 - f64::EPSILON));
        served[0] -= lost;
        let cells_of =
            |(code, blocks): (&BlockCode, &f64)| blocks * f64::from(code.cells_per_block());
        let cells: Vec<f64> = self.codes.iter().zip(&served).map(cells_of).collect();
        let served_cells: f64 = cells.iter().sum();
        let mean = |figure: fn(&BlockCode) -> f64| -> f64 {
            self.codes.iter().zip(&cells).map(|(code, it)| figure(code) * (it / served_cells)).sum()
        };
        let table_bits = 2 * 8 * self.floorplan.cut_to(blocks).to_bytes().len();
        let table_cells = table_bits as f64 / self.codes[0].levels().bits();
        let medium_cells = self.floorplan.cells(blocks);
        let all = medium_cells as f64 + table_cells;
        let code_redundancy = mean(BlockCode::redundancy);
        Spending {
            cells_per_block: (served_cells / served.iter().sum::<f64>()).round() as u32,
            code_redundancy,
            mask_redundancy: mean(BlockCode::mask_redundancy),
            skipped: medium_cells.saturating_sub(self.floorplan.cells_in_blocks(blocks)) as f64
                / all,
            floorplan: table_cells / all,
            given_up: cells_of((&self.codes[0], &lost)) / all,
            combined_redundancy: 1.0 - (1.0 - code_redundancy) * (served_cells / all),
        }
    }

    /// In one line, for people.
    pub(crate) fn description(&self) -> String {
        let by_length = |code: &&BlockCode| code.cells_per_block();
        let [weakest, strongest] =
            [self.codes.iter().min_by_key(by_length), self.codes.iter().max_by_key(by_length)]
                .map(|code| code.map(BlockCode::description).unwrap_or_default());
        let skips =
            if self.floorplan.skips_stretches() { "; dead stretches are skipped" } else { "" };
        match self.codes.len() {
            1 => format!("{weakest}{skips}"),
            rungs => format!("{rungs} strengths, from ({weakest}) to ({strongest}){skips}"),
        }
    }
}
