//! A stretch of the stream as a body's digits, word by word and with a loss of about one bit.
//!
//! A state of one word takes in a number's worth of digits, and sheds as many low bits as keep it
//! short. Spelling runs that backwards. The numbers' digits lie a whole row apart, so that vectors
//! can put them together and take them apart.

use super::modulus::Modulus;
use crate::base::seeded::scale;
use crate::cell::Levels;
use crate::cell::packed::Shape;
use crate::code::block::bits::or_bits;

/// The state stays below 2 to this power between steps.
const STATE_BITS: u32 = 31;

pub(super) struct Spelling {
    modulus: Modulus,
    /// h: so many digits fit 16 bits, and make half a number.
    half_digits: usize,
    /// The values of a whole number.
    values: u64,
    /// The number of whole numbers.
    count: usize,
    /// The bits that are shed after each whole number.
    shed: Vec<u8>,
    /// Those of the state in the end.
    last_bits: usize,
    pub(super) bits: usize,
}

#[derive(Default)]
pub(super) struct Scratch {
    /// Each number's low half, and then each one's high half.
    halves: Vec<u16>,
    words: Vec<u64>,
}

impl Spelling {
    pub(super) fn new(modulus: Modulus, digits: usize) -> Self {
        let base = u64::from(modulus.value());
        let half_digits = u16::MAX.ilog(modulus.value()) as usize;
        let (count, rest) = (digits / (2 * half_digits), digits % (2 * half_digits));
        // The digits that are left over make the first state.
        let (values, mut states) = (base.pow(2 * half_digits as u32), base.pow(rest as u32));
        let step = |_| {
            let shed = ((states * values).ilog2() + 1).saturating_sub(STATE_BITS);
            states = (states * values) >> shed;
            shed as u8
        };
        let shed: Vec<u8> = (0..count).map(step).collect();
        let last_bits = states.ilog2() as usize;
        let bits = shed.iter().map(|&it| usize::from(it)).sum::<usize>() + last_bits;
        Self { modulus, half_digits, values, count, shed, last_bits, bits }
    }

    /// The values of half a number.
    fn half(&self) -> u64 {
        u64::from(self.modulus.value()).pow(self.half_digits as u32)
    }

    /// Fills `digits` from the bits that start at `first_bit`. The stream has a word to spare.
    #[inline(always)]
    pub(super) fn split(
        &self,
        stream: &[u64],
        first_bit: usize,
        scratch: &mut Scratch,
        digits: &mut [u8],
    ) {
        if self.modulus.value() == 2 {
            return split_bits(stream, first_bit, &mut scratch.words, digits);
        }
        let (bytes, mut position): (&[u8], _) =
            (bytemuck::cast_slice(stream), first_bit + self.bits);
        let mut take_last = |count: usize| {
            position -= count;
            let word: u64 = bytemuck::pod_read_unaligned(&bytes[position / 8..position / 8 + 8]);
            word >> (position % 8) & ((1 << count) - 1)
        };
        let half = self.half();
        let (by_whole, by_half) = (Divisor::new(half * half), Divisor::new(half));
        scratch.halves.resize(2 * self.count, 0);
        let (lows, highs) = scratch.halves.split_at_mut(self.count);
        let mut state = take_last(self.last_bits);
        for ((low, high), &shed) in lows.iter_mut().zip(&mut *highs).zip(&self.shed).rev() {
            let number;
            (state, number) = by_whole.divide(state << shed | take_last(shed.into()));
            let (quotient, rest) = by_half.divide(number);
            (*low, *high) = (rest as u16, quotient as u16);
        }
        let (modulus, (mut rows, rest)) =
            (self.modulus, digits.split_at_mut(2 * self.half_digits * self.count));
        for halves in [lows, highs] {
            for _ in 0..self.half_digits {
                let row = rows.split_off_mut(..self.count).expect("a row for each digit");
                for (digit, half) in row.iter_mut().zip(&mut *halves) {
                    let (quotient, rest) = modulus.divide(*half);
                    (*digit, *half) = (rest as u8, quotient);
                }
            }
        }
        let base = u64::from(modulus.value());
        for digit in rest {
            (*digit, state) = ((state % base) as u8, state / base);
        }
    }

    /// Undoes [`split`](Self::split), into a stream that is zero from `first_bit` on. `None` if the
    /// digits, each below the modulus, spell too large a number.
    #[inline(always)]
    pub(super) fn join(
        &self,
        digits: &[u8],
        scratch: &mut Scratch,
        stream: &mut [u64],
        first_bit: usize,
    ) -> Option<()> {
        if self.modulus.value() == 2 {
            join_bits(digits, &mut scratch.words, stream, first_bit);
            return Some(());
        }
        scratch.halves.clear();
        scratch.halves.resize(2 * self.count, 0);
        let (lows, highs) = scratch.halves.split_at_mut(self.count);
        let (base, (mut rows, rest)) =
            (self.modulus.value(), digits.split_at(2 * self.half_digits * self.count));
        for halves in [&mut *lows, &mut *highs] {
            for power in (0..self.half_digits as u32).map(|place| base.pow(place)) {
                let row = rows.split_off(..self.count).expect("a row for each digit");
                for (half, &digit) in halves.iter_mut().zip(row) {
                    *half = half.wrapping_add(power.wrapping_mul(digit.into()));
                }
            }
        }
        let (bytes, mut position): (&mut [u8], _) = (bytemuck::cast_slice_mut(stream), first_bit);
        let mut last_byte = u64::from(bytes[position / 8]);
        let mut shed_from = |state: u64, count: usize| {
            let word = last_byte | (state & ((1 << count) - 1)) << (position % 8);
            bytes[position / 8..position / 8 + 8].copy_from_slice(&word.to_le_bytes());
            last_byte = word >> ((position % 8 + count) & !7);
            position += count;
            state >> count
        };
        let half = self.half();
        let mut state = rest.iter().rfold(0, |high, &it| high * u64::from(base) + u64::from(it));
        for ((&low, &high), &shed) in lows.iter().zip(&*highs).zip(&self.shed) {
            let number = u64::from(low) + half * u64::from(high);
            state = shed_from(state.wrapping_mul(self.values).wrapping_add(number), shed.into());
        }
        (shed_from(state, self.last_bits) == 0).then_some(())
    }
}

/// Divides numbers below 2^63 by a fixed one that is no power of two, with a product.
#[derive(Clone, Copy)]
struct Divisor {
    value: u64,
    reciprocal: u64,
    shift: u32,
}

impl Divisor {
    fn new(value: u64) -> Self {
        let shift = value.ilog2();
        Self { value, reciprocal: ((1 << (64 + shift)) / u128::from(value)) as u64 + 1, shift }
    }

    /// The quotient and the remainder.
    #[inline(always)]
    fn divide(self, number: u64) -> (u64, u64) {
        let quotient = scale(number, self.reciprocal) >> self.shift;
        (quotient, number - quotient * self.value)
    }
}

fn split_bits(stream: &[u64], first_bit: usize, words: &mut Vec<u64>, digits: &mut [u8]) {
    words.clear();
    words.resize(digits.len().div_ceil(64), 0);
    or_bits(stream, first_bit, words, 0, digits.len());
    bits_shape(digits).unpack(words, digits);
}

fn join_bits(digits: &[u8], words: &mut Vec<u64>, stream: &mut [u64], first_bit: usize) {
    words.resize(digits.len().div_ceil(64), 0);
    bits_shape(digits).pack(digits, words);
    or_bits(words, 0, stream, first_bit, digits.len());
}

fn bits_shape(digits: &[u8]) -> Shape {
    Shape { levels: Levels::new(2).expect("a cell can have two levels"), cells: digits.len() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::block::bits::bit;

    #[test]
    fn every_base_carries_its_bits_there_and_back_and_loses_about_one() {
        let (mut random, mut scratch) = (crate::testing::generator(31), Scratch::default());
        for base in (2..256u32).filter(|&it| it == 2 || !it.is_power_of_two()) {
            for length in (0..45).chain([700, 3001]) {
                let spelling = Spelling::new(Modulus::new(base), length);
                let loss = length as f64 * f64::from(base).log2() - spelling.bits as f64;
                assert!((0.0..1.001).contains(&loss), "{length} digits of base {base}: {loss}");
                let (first, ones) = (random.below(70) as usize, [0, !0][length % 2]);
                let stream =
                    Vec::from_iter((0..spelling.bits / 64 + 4).map(|_| random.word() | ones));
                let (mut digits, mut back) = (vec![0xFF; length], vec![0; stream.len()]);
                spelling.split(&stream, first, &mut scratch, &mut digits);
                assert!(digits.iter().all(|&digit| u32::from(digit) < base));
                or_bits(&stream, 0, &mut back, 0, first);
                spelling.join(&digits, &mut scratch, &mut back, first).unwrap();
                let expected = |at| if at < first + spelling.bits { bit(&stream, at) } else { 0 };
                assert!((0..64 * back.len()).all(|at| bit(&back, at) == expected(at)));
                digits.fill(base as u8 - 1);
                let too_large = spelling.join(&digits, &mut scratch, &mut back, 0).is_none();
                assert_eq!(too_large, base > 2 && length > 0);
            }
        }
    }
}
