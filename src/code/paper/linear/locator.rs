//! Finds the wrong cells of a BCH code's word over any GF(q): the algorithms of Berlekamp and
//! Massey, of Chien, and of Forney.

use crate::code::paper::field::logarithms::{Logarithm, Logarithms, ONE, ZERO};

/// A wrong cell, and by how much it is too high.
pub(super) type Error = (usize, u8);

pub(super) struct Locator {
    pub(super) field: Logarithms,
    /// Each cell's root of unity. An extended code's parity cell has the point 0.
    pub(super) points: Vec<Logarithm>,
    /// A word of the code has a sum of zero with each power of the points from this one on.
    pub(super) first: u32,
    pub(super) errors: usize,
}

impl Locator {
    /// The errors of a word that differs from one of the code by `excess`. With too many of them,
    /// the answer may be wrong.
    pub(super) fn locate(&self, excess: impl Iterator<Item = Error>) -> Option<Vec<Error>> {
        let field = &self.field;
        let mut syndromes = vec![ZERO; 2 * self.errors];
        for (cell, symbol) in excess {
            let point = self.points[cell];
            let mut term = field.multiply(field.of_symbol(symbol), field.power(point, self.first));
            for syndrome in &mut syndromes {
                *syndrome = field.add(*syndrome, term);
                term = field.multiply(term, point);
            }
        }
        let locator = self.shortest_recurrence(&syndromes)?;
        let degree = locator.len() - 1;

        // The point 0 counts in the first syndrome alone, so the others' values come from the rest.
        let at_zero = self.points.iter().position(|&point| point == ZERO);
        let skipped = usize::from(at_zero.is_some());
        let coefficient = |power| field.coefficient(&locator, &syndromes[skipped..], power);
        let evaluator: Vec<_> = (0..degree).map(coefficient).collect();
        let slope = |power| field.multiply(locator[power], field.of_count(power));
        let derivative: Vec<_> = (1..=degree).map(slope).collect();

        let (mut errors, mut rest) = (Vec::new(), syndromes[0]);
        for (cell, &point) in self.points.iter().enumerate().filter(|it| *it.1 != ZERO) {
            let root = field.inverse(point);
            if errors.len() == degree {
                break;
            } else if field.evaluate(&locator, root) == ZERO {
                let slope = Some(field.evaluate(&derivative, root)).filter(|&it| it != ZERO)?;
                let ratio = field.multiply(field.evaluate(&evaluator, root), field.inverse(slope));
                let scale = field.multiply(point, field.power(root, self.first + skipped as u32));
                let negated = field.multiply(ratio, scale);
                rest = field.add(rest, negated);
                errors.push((cell, field.symbol(field.negate(negated))?));
            }
        }
        if let Some(cell) = at_zero.filter(|_| rest != ZERO) {
            errors.push((cell, field.symbol(rest)?));
        }
        Some(errors)
    }

    /// Its constant is 1, and its last coefficient is not zero. `None` if it is too long.
    fn shortest_recurrence(&self, syndromes: &[Logarithm]) -> Option<Vec<Logarithm>> {
        let field = &self.field;
        // `earlier` is the recurrence before the last change of length, over its discrepancy.
        let (mut current, mut earlier, mut length) = (vec![ONE], vec![ONE], 0);
        for step in 0..syndromes.len() {
            earlier.insert(0, ZERO);
            let discrepancy = field.coefficient(&current, syndromes, step);
            if discrepancy == ZERO {
                continue;
            }
            let (mut next, factor) = (current.clone(), field.negate(discrepancy));
            next.resize(next.len().max(earlier.len()), ZERO);
            for (sum, &term) in next.iter_mut().zip(&earlier) {
                *sum = field.add(*sum, field.multiply(term, factor));
            }
            if 2 * length <= step {
                let scale = field.inverse(discrepancy);
                earlier = current.iter().map(|&it| field.multiply(it, scale)).collect();
                length = step + 1 - length;
            }
            current = next;
        }
        current.truncate(current.iter().rposition(|&it| it != ZERO)? + 1);
        (length <= self.errors).then_some(current)
    }
}
