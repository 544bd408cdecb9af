//! A report says what its data holds, whatever that is, and user text in it stays text.

use std::ops::Range;

use super::*;
use crate::volume::report::{ArrayPicture, Curve, DefectShare, Region, WearBin};

fn worn_medium() -> ReportData {
    let region = |index: u64| Region {
        first_cell: index * 1000,
        cell_count: 1000,
        defect_rate: if index == 70 { 1.0 } else { 0.01 },
        redundancy: if index == 70 { 1.0 } else { 0.005 },
        mean_wear: 250.0,
        retired_blocks: u64::from(index == 70),
    };
    let point = |(defect_rate, redundancy)| CurvePoint { defect_rate, redundancy };
    let points = [(0.0, 0.002), (0.01, 0.008), (0.2, 0.06)].map(point).to_vec();
    ReportData {
        spending: Default::default(),
        info: Info {
            levels: 4,
            code: "planes".into(),
            size_bytes: 1 << 40,
            cells: 100_000,
            defect_rate: 0.0199,
            code_redundancy: 0.008,
            endurance: Some(1000),
            physical_blocks: 2000,
            spare_blocks: 99,
            retired_blocks: 1,
            given_up_blocks: 1,
            ..Info::default()
        },
        used_blocks: 1500,
        array: Some(ArrayPicture {
            sides: [2, 3],
            pixel: [1, 1],
            defect_rate: 0.5,
            rates: vec![0.0, 0.0, 0.0, 1.0, 1.0, 1.0],
            dead_lines: [vec![Range { start: 1, end: 2 }], Vec::new()],
        }),
        regions: (0..100).map(region).collect(),
        defects: [(1, 3, 0.015), (0, 0, 0.005)]
            .map(|(min, max, share)| DefectShare { min, max, share })
            .to_vec(),
        margins: vec![1.0, -3.0, 0.35, 0.39, 0.0],
        wear: vec![WearBin { fewest_writes: 200, most_writes: 299, blocks: 2000 }],
        limit_curve: [(0.001, 0.0002), (0.2, 0.04)].map(point).to_vec(),
        code_curves: vec![Curve { name: "planes".into(), by_trial: false, points }],
    }
}

#[test]
fn shows_the_figures_of_the_medium() {
    let html = render("chip.img", &worn_medium()).unwrap();
    for expected in [
        "1 TiB of storage in 100,000 memory cells",
        "<b>1.99%</b>",
        "class=\"s7\" d=\"M60 20h9v9h-9z\"><title>Cells 70,000 to 70,999: 100% defective, 1 block",
        "2 rows (word lines) by 3 columns",
        "Mostly defective rows: 1.",
        "d=\"M0 1h3v1H0z\"",
        "floors <b>75%</b>",
        "<td>stuck at 0",
        "400 free <b>20%</b>",
        "the median has 35% left, and 1 went over",
        "30% to 40% left: 2 blocks",
        "90% to 100% left: 1 block",
        "25% of that life is spent",
        "Written 200 to 299 times: 2,000 blocks",
        "this medium\n</text>",
    ] {
        assert!(html.contains(expected), "{expected}");
    }
}

#[test]
fn user_text_stays_text_and_nothing_is_fetched() {
    let hostile = "</title><script src=x>&\"'\u{1b}";
    let mut data = worn_medium();
    let name = &mut data.code_curves[0].name;
    for text in [&mut data.info.code, &mut data.info.code_description, name] {
        *text = hostile.into();
    }
    let html = render(hostile, &data).unwrap();
    assert!(html.contains("<h1>&lt;/title&gt;&lt;script src=x&gt;&amp;&quot;&#39;\\u{1b}</h1>"));
    for forbidden in ["<script", "://", "href", "url(", "@import"] {
        assert!(!html.contains(forbidden), "{forbidden}");
    }
}

#[test]
fn a_medium_with_nothing_to_show_says_so() {
    let html = render("", &ReportData::default()).unwrap();
    for expected in ["This chip is perfect", "No margin was measured", "No wear has been recorded"]
    {
        assert!(html.contains(expected), "{expected}");
    }
    assert!(!html.contains("NaN") && !html.contains("inf%"));
}
