//! The options that name a code, and the defects that it is for.

use std::path::PathBuf;

use super::matrix_file;
use crate::cell::{LevelRange, Levels};
use crate::cli::arguments::values::{parse_count, parse_levels, parse_size};
use crate::cli::terminal::exit::wrong_call;
use crate::code::paper::{Code, Construction, Design, ShiftStore};
use crate::defects::DefectKind;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Name {
    #[value(name = "construction-1")]
    One,
    #[value(name = "construction-2")]
    Two,
    #[value(name = "construction-3")]
    Three,
    StuckAt,
    Trivial,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    Floor,
    Ceiling,
    Stuck,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Store {
    Marker,
    Plain,
    Digits,
    Implicit,
}

#[derive(clap::Args)]
pub(in crate::cli) struct CodeOptions {
    /// The construction
    #[arg(long, value_name = "NAME")]
    code: Name,
    #[command(flatten)]
    pub(super) design: DesignOptions,
    /// A parity-check matrix to use as the inner code: one row a line
    #[arg(long, value_name = "FILE")]
    matrix: Option<PathBuf>,
    /// How construction-3 stores its shift [default: the paper's marker if it fits, else the
    /// cheapest]
    #[arg(long, value_name = "WAY")]
    shift_store: Option<Store>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct DesignOptions {
    /// The levels of a cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels)]
    pub(super) levels: Levels,
    /// All the cells of a codeword
    #[arg(long, value_name = "N", value_parser = parse_size)]
    length: u64,
    /// How many defects are masked, wherever they are
    #[arg(long, value_name = "U", value_parser = parse_count)]
    masks: u64,
    /// How many wrong cells are corrected as well
    #[arg(long, value_name = "T", value_parser = parse_count, default_value_t = 0)]
    pub(super) correct: u64,
    /// The kind of the defects
    #[arg(long, value_name = "KIND", default_value = "floor")]
    defect_kind: Kind,
    /// The level of all defects, or of each [default: 1 for a floor, Q-2 for a ceiling, any if
    /// stuck]
    #[arg(long, value_name = "S[,S...]", value_delimiter = ',')]
    defect_level: Vec<u8>,
}

impl CodeOptions {
    pub(super) fn code(&self) -> anyhow::Result<Code> {
        let mut design = self.design.design(self.code == Name::StuckAt)?;
        if let Some(path) = &self.matrix {
            design = design.with_matrix(matrix_file::read(path)?);
        }
        if let Some(store) = self.shift_store {
            design = design.with_shift_store(match store {
                Store::Marker => ShiftStore::Marker,
                Store::Plain => ShiftStore::Plain,
                Store::Digits => ShiftStore::Digits,
                Store::Implicit => ShiftStore::Implicit,
            });
        }
        let construction = match self.code {
            Name::One => Construction::One,
            Name::Two => Construction::Two,
            Name::Three => Construction::Three,
            Name::StuckAt => Construction::StuckAt,
            Name::Trivial => Construction::Trivial,
        };
        Code::new(construction, &design).map_err(wrong_call)
    }
}

impl DesignOptions {
    /// `any_ranges` is for a code that does not depend on the defects' levels.
    pub(super) fn design(&self, any_ranges: bool) -> anyhow::Result<Design> {
        let design = Design::new(self.levels, self.length).correcting(self.correct);
        let level = match (self.defect_level.as_slice(), self.defect_kind) {
            ([], Kind::Stuck) if !any_ranges => {
                return Err(wrong_call(
                    "only --code stuck-at masks cells that are stuck at any level: choose that \
                     code, or give --defect-level",
                ));
            }
            ([], _) => None,
            (&[level], _) => Some(level),
            (each, _) if each.len() as u64 == self.masks => {
                let add = |design: Design, &level| Ok(design.masking(1, self.range(Some(level))?));
                return each.iter().try_fold(design, add);
            }
            (each, _) => {
                return Err(wrong_call(format!(
                    "--defect-level lists {} levels for {} defects: give one, or one for each",
                    each.len(),
                    self.masks
                )));
            }
        };
        Ok(design.masking(self.masks, self.range(level)?))
    }

    fn range(&self, level: Option<u8>) -> anyhow::Result<LevelRange> {
        let kind = match self.defect_kind {
            Kind::Floor => DefectKind::Floor,
            Kind::Ceiling => DefectKind::Ceiling,
            Kind::Stuck => DefectKind::Stuck,
        };
        kind.range(level, self.levels).map_err(wrong_call)
    }
}
