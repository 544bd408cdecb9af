//! The one planner: sizes each code on the actual map, and takes the least in total.

use super::chip::Chip;
use super::fit::{Fit, fit_family};
use crate::base::threads::side_by_side;
use crate::code::block::families::survey::Survey;
use crate::code::block::spec::check_message_bytes;
use crate::code::block::{BLOCK_BYTES, BlockCode, CodeName, Correction, Sizing};
use crate::defects::DefectMap;

/// Why a code cannot serve a map.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} cannot serve this medium: {reason}", self.subject())]
pub struct Refusal {
    name: CodeName,
    pub(crate) reason: String,
}

impl Refusal {
    pub(crate) fn too_few_blocks(name: CodeName) -> Self {
        Self { name, reason: "too few of the blocks can be masked".into() }
    }

    fn subject(&self) -> String {
        match self.name {
            CodeName::Auto => "the codes".into(),
            name => format!("the code `{name}`"),
        }
    }
}

/// The cheapest code of this name that has this correction.
pub(crate) fn fit(chip: &Chip, name: CodeName, correction: &Correction) -> Result<Fit, Refusal> {
    let refusal = |reason: String| Refusal { name, reason };
    let general = CodeName::general(chip.levels());
    match name {
        CodeName::Auto => {
            let mut fits = fit_for_auto(chip, correction);
            let of_general = CodeName::CANDIDATES.iter().position(|&name| name == general);
            let chosen = least_in_total(&fits).or(of_general).unwrap_or_default();
            fits.swap_remove(chosen).map_err(|refused| refusal(refused.reason))
        }
        CodeName::None if correction.cells() > Some(0) => {
            Err(refusal("it has no error correction".into()))
        }
        CodeName::None => fit(chip, CodeName::Auto, correction),
        _ => fit_sized(chip, name, chip.sizing.unwrap_or(Sizing::Guarantee), correction),
    }
}

/// As [`fit`], for one of [`CodeName::CANDIDATES`] and whatever the chip's own sizing is.
pub(crate) fn fit_sized(
    chip: &Chip,
    name: CodeName,
    sizing: Sizing,
    correction: &Correction,
) -> Result<Fit, Refusal> {
    fit_below(chip, (name, sizing), correction, f64::INFINITY)
}

fn fit_below(
    chip: &Chip,
    (name, sizing): Candidate,
    correction: &Correction,
    cost_to_beat: f64,
) -> Result<Fit, Refusal> {
    fit_family(chip, (name, sizing), correction, cost_to_beat)
        .map_err(|reason| Refusal { name, reason })
}

type Candidate = (CodeName, Sizing);

/// What `auto` chooses among: each of [`CodeName::CANDIDATES`], and then those of the paper's codes
/// that are also to be sized by trial.
pub(crate) fn candidates(chip: &Chip) -> Vec<Candidate> {
    let sizing = |name: CodeName| match name.has_both_sizings() {
        true => chip.sizing.unwrap_or(Sizing::Guarantee),
        false if name.has_guarantee() => Sizing::Guarantee,
        false => Sizing::Trial,
    };
    let names = CodeName::CANDIDATES.into_iter();
    let twice = names.clone().filter(|name| name.has_both_sizings() && chip.sizing.is_none());
    names.map(|name| (name, sizing(name))).chain(twice.map(|name| (name, Sizing::Trial))).collect()
}

/// Fits each of the [`candidates`]. `step` is called after each.
pub(crate) fn fit_candidates(
    chip: &Chip,
    correction: &Correction,
    step: &dyn Fn(),
) -> Vec<Result<Fit, Refusal>> {
    side_by_side(&candidates(chip), |&it| fit_below(chip, it, correction, f64::INFINITY), step)
}

/// As [`fit_candidates`], but spares itself the trials of codes that cannot win.
fn fit_for_auto(chip: &Chip, correction: &Correction) -> Vec<Result<Fit, Refusal>> {
    let all = candidates(chip);
    let (first, rest) = all.split_at(CodeName::CANDIDATES.len());
    let mut fits =
        side_by_side(first, |&it| fit_below(chip, it, correction, f64::INFINITY), &|| ());
    let least = fits.iter().flatten().map(Fit::cost).fold(f64::INFINITY, f64::min);
    // The first estimate of a code's cost is rough, so half of its excess is forgiven.
    let cost_to_beat = least + (least - chip.data_cells() as f64) / 2.0;
    fits.extend(side_by_side(rest, |&it| fit_below(chip, it, correction, cost_to_beat), &|| ()));
    fits
}

/// The position of the code that spends the fewest cells for each usable block, with its
/// [`handicap`](Fit::handicap).
pub(crate) fn least_in_total(fits: &[Result<Fit, Refusal>]) -> Option<usize> {
    let costs = fits.iter().enumerate().filter_map(|(index, fit)| {
        fit.as_ref().ok().map(|fit| (index, fit.cost() + fit.handicap()))
    });
    costs.min_by(|one, other| one.1.total_cmp(&other.1)).map(|(index, _)| index)
}

impl BlockCode {
    /// The code of this name that spends least on `map`, counting the blocks that it cannot mask,
    /// and that corrects `correct` wrong cells a block.
    pub fn for_map(map: &DefectMap, name: CodeName, correct: u32) -> Result<Self, Refusal> {
        Self::for_messages(map, name, correct, BLOCK_BYTES)
    }

    /// As [`for_map`](Self::for_map), for blocks of `bytes` bytes, which is one of
    /// [`MESSAGE_BYTES`](crate::code::block::MESSAGE_BYTES).
    pub fn for_messages(
        map: &DefectMap,
        name: CodeName,
        correct: u32,
        bytes: usize,
    ) -> Result<Self, Refusal> {
        Self::with_correction(map, name, &Correction::of_cells(correct), bytes)
    }

    /// As [`for_messages`](Self::for_messages), with any correction, such as a drift needs.
    ///
    /// ```
    /// use psmcfs::cell::Levels;
    /// use psmcfs::cell::drift::{Direction, DriftModel};
    /// use psmcfs::code::block::{BlockCode, CodeName, Correction};
    /// use psmcfs::defects::DefectMap;
    ///
    /// let (map, drift) = (DefectMap::perfect(Levels::new(8)?), DriftModel::slips(0.01, Direction::Both)?);
    /// let correction = Correction::auto().with_drift(drift.clone());
    /// let code = BlockCode::with_correction(&map, CodeName::Planes, &correction, 4096)?;
    /// assert!(code.block_error_rate(&drift) <= 1e-12);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_correction(
        map: &DefectMap,
        name: CodeName,
        correction: &Correction,
        bytes: usize,
    ) -> Result<Self, Refusal> {
        Self::for_chip(&Chip::unaged(map, None).for_messages(bytes), name, correction)
    }

    /// As [`for_messages`](Self::for_messages) without correction, with the paper's codes sized in
    /// this way.
    pub fn sized_by(
        map: &DefectMap,
        name: CodeName,
        sizing: Sizing,
        bytes: usize,
    ) -> Result<Self, Refusal> {
        Self::for_chip(
            &Chip::unaged(map, None).for_messages(bytes).sized_by(Some(sizing)),
            name,
            &Correction::none(),
        )
    }

    fn for_chip(chip: &Chip, name: CodeName, correction: &Correction) -> Result<Self, Refusal> {
        check_message_bytes(chip.message_bytes()).map_err(|reason| Refusal { name, reason })?;
        if name == CodeName::None {
            return Err(Refusal { name, reason: "it is a setting of a device, not a code".into() });
        }
        Ok(fit(chip, name, correction)?.ladder.into_first())
    }
}
