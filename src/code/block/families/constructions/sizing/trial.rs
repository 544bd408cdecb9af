//! Settles a code on the model of its encoder, and then lets the encoder itself have its say.

use super::fitter::{Fitter, Scored};
use super::sample::Sample;
use crate::code::block::families::constructions::spec::TrialSpec;
use crate::code::block::families::constructions::{build_by_trial, rule::Rule};
use crate::code::block::families::masking::passes_trials;
use crate::code::block::families::survey::Survey;

const MOST_ROUNDS: usize = 4;
const TRIED_BLOCKS: usize = 128;

/// `best` is the best of the finalists, as refined on `sample`.
pub(super) fn confirm(
    fitter: &mut Fitter,
    mut best: Scored,
    sample: &Sample,
    survey: &dyn Survey,
) -> Option<TrialSpec> {
    for round in 1.. {
        best = shorten(fitter, best, sample);
        let spec = with_budget(fitter.rule(), &best, sample)?;
        if round == MOST_ROUNDS || is_as_modelled(&spec, best.given_up, sample, survey) {
            return Some(spec);
        }
        fitter.distrust_model();
        match fitter.refine(best.plan, sample) {
            Some(stronger) => best = stronger,
            None => return Some(spec),
        }
    }
    None
}

/// The small sample does not show rare failures, and so favours codewords that are too long.
fn shorten(fitter: &mut Fitter, mut best: Scored, sample: &Sample) -> Scored {
    const PATIENCE: usize = 2;
    let (mut codewords, mut misses) = (best.plan.spec.codewords as usize, 0);
    while misses < PATIENCE && fitter.has_few_check_symbols(&best.plan) {
        codewords += 1 + codewords / 8;
        match fitter.weakest(codewords).and_then(|plan| fitter.refine(plan, sample)) {
            Some(next) if next.cost < best.cost => (best, misses) = (next, 0),
            _ => misses += 1,
        }
    }
    best
}

fn with_budget(rule: &Rule, best: &Scored, sample: &Sample) -> Option<TrialSpec> {
    let code = best.plan.spec.clone();
    let budget = sample.demands(rule, &code)?.all_but(best.given_up);
    Some(TrialSpec { code, budget: budget.max(1) as u32 })
}

/// Whether the encoder fails on no more blocks than chance allows, if the model is right.
fn is_as_modelled(spec: &TrialSpec, given_up: f64, sample: &Sample, survey: &dyn Survey) -> bool {
    let Some(code) = build_by_trial(spec, survey.levels(), survey.message_bytes()) else {
        return false;
    };
    let blocks = sample.blocks_of(spec.code.cells()).take(TRIED_BLOCKS / code.slowness() as usize);
    let (tried, failed) = blocks.fold((0.0, 0.0), |(tried, failed), defects| {
        let is_served = code.load(defects).is_finite() && passes_trials(&*code, defects);
        (tried + 1.0, failed + f64::from(u8::from(!is_served)))
    });
    let expected: f64 = tried * given_up;
    failed <= 1.0 + expected + 3.0 * expected.sqrt()
}
