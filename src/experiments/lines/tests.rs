//! The real codes against figures that are derived for ideal ones.

use super::*;

fn rows(codes: &str, trials: u64) -> Vec<Row> {
    let experiment = Experiment {
        contenders: codes.split(',').map(|name| name.parse().unwrap()).collect(),
        overhead_bits: None,
        line_bits: 512,
        variation: 0.25,
        lines_per_page: 64,
        trials,
        seed: crate::testing::seed(12),
        threads: 2,
    };
    experiment.run(&mut |_| Ok(())).unwrap()
}

#[test]
fn a_line_that_survives_six_faults_has_the_life_of_its_seventh_weakest_cell() {
    let lives = |cells, deviation| Lives { cells, survived: vec![0, 0, 0, 0, 0, 0, 9], deviation };
    for (cells, line, page) in [(512, 0.444, 0.350), (572, 0.433, 0.340)] {
        let found = [1, 64].map(|lines| lives(cells, 0.25).median(lines));
        assert!((found[0] - line).abs() < 0.002 && (found[1] - page).abs() < 0.002, "{found:?}");
    }
    assert_eq!([lives(512, 0.0).median(64), lives(512, 5.0).median(1)], [1.0, 0.0]);
}

#[test]
fn each_code_takes_its_bits_and_survives_about_what_it_should() {
    let expected = [
        ("ecp-6", 60, 5.6..6.8),
        ("bch-6", 60, 6.0..6.6),
        ("safer-32", 55, 14.5..19.5),
        ("aegis-17x31", 36, 12.0..17.5),
        ("aegis-9x61", 67, 19.0..27.0),
        ("planes", 61, 56.0..61.5),
        ("none", 0, 0.0..0.01),
    ];
    let rows = rows("ecp,bch,safer,aegis-17x31,aegis-9x61,planes,none", 80);
    for (row, (name, bits, faults)) in rows.iter().zip(expected) {
        assert_eq!((&*row.chosen, row.overhead_bits), (name, bits));
        assert!(faults.contains(&row.mean_faults), "{name}: {}", row.mean_faults);
        assert!(row.page_life < row.line_life, "{name}");
    }
}
