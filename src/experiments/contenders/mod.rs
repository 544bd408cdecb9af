//! The codes that experiments compare: their names, and how each is sized on the same terms.

mod budget;
mod codec;
mod codewords;
mod rungs;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use self::codec::Codec;
pub(crate) use self::codewords::{CodewordShape, Codewords};
pub(crate) use self::rungs::Rungs;
use crate::code::block::{
    BlockCode, Chip, CodeName, Correction, GroupCode, Grouping, PlainBch, PlainCode, PointerCode,
    ShortCheck,
};

/// A block code's check word, unless a shorter one is asked for.
pub(crate) const CHECK_BITS: u32 = 64;
/// No code takes more for the largest block.
pub(crate) const MOST_OVERHEAD_BITS: u32 = 1 << 25;

/// A code that takes part in an experiment. A baseline without its size is still to be sized.
#[derive(Clone)]
pub(crate) enum Contender {
    Block(CodeName),
    /// One of the paper's codes, with the length and strength that the user gave.
    Codewords(CodeName, CodewordShape),
    /// With its entries.
    Pointers(Option<usize>),
    /// With its groups.
    Safer(Option<usize>),
    /// With its grid.
    Aegis(Option<(usize, usize)>),
    /// With the cells that it corrects.
    Bch(Option<usize>),
    /// A code that is already sized.
    #[cfg_attr(not(any(test, feature = "python")), expect(dead_code))]
    Given(Arc<dyn Codec>),
}

/// What every code of an experiment is sized for.
#[derive(Clone)]
pub(crate) struct Terms {
    /// For the codes that can.
    pub(crate) correction: Correction,
    /// For the block codes. The others have no check word.
    pub(crate) check_bits: u32,
    /// The most that a code which can be sized may take beyond the data.
    pub(crate) overhead_bits: Option<u32>,
    /// Whether a block code takes all of that, and not only what the chip needs.
    pub(crate) fills_overhead: bool,
}

impl Default for Terms {
    fn default() -> Self {
        let correction = Correction::none();
        Self { correction, check_bits: CHECK_BITS, overhead_bits: None, fills_overhead: false }
    }
}

impl Contender {
    pub(crate) fn can_correct(&self) -> bool {
        matches!(self, Self::Block(name) | Self::Codewords(name, _) if *name != CodeName::None)
    }

    /// Whether `--sizing` means anything to it.
    pub(crate) fn has_both_sizings(&self) -> bool {
        matches!(self, Self::Block(name) if name.has_both_sizings() || *name == CodeName::Auto)
    }

    /// The code for this chip, or why there is none.
    pub(crate) fn sized(&self, chip: Chip, terms: &Terms) -> Result<Arc<dyn Codec>, String> {
        let plain = PlainCode::for_chip(&chip);
        let most_cells = terms.overhead_bits.map(|bits| {
            let bits = (8 * plain.message_bytes) as f64 + f64::from(bits);
            (bits / plain.levels.bits() + 1e-9) as usize
        });
        let budget =
            || most_cells.ok_or("it needs a size in its name, or a budget of overhead bits");
        let too_small = || "the budget of overhead bits is too small for it".to_owned();
        let pointers = |entries| {
            PointerCode::new(plain.levels, plain.message_bytes, entries)
                .map_err(|most| format!("such a block has at most {most} entries"))
        };
        Ok(match *self {
            Self::Block(CodeName::None) => Arc::new(plain),
            Self::Block(name) => {
                let bytes = ShortCheck::message_bytes(plain.message_bytes, terms.check_bits);
                let code = budget::size(&chip.for_messages(bytes), name, terms, most_cells)?;
                with_check_word(code, terms.check_bits)
            }
            Self::Codewords(name, shape) => Arc::new(Codewords::new(
                shape.code(name, chip.today(), &terms.correction)?,
                plain.message_bytes,
            )?),
            Self::Pointers(Some(entries)) => Arc::new(pointers(entries)?),
            Self::Pointers(None) => Arc::new(match most_cells {
                Some(cells) => {
                    let widest = pointers(0)?.widened_to(cells).ok_or_else(too_small)?;
                    let needed = (!terms.fills_overhead).then(|| PointerCode::sized_for(&chip));
                    needed.filter(|it| it.entries < widest.entries).unwrap_or(widest)
                }
                None => PointerCode::sized_for(&chip),
            }),
            Self::Safer(Some(groups)) => {
                Arc::new(GroupCode::new(plain, Grouping::Safer { groups })?)
            }
            Self::Safer(None) => {
                Arc::new(GroupCode::safer_within(&plain, budget()?).ok_or_else(too_small)?)
            }
            Self::Aegis(Some((rows, columns))) => {
                Arc::new(GroupCode::new(plain, Grouping::Aegis { rows, columns })?)
            }
            Self::Aegis(None) => {
                Arc::new(GroupCode::aegis_within(&plain, budget()?).ok_or_else(too_small)?)
            }
            Self::Bch(Some(errors)) => Arc::new(PlainBch::new(plain, errors)?),
            Self::Bch(None) if budget()? < plain.cells => return Err(too_small()),
            Self::Bch(None) => Arc::new(PlainBch::within(&plain, budget()?)?),
            Self::Given(ref codec) => codec.clone(),
        })
    }
}

fn with_check_word(code: BlockCode, check_bits: u32) -> Arc<dyn Codec> {
    if check_bits == CHECK_BITS {
        Arc::new(code)
    } else {
        Arc::new(ShortCheck { code, check_bits })
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_ascii_lowercase();
        let number = |text: &str| text.parse::<u32>().ok().map(|it| it as usize);
        let grid =
            |text: &str| text.split_once(['x', '×']).and_then(|it| number(it.0).zip(number(it.1)));
        let family = name.trim_end_matches(|it: char| it.is_ascii_digit() || "-x×".contains(it));
        let size = Some(&name[family.len()..]).filter(|it| !it.is_empty());
        let contender = match (family, size.map(|it| it.strip_prefix('-').unwrap_or(it))) {
            ("ecp", None) => Some(Self::Pointers(None)),
            ("safer", None) => Some(Self::Safer(None)),
            ("aegis", None) => Some(Self::Aegis(None)),
            ("bch", None) => Some(Self::Bch(None)),
            ("ecp", Some(size)) => number(size).map(Some).map(Self::Pointers),
            ("safer", Some(size)) => number(size).map(Some).map(Self::Safer),
            ("aegis", Some(size)) => grid(size).map(Some).map(Self::Aegis),
            ("bch", Some(size)) => number(size).map(Some).map(Self::Bch),
            _ => CodeName::all().find(|it| it.as_str() == name).map(Self::Block),
        };
        contender.ok_or_else(|| {
            let names: Vec<_> = CodeName::all().map(CodeName::as_str).collect();
            format!(
                "the codes are {}; ecp-N for N entries, safer-G for G groups, aegis-AxB for that \
                 grid, and bch-T for T wrong cells; and those four without a size",
                names.join(", ")
            )
        })
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (family, size) = match self {
            Self::Block(name) | Self::Codewords(name, _) => return name.fmt(formatter),
            Self::Given(codec) => return codec.name().fmt(formatter),
            Self::Pointers(entries) => ("ecp", entries.map(|it| it.to_string())),
            Self::Safer(groups) => ("safer", groups.map(|it| it.to_string())),
            Self::Aegis(grid) => ("aegis", grid.map(|(rows, columns)| format!("{rows}x{columns}"))),
            Self::Bch(errors) => ("bch", errors.map(|it| it.to_string())),
        };
        write!(formatter, "{family}{}", size.map_or(String::new(), |size| format!("-{size}")))
    }
}
