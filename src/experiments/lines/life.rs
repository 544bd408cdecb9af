//! How long a line and a page live, given how many faults lines survive.
//!
//! The order in which cells fail is independent of when they fail. So a line that survives k faults
//! lives until the (k + 1)-th least of its cells' endurances, whose distribution is known exactly.
//! That takes the noise of drawing endurances out of the figures.

use crate::experiments::binomial::at_most;

pub(super) struct Lives {
    pub(super) cells: u64,
    /// For each number of faults, the lines that survived just so many.
    pub(super) survived: Vec<u64>,
    /// Of a cell's endurance, whose mean is 1.
    pub(super) deviation: f64,
}

impl Lives {
    fn mean_of(&self, figure: impl Fn(u64) -> f64) -> f64 {
        let met = (0..).zip(&self.survived).filter(|(_, lines)| **lines > 0);
        let sum: f64 = met.map(|(faults, &lines)| lines as f64 * figure(faults)).sum();
        sum / self.survived.iter().sum::<u64>() as f64
    }

    pub(super) fn mean_faults(&self) -> f64 {
        self.mean_of(|faults| faults as f64)
    }

    /// The share of the groups of so many lines that are still whole at this time.
    pub(super) fn alive(&self, lines: u32, time: f64) -> f64 {
        let failed = match self.deviation {
            0.0 => f64::from(u8::from(time >= 1.0)),
            deviation => normal_below((time - 1.0) / deviation),
        };
        let failed = failed.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
        self.mean_of(|faults| at_most(faults, self.cells, failed)).powf(lines.into())
    }

    /// The time by which half of such groups have lost a line.
    pub(super) fn median(&self, lines: u32) -> f64 {
        let (mut low, mut high) = (0.0, 1.0 + 8.0 * self.deviation);
        for _ in 0..40 {
            let middle = f64::midpoint(low, high);
            *if self.alive(lines, middle) > 0.5 { &mut low } else { &mut high } = middle;
        }
        (low * 1e6).round() / 1e6
    }
}

/// The standard normal distribution function, by its power series (Marsaglia, 2004).
fn normal_below(x: f64) -> f64 {
    let x = x.clamp(-8.0, 8.0);
    let terms = (1..200).scan(x, |term, step| {
        Some(std::mem::replace(term, *term * x * x / f64::from(2 * step + 1)))
    });
    0.5 + terms.sum::<f64>() * (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt()
}
