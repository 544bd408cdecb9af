//! The Berlekamp-Massey algorithm, without the steps that a binary code does not need.

use super::field::Field;

/// The logarithms of the coefficients, lowest first, of the shortest polynomial that gives these
/// syndromes. `None` if it would stand for more errors than they can tell.
pub(super) fn of(field: &Field, syndromes: &[Option<usize>]) -> Option<Vec<Option<usize>>> {
    let (mut coefficients, mut locator) = (vec![1], vec![Some(0)]);
    let (mut previous, mut before) = (locator.clone(), Vec::new());
    let (mut steps_since, mut previous_discrepancy) = (1, 0);
    for step in (0..syndromes.len()).step_by(2) {
        let terms = locator.iter().zip(syndromes[..=step].iter().rev());
        let sum = terms.fold(0, |sum, (coefficient, &syndrome)| {
            sum ^ coefficient.map_or(0, |it| field.product(syndrome, it))
        });
        if let Some(discrepancy) = field.logarithm(sum) {
            let errors = locator.len() - 1;
            let grows = 2 * errors <= step;
            if grows {
                before.clone_from(&locator);
                coefficients.resize(step + 2 - errors, 0);
                locator.resize(coefficients.len(), None);
            }
            let factor = (discrepancy + field.order() - previous_discrepancy) % field.order();
            let changed = coefficients.iter_mut().zip(&mut locator).skip(steps_since);
            for ((coefficient, logarithm), &earlier) in changed.zip(&previous) {
                *coefficient ^= field.product(earlier, factor);
                *logarithm = field.logarithm(*coefficient);
            }
            if grows {
                std::mem::swap(&mut previous, &mut before);
                (steps_since, previous_discrepancy) = (0, discrepancy);
            }
        }
        steps_since += 2;
    }
    (locator.len() - 1 <= syndromes.len() / 2).then_some(locator)
}
