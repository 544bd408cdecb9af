//! Every code on one map, beside the limit. The field names are the keys of the output.

use serde::Serialize;

use crate::cell::drift::{DriftFigures, DriftModel};
use crate::code::block::{
    Chip, CodeName, Correction, Fit, PointerCode, Refusal, Sizing, candidates, fit_candidates,
    least_in_total,
};

#[derive(Serialize)]
pub(crate) struct Plan {
    pub(crate) levels: u32,
    pub(crate) block_bytes: usize,
    pub(crate) defect_rate: f64,
    pub(crate) limit_redundancy: f64,
    /// This and the direction are `None` for a matrix.
    pub(crate) drift_rate: Option<f64>,
    pub(crate) drift_direction: Option<&'static str>,
    pub(crate) error_rate: f64,
    pub(crate) drift_redundancy: f64,
    /// Of the chosen code.
    pub(crate) block_error_rate: Option<f64>,
    /// With the blocks that error-correcting pointers give up.
    pub(crate) pointer_redundancy: f64,
    pub(crate) pointer_sampled: bool,
    pub(crate) pointer_description: String,
    pub(crate) chosen: Option<&'static str>,
    pub(crate) codes: Vec<Row>,
}

#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) name: &'static str,
    pub(crate) feasible: bool,
    pub(crate) guaranteed: bool,
    pub(crate) sizing: &'static str,
    pub(crate) code_redundancy: Option<f64>,
    /// The part of that which is neither check word nor parity.
    pub(crate) mask_redundancy: Option<f64>,
    pub(crate) blocks_given_up: Option<f64>,
    /// Whether that share is an estimate from a sample, and not a count.
    pub(crate) sampled: Option<bool>,
    /// The mean of the served blocks, rounded.
    pub(crate) cells_per_block: Option<u32>,
    /// How many different codes the blocks have.
    pub(crate) rungs: Option<usize>,
    /// The share of the cells that belongs to no block.
    pub(crate) cells_skipped: Option<f64>,
    /// All of those together, with the floorplan, which is what the choice minimises.
    pub(crate) combined_redundancy: Option<f64>,
    /// The wrong cells that are corrected in a block, however far they moved.
    pub(crate) correct: Option<u32>,
    /// The same, if each moved by one level.
    pub(crate) correct_slips: Option<u32>,
    pub(crate) block_error_rate: Option<f64>,
    /// The code's parameters, or why there is none.
    pub(crate) description: String,
    /// The same code sized the other way, where both ways are weighed.
    pub(crate) other_sizing: Option<Box<Self>>,
}

impl Row {
    fn new(
        (name, sizing): (CodeName, Sizing),
        fit: &Result<Fit, Refusal>,
        drift: Option<&DriftModel>,
    ) -> Self {
        let ladder = fit.as_ref().ok().map(|fit| &fit.ladder);
        let figure = |of: fn(&Fit) -> f64| fit.as_ref().ok().map(of);
        Self {
            name: name.as_str(),
            feasible: fit.is_ok(),
            guaranteed: ladder.map_or(sizing == Sizing::Guarantee, |it| {
                it.codes().iter().all(|code| code.guarantees_every_cell())
            }),
            sizing: sizing.as_str(),
            other_sizing: None,
            code_redundancy: figure(|fit| fit.spending.code_redundancy),
            mask_redundancy: figure(|fit| fit.spending.mask_redundancy),
            blocks_given_up: figure(|fit| fit.given_up),
            sampled: fit.as_ref().ok().map(|fit| !fit.is_exact),
            cells_per_block: fit.as_ref().ok().map(|fit| fit.spending.cells_per_block),
            rungs: fit.as_ref().ok().map(|fit| fit.ladder.codes().len()),
            cells_skipped: figure(|fit| fit.spending.skipped),
            combined_redundancy: figure(Fit::redundancy_in_total),
            correct: ladder.map(|it| it.correctable().0),
            correct_slips: ladder.map(|it| it.correctable().1),
            block_error_rate: ladder
                .map(|ladder| drift.map_or(0.0, |it| ladder.block_error_rate(it))),
            description: fit
                .as_ref()
                .map_or_else(|it| it.reason.clone(), |it| it.ladder.description()),
        }
    }
}

impl Plan {
    /// `step` is called after each code.
    pub(crate) fn new(chip: &Chip, correction: &Correction, step: &dyn Fn()) -> Self {
        let fits = fit_candidates(chip, correction, step);
        let (severity, candidates) = (chip.severity(), candidates(chip));
        let chosen = least_in_total(&fits);
        // A name stands once, and the chosen one has the figures of the code that `format` makes.
        let mut codes: Vec<Row> = Vec::new();
        for (index, (&candidate, fit)) in candidates.iter().zip(&fits).enumerate() {
            let mut row = Row::new(candidate, fit, correction.drift());
            let Some(first) = codes.iter_mut().find(|it| it.name == row.name) else {
                codes.push(row);
                continue;
            };
            if chosen == Some(index) {
                std::mem::swap(first, &mut row);
            }
            first.other_sizing = Some(Box::new(row));
        }
        let pointers = PointerCode::sized_for(chip);
        let (pointer_redundancy, is_exact) = pointers.redundancy_in_total(chip);
        let levels = chip.today().levels();
        let drift =
            correction.drift().map_or(DriftFigures::STILL, |it| DriftFigures::of(it, levels));
        let chosen = chosen.map(|index| candidates[index].0.as_str());
        let chosen_row = codes.iter().find(|row| Some(row.name) == chosen);
        Self {
            drift_rate: drift.slips.map(|it| it.0),
            drift_direction: drift.slips.map(|it| it.1.as_str()),
            error_rate: drift.error_rate,
            drift_redundancy: drift.redundancy,
            block_error_rate: chosen_row.and_then(|row| row.block_error_rate),
            levels: levels.count(),
            block_bytes: chip.block_bytes(),
            defect_rate: severity.defect_rate,
            limit_redundancy: severity.limit_redundancy,
            pointer_redundancy,
            pointer_sampled: !is_exact,
            pointer_description: pointers.description(),
            chosen,
            codes,
        }
    }
}
