//! The HTML report: one file with no script, which refers to nothing outside itself.
//!
//! Text from the user or the image enters a page only through [`escaped`], or through a chart,
//! which escapes its own.

mod array;
mod bars;
pub(super) mod command;
mod defects;
mod escape;
mod health;
mod heat_map;
mod spending;
#[cfg(test)]
mod tests;

use std::fmt::{self, Write};

use self::escape::escaped;
use crate::cli::terminal::figures::{count, percent, size};
use crate::experiments::chart::{self, Axis, Chart, INK, Line, Marker, PALETTE};
use crate::volume::Info;
use crate::volume::report::{CurvePoint, ReportData};

/// `target` is the image or folder, as the user named it.
fn render(target: &str, data: &ReportData) -> anyhow::Result<String> {
    let mut html = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{} · psmcfs report</title>\n<style>\n{}</style>\n</head>\n<body>\n<main>\n",
        escaped(target),
        include_str!("style.css")
    );
    write_summary(&mut html, target, &data.info)?;
    data.array.iter().try_for_each(|picture| array::write_array(&mut html, picture))?;
    defects::write_places(&mut html, data)?;
    spending::write_spending(&mut html, data)?;
    defects::write_kinds(&mut html, data)?;
    write_cost(&mut html, data)?;
    health::write_blocks(&mut html, data)?;
    health::write_margins(&mut html, data)?;
    health::write_wear(&mut html, data)?;
    let version = env!("CARGO_PKG_VERSION");
    writeln!(html, "<footer>Made by psmcfs {version}. The memory is emulated.</footer>")?;
    Ok(html + "</main>\n</body>\n</html>\n")
}

fn write_summary(html: &mut String, target: &str, info: &Info) -> fmt::Result {
    writeln!(html, "<header><small>psmcfs report</small><h1>{}</h1>", escaped(target))?;
    writeln!(
        html,
        "<p>{} of storage in {} memory cells of {} levels each. A defective cell can hold only \
         some of its levels. A code <em>masks</em> it by spelling the data in a way that the cell \
         can hold, and the room that this takes is the <em>redundancy</em>.</p>\n\
         <p>Code: <b>{}</b>. <span class=\"quiet\">{}</span></p></header>\n<ul class=\"figures\">",
        size(info.size_bytes),
        count(info.cells),
        info.levels,
        escaped(&info.code),
        escaped(&info.code_description)
    )?;
    for (fraction, name, meaning) in [
        (info.defect_rate, "defect rate", "of the cells are defective"),
        (info.limit_redundancy, "limit", "is the least that any code can spend on them"),
        (info.code_redundancy, "code redundancy", "of a block goes to the code and checksum"),
        (info.total_redundancy, "total redundancy", "with spare blocks and bookkeeping too"),
    ] {
        writeln!(html, "<li><small>{name}</small><b>{}</b>{meaning}", percent(fraction))?;
    }
    writeln!(html, "</ul>")
}

fn write_cost(html: &mut String, data: &ReportData) -> anyhow::Result<()> {
    writeln!(
        html,
        "<h2>What masking costs</h2>\n<p>The redundancy that each code needs as defects like this \
         medium's grow more common. Lower is better, and no code can go below the limit. A line \
         covers the rates that its code can serve. The paper's codes stand twice: sized for their \
         guarantee, and by trial as the default codes are. Both scales are logarithmic{}.</p>",
        if data.info.defect_rate > 0.0 {
            ""
        } else {
            ", so a perfect chip stands at the left edge"
        }
    )?;
    let line = |name: &str, colour, points: &[CurvePoint]| {
        let points = points.iter().map(|point| (point.defect_rate, point.redundancy));
        let points = points.filter(|&(rate, redundancy)| rate > 0.0 && redundancy > 0.0).collect();
        Line { dashed: colour == INK, ..Line::new(name.into(), colour, points) }
    };
    let mut lines = Vec::new();
    let codes = data.code_curves.iter().filter(|it| !it.by_trial);
    for (code, colour) in codes.zip(PALETTE.into_iter().cycle()) {
        lines.push(line(&code.name, colour, &code.points));
        let twin = data.code_curves.iter().find(|it| it.by_trial && it.name == code.name);
        lines.extend(
            twin.map(|it| Line { dashed: true, ..line("the same, by trial", colour, &it.points) }),
        );
    }
    lines.push(line("the limit", INK, &data.limit_curve));
    lines.retain(|line| !line.points.is_empty());
    let point = (data.info.defect_rate, data.info.code_redundancy);
    let points = || lines.iter().flat_map(|line| &line.points).chain([&point]);
    let chart = Chart {
        title: String::new(),
        x: Axis::percentages("defect rate", points().map(|point| point.0)),
        y: Axis::percentages("redundancy", points().map(|point| point.1)),
        marker: Some(Marker { label: "this medium".into(), point }),
        lines,
    };
    // Within HTML the namespace is implied, and without it the file holds no address at all.
    let svg = chart::svg(&[vec![chart]], (900, 460))?;
    let svg = svg.replacen(" xmlns=\"http://www.w3.org/2000/svg\"", " role=\"img\"", 1);
    Ok(writeln!(html, "<figure class=\"curves\">{svg}</figure>")?)
}
