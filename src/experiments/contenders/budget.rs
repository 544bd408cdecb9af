//! Sizes a block code to a budget of cells: for the highest rate of the chip's kinds of defect
//! whose code stays within it. So every family spends its budget as its own sizing would.

use super::Terms;
use crate::code::block::{BlockCode, Chip, CodeName, PlainCode, fit};

/// Each halves the logarithm of the range of rates, from 1 : 512 to under 1%.
const STEPS: usize = 10;
const SAMPLED_BLOCKS: u64 = 256;

/// `most_cells` is the budget, with the data's cells.
pub(super) fn size(
    chip: &Chip,
    name: CodeName,
    terms: &Terms,
    most_cells: Option<usize>,
) -> Result<BlockCode, String> {
    let size_for = |chip: &Chip| match fit(chip, name, &terms.correction) {
        Ok(fit) => Ok(fit.ladder.into_first()),
        Err(refusal) => Err(refusal.reason),
    };
    let Some(most_cells) = most_cells else { return size_for(chip) };
    let fits = |code: &BlockCode| code.cells_per_block() as usize <= most_cells;
    if let Some(code) = (!terms.fills_overhead).then(|| size_for(chip).ok()).flatten().filter(fits)
    {
        return Ok(code);
    }
    let (kinds, plain) = (chip.today(), PlainCode::for_chip(chip));
    let at_rate = |rate| {
        let like = Chip::like(kinds, rate).map_err(|error| error.to_string())?;
        size_for(
            &like
                .for_messages(plain.message_bytes)
                .sized_by(chip.sizing)
                .sampled_by(SAMPLED_BLOCKS),
        )
    };
    // Twice the rate whose limit is the whole budget: a code may give some blocks up.
    let spare = 1.0 - plain.cells as f64 / most_cells as f64;
    let mut high = (2.0 * spare / kinds.loss_per_defect()).clamp(1e-9, 1.0);
    let mut low = high / 512.0;
    // What cannot serve a few of these defects is refused, however little a perfect chip costs.
    let mut best = at_rate(low)?;
    if !fits(&best) {
        (best, low, high) = (at_rate(0.0)?, low / 512.0, low);
    }
    if !fits(&best) {
        let over = (f64::from(best.cells_per_block()) - most_cells as f64) * plain.levels.bits();
        return Err(format!(
            "it needs {} more overhead bits, with {} for its check word",
            over.ceil(),
            terms.check_bits
        ));
    }
    for _ in 0..STEPS {
        let rate = (low * high).sqrt();
        match at_rate(rate).ok().filter(fits) {
            Some(code) => (best, low) = (code, rate),
            None => high = rate,
        }
    }
    Ok(best.widened_to(most_cells).unwrap_or(best))
}
