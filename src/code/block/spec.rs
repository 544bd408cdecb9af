//! All that fixes a block code, as an image's header stores it.

use serde::{Deserialize, Serialize};

use super::correction::{BodySurvey, ParitySpec, is_inline_cheaper, size_parity};
use super::families::constructions::{self, Family};
use super::families::layered::MaskLayout;
use super::families::masking::Masking;
use super::families::survey::Survey;
use super::families::{digits, planes};
use super::{CodeName, Correction, MESSAGE_BYTES, Sizing};
use crate::base::stored;
use crate::cell::Levels;

/// The variants' order is part of the format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum CodeSpec {
    PlanesV1(planes::v1::Spec),
    DigitsV1(digits::v1::Spec),
    Construction(constructions::Spec),
    Planes(planes::Spec),
    DigitsV2(MaskLayout),
    ConstructionByTrial(constructions::TrialSpec),
    /// Error correction round another code. That is kept packed, so that no input can nest.
    Corrected {
        body: Vec<u8>,
        parity: ParitySpec,
    },
    Digits(MaskLayout),
}

const FAMILIES: [(CodeName, Family); 5] = [
    (CodeName::Construction1, Family::One),
    (CodeName::Construction2, Family::Two),
    (CodeName::Construction3, Family::Three),
    (CodeName::StuckAt, Family::StuckAt),
    (CodeName::Trivial, Family::Trivial),
];

pub(super) fn check_message_bytes(bytes: usize) -> Result<(), String> {
    let (least, most) = MESSAGE_BYTES.into_inner();
    let refusal = || format!("a block holds {least} to {most} bytes, not {bytes}");
    MESSAGE_BYTES.contains(&bytes).then_some(()).ok_or_else(refusal)
}

impl CodeSpec {
    /// The cheapest code of one family for the surveyed chip, or why there is none. Sizing by
    /// trial may give up on one that spends over `cost_to_beat` cells for each usable block.
    pub(super) fn size(
        (name, sizing): (CodeName, Sizing),
        correction: &Correction,
        survey: &dyn Survey,
        cost_to_beat: f64,
    ) -> Result<Self, String> {
        // With a short check word, a block's message may be below the least.
        check_message_bytes(survey.message_bytes().max(*MESSAGE_BYTES.start()))?;
        correction.check(survey.levels())?;
        if correction.is_none() {
            return Self::size_masking((name, sizing), survey, cost_to_beat);
        } else if name == CodeName::Planes
            && let Some(cells) = is_inline_cheaper(correction, survey)
        {
            return planes::size(survey, cells).map(Self::Planes);
        }
        let bodies = BodySurvey::new(survey, correction)?;
        let body =
            Self::size_masking((name, sizing), &bodies, cost_to_beat - bodies.tail_cells as f64)?;
        let code = body.build(survey.levels(), survey.message_bytes());
        let code = code.ok_or("the code that it needs is too large")?;
        let parity = size_parity(&bodies, (&*code, name.uses_levels_evenly()), correction)?;
        Ok(parity.map_or_else(|| body.clone(), |parity| Self::corrected(&body, parity)))
    }

    pub(super) fn corrected(body: &Self, parity: ParitySpec) -> Self {
        let mut packed = Vec::new();
        stored::put(&mut packed, body);
        Self::Corrected { body: packed, parity }
    }

    /// The masking code, and any correction round it. `None` if the spec describes no code.
    pub(super) fn parts(&self) -> Option<(Self, Option<ParitySpec>)> {
        let Self::Corrected { body, parity } = self else { return Some((self.clone(), None)) };
        let mut packed = &body[..];
        let body = stored::take(&mut packed).filter(|_| packed.is_empty())?;
        (!matches!(body, Self::Corrected { .. })).then_some((body, Some(*parity)))
    }

    fn size_masking(
        (name, sizing): (CodeName, Sizing),
        survey: &dyn Survey,
        cost_to_beat: f64,
    ) -> Result<Self, String> {
        match name {
            CodeName::Planes => planes::size(survey, 0).map(Self::Planes),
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

    /// `None` if the spec, which may come from a damaged image, describes no masking code.
    pub(super) fn build(&self, levels: Levels, data_bytes: usize) -> Option<Box<dyn Masking>> {
        match self {
            _ if data_bytes > *MESSAGE_BYTES.end() => None,
            Self::PlanesV1(_) if data_bytes != super::BLOCK_BYTES => None,
            Self::PlanesV1(spec) => Some(Box::new(planes::v1::Planes::new(spec, levels)?)),
            Self::Planes(spec) => Some(Box::new(planes::Planes::new(spec, levels, data_bytes)?)),
            Self::DigitsV1(spec) => {
                Some(Box::new(digits::v1::Digits::new(spec, levels, data_bytes)?))
            }
            Self::DigitsV2(spec) => {
                Some(Box::new(digits::v2::Digits::new(spec, levels, data_bytes)?))
            }
            Self::Digits(spec) => Some(Box::new(digits::Digits::new(spec, levels, data_bytes)?)),
            Self::Construction(spec) => constructions::build(spec, levels, data_bytes),
            Self::ConstructionByTrial(spec) => {
                constructions::build_by_trial(spec, levels, data_bytes)
            }
            Self::Corrected { .. } => None,
        }
    }

    pub(super) fn name(&self) -> CodeName {
        match self {
            Self::PlanesV1(_) | Self::Planes(_) => CodeName::Planes,
            Self::DigitsV1(_) | Self::DigitsV2(_) | Self::Digits(_) => CodeName::Digits,
            Self::Construction(spec)
            | Self::ConstructionByTrial(constructions::TrialSpec { code: spec, .. }) => {
                FAMILIES.iter().find(|it| it.1 == spec.family()).expect("every family is listed").0
            }
            Self::Corrected { .. } => self.parts().map_or(CodeName::None, |it| it.0.name()),
        }
    }

    /// The wrong cells that the masking code corrects by itself.
    pub(super) fn correct(&self) -> u32 {
        match self {
            Self::PlanesV1(spec) => spec.correct,
            Self::Planes(spec) => spec.correct,
            _ => 0,
        }
    }
}
