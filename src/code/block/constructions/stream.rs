//! A block's message as a stream of bits, lowest first: scrambled data, the check word, filling.

use crate::base::seeded::Generator;
use crate::code::block::{BLOCK_BYTES, Block};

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
