//! Geometric gaps between independent events, in integer arithmetic, so that a seed means the same
//! events on every machine.

/// Draws the number of healthy cells before the next defective one.
#[derive(Clone, Debug)]
pub(crate) struct Gaps {
    /// Entry k is 2^64 times the chance of more than k healthy cells in a row.
    survival: Vec<u64>,
    /// For each value of a draw's top bits, the shortest and longest gap that it can stand for.
    guide: Vec<[u16; 2]>,
}

const GUIDE_BITS: u32 = 12;

impl Gaps {
    /// A gap of this length stands for all longer ones.
    pub(crate) const LONGEST: u64 = 2048;

    /// `rate` is the chance of an event, in units of 2^-64.
    pub(crate) fn new(rate: u64) -> Self {
        let healthy = u64::MAX - rate;
        let longer = |&chance: &u64| Some(crate::base::seeded::scale(chance, healthy));
        let survival: Vec<u64> =
            std::iter::successors(Some(healthy), longer).take(Self::LONGEST as usize).collect();
        let gap = |draw: u64| survival.partition_point(|&chance| draw < chance) as u16;
        let guide = (0..1 << GUIDE_BITS)
            .map(|top_bits: u64| top_bits << (64 - GUIDE_BITS))
            .map(|lowest| [gap(lowest | u64::MAX >> GUIDE_BITS), gap(lowest)])
            .collect();
        Self { survival, guide }
    }

    /// The draws below this stand for the longest gap.
    pub(crate) fn longest_below(&self) -> u64 {
        self.survival[Self::LONGEST as usize - 1]
    }

    /// The gap that a uniform draw stands for: how many entries of the table exceed it.
    #[inline]
    pub(crate) fn gap(&self, draw: u64) -> u64 {
        let [shortest, longest] = self.guide[(draw >> (64 - GUIDE_BITS)) as usize];
        if longest - shortest <= 1 {
            // Too many draws are near a boundary for a branch on it.
            let is_longer = self.survival.get(usize::from(shortest)).is_some_and(|&it| draw < it);
            return u64::from(shortest) + u64::from(is_longer);
        }
        let undecided = &self.survival[shortest.into()..longest.into()];
        u64::from(shortest) + undecided.partition_point(|&chance| draw < chance) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guide_agrees_with_counting() {
        let mut random = crate::testing::generator(2);
        for rate in [0, 1 << 40, u64::MAX / 100, u64::MAX / 2, u64::MAX] {
            let gaps = Gaps::new(rate);
            for draw in (0..2000).map(|_| random.word()).chain([0, u64::MAX]) {
                let counted = gaps.survival.iter().filter(|&&chance| draw < chance).count();
                assert_eq!(gaps.gap(draw), counted as u64);
            }
        }
    }
}
