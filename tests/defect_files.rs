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
fn a_perfect_chip_of_any_size_is_a_header() {
    let folder = tempfile::tempdir().unwrap();
    for flags in ["", " --clustered --cluster-cells 1"] {
        let call = format!("defects generate --cells 1e16 --defect-rate 0{flags}");
        assert_eq!(succeed(folder.path(), &call), "cell,min,max\n");
    }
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
#[cfg(mount)]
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
        ("defects generate --cells 1e16 --defect-rate 1e-15", "too long to find"),
        (
            "defects generate --cells 1e10 --defect-rate 1e-7 --clustered --cluster-cells 1",
            "raise --cluster-cells",
        ),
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

#[test]
fn a_file_of_another_kind_names_its_flag_and_a_mapfile_needs_none() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for name in ["disk.mapfile", "disk.badblocks", "floors.csv"] {
        fs::copy(Path::new(MAPS).join(name), folder.join(name)).unwrap();
    }
    fs::write(folder.join("grid.txt"), "-1 2\n0 -1\n").unwrap();
    fs::write(folder.join("places.csv"), "row,column,min,max\n1,1,0,0\n").unwrap();
    let simulate = "simulate --code none --blocks 1 --defects";
    for (flags, cause) in [
        ("disk.badblocks", "--defects-format badblocks"),
        ("disk.mapfile --defects-format CSV", "--defects-format ddrescue"),
        ("floors.csv --defects-format grid", "--defects-format csv"),
        ("grid.txt", "--defects-format grid"),
        ("places.csv", "--array ROWSxCOLUMNS"),
    ] {
        assert_fails(folder, &format!("{simulate} {flags}"), 1, cause);
    }
    assert_eq!(
        succeed(folder, &format!("{simulate} disk.mapfile")),
        succeed(folder, &format!("{simulate} disk.mapfile --defects-format ddrescue"))
    );
}

#[test]
#[cfg(mount)]
fn the_report_draws_the_array_with_its_dead_lines() {
    let folder = tempfile::tempdir().unwrap();
    let lines = "row,column,kind,level\n100,0-1023,stuck,0\n0-99,417,stuck,3\n101-255,417,stuck,3";
    fs::write(folder.path().join("lines.csv"), lines).unwrap();
    succeed(folder.path(), "format chip.img --size 1MB --defects lines.csv --array 256x1K");
    let exported = succeed(folder.path(), "defects export chip.img --count 256K");
    let sample = fs::read(Path::new(MAPS).join("row-and-bit-line.csv")).unwrap();
    let [made, kept] =
        [exported.as_bytes(), &sample].map(|it| defects_of(it, Format::Csv, 4, 1 << 18));
    assert!(made == kept);
    let page = succeed(folder.path(), "report chip.img --output -");
    assert!(page.contains("Mostly defective rows: 100. Mostly defective columns: 417."));
}

#[test]
#[cfg(mount)]
fn the_heat_map_shows_one_bad_sector_of_a_large_medium() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("old.csv"), "cell,min,max\n1000000-1002047,0,0").unwrap();
    fs::write(folder.path().join("new.csv"), "cell,min,max\n2000100000,1,3").unwrap();
    succeed(folder.path(), "format chip.img --size 1G --defects old.csv");
    succeed(folder.path(), "defects add chip.img --defects new.csv");
    let page = succeed(folder.path(), "report chip.img --output -");
    let regions = page.lines().filter(|line| line.contains("% defective"));
    let number = |word: &str| word.trim_end_matches(':').replace(',', "").parse::<u64>().unwrap();
    let shaded: Vec<_> = (regions.filter(|line| !line.contains("\"s0\"")))
        .map(|line| line.split_once("Cells ").unwrap().1.split(' ').collect::<Vec<_>>())
        .map(|words| number(words[0])..=number(words[2]))
        .collect();
    assert_eq!(shaded.len(), 2, "{shaded:?}");
    assert!(shaded[0].contains(&1_000_000) && shaded[1].contains(&2_000_100_000), "{shaded:?}");
}
