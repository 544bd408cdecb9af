//! The flags that say which cells are defective: a map file, or a recipe.

use std::fs::File;
use std::io::{self, Read};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use super::values::{parse_cells, parse_rate, parse_size};
use crate::cell::Levels;
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::output::{is_standard_stream, note};
use crate::cli::terminal::progress::progress_bar;
use crate::defects::file::{self, Format, Listing, ReadError, Reader};
use crate::defects::{ArrayShape, DefectKind, DefectMap, Recipe};

/// What `badblocks` takes when it is given no `-b`.
const BADBLOCKS_DEFAULT_BYTES: NonZeroU64 = NonZeroU64::new(1024).unwrap();

// clap waives `requires` if the missing flag conflicts with one that is given, so each flag of a
// file states both.
#[derive(clap::Args)]
pub(crate) struct DefectSource {
    /// Read the defects from a map file, or from standard input if FILE is -
    ///
    /// CSV with the header cell,min,max or cell,kind,level, or a test log with cell,written,read.
    /// With --array, row,column may stand for cell. Each may be a range, as in 4096-8191, and #
    /// starts a comment. Any file may be packed by gzip.
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["defect_rate", "defect_kind", "defect_level"])]
    defects: Option<PathBuf>,
    /// Repeat the file's map every CELLS cells
    #[arg(long, value_name = "CELLS", value_parser = parse_cells)]
    #[arg(requires = "defects", conflicts_with = "defect_rate")]
    tile: Option<u64>,
    /// The shape of the measured array, which is then the tile
    #[arg(long, value_name = "ROWSxCOLUMNS", value_parser = parse_array)]
    #[arg(requires = "defects", conflicts_with = "defect_rate")]
    array: Option<ArrayShape>,
    /// How the file lists its defects [default: csv, or ddrescue for a mapfile]
    #[arg(long, value_name = "FORMAT", requires = "defects", conflicts_with = "defect_rate")]
    defects_format: Option<FormatName>,
    /// The block size of a badblocks list, as given to its -b [default: 1024]
    #[arg(long, value_name = "BYTES", value_parser = parse_block_bytes)]
    #[arg(requires = "defects", conflicts_with = "defect_rate")]
    defects_block_size: Option<NonZeroU64>,
    #[command(flatten)]
    recipe: RecipeFlags,
}

#[derive(clap::Args)]
pub(crate) struct RecipeFlags {
    /// Make this share of the cells defective, at random: 0.01 or 1%
    #[arg(long, value_name = "P", value_parser = parse_one_rate)]
    defect_rate: Option<Rates>,
    /// What a random defect does to its cell [default: floor]
    #[arg(long, value_name = "KIND", requires = "defect_rate")]
    defect_kind: Option<KindName>,
    /// The level of every random defect [default: 1 for a floor, Q-2 for a ceiling, any for stuck]
    #[arg(long, value_name = "S", requires = "defect_rate")]
    defect_level: Option<u8>,
    /// The same seed gives the same chip
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

/// One rate, or for `simulate` several.
#[derive(Clone)]
pub(crate) struct Rates(pub(crate) Vec<f64>);

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormatName {
    /// A table of cells and their levels, or a test log
    Csv,
    /// A table or .npy file with each cell's stuck level, or -1, NaN or nothing if it is healthy
    Grid,
    /// A list from badblocks, as dead cells
    Badblocks,
    /// A GNU ddrescue mapfile, its failed areas as dead cells
    Ddrescue,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum KindName {
    /// The cell cannot go below the level ("partially stuck-at")
    Floor,
    /// The cell cannot go above the level
    Ceiling,
    /// The cell holds the level and no other
    Stuck,
    /// A third of each kind, at random levels
    Mixed,
}

impl From<KindName> for DefectKind {
    fn from(name: KindName) -> Self {
        match name {
            KindName::Floor => Self::Floor,
            KindName::Ceiling => Self::Ceiling,
            KindName::Stuck => Self::Stuck,
            KindName::Mixed => Self::Mixed,
        }
    }
}

/// A map, and the file that it came from, if any.
pub(crate) struct LoadedDefects {
    pub(crate) map: DefectMap,
    file: Option<(PathBuf, Listing)>,
}

impl DefectSource {
    pub(crate) fn is_given(&self) -> bool {
        self.defects.is_some() || self.recipe.defect_rate.is_some()
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        self.defects.as_deref()
    }

    pub(crate) fn seed(&self) -> u64 {
        self.recipe.seed
    }

    /// The map that the flags describe: a perfect chip if none is given.
    pub(crate) fn load(&self, levels: Levels) -> anyhow::Result<LoadedDefects> {
        let Some(path) = &self.defects else {
            let map = match self.recipe.recipe() {
                Some(recipe) => generated_map(levels, recipe)?,
                None => DefectMap::perfect(levels),
            };
            return Ok(LoadedDefects { map, file: None });
        };
        let (format, tile_cells, array) = (self.format()?, self.tile, self.array);
        if tile_cells.zip(array).is_some_and(|(cells, shape)| cells != shape.cells()) {
            return Err(wrong_call("with --array the tile is the array: leave --tile out"));
        }
        let listing =
            read_listing(path, &Reader { format, levels, tile_cells, array }).map_err(with_flag)?;
        if listing.map().shares(1).is_empty() {
            note(format_args!("{} lists no defective cell", name_of(path)));
        }
        Ok(LoadedDefects { map: listing.map().clone(), file: Some((path.clone(), listing)) })
    }

    /// A map for each rate, or the file's.
    pub(crate) fn load_each(&self, levels: Levels) -> anyhow::Result<Vec<DefectMap>> {
        match self.defects {
            Some(_) => Ok(vec![self.load(levels)?.map]),
            None => self.recipe.recipes().map(|recipe| generated_map(levels, recipe)).collect(),
        }
    }

    fn format(&self) -> anyhow::Result<Option<Format>> {
        let format = match (self.defects_format.unwrap_or(FormatName::Csv), self.defects_block_size)
        {
            (FormatName::Badblocks, Some(block_bytes)) => Format::Badblocks { block_bytes },
            (FormatName::Badblocks, None) => {
                note(format_args!(
                    "taking blocks of {BADBLOCKS_DEFAULT_BYTES} bytes; if badblocks ran with -b, \
                     give the same --defects-block-size"
                ));
                Format::Badblocks { block_bytes: BADBLOCKS_DEFAULT_BYTES }
            }
            (_, Some(_)) => {
                return Err(wrong_call("--defects-block-size needs --defects-format badblocks"));
            }
            (FormatName::Csv, None) => Format::Csv,
            (FormatName::Ddrescue, None) => Format::Ddrescue,
            (FormatName::Grid, None) => Format::Grid,
        };
        Ok(self.defects_format.map(|_| format))
    }
}

impl RecipeFlags {
    /// `None` if no rate is given.
    pub(crate) fn recipe(&self) -> Option<Recipe> {
        self.recipes().next()
    }

    fn recipes(&self) -> impl Iterator<Item = Recipe> {
        let kind = self.defect_kind.unwrap_or(KindName::Floor).into();
        self.defect_rate.iter().flat_map(|rates| &rates.0).map(move |&rate| {
            let recipe = Recipe::new(rate, kind).with_seed(self.seed);
            self.defect_level.map_or(recipe, |level| recipe.with_level(level))
        })
    }
}

/// The rate has been parsed, so only the level can be at fault.
pub(crate) fn generated_map(levels: Levels, recipe: Recipe) -> anyhow::Result<DefectMap> {
    DefectMap::generated(levels, recipe)
        .map_err(|error| wrong_call(format_args!("--defect-level: {error}")))
}

impl LoadedDefects {
    /// The error for a map that lists a cell beyond a medium of `cells` cells.
    pub(crate) fn out_of_range(&self, cells: u64) -> anyhow::Error {
        let located = self.file.as_ref().and_then(|(path, listing)| {
            listing.check_fits(cells).err().map(|error| format!("{}: {error}", name_of(path)))
        });
        let cause = located.unwrap_or(format!("the defects do not fit in {cells} cells"));
        anyhow!("{cause}; leave it out, or use a larger medium")
    }
}

/// The CSV map of a codeword of `cells` cells.
pub(crate) fn read_file(path: &Path, levels: Levels, cells: u64) -> anyhow::Result<DefectMap> {
    let listing = read_listing(
        path,
        &Reader { format: Some(Format::Csv), levels, tile_cells: None, array: None },
    )?;
    listing.check_fits(cells).with_context(|| name_of(path))?;
    Ok(listing.map().clone())
}

fn read_listing(path: &Path, reader: &Reader) -> anyhow::Result<Listing> {
    let mut input: Box<dyn Read> = if is_standard_stream(path) {
        Box::new(io::stdin().lock())
    } else {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (bytes, file) =
            opened.with_context(|| format!("cannot open the defect map {}", path.display()))?;
        file::check_size(bytes).with_context(|| name_of(path))?;
        Box::new(progress_bar("Reading the defect map", bytes).wrap_read(file))
    };
    let listing = reader.read(&mut input).with_context(|| name_of(path))?;
    drop(input);
    listing.notes().iter().for_each(|text| note(format_args!("{}: {text}", name_of(path))));
    Ok(listing)
}

/// Names the flag that would let the file be read.
fn with_flag(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref() {
        Some(ReadError::OtherFormat { likely, .. }) => {
            anyhow!("{error:#}: give --defects-format {likely}")
        }
        Some(ReadError::NoShape { .. }) => anyhow!("{error:#}: give --array ROWSxCOLUMNS"),
        _ => error,
    }
}

fn parse_one_rate(text: &str) -> Result<Rates, String> {
    Ok(Rates(vec![parse_rate(text)?]))
}

/// Here a comma parts two rates, even where one rate could have it as its decimal mark.
pub(crate) fn parse_rates(text: &str) -> Result<Rates, String> {
    let rate = |part| parse_rate(part).map_err(|cause| format!("{cause}; commas part the rates"));
    let rates = text.split(',').map(rate).collect::<Result<Vec<_>, _>>()?;
    let parts: Vec<&str> = text.split(',').collect();
    let splits_a_number = |pair: &&[&str]| {
        !pair[0].contains(['%', '.', 'e', 'E']) && parse_rate(&pair.join(",")).is_ok()
    };
    if let Some([units, decimals]) = parts.windows(2).find(splits_a_number) {
        note(format_args!(
            "taking {units},{decimals} as two rates; for one, write {units}.{decimals}"
        ));
    }
    Ok(Rates(rates))
}

fn parse_array(text: &str) -> Result<ArrayShape, String> {
    let (rows, columns) =
        text.split_once(['x', 'X', '×', '*']).ok_or("give rows and columns, such as 256x1024")?;
    ArrayShape::new(parse_size(rows)?, parse_size(columns)?)
        .ok_or_else(|| "an array has 1 to 2^56 cells".into())
}

fn name_of(path: &Path) -> String {
    if is_standard_stream(path) { "standard input".into() } else { path.display().to_string() }
}

fn parse_block_bytes(text: &str) -> Result<NonZeroU64, String> {
    NonZeroU64::new(parse_size(text)?).ok_or_else(|| "a block has at least one byte".into())
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::cli::terminal::exit::WrongCall;

    #[derive(Parser)]
    struct Call {
        #[command(flatten)]
        source: DefectSource,
    }

    /// Loads with these flags, in which FILE stands for a file that holds `text`.
    fn load(flags: &str, text: &str) -> anyhow::Result<LoadedDefects> {
        let folder = crate::testing::folder();
        let path = folder.path().join("chip.csv");
        std::fs::write(&path, text).unwrap();
        let words = flags.split_whitespace().map(|it| it.replace("FILE", path.to_str().unwrap()));
        let call = Call::try_parse_from(["psmcfs".into()].into_iter().chain(words));
        call.map_err(wrong_call)?.source.load(Levels::new(4).unwrap())
    }

    #[test]
    fn flags_that_conflict_or_stand_alone_are_wrong_calls() {
        for flags in [
            "--defects FILE --defect-rate 1%",
            "--defects FILE --defect-kind stuck",
            "--defects FILE --defect-level 1",
            "--defects FILE --defects-block-size 512",
            "--defects FILE --tile 0",
            "--defect-rate 1% --tile 8",
            "--defect-rate 1% --defects-format csv",
            "--defect-rate 1% --defect-level 0",
            "--defect-rate 1% --defect-kind mixed --defect-level 1",
            "--tile 8",
            "--array 2x4",
            "--defect-rate 1% --array 2x4",
            "--defects FILE --array 2x4 --tile 9",
            "--defects FILE --array 0x4",
            "--defects FILE --array 8",
            "--defects-format ddrescue",
            "--defect-kind floor",
            "--defect-level 1",
        ] {
            assert!(load(flags, "cell,min,max").is_err_and(|it| it.is::<WrongCall>()), "{flags}");
        }
        assert_eq!(load("--seed 5", "").unwrap().map.finite_runs(), Some(&[][..]));
    }

    #[test]
    fn a_bad_file_is_named_with_its_line() {
        let text = "cell,min,max\n90,1,3\n7,0,2\n";
        let error = load("--defects FILE --tile 64", text).err().unwrap();
        assert!(!error.is::<WrongCall>());
        assert!(format!("{error:#}").contains("chip.csv: line 2: cell 90 is out of range"));
        let error = load("--defects FILE", text).unwrap().out_of_range(64);
        assert!(error.to_string().contains("chip.csv: line 2: cell 90 is out of range"));
    }

    #[test]
    fn a_badblocks_list_has_blocks_of_1024_bytes_unless_told() {
        for (flag, first) in [("", 4096), ("--defects-block-size 4K", 16384)] {
            let loaded = load(&format!("--defects FILE --defects-format badblocks {flag}"), "1\n");
            assert_eq!(loaded.unwrap().map.finite_runs().unwrap()[0].first, first);
        }
    }
}
