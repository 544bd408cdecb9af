//! Clustered defects: a few stretches of cells at a multiple of the mean rate, and the rest at
//! whatever rate keeps that mean.

use std::ops::Range;

use crate::base::seeded::Generator;
use crate::cell::Levels;
use crate::cli::arguments::defect_source::generated_map;
use crate::cli::arguments::values::{parse_cells, parse_rate, with_decimal_point};
use crate::cli::terminal::exit::wrong_call;
use crate::code::block::BLOCK_BITS;
use crate::defects::{DefectMap, Recipe};

/// Beyond the streams of the defects themselves, which are numbered along the cells.
const PLACEMENT_STREAM: u64 = u64::MAX;
/// Roughly the nanoseconds that it takes to pass a healthy cell, a place for a cluster, and a cluster.
const COSTS: [f64; 3] = [0.002, 3.0, 150.0];
/// Those may come to this much, and this much for each defect that is printed.
const AFFORDABLE: (f64, f64) = (4e9, 20_000.0);

#[derive(clap::Args)]
pub(super) struct ClusterFlags {
    /// Gather defects in clusters, as on measured chips, keeping the mean rate
    #[arg(long)]
    clustered: bool,
    /// A cluster has F times the mean defect rate
    #[arg(long, value_name = "F", value_parser = parse_factor)]
    #[arg(default_value = "25", requires = "clustered")]
    cluster_factor: f64,
    /// The length of a cluster [default: the cells of a 4 KiB block]
    #[arg(long, value_name = "CELLS", value_parser = parse_cells, requires = "clustered")]
    cluster_cells: Option<u64>,
    /// The share of all defects that lie in clusters, to the nearest whole cluster
    #[arg(long, value_name = "SHARE", value_parser = parse_rate)]
    #[arg(default_value = "50%", requires = "clustered")]
    cluster_share: f64,
}

/// Independent defects are the layout with no cluster.
pub(super) struct ClusterPattern {
    cells: u64,
    cluster_cells: u64,
    clusters: u64,
    inside: DefectMap,
    outside: DefectMap,
    random: Generator,
}

impl ClusterFlags {
    pub(super) fn lay_out(
        &self,
        mut cells: u64,
        levels: Levels,
        recipe: Recipe,
    ) -> anyhow::Result<ClusterPattern> {
        let cluster_cells =
            self.cluster_cells.unwrap_or((BLOCK_BITS as f64 / levels.bits()) as u64);
        let (mut clusters, mut inside_rate, mut outside_rate) = (0, recipe.rate, recipe.rate);
        if self.clustered && self.cluster_share > 0.0 {
            clusters = self.count_clusters(cells, cluster_cells, recipe.rate)?;
            let covered = (clusters * cluster_cells) as f64 / cells as f64;
            inside_rate *= self.cluster_factor;
            outside_rate *= ((1.0 - covered * self.cluster_factor) / (1.0 - covered)).max(0.0);
        }
        if recipe.rate == 0.0 {
            // There is nothing to find, in however many cells.
            (cells, clusters) = (0, 0);
        }
        let places = if clusters > 0 { cells / cluster_cells } else { 0 };
        check_effort([cells, places, clusters], recipe.rate)?;
        Ok(ClusterPattern {
            cells,
            cluster_cells,
            clusters,
            inside: generated_map(levels, Recipe { rate: inside_rate, ..recipe })?,
            outside: generated_map(levels, Recipe { rate: outside_rate, ..recipe })?,
            random: Generator::stream(recipe.seed, PLACEMENT_STREAM),
        })
    }

    fn count_clusters(&self, cells: u64, cluster_cells: u64, rate: f64) -> anyhow::Result<u64> {
        let factor = self.cluster_factor;
        if rate * factor > 1.0 {
            return Err(wrong_call(format!(
                "a cluster cannot have {factor} times a defect rate of {rate}, which is over \
                 100%: lower --cluster-factor or --defect-rate"
            )));
        }
        let for_all_defects = cells as f64 / (factor * cluster_cells as f64);
        if for_all_defects < 1.0 {
            return Err(wrong_call(format!(
                "one cluster of {cluster_cells} cells at {factor} times the mean has more defects \
                 than the whole map: raise --cells, or lower --cluster-cells or --cluster-factor"
            )));
        }
        let wanted = (for_all_defects * self.cluster_share).round();
        Ok(wanted.clamp(1.0, for_all_defects.floor()) as u64)
    }
}

impl ClusterPattern {
    /// Stretches that cover the cells in order, each with the map that its defects come from.
    pub(super) fn stretches(&self) -> impl Iterator<Item = (Range<u64>, &DefectMap)> {
        let (mut random, mut unplaced) = (self.random.clone(), self.clusters);
        let slots = self.cells / self.cluster_cells;
        // Selection sampling: exactly `clusters` slots, each set of them as likely as any other.
        let chosen = (0..slots).filter(move |slot| {
            let is_chosen = random.below(slots - slot) < unplaced;
            unplaced -= u64::from(is_chosen);
            is_chosen
        });
        let clusters = (chosen.take(self.clusters as usize))
            .map(|slot| slot * self.cluster_cells..(slot + 1) * self.cluster_cells);
        let mut done = 0;
        clusters.chain(std::iter::once(self.cells..self.cells)).flat_map(move |cluster| {
            let before = std::mem::replace(&mut done, cluster.end)..cluster.start;
            [(before, &self.outside), (cluster, &self.inside)]
        })
    }
}

/// A seed's map is worked out cell after cell, so a vast and all but empty one would never end.
fn check_effort(counts: [u64; 3], rate: f64) -> anyhow::Result<()> {
    let [for_cells, for_places, for_clusters] =
        std::array::from_fn(|at| counts[at] as f64 * COSTS[at]);
    let affordable = AFFORDABLE.0 + AFFORDABLE.1 * counts[0] as f64 * rate;
    if for_cells + for_places + for_clusters <= affordable {
        return Ok(());
    }
    let advice = if for_cells > affordable {
        "lower --cells, or give --defect-rate to `format` itself, which needs no file"
    } else {
        "lower --cells, or raise --cluster-cells"
    };
    Err(wrong_call(format!(
        "so few defects would take too long to find among {} cells: {advice}",
        counts[0]
    )))
}

fn parse_factor(text: &str) -> Result<f64, String> {
    let factor = with_decimal_point(text)
        .parse()
        .ok()
        .filter(|factor: &f64| factor.is_finite() && *factor > 1.0);
    factor.ok_or_else(|| "give a number above 1, such as 25".into())
}
