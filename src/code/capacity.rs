//! How much a long memory can store when each cell has a floor at s with probability p, and how
//! close the constructions come: Section IX of Wachter-Zeh and Yaakobi, arXiv 1505.03281.
//!
//! Rates are in symbols of q levels a cell. They are limits for ever longer codes, which spend
//! one check symbol on each masked cell. A code with a worst-case guarantee needs several, so
//! these figures cannot size a real block.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::code::capacity::Channel;
//!
//! let channel = Channel::new(Levels::new(4)?, 1, 0.1)?;
//! assert_eq!(format!("{:.4} {:.4}", channel.capacity(), channel.rate()), "0.9792 0.9750");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use super::paper::field::Field;
use crate::cell::{LevelRange, Levels};

/// Why there is no such channel.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ChannelError {
    /// The floor is 0, which is no defect, or above the highest level.
    #[error("a floor of these cells has a level from 1 to {top}, not {floor}")]
    Floor {
        /// The level asked for.
        floor: u8,
        /// The highest level that there is.
        top: u8,
    },
    /// The rate is no probability.
    #[error("a defect rate is between 0 and 1, not {0}")]
    Rate(f64),
}

/// A memory in which each cell, independently, may be unable to go below one level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    levels: Levels,
    floor: u8,
    defect_rate: f64,
}

impl Channel {
    /// Cells of q `levels`, each partially stuck at s = `floor` with probability p = `defect_rate`.
    pub fn new(levels: Levels, floor: u8, defect_rate: f64) -> Result<Self, ChannelError> {
        if !(1..=levels.top()).contains(&floor) {
            Err(ChannelError::Floor { floor, top: levels.top() })
        } else if !(0.0..=1.0).contains(&defect_rate) {
            Err(ChannelError::Rate(defect_rate))
        } else {
            Ok(Self { levels, floor, defect_rate })
        }
    }

    /// C_q = 1 - p log_q(q / (q - s)), which no code can exceed.
    pub fn capacity(self) -> f64 {
        1.0 - self.defect_rate * self.defect_loss()
    }

    /// R_q = 1 - p (2s / q) log_q(q / floor(q / (s + 1))), the rate of Construction III.
    ///
    /// This is the formula's value even where it is negative, or where there is no field of s + 1
    /// elements to build the code on: see [`Self::has_field`].
    pub fn rate(self) -> f64 {
        1.0 - self.defect_rate * self.masking_cost()
    }

    /// log_q(q - s), the rate of the trivial code, in which no cell uses a level below the floor.
    pub fn trivial_rate(self) -> f64 {
        1.0 - self.defect_loss()
    }

    /// R_max, the larger of [`Self::rate`] and [`Self::trivial_rate`].
    ///
    /// The paper defines it only where s + 1 divides q, and there the two agree. Where q = s + 1
    /// a floor is a stuck cell, and a stuck-at code does better than either, with 1 - p.
    pub fn max_rate(self) -> f64 {
        self.rate().max(self.trivial_rate())
    }

    /// (C_q - R_q) / p, which is the same for every p.
    pub fn difference_coefficient(self) -> f64 {
        self.masking_cost() - self.defect_loss()
    }

    /// The defect rate above which the trivial code beats Construction III.
    pub fn threshold(self) -> f64 {
        self.defect_loss() / self.masking_cost()
    }

    /// Whether s + 1 is a prime power, as [`Self::rate`] assumes.
    pub fn has_field(self) -> bool {
        Field::of(u32::from(self.floor) + 1).is_some()
    }

    /// The symbols that a defect takes from any code.
    fn defect_loss(self) -> f64 {
        LevelRange::floor(self.floor, self.levels).loss(self.levels)
    }

    /// The symbols that Construction III spends on a defect: a share 2s / q of them need a check
    /// cell, and a check cell keeps floor(q / (s + 1)) values for data.
    fn masking_cost(self) -> f64 {
        let (count, floor) = (self.levels.count(), u32::from(self.floor));
        let check_cell_loss = 1.0 - f64::from(count / (floor + 1)).log2() / self.levels.bits();
        f64::from(2 * floor) / f64::from(count) * check_cell_loss
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The paper's Table I: q, and the coefficient for s = 1, 2, 3, 4, 6 and 7.
    const TABLE: [(u32, &str); 12] = [
        (2, "0"),
        (3, "0.29 0.33"),
        (4, "0.042 0.5 0.5"),
        (5, "0.089 0.48 0.63 0.6"),
        (6, "0.027 0.18 0.61 0.72"),
        (7, "0.045 0.19 0.57 0.71 0.71"),
        (8, "0.019 0.19 0.27 0.67 0.83 0.75"),
        (11, "0.020 0.11 0.25 0.33 0.76 0.85"),
        (13, "0.015 0.076 0.16 0.31 0.68 0.77"),
        (16, "0.0079 0.057 0.11 0.19 0.39 0.45"),
        (21, "0.0072 0.036 0.084 0.14 0.25 0.38"),
        (32, "0.0033 0.023 0.047 0.082 0.17 0.19"),
    ];

    fn channel(count: u32, floor: u8, defect_rate: f64) -> Channel {
        Channel::new(Levels::new(count).unwrap(), floor, defect_rate).unwrap()
    }

    #[test]
    fn gives_every_entry_of_the_papers_table() {
        // These four are printed cut off; the others are rounded.
        let cut_off = [(3, 1), (13, 7), (16, 1), (16, 4)];
        let mut entries = 0;
        for (count, row) in TABLE {
            for (floor, printed) in [1, 2, 3, 4, 6, 7].into_iter().zip(row.split(' ')) {
                let scale = 10f64.powi(printed.len().max(4) as i32 - 2);
                let scaled = channel(count, floor, 0.5).difference_coefficient() * scale;
                let digits =
                    if cut_off.contains(&(count, floor)) { scaled.floor() } else { scaled.round() };
                assert_eq!(digits / scale, printed.parse::<f64>().unwrap(), "q {count}, s {floor}");
                entries += 1;
            }
        }
        assert_eq!(entries, 55);
    }

    #[test]
    fn the_gap_and_the_threshold_approach_their_limits() {
        let gap = |count: u32| {
            let q = f64::from(count);
            channel(count, 1, 0.5).difference_coefficient() * q * q.ln()
        };
        let threshold = |count| channel(count, 1, 0.5).threshold();
        // Both miss their limits by a multiple of 1 / q, which this combination cancels.
        assert!((2.0 * gap(256) - gap(128) - 0.386294).abs() < 2e-5);
        assert!((2.0 * threshold(256) - threshold(128) - 0.721348).abs() < 2e-5);
        assert_eq!([4, 8, 16].map(|q| format!("{:.3}", threshold(q))), ["0.830", "0.771", "0.745"]);
    }

    #[test]
    fn the_best_rate_changes_code_at_the_threshold_and_stays_within_the_capacity() {
        for (count, floor) in (2..=256).flat_map(|q| (1..q).map(move |s| (q, s as u8))) {
            for defect_rate in [0.0, 0.01, 0.3, 0.75, 1.0] {
                let it = channel(count, floor, defect_rate);
                let best =
                    if defect_rate <= it.threshold() { it.rate() } else { it.trivial_rate() };
                assert!((it.max_rate() - best).abs() < 1e-12, "{it:?}");
                assert!((0.0..=it.capacity() + 1e-12).contains(&it.max_rate()), "{it:?}");
            }
        }
    }

    #[test]
    fn knows_what_does_not_exist() {
        assert_eq!(
            [1, 3, 5, 8, 9].map(|s| channel(12, s, 0.1).has_field()),
            [true, true, false, true, false]
        );
        let four = Levels::new(4).unwrap();
        assert_eq!(Channel::new(four, 0, 0.1), Err(ChannelError::Floor { floor: 0, top: 3 }));
        assert_eq!(Channel::new(four, 4, 0.1), Err(ChannelError::Floor { floor: 4, top: 3 }));
        assert!(Channel::new(four, 1, f64::NAN).is_err());
    }
}
