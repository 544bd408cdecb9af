//! Finds a layer's mask.
//!
//! A cell that allows several values is cheapest as a *rule* that the [`search`] tests: it only
//! rules digits out. A stuck cell is an equation, which takes a whole column but no search. Where
//! rules crowd, the [`plan`] makes equations of some, since an equation can take any column of its
//! window.

mod equations;
mod plan;
mod problem;
mod search;
mod tables;

use std::cell::RefCell;

use self::equations::Equations;
use self::plan::{Forecast, Planner, forecast};
use self::problem::Problem;
use self::search::{Budget, Search};
pub(super) use self::tables::Tables;
use self::tables::WIDE_SET;
use super::digit::{Constraint, Digit, Values};
use super::matrix::Matrix;
use crate::base::seeded::Generator;
use crate::base::vectors::with_vectors;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::block::families::layered::Shuffle;

/// The plans that are tried, by the most candidates that they may need at a column.
const NEEDS: [f32; 4] = [12.0, 100.0, 1000.0, 30_000.0];
/// A block is worth keeping if its search is foreseen to take no more than this much work, and
/// this much for each rule and column.
const WORK_OF_A_BLOCK: (f32, f32) = (300_000.0, 150.0);
/// A search is given up after this much work, and so many times what was foreseen.
const WORK_OF_A_SEARCH: (f32, f32) = (100_000.0, 24.0);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    /// As [`Judge`](Self::Judge), but trusts the forecast and does not search.
    Foresee,
    /// Succeeds only where any data can be expected to be masked quickly.
    Judge,
    Write,
}

impl Effort {
    /// A write may work harder, so that it all but never fails on a block that was kept.
    fn reserve(self) -> f32 {
        if self == Self::Write { 8.0 } else { 1.0 }
    }
}

#[derive(Default)]
pub(super) struct Solver {
    problem: Problem,
    planner: Planner,
    equations: Equations,
    search: Search,
}

impl Solver {
    /// Lends this thread's, which is kept so that coding a block allocates nothing.
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local! {
            static SOLVER: RefCell<Solver> = RefCell::default();
        }
        SOLVER.with_borrow_mut(work)
    }

    /// Takes each defect's place in the layer and its constraint, if it has one, and the body's
    /// digit at any place.
    #[inline(always)]
    pub(super) fn pose(
        &mut self,
        matrix: &Matrix,
        constraints: impl Iterator<Item = Option<(u32, Constraint)>>,
        body: impl FnMut(usize) -> u8,
    ) {
        self.problem.pose(matrix, constraints, body);
    }

    /// Gives the work that was foreseen, for each rule and column.
    pub(super) fn solve(
        &mut self,
        code: (&Matrix, &Tables),
        effort: Effort,
        random: &mut Generator,
    ) -> Result<f32, CannotMask> {
        let Problem { rules, columns, narrowest, .. } = &self.problem;
        let (rules, columns, narrowest) = (rules.len(), columns.len(), u16::from(*narrowest));
        let size = (rules + columns) as f32;
        let most_work = effort.reserve() * (WORK_OF_A_BLOCK.0 + WORK_OF_A_BLOCK.1 * size);
        // Among many shallow rules, an equation only takes a column that the others need.
        let is_crowded = 4 * rules > 5 * columns && 2 * narrowest > code.0.modulus.value();
        if narrowest == 1 {
            self.problem.hold_stuck_cells();
        }
        let plain = forecast(code, &self.problem);
        let is_easy = plain.highest_need <= NEEDS[0];
        if is_crowded || is_easy {
            let outcome = self.follow(code, (plain, most_work), effort, random);
            if outcome.is_ok() || is_crowded || effort != Effort::Write {
                return outcome.map(|()| plain.work / size);
            }
        }
        // Equations can be dependent by chance, and then other ones or other values may do.
        self.problem.hold_stuck_cells();
        for most_need in NEEDS {
            if self.planner.bound_need(code, &mut self.problem, most_need) {
                let planned = forecast(code, &self.problem);
                if self.follow(code, (planned, most_work), effort, random).is_ok() {
                    return Ok(planned.work / size);
                } else if planned.work > most_work {
                    break;
                }
            }
        }
        Err(CannotMask)
    }

    /// Solves the problem as it is planned.
    fn follow(
        &mut self,
        code: (&Matrix, &Tables),
        (forecast, most_work): (Forecast, f32),
        effort: Effort,
        random: &mut Generator,
    ) -> Result<(), CannotMask> {
        let Self { problem, equations, search, .. } = self;
        if forecast.work > most_work {
            return Err(CannotMask);
        }
        equations.clear(problem.columns.len());
        let holds_for_any_data = problem.columns.iter().all(|it| it.equations == 0)
            || with_vectors(
                #[inline(always)]
                || match code.0.band() {
                    16 => equations.reduce::<16>(code, problem, random),
                    32 => equations.reduce::<32>(code, problem, random),
                    64 => equations.reduce::<64>(code, problem, random),
                    128 => equations.reduce::<128>(code, problem, random),
                    _ => equations.reduce::<256>(code, problem, random),
                },
            )?;
        if !holds_for_any_data && effort != Effort::Write {
            return Err(CannotMask);
        } else if effort == Effort::Foresee {
            return Ok(());
        }
        let per_column = 1.0 + problem.rules.len() as f32 / problem.columns.len() as f32;
        let patience = (per_column * (500.0 + 32.0 * forecast.highest_need)) as u64;
        let work = effort.reserve() * (WORK_OF_A_SEARCH.0 + WORK_OF_A_SEARCH.1 * forecast.work);
        let budget =
            Budget { work: work as u64, patience, restarts: 4 + 2 * effort.reserve() as u32 };
        with_vectors(
            #[inline(always)]
            || match code.0.modulus.value() {
                ..=64 => search.run::<1>(code, (problem, equations), budget, random),
                _ => search.run::<WIDE_SET>(code, (problem, equations), budget, random),
            },
        )
    }

    /// The mask that was last found.
    pub(super) fn copy_mask(&self, matrix: &Matrix, mask: &mut [u8]) {
        let found = &self.search.digits[matrix.mask.overhang.into()..];
        mask.iter_mut().zip(found).for_each(|(digit, &it)| *digit = it as u8);
    }
}

/// Solves a layer for these defects under a random body. `settled` has what the higher layers
/// make of each defect's level, and gets this layer's digit as chance would have it.
pub(super) fn try_out(
    (digit, matrix, tables): (Digit, &Matrix, &Tables),
    shuffle: Option<&Shuffle>,
    (defects, settled): (&[Defect], &mut [u8]),
    effort: Effort,
    random: &mut Generator,
) -> Result<f32, CannotMask> {
    Solver::with(|solver| {
        let constraints =
            defects.iter().zip(&*settled).map(|(&Defect { cell, range }, &settled)| {
                let place = shuffle.map_or(cell, |it| it.origin(cell as usize) as u32);
                Some((place, digit.constraint(range, settled)?))
            });
        solver.pose(matrix, constraints, |_| digit.modulus.draw(random));
        let outcome = solver.solve((matrix, tables), effort, random);
        if digit.step > 1 {
            let (problem, mut is_held) = (&solver.problem, vec![false; defects.len()]);
            for (number, column) in problem.columns.iter().enumerate() {
                let held = &problem.rules_of(number)[..column.equations as usize];
                held.iter().for_each(|rule| is_held[rule.defect as usize] = true);
            }
            for ((defect, level), is_held) in defects.iter().zip(settled).zip(is_held) {
                let values = match digit.constraint(defect.range, *level) {
                    Some(Constraint { best, .. }) if is_held => best,
                    Some(Constraint { allowed, .. }) => allowed,
                    None => Values { first: 0, count: digit.modulus.value() as u8 },
                };
                *level += digit.step * (values.first + random.below(values.count.into()) as u8);
            }
        }
        outcome
    })
}
