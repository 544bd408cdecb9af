//! `psmcfs code describe`, `encode`, `decode` and `bounds`, run as a user runs them.

use std::path::Path;

use psmcfs::code::paper::BigUint;

use crate::program::{assert_fails, json, succeed};
use crate::support::{assert_close, get};

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in [
        ("floors.csv", "cell,kind,level\n0,floor,1\n7,floor,1\n"),
        ("ceilings.csv", "cell,kind,level\n0,ceiling,1\n7,ceiling,2\n"),
        ("stuck.csv", "cell,kind,level\n0,stuck,2\n7,stuck,0\n"),
        ("dead.csv", "cell,kind,level\n0-7,stuck,0\n"),
        ("doubled.txt", "1 1 0 0 1 1 1 1\n0 0 1 1 1 1 2 2\n"),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    folder
}

#[test]
fn the_last_message_goes_through_the_defects_and_back() {
    let folder = folder();
    let folder = folder.path();
    for (options, defects, fitting) in [
        ("construction-1 --levels 6 --length 200 --masks 2", "floors", [1..=5, 1..=5]),
        (
            "construction-2 --levels 3 --length 8 --masks 3 --matrix doubled.txt",
            "floors",
            [1..=2, 1..=2],
        ),
        (
            "construction-3 --levels 4 --length 64 --masks 2 --defect-kind ceiling \
             --defect-level 2,1",
            "ceilings",
            [0..=1, 0..=2],
        ),
        (
            "construction-3 --levels 4 --length 16 --masks 5 --shift-store digits",
            "floors",
            [1..=3, 1..=3],
        ),
        ("stuck-at --levels 9 --length 90 --masks 2 --defect-kind stuck", "stuck", [2..=2, 0..=0]),
        ("trivial --levels 256 --length 8 --masks 8", "floors", [1..=255, 1..=255]),
    ] {
        let description = json(folder, &format!("code describe --code {options}"));
        let messages: BigUint = get::<String>(&description, "messages").parse().unwrap();
        let encode = format!("code encode --code {options} --defects {defects}.csv --message");
        assert_fails(folder, &format!("{encode} {messages}"), 2, "out of range");
        let last = messages - 1u32;
        let line = succeed(folder, &format!("{encode} {last}"));
        let word: Vec<u8> = line.trim_end().split(' ').map(|it| it.parse().unwrap()).collect();
        assert!(fitting[0].contains(&word[0]) && fitting[1].contains(&word[7]), "{options}");
        assert_eq!(
            succeed(folder, &format!("code decode --code {options} {line}")),
            format!("{last}\n")
        );
    }
}

#[test]
fn construction_3_has_the_marker_where_it_fits_unless_told_otherwise() {
    let example_7 = "--levels 4 --length 16 --masks 5";
    for (design, choice, store, redundancy) in [
        (example_7, "", "with a marker", 3.5),
        (example_7, "--shift-store marker", "with a marker", 3.5),
        (example_7, "--shift-store plain", "as it is", 3.0),
        (example_7, "--shift-store digits", "in digits", 4.0),
        ("--levels 8 --length 32 --masks 7", "--defect-level 1,1,1,1,2,2,3", "with a marker", 6.0),
        ("--levels 3 --length 8 --masks 1", "", "as it is", 1.0),
    ] {
        let arguments = format!("code describe --code construction-3 {design} {choice}");
        let found = json(Path::new("."), &arguments);
        assert!(get::<String>(&found, "description").ends_with(store), "{arguments}: {found}");
        assert_close(get(&found, "redundancy"), redundancy);
    }
}

#[test]
fn bounds_are_those_of_example_2_and_take_any_length() {
    let here = Path::new(".");
    let bounds = json(here, "code bounds --levels 3 --length 5 --masks 2");
    let keys = ["lower_counting", "lower_improved", "upper_trivial", "upper_stuck_at"];
    for (key, figure) in keys.into_iter().zip([0.73814, 0.787199, 1.845351, 3.0]) {
        assert_close(get(&bounds, key), figure);
    }
    let huge = json(here, "code bounds --levels 6 --length 18446744073709551615 --masks 2");
    assert_close(get(&huge, "lower_improved"), 0.613147);
    assert!(huge["upper_stuck_at"].is_null());
}

#[test]
fn what_cannot_be_done_is_refused_with_its_cause() {
    let folder = folder();
    let small = "--code construction-1 --levels 5 --length 8 --masks 1";
    let describe = |options| format!("code describe --code {options}");
    for (arguments, status, cause) in [
        (describe("construction-1 --levels 4 --length 9 --masks 4"), 2, "at most 3 levels"),
        (describe("construction-2 --levels 6 --length 9 --masks 4"), 2, "no prime power"),
        (describe("construction-3 --levels 6 --length 9 --masks 1 --defect-level 5"), 2, "field"),
        (describe("construction-3 --levels 3 --length 9 --masks 1 --shift-store marker"), 2, "way"),
        (describe("trivial --levels 4 --length 9 --masks 1 --shift-store plain"), 2, "only"),
        (describe("trivial --levels 4 --length 0 --masks 0"), 2, "1 to 65536 cells"),
        (describe("trivial --levels 4 --length 99999999999999 --masks 1"), 2, "1 to 65536 cells"),
        (describe("trivial --levels 4 --length 9 --masks 99999999999999"), 2, "cannot have"),
        (describe("stuck-at --levels 4 --length 65536 --masks 30000"), 2, "limit"),
        (describe("trivial --levels 4 --length 9 --masks 3 --defect-level 1,2"), 2, "one for each"),
        (describe("trivial --levels 4 --length 9 --masks 3 --defect-level 4"), 2, "from 1 to 3"),
        (describe("trivial --levels 4 --length 9 --masks 1 --defect-kind stuck"), 2, "stuck-at"),
        (describe("stuck-at --levels 3 --length 8 --masks 2 --matrix doubled.txt"), 2, "[0, 1]"),
        (describe("stuck-at --levels 3 --length 8 --masks 2 --matrix dead.csv"), 1, "line 1"),
        (format!("code encode {small} --message -1"), 2, "decimal integer"),
        (format!("code encode {small} --message 1_0"), 2, "decimal integer"),
        (format!("code encode {small} --message 1 --defects dead.csv"), 1, "cannot mask"),
        (format!("code decode {small} 1 2 3"), 2, "8 levels, not 3"),
        (format!("code decode {small} 1 2 3 4 5 0 0 0"), 2, "'5' is no level"),
        (format!("code decode {small} 1 0 0 0 0 0 0 0"), 1, "no codeword"),
    ] {
        assert_fails(folder.path(), &arguments, status, cause);
    }
}
