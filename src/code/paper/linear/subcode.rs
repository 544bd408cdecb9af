//! Finds a code that corrects, and within it a subcode whose words mask.
//!
//! The subcode's generator takes the place of the paper's H, and must meet the same condition. For
//! a cyclic code of full length and for a Reed-Solomon code that follows from the roots. For a
//! shortened code the subcode is drawn at random and checked, which only short codes allow.

use std::collections::BTreeSet;

use super::catalogue::{Catalogue, offsets, search};
use super::condition::{Effort, RowCondition};
use super::corrector::Corrector;
use super::{Inner, Matrix};
use crate::base::seeded::Generator;
use crate::code::paper::field::Field;

/// What is asked of the two codes.
#[derive(Clone, Copy)]
pub(crate) struct Partition {
    pub(crate) field: &'static Field,
    pub(crate) cells: usize,
    pub(crate) errors: usize,
    pub(crate) condition: RowCondition,
    pub(crate) most_masks: usize,
    /// The planes of a level that the code serves, of which the masks serve one. With more than
    /// one, it must hold the all-one word.
    pub(crate) planes: usize,
}

pub(crate) struct Partitioned {
    pub(crate) corrector: Corrector,
    /// Its pivots are none of the parity cells.
    pub(crate) masks: Matrix,
}

impl Partitioned {
    pub(crate) fn describe(&self) -> String {
        let (code, rows) = (self.corrector.describe(), self.masks.rows());
        format!("{code}, whose masks are a subcode of dimension {rows}")
    }
}

impl Partition {
    fn strength(&self) -> usize {
        self.condition.sufficient_strength().min(self.cells)
    }

    fn needs_ones(&self) -> bool {
        self.planes > 1 || self.field.order() == 2 && self.most_masks == 1
    }

    /// The pair with the least redundancy that is found.
    pub(crate) fn best(&self) -> Option<Partitioned> {
        const MOST_DRAWN_FOR: usize = 3;
        let columns = self.cells.div_ceil(self.condition.per_row);
        let (seed, fewest) = match self.errors {
            0 => search(self.field, columns, self.strength())?,
            _ => Catalogue::new(self.field).best(columns, self.strength())?,
        };
        let seed = seed.matrix(self.field, columns)?.repeated_to(self.cells);
        if self.errors == 0 {
            let corrector = Corrector::new(self.field, Inner::Full, self.cells, 0)?;
            return Some(Partitioned { corrector, masks: seed });
        }
        let options = Corrector::options(self.field, self.cells, self.errors);
        let mut best = self.cyclic_among(&options);
        let (mut least, mut drawn_for) = (best.as_ref().map(|it| self.cost(it)), 0);
        for (inner, rows) in options {
            let room = least.map_or(usize::MAX, |it| it.saturating_sub(self.planes * rows + 1));
            let most = room.min(self.most_masks).min(self.cells - rows);
            if most < fewest || drawn_for == MOST_DRAWN_FOR {
                break;
            }
            let corrector = match self.needs_ones() {
                true => Corrector::with_ones(inner, self.cells, self.errors),
                false => Corrector::new(self.field, inner, self.cells, self.errors),
            };
            let Some(corrector) = corrector else { continue };
            drawn_for += 1;
            if let Some(masks) = self.subcode(&corrector, &seed, most) {
                let found = Partitioned { corrector, masks };
                (least, best) = (Some(self.cost(&found)), Some(found));
            }
        }
        best
    }

    /// The best pair of cyclic codes, if there is one of this very length.
    pub(crate) fn cyclic(&self) -> Option<Partitioned> {
        self.cyclic_among(&Corrector::options(self.field, self.cells, self.errors))
    }

    fn cost(&self, pair: &Partitioned) -> usize {
        self.planes * pair.corrector.parity_cells() + pair.masks.rows()
    }

    fn cyclic_among(&self, options: &[(Inner, usize)]) -> Option<Partitioned> {
        let with_masks = |&(inner, rows): &(Inner, usize)| {
            let (masks, count) = self.cyclic_masks(inner).filter(|it| it.1 <= self.most_masks)?;
            Some((self.planes * rows + count, inner, masks))
        };
        let mut pairs: Vec<_> = options.iter().filter_map(with_masks).collect();
        pairs.sort_by_key(|pair| pair.0);
        pairs.into_iter().find_map(|(_, inner, masks)| {
            let corrector = Corrector::new(self.field, inner, self.cells, self.errors)?;
            let masks = masks.matrix(self.field, self.cells)?;
            let mut entries = vec![0; masks.rows() * self.cells];
            for (cell, &place) in corrector.places().iter().enumerate() {
                (cell..)
                    .step_by(self.cells)
                    .zip(masks.column(place))
                    .for_each(|(at, it)| entries[at] = it);
            }
            Some(Partitioned {
                corrector,
                masks: Matrix::reduced(self.field, self.cells, &entries),
            })
        })
    }

    /// A code whose parity checks are words of `inner`, with their number. They are if no root of
    /// the one is the inverse of a root of the other.
    fn cyclic_masks(&self, inner: Inner) -> Option<(Inner, usize)> {
        let Inner::Bch { period, first, run, extended } = inner else { return None };
        (self.cells == period as usize + usize::from(extended)).then_some(())?;
        if self.strength() == 0 {
            return Some((Inner::Full, 0));
        }
        let roots = |first: u32, run: u32| {
            let times_order =
                |&root: &u64| Some(root * u64::from(self.field.order()) % u64::from(period));
            let mut roots = BTreeSet::new();
            for root in (first..first + run).map(|it| u64::from(it % period)) {
                std::iter::successors(Some(root), times_order).find(|&it| !roots.insert(it));
            }
            roots
        };
        let inverses: BTreeSet<u64> = roots(first, run)
            .iter()
            .map(|root| (u64::from(period) - root) % u64::from(period))
            .collect();
        // The all-one word is a check of an extended code, and so must be orthogonal to itself.
        let characteristic = usize::from(self.field.negate(1)) + 1;
        let has_ones =
            !inverses.contains(&0) && (!extended || self.cells.is_multiple_of(characteristic));
        if !has_ones && (extended || self.needs_ones()) {
            return None;
        } else if has_ones && self.strength() == 1 {
            return Some((Inner::Parity, 1));
        }
        let run = (self.strength() - usize::from(extended)) as u32;
        let firsts = if extended { vec![1] } else { offsets(period, self.strength()) };
        let apart = firsts.into_iter().filter_map(|first| {
            let own = Some(roots(first, run)).filter(|own| own.is_disjoint(&inverses))?;
            Some((Inner::Bch { period, first, run, extended }, own.len() + usize::from(extended)))
        });
        apart.min_by_key(|&(_, rows)| rows)
    }

    /// With at most `most` rows. The columns of `seed` meet the condition, so only those of the
    /// parity cells are left to chance, and each further row makes that smaller.
    fn subcode(&self, corrector: &Corrector, seed: &Matrix, most: usize) -> Option<Matrix> {
        const MOST_FURTHER_ROWS: usize = 6;
        let most_draws = if self.most_masks == 1 { 4000 } else { 100 };
        let (field, cells, order) = (self.field, self.cells, u64::from(self.field.order()));
        if let Some(words) =
            corrector.reed_solomon_words(self.strength()).filter(|_| self.strength() <= most)
        {
            return Some(Matrix::reduced(field, cells, &words));
        }
        let (mut random, mut places) = (Generator::new(0), Vec::from_iter(0..cells));
        for rows in seed.rows()..=most.min(seed.rows() + MOST_FURTHER_ROWS) {
            let (mut effort, mut draws) = (Effort::SEARCH, 0..most_draws);
            while draws.next().is_some()
                && effort.covers(field, rows, cells, self.strength())
                && effort.spend(cells, rows * corrector.parity_cells() / 8).is_some()
            {
                let mut entries = vec![0; rows * cells];
                for cell in 0..corrector.message_cells() {
                    places.swap(cell, cell + random.below((cells - cell) as u64) as usize);
                    let (mut column, scale) =
                        (seed.column(places[cell]), 1 + random.below(order - 1) as u8);
                    for word in entries.chunks_mut(cells) {
                        word[cell] = field.multiply(
                            scale,
                            column.next().unwrap_or_else(|| random.below(order) as u8),
                        );
                    }
                }
                entries.chunks_mut(cells).for_each(|word| corrector.complete(word));
                let has_no_zero =
                    (0..cells).all(|cell| entries[cell..].iter().step_by(cells).any(|&it| it != 0));
                let masks = has_no_zero.then(|| Matrix::reduced(field, cells, &entries));
                let is_proved = |it: &Matrix| {
                    self.condition.meets_sufficient_strength(it, &mut effort) == Some(true)
                };
                if let Some(masks) = masks.filter(is_proved) {
                    return Some(masks);
                }
            }
        }
        None
    }
}
