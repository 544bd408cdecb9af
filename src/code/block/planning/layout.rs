//! How many physical blocks a medium needs to have enough that its code serves.

use super::bad_blocks::{BadBlockCounter, Tally, Until, most_bad_blocks};
use super::chip::{Chip, MEASURING_BLOCKS, MOST_GROWTH};
use super::fit::{Fit, KnownBlocks};
use super::room::Room;
use super::uneven::with_good_blocks;

/// A generated map is counted block by block up to this many, and a tiled one up to twice as many
/// different blocks. A list that ends is always counted.
const MOST_TRIALS: u64 = 8192;
/// A sample grows up to this many times its first size, while that saves blocks.
const MOST_SAMPLES: u64 = 4;
const MOST_ATTEMPTS: i32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MediumBlocks {
    /// The medium's blocks, and those that the code gives up today.
    pub(crate) tally: Tally,
    pub(crate) is_exact: bool,
}

impl Fit {
    /// `None` if the good blocks are too few and far between.
    pub(crate) fn lay_out(&self, chip: &Chip, room: Room) -> Option<MediumBlocks> {
        let verdicts = match &self.bad_blocks {
            KnownBlocks::Tried(verdicts) => verdicts,
            KnownBlocks::Walked(bad) => {
                let tally = with_good_blocks(&self.ladder, bad, room.usable)?;
                return Some(MediumBlocks { tally, is_exact: true });
            }
        };
        let today = std::slice::from_ref(chip.today());
        let mut counter = BadBlockCounter::of_code(&self.ladder.codes()[0]);
        counter.verdicts.clone_from(verdicts);
        let trials = match chip.today() {
            map if map.finite_runs().is_some() => u64::MAX,
            map if map.is_random() => MOST_TRIALS,
            _ => 2 * MOST_TRIALS,
        };
        let when_aged = if chip.is_aged() { grown(room.usable, self.given_up) } else { 0 };
        let until = Until { blocks: MOST_GROWTH * room.usable, good: room.usable };
        let counted = match counter.count(today, until, trials) {
            Some(tally) if tally.good() < room.usable => return None,
            Some(tally) if tally.blocks < when_aged => {
                counter.count(today, Until::blocks(when_aged), u64::MAX)
            }
            counted => counted,
        };
        if let Some(tally) = counted {
            return Some(MediumBlocks { tally, is_exact: true });
        }
        let (blocks, sample) = if chip.today().is_random() {
            by_chance(chip, &mut counter, room, when_aged)
        } else {
            over_tiles(chip, &mut counter, room, grown(room.usable, self.given_up))?
        };
        let tally = Tally { blocks, bad: (blocks as f64 * sample.share()).round() as u64 };
        (blocks <= until.blocks).then_some(MediumBlocks { tally, is_exact: false })
    }
}

/// The blocks that leave `good` when this share is bad.
fn grown(good: u64, share: f64) -> u64 {
    (good as f64 / (1.0 - share).max(0.5 / MOST_GROWTH as f64)).ceil() as u64
}

/// Samples today's blocks of `0..extent` until there are `enough`, or no more are affordable.
fn sample_until(
    chip: &Chip,
    counter: &mut BadBlockCounter<'_>,
    extent: u64,
    enough: impl Fn(Tally) -> bool,
) -> Tally {
    let (cells, mut sample) = (counter.cells_per_block(), Tally::default());
    let mut defects_of = |block: u64| {
        let mut defects = Vec::new();
        chip.today().defects_in(block * u64::from(cells), cells, &mut defects);
        defects
    };
    for round in 0..MOST_SAMPLES {
        let draws = round * MEASURING_BLOCKS..(round + 1) * MEASURING_BLOCKS;
        sample = sample.plus(1, counter.sample(extent, draws, &[], &mut defects_of));
        if enough(sample) {
            break;
        }
    }
    sample
}

/// The blocks of a generated map are independent. The margin covers both the sample's error and
/// the luck of this medium's own blocks.
fn by_chance(
    chip: &Chip,
    counter: &mut BadBlockCounter<'_>,
    room: Room,
    fewest: u64,
) -> (u64, Tally) {
    let safe = |sample: Tally| {
        let share = sample.highest_share();
        let enlarge = |blocks: f64, _| room.essential as f64 + most_bad_blocks(blocks * share);
        (0..200).fold(0.0, enlarge).ceil() as u64 + 1
    };
    let expected = |sample: Tally| grown(room.usable, sample.share()).max(fewest);
    let extent = chip.extent(counter.cells_per_block().into());
    let sample = sample_until(chip, counter, extent, |sample| safe(sample) <= expected(sample));
    (safe(sample).max(expected(sample)), sample)
}

/// What lies past a tiled medium's end may be quite unlike the rest. So the medium grows until a
/// sample of its very blocks vouches for it.
fn over_tiles(
    chip: &Chip,
    counter: &mut BadBlockCounter<'_>,
    room: Room,
    mut blocks: u64,
) -> Option<(u64, Tally)> {
    let safe = |sample: Tally| grown(room.essential, sample.highest_share());
    for attempt in 0..MOST_ATTEMPTS {
        let sample = sample_until(chip, counter, blocks, |sample| safe(sample) <= blocks);
        if safe(sample) <= blocks {
            return Some((blocks, sample));
        }
        let needed = safe(sample).max(grown(room.usable, sample.share()));
        blocks = (needed as f64 * (1.0 + 0.001 * 2f64.powi(attempt))) as u64;
    }
    None
}
