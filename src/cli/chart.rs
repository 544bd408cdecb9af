//! Line charts as SVG, in one style for the report and for the capacity figures.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::spelling::percent;

/// From the palette of Okabe and Ito, which stays distinct to colour-blind readers.
pub(super) const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(120, 120, 120),
];
pub(super) const INK: RGBColor = RGBColor(31, 41, 55);
const GRID: RGBColor = RGBColor(229, 231, 235);
const FONT: &str = "sans-serif";
const LEGEND_PIXELS: u32 = 180;
const LEGEND_ROW_PIXELS: i32 = 22;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(super) struct Chart {
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) lines: Vec<Line>,
    pub(super) marker: Option<Marker>,
}

pub(super) struct Line {
    pub(super) name: String,
    pub(super) colour: RGBColor,
    pub(super) dashed: bool,
    pub(super) points: Vec<(f64, f64)>,
}

pub(super) struct Marker {
    pub(super) label: String,
    pub(super) point: (f64, f64),
}

pub(super) struct Axis {
    name: &'static str,
    /// In powers of ten if the axis is logarithmic.
    span: Range<f64>,
    logarithmic: bool,
}

impl Axis {
    pub(super) fn linear(name: &'static str, span: Range<f64>) -> Self {
        Self { name, span, logarithmic: false }
    }

    /// The whole powers of ten that hold these fractions, labelled as percentages.
    pub(super) fn percentages(name: &'static str, fractions: impl Iterator<Item = f64>) -> Self {
        const LOWEST_POWER: f64 = -9.0;
        let powers = fractions.filter(|fraction| *fraction > 0.0).map(f64::log10);
        let (low, high) =
            powers.fold((-1f64, -2f64), |(low, high), it| (low.min(it), high.max(it)));
        let high = high.ceil().min(0.0);
        Self { name, span: low.floor().clamp(LOWEST_POWER, high - 1.0)..high, logarithmic: true }
    }

    /// A value beyond the axis, such as 0 on a logarithmic one, stands at its end.
    fn place(&self, value: f64) -> f64 {
        let place = if self.logarithmic { value.log10() } else { value };
        place.max(self.span.start).min(self.span.end)
    }

    fn most_labels(&self) -> usize {
        if self.logarithmic { (self.span.end - self.span.start) as usize + 1 } else { 11 }
    }

    fn label(&self, place: f64) -> String {
        if self.logarithmic { percent(10f64.powf(place)) } else { (place as f32).to_string() }
    }
}

/// One picture of this many pixels, with the charts in rows.
pub(super) fn svg(rows: &[Vec<Chart>], pixels: (u32, u32)) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let picture = SVGBackend::with_string(&mut svg, pixels).into_drawing_area();
        picture.fill(&WHITE)?;
        for (row, band) in rows.iter().zip(picture.split_evenly((rows.len(), 1))) {
            for (chart, area) in row.iter().zip(band.split_evenly((1, row.len()))) {
                chart.draw(&area.margin(12, 8, 8, 8))?;
            }
        }
        picture.present()?;
    }
    Ok(svg)
}

impl Chart {
    fn draw(&self, area: &Area) -> anyhow::Result<()> {
        let area = match self.title.as_str() {
            "" => area.clone(),
            title => area.titled(title, (FONT, 20).into_font().color(&INK))?,
        };
        let (plot, legend) = area.split_horizontally(area.dim_in_pixel().0 - LEGEND_PIXELS);
        let (x, y) = (&self.x, &self.y);
        let mut plot = ChartBuilder::on(&plot)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(68)
            .build_cartesian_2d(x.span.clone(), y.span.clone())?;
        plot.configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(INK.mix(0.5))
            .label_style(text_style())
            .x_desc(x.name)
            .y_desc(y.name)
            .x_labels(x.most_labels())
            .y_labels(y.most_labels())
            .x_label_formatter(&|&place| x.label(place))
            .y_label_formatter(&|&place| y.label(place))
            .draw()?;
        let place = |&(across, up): &(f64, f64)| (x.place(across), y.place(up));
        for line in &self.lines {
            let points: Vec<_> = line.points.iter().map(place).collect();
            let style = line.colour.stroke_width(2);
            match points[..] {
                [only] => plot.draw_series([Circle::new(only, 3, style.filled())])?,
                _ if line.dashed => plot.draw_series(DashedLineSeries::new(points, 7, 4, style))?,
                _ => plot.draw_series(LineSeries::new(points, style))?,
            };
        }
        let marks = self.marker.iter().map(|marker| place(&marker.point));
        plot.draw_series(marks.map(|point| Circle::new(point, 6, INK.filled())))?;
        self.draw_legend(&legend)
    }

    fn draw_legend(&self, area: &Area) -> anyhow::Result<()> {
        let mut height = 0;
        let mut next_row = |name: &str| {
            height += LEGEND_ROW_PIXELS;
            area.draw_text(name, &text_style(), (30, height - 6)).map(|()| height)
        };
        for line in &self.lines {
            let height = next_row(&line.name)?;
            let dashes = if line.dashed { [(0, 9), (15, 24)] } else { [(0, 12), (12, 24)] };
            for (from, to) in dashes {
                let style = line.colour.stroke_width(2);
                area.draw(&PathElement::new([(from, height), (to, height)], style))?;
            }
        }
        if let Some(marker) = &self.marker {
            area.draw(&Circle::new((12, next_row(&marker.label)?), 6, INK.filled()))?;
        }
        Ok(())
    }
}

fn text_style() -> TextStyle<'static> {
    (FONT, 16).into_font().color(&INK)
}
