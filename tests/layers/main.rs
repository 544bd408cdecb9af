//! The folders under `src/` are the layers of docs/design.md. Imports point down, and never round.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use self::imports::{Imports, Route};

/// From the bottom up. Layers that stand side by side know nothing of each other.
const LAYERS: [&[&str]; 11] = [
    &["base"],
    &["cell", "crash"],
    &["defects"],
    &["code", "medium"],
    &["device", "experiments"],
    &["fs"],
    &["volume"],
    &["faults"],
    &["mount"],
    &["cli"],
    &["python"],
];

/// These build without the feature `mount`, and so use only each other.
const PORTABLE: [&str; 6] = ["base", "cell", "defects", "code", "experiments", "python"];

/// All that Python takes from the command line: the way to run it.
const RUNS_THE_COMMAND: [&str; 2] = ["cli", "main_within"];

fn source() -> Imports {
    Imports::of_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"))
}

fn height(name: &str) -> Option<usize> {
    LAYERS.iter().position(|names| names.contains(&name))
}

fn forbidden(imports: &Imports) -> Vec<String> {
    let mut found = Vec::new();
    for (module, routes) in &imports.0 {
        let own = module[0].as_str();
        for route in routes {
            let other = route[0].as_str();
            let points_down = height(other).is_some() && height(other) < height(own);
            let stays_portable = !PORTABLE.contains(&own)
                || PORTABLE.contains(&other)
                || route[..] == RUNS_THE_COMMAND;
            if other != own && other != "testing" && !(points_down && stays_portable) {
                found.push(format!("{} uses {}", module.join("::"), route.join("::")));
            }
        }
    }
    found
}

/// A folder counts as one among its siblings. A module and its own parts may use each other.
fn circles(imports: &Imports) -> Vec<String> {
    let mut uses: BTreeMap<Route, BTreeSet<Route>> = BTreeMap::new();
    for (module, routes) in &imports.0 {
        for other in routes.iter().map(|route| imports.home(route)) {
            if let Some(fork) = module.iter().zip(&other).position(|(one, other)| one != other) {
                uses.entry(module[..=fork].to_vec()).or_default().insert(other[..=fork].to_vec());
            }
        }
    }
    let circle_from = |start: &Route| {
        let (mut ways, mut seen) = (vec![vec![start]], BTreeSet::new());
        while let Some(way) = ways.pop() {
            for next in uses.get(way[way.len() - 1]).into_iter().flatten() {
                let way = [&way[..], &[next]].concat();
                if next == start {
                    return Some(
                        way.iter().map(|it| it.join("::")).collect::<Vec<_>>().join(" > "),
                    );
                } else if next > start && seen.insert(next) {
                    ways.push(way);
                }
            }
        }
        None
    };
    uses.keys().filter_map(circle_from).collect()
}

#[test]
fn every_folder_is_a_layer_and_imports_point_down() {
    let imports = source();
    let folders: BTreeSet<&str> = imports.0.keys().map(|module| module[0].as_str()).collect();
    assert_eq!(folders, LAYERS.concat().into_iter().collect());
    assert_eq!(forbidden(&imports), [""; 0]);
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = circles(&source());
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn wrong_imports_are_found() {
    let imports = Imports::of([
        ("cell/mod", "use crate::{base::a, code::B};"),
        ("device/mod", "fn a() -> crate::experiments::B {} // crate::cli"),
        ("experiments/a", "use crate::medium::A;"),
        ("python/mod", "fn a() { crate::cli::main_within(); crate::cli::run() }"),
    ]);
    let expected = [
        "cell uses code::B",
        "device uses experiments::B",
        "experiments::a uses medium::A",
        "python uses cli::run",
    ];
    assert_eq!(forbidden(&imports), expected);
}

#[test]
fn a_circle_is_found_through_a_folder_and_a_re_export() {
    let files = |last| {
        Imports::of([
            ("fs/mod", "pub(crate) use self::a::A; use b::B; struct Whole;"),
            ("fs/a", "use super::{Whole, b::{B as Bee, C}};"),
            ("fs/b/mod", "pub(in crate::fs) struct B;"),
            ("fs/b/part", "fn a() { super::super::c::run(); }"),
            ("fs/c", last),
        ])
    };
    assert_eq!(circles(&files("use crate::fs::A;")), ["fs::a > fs::b > fs::c > fs::a"]);
    assert_eq!(circles(&files("use crate::fs::Whole;\nmod tests {\nuse super::A;")), [""; 0]);
}
