//! Products by a fixed binary polynomial, whose coefficients are packed bits, the constant first.

use crate::code::block::bits::xor_into;

/// Multiplies by x, dropping what leaves the last word.
pub(super) fn shift_up(words: &mut [u64]) {
    words.iter_mut().fold(0, |carry, word| std::mem::replace(word, *word << 1 | carry) >> 63);
}

pub(super) enum Polynomial {
    Tabulated(Multiples),
    #[cfg(target_arch = "x86_64")]
    CarryLess(x86::Padded),
}

impl Polynomial {
    /// For products as long as `words`, with factors of up to `margin_words`.
    pub(super) fn new(words: &[u64], margin_words: usize) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(padded) = x86::Padded::available(words, margin_words).last() {
            return Self::CarryLess(padded);
        }
        Self::Tabulated(Multiples::new(words, margin_words))
    }

    /// Sets `product` to the lowest words of the product.
    pub(super) fn multiply(&self, factor: &[u64], product: &mut [u64]) {
        match self {
            Self::Tabulated(multiples) => multiples.multiply(factor, product),
            #[cfg(target_arch = "x86_64")]
            Self::CarryLess(padded) => padded.multiply(factor, product),
        }
    }
}

/// A polynomial's product with every byte, so that a byte of the other factor takes one pass.
pub(super) struct Multiples {
    /// 256 rows, each starting with `margin_words` zeros for the longest shift.
    rows: Vec<u64>,
    row_words: usize,
    margin_words: usize,
}

impl Multiples {
    fn new(polynomial: &[u64], margin_words: usize) -> Self {
        let row_words = margin_words + polynomial.len();
        let mut rows = vec![0; 256 * row_words];
        for byte in 1..256 {
            rows.copy_within(byte / 2 * row_words..(byte / 2 + 1) * row_words, byte * row_words);
            let row = &mut rows[byte * row_words + margin_words..(byte + 1) * row_words];
            shift_up(row);
            if byte % 2 == 1 {
                xor_into(row, polynomial);
            }
        }
        Self { rows, row_words, margin_words }
    }

    /// One pass over the product for each word of the factor.
    fn multiply(&self, factor: &[u64], product: &mut [u64]) {
        let rows: &[u8] = bytemuck::cast_slice(&self.rows);
        product.fill(0);
        for (index, word) in factor.iter().enumerate().filter(|&(_, &word)| word != 0) {
            let terms: [&[[u8; 8]]; 8] = std::array::from_fn(|place| {
                let row = usize::from(word.to_le_bytes()[place]) * self.row_words;
                &rows[8 * (row + self.margin_words - index) - place..].as_chunks().0
                    [..product.len()]
            });
            let [a, b, c, d, e, f, g, h] = terms;
            for (at, sum) in product.iter_mut().enumerate() {
                let eight = [a[at], b[at], c[at], d[at], e[at], f[at], g[at], h[at]];
                *sum = eight.into_iter().fold(*sum, |sum, term| sum ^ u64::from_le_bytes(term));
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    /// The words of the widest vector.
    const LANES: usize = 8;

    /// A polynomial between zeros, and proof of the instructions: only detection makes one.
    pub(in crate::code::block::families::constructions) struct Padded {
        words: Vec<u64>,
        margin_words: usize,
        wide: bool,
    }

    impl Padded {
        /// One for each kernel that this processor can run, slowest first.
        pub(super) fn available(words: &[u64], margin_words: usize) -> impl Iterator<Item = Self> {
            let narrow = is_x86_feature_detected!("pclmulqdq");
            let wide =
                is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("vpclmulqdq");
            let padded = move |wide| Self {
                words: [&vec![0; margin_words], words, &[0; LANES]].concat(),
                margin_words,
                wide,
            };
            [narrow.then_some(false), wide.then_some(true)].into_iter().flatten().map(padded)
        }

        #[allow(unsafe_code)]
        pub(super) fn multiply(&self, factor: &[u64], product: &mut [u64]) {
            // SAFETY: `self` exists, and is wide, only where the function's features were detected.
            unsafe {
                if self.wide {
                    self.with_avx512(factor, product);
                } else {
                    self.with_pclmul(factor, product);
                }
            }
        }

        /// The even words' products fall on the vector's own words, and the odd ones' a word later.
        #[target_feature(enable = "avx512f,vpclmulqdq")]
        fn with_avx512(&self, factor: &[u64], product: &mut [u64]) {
            let mut odd_before = _mm512_setzero_si512();
            self.in_vectors::<LANES>(factor, product, |terms| {
                let (mut even, mut odd) = (_mm512_setzero_si512(), _mm512_setzero_si512());
                for (own, &word) in terms.array_windows::<LANES>().rev().zip(factor) {
                    let (own, word) = (cast(*own), _mm512_set1_epi64(word as i64));
                    even = _mm512_xor_si512(even, _mm512_clmulepi64_epi128::<0>(own, word));
                    odd = _mm512_xor_si512(odd, _mm512_clmulepi64_epi128::<1>(own, word));
                }
                let moved = _mm512_alignr_epi64::<7>(odd, std::mem::replace(&mut odd_before, odd));
                cast(_mm512_xor_si512(even, moved))
            });
        }

        #[target_feature(enable = "pclmulqdq")]
        fn with_pclmul(&self, factor: &[u64], product: &mut [u64]) {
            let mut carry = 0;
            self.in_vectors::<2>(factor, product, |terms| {
                let (mut even, mut odd) = (_mm_setzero_si128(), _mm_setzero_si128());
                for (own, &word) in terms.array_windows::<2>().rev().zip(factor) {
                    let (own, word) = (cast(*own), _mm_cvtsi64_si128(word as i64));
                    even = _mm_xor_si128(even, _mm_clmulepi64_si128::<0>(own, word));
                    odd = _mm_xor_si128(odd, _mm_clmulepi64_si128::<1>(own, word));
                }
                let [even, odd]: [[u64; 2]; 2] = cast([even, odd]);
                [even[0] ^ std::mem::replace(&mut carry, odd[1]), even[1] ^ odd[0]]
            });
        }

        /// `sum` is given the words that meet the factor in each vector of the product in turn.
        #[inline(always)]
        fn in_vectors<const N: usize>(
            &self,
            factor: &[u64],
            product: &mut [u64],
            mut sum: impl FnMut(&[u64]) -> [u64; N],
        ) {
            let words = &self.words[self.margin_words + 1 - factor.len()..];
            let terms = |vector: usize| &words[N * vector..][..factor.len() - 1 + N];
            let (whole, rest) = product.as_chunks_mut();
            whole.iter_mut().enumerate().for_each(|(index, it)| *it = sum(terms(index)));
            rest.copy_from_slice(&sum(terms(whole.len()))[..rest.len()]);
        }
    }

    #[test]
    fn the_kernels_agree_with_the_tables() {
        let mut random = crate::testing::generator(8);
        for length in 1..40 {
            let margin = 1 + random.below(14) as usize;
            let mut draw = |count| Vec::from_iter((0..count).map(|_| random.word()));
            let (words, factor) = (draw(length), draw(margin));
            let (mut product, mut twin) = (vec![1; length], vec![2; length]);
            super::Multiples::new(&words, margin).multiply(&factor, &mut twin);
            for padded in Padded::available(&words, margin) {
                padded.multiply(&factor, &mut product);
                assert_eq!(product, twin);
            }
        }
    }
}
