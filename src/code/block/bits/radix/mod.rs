//! Bits as digits of any base, losing under one bit in 768.
//!
//! Digits come in groups. A group of n digits, least significant first, spells the number in the
//! next floor(n log2 base) bits. A full group has 32 h digits, where base^h is the largest power
//! below 2^32; only the last group is shorter.

mod speller;

use std::sync::OnceLock;

use self::speller::{ABREAST, Speller};
use super::{BitReader, BitWriter};
use crate::cell::bytes_and_bits::{gather, scatter};

const LIMBS: usize = 16;
type Number = [u64; LIMBS];
/// Those of base 3; base 2 needs no groups.
const MOST_GROUP_DIGITS: usize = 40 * LIMBS;

/// Converts between bits and digits of one base.
#[derive(Clone, Debug)]
pub(in crate::code::block) struct Radix {
    base: u64,
    /// h: this many digits fit half a limb.
    half_limb_digits: usize,
    /// The bits that n digits carry, for n up to a full group.
    group_bits: Vec<u16>,
    /// Sizing makes many radices, and splits with none.
    speller: OnceLock<Speller>,
}

impl Radix {
    /// `base` is 1 to 256. Digits of base 1 are all zero and carry nothing.
    pub(in crate::code::block) fn new(base: u32) -> Self {
        assert!((1..=256).contains(&base));
        let half_limb_digits = u32::MAX.ilog(base.max(2)) as usize;
        let mut power = [0; LIMBS];
        power[0] = 1;
        let mut group_bits = vec![0];
        for _ in 0..2 * half_limb_digits * LIMBS {
            multiply_add(&mut power, base.into(), 0);
            group_bits.push(bit_length(&power) as u16 - 1);
        }
        Self { base: base.into(), half_limb_digits, group_bits, speller: OnceLock::new() }
    }

    fn group_digits(&self) -> usize {
        self.group_bits.len() - 1
    }

    /// The bits that one call of [`split`](Self::split) puts into this many digits.
    pub(in crate::code::block) fn bits_in(&self, digits: usize) -> usize {
        let group = self.group_digits();
        digits / group * usize::from(self.group_bits[group])
            + usize::from(self.group_bits[digits % group])
    }

    /// The fewest digits that carry `bits` bits, in a base of 2 or more.
    pub(in crate::code::block) fn digits_for(&self, bits: usize) -> usize {
        let full = usize::from(self.group_bits[self.group_digits()]);
        let rest = self.group_bits.partition_point(|&carried| usize::from(carried) < bits % full);
        bits / full * self.group_digits() + rest
    }

    /// Fills `digits` from the next `bits_in(digits.len())` bits.
    pub(in crate::code::block) fn split(&self, bits: &mut BitReader<'_>, digits: &mut [u8]) {
        if self.base.is_power_of_two() {
            return split_bits(self.base.ilog2() as usize, bits, digits);
        }
        let (limb_digits, mut spelled) = (2 * self.half_limb_digits, [0; MOST_GROUP_DIGITS + 8]);
        let speller = self.speller.get_or_init(|| Speller::new(self.base, self.half_limb_digits));
        for groups in digits.chunks_mut(ABREAST * self.group_digits()) {
            let mut numbers = [[0; ABREAST]; LIMBS];
            for (lane, group) in groups.chunks(self.group_digits()).enumerate() {
                let length = usize::from(self.group_bits[group.len()]);
                for (index, limbs) in numbers.iter_mut().enumerate() {
                    limbs[lane] = bits.take(length.saturating_sub(64 * index).min(64));
                }
            }
            // Each division leaves a number one limb shorter, and that limb takes the remainder.
            let limbs = groups.len().div_ceil(limb_digits).min(LIMBS);
            for left in (1..=limbs).rev() {
                numbers[left - 1] = speller.divisor.divide(&mut numbers[..left]);
            }
            for (lane, group) in groups.chunks_mut(self.group_digits()).enumerate() {
                for (index, remainders) in numbers[..limbs].iter().rev().enumerate() {
                    speller.spell(remainders[lane], &mut spelled[index * limb_digits..]);
                }
                group.copy_from_slice(&spelled[..group.len()]);
            }
        }
    }

    /// Undoes [`split`](Self::split); `None` if that never gives these digits. A group that spells
    /// too large a number still yields its low bits.
    pub(in crate::code::block) fn join(
        &self,
        digits: &[u8],
        bits: &mut BitWriter<'_>,
    ) -> Option<()> {
        if u64::from(digits.iter().fold(0, |highest, &digit| digit.max(highest))) >= self.base {
            return None;
        }
        if self.base.is_power_of_two() {
            join_bits(self.base.ilog2() as usize, digits, bits);
            return Some(());
        }
        let (limb_digits, mut all_fit) = (2 * self.half_limb_digits, true);
        let limb_factor = self.base.pow(limb_digits as u32);
        for group in digits.chunks(self.group_digits()) {
            let (mut padded, mut number) = ([0; MOST_GROUP_DIGITS + 8], [0; LIMBS]);
            padded[..group.len()].copy_from_slice(group);
            for (done, index) in (0..group.len().div_ceil(limb_digits)).rev().enumerate() {
                let limb = self.limb_of(&padded[index * limb_digits..]);
                multiply_add(&mut number[..=done], limb_factor, limb);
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

    /// The number that a limb's worth of digits spells, eight at a time. More bytes follow them.
    #[inline(always)]
    fn limb_of(&self, digits: &[u8]) -> u64 {
        let (count, square) = (2 * self.half_limb_digits, self.base * self.base);
        let value = |eight: u64| {
            let pairs =
                (eight & 0x00FF_00FF_00FF_00FF) + (eight >> 8 & 0x00FF_00FF_00FF_00FF) * self.base;
            let fours =
                (pairs & 0x0000_FFFF_0000_FFFF) + (pairs >> 16 & 0x0000_FFFF_0000_FFFF) * square;
            (fours & 0xFFFF_FFFF) + (fours >> 32) * (square * square)
        };
        let (last, lower) = digits.as_chunks().0[..count.div_ceil(8)].split_last().expect("digits");
        let highest =
            value(u64::from_le_bytes(*last) & u64::MAX >> (8 * (count.wrapping_neg() % 8)));
        let factor = (square * square).wrapping_mul(square * square);
        lower.iter().rfold(highest, |high, &eight| high * factor + value(u64::from_le_bytes(eight)))
    }
}

/// The steps from eight digits in a row to a byte for each: the digits that stay together, and the
/// lowest bit of each group that is halved.
const HALVINGS: [(usize, u64); 3] = [(4, 1), (2, 0x1_0000_0001), (1, 0x1_0001_0001_0001)];

/// Digits of `width` bits.
fn split_bits(width: usize, bits: &mut BitReader<'_>, mut digits: &mut [u8]) {
    if width == 0 {
        return digits.fill(0);
    } else if width == 1 {
        let (whole, rest) = digits.as_chunks_mut();
        for groups in whole.chunks_mut(LIMBS) {
            let mut words = [0; LIMBS];
            words[..groups.len()].fill_with(|| bits.take(64));
            scatter(&words, 0, groups);
        }
        digits = rest;
    }
    let (eights, rest) = digits.as_chunks_mut();
    for eight in eights {
        let halve = |word: u64, (count, ones): (usize, u64)| {
            let low = ones * ((1 << (count * width)) - 1);
            word & low | (word >> (count * width) & low) << (8 * count)
        };
        *eight = HALVINGS.into_iter().fold(bits.take(8 * width), halve).to_le_bytes();
    }
    rest.fill_with(|| bits.take(width) as u8);
}

fn join_bits(width: usize, mut digits: &[u8], bits: &mut BitWriter<'_>) {
    if width == 0 {
        return;
    } else if width == 1 {
        let (whole, rest) = digits.as_chunks();
        for groups in whole.chunks(LIMBS) {
            let mut words = [0; LIMBS];
            gather(groups, 0, &mut words);
            words[..groups.len()].iter().for_each(|&word| bits.put(word, 64));
        }
        digits = rest;
    }
    let (eights, rest) = digits.as_chunks();
    for &eight in eights {
        let double = |word: u64, (count, ones): (usize, u64)| {
            let low = ones * ((1 << (8 * count)) - 1);
            word & low | (word >> (8 * count) & low) << (count * width)
        };
        bits.put(HALVINGS.into_iter().rfold(u64::from_le_bytes(eight), double), 8 * width);
    }
    rest.iter().for_each(|&digit| bits.put(digit.into(), width));
}

fn bit_length(number: &Number) -> usize {
    let top = number.iter().rposition(|&limb| limb != 0);
    top.map_or(0, |top| 64 * top + number[top].ilog2() as usize + 1)
}

#[inline(always)]
fn multiply_add(number: &mut [u64], factor: u64, mut carry: u64) {
    for limb in number {
        let product = u128::from(*limb) * u128::from(factor) + u128::from(carry);
        (*limb, carry) = (product as u64, (product >> 64) as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_base_carries_its_bits_there_and_back() {
        let mut random = crate::testing::generator(4);
        for base in 2..=256 {
            let radix = Radix::new(base);
            let words: Vec<u64> = (0..50)
                .map(|at| if base % 2 == 0 && at < 20 || at > 30 { !0 } else { random.word() })
                .collect();
            let mut digits = vec![0; radix.digits_for(50 * 64)];
            assert!(radix.bits_in(digits.len() - 1) < 50 * 64);
            assert!(
                (digits.len() - 1) as f64 * f64::from(base).log2() < 3200.0 * (1.0 + 1.0 / 768.0)
            );
            radix.split(&mut BitReader::new(&words), &mut digits);
            let first = &digits[..digits.len().min(radix.group_digits())];
            let spelled = num_bigint::BigUint::from_radix_le(first, base).unwrap();
            let whole = num_bigint::BigUint::from_bytes_le(bytemuck::cast_slice(&words));
            assert_eq!(
                spelled,
                whole % (num_bigint::BigUint::from(1u8) << radix.bits_in(first.len()))
            );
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
