//! The one checksum of the format: XXH3, 64 bits, seed 0.
//!
//! A CRC would compete with the plane code for the carry-less multiplier, and its guarantees for
//! short bursts are worth little here: one wrong mask bit changes half a plane.

#[inline]
pub(crate) fn xxh3(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn gives_the_published_value_for_no_input() {
        assert_eq!(super::xxh3(b""), 0x2D06_8005_38D3_94C2);
    }
}
