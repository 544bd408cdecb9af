//! The one planner: sizes each code on the actual map, and takes the least in total.

use std::thread::ScopedJoinHandle;

use super::bad_blocks::{BadBlockCounter, Verdicts};
use super::chip::{Chip, GivenUp};
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};
use crate::code::block::{BLOCK_BYTES, BlockCode, CodeName, CodeSpec, Correction, Sizing};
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

/// A code, and how it fares on a chip.
pub(crate) struct Fit {
    pub(crate) code: BlockCode,
    /// The share of the blocks that it cannot serve.
    pub(crate) given_up: f64,
    /// Whether that was counted, and not estimated from a sample.
    pub(crate) is_exact: bool,
    limit_redundancy: f64,
    /// Of the blocks tried, so that laying out a medium need not try them again.
    pub(in crate::code::block) verdicts: Verdicts,
}

impl Fit {
    fn new(code: BlockCode, chip: &Chip) -> Self {
        let serves = |defects: &[_]| code.serves(defects);
        let mut counter = BadBlockCounter::of_code(&code, &serves);
        let GivenUp { mut share, is_exact } = chip.measure(&mut counter);
        let (verdicts, limit_redundancy) = (counter.verdicts, chip.severity().limit_redundancy);
        if !is_exact {
            // A sample may miss bad blocks that the limit proves to be there.
            share = share.max(1.0 - (1.0 - limit_redundancy) / (1.0 - code.redundancy()));
        }
        Self { code, given_up: share, is_exact, limit_redundancy, verdicts }
    }

    fn cost(&self) -> f64 {
        cost(self.code.shape().cells, self.given_up)
    }

    /// The redundancy with the blocks given up counted in. The limit is that of the cells listed,
    /// and healthy cells that fill up the last block must not seem to beat it.
    pub(crate) fn redundancy_in_total(&self) -> f64 {
        (1.0 - (1.0 - self.code.redundancy()) * (1.0 - self.given_up)).max(self.limit_redundancy)
    }
}

impl std::fmt::Debug for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:?}, giving up {}", self.code, self.given_up)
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

/// A code that is sized by trial is slow to measure, and may be refused if it costs more than this.
fn fit_below(
    chip: &Chip,
    (name, sizing): Candidate,
    correction: &Correction,
    cost_to_beat: f64,
) -> Result<Fit, Refusal> {
    let refusal = |reason: String| Refusal { name, reason };
    let spec = CodeSpec::size((name, sizing), correction, chip, cost_to_beat);
    let code = BlockCode::build(spec.map_err(refusal)?, chip.levels(), chip.message_bytes())
        .ok_or_else(|| refusal("the code that it needs is too large".into()))?;
    if f64::from(code.cells_per_block()) > cost_to_beat {
        return Err(refusal("another code spends less".into()));
    }
    let fit = Fit::new(code, chip);
    if fit.given_up > MOST_GIVEN_UP {
        let percent = 100.0 * fit.given_up;
        return Err(refusal(format!("it could not mask {percent:.0}% of the blocks")));
    }
    Ok(fit)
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
    side_by_side(&candidates(chip), &|it| fit_below(chip, it, correction, f64::INFINITY), step)
}

/// As [`fit_candidates`], but spares itself the trials of codes that cannot win.
fn fit_for_auto(chip: &Chip, correction: &Correction) -> Vec<Result<Fit, Refusal>> {
    let all = candidates(chip);
    let (first, rest) = all.split_at(CodeName::CANDIDATES.len());
    let mut fits =
        side_by_side(first, &|it| fit_below(chip, it, correction, f64::INFINITY), &|| ());
    let least = fits.iter().flatten().map(Fit::cost).fold(f64::INFINITY, f64::min);
    // The first estimate of a code's cost is rough, so half of its excess is forgiven.
    let cost_to_beat = least + (least - chip.data_cells() as f64) / 2.0;
    fits.extend(side_by_side(rest, &|it| fit_below(chip, it, correction, cost_to_beat), &|| ()));
    fits
}

fn side_by_side<T: Send>(
    candidates: &[Candidate],
    work: &(dyn Fn(Candidate) -> T + Sync),
    step: &dyn Fn(),
) -> Vec<T> {
    std::thread::scope(|scope| {
        let start = |&it: &Candidate| {
            std::thread::Builder::new().spawn_scoped(scope, move || work(it)).map_err(|_| it)
        };
        let finish = |started: Result<ScopedJoinHandle<'_, _>, _>| {
            let done = match started {
                Ok(thread) => thread.join().unwrap_or_else(|it| std::panic::resume_unwind(it)),
                Err(candidate) => work(candidate),
            };
            step();
            done
        };
        let started: Vec<_> = candidates.iter().map(start).collect();
        started.into_iter().map(finish).collect()
    })
}

/// The position of the code that spends the fewest cells for each usable block.
pub(crate) fn least_in_total(fits: &[Result<Fit, Refusal>]) -> Option<usize> {
    let costs = fits
        .iter()
        .enumerate()
        .filter_map(|(index, fit)| fit.as_ref().ok().map(|fit| (index, fit.cost())));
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
        if name == CodeName::None {
            return Err(Refusal { name, reason: "it is a setting of a device, not a code".into() });
        }
        Ok(fit(chip, name, correction)?.code)
    }
}
