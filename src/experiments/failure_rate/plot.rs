//! A simulation's picture: failure rates with their intervals, and beside them what each code spent.

use super::{Experiment, Row};
use crate::experiments::chart::{self, Axis, Chart, INK, Interval, Line, PALETTE};
use crate::experiments::numerals::percent;

/// A setting that can be a list.
#[derive(Clone, Copy, PartialEq)]
enum Varied {
    Defects,
    Drift,
    Correction,
}

impl Varied {
    fn value(self, row: &Row) -> Option<f64> {
        match self {
            Self::Defects => Some(row.defect_rate),
            Self::Drift => row.drift_rate,
            Self::Correction => row.correct.0.or(row.correctable_cells).map(f64::from),
        }
    }

    fn label(self, row: &Row) -> String {
        match self {
            Self::Defects => format!("{} defective", percent(row.defect_rate)),
            Self::Drift => format!("drift {}", percent(row.drift_rate.unwrap_or(0.0))),
            Self::Correction => format!("T = {}", row.correct),
        }
    }

    fn axis(self, rows: &[Row]) -> Axis {
        let values = rows.iter().filter_map(|row| self.value(row));
        match self {
            Self::Defects => Axis::fitting("defect rate", values),
            Self::Drift => Axis::fitting("drift rate", values),
            Self::Correction => {
                Axis::linear("wrong cells corrected", 0.0..1.05 * values.fold(1.0, f64::max))
            }
        }
    }
}

/// `rows` are the experiment's. The longest list runs along the axis, and the others part the lines.
pub(crate) fn svg(experiment: &Experiment, rows: &[Row]) -> anyhow::Result<String> {
    let lists = [
        (Varied::Correction, experiment.corrections.len()),
        (Varied::Drift, experiment.drifts.len()),
        (Varied::Defects, experiment.maps.len()),
    ];
    let along = lists.iter().max_by_key(|list| list.1).map_or(Varied::Defects, |list| list.0);
    let mut curves: Vec<(String, Vec<&Row>)> = Vec::new();
    for row in rows {
        let others = lists.iter().filter(|list| list.0 != along && list.1 > 1);
        let mut settings: String = others.map(|list| format!(", {}", list.0.label(row))).collect();
        if rows.iter().any(|it| it.code == row.code && it.sizing != row.sizing)
            && experiment.sizings.len() > 1
        {
            settings += &format!(", {}", row.sizing);
        }
        let is_same = |(known, rows): &&mut (String, Vec<&Row>)| {
            *known == settings && rows[0].code == row.code
        };
        match curves.iter_mut().find(is_same) {
            Some((_, rows)) => rows.push(row),
            None => curves.push((settings, vec![row])),
        }
    }

    let (mut failures, mut costs, mut limits) = (Vec::new(), Vec::new(), Vec::new());
    for ((settings, mut rows), colour) in curves.into_iter().zip(PALETTE.into_iter().cycle()) {
        let name = name_of(&rows) + &settings;
        rows.sort_by(|one, other| {
            along.value(one).unwrap_or(0.0).total_cmp(&along.value(other).unwrap_or(0.0))
        });
        let points = |figure: fn(&Row) -> Option<f64>| -> Vec<(f64, f64)> {
            rows.iter().filter_map(|row| along.value(row).zip(figure(row))).collect()
        };
        let interval = |row: &&Row| {
            Some(Interval { at: along.value(row)?, low: row.failure_low?, high: row.failure_high? })
        };
        failures.push(Line {
            intervals: rows.iter().filter_map(interval).collect(),
            ..Line::new(name.clone(), colour, points(|row| row.failure_rate.filter(|&it| it > 0.0)))
        });
        costs.push(Line::new(name, colour, points(|row| row.code_redundancy)));
        limits.push(points(|row| Some(row.limit_redundancy + row.drift_redundancy)));
    }
    // Curves under other defects or drift have other limits, which would only crowd the picture.
    limits.dedup();
    if let [limit] = &limits[..] {
        let drifts = rows.iter().any(|row| row.drift_redundancy > 0.0);
        let name = if drifts { "the limit + the drift's entropy" } else { "the limit" };
        costs.push(Line { dashed: true, ..Line::new(name.into(), INK, limit.clone()) });
    }
    let ends = rows.iter().flat_map(|row| [row.failure_low, row.failure_high]).flatten();
    let spent = costs.iter().flat_map(|line| &line.points).map(|point| point.1);
    let charts = vec![
        Chart {
            title: "Blocks lost, with 95% intervals".into(),
            x: along.axis(rows),
            y: Axis::powers("failure rate", ends),
            lines: failures,
            marker: None,
        },
        Chart {
            title: format!("Redundancy for {} bytes", experiment.block_bytes),
            x: along.axis(rows),
            y: Axis::fitting("redundancy", spent.chain([0.0])),
            lines: costs,
            marker: None,
        },
    ];
    chart::svg(&[charts], (1400, 480))
}

/// For `auto`, with the codes that it chose.
fn name_of(rows: &[&Row]) -> String {
    let mut chosen: Vec<&str> =
        rows.iter().filter(|it| it.blocks > 0).map(|it| &*it.chosen).collect();
    chosen.sort_unstable();
    chosen.dedup();
    match &*rows[0].code {
        "auto" if !chosen.is_empty() => format!("auto ({})", chosen.join(", ")),
        code => code.into(),
    }
}
