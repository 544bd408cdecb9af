//! Between cells as bytes, 64 to a group, and one bit of each cell of a group as a word.

/// Sets each word to bit `plane` of its group's bytes.
pub(crate) fn gather(groups: &[[u8; 64]], plane: usize, words: &mut [u64]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[allow(unsafe_code)]
        // SAFETY: the function's feature was just detected.
        return unsafe { avx2::gather(groups, plane, words) };
    }
    plain::gather(groups, plane, words);
}

/// Sets bit `plane` of each group's bytes from its word. Plane 0 comes first, and clears the others.
pub(crate) fn scatter(words: &[u64], plane: usize, groups: &mut [[u8; 64]]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[allow(unsafe_code)]
        // SAFETY: the function's feature was just detected.
        return unsafe { avx2::scatter(words, plane, groups) };
    }
    plain::scatter(words, plane, groups);
}

mod plain {
    const LOW_BITS: u64 = 0x0101_0101_0101_0101;

    pub(super) fn gather(groups: &[[u8; 64]], plane: usize, words: &mut [u64]) {
        // The product gathers the low bits of eight bytes in its top byte.
        let of_eight = |eight: u64| {
            ((eight >> plane & LOW_BITS).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
        };
        for (word, &group) in words.iter_mut().zip(groups) {
            *word = u64::from_le_bytes(bytemuck::cast::<_, [u64; 8]>(group).map(of_eight));
        }
    }

    pub(super) fn scatter(words: &[u64], plane: usize, groups: &mut [[u8; 64]]) {
        for (word, group) in words.iter().zip(groups) {
            for (eight, byte) in group.as_chunks_mut().0.iter_mut().zip(word.to_le_bytes()) {
                // Byte k keeps bit k; the sum then carries a set bit to the byte's top.
                let own_bits = (u64::from(byte) * LOW_BITS) & 0x8040_2010_0804_0201;
                let bits = (own_bits + 0x7F7F_7F7F_7F7F_7F7F) >> 7 & LOW_BITS;
                let lower = if plane == 0 { 0 } else { u64::from_le_bytes(*eight) };
                *eight = (lower | bits << plane).to_le_bytes();
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    #[target_feature(enable = "avx2")]
    pub(super) fn gather(groups: &[[u8; 64]], plane: usize, words: &mut [u64]) {
        let to_top = _mm256_set1_epi64x(7 - plane as i64);
        let tops = |bytes| u64::from(_mm256_movemask_epi8(_mm256_sllv_epi64(bytes, to_top)) as u32);
        for (word, &group) in words.iter_mut().zip(groups) {
            let [low, high]: [__m256i; 2] = cast(group);
            *word = tops(low) | tops(high) << 32;
        }
    }

    #[target_feature(enable = "avx2")]
    pub(super) fn scatter(words: &[u64], plane: usize, groups: &mut [[u8; 64]]) {
        let own_bits = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
        let own_bytes: [__m256i; 2] = cast::<[u8; 64], _>(std::array::from_fn(|it| it as u8 / 8));
        let value = _mm256_set1_epi8(1 << plane);
        for (&word, group) in words.iter().zip(groups) {
            let word = _mm256_set1_epi64x(word as i64);
            let lower: [__m256i; 2] = cast(if plane == 0 { [0; 64] } else { *group });
            let half = |index: usize| {
                let bits = _mm256_and_si256(_mm256_shuffle_epi8(word, own_bytes[index]), own_bits);
                let set = _mm256_and_si256(_mm256_cmpeq_epi8(bits, own_bits), value);
                _mm256_or_si256(lower[index], set)
            };
            *group = cast([half(0), half(1)]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_agree_with_their_plain_twins() {
        let mut random = crate::testing::generator(2);
        let (mut groups, mut twins) = ([[0xA5; 64]; 3], [[0x5A; 64]; 3]);
        for plane in (0..8).cycle().take(200) {
            let words = [(); 3].map(|()| random.word());
            scatter(&words, plane, &mut groups);
            plain::scatter(&words, plane, &mut twins);
            let (mut back, mut back_by_twin) = ([0; 3], [0; 3]);
            gather(&groups, plane, &mut back);
            plain::gather(&groups, plane, &mut back_by_twin);
            assert_eq!((groups, back, back_by_twin), (twins, words, words));
        }
    }
}
