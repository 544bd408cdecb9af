//! A block's message as a stream of bits, lowest first: scrambled data, the check word, filling.

use super::masking::{join_message, split_message};
use crate::base::seeded::Generator;
use crate::base::vectors::with_vectors;

/// Makes the stream of `bits` bits, which is at least the message's length. The check word is the key.
pub(in crate::code::block) fn scramble(
    data: &[u8],
    check: u64,
    bits: usize,
    stream: &mut Vec<u64>,
) {
    stream.resize(bits.div_ceil(64), 0);
    join_message(data, check, stream);
    let (front, rest) = bytemuck::cast_slice_mut(stream).split_at_mut(data.len());
    let mut keystream = Generator::new(check);
    add_keystream(front, &mut keystream);
    keystream.fill(&mut rest[8..]);
}

/// Gives the check word.
pub(in crate::code::block) fn unscramble(stream: &[u64], data: &mut [u8]) -> u64 {
    let check = split_message(stream, data);
    add_keystream(data, &mut Generator::new(check));
    check
}

fn add_keystream(data: &mut [u8], keystream: &mut Generator) {
    let (words, rest) = data.as_chunks_mut();
    let mut ahead = keystream.clone();
    *keystream = with_vectors(
        #[inline(always)]
        move || {
            for bytes in words {
                *bytes = (u64::from_le_bytes(*bytes) ^ ahead.word()).to_le_bytes();
            }
            ahead
        },
    );
    rest.iter_mut().for_each(|byte| *byte ^= keystream.word() as u8);
}
