//! Between 64 cells as bytes, and one bit of each of them as a word.

/// Bit `plane` of each byte.
#[inline(always)]
pub(crate) fn gather(bytes: &[u8; 64], plane: usize) -> u64 {
    #[cfg(target_arch = "x86_64")]
    return sse2::gather(bytes, plane);
    #[cfg(not(target_arch = "x86_64"))]
    plain::gather(bytes, plane)
}

/// Doubles each byte, and adds its bit of `word`.
#[inline(always)]
pub(crate) fn shift_in(bytes: &mut [u8; 64], word: u64) {
    #[cfg(target_arch = "x86_64")]
    sse2::shift_in(bytes, word);
    #[cfg(not(target_arch = "x86_64"))]
    plain::shift_in(bytes, word);
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod plain {
    const LOW_BITS: u64 = 0x0101_0101_0101_0101;

    pub(super) fn gather(bytes: &[u8; 64], plane: usize) -> u64 {
        // The product gathers the low bits of eight bytes in its top byte.
        let of_eight = |eight: u64| {
            ((eight >> plane & LOW_BITS).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
        };
        u64::from_le_bytes(bytemuck::cast::<_, [u64; 8]>(*bytes).map(of_eight))
    }

    pub(super) fn shift_in(bytes: &mut [u8; 64], word: u64) {
        for (eight, byte) in bytes.as_chunks_mut().0.iter_mut().zip(word.to_le_bytes()) {
            // Byte k keeps bit k; the sum then carries a set bit to the byte's top.
            let own_bits = (u64::from(byte) * LOW_BITS) & 0x8040_2010_0804_0201;
            let bits = (own_bits + 0x7F7F_7F7F_7F7F_7F7F) >> 7 & LOW_BITS;
            *eight = (u64::from_le_bytes(*eight) << 1 & !LOW_BITS | bits).to_le_bytes();
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod sse2 {
    use std::arch::x86_64::*;

    #[inline(always)]
    pub(super) fn gather(bytes: &[u8; 64], plane: usize) -> u64 {
        let mut word = 0;
        for (index, sixteen) in bytemuck::cast::<_, [__m128i; 4]>(*bytes).into_iter().enumerate() {
            // SAFETY: every x86-64 processor has SSE2.
            let tops = unsafe {
                _mm_movemask_epi8(_mm_sll_epi64(sixteen, _mm_cvtsi32_si128(7 - plane as i32)))
            };
            word |= (tops as u64) << (16 * index);
        }
        word
    }

    #[inline(always)]
    pub(super) fn shift_in(bytes: &mut [u8; 64], word: u64) {
        let mut vectors: [__m128i; 4] = bytemuck::cast(*bytes);
        // SAFETY: every x86-64 processor has SSE2.
        unsafe {
            let own_bits = _mm_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
            let once = _mm_cvtsi64_si128(word as i64);
            let twice = _mm_unpacklo_epi8(once, once);
            let fours = [_mm_unpacklo_epi16(twice, twice), _mm_unpackhi_epi16(twice, twice)];
            for (index, vector) in vectors.iter_mut().enumerate() {
                let four = fours[index / 2];
                let eights = if index % 2 == 0 {
                    _mm_unpacklo_epi32(four, four)
                } else {
                    _mm_unpackhi_epi32(four, four)
                };
                let minus_bits = _mm_cmpeq_epi8(_mm_and_si128(eights, own_bits), own_bits);
                *vector = _mm_sub_epi8(_mm_add_epi8(*vector, *vector), minus_bits);
            }
        }
        *bytes = bytemuck::cast(vectors);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_agree_with_their_plain_twins() {
        let mut random = crate::testing::generator(2);
        for plane in (0..8).cycle().take(200) {
            let (mut bytes, word) = ([0; 64], random.word());
            random.fill(&mut bytes);
            assert_eq!(gather(&bytes, plane), plain::gather(&bytes, plane));
            let mut twin = bytes;
            shift_in(&mut bytes, word);
            plain::shift_in(&mut twin, word);
            assert_eq!((bytes, gather(&bytes, 0)), (twin, word));
        }
    }
}
