//! Sums of multiples with AVX2. A product is looked up for each half of a byte, 32 at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::Field;
use crate::base::vectors::{VECTOR, Vector};

impl Field {
    /// As [`Field::add_multiples`], for a source of a vector or more. `None` if this field or this
    /// processor has no kernel.
    #[inline]
    pub(super) fn add_multiples_by_vectors(
        &self,
        targets: &mut [u8],
        factors: &[u8],
        source: &[u8],
    ) -> Option<()> {
        if !is_x86_feature_detected!("avx2") {
            return None;
        }
        #[allow(unsafe_code)]
        // SAFETY: the function's feature was just detected.
        unsafe {
            with_avx2(self, targets, factors, source)
        }
    }
}

#[target_feature(enable = "avx2")]
fn with_avx2(field: &Field, targets: &mut [u8], factors: &[u8], source: &[u8]) -> Option<()> {
    let order = _mm256_set1_epi8(field.order as i8);
    let xor = |one, other| _mm256_xor_si256(one, other);
    let reduce = |sum| _mm256_min_epu8(sum, _mm256_sub_epi8(sum, order));
    let modulo = |one, other| reduce(_mm256_add_epi8(one, other));
    // In GF(9) the low digits must not carry into the high ones.
    let nine = |one, other| {
        let low =
            |it| _mm256_shuffle_epi8(table(&[0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 0, 0, 0, 0, 0, 0]), it);
        let carries = _mm256_cmpgt_epi8(_mm256_add_epi8(low(one), low(other)), _mm256_set1_epi8(2));
        let carry = _mm256_and_si256(carries, _mm256_set1_epi8(3));
        reduce(_mm256_sub_epi8(_mm256_add_epi8(one, other), carry))
    };
    let work = (field, targets, factors, source);
    match (field.characteristic, field.order) {
        (2, ..=16) => add_multiples::<false>(work, xor),
        (2, _) => add_multiples::<true>(work, xor),
        (_, 9) => add_multiples::<false>(work, nine),
        (prime, order @ ..=16) if prime == order => add_multiples::<false>(work, modulo),
        (prime, order @ ..=128) if prime == order => add_multiples::<true>(work, modulo),
        _ => return None,
    }
    Some(())
}

#[inline]
#[target_feature(enable = "avx2")]
fn table(entries: &[u8; 16]) -> __m256i {
    cast([*entries; 2])
}

/// `WIDE` is for a field with labels of more than four bits.
#[inline]
#[target_feature(enable = "avx2")]
fn add_multiples<const WIDE: bool>(
    (field, mut targets, factors, source): (&Field, &mut [u8], &[u8], &[u8]),
    add: impl Fn(__m256i, __m256i) -> __m256i,
) {
    const LAST_BYTES: [Vector; 2] = [[0; VECTOR], [0xFF; VECTOR]];
    let (terms, rest) = source.as_chunks::<VECTOR>();
    let load = |bytes: Option<&Vector>| cast::<_, __m256i>(*bytes.expect("a vector or more"));
    // An odd end is the last vector, with zeros where the one before has been.
    let unseen = load(LAST_BYTES.as_flattened()[rest.len()..].first_chunk());
    let (last_terms, nibble) =
        (_mm256_and_si256(load(source.last_chunk()), unseen), _mm256_set1_epi8(15));
    for &factor in factors {
        let target = targets.split_off_mut(..source.len()).expect("a row for each factor");
        let [low, high] = &field.nibble_products[usize::from(factor)];
        let (low, high) = (table(low), table(high));
        let add_to = |sums: &mut Vector, terms: __m256i| {
            let product = if WIDE {
                let high_bits = _mm256_and_si256(_mm256_srli_epi16::<4>(terms), nibble);
                let low_bits = _mm256_and_si256(terms, nibble);
                add(_mm256_shuffle_epi8(low, low_bits), _mm256_shuffle_epi8(high, high_bits))
            } else {
                _mm256_shuffle_epi8(low, terms)
            };
            *sums = cast(add(cast(*sums), product));
        };
        for (sums, &terms) in target.as_chunks_mut().0.iter_mut().zip(terms) {
            add_to(sums, cast(terms));
        }
        if let (Some(sums), [_, ..]) = (target.last_chunk_mut(), rest) {
            add_to(sums, last_terms);
        }
    }
}
