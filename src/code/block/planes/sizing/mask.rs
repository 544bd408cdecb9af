//! Chooses one plane's mask, given how many forced cells the blocks have in it.

use std::f64::consts::LN_2;

use crate::code::block::planes::matrix::{BANDS, Mask};

/// The beam tries all values of so many first and last columns, with or without equations there.
const FREE_COLUMNS: u16 = 3;

/// The blocks' counts of forced cells, each with its share of the blocks.
pub(super) struct Counts(Vec<(f64, f64)>);

impl Counts {
    /// Sizing must see failures that are rarer than one in the sample. So the highest counts are
    /// replaced by an exponential tail with the same mean. `sample` is not empty.
    pub(super) fn new(mut sample: Vec<f64>) -> Self {
        const BULK_POINTS: usize = 12;
        const TAIL_STEP: f64 = 0.5;
        sample.sort_by(f64::total_cmp);
        let all = sample.len() as f64;
        let (bulk, tail) = sample.split_at(sample.len() - (sample.len() / 4).min(24));
        let mean = |counts: &[f64]| counts.iter().sum::<f64>() / counts.len() as f64;
        let (mut points, mut rest) = (Vec::new(), bulk);
        while !rest.is_empty() {
            // The points lie closer together towards the high counts, which decide.
            let taken =
                if points.len() == BULK_POINTS { rest.len() } else { rest.len().div_ceil(3) };
            points.push((mean(&rest[..taken]), taken as f64 / all));
            rest = &rest[taken..];
        }
        if !tail.is_empty() {
            let from = bulk[bulk.len() - 1];
            // A few counts can lie close together by chance.
            let spread = sample[sample.len() * 5 / 6] - sample[sample.len() / 6];
            let least = if sample.len() < 256 { spread / 4.0 } else { 0.0 };
            let (scale, mut share) = ((mean(tail) - from).max(least), tail.len() as f64 / all);
            for step in 0..20 {
                let own = share * (1.0 - (-TAIL_STEP).exp());
                points.push((from + scale * TAIL_STEP * (f64::from(step) + 0.5), own));
                share -= own;
            }
        }
        Self(points)
    }

    /// The count that a tenth of the blocks exceed.
    fn high(&self) -> f64 {
        let mut share = 0.0;
        let reached = self.0.iter().find(|point| {
            share += point.1;
            share >= 0.9
        });
        reached.map_or(0.0, |point| point.0)
    }
}

/// What one plane's mask is for.
pub(super) struct Need {
    pub(super) forced: Counts,
    /// See [`Demand`](crate::code::block::planes::demand::Demand).
    pub(super) search_bits: f64,
    /// What wider searches and further draws can take off a count.
    pub(super) reserve: f64,
    pub(super) least_bits: u32,
    pub(super) cells: f64,
    /// What a block that is given up costs.
    pub(super) block_bits: f64,
}

impl Need {
    pub(super) fn cheapest_mask(&self) -> Mask {
        let mut best = self.cheapest_with(BANDS[0]);
        for band_words in BANDS.into_iter().skip(1) {
            let wider = self.cheapest_with(band_words);
            if wider.1 < best.1 {
                best = wider;
            }
        }
        best.0
    }

    /// Walks downhill from a mask that is too long, in ever shorter steps.
    fn cheapest_with(&self, band_words: u8) -> (Mask, f64) {
        let most = self.forced.0.iter().fold(0.0, |most, point| point.0.max(most));
        let bits = (1.1 * most + self.search_bits + 32.0).min(0.99 * self.cells).max(1.0) as u32;
        let half_band = 32 * u16::from(band_words);
        let lead = u32::from(half_band).min(bits - 1) as u16;
        let start = Mask { bits, band_words, overhang: half_band / 2, lead };
        let mut best = (start, self.cost(start));
        let mut step = bits.next_power_of_two().min(1 << 12) as i16 / 2;
        while step > 0 {
            let moves = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]];
            let moved = |by: [i16; 3]| {
                let mask = Mask {
                    bits: best.0.bits.checked_add_signed(by[0].into())?,
                    lead: best.0.lead.checked_add_signed(by[1])?,
                    overhang: best.0.overhang.checked_add_signed(by[2])?,
                    band_words,
                };
                let allowed = mask.is_valid() && mask.bits >= self.least_bits;
                allowed.then(|| (mask, self.cost(mask)))
            };
            let steps =
                moves.into_iter().flat_map(|by| [step, -step].map(|it| by.map(|by| by * it)));
            match steps.filter_map(moved).min_by(|one, other| one.1.total_cmp(&other.1)) {
                Some(next) if next.1 < best.1 - 1e-3 => best = next,
                _ => step /= 2,
            }
        }
        best
    }

    /// In bits for each block: the mask, the blocks lost and the time, less what the search gains.
    fn cost(&self, mask: Mask) -> f64 {
        let bits = f64::from(mask.bits);
        let risk = |&(forced, share): &(f64, f64)| share * self.risk(mask, forced - self.reserve);
        let lost = self.block_bits * self.forced.0.iter().map(risk).sum::<f64>();
        // A band of one word has the quickest kernels by far.
        let doublings = f64::from(mask.band_words.ilog2());
        let time = (self.forced.high() + 200.0) * (0.04 * doublings.min(1.0) + 0.01 * doublings);
        // Columns that are decided before any soft equation, and equations after the last column,
        // are lost to the search. Its gain grows with the root of what is left of each.
        let idle = f64::from(mask.lead.saturating_sub(FREE_COLUMNS));
        let late = f64::from(mask.overhang.saturating_sub(FREE_COLUMNS));
        let free = (bits - self.forced.high()) * (1.0 - idle / bits.max(1.0));
        let searched = self.search_bits * (1.0 - late / (bits + late).max(1.0));
        // Of equals, take the mask that is best prepared for defects that come later.
        let unprepared = 0.02
            * f64::from(
                FREE_COLUMNS.saturating_sub(mask.lead)
                    + mask.overhang.abs_diff(FREE_COLUMNS).min(3),
            );
        bits + lost + time + unprepared - 2.0 * (free.max(0.0) * searched).sqrt()
    }

    /// The chance that so many hard equations have no solution.
    ///
    /// They have none if some stretch of windows has more equations than it covers columns. The
    /// surplus along the mask is a Brownian bridge, which must not cross a straight line.
    fn risk(&self, mask: Mask, forced: f64) -> f64 {
        let bits = f64::from(mask.bits);
        if forced <= 0.0 {
            return 0.0;
        } else if mask.bits == 0 || bits >= self.cells {
            return 1.0 - (-forced).exp2();
        }
        // Forced mask cells take their columns out of every window.
        let usable = (1.0 - forced / self.cells).max(0.01);
        let (slack, variance) = (bits - forced, forced * usable);
        let spacing = (64.0 * mask.span() as f64 / (self.cells - bits) - 1.0).max(0.0);
        let band = usable * (64.0 * f64::from(mask.band_words) - spacing);
        let [lead, overhang] = [mask.lead, mask.overhang].map(|it| usable * f64::from(it));
        // Rows are dependent by chance too, half as often for each column to spare.
        let crosses =
            |near: f64, far: f64| (-near.max(0.0) * (2.0 * far / variance).clamp(0.0, LN_2)).exp();
        let crowding = (forced / (bits - forced).max(1.0)).min(2.0);
        let top = crowding * crosses(lead, slack + overhang);
        let bottom = crowding * crosses(band - overhang, slack + band - lead);
        let far = band + slack + overhang - lead;
        let inside = (4.0 * far * far / variance).clamp(1.0, forced.max(1.0)) * crosses(band, far);
        let whole = 0.5 * ((-slack).exp2() - (-bits).exp2());
        // Above 1, the sum still tells which way is better.
        let sum = top + bottom + inside + whole.min(1e6);
        if sum > 1.0 { 1.0 + 0.01 * sum.ln() } else { sum }
    }
}
