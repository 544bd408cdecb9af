//! A simulation's picture: failure rates with their intervals, and beside them what each code spent.

use super::{Experiment, Row};
use crate::experiments::chart::{self, Axis, Chart, INK, Interval, Line, PALETTE};

/// `rows` are the experiment's, code by code.
pub(crate) fn svg(experiment: &Experiment, rows: &[Row]) -> anyhow::Result<String> {
    let (mut failures, mut costs, mut limit) = (Vec::new(), Vec::new(), Vec::new());
    for (rows, colour) in rows.chunks(experiment.maps.len()).zip(PALETTE.into_iter().cycle()) {
        let name = rows[0].code.clone();
        let mut rows: Vec<&Row> = rows.iter().collect();
        rows.sort_by(|one, other| one.defect_rate.total_cmp(&other.defect_rate));
        let points = |figure: fn(&Row) -> Option<f64>| -> Vec<(f64, f64)> {
            rows.iter().filter_map(|row| Some((row.defect_rate, figure(row)?))).collect()
        };
        let interval = |row: &&Row| {
            Some(Interval { at: row.defect_rate, low: row.failure_low?, high: row.failure_high? })
        };
        failures.push(Line {
            intervals: rows.iter().filter_map(interval).collect(),
            ..Line::new(name.clone(), colour, points(|row| row.failure_rate.filter(|&it| it > 0.0)))
        });
        costs.push(Line::new(name, colour, points(|row| row.code_redundancy)));
        limit = points(|row| Some(row.limit_redundancy));
    }
    costs.push(Line { dashed: true, ..Line::new("the limit".into(), INK, limit) });
    let rates = || Axis::fitting("defect rate", rows.iter().map(|row| row.defect_rate));
    let ends = rows.iter().flat_map(|row| [row.failure_low, row.failure_high]).flatten();
    let spent = costs.iter().flat_map(|line| &line.points).map(|point| point.1);
    let charts = vec![
        Chart {
            title: "Blocks lost, with 95% intervals".into(),
            x: rates(),
            y: Axis::powers("failure rate", ends),
            lines: failures,
            marker: None,
        },
        Chart {
            title: format!("Redundancy for {} bytes", experiment.block_bytes),
            x: rates(),
            y: Axis::fitting("redundancy", spent.chain([0.0])),
            lines: costs,
            marker: None,
        },
    ];
    chart::svg(&[charts], (1400, 480))
}
