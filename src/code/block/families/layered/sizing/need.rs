//! Chooses one layer's mask, given how many equations the blocks put on it.

use crate::code::block::families::layered::{Banding, Mask};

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
            // In a long sample, highest counts that agree show a bound, such as a run's length.
            let most = match sample[..] {
                [.., fourth, _, _, first] if sample.len() >= 256 => first + 10.0 * (first - fourth),
                _ => f64::INFINITY,
            };
            for step in 0..20 {
                let own = share * (1.0 - (-TAIL_STEP).exp());
                points.push((most.min(from + scale * TAIL_STEP * (f64::from(step) + 0.5)), own));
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

/// What one layer's mask is for.
pub(super) struct Need {
    pub(super) banding: Banding,
    pub(super) base: f64,
    pub(super) forced: Counts,
    /// See [`Demand`](crate::code::block::families::layered::demand::Demand).
    pub(super) search_bits: f64,
    /// What wider searches and further draws can take off a count.
    pub(super) reserve: f64,
    pub(super) least_digits: u32,
    pub(super) cells: f64,
    /// What a block that is given up costs.
    pub(super) block_bits: f64,
}

impl Need {
    pub(super) fn cheapest_mask(&self) -> Mask {
        let priced = |&(band, price): &(u16, f64)| {
            let (mask, cost) = self.cheapest_with(band);
            (mask, cost + price * (self.forced.high() + 200.0))
        };
        let masks = self.banding.bands.iter().map(priced);
        masks.min_by(|one, other| one.1.total_cmp(&other.1)).expect("a family has a band").0
    }

    /// Walks downhill from a mask that is too long, in ever shorter steps.
    fn cheapest_with(&self, band: u16) -> (Mask, f64) {
        let most = self.forced.0.iter().fold(0.0, |most, point| point.0.max(most));
        let digits = (1.1 * most + self.search_bits + 32.0).min(0.99 * self.cells) as u32;
        let digits = digits.max(self.least_digits).max(1);
        let lead = u32::from(band / 2).min(digits - 1) as u16;
        let start = Mask { digits, band, overhang: band / 4, lead };
        let mut best = (start, self.cost(start));
        let mut step = digits.next_power_of_two().min(1 << 12) as i16 / 2;
        while step > 0 {
            let moved = |by: [i16; 3]| {
                let mask = Mask {
                    digits: best.0.digits.checked_add_signed(by[0].into())?,
                    lead: best.0.lead.checked_add_signed(by[1])?,
                    overhang: best.0.overhang.checked_add_signed(by[2])?,
                    band,
                };
                let allowed = (self.banding.admits)(mask) && mask.digits >= self.least_digits;
                allowed.then(|| (mask, self.cost(mask)))
            };
            let ways = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, -1]].into_iter();
            let moves = ways.flat_map(|way| [step, -step].map(|it| way.map(|by| by * it)));
            match moves.filter_map(moved).min_by(|one, other| one.1.total_cmp(&other.1)) {
                Some(next) if next.1 < best.1 - 1e-3 => best = next,
                _ => step /= 2,
            }
        }
        best
    }

    /// In digits for each block: the mask and the blocks lost, less what the search gains.
    fn cost(&self, mask: Mask) -> f64 {
        let digits = f64::from(mask.digits);
        let risk = |&(forced, share): &(f64, f64)| share * self.risk(mask, forced - self.reserve);
        let lost = self.block_bits / self.base.log2() * self.forced.0.iter().map(risk).sum::<f64>();
        // Columns that are decided before any soft equation, and equations after the last column,
        // are lost to the search. Its gain grows with the root of what is left of each.
        let idle = f64::from(mask.lead.saturating_sub(FREE_COLUMNS));
        let late = f64::from(mask.overhang.saturating_sub(FREE_COLUMNS));
        let free = (digits - self.forced.high()) * (1.0 - idle / digits.max(1.0));
        let searched = self.search_bits * (1.0 - late / (digits + late).max(1.0));
        // Of equals, take the mask that is best prepared for defects that come later.
        let wanted = (mask.digits.saturating_sub(1)).min(16) as u16;
        let unprepared =
            wanted.saturating_sub(mask.lead) + mask.overhang.abs_diff(FREE_COLUMNS).min(3);
        digits + lost + 0.01 * f64::from(unprepared) - 2.0 * (free.max(0.0) * searched).sqrt()
    }

    /// The chance that so many hard equations have no solution.
    ///
    /// They have none if some stretch of windows has more equations than it covers columns. The
    /// surplus along the mask is a Brownian bridge, which must not cross a straight line.
    fn risk(&self, mask: Mask, forced: f64) -> f64 {
        let digits = f64::from(mask.digits);
        if forced <= 0.0 {
            return 0.0;
        } else if mask.digits == 0 || digits >= self.cells {
            return 1.0 - self.base.powf(-forced);
        }
        // Forced mask cells take their columns out of every window.
        let usable = (1.0 - forced / self.cells).max(0.01);
        let (slack, variance) = (digits - forced, forced * usable);
        let spacing = self.banding.group * mask.span() as f64 / (self.cells - digits);
        let band = usable * (f64::from(mask.band) - (spacing - 1.0).max(0.0));
        let [lead, overhang] = [mask.lead, mask.overhang].map(|it| usable * f64::from(it));
        // Rows are dependent by chance too. A coefficient has two or three values.
        let decay = self.base.min(3.0).ln();
        let crosses =
            |near: f64, far: f64| (-near.max(0.0) * (2.0 * far / variance).clamp(0.0, decay)).exp();
        let crowding = (forced / slack.max(1.0)).min(2.0);
        let top = crowding * crosses(lead, slack + overhang);
        let bottom = crowding * crosses(band - overhang, slack + band - lead);
        let far = band + slack + overhang - lead;
        let inside = (4.0 * far * far / variance).clamp(1.0, forced.max(1.0)) * crosses(band, far);
        let whole = 0.5 * ((-decay * slack).exp() - (-decay * digits).exp());
        // Above 1, the sum still tells which way is better.
        let sum = top + bottom + inside + whole.min(1e6);
        if sum > 1.0 { 1.0 + 0.01 * sum.ln() } else { sum }
    }
}
