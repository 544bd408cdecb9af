//! The digit code of format version 1, which its images still read and write. Nothing sizes it.
//!
//! A layer holds its mask first, has another matrix, and holds a cell to any digit in its range.

mod layer;

use serde::{Deserialize, Serialize};

use self::layer::{BAND, Layer};
use super::stack::DRAWS;
use crate::base::seeded::Generator;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;
use crate::code::block::bits::{BitReader, BitWriter};
use crate::code::block::families::layered::{self, bases};
use crate::code::block::families::masking::{
    Masking, join_message, message_bits, most_cells, split_message,
};

/// All that fixes a digit code.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spec {
    cells: u32,
    /// Most significant layer first.
    mask_digits: Vec<u32>,
}

pub(in crate::code::block) struct Digits {
    shape: Shape,
    data_bytes: usize,
    bases: Vec<u32>,
    layers: Vec<Layer>,
}

impl Digits {
    /// `None` if the spec describes no code for these levels.
    pub(in crate::code::block) fn new(
        spec: &Spec,
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        let (bases, cells) = (bases(levels), spec.cells as usize);
        let masks = spec.mask_digits.iter().map(|&mask| mask as usize);
        let plausible = cells <= most_cells(data_bytes)
            && masks.len() == bases.len()
            && masks.clone().all(|mask| (BAND..=cells).contains(&mask));
        if !plausible {
            return None;
        }
        let layer = |(index, (&base, mask))| Layer::new(index, base, cells, mask);
        let layers: Vec<Layer> = bases.iter().zip(masks).enumerate().map(layer).collect();
        let carried: usize = layers.iter().map(|it| it.radix.bits_in(cells - it.mask_digits)).sum();
        (carried >= message_bits(data_bytes)).then_some(Self {
            shape: Shape { levels, cells },
            data_bytes,
            bases,
            layers,
        })
    }

    /// One attempt, from the top layer down.
    fn draw(
        &self,
        messages: &[Vec<u8>],
        defects: &[Defect],
        random: &mut Generator,
        levels: &mut [u8],
    ) -> Result<(), CannotMask> {
        let mut digits = vec![0; self.shape.cells];
        let mut span = self.shape.levels.count();
        levels.fill(0);
        for ((layer, &base), message) in self.layers.iter().zip(&self.bases).zip(messages) {
            let step = span / base;
            let target = |defect: &Defect| {
                let settled = u32::from(levels[defect.cell as usize]);
                let lowest = u32::from(defect.range.min()).saturating_sub(settled) / step;
                let highest = (u32::from(defect.range.max()) - settled).min(span - 1) / step;
                let choices = highest - lowest + 1;
                let digit = lowest + random.below(choices.into()) as u32;
                (choices < base).then_some((defect.cell as usize, digit as u8))
            };
            let targets: Vec<_> = defects.iter().filter_map(target).collect();
            layer.encode(message, &targets, random, &mut digits)?;
            levels.iter_mut().zip(&digits).for_each(|(level, &digit)| *level += digit * step as u8);
            span = step;
        }
        Ok(())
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
        let mut message = vec![0; message_bits(self.data_bytes).div_ceil(64)];
        join_message(data, check, &mut message);
        let mut bits = BitReader::new(&message);
        let split = |layer: &Layer| {
            let mut digits = vec![0; self.shape.cells - layer.mask_digits];
            layer.radix.split(&mut bits, &mut digits);
            digits
        };
        let messages: Vec<Vec<u8>> = self.layers.iter().map(split).collect();
        let (mut random, mut levels) = (Generator::new(check), vec![0; self.shape.cells]);
        (0..DRAWS)
            .find_map(|_| self.draw(&messages, defects, &mut random, &mut levels).ok())
            .ok_or(CannotMask)?;
        self.shape.pack(&levels, cells);
        Ok(())
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        let (mut levels, mut message) =
            (vec![0; self.shape.cells], vec![0; message_bits(self.data_bytes).div_ceil(64)]);
        self.shape.unpack(cells, &mut levels);
        let mut bits = BitWriter::new(&mut message);
        let mut step = self.shape.levels.count();
        for (layer, &base) in self.layers.iter().zip(&self.bases) {
            step /= base;
            let digit_of: [u8; 256] =
                std::array::from_fn(|level| (level as u32 / step % base) as u8);
            let mut digits: Vec<u8> = levels.iter().map(|&it| digit_of[usize::from(it)]).collect();
            layer.radix.join(layer.unmask(&mut digits), &mut bits)?;
        }
        Some(split_message(&message, data))
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        layered::load(self.shape.levels, self.layers.iter().map(|layer| layer.mask_digits), defects)
    }

    fn description(&self) -> String {
        let layer = |(layer, base): (&Layer, _)| format!("{} over GF({base})", layer.mask_digits);
        let layers: Vec<String> = self.layers.iter().zip(&self.bases).map(layer).collect();
        format!("digit layers with masks of {}", layers.join(" + "))
    }
}
