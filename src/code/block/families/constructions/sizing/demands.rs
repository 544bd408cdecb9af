//! What the blocks of a sample ask of a code, and the share of all blocks that a strength gives up.

/// The demand of a block that no strength serves.
pub(super) const UNSERVED: usize = usize::MAX;

pub(super) struct Demands {
    /// In rising order, and never none.
    sorted: Vec<usize>,
    tail: Option<Tail>,
}

/// A check symbol costs far less than one block in a thousand, so a code should also serve blocks
/// that are too rare for a sample to show. A normal curve stands in for those.
struct Tail {
    mean: f64,
    deviation: f64,
    /// The share of one sampled block.
    unseen: f64,
}

impl Demands {
    pub(super) fn new(mut demands: Vec<usize>) -> Self {
        demands.sort_unstable();
        Self { sorted: demands, tail: None }
    }

    /// For demands that were drawn from so many distinct blocks.
    pub(super) fn with_tail(self, blocks: usize) -> Self {
        /// Counts of defects lean to the right.
        const SKEW: f64 = 1.05;
        let served = self.served().iter().map(|&demand| demand as f64);
        let count = served.len().max(1) as f64;
        let mean = served.clone().sum::<f64>() / count;
        let deviation = SKEW * (served.map(|it| (it - mean).powi(2)).sum::<f64>() / count).sqrt();
        Self { tail: Some(Tail { mean, deviation, unseen: 1.0 / blocks as f64 }), ..self }
    }

    fn served(&self) -> &[usize] {
        &self.sorted[..self.sorted.partition_point(|&demand| demand != UNSERVED)]
    }

    pub(super) fn given_up(&self, strength: usize) -> f64 {
        let served = self.sorted.partition_point(|&demand| demand <= strength);
        let share = |count: usize| count as f64 / self.sorted.len() as f64;
        let beyond = self.tail.as_ref().map_or(0.0, |&Tail { mean, deviation, unseen }| {
            let z = ((strength as f64 + 0.5 - mean) / deviation).clamp(1.0, 100.0);
            unseen.min((-z * z / 2.0).exp() / (z * std::f64::consts::TAU.sqrt()))
        });
        1.0 - share(served) + (beyond - share(self.served().len() - served)).max(0.0)
    }

    /// The demand that all but this share of the blocks stay within.
    pub(super) fn all_but(&self, share: f64) -> usize {
        let kept = ((1.0 - share) * self.sorted.len() as f64).ceil() as usize;
        self.served().iter().take(kept).next_back().copied().unwrap_or(0)
    }

    /// The strengths worth pricing, in rising order.
    pub(super) fn strengths(&self) -> Vec<usize> {
        let mut strengths =
            self.served().get((self.sorted.len() - 1) / 2..).unwrap_or(&[]).to_vec();
        if let Some(Tail { mean, deviation, .. }) = self.tail {
            strengths
                .extend((6..=10).map(|halves| (mean + deviation * halves as f64 / 2.0) as usize));
        }
        strengths.sort_unstable();
        strengths.dedup();
        strengths
    }
}
