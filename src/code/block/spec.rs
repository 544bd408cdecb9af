//! All that fixes a block code, as an image's header stores it.

use serde::{Deserialize, Serialize};

use super::families::constructions::{self, Family};
use super::families::layered::MaskLayout;
use super::families::masking::Masking;
use super::families::survey::Survey;
use super::families::{digits, planes};
use super::{CodeName, Correction, MESSAGE_BYTES, MOST_CORRECTED, Sizing};
use crate::cell::Levels;

/// The variants' order is part of the format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum CodeSpec {
    PlanesV1(planes::v1::Spec),
    DigitsV1(digits::v1::Spec),
    Construction(constructions::Spec),
    Planes(planes::Spec),
    Digits(MaskLayout),
    ConstructionByTrial(constructions::TrialSpec),
}

const FAMILIES: [(CodeName, Family); 5] = [
    (CodeName::Construction1, Family::One),
    (CodeName::Construction2, Family::Two),
    (CodeName::Construction3, Family::Three),
    (CodeName::StuckAt, Family::StuckAt),
    (CodeName::Trivial, Family::Trivial),
];

impl CodeSpec {
    /// The cheapest code of one family for the surveyed chip, or why there is none. Sizing by
    /// trial may give up on one that spends over `cost_to_beat` cells for each usable block.
    pub(super) fn size(
        (name, sizing): (CodeName, Sizing),
        correction: &Correction,
        survey: &dyn Survey,
        cost_to_beat: f64,
    ) -> Result<Self, String> {
        let correct = correction.cells().unwrap_or(0);
        match name {
            _ if !MESSAGE_BYTES.contains(&survey.message_bytes()) => {
                let (least, most) = MESSAGE_BYTES.into_inner();
                Err(format!(
                    "a block holds {least} to {most} bytes, not {}",
                    survey.message_bytes()
                ))
            }
            _ if correct > MOST_CORRECTED => {
                Err(format!("at most {MOST_CORRECTED} wrong cells in a block can be corrected"))
            }
            CodeName::Planes => planes::size(survey, correct).map(Self::Planes),
            _ if correct > 0 => Err("it has no error correction; only the plane code has".into()),
            CodeName::Digits => digits::size(survey).map(Self::Digits),
            _ => {
                let family = FAMILIES.iter().find(|it| it.0 == name).ok_or("it is no code")?.1;
                if sizing == Sizing::Trial && name.has_both_sizings() {
                    constructions::size_by_trial(family, survey, cost_to_beat)
                        .map(Self::ConstructionByTrial)
                } else {
                    constructions::size(family, survey).map(Self::Construction)
                }
            }
        }
    }

    /// `None` if the spec, which may come from a damaged image, describes no code.
    pub(super) fn build(&self, levels: Levels, data_bytes: usize) -> Option<Box<dyn Masking>> {
        match self {
            _ if !MESSAGE_BYTES.contains(&data_bytes) => None,
            Self::PlanesV1(_) if data_bytes != super::BLOCK_BYTES => None,
            Self::PlanesV1(spec) => Some(Box::new(planes::v1::Planes::new(spec, levels)?)),
            Self::Planes(spec) => Some(Box::new(planes::Planes::new(spec, levels, data_bytes)?)),
            Self::DigitsV1(spec) => {
                Some(Box::new(digits::v1::Digits::new(spec, levels, data_bytes)?))
            }
            Self::Digits(spec) => Some(Box::new(digits::Digits::new(spec, levels, data_bytes)?)),
            Self::Construction(spec) => constructions::build(spec, levels, data_bytes),
            Self::ConstructionByTrial(spec) => {
                constructions::build_by_trial(spec, levels, data_bytes)
            }
        }
    }

    pub(super) fn name(&self) -> CodeName {
        match self {
            Self::PlanesV1(_) | Self::Planes(_) => CodeName::Planes,
            Self::DigitsV1(_) | Self::Digits(_) => CodeName::Digits,
            Self::Construction(spec)
            | Self::ConstructionByTrial(constructions::TrialSpec { code: spec, .. }) => {
                FAMILIES.iter().find(|it| it.1 == spec.family()).expect("every family is listed").0
            }
        }
    }

    pub(super) fn correct(&self) -> u32 {
        match self {
            Self::PlanesV1(spec) => spec.correct,
            Self::Planes(spec) => spec.correct,
            _ => 0,
        }
    }
}
