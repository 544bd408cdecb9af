//! What never changes about a device, as the label in the medium's header holds it.

use serde::{Deserialize, Serialize};

use super::bytes::BLOCK;
use super::commit_log::Anchors;
use crate::base::stored;
use crate::cell::drift::DriftFigures;
use crate::code::block::room::check_size;
use crate::code::block::{BlockCode, CodeSpec, Ladder};
use crate::medium::Datasheet;

/// What the device's blocks hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Filesystem,
    Disk,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Settings {
    pub(super) volume_id: u64,
    pub(super) size_bytes: u64,
    pub(super) purpose: Purpose,
    pub(super) stores_raw: bool,
    /// Of rung 0.
    pub(super) code: CodeSpec,
    /// From format version 2 on, it follows the other fields.
    #[serde(skip)]
    pub(super) given_up: Option<GivenUpAtFormat>,
    /// From format version 3 on, it follows that.
    #[serde(skip)]
    pub(super) drift: Option<ExpectedDrift>,
    /// One for each further rung of the floorplan. They come next.
    #[serde(skip)]
    pub(super) further_codes: Vec<CodeSpec>,
}

/// The drift that a medium was described with, and how its code fares under that.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ExpectedDrift {
    pub(crate) figures: DriftFigures,
    pub(crate) block_error_rate: f64,
}

impl ExpectedDrift {
    pub(super) const NONE: Self = Self { figures: DriftFigures::STILL, block_error_rate: 0.0 };
}

/// The physical blocks that the code did not serve when the medium was made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct GivenUpAtFormat {
    pub(super) blocks: u64,
    pub(super) is_exact: bool,
}

impl Settings {
    /// `None` unless the label describes a device that fits the medium.
    pub(super) fn read(datasheet: &Datasheet) -> Option<(Self, Ladder)> {
        let mut label = &datasheet.label[..];
        let mut settings: Self = stored::take(&mut label)?;
        settings.given_up = stored::take(&mut label);
        settings.drift = stored::take(&mut label).flatten();
        let further = datasheet.floorplan().lengths()[1..].iter().map(|_| stored::take(&mut label));
        settings.further_codes = further.collect::<Option<_>>()?;
        let fits = check_size(settings.size_bytes).is_ok()
            && settings.blocks() + Anchors::FEWEST <= datasheet.blocks;
        let specs = fits.then(|| [&settings.code].into_iter().chain(&settings.further_codes))?;
        let codes = specs.map(|spec| BlockCode::from_spec(spec.clone(), datasheet.levels));
        let ladder = Ladder::new(codes.collect::<Option<_>>()?, datasheet.floorplan().clone())?;
        Some((settings, ladder))
    }

    pub(super) fn label(&self) -> Vec<u8> {
        let mut label = Vec::new();
        stored::put(&mut label, self);
        self.given_up.iter().for_each(|given_up| stored::put(&mut label, given_up));
        stored::put(&mut label, self.drift);
        self.further_codes.iter().for_each(|spec| stored::put(&mut label, spec));
        label
    }

    pub(super) fn blocks(&self) -> u64 {
        self.size_bytes.div_ceil(BLOCK)
    }
}
