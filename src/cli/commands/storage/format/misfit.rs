//! What to tell a user whose listed map does not suit the medium that they asked for.

use crate::cli::terminal::figures::{count, percent};
use crate::cli::terminal::output::note;
use crate::defects::{DefectMap, Severity};
use crate::device::FormatOptions;

/// Adds a size or a tile that has been seen to work, if there is one.
pub(super) fn with_remedy(error: anyhow::Error, options: &FormatOptions) -> anyhow::Error {
    let remedies: Vec<String> =
        larger_size(options).into_iter().chain(larger_tile(options)).collect();
    if remedies.is_empty() {
        return error;
    }
    anyhow::anyhow!("{error:#}. The map fits with {}", remedies.join(", or with "))
}

/// The cells of the list or its tile, and how many of them its defects cost.
fn extent_and_loss(map: &DefectMap) -> Option<(u64, f64)> {
    let cells = map.tile_cells().unwrap_or(map.runs().last()?.end());
    Some((cells, Severity::of(map.levels(), &map.shares(cells)).limit_redundancy * cells as f64))
}

/// A medium must reach the end of the list, and have more good blocks than bad ones.
fn larger_size(options: &FormatOptions) -> Option<String> {
    let (cells, lost) = extent_and_loss(&options.map)?;
    let bytes = (cells as f64 - lost).max(1.02 * lost) * options.map.levels().bits() / 8.0;
    let is_tiled = options.map.tile_cells().is_some();
    let bytes = if is_tiled { bytes } else { bytes.max(1.01 * options.size_bytes as f64) };
    [1.0, 1.25, 2.0].into_iter().find_map(|factor| {
        let mut larger = options.clone();
        let spelling;
        (larger.size_bytes, spelling) = rounded_up(factor * bytes);
        let fits = larger.size_bytes > options.size_bytes && larger.design().is_ok();
        fits.then(|| format!("--size {spelling}"))
    })
}

/// To a whole number of a unit of which it has ten or more.
fn rounded_up(bytes: f64) -> (u64, String) {
    let units = [('T', 1u64 << 40), ('G', 1 << 30), ('M', 1 << 20)];
    let (name, unit) =
        units.into_iter().find(|it| bytes >= 10.0 * it.1 as f64).unwrap_or(('K', 1 << 10));
    let number = (bytes / unit as f64).ceil() as u64;
    (number.saturating_mul(unit), format!("{number}{name}"))
}

/// A larger tile thins the same defects out, which helps only where they cost most of the cells.
/// An array is its own tile.
fn larger_tile(options: &FormatOptions) -> Option<String> {
    let map = Some(&options.map).filter(|map| map.array().is_none())?;
    let tile = map.tile_cells()?;
    let (_, lost) = extent_and_loss(map).filter(|&(_, lost)| lost > 0.25 * tile as f64)?;
    [2.5, 8.0].into_iter().find_map(|factor| {
        let (cells, mut thinner) = (((factor * lost) as u64).max(2 * tile), options.clone());
        thinner.map = DefectMap::listed(map.levels(), map.runs().to_vec(), Some(cells)).ok()?;
        thinner.design().is_ok().then(|| format!("--tile {cells}"))
    })
}

/// The map of a small test array is easily laid on a large medium without `--tile`.
pub(super) fn note_if_nearly_perfect(map: &DefectMap, medium_cells: u64) {
    let Some(last) = map.finite_runs().and_then(<[_]>::last) else { return };
    if last.end() < medium_cells / 10 {
        note(format_args!(
            "the map ends at cell {}, within the first {} of the chip, and the rest is perfect; \
             --tile CELLS repeats a map over the whole chip",
            count(last.end() - 1),
            percent(last.end() as f64 / medium_cells as f64)
        ));
    }
}
