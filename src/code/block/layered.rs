//! What the plane code and the digit code share: both write a level digit by digit, most
//! significant first, and spend one mask digit on each cell whose digit is not free.

use super::masking::{Masking, masks_trial, message_bits, most_cells, passes_trials};
use super::survey::{MOST_GIVEN_UP, Survey, cost};
use crate::cell::{Defect, LevelRange};

/// 256 levels make eight binary digits, and no number of levels makes more.
const MOST_LAYERS: usize = 8;

/// How many cells of a block, or what share of them, each layer can expect to be constrained.
type Pressure = [f64; MOST_LAYERS];

/// Constrained cells that a layer usually gets away with, by luck and drawing again.
const FREE_EQUATIONS: f64 = 3.0;

/// Adds `weight` times the chance that each digit of a cell with levels `min..=max` is constrained.
fn add_pressure(bases: &[u32], (min, max): (u32, u32), weight: f64, pressure: &mut [f64]) {
    let span: u32 = bases.iter().product();
    if min == 0 && max == span - 1 {
        return;
    }
    let step = span / bases[0];
    let (lowest, highest) = (min / step, max / step);
    if lowest > 0 || highest < bases[0] - 1 {
        pressure[0] += weight;
    }
    let weight = weight / f64::from(highest - lowest + 1);
    let mut descend = |range| add_pressure(&bases[1..], range, weight, &mut pressure[1..]);
    if lowest == highest {
        descend((min % step, max % step));
    } else {
        descend((min % step, step - 1));
        descend((0, max % step));
    }
}

fn pressure(bases: &[u32], defects: &[Defect]) -> Pressure {
    let mut pressure = Pressure::default();
    let ends = |range: LevelRange| (range.min().into(), range.max().into());
    for alike in defects.chunk_by(|one, other| one.range == other.range) {
        add_pressure(bases, ends(alike[0].range), alike.len() as f64, &mut pressure);
    }
    pressure
}

/// The expected share of its mask digits that the fullest layer needs.
pub(super) fn load(bases: &[u32], masks: impl Iterator<Item = usize>, defects: &[Defect]) -> f64 {
    let share = |(needed, mask): (f64, usize)| needed / (mask as f64 + FREE_EQUATIONS);
    pressure(bases, defects).into_iter().zip(masks).map(share).fold(0.0, f64::max)
}

/// A layered code whose block size and masks are still to be chosen.
pub(super) trait Design {
    type Spec;
    /// Blocks grow by this many cells at a time, and masks by this many digits.
    const GRAIN: usize;

    /// Each layer's base, most significant first.
    fn bases(&self) -> &[u32];

    /// The shortest mask of each layer.
    fn least_masks(&self) -> Vec<usize>;

    /// Whether the message fits beside these masks.
    fn fits(&self, cells: usize, masks: &[usize]) -> bool;

    fn build(&self, cells: usize, masks: &[usize]) -> Option<(Self::Spec, Box<dyn Masking>)>;
}

struct Trial<Spec> {
    spec: Spec,
    given_up: f64,
    cost: f64,
}

/// Finds the cheapest code by a model of the map, then by encoding into its actual blocks.
pub(super) fn size<D: Design>(design: &D, survey: &dyn Survey) -> Result<D::Spec, String> {
    let too_dense = || "the defects are so dense that most blocks could not be masked".to_owned();
    let (estimate, density) = estimate(design, survey).ok_or_else(too_dense)?;
    let step = (estimate / 256 / D::GRAIN).max(1) * D::GRAIN;
    let mut cells = estimate.next_multiple_of(D::GRAIN);
    // The model errs a little on either side: first grow until it works, then look around.
    let mut best = loop {
        match trial(design, survey, cells, &density) {
            Some(trial) if trial.given_up <= MOST_GIVEN_UP => break trial,
            _ if cells > most_cells(survey.message_bytes()).min(2 * estimate) => {
                return Err(too_dense());
            }
            Some(_) => cells += step.max((cells - estimate) / 4 / step * step),
            None => cells += step,
        }
    };
    let first_working = cells;
    // Gains come unevenly, so look on for as long as a larger block could win at all.
    let mut larger = cells + step;
    while (larger as f64) < best.cost {
        if let Some(trial) =
            trial(design, survey, larger, &density).filter(|it| it.cost < best.cost)
        {
            (best, cells) = (trial, larger);
        }
        larger += step.max((larger - first_working) / 4 / step * step);
    }
    if cells == first_working {
        let smaller = |cells: usize| trial(design, survey, cells - step, &density);
        while let Some(trial) = smaller(cells).filter(|it| it.cost < best.cost) {
            (best, cells) = (trial, cells - step);
        }
    }
    Ok(best.spec)
}

/// The cheapest block size if the worst blocks are given up, and the share of constrained cells
/// that each layer must then serve.
fn estimate<D: Design>(design: &D, survey: &dyn Survey) -> Option<(usize, Pressure)> {
    let (bases, cell_bits) = (design.bases(), survey.levels().bits());
    let in_bits = |digits: &Pressure| -> f64 {
        bases.iter().zip(digits).map(|(&base, digits)| f64::from(base).log2() * digits).sum()
    };
    let least_cells = (message_bits(survey.message_bytes()) as f64 / cell_bits) as usize;
    let density_of = |defects: &Vec<Defect>| {
        pressure(bases, defects).map(|constrained| constrained / least_cells as f64)
    };
    let mut blocks: Vec<Pressure> = survey.blocks(least_cells).iter().map(density_of).collect();
    blocks.sort_by(|one, other| in_bits(one).total_cmp(&in_bits(other)));

    let mut density = Pressure::default();
    let mut best: Option<(f64, usize, Pressure)> = None;
    for (index, block) in blocks.iter().enumerate() {
        density = std::array::from_fn(|layer| density[layer].max(block[layer]));
        let given_up = 1.0 - (index + 1) as f64 / blocks.len() as f64;
        let cells = (message_bits(survey.message_bytes()) as f64
            / (cell_bits - in_bits(&density)).max(0.0)) as usize;
        let cost = cost(cells, given_up);
        let possible = given_up <= MOST_GIVEN_UP && cells <= most_cells(survey.message_bytes());
        if possible && best.is_none_or(|(least, ..)| cost <= least) {
            best = Some((cost, cells, density));
        }
    }
    best.map(|(_, cells, density)| (cells, density))
}

fn trial<D: Design>(
    design: &D,
    survey: &dyn Survey,
    cells: usize,
    density: &Pressure,
) -> Option<Trial<D::Spec>> {
    let (spec, code) = design.build(cells, &allot(design, cells, density)?)?;
    let blocks = survey.blocks(cells);
    // The blocks of a tile can be all alike, and would then all be lucky with the same messages.
    let works = |(number, defects): &(u64, &Vec<Defect>)| {
        passes_trials(&*code, defects) && masks_trial(&*code, defects, *number)
    };
    let failed = blocks.len() - (2..).zip(&blocks).filter(works).count();
    let given_up = failed as f64 / blocks.len() as f64;
    Some(Trial { spec, given_up, cost: cost(cells, given_up) })
}

/// Hands out all the room beside the message, a grain at a time, to the layer that has the fewest
/// standard deviations to spare.
fn allot<D: Design>(design: &D, cells: usize, density: &Pressure) -> Option<Vec<usize>> {
    let mut masks = design.least_masks();
    if !design.fits(cells, &masks) {
        return None;
    }
    loop {
        let headroom = |layer: usize| {
            let needed = density[layer] * cells as f64;
            (masks[layer] as f64 + FREE_EQUATIONS - needed) / (needed + 1.0).sqrt()
        };
        let mut layers: Vec<usize> = (0..masks.len()).collect();
        layers.sort_by(|&one, &other| headroom(one).total_cmp(&headroom(other)));
        let grown = layers.into_iter().find_map(|layer| {
            let mut grown = masks.clone();
            grown[layer] += D::GRAIN;
            design.fits(cells, &grown).then_some(grown)
        });
        match grown {
            Some(grown) => masks = grown,
            None => return Some(masks),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::Levels;

    #[test]
    fn pressure_is_the_chance_of_a_constrained_digit() {
        let of = |bases: &[u32], range| pressure(bases, &[Defect { cell: 0, range }]);
        let floor = |level, count| LevelRange::floor(level, Levels::new(count).unwrap());
        assert_eq!(of(&[2, 2], floor(1, 4))[..2], [0.0, 0.5]);
        assert_eq!(of(&[2, 2, 2], floor(3, 8))[..3], [0.0, 0.5, 0.5]);
        assert_eq!(of(&[3, 2], floor(3, 6))[..2], [1.0, 0.5]);
        assert_eq!(of(&[3, 2], LevelRange::stuck(2))[..2], [1.0, 1.0]);
    }
}
