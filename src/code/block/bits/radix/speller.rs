//! Turns numbers into digits a limb at a time, with products and tables in place of division.

use crate::base::seeded::scale;

/// Numbers are divided this many side by side, since each step has to wait for the one before.
pub(super) const ABREAST: usize = 4;
const MOST_TABLE_ENTRIES: u64 = 1300;

/// Divides by a fixed word (Möller and Granlund, "Improved division by invariant integers").
#[derive(Clone, Copy, Debug)]
pub(super) struct Divisor {
    shift: u32,
    /// With its top bit set by the shift.
    shifted: u64,
    reciprocal: u64,
}

impl Divisor {
    fn new(divisor: u64) -> Self {
        let shifted = divisor << divisor.leading_zeros();
        Self {
            shift: divisor.leading_zeros(),
            shifted,
            reciprocal: (u128::MAX / u128::from(shifted)) as u64,
        }
    }

    /// Divides in place, and gives the remainders. The lowest limbs come first.
    #[inline(always)]
    pub(super) fn divide(self, numbers: &mut [[u64; ABREAST]]) -> [u64; ABREAST] {
        let mut remainders = [0; ABREAST];
        for limbs in numbers.iter_mut().rev() {
            for (limb, remainder) in limbs.iter_mut().zip(&mut remainders) {
                let (high, low) =
                    (*remainder | *limb >> 1 >> (63 - self.shift), *limb << self.shift);
                let estimate = u128::from(high) * u128::from(self.reciprocal)
                    + (u128::from(high) << 64 | u128::from(low));
                let quotient = ((estimate >> 64) as u64).wrapping_add(1);
                let rest = low.wrapping_sub(quotient.wrapping_mul(self.shifted));
                let too_large = rest > estimate as u64;
                *limb = quotient.wrapping_sub(too_large.into());
                *remainder = std::hint::select_unpredictable(
                    too_large,
                    rest.wrapping_add(self.shifted),
                    rest,
                );
                if *remainder >= self.shifted {
                    std::hint::cold_path();
                    (*limb, *remainder) = (*limb + 1, *remainder - self.shifted);
                }
            }
        }
        remainders.map(|remainder| remainder >> self.shift)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Speller {
    /// By the number of values that a limb's digits have.
    pub(super) divisor: Divisor,
    half_digits: usize,
    /// The values of half a limb's digits.
    half: u64,
    /// Each number's digits, for all numbers of so many digits.
    table: Vec<[u8; 8]>,
    table_digits: usize,
    /// Multiplying by this divides any 32-bit number by the table's length.
    table_reciprocal: u64,
}

impl Speller {
    /// For a base that is no power of two.
    pub(super) fn new(base: u64, half_digits: usize) -> Self {
        let (half, table_digits) = (base.pow(half_digits as u32), MOST_TABLE_ENTRIES.ilog(base));
        let digits_of = |number: u64| {
            std::array::from_fn(|place| (number / base.pow(place as u32) % base) as u8)
        };
        let table: Vec<_> = (0..base.pow(table_digits)).map(digits_of).collect();
        let table_reciprocal = u64::MAX / table.len() as u64 + 1;
        Self {
            divisor: Divisor::new(half * half),
            half_digits,
            half,
            table,
            table_digits: table_digits as usize,
            table_reciprocal,
        }
    }

    /// Writes a limb's digits, and anything to the eight bytes after them.
    #[inline(always)]
    pub(super) fn spell(&self, limb: u64, digits: &mut [u8]) {
        for (first, mut rest) in [(0, limb % self.half), (self.half_digits, limb / self.half)] {
            let mut at = first;
            while at < first + self.half_digits {
                let quotient = scale(rest, self.table_reciprocal);
                let entry = &self.table[(rest - quotient * self.table.len() as u64) as usize];
                digits[at..at + 8].copy_from_slice(entry);
                (rest, at) = (quotient, at + self.table_digits);
            }
        }
    }
}
