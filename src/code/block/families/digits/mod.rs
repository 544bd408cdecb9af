//! The digit code: the plane code's idea for any q, without the search. It has no worst-case
//! guarantee. docs/format-planes.md has the layout.
//!
//! A level is split into one digit for each prime factor of q, largest and most significant first.
//! Each layer of digits holds its part of the message plus zH over GF(p), then a mask z. A cell in
//! which some values of the digit would leave the range is held to the one that leaves it the most
//! levels, and that is one linear equation on z.

mod layer;
mod matrix;
mod pattern;
mod prime;
mod solver;
mod spelling;
#[cfg(test)]
mod tests;
pub(in crate::code::block) mod v1;

use std::cell::RefCell;

use self::layer::Layer;
use self::prime::Prime;
use self::spelling::Spelling;
use super::layered::{self, Banding, Design, Layered, MaskLayout, bases};
use super::masking::{Masking, message_bits, most_cells};
use super::stream;
use super::survey::Survey;
use crate::base::seeded::Generator;
use crate::base::vectors::with_vectors;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

/// How often the encoder starts from the top layer before it gives a block up.
const DRAWS: usize = 4;

pub(in crate::code::block) struct Digits {
    shape: Shape,
    data_bytes: usize,
    /// Most significant first.
    layers: Vec<Layer>,
}

/// Room to work in, kept so that coding a block allocates nothing.
#[derive(Default)]
struct Scratch {
    /// With a word to spare.
    stream: Vec<u64>,
    spelling: spelling::Scratch,
    levels: Vec<u8>,
    /// One layer's.
    digits: Vec<u8>,
    targets: Vec<(u32, u8)>,
    layer: layer::Scratch,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Digits {
    /// `None` if the layout describes no code for these levels.
    pub(in crate::code::block) fn new(
        layout: &MaskLayout,
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        let (bases, cells) = (bases(levels), layout.cells as usize);
        let plausible = cells <= most_cells(data_bytes)
            && layout.masks.len() == bases.len()
            && layout.masks.iter().all(|&mask| matrix::admits(mask) && mask.digits <= layout.cells);
        if !plausible {
            return None;
        }
        let layer = |number: usize| Layer::new(number, &bases[number..], layout);
        let layers: Vec<Layer> = (0..bases.len()).map(layer).collect();
        let code = Self { shape: Shape { levels, cells }, data_bytes, layers };
        (code.stream_bits() >= message_bits(data_bytes)).then_some(code)
    }

    fn stream_bits(&self) -> usize {
        self.layers.iter().map(|it| it.spelling.bits).sum()
    }

    /// One attempt, from the top layer down.
    #[inline(always)]
    fn draw(
        &self,
        scratch: &mut Scratch,
        defects: &[Defect],
        random: &mut Generator,
    ) -> Result<(), usize> {
        let Scratch { stream, spelling, levels, digits, targets, layer: room } = scratch;
        levels.clear();
        levels.resize(self.shape.cells, 0);
        digits.resize(self.shape.cells, 0);
        let mut first_bit = 0;
        for (number, layer) in self.layers.iter().enumerate() {
            targets.clear();
            targets.extend(defects.iter().filter_map(|defect| {
                Some((
                    defect.cell,
                    layer.target(defect.range, levels[defect.cell as usize], random)?,
                ))
            }));
            layer.spelling.split(stream, first_bit, spelling, &mut digits[..layer.body_digits]);
            first_bit += layer.spelling.bits;
            layer.mask(targets, random, room, digits).map_err(|CannotMask| number)?;
            let step = layer.step;
            levels
                .iter_mut()
                .zip(&*digits)
                .for_each(|(level, digit)| *level = level.wrapping_add(digit.wrapping_mul(step)));
        }
        Ok(())
    }

    #[inline(always)]
    fn unmask(&self, cells: &[u64], scratch: &mut Scratch) -> Option<()> {
        let Scratch { stream, spelling, levels, digits, layer: room, .. } = scratch;
        levels.resize(self.shape.cells, 0);
        digits.resize(self.shape.cells, 0);
        stream.clear();
        stream.resize(self.stream_bits().div_ceil(64) + 1, 0);
        self.shape.unpack(cells, levels);
        let mut first_bit = 0;
        for layer in &self.layers {
            layer.take_digits(levels, digits);
            layer.unmask(room, digits);
            layer.spelling.join(&digits[..layer.body_digits], spelling, stream, first_bit)?;
            first_bit += layer.spelling.bits;
        }
        Some(())
    }
}

impl Layered for Digits {
    fn encode_or_blame(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), usize> {
        SCRATCH.with_borrow_mut(|scratch| {
            stream::scramble(data, check, self.stream_bits() + 64, &mut scratch.stream);
            let (mut random, mut outcome) = (Generator::new(!check), Err(0));
            for _ in 0..DRAWS {
                outcome = with_vectors(
                    #[inline(always)]
                    || self.draw(scratch, defects, &mut random),
                );
                // The top layer has the same cells to serve in every draw.
                if outcome.is_ok()
                    || outcome == Err(0) && scratch.targets.len() > self.layers[0].mask_digits
                {
                    break;
                }
            }
            outcome.map(|()| self.shape.pack(&scratch.levels, cells))
        })
    }

    /// Free digits come out at random, so nothing has to be solved.
    fn count_forced(&self, defects: &[Defect], random: &mut Generator) -> Vec<usize> {
        let mut counts = vec![0; self.layers.len()];
        for defect in defects {
            let mut level = 0;
            for (layer, count) in self.layers.iter().zip(&mut counts) {
                let target = layer.target(defect.range, level, random);
                *count += usize::from(target.is_some());
                level += layer.step * target.unwrap_or_else(|| layer.prime.draw(random));
            }
        }
        counts
    }
}

impl Masking for Digits {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn data_bytes(&self) -> usize {
        self.data_bytes
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        self.encode_or_blame(data, check, defects, cells).map_err(|_| CannotMask)
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        SCRATCH.with_borrow_mut(|scratch| {
            with_vectors(
                #[inline(always)]
                || self.unmask(cells, scratch),
            )?;
            Some(stream::unscramble(&scratch.stream, data))
        })
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        layered::load(self.shape.levels, self.layers.iter().map(|it| it.mask_digits), defects)
    }

    fn description(&self) -> String {
        let layer =
            |layer: &Layer| format!("{} over GF({})", layer.mask_digits, layer.prime.value());
        let layers: Vec<String> = self.layers.iter().map(layer).collect();
        let band = self.layers.iter().map(|it| it.matrix.band()).max().unwrap_or(0);
        let interleaved = if self.layers[0].shuffle.is_some() { ", interleaved" } else { "" };
        format!("digit layers with masks of {}, a band of {band}{interleaved}", layers.join(" + "))
    }
}

struct DigitsDesign {
    levels: Levels,
    data_bytes: usize,
    primes: Vec<Prime>,
}

impl Design for DigitsDesign {
    type Code = Digits;
    const BANDING: Banding = Banding {
        bands: &[(32, 0.0), (64, 0.08), (128, 0.14), (256, 0.22)],
        group: 1.0,
        least_digits: 32,
        admits: matrix::admits,
    };

    fn bits_in(&self, layer: usize, cells: usize) -> usize {
        Spelling::new(self.primes[layer], cells).bits
    }

    fn build(&self, layout: &MaskLayout) -> Option<Digits> {
        Digits::new(layout, self.levels, self.data_bytes)
    }
}

pub(in crate::code::block) fn size(survey: &dyn Survey) -> Result<MaskLayout, String> {
    let (levels, data_bytes) = (survey.levels(), survey.message_bytes());
    if levels.is_power_of_two() {
        return Err("with a power of two of levels, the plane code does the same faster".into());
    }
    let primes = bases(levels).into_iter().map(Prime::new).collect();
    layered::size(&DigitsDesign { levels, data_bytes, primes }, survey)
}
