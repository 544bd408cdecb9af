//! `psmcfs format`.

mod misfit;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use self::misfit::{note_if_nearly_perfect, with_remedy};
use crate::cli::arguments::chip::ChipFlags;
use crate::cli::arguments::drift::DriftFlags;
use crate::cli::arguments::target::refuse_if_mounted;
use crate::cli::arguments::values::{count_in, parse_device_size, parse_rate};
use crate::cli::terminal::figures::{count, percent, size};
use crate::cli::terminal::output::{note, output};
use crate::cli::terminal::progress::spinner;
use crate::code::block::{CodeName, Sizing};
use crate::defects::MapError;
use crate::device::{self, FormatOptions, Purpose};
use crate::experiments::numerals::chance;
use crate::volume::Volume;
use crate::{fs, medium};

/// Make an image: an emulated chip with an empty filesystem or block device on it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs format chip.img --size 256M --defect-rate 1%
  psmcfs format disk.img --size 1G --levels 8 --defect-rate 2% --defect-kind mixed --block-device
  psmcfs format rram.img --size 64M --levels 8 --defect-rate 1% --drift-matrix confusion.csv
  psmcfs format ageing.img --size 64M --plan-rate 2% --correct 8 --endurance 1000")]
pub(super) struct Arguments {
    /// The file to make
    image: PathBuf,
    /// The room that the user gets, filesystem metadata included: 64K to 16T
    #[arg(long, value_parser = parse_device_size)]
    size: u64,
    #[command(flatten)]
    chip: ChipFlags,
    /// The code that masks the defects; `psmcfs plan` compares them
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = code_names())]
    code: CodeName,
    /// Hold one file, `disk`, of exactly SIZE bytes, in place of a filesystem
    #[arg(long)]
    block_device: bool,
    /// Let cells wear out after N writes on average
    #[arg(long, value_name = "N", value_parser = count_in(1..=u32::MAX))]
    endurance: Option<u32>,
    /// Spare blocks, as a share of SIZE [default: 0.45%, or 2.2% with --endurance; at least 128]
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    spare: Option<f64>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    drift: DriftFlags,
}

fn code_names() -> impl TypedValueParser<Value = CodeName> {
    let named = |text: String| {
        CodeName::all().find(|name| name.as_str().eq_ignore_ascii_case(&text)).ok_or("no such code")
    };
    PossibleValuesParser::new(CodeName::all().map(CodeName::as_str)).try_map(named)
}

/// Below this size, the fixed overhead is over a seventh of the image.
const SMALL_BYTES: u64 = 16 << 20;

const TOO_FRAIL: &str = "too few blocks take even their first write; give a larger --endurance, \
                         or a --plan-rate that covers the cells that fail at once";

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let (image, chip) = (&arguments.image, &arguments.chip);
    let name = || image.display().to_string();
    refuse_if_mounted(image).with_context(name)?;
    let defects = chip.defects.load(chip.levels)?;
    let mut options = FormatOptions::new(arguments.size, defects.map.clone())
        .code(arguments.code)
        .correction(arguments.drift.correction(chip.levels)?)
        .layout(chip.layout.value)
        .overwrite(arguments.force);
    options.purpose = if arguments.block_device { Purpose::Disk } else { Purpose::Filesystem };
    options.seed = chip.defects.seed();
    if let Some(share) = arguments.spare {
        options = options.spare(share);
    }
    if let Some(sizing) = chip.sizing {
        options = options.sizing(sizing);
    }
    if let Some(rate) = chip.plan_rate {
        options = options.plan_rate(rate);
    }
    if let Some(writes) = arguments.endurance {
        options = options.endurance(writes, chip.defects.seed());
    }
    let working = spinner("Sizing the code");
    let volume = Volume::format(image, &options).map_err(|error| match &error {
        fs::Error::Device(device::Error::Medium(medium::Error::Map(MapError::Cell {
            cells,
            ..
        }))) => with_remedy(defects.out_of_range(*cells), &options),
        fs::Error::Device(device::Error::Refused(_)) => {
            with_remedy(anyhow::anyhow!("{error}; `psmcfs plan` shows which codes can"), &options)
        }
        fs::Error::WornOut => anyhow::anyhow!(TOO_FRAIL),
        _ => anyhow::Error::from(error).context(name()),
    })?;
    drop(working);
    if chip.sizing == Some(Sizing::Guarantee) && volume.device().code().sizing() == Sizing::Trial {
        note("--sizing is for the paper's codes: this code has no guarantee");
    }
    if arguments.endurance.is_some() && chip.plan_rate.is_none() {
        note("the code is sized for today's defects; --plan-rate leaves room for worn cells");
    }
    let device = volume.device();
    let risk = device.drift().block_error_rate;
    if risk > arguments.drift.block_error_rate && arguments.code != CodeName::None {
        note(format_args!(
            "this drift loses a block by a chance of {}; --correct auto would correct enough",
            chance(risk)
        ));
    }
    note_if_nearly_perfect(&defects.map, device.medium().cells());
    if arguments.size < SMALL_BYTES && arguments.spare.is_none() {
        note("about 2.5M of any image goes to commits and spares, which weighs on a small one");
    }
    output(|stream| {
        writeln!(
            stream,
            "{}: {} on {} cells of {} levels; code {}, redundancy {} ({} with spares)",
            name(),
            size(arguments.size),
            count(device.medium().cells()),
            chip.levels.count(),
            device.code_name(),
            percent(device.spending().code_redundancy),
            percent(device.total_redundancy()),
        )
    })
}
