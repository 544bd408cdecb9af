//! The paper's three figures on capacity, and one for the user's own cells, as one SVG picture.

use crate::cell::Levels;
use crate::code::capacity::Channel;
use crate::experiments::chart::{self, Axis, Chart, Line, Marker, PALETTE};

/// The floors of the paper's table of difference coefficients.
const TABLE_FLOORS: [u8; 6] = [1, 2, 3, 4, 6, 7];
const MOST_LEVELS: u32 = 64;

#[derive(Clone, Copy)]
pub(crate) struct Own {
    pub(crate) levels: Levels,
    pub(crate) floor: u8,
    pub(crate) defect_rate: Option<f64>,
}

pub(crate) fn draw(own: Option<Own>) -> anyhow::Result<String> {
    let mut top = vec![difference_coefficients()?];
    if let Some(Own { levels, floor, defect_rate }) = own {
        let mut chart = rates(levels, &[floor])?;
        chart.title = format!("Your cells: q = {}, s = {floor}", levels.count());
        if let Some(defect_rate) = defect_rate {
            let point = (defect_rate, Channel::new(levels, floor, defect_rate)?.max_rate());
            chart.marker = Some(Marker { label: format!("p = {defect_rate}"), point });
        }
        top.push(chart);
    }
    let bottom = vec![rates(Levels::new(8)?, &[1, 3])?, rates(Levels::new(12)?, &[1, 3, 5])?];
    chart::svg(&[top, bottom], (1280, 900))
}

fn difference_coefficients() -> anyhow::Result<Chart> {
    let mut lines = Vec::new();
    for (floor, colour) in TABLE_FLOORS.into_iter().zip(PALETTE) {
        let point = |count| {
            let channel = Channel::new(Levels::new(count)?, floor, 0.0)?;
            anyhow::Ok((f64::from(count), channel.difference_coefficient()))
        };
        let points = (u32::from(floor) + 1..=MOST_LEVELS).map(point).collect::<Result<_, _>>()?;
        lines.push(Line::new(format!("s = {floor}"), colour, points));
    }
    Ok(Chart {
        title: "Difference coefficient: how far Construction III is from the capacity".into(),
        x: Axis::linear("levels, q", 0.0..MOST_LEVELS.into()),
        y: Axis::linear("(capacity − rate) / p", 0.0..0.9),
        lines,
        marker: None,
    })
}

fn rates(levels: Levels, floors: &[u8]) -> anyhow::Result<Chart> {
    let (mut lines, mut lowest) = (Vec::new(), 1f64);
    for (&floor, colour) in floors.iter().zip(PALETTE) {
        let channel = Channel::new(levels, floor, 0.0)?;
        // Both curves are straight, but for the corner at the threshold.
        let curve = |rate: fn(Channel) -> f64| {
            let point = |p: f64| anyhow::Ok((p, rate(Channel::new(levels, floor, p)?)));
            [0.0, channel.threshold().min(1.0), 1.0]
                .into_iter()
                .map(point)
                .collect::<Result<_, _>>()
        };
        let name = format!("capacity, s = {floor}");
        lines.push(Line { dashed: true, ..Line::new(name, colour, curve(Channel::capacity)?) });
        let caveat = if channel.has_field() { "" } else { " (no field)" };
        let name = format!("R_max, s = {floor}{caveat}");
        lines.push(Line::new(name, colour, curve(Channel::max_rate)?));
        lowest = lowest.min(channel.trivial_rate());
    }
    Ok(Chart {
        title: format!("Capacity and best rate, q = {}", levels.count()),
        x: Axis::linear("share of cells with a floor at s, p", 0.0..1.0),
        y: Axis::linear("rate", (lowest - (1.0 - lowest) / 10.0).max(0.0)..1.0),
        lines,
        marker: None,
    })
}
