//! Chooses the number of entries as the planner sizes any code: for the fewest cells for each
//! usable block.

use super::PointerCode;
use crate::code::block::Chip;
use crate::code::block::survey::{Survey, cost};

/// The pointers that suit a chip, and how they fare on it.
pub(crate) struct PointerFit {
    pub(crate) code: PointerCode,
    /// The redundancy with the blocks given up counted in: 1 if no block is served.
    pub(crate) redundancy_in_total: f64,
}

impl PointerFit {
    pub(crate) fn new(chip: &Chip) -> Self {
        let code = PointerCode::sized_for(chip);
        let blocks = chip.blocks(code.cells());
        let given_up =
            blocks.iter().filter(|it| !code.serves(it)).count() as f64 / blocks.len() as f64;
        let bits = code.cells() as f64 * chip.levels().bits();
        let kept = 8.0 * code.data.message_bytes as f64 / bits * (1.0 - given_up);
        // A sample can miss rare dead blocks. The limit counts them, and no code is below it.
        Self { code, redundancy_in_total: (1.0 - kept).max(chip.severity().limit_redundancy) }
    }
}

impl PointerCode {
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
                blocks.iter().filter_map(|defects| longest.assign(defects, |_, _| ())).collect();
            needs.sort_unstable();
            let costs = (1..).zip(&needs).map(|(served, &entries)| {
                let given_up = 1.0 - f64::from(served) / blocks.len() as f64;
                (entries, cost(bare.start_of(entries), given_up))
            });
            let best = costs.min_by(|one, other| one.1.total_cmp(&other.1));
            let (entries, least) = best.unwrap_or((0, f64::INFINITY));
            if least <= longest.cells() as f64 || ample >= bare.most_entries() {
                return bare.with_entries(entries);
            }
            ample *= 4;
        }
    }
}
