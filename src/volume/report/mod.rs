//! Gathers what a report shows.

mod array;
mod data;
mod listed;

use anyhow::Result;

pub(crate) use self::data::{
    ArrayPicture, Curve, CurvePoint, DefectShare, Region, ReportData, WearBin,
};
use self::listed::Counter;
use super::statistics::DefectStatistics;
use super::{Progress, Volume};
use crate::cell::LevelRange;
use crate::code::block::{Chip, Correction, Sizing, candidates, fit_sized};
use crate::defects::{DefectMap, Severity};
use crate::device::Device;
use crate::device::bytes::BLOCK;
use crate::medium::PhysicalBlock;

const MOST_REGIONS: u64 = 4096;
/// A region's defects, but for the listed ones, are estimated from up to this many of its blocks.
const BLOCKS_PER_REGION: u64 = 4;
const MOST_WEAR_BINS: u64 = 32;
const CURVE_RATES: [f64; 8] = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2];
const BLOCKS_PER_CURVE_POINT: u64 = 64;

impl Volume {
    pub(super) fn report_data(&self, progress: Progress<'_>) -> Result<ReportData> {
        let (device, statistics) = (self.device(), DefectStatistics::of(self.device())?);
        let info = self.info_from(&statistics)?;
        let maps = device.medium().defect_maps()?;
        let rate =
            |map: &&DefectMap| Severity::of(map.levels(), &map.shares(info.cells)).defect_rate;
        let kinds = maps.iter().rev().max_by(|one, other| rate(one).total_cmp(&rate(other)));
        let (limit_curve, code_curves) = curves(kinds.unwrap_or(&maps[0]), info.correct, progress)?;
        let share = |&(range, share): &(LevelRange, f64)| DefectShare {
            min: range.min(),
            max: range.max(),
            share,
        };
        Ok(ReportData {
            used_blocks: device.used_blocks(),
            spending: device.spending(),
            array: maps.iter().find_map(|map| Some(array::picture(map.array()?, map.runs()))),
            regions: regions(device, &maps)?,
            defects: statistics.shares.iter().map(share).collect(),
            margins: statistics.margins,
            wear: wear_bins(device, info.wear_max)?,
            limit_curve,
            code_curves,
            info,
        })
    }
}

fn regions(device: &Device, maps: &[DefectMap]) -> Result<Vec<Region>> {
    let counters: Vec<Counter> = maps.iter().map(Counter::new).collect();
    let medium = device.medium();
    let (span, floorplan) = (medium.blocks().div_ceil(MOST_REGIONS), medium.floorplan());
    let region = |first: u64| {
        let blocks = span.min(medium.blocks() - first);
        let cells = floorplan.cells(first)..floorplan.cells(first + blocks);
        let cell_count = cells.end - cells.start;
        let listed = counters.iter().map(|it| it.within(&cells) as f64 / cell_count as f64);
        // The sample adds generated and worn cells, and takes off those that two maps list.
        let (looked_at, mut unlisted, mut served) = (blocks.min(BLOCKS_PER_REGION), 0.0, 0.0);
        for block in (0..looked_at).map(|index| first + index * blocks / looked_at) {
            let (defects, code) =
                (medium.defects(PhysicalBlock(block))?, device.ladder().code_at(block));
            let of_lists = |piece| counters.iter().map(|it| it.within(&piece)).sum::<u64>();
            let of_lists: u64 = floorplan.pieces(block).map(of_lists).sum();
            unlisted +=
                (defects.len() as f64 - of_lists as f64) / f64::from(code.cells_per_block());
            served += f64::from(code.serves(&defects));
        }
        let rate = listed.clone().sum::<f64>() + unlisted / looked_at as f64;
        let data_bits = 8.0 * (blocks * BLOCK) as f64 * served / looked_at as f64;
        Ok(Region {
            first_cell: cells.start,
            cell_count,
            defect_rate: listed.fold(rate, f64::max).min(1.0),
            redundancy: 1.0 - data_bits / (cell_count as f64 * medium.levels().bits()),
            mean_wear: 0.0,
            retired_blocks: 0,
        })
    };
    let mut regions =
        (0..medium.blocks()).step_by(span as usize).map(region).collect::<Result<Vec<_>>>()?;
    medium.for_each_worn(|block, writes| {
        let blocks = span.min(medium.blocks() - block.0 / span * span);
        regions[(block.0 / span) as usize].mean_wear += f64::from(writes) / blocks as f64;
    })?;
    device.for_each_retired(|block| {
        regions
            .get_mut((block.0 / span) as usize)
            .into_iter()
            .for_each(|it| it.retired_blocks += 1);
    });
    Ok(regions)
}

fn wear_bins(device: &Device, most_writes: u32) -> Result<Vec<WearBin>> {
    let width = (u64::from(most_writes) + 1).div_ceil(MOST_WEAR_BINS);
    let bin = |index| WearBin {
        fewest_writes: index * width,
        most_writes: (index + 1) * width - 1,
        blocks: 0,
    };
    let mut bins: Vec<WearBin> = (0..=u64::from(most_writes) / width).map(bin).collect();
    bins[0].blocks = device.medium().blocks();
    let last = bins.len() - 1;
    device.medium().for_each_worn(|_, writes| {
        bins[0].blocks -= 1;
        // A mounted medium goes on wearing meanwhile.
        bins[last.min((u64::from(writes) / width) as usize)].blocks += 1;
    })?;
    Ok(bins)
}

/// The limit and each code, for independent defects of the same kinds as `kinds`.
fn curves(
    kinds: &DefectMap,
    correct: u32,
    progress: Progress<'_>,
) -> Result<(Vec<CurvePoint>, Vec<Curve>)> {
    let loss = kinds.loss_per_defect();
    let limit =
        CURVE_RATES.map(|defect_rate| CurvePoint { defect_rate, redundancy: defect_rate * loss });
    let mut curves = Vec::new();
    let candidates = candidates(&Chip::unaged(kinds, None));
    for (done, &(name, sizing)) in (0..).zip(&candidates) {
        progress(done, candidates.len() as u64)?;
        let point = |defect_rate| {
            let chip = Chip::like(kinds, defect_rate).ok()?.sampled_by(BLOCKS_PER_CURVE_POINT);
            let fit = fit_sized(&chip, name, sizing, &Correction::of_cells(correct)).ok()?;
            Some(CurvePoint { defect_rate, redundancy: fit.spending.code_redundancy })
        };
        let points: Vec<CurvePoint> = CURVE_RATES.into_iter().map_while(point).collect();
        if !points.is_empty() {
            let correction =
                if correct > 0 { format!(", corrects {correct}") } else { String::new() };
            let by_trial = name.has_guarantee() && sizing == Sizing::Trial;
            curves.push(Curve { name: format!("{name}{correction}"), by_trial, points });
        }
    }
    Ok((limit.into(), curves))
}
