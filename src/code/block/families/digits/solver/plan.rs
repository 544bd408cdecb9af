//! Foresees the search's work, and chooses the rules that are better solved as equations.
//!
//! Both go up the columns, against the search, and count two things. *Waiting* equations each take
//! the next column, which then offers no choice. The *need* is how many candidates must enter a
//! column for one to reach the bottom: each rule multiplies it by its odds, and each free column
//! divides it by the modulus, down to 1.

use super::problem::Problem;
use super::tables::Tables;
use crate::code::block::families::digits::matrix::Matrix;

/// The top columns are to offer e to this power times the candidates that are needed.
const SPARE_NATS: f32 = 2.0;
/// A way with more waiting equations is followed only if it cuts the need to this share.
const WORTH_FOLLOWING: f32 = 0.8;

#[derive(Clone, Copy)]
pub(super) struct Forecast {
    /// In columns entered and rules tested. Infinite if no mask is to be expected.
    pub(super) work: f32,
    pub(super) highest_need: f32,
}

/// A way to get up to some column.
#[derive(Clone, Copy)]
struct Way {
    need: f32,
    waiting: u16,
    /// The equations that it makes at this column.
    equations: u16,
    /// Its place among all ways, one column lower.
    before: u32,
}

#[derive(Default)]
pub(super) struct Planner {
    ways: Vec<Way>,
    /// For each count of waiting equations, the best way into the next column.
    best: Vec<Way>,
}

/// From this column up, the search is only to gather candidates.
fn first_spare_column(matrix: &Matrix, problem: &Problem) -> usize {
    let spare = (SPARE_NATS / f32::from(matrix.modulus.value()).ln()).ceil() as usize;
    problem.columns.len() - spare.min(matrix.mask.lead.into())
}

pub(super) fn forecast((matrix, tables): (&Matrix, &Tables), problem: &Problem) -> Forecast {
    let hopeless = Forecast { work: f32::INFINITY, highest_need: f32::INFINITY };
    let (share, spare) =
        (1.0 / f32::from(matrix.modulus.value()), first_spare_column(matrix, problem));
    let (mut waiting, mut need, mut highest_need, mut work) = (0, 1f32, 1f32, 0.0);
    for (number, column) in problem.columns.iter().enumerate() {
        let searched = &problem.rules_of(number)[column.equations as usize..];
        need *=
            searched.iter().map(|it| tables.odds[usize::from(it.allowed.count)]).product::<f32>();
        waiting += column.equations as usize;
        if number >= matrix.mask.overhang.into() {
            need = if waiting == 0 { (need * share).max(1.0) } else { need };
            waiting = waiting.saturating_sub(1);
        }
        if tables.supply.get(waiting).is_none_or(|&supply| need > supply)
            || number + 1 == spare && need > 1.0
        {
            return hopeless;
        }
        highest_need = highest_need.max(need);
        work += need * (1 + searched.len()) as f32;
    }
    if waiting > 0 { hopeless } else { Forecast { work, highest_need } }
}

impl Planner {
    /// Makes equations of as few rules as keep the need within `most_need`, if any choice does.
    /// Each column's narrowest rules are first.
    pub(super) fn bound_need(
        &mut self,
        (matrix, tables): (&Matrix, &Tables),
        problem: &mut Problem,
        most_need: f32,
    ) -> bool {
        let (Self { ways, best }, band) = (self, matrix.band());
        let (share, spare) =
            (1.0 / f32::from(matrix.modulus.value()), first_spare_column(matrix, problem));
        let none = Way { need: f32::INFINITY, waiting: 0, equations: 0, before: 0 };
        ways.clear();
        ways.push(Way { need: 1.0, ..none });
        best.clear();
        best.resize(band, none);
        let mut first = 0;
        for number in 0..problem.columns.len() {
            let (rules, is_real) =
                (problem.rules_of(number), number >= matrix.mask.overhang.into());
            let (end, least) = (ways.len(), usize::from(ways[first].waiting).saturating_sub(1));
            let most = (usize::from(ways[end - 1].waiting) + rules.len()).min(band - 1);
            let mut odds = 1.0;
            for equations in (0..=rules.len()).rev() {
                for (before, way) in ways.iter().enumerate().skip(first) {
                    let (mut waiting, mut need) =
                        (usize::from(way.waiting) + equations, way.need * odds);
                    if is_real {
                        need = if waiting == 0 { (need * share).max(1.0) } else { need };
                        waiting = waiting.saturating_sub(1);
                    }
                    if let Some(best) = best.get_mut(waiting).filter(|best| need < best.need) {
                        let (waiting, equations) = (waiting as u16, equations as u16);
                        *best = Way { need, waiting, equations, before: before as u32 };
                    }
                }
                match rules[..equations].last() {
                    Some(rule) if rule.allowed.count > 1 => {
                        odds *= tables.odds[usize::from(rule.allowed.count)];
                    }
                    _ => break,
                }
            }
            let mut bound = if number + 1 == spare { 1.0 } else { most_need };
            for way in best[least..=most].iter_mut().map(|it| std::mem::replace(it, none)) {
                if way.need <= bound.min(tables.supply[usize::from(way.waiting)]) {
                    ways.push(way);
                    bound =
                        if way.need > 1.0 { (way.need * WORTH_FOLLOWING).max(1.0) } else { 0.0 };
                }
            }
            if ways.len() == end {
                return false;
            }
            first = end;
        }
        if ways[first].waiting > 0 {
            return false;
        }
        for column in problem.columns.iter_mut().rev() {
            (column.equations, first) = (ways[first].equations.into(), ways[first].before as usize);
        }
        true
    }
}
