//! The one checksum of the format: CRC-64/NVME.

#[inline]
pub(crate) fn crc64(bytes: &[u8]) -> u64 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, bytes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn gives_the_catalogued_check_value() {
        assert_eq!(super::crc64(b"123456789"), 0xAE8B_1486_0A79_9888);
    }
}
