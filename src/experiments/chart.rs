//! Line charts as SVG, in one style for the report, the capacity figures and simulations.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::numerals::percent;

/// From the palette of Okabe and Ito, which stays distinct to colour-blind readers.
pub(crate) const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(120, 120, 120),
];
pub(crate) const INK: RGBColor = RGBColor(31, 41, 55);
const GRID: RGBColor = RGBColor(229, 231, 235);
const FONT: &str = "sans-serif";
const LEGEND_PIXELS: u32 = 180;
const LEGEND_ROW_PIXELS: i32 = 22;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(crate) struct Chart {
    pub(crate) title: String,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    pub(crate) lines: Vec<Line>,
    pub(crate) marker: Option<Marker>,
}

pub(crate) struct Line {
    pub(crate) name: String,
    pub(crate) colour: RGBColor,
    pub(crate) dashed: bool,
    pub(crate) points: Vec<(f64, f64)>,
    /// A line that has any also gets a dot at each point.
    pub(crate) intervals: Vec<Interval>,
}

/// One that starts at 0 is drawn as an upper bound: a triangle that points down from its top.
pub(crate) struct Interval {
    pub(crate) at: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Line {
    pub(crate) const fn new(name: String, colour: RGBColor, points: Vec<(f64, f64)>) -> Self {
        Self { name, colour, dashed: false, points, intervals: Vec::new() }
    }
}

pub(crate) struct Marker {
    pub(crate) label: String,
    pub(crate) point: (f64, f64),
}

pub(crate) struct Axis {
    name: &'static str,
    /// In powers of ten if the axis is logarithmic.
    span: Range<f64>,
    logarithmic: bool,
    spell: fn(f64) -> String,
}

impl Axis {
    pub(crate) fn linear(name: &'static str, span: Range<f64>) -> Self {
        Self { name, span, logarithmic: false, spell: |value| (value as f32).to_string() }
    }

    /// The whole powers of ten that hold these fractions, labelled as percentages.
    pub(crate) fn percentages(name: &'static str, fractions: impl Iterator<Item = f64>) -> Self {
        const LOWEST_POWER: f64 = -9.0;
        let powers = fractions.filter(|fraction| *fraction > 0.0).map(f64::log10);
        let (low, high) =
            powers.fold((-1f64, -2f64), |(low, high), it| (low.min(it), high.max(it)));
        let high = high.ceil().min(0.0);
        let span = low.floor().clamp(LOWEST_POWER, high - 1.0)..high;
        Self { name, span, logarithmic: true, spell: percent }
    }

    /// The powers of ten from these chances up to 1.
    pub(crate) fn powers(name: &'static str, chances: impl Iterator<Item = f64>) -> Self {
        let lowest = chances.filter(|&chance| chance > 0.0).fold(0.1, f64::min);
        Self { name, span: lowest.log10().floor()..0.0, logarithmic: true, spell: power_of_ten }
    }

    /// Percentages round these fractions: logarithmic if they are positive and far apart.
    pub(crate) fn fitting(name: &'static str, fractions: impl Iterator<Item = f64>) -> Self {
        let (low, high) =
            fractions.fold((1f64, 0f64), |(low, high), it| (low.min(it), high.max(it)));
        if low > 0.0 && high >= 20.0 * low {
            let span = low.log10().floor()..high.log10().ceil();
            return Self { name, span, logarithmic: true, spell: percent };
        }
        let margin = if high > low { (high - low) / 20.0 } else { (high / 2.0).max(1e-9) };
        Self {
            name,
            span: (low - margin).max(0.0)..high + margin,
            logarithmic: false,
            spell: percent,
        }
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
        (self.spell)(if self.logarithmic { 10f64.powf(place) } else { place })
    }
}

fn power_of_ten(value: f64) -> String {
    const SUPERSCRIPTS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raised = |digit: u8| SUPERSCRIPTS[usize::from(digit - b'0')];
    match -value.log10().round() as u32 {
        0 => "1".into(),
        power => format!("10⁻{}", power.to_string().bytes().map(raised).collect::<String>()),
    }
}

/// One picture of this many pixels, with the charts in rows.
pub(crate) fn svg(rows: &[Vec<Chart>], pixels: (u32, u32)) -> anyhow::Result<String> {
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
        let (plot, legend) = area.split_horizontally(
            area.dim_in_pixel().0 - self.legend_pixels().min(area.dim_in_pixel().0 / 2),
        );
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
            for &Interval { at, low, high } in &line.intervals {
                let (bottom, top) = (place(&(at, low)), place(&(at, high)));
                if low > 0.0 {
                    let cap =
                        |end| EmptyElement::at(end) + PathElement::new([(-4, 0), (4, 0)], style);
                    plot.draw_series([PathElement::new([bottom, top], style)])?;
                    plot.draw_series([cap(bottom), cap(top)])?;
                } else {
                    let triangle = Polygon::new([(-5, 0), (5, 0), (0, 9)], style.filled());
                    plot.draw_series([EmptyElement::at(top) + triangle])?;
                }
            }
            let dotted = line.points.iter().filter(|_| !line.intervals.is_empty());
            plot.draw_series(dotted.map(|point| Circle::new(place(point), 3, style.filled())))?;
        }
        let marks = self.marker.iter().map(|marker| place(&marker.point));
        plot.draw_series(marks.map(|point| Circle::new(point, 6, INK.filled())))?;
        self.draw_legend(&legend)
    }

    fn legend_pixels(&self) -> u32 {
        let longest = self.lines.iter().map(|line| line.name.chars().count()).max().unwrap_or(0);
        LEGEND_PIXELS.max(32 + 13 * longest as u32 / 2)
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
        if self.lines.iter().flat_map(|line| &line.intervals).any(|interval| interval.low == 0.0) {
            let height = next_row("none lost: upper bound")?;
            area.draw(&Polygon::new([(7, height - 4), (17, height - 4), (12, height + 5)], INK))?;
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
