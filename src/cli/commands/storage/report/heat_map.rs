//! The medium as a grid of regions, shaded by how each compares with the mean.
//!
//! Shades follow the mean and not the extremes: an even medium looks even, and one dead region
//! does not wash out the rest.

use std::fmt::{self, Write};

use crate::cli::terminal::figures::{count, counted};
use crate::volume::report::Region;

/// Where one shade ends and the next begins, in multiples of the mean. Shade 0 is for exactly 0.
const STEPS: [f64; 6] = [0.5, 0.8, 1.25, 2.0, 5.0, 20.0];
pub(super) const SHADES: usize = STEPS.len() + 2;
const TILE_UNITS: usize = 10;

pub(super) struct HeatMap<'a> {
    pub(super) regions: &'a [Region],
    /// Names the picture, and chooses its colours in the style sheet.
    pub(super) subject: &'static str,
    pub(super) value: fn(&Region) -> f64,
    pub(super) spell: fn(f64) -> String,
    pub(super) unit: &'static str,
}

impl HeatMap<'_> {
    pub(super) fn mean(&self) -> f64 {
        let cells: f64 = self.regions.iter().map(|it| it.cell_count as f64).sum();
        let total: f64 =
            self.regions.iter().map(|it| (self.value)(it) * it.cell_count as f64).sum();
        total / cells.max(1.0)
    }

    pub(super) fn write(&self, html: &mut String) -> fmt::Result {
        let (mean, subject, unit) = (self.mean(), self.subject, self.unit);
        let columns = (4 * self.regions.len()).isqrt().next_power_of_two().max(32);
        let (width, height) =
            (columns * TILE_UNITS, self.regions.len().div_ceil(columns) * TILE_UNITS);
        writeln!(html, "<figure class=\"heat {subject}\">")?;
        writeln!(
            html,
            "<svg viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"Map of {subject}\">"
        )?;
        let mut used = [false; SHADES];
        for (index, region) in self.regions.iter().enumerate() {
            let (x, y) = (index % columns * TILE_UNITS, index / columns * TILE_UNITS);
            let value = (self.value)(region);
            let shade = shade_of(value, mean);
            used[shade] = true;
            let last_cell = region.first_cell.saturating_add(region.cell_count.saturating_sub(1));
            let (first, last, value) =
                (count(region.first_cell), count(last_cell), (self.spell)(value));
            write!(html, "<path class=\"s{shade}\" d=\"M{x} {y}h9v9h-9z\">")?;
            write!(html, "<title>Cells {first} to {last}: {value} {unit}")?;
            if region.retired_blocks == 0 {
                writeln!(html, "</title></path>")?;
            } else {
                writeln!(
                    html,
                    ", {} retired</title></path>",
                    counted(region.retired_blocks, "block")
                )?;
                writeln!(html, "<circle cx=\"{x}\" cy=\"{y}\" r=\"2\"/>")?;
            }
        }
        write!(html, "</svg>\n<figcaption class=\"key\"><span>{}:</span>", self.unit)?;
        let highest = self.regions.iter().map(self.value).fold(0.0, f64::max);
        for shade in (0..SHADES).filter(|&shade| used[shade]) {
            let span = span_of(shade, mean, highest, self.spell);
            write!(html, "<span><i class=\"s{shade}\"></i>{span}</span>")?;
        }
        if self.regions.iter().any(|region| region.retired_blocks > 0) {
            write!(html, "<span><i class=\"dot\"></i>has retired blocks</span>")?;
        }
        writeln!(html, "</figcaption></figure>")
    }
}

pub(super) fn shade_of(value: f64, mean: f64) -> usize {
    usize::from(value > 0.0) + STEPS.partition_point(|it| value > it * mean)
}

/// The values that a shade stands for, in words.
pub(super) fn span_of(shade: usize, mean: f64, highest: f64, spell: fn(f64) -> String) -> String {
    let step = |index: usize| spell(STEPS[index] * mean);
    match shade {
        0 => "none".into(),
        1 => format!("up to {}", step(0)),
        _ => {
            let end = STEPS.get(shade - 1).map_or(highest, |step| highest.min(step * mean));
            format!("{} to {}", step(shade - 2), spell(end))
        }
    }
}
