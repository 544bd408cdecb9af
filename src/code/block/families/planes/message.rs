//! A block's message: the check word, then the data scrambled by it.
//!
//! A device's check word depends on the block's place, so no data is hard to mask everywhere.

use super::kernel::{Kernel, keystream};

/// Sets `target` to `source` XOR the key's stream, which both scrambles and unscrambles.
#[inline(always)]
fn add_keystream(kernel: Kernel, key: u64, source: &[u8], target: &mut [u8]) {
    let ((words, rest), (sums, last)) = (source.as_chunks(), target.as_chunks_mut());
    kernel.add_keystream(key, words, sums);
    let stream = keystream(key, words.len()).to_le_bytes();
    last.iter_mut().zip(rest).zip(stream).for_each(|((sum, byte), it)| *sum = byte ^ it);
}

#[inline(always)]
pub(super) fn join(kernel: Kernel, data: &[u8], check: u64, message: &mut [u64]) {
    message[0] = check;
    add_keystream(
        kernel,
        check,
        data,
        &mut bytemuck::cast_slice_mut(&mut message[1..])[..data.len()],
    );
}

/// Fills `data` and gives the check word.
#[inline(always)]
pub(super) fn split(kernel: Kernel, message: &[u64], data: &mut [u8]) -> u64 {
    add_keystream(kernel, message[0], &bytemuck::cast_slice(&message[1..])[..data.len()], data);
    message[0]
}
