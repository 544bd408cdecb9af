//! The section on the measured array, drawn as it is laid out, so that dead lines show.

use std::fmt::{self, Write};
use std::ops::Range;

use super::heat_map::{SHADES, shade_of, span_of};
use crate::cli::terminal::figures::{count, counted, percent};
use crate::volume::report::ArrayPicture;

const WIDTH_UNITS: f64 = 900.0;
/// An array that is far longer than wide, or the reverse, is stretched to a height between these.
const HEIGHT_UNITS: Range<f64> = 120.0..700.0;
const MOST_LINES_NAMED: usize = 12;

pub(super) fn write_array(html: &mut String, picture: &ArrayPicture) -> fmt::Result {
    let ([rows, columns], [tall, wide]) = (picture.sides, picture.pixel);
    writeln!(html, "<h2>The array</h2>")?;
    write!(
        html,
        "<p>The measured array, which the medium repeats: {} (word lines) by {} (bit lines), \
         counted from 0 at the top left. {} of its cells are defective.",
        counted(rows, "row"),
        counted(columns, "column"),
        percent(picture.defect_rate)
    )?;
    if tall * wide > 1 {
        write!(html, " A dot stands for {} by {} cells.", count(tall), count(wide))?;
    }
    for (lines, name) in picture.dead_lines.iter().zip(["rows", "columns"]) {
        if !lines.is_empty() {
            write!(html, " Mostly defective {name}: {}.", listed(lines))?;
        }
    }
    let height =
        (WIDTH_UNITS * rows as f64 / columns as f64).clamp(HEIGHT_UNITS.start, HEIGHT_UNITS.end);
    let width = (height * columns as f64 / rows as f64).clamp(HEIGHT_UNITS.start, WIDTH_UNITS);
    let (across, down) = (columns as f64 / wide as f64, rows as f64 / tall as f64);
    writeln!(
        html,
        "</p>\n<figure class=\"array defects\"><svg viewBox=\"0 0 {across} {down}\" \
         preserveAspectRatio=\"none\" style=\"max-width:{width:.0}px;aspect-ratio:{width:.0}/{height:.0}\" \
         role=\"img\" aria-label=\"Map of the array\">"
    )?;
    let used = write_dots(html, picture)?;
    write_dead_lines(html, picture)?;
    write!(html, "</svg>\n<figcaption class=\"key\"><span>defective:</span>")?;
    let highest = picture.rates.iter().fold(0.0, |highest, &it| f64::max(highest, it.into()));
    for shade in (0..SHADES).filter(|&shade| used[shade]) {
        let span = match shade {
            _ if tall * wide > 1 => span_of(shade, picture.defect_rate, highest, percent),
            0 => "no".into(),
            _ => "yes".into(),
        };
        write!(html, "<span><i class=\"s{shade}\"></i>{span}</span>")?;
    }
    if picture.dead_lines.iter().any(|lines| !lines.is_empty()) {
        write!(html, "<span><i class=\"line\"></i>mostly defective line</span>")?;
    }
    writeln!(html, "</figcaption></figure>")
}

/// One path for each shade, with neighbours joined. Gives the shades that occur.
fn write_dots(html: &mut String, picture: &ArrayPicture) -> Result<[bool; SHADES], fmt::Error> {
    let shade = |rate: f32| match picture.pixel {
        [1, 1] => usize::from(rate > 0.0) * (SHADES - 2),
        _ => shade_of(rate.into(), picture.defect_rate),
    };
    let (mut paths, mut used) = ([const { String::new() }; SHADES], [false; SHADES]);
    let width = picture.sides[1].div_ceil(picture.pixel[1].max(1)).max(1) as usize;
    for (y, row) in picture.rates.chunks(width).enumerate() {
        let mut x = 0;
        for alike in row.chunk_by(|&one, &other| shade(one) == shade(other)) {
            let (shade, length) = (shade(alike[0]), alike.len());
            write!(paths[shade], "M{x} {y}h{length}v1H{x}z")?;
            (used[shade], x) = (true, x + length);
        }
    }
    // The background has shade 0.
    for (shade, path) in paths.iter().enumerate().skip(1).filter(|(_, path)| !path.is_empty()) {
        writeln!(html, "<path class=\"s{shade}\" d=\"{path}\"/>")?;
    }
    Ok(used)
}

/// With an outline of fixed width, a line shows however thin it is to scale.
fn write_dead_lines(html: &mut String, picture: &ArrayPicture) -> fmt::Result {
    for (axis, name) in ["Row", "Column"].into_iter().enumerate() {
        for lines in &picture.dead_lines[axis] {
            let mut sides = picture.sides.map(|side| 0..side);
            sides[axis] = lines.clone();
            let [[top, bottom], [left, right]] = [0, 1].map(|axis| {
                [sides[axis].start, sides[axis].end]
                    .map(|it| it as f64 / picture.pixel[axis] as f64)
            });
            writeln!(
                html,
                "<path class=\"line\" d=\"M{left} {top}H{right}V{bottom}H{left}z\"><title>{name} \
                 {}</title></path>",
                listed(std::slice::from_ref(lines))
            )?;
        }
    }
    Ok(())
}

fn listed(lines: &[Range<u64>]) -> String {
    let spell = |lines: &Range<u64>| match lines.end.saturating_sub(1) {
        last if last == lines.start => last.to_string(),
        last => format!("{} to {last}", lines.start),
    };
    let named: Vec<String> = lines.iter().take(MOST_LINES_NAMED).map(spell).collect();
    named.join(", ") + if lines.len() > named.len() { " and more" } else { "" }
}
