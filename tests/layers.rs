//! The folders under `src/` are the layers of docs/design.md, and imports point down.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up. Layers that stand side by side know nothing of each other.
const LAYERS: [&[&str]; 11] = [
    &["base"],
    &["cell"],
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

fn height(name: &str) -> Option<usize> {
    LAYERS.iter().position(|names| names.contains(&name))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The first name of each path that starts at the crate's root, in a file or all of a folder.
fn roots_named_in(path: &Path) -> Vec<(String, PathBuf)> {
    if path.is_dir() {
        return entries(path).iter().flat_map(|entry| roots_named_in(entry)).collect();
    } else if path.extension().is_none_or(|ending| ending != "rs") {
        return Vec::new();
    }
    let root =
        |rest: &str| (rest.chars().take_while(char::is_ascii_lowercase).collect(), path.into());
    fs::read_to_string(path).unwrap().split("crate::").skip(1).map(root).collect()
}

#[test]
fn every_folder_is_a_layer_and_imports_point_down() {
    let mut folders = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    folders.retain(|path| path.is_dir());
    assert_eq!(folders.len(), LAYERS.concat().len());
    for folder in folders {
        let layer = folder.file_name().unwrap().to_str().unwrap();
        let own = height(layer).unwrap_or_else(|| panic!("{layer} is no layer"));
        for (name, file) in roots_named_in(&folder) {
            let is_allowed =
                name == layer || name == "testing" || height(&name).is_some_and(|it| it < own);
            assert!(is_allowed, "{} uses `{name}`", file.display());
        }
    }
}
