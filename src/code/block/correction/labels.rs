//! The bits that stand for a cell's level in the BCH word.

use crate::cell::{LevelRange, Levels};

/// The reflected Gray code, in which neighbouring levels differ in one bit.
pub(super) const fn body_label(level: u8) -> u8 {
    level ^ level >> 1
}

/// The bits of a tail cell: as many as can take every value.
pub(super) const fn tail_planes(levels: Levels) -> usize {
    levels.count().ilog2() as usize
}

/// The labels go round again where q is no power of two, so neighbours still differ in one bit.
pub(super) const fn tail_label(level: u8, levels: Levels) -> u8 {
    body_label(level & all_bits(levels))
}

const fn all_bits(levels: Levels) -> u8 {
    u8::MAX >> (8 - tail_planes(levels))
}

/// The fewest bits of a tail cell's label that keep it in its range if they are held: which they
/// are, and a label that has their values.
pub(super) fn held_bits(range: LevelRange, levels: Levels) -> (u8, u8) {
    let (min, max) = (u32::from(range.min()), u32::from(range.max()));
    // The labels of 2h levels, mirrored about a multiple of h, differ in just log2 2h bits.
    let mirrored = |half: u32| {
        let first = min.next_multiple_of(half);
        let last = Some(first + 2 * half - 1).filter(|&last| last <= max)?;
        let [first, last] = [first, last].map(|it| tail_label(it as u8, levels));
        Some((all_bits(levels) & !((half - 1) as u8 | first ^ last), first))
    };
    let widest = (0..tail_planes(levels)).rev().find_map(|bits| mirrored(1 << bits));
    match widest {
        _ if range.width() > all_bits(levels).into() => (0, 0),
        Some(held) => held,
        None => (all_bits(levels), tail_label(range.min(), levels)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::levels;

    #[test]
    fn every_label_with_the_held_bits_is_in_the_range() {
        for levels in (2..=33).chain([256]).map(levels) {
            let step = if levels.count() > 33 { 15 } else { 1 };
            for min in (0..=levels.top()).step_by(step) {
                for max in (min..=levels.top()).step_by(step) {
                    let range = LevelRange::new(min, max, levels).unwrap();
                    let (held, values) = held_bits(range, levels);
                    for label in (0..=all_bits(levels)).filter(|it| (it ^ values) & held == 0) {
                        assert!((min..=max).any(|it| tail_label(it, levels) == label), "{range:?}");
                    }
                }
                let next = min.saturating_add(1).min(levels.top());
                assert!((tail_label(min, levels) ^ tail_label(next, levels)).count_ones() <= 1);
            }
        }
        let held = |min, max, count| {
            held_bits(LevelRange::new(min, max, levels(count)).unwrap(), levels(count)).0
        };
        assert_eq!([held(1, 3, 4), held(1, 2, 4), held(2, 2, 4), held(1, 5, 6)], [1, 1, 3, 0]);
    }
}
