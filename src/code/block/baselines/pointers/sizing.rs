//! Chooses the number of entries as the planner sizes any code: for the fewest cells for each
//! usable block.

use super::PointerCode;
use crate::code::block::Chip;
use crate::code::block::families::survey::{Survey, cost};

impl PointerCode {
    /// The redundancy with the blocks given up counted in, which is 1 if none is served; and
    /// whether those were counted, and not estimated from a sample.
    pub(crate) fn redundancy_in_total(&self, chip: &Chip) -> (f64, bool) {
        let serves = |defects: &[_]| self.entries_needed(defects).is_some();
        let given_up = chip.given_up(self.cells() as u32, &serves);
        let bits = self.cells() as f64 * chip.levels().bits();
        let kept = 8.0 * self.data.message_bytes as f64 / bits * (1.0 - given_up.share);
        // A sample may miss bad blocks that the limit proves to be there.
        ((1.0 - kept).max(chip.severity().limit_redundancy), given_up.is_exact)
    }

    /// Where no number of entries serves any block, this has the most that there may be.
    pub(crate) fn sized_for(chip: &Chip) -> Self {
        let bare = Self::without_entries(chip.levels(), chip.message_bytes());
        let mut counts: Vec<usize> = chip.blocks(bare.cells()).iter().map(Vec::len).collect();
        counts.sort_unstable();
        let mut ample = 4 + 2 * counts.get(counts.len() / 2).unwrap_or(&0);
        loop {
            // Blocks long enough for `ample` entries show what every smaller number would do.
            let longest = bare.with_entries(ample.min(bare.most_entries()));
            let blocks = chip.blocks(longest.cells());
            let mut needs: Vec<usize> =
                blocks.iter().filter_map(|defects| longest.entries_needed(defects)).collect();
            needs.sort_unstable();
            let costs = (1..).zip(&needs).map(|(served, &entries)| {
                let given_up = 1.0 - f64::from(served) / blocks.len() as f64;
                (entries, cost(bare.start_of(entries), given_up))
            });
            let best = costs.min_by(|one, other| one.1.total_cmp(&other.1));
            let (entries, least) = best.unwrap_or((longest.entries, f64::INFINITY));
            if least <= longest.cells() as f64 || ample >= bare.most_entries() {
                return bare.with_entries(entries);
            }
            ample *= 4;
        }
    }
}
