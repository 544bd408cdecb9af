//! Bits as digits of any base, losing under one bit in 768.
//!
//! Digits come in groups. A group of n digits, least significant first, spells the number in the
//! next floor(n log2 base) bits. A full group has 32 h digits, where base^h is the largest power
//! below 2^32; only the last group is shorter.

use super::bits::{BitReader, BitWriter};

const LIMBS: usize = 16;
type Number = [u64; LIMBS];

/// Converts between bits and digits of one base.
#[derive(Clone, Debug)]
pub(super) struct Radix {
    base: u64,
    /// h: this many digits fit half a limb.
    half_limb_digits: usize,
    /// The bits that n digits carry, for n up to a full group.
    group_bits: Vec<u16>,
}

impl Radix {
    /// `base` is 1 to 256. Digits of base 1 are all zero and carry nothing.
    pub(super) fn new(base: u32) -> Self {
        assert!((1..=256).contains(&base));
        let half_limb_digits = u32::MAX.ilog(base.max(2)) as usize;
        let mut power = [0; LIMBS];
        power[0] = 1;
        let mut group_bits = vec![0];
        for _ in 0..2 * half_limb_digits * LIMBS {
            multiply_add(&mut power, base.into(), 0);
            group_bits.push(bit_length(&power) as u16 - 1);
        }
        Self { base: base.into(), half_limb_digits, group_bits }
    }

    fn group_digits(&self) -> usize {
        self.group_bits.len() - 1
    }

    /// The bits that one call of [`split`](Self::split) puts into this many digits.
    pub(super) fn bits_in(&self, digits: usize) -> usize {
        let group = self.group_digits();
        digits / group * usize::from(self.group_bits[group])
            + usize::from(self.group_bits[digits % group])
    }

    /// The fewest digits that carry `bits` bits, in a base of 2 or more.
    pub(super) fn digits_for(&self, bits: usize) -> usize {
        let full = usize::from(self.group_bits[self.group_digits()]);
        let rest = self.group_bits.partition_point(|&carried| usize::from(carried) < bits % full);
        bits / full * self.group_digits() + rest
    }

    /// Fills `digits` from the next `bits_in(digits.len())` bits.
    pub(super) fn split(&self, bits: &mut BitReader<'_>, digits: &mut [u8]) {
        if self.base.is_power_of_two() {
            return digits.fill_with(|| bits.take(self.base.ilog2() as usize) as u8);
        }
        let half = self.base.pow(self.half_limb_digits as u32);
        // Multiplying by this divides any 32-bit number by the base.
        let reciprocal = u64::MAX / self.base + 1;
        for group in digits.chunks_mut(self.group_digits()) {
            let length = usize::from(self.group_bits[group.len()]);
            let mut number: Number =
                std::array::from_fn(|limb| bits.take(length.saturating_sub(64 * limb).min(64)));
            for limb_digits in group.chunks_mut(2 * self.half_limb_digits) {
                let remainder = divide(&mut number, half * half);
                let halves = [remainder % half, remainder / half];
                for (digits, mut rest) in limb_digits.chunks_mut(self.half_limb_digits).zip(halves)
                {
                    for digit in digits {
                        let quotient = crate::base::seeded::scale(rest, reciprocal);
                        *digit = (rest - quotient * self.base) as u8;
                        rest = quotient;
                    }
                }
            }
        }
    }

    /// Undoes [`split`](Self::split); `None` if that never gives these digits. A group that spells
    /// too large a number still yields its low bits.
    pub(super) fn join(&self, digits: &[u8], bits: &mut BitWriter<'_>) -> Option<()> {
        if u64::from(digits.iter().fold(0, |highest, &digit| digit.max(highest))) >= self.base {
            return None;
        }
        if self.base.is_power_of_two() {
            let width = self.base.ilog2() as usize;
            for eight in digits.chunks(8) {
                let packed = eight.iter().rfold(0, |high, &digit| high << width | u64::from(digit));
                bits.put(packed, width * eight.len());
            }
            return Some(());
        }
        let mut all_fit = true;
        let limb_factor = self.base.pow(2 * self.half_limb_digits as u32);
        for group in digits.chunks(self.group_digits()) {
            let mut number = [0; LIMBS];
            for digits in group.chunks(2 * self.half_limb_digits).rev() {
                let horner = |value, &digit| value * self.base + u64::from(digit);
                multiply_add(&mut number, limb_factor, digits.iter().rfold(0, horner));
            }
            let length = usize::from(self.group_bits[group.len()]);
            all_fit &= bit_length(&number) <= length;
            for (index, limb) in number.into_iter().enumerate() {
                let count = length.saturating_sub(64 * index).min(64);
                bits.put(limb & ((1u128 << count) - 1) as u64, count);
            }
        }
        all_fit.then_some(())
    }
}

fn bit_length(number: &Number) -> usize {
    let top = number.iter().rposition(|&limb| limb != 0);
    top.map_or(0, |top| 64 * top + number[top].ilog2() as usize + 1)
}

fn multiply_add(number: &mut Number, factor: u64, mut carry: u64) {
    for limb in number {
        let product = u128::from(*limb) * u128::from(factor) + u128::from(carry);
        (*limb, carry) = (product as u64, (product >> 64) as u64);
    }
}

/// Divides in place and gives the remainder.
fn divide(number: &mut Number, divisor: u64) -> u64 {
    let mut remainder = 0;
    for limb in number.iter_mut().rev().skip_while(|limb| **limb == 0) {
        let dividend = u128::from(remainder) << 64 | u128::from(*limb);
        let quotient = (dividend / u128::from(divisor)) as u64;
        remainder = limb.wrapping_sub(quotient.wrapping_mul(divisor));
        *limb = quotient;
    }
    remainder
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_base_carries_its_bits_there_and_back() {
        let mut random = crate::testing::generator(4);
        for base in 2..=256 {
            let radix = Radix::new(base);
            let words: Vec<u64> =
                (0..50).map(|at| if at < 20 { !0 } else { random.word() }).collect();
            let mut digits = vec![0; radix.digits_for(50 * 64)];
            assert!(radix.bits_in(digits.len() - 1) < 50 * 64);
            assert!(
                (digits.len() - 1) as f64 * f64::from(base).log2() < 3200.0 * (1.0 + 1.0 / 768.0)
            );
            radix.split(&mut BitReader::new(&words), &mut digits);
            let mut back = vec![1; 50];
            radix.join(&digits, &mut BitWriter::new(&mut back)).unwrap();
            assert_eq!(back, words, "base {base}");
        }
    }

    #[test]
    fn digits_are_least_significant_first_and_foreign_ones_are_refused() {
        let (radix, mut digits) = (Radix::new(10), [0; 3]);
        radix.split(&mut BitReader::new(&[307]), &mut digits);
        assert_eq!(digits, [7, 0, 3]);
        assert_eq!(radix.join(&[2, 1, 5], &mut BitWriter::new(&mut [0])), None);
        assert_eq!(radix.join(&[10, 0, 0], &mut BitWriter::new(&mut [0])), None);
    }
}
