//! The flags that describe a chip, and what its code must do.

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::defect_source::DefectSource;
use super::values::{parse_levels, parse_rate};
use crate::cell::Levels;
use crate::code::block::{Layout, Sizing};

/// What `format` and `plan` are told about the chip and the code.
#[derive(clap::Args)]
pub(crate) struct ChipFlags {
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, default_value = "4")]
    pub(crate) levels: Levels,
    #[command(flatten)]
    pub(crate) defects: DefectSource,
    #[command(flatten)]
    pub(crate) layout: LayoutFlag,
    /// Size the code for this defect rate, to leave room for ageing
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    pub(crate) plan_rate: Option<f64>,
    /// How the paper's codes are sized [default: guarantee, but `auto` weighs both]
    #[arg(long, value_name = "RULE", value_parser = sizings(), ignore_case = true)]
    pub(crate) sizing: Option<Sizing>,
}

pub(crate) fn sizings() -> impl TypedValueParser<Value = Sizing> {
    let named = |text: String| {
        Sizing::BOTH
            .into_iter()
            .find(|it| it.as_str().eq_ignore_ascii_case(&text))
            .ok_or("no such rule")
    };
    PossibleValuesParser::new(Sizing::BOTH.map(Sizing::as_str)).try_map(named)
}

#[derive(clap::Args)]
pub(crate) struct LayoutFlag {
    /// `auto` lets each block's code follow its defects and skips dead stretches, where that spends
    /// less; `uniform` keeps all blocks equal
    #[arg(long = "layout", value_name = "LAYOUT", default_value = "auto", value_parser = layouts())]
    pub(crate) value: Layout,
}

fn layouts() -> impl TypedValueParser<Value = Layout> {
    PossibleValuesParser::new(Layout::NAMES.map(|it| it.0)).try_map(|name| Layout::named(&name))
}
