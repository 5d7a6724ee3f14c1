//! What the fuzz targets share. Run one with `cargo +nightly fuzz run TARGET`.

/// `content` under a good CRC. A fuzzer would never find one, and so never get past the check.
pub fn sealed(content: &[u8]) -> Vec<u8> {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
    let mut message = [&[1, 0], content].concat();
    message.extend(CRC.checksum(&message).to_be_bytes());
    message
}
