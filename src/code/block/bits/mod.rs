//! Strings of bits in 64-bit words, lowest bit first.

pub(super) mod radix;

/// 0 or 1.
#[inline(always)]
pub(super) const fn bit(words: &[u64], index: usize) -> u64 {
    words[index / 64] >> (index % 64) & 1
}

#[inline(always)]
pub(super) fn swap_bits(words: &mut [u64], (one, other): (usize, usize)) {
    let differ = bit(words, one) ^ bit(words, other);
    words[one / 64] ^= differ << (one % 64);
    words[other / 64] ^= differ << (other % 64);
}

/// As far as both reach.
#[inline]
pub(super) fn xor_into(target: &mut [u64], source: &[u64]) {
    target.iter_mut().zip(source).for_each(|(word, other)| *word ^= other);
}

/// Adds `source` from bit `shift` of `target` on. What would land past the end is dropped.
#[inline]
pub(super) fn xor_shifted(target: &mut [u64], source: &[u64], shift: usize) {
    let mut carry = 0;
    for (word, &bits) in target.iter_mut().skip(shift / 64).zip(source.iter().chain([&0])) {
        *word ^= bits << (shift % 64) | carry;
        carry = bits >> 1 >> (63 - shift % 64);
    }
}

/// The inner product over GF(2), as far as both reach: 0 or 1.
#[inline(always)]
pub(super) fn dot(one: &[u64], other: &[u64]) -> u64 {
    let terms = one.iter().zip(other).fold(0, |sum, (one, other)| sum ^ one & other);
    u64::from(terms.count_ones() % 2)
}

#[inline]
pub(super) fn first_set(words: &[u64]) -> Option<usize> {
    let word = words.iter().position(|&word| word != 0)?;
    Some(64 * word + words[word].trailing_zeros() as usize)
}

/// ORs `count` bits of `source`, from bit `from` on, into `target` from bit `to` on.
pub(super) fn or_bits(source: &[u64], from: usize, target: &mut [u64], to: usize, count: usize) {
    // Up to 64 bits that do not cross a word of the target.
    let or_few = |target: &mut [u64], done: usize, count: usize| {
        if count > 0 {
            let (from, to) = (from + done, to + done);
            let pair = funnel(source[from / 64], source[(from + count - 1) / 64], from % 64);
            target[to / 64] |= (pair & (u64::MAX >> (64 - count))) << (to % 64);
        }
    };
    let head = (to.next_multiple_of(64) - to).min(count);
    or_few(target, 0, head);
    let whole = (count - head) / 64;
    if whole > 0 {
        let (first, shift) = ((from + head) / 64, (from + head) % 64);
        let pairs = source[first..].iter().zip(&source[first + usize::from(shift > 0)..]);
        for (word, (&low, &high)) in target[(to + head) / 64..][..whole].iter_mut().zip(pairs) {
            *word |= funnel(low, high, shift);
        }
    }
    or_few(target, head + 64 * whole, (count - head) % 64);
}

/// The 64 bits from bit `shift` of `low` on.
#[inline]
pub(super) const fn funnel(low: u64, high: u64, shift: usize) -> u64 {
    low >> shift | high << 1 << (63 - shift)
}

/// Takes bits from words, lowest first; past the end they are zero.
pub(super) struct BitReader<'a> {
    words: &'a [u64],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(words: &'a [u64]) -> Self {
        Self { words, position: 0 }
    }

    /// The next `count` bits, at most 64.
    #[inline]
    pub(super) fn take(&mut self, count: usize) -> u64 {
        let word = |index| u128::from(self.words.get(index).copied().unwrap_or(0));
        let pair = word(self.position / 64) | word(self.position / 64 + 1) << 64;
        let bits = (pair >> (self.position % 64)) & ((1 << count) - 1);
        self.position += count;
        bits as u64
    }
}

/// Fills words with bits, lowest first; past the end they are dropped.
pub(super) struct BitWriter<'a> {
    words: &'a mut [u64],
    position: usize,
}

impl<'a> BitWriter<'a> {
    pub(super) fn new(words: &'a mut [u64]) -> Self {
        words.fill(0);
        Self { words, position: 0 }
    }

    /// Appends `count` bits, at most 64. Higher bits of `bits` must be zero.
    #[inline]
    pub(super) fn put(&mut self, bits: u64, count: usize) {
        let pair = u128::from(bits) << (self.position % 64);
        let words = self.words.iter_mut().skip(self.position / 64);
        words.zip([pair as u64, (pair >> 64) as u64]).for_each(|(word, part)| *word |= part);
        self.position += count;
    }
}

#[cfg(test)]
mod tests {
    use super::{bit, or_bits};

    #[test]
    fn bits_move_between_any_offsets() {
        let mut random = crate::testing::generator(1);
        for _ in 0..2000 {
            let [from, to, count] = [130, 130, 260].map(|bound| random.below(bound) as usize);
            let source: Vec<u64> =
                (0..(from + count).div_ceil(64)).map(|_| random.word()).collect();
            let mut target = vec![0; (to + count).div_ceil(64)];
            or_bits(&source, from, &mut target, to, count);
            for at in 0..64 * target.len() {
                let is_moved = (to..to + count).contains(&at);
                assert_eq!(
                    bit(&target, at),
                    if is_moved { bit(&source, from + at - to) } else { 0 }
                );
            }
        }
    }
}
