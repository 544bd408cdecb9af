//! `psmcfs simulate`, as a script sees it. The closed forms are tested in `src/experiments`.

mod program;

use std::fs;

use self::program::{assert_fails, json, succeed};

const LINE: &str = "simulate --block-bytes 64 --blocks 1k";

#[test]
fn gives_a_row_for_each_code_and_rate_as_csv_json_and_a_plot() {
    let folder = tempfile::tempdir().unwrap();
    let call =
        format!("{LINE} --code Construction-3,ECP-4,none --defect-rate 0%,0.01,5% --plan-rate 1%");
    let text = succeed(folder.path(), &format!("{call} --plot curve.svg --threads 3"));
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let header = table.headers().unwrap().clone();
    assert!(text.starts_with(
        "code,defect_rate,code_redundancy,limit_redundancy,blocks,failed,failure_rate,failure_low,\
         failure_high,cannot_mask,undecodable,decoded_wrongly,"
    ));
    let outcome = json(folder.path(), &call);
    let rows = outcome["rows"].as_array().unwrap();
    assert_eq!(rows.len(), 9);
    for (index, (record, row)) in table.records().zip(rows).enumerate() {
        for (name, field) in header.iter().zip(&record.unwrap()) {
            match row[name].as_f64() {
                Some(number) => assert!((field.parse::<f64>().unwrap() - number).abs() < 1e-12),
                None => assert_eq!(row[name].as_str().unwrap_or(""), field),
            }
        }
        assert_eq!(row["code"], ["construction-3", "ecp-4", "none"][index / 3]);
        assert_eq!(row["defect_rate"], [0.0, 0.01, 0.05][index % 3]);
        assert_eq!(row["code_redundancy"], rows[index / 3 * 3]["code_redundancy"]);
        assert!(index % 3 > 0 || row["failed"] == 0);
        let figures = ["failure_low", "failure_rate", "failure_high"].map(|it| row[it].as_f64());
        assert!(figures.is_sorted() && figures[0] < figures[2]);
    }
    let svg = fs::read_to_string(folder.path().join("curve.svg")).unwrap();
    assert!(["10⁻³", "ecp-4", "upper bound", "the limit"].iter().all(|text| svg.contains(text)));
}

#[test]
fn without_a_plan_rate_each_code_is_the_one_that_plan_shows() {
    let folder = tempfile::tempdir().unwrap();
    let rows = json(folder.path(), "simulate --code auto,ecp --defect-rate 0.1%,0.5% --blocks 1");
    let redundancy = |row: usize| rows["rows"][row]["code_redundancy"].as_f64().unwrap();
    let plan = json(folder.path(), "plan --defect-rate 0.5%");
    let chosen = plan["codes"].as_array().unwrap().iter().find(|it| it["name"] == plan["chosen"]);
    assert!((chosen.unwrap()["code_redundancy"].as_f64().unwrap() - redundancy(1)).abs() < 1e-12);
    assert!((0.0..0.01).contains(&(plan["pointer_redundancy"].as_f64().unwrap() - redundancy(3))));
    assert!(redundancy(0) < redundancy(1) && redundancy(2) < redundancy(3));
}

#[test]
fn a_code_that_cannot_serve_has_a_row_without_figures() {
    let folder = tempfile::tempdir().unwrap();
    let call = format!("{LINE} --levels 6 --defect-rate 1% --code construction-2");
    assert_fails(folder.path(), &call, 1, "prime power");
    let outcome = json(folder.path(), &format!("{call},none"));
    let (refused, raw) = (&outcome["rows"][0], &outcome["rows"][1]);
    assert!(refused["blocks"] == 0 && refused["failure_rate"].is_null() && raw["blocks"] == 1000);
}

#[test]
fn a_wrong_call_fails_before_any_work() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("kept"), "precious").unwrap();
    for (flags, exit_code, cause) in [
        ("", 2, "--defect-rate"),
        ("--defect-rate 2,5%", 2, "commas part the rates"),
        ("--defect-rate 1%,", 2, "give a rate"),
        ("--defect-rate 1% --defects kept", 2, "cannot be used with"),
        ("--defect-rate 1% --code best", 2, "ecp-N"),
        ("--defect-rate 1% --code ecp --correct 2", 2, "--correct needs"),
        ("--defect-rate 1% --block-bytes 7", 2, "8 to 65536"),
        ("--defect-rate 1% --check-bits 65", 2, "not in 0"),
        ("--defect-rate 1% --length 16 --masks 2", 2, "the paper's codes"),
        ("--defect-rate 1% --code safer", 1, "a size in its name"),
        ("--defect-rate 1% --blocks 0", 2, "not in 1"),
        ("--defect-rate 1% --blocks 4G --plot kept", 1, "kept exists"),
        ("--defect-rate 1% --blocks 4G --plot nowhere/a.svg", 1, "no such folder"),
    ] {
        assert_fails(folder.path(), &format!("simulate {flags}"), exit_code, cause);
    }
}

#[test]
fn lists_multiply_and_the_plot_runs_along_the_longest() {
    let folder = tempfile::tempdir().unwrap();
    let call = format!("{LINE} --drift-rate 0.1%,0.2%,0.4% --correct 0,auto --plot curve.svg");
    let outcome = json(folder.path(), &call);
    let rows = outcome["rows"].as_array().unwrap();
    assert_eq!(rows.len(), 6);
    assert!(rows[2]["correct"] == 0 && rows[2]["failed"].as_u64() > Some(300));
    assert!(rows[5]["correct"] == "auto" && rows[5]["failed"] == 0);
    assert!(rows[5]["drift_rate"] == 0.004 && rows[5]["drift_direction"] == "down");
    assert!((rows[5]["error_rate"].as_f64().unwrap() - 0.003).abs() < 1e-12);
    let svg = fs::read_to_string(folder.path().join("curve.svg")).unwrap();
    let label = format!("auto ({}), T = 0", rows[0]["chosen"].as_str().unwrap());
    assert!(svg.contains("drift rate") && svg.contains(&label));
}

#[test]
fn lines_gives_its_columns_and_a_plot_and_refuses_what_is_no_code() {
    let folder = tempfile::tempdir().unwrap();
    let text = succeed(folder.path(), "lines --code ecp-6,safer-32 --trials 20 --plot lines.svg");
    assert!(text.starts_with("code,overhead_bits,mean_faults,line_life,page_life,"));
    assert!(text.contains("\nsafer-32,55,"));
    assert!(fs::read_to_string(folder.path().join("lines.svg")).unwrap().contains("Pages of 64"));
    for (flags, cause) in [
        ("--code safer-33", "power of two"),
        ("--code aegis-9x60", "prime"),
        ("--code aegis-5x61", "must hold 512"),
        ("--code digits", "cannot serve"),
        ("--code ecp --line-bits 100", "whole bytes"),
        ("--code ecp --variation 11", "0 to 10"),
    ] {
        assert_fails(folder.path(), &format!("lines {flags}"), 2, cause);
    }
}
