//! Chooses a family's codeword length, strength and inner code on a sample of the chip.
//!
//! A block counts as given up if it is outside the guarantee or, by trial, if the encoder fails on
//! it. Every number of codewords on a geometric grid is tried on a small sample; the few best are
//! then refined on a fresh, large one.

mod demands;
mod fitter;
mod need;
mod sample;
mod trial;

use std::collections::BTreeSet;

use self::fitter::{Fitter, Scored};
use self::sample::Sample;
use super::rule::Rule;
use super::spec::{Codeword, Family, Spec, TrialSpec};
use crate::cell::{LevelRange, Levels};
use crate::code::block::Sizing;
use crate::code::block::bits::radix::Radix;
use crate::code::block::families::masking::message_bits;
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};
use crate::code::paper::field::Field;
use crate::code::paper::scheme::Side;

/// How many defects the samples keep, which bounds the time of one pass over them.
const COARSE_DEFECTS: usize = 40_000;
const FINE_DEFECTS: usize = 500_000;
const FINALISTS: usize = 5;

/// The family's cheapest code for the chip, or why it has none.
pub(in crate::code::block) fn size(family: Family, survey: &dyn Survey) -> Result<Spec, String> {
    match family {
        Family::Trivial => size_trivial(survey),
        _ => Ok(search(family, Sizing::Guarantee, survey, f64::INFINITY)?.best.plan.spec),
    }
}

/// As [`size`], but by trial, and not for the trivial code. It gives up early on a family that
/// spends over `cost_to_beat` cells for each usable block.
pub(in crate::code::block) fn size_by_trial(
    family: Family,
    survey: &dyn Survey,
    cost_to_beat: f64,
) -> Result<TrialSpec, String> {
    let Found { mut fitter, best, sample } = search(family, Sizing::Trial, survey, cost_to_beat)?;
    trial::confirm(&mut fitter, best, &sample, survey).ok_or_else(|| too_dense(Sizing::Trial))
}

struct Found {
    fitter: Fitter,
    best: Scored,
    sample: Sample,
}

fn too_dense(sizing: Sizing) -> String {
    let fate = if sizing == Sizing::Trial { "not be masked" } else { "be past its guarantee" };
    format!("the defects are too dense: most blocks would {fate}")
}

fn search(
    family: Family,
    sizing: Sizing,
    survey: &dyn Survey,
    cost_to_beat: f64,
) -> Result<Found, String> {
    let levels = survey.levels();
    if matches!(family, Family::StuckAt | Family::Two) && Field::of(levels.count()).is_none() {
        return Err(format!("it needs a prime power of levels, and {} is none", levels.count()));
    }
    let mut coarse = Sample::new(survey, least_cells(survey, levels.count()) * 5 / 4);
    let rules = rules(family, &coarse, levels)?;
    // A need takes longer to draw than a demand to count, and its tail is modelled.
    let thrift = if sizing == Sizing::Trial { 2 } else { 1 };
    coarse.thin_to(COARSE_DEFECTS / thrift);
    let mut fitters: Vec<Fitter> = rules
        .into_iter()
        .map(|it| Fitter::new(it, sizing, &coarse, survey.message_bytes()))
        .collect();
    let mut finalists: Vec<(usize, Scored)> = Vec::new();
    for (index, fitter) in fitters.iter_mut().enumerate() {
        finalists.extend(fitter.sweep(&coarse).into_iter().map(|scored| (index, scored)));
    }
    finalists.sort_by(|(_, one), (_, other)| one.cost.total_cmp(&other.cost));
    finalists.dedup_by(|(_, one), (_, other)| one.plan == other.plan);
    finalists.truncate(FINALISTS.div_ceil(thrift));

    if finalists.first().is_some_and(|(_, best)| best.cost > cost_to_beat) {
        return Err("another code spends less".into());
    }
    let too_dense = || too_dense(sizing);
    let longest =
        finalists.iter().map(|(_, it)| it.plan.spec.cells()).max().ok_or_else(too_dense)?;
    // A larger sample has worse blocks, and so asks for slightly longer codewords.
    let mut fine = Sample::new(survey, longest + longest / 32);
    fine.thin_to(FINE_DEFECTS / thrift);
    let refine = |(at, it): (usize, Scored)| Some((at, fitters[at].refine(it.plan, &fine)?));
    let refined = finalists.into_iter().filter_map(refine);
    let (at, best) =
        refined.min_by(|one, other| one.1.cost.total_cmp(&other.1.cost)).ok_or_else(too_dense)?;
    Ok(Found { fitter: fitters.swap_remove(at), best, sample: fine })
}

/// The cells that a block's message takes in digits of this base.
fn least_cells(survey: &dyn Survey, base: u32) -> usize {
    Radix::new(base).digits_for(message_bits(survey.message_bytes()))
}

/// The ways to set the family to the sample's kinds of defect.
fn rules(family: Family, sample: &Sample, levels: Levels) -> Result<Vec<Rule>, String> {
    if family == Family::StuckAt {
        return Ok(vec![Rule::stuck_at(levels)]);
    }
    let sides = Side::BOTH.map(|side| (side, sample.depths_worth_serving(side, levels)));
    if sides.iter().all(|(_, depths)| depths.is_empty()) {
        return Err("it masks floors alone or ceilings alone, and most blocks of this map have \
                    other defects or a mix"
            .into());
    }
    let mut rules = Vec::new();
    for (side, depths) in sides.into_iter().filter(|(_, depths)| !depths.is_empty()) {
        if family == Family::One {
            rules.push(Rule::one(levels, side));
        } else if family == Family::Two {
            rules.extend(depths.into_iter().filter_map(|depth| Rule::two(levels, side, depth)));
        } else {
            rules.extend(depths.into_iter().flat_map(|depth| rules_of_three(levels, side, depth)));
        }
    }
    if rules.is_empty() {
        return Err(format!(
            "it needs a prime power, at most {}, above the number of levels that a defect lacks",
            levels.count()
        ));
    }
    Ok(rules)
}

/// The smallest field leaves the fewest cells critical. A slightly larger one can make up for that
/// with better inner codes, if it leaves the extra symbols as much room.
fn rules_of_three(levels: Levels, side: Side, deepest: u8) -> Vec<Rule> {
    let orders = u32::from(deepest) + 1..=levels.count();
    let mut orders = orders.filter(|&order| Field::of(order).is_some());
    let Some(smallest) = orders.next() else { return Vec::new() };
    let as_roomy = orders.rfind(|&order| levels.count() / order == levels.count() / smallest);
    let rule = |order| Rule::three(levels, side, deepest, order);
    [smallest].into_iter().chain(as_roomy).filter_map(rule).collect()
}

fn size_trivial(survey: &dyn Survey) -> Result<Spec, String> {
    // Fewer levels make a longer block, which meets more defects: repeat until that holds still.
    let mut used = LevelRange::healthy(survey.levels());
    loop {
        let common = Sample::new(survey, least_cells(survey, used.width())).common_ranges(used);
        let narrower = cheapest_range(&common, survey)
            .ok_or("the defects of most blocks do not leave two levels that all cells can hold")?;
        if narrower == used {
            let codeword = Codeword::Trivial { min: used.min(), max: used.max() };
            return Ok(Spec {
                codewords: 1,
                length: least_cells(survey, used.width()) as u32,
                codeword,
            });
        }
        used = narrower;
    }
}

/// From the levels that each block's cells have in common, if they have any.
fn cheapest_range(common: &[Option<LevelRange>], survey: &dyn Survey) -> Option<LevelRange> {
    let (levels, bits) = (survey.levels(), message_bits(survey.message_bytes()));
    let distinct = |end: fn(LevelRange) -> u8| -> BTreeSet<u8> {
        common.iter().flatten().copied().map(end).collect()
    };
    let (mins, maxes) = (distinct(LevelRange::min), distinct(LevelRange::max));
    let pairs = mins
        .iter()
        .flat_map(|&min| maxes.iter().map(move |&max| LevelRange::new(min, max, levels)));
    let priced = pairs.flatten().filter(|used| used.width() >= 2).filter_map(|used| {
        let served = common.iter().flatten().filter(|it| it.intersection(used) == Some(used));
        let given_up = 1.0 - served.count() as f64 / common.len() as f64;
        let cells = bits as f64 / f64::from(used.width()).log2();
        (given_up <= MOST_GIVEN_UP).then(|| (used, cost(cells as usize, given_up)))
    });
    priced.min_by(|one, other| one.1.total_cmp(&other.1)).map(|(used, _)| used)
}
