//! A block's message as a stream of bits, lowest first: scrambled data, the check word, filling.

use crate::code::block::{BLOCK_BYTES, Block};
use crate::seeded::Generator;

const DATA_WORDS: usize = BLOCK_BYTES / 8;

/// The stream of `bits` bits, which is at least the message's length. The check word is the key.
pub(super) fn scramble(data: &Block, check: u64, bits: usize) -> Vec<u64> {
    let mut keystream = Generator::new(check);
    let mut stream = Vec::with_capacity(bits.div_ceil(64));
    let words = data.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes));
    stream.extend(words.map(|word| word ^ keystream.word()));
    stream.push(check);
    stream.resize_with(bits.div_ceil(64), || keystream.word());
    stream
}

/// Gives the check word.
pub(super) fn unscramble(stream: &[u64], data: &mut Block) -> u64 {
    let check = stream[DATA_WORDS];
    let mut keystream = Generator::new(check);
    for (bytes, word) in data.as_chunks_mut().0.iter_mut().zip(stream) {
        *bytes = (word ^ keystream.word()).to_le_bytes();
    }
    check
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
const fn funnel(low: u64, high: u64, shift: usize) -> u64 {
    low >> shift | high << 1 << (63 - shift)
}

#[cfg(test)]
mod tests {
    use super::or_bits;

    #[test]
    fn bits_move_between_any_offsets() {
        let mut random = crate::testing::generator(1);
        let bit = |words: &[u64], at: usize| words[at / 64] >> (at % 64) & 1;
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
