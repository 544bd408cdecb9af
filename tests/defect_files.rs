//! The commands that write defect maps and capacity figures, and the maps in `defect-maps/`.

mod program;

use std::collections::BTreeSet;
use std::fs;
use std::num::NonZeroU64;
use std::path::Path;

use psmcfs::cell::{Defect, Levels};
use psmcfs::defects::file::{self, Format};
use psmcfs::defects::{DefectKind, DefectMap, Recipe};

use self::program::{assert_fails, json, succeed};

const MAPS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/defect-maps");

/// All the defects of a file that must stay within `cells` cells.
fn defects_of(bytes: &[u8], format: Format, levels: u32, cells: u32) -> Vec<Defect> {
    let listing = file::read(bytes, format, Levels::new(levels).unwrap(), None).unwrap();
    listing.check_fits(cells.into()).unwrap();
    let mut defects = Vec::new();
    listing.map().defects_in(0, cells, &mut defects);
    defects
}

#[test]
fn independent_defects_are_those_of_the_recipe() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--levels 8 --defect-rate 2% --defect-kind ceiling --defect-level 4 --seed 9";
    let csv = succeed(folder.path(), &format!("defects generate --cells 150001 {flags}"));
    let recipe = Recipe::new(0.02, DefectKind::Ceiling).with_level(4).with_seed(9);
    let map = DefectMap::generated(Levels::new(8).unwrap(), recipe).unwrap();
    let mut expected = Vec::new();
    map.defects_in(0, 150_001, &mut expected);
    assert_eq!(defects_of(csv.as_bytes(), Format::Csv, 8, 150_001), expected);
}

#[test]
fn a_few_blocks_hold_25_times_the_mean_and_the_mean_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let csv = succeed(folder.path(), "defects generate --cells 4M --defect-rate 1% --clustered");
    let mut blocks = [0u32; 256];
    for defect in defects_of(csv.as_bytes(), Format::Csv, 4, 4 << 20) {
        blocks[defect.cell as usize / 16384] += 1;
    }
    blocks.sort_unstable();
    // A block's mean is 164. The tolerances are four standard deviations.
    assert!(blocks[251..].iter().all(|defects| defects.abs_diff(4096) < 222), "{blocks:?}");
    assert!(blocks[250] < 164, "{blocks:?}");
    assert!(blocks.iter().sum::<u32>().abs_diff(41943) < 820, "{blocks:?}");
}

#[test]
fn no_file_is_replaced_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, kept) = (folder.path(), folder.path().join("kept"));
    fs::write(&kept, "precious").unwrap();
    let generate = "defects generate --cells 2 --defect-rate 1 --output kept";
    assert_fails(folder, generate, 1, "--force");
    assert_fails(folder, "code capacity --plot kept", 1, "kept exists");
    assert_eq!(fs::read_to_string(&kept).unwrap(), "precious");
    succeed(folder, &format!("{generate} --force"));
    assert_eq!(fs::read_to_string(&kept).unwrap(), "cell,min,max\n0,1,3\n1,1,3\n");
    assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
}

#[test]
fn no_output_replaces_an_image_even_if_forced() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    succeed(folder, "format chip.svg --size 64K");
    for command in
        ["defects generate --cells 2 --defect-rate 1 --force --output", "code capacity --plot"]
    {
        assert_fails(folder, &format!("{command} chip.svg"), 1, "is a psmcfs image");
    }
    succeed(folder, "check chip.svg");
}

#[test]
fn impossible_flags_are_wrong_calls() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, cause) in [
        ("defects generate --cells 9", "--defect-rate"),
        ("defects generate --cells 0 --defect-rate 1%", "1 to 2^56"),
        ("defects generate --cells 9 --defect-rate 1% --defect-level 4", "1 to 3, not 4"),
        ("defects generate --cells 9 --defect-rate 1% --cluster-factor 3", "--clustered"),
        ("defects generate --cells 9 --defect-rate 1% --clustered", "raise --cells"),
        ("defects generate --cells 1M --defect-rate 5% --clustered", "over 100%"),
        ("code capacity --levels 4", "--defect-rate"),
        ("code capacity --levels 4 --defect-rate 1% --defect-level 0", "1 to 3, not 0"),
        ("code capacity --plot x.svg --defect-level 2", "--levels"),
    ] {
        assert_fails(folder.path(), arguments, 2, cause);
    }
}

#[test]
fn capacity_prints_its_figures_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let svg = || fs::read_to_string(folder.path().join("c.svg")).unwrap();
    succeed(folder.path(), "code capacity --plot c.svg");
    assert!(
        ["Difference coefficient", "q = 8", "q = 12"].iter().all(|title| svg().contains(title))
    );
    let flags = "--levels 4 --defect-rate 50% --defect-level 2 --plot c.svg";
    let json = json(folder.path(), &format!("code capacity {flags}"));
    let keys = ["capacity", "rate", "max_rate", "difference_coefficient"];
    assert_eq!(keys.map(|key| json[key].as_f64().unwrap()), [0.75, 0.5, 0.5, 0.5]);
    assert!(svg().contains("q = 4, s = 2"));
}

#[test]
fn every_sample_map_holds_what_its_note_says() {
    let badblocks = Format::Badblocks { block_bytes: NonZeroU64::new(4096).unwrap() };
    let samples = [
        ("floors.csv", Format::Csv, 4, 64 << 10, 658),
        ("mixed.csv", Format::Csv, 8, 32 << 10, 1008),
        ("clustered.csv", Format::Csv, 4, 1 << 20, 2007),
        ("row-and-bit-line.csv", Format::Csv, 4, 256 << 10, 1024 + 255),
        ("disk.badblocks", badblocks, 4, 32 << 20, 15 * 16384),
        ("disk.mapfile", Format::Ddrescue, 4, 32 << 20, 15 * 16384),
    ];
    let maps = Path::new(MAPS);
    for (name, format, levels, cells, defects) in samples {
        let bytes = fs::read(maps.join(name)).unwrap();
        assert_eq!(defects_of(&bytes, format, levels, cells).len(), defects, "{name}");
    }
    let names = samples.iter().map(|sample| sample.0).chain(["README.md"]).map(Into::into);
    let present = fs::read_dir(maps).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(present.collect::<BTreeSet<_>>(), names.collect());
}

#[test]
fn the_noted_commands_make_the_generated_maps_again() {
    let (folder, maps) = (tempfile::tempdir().unwrap(), Path::new(MAPS));
    let notes = fs::read_to_string(maps.join("README.md")).unwrap();
    for flags in notes.lines().filter_map(|line| line.strip_prefix("psmcfs defects generate")) {
        succeed(folder.path(), &format!("defects generate {flags}"));
    }
    for name in ["floors.csv", "mixed.csv", "clustered.csv"] {
        let [made, kept] = [folder.path(), maps].map(|it| fs::read(it.join(name)).unwrap());
        assert!(made == kept, "{name} differs");
    }
}
