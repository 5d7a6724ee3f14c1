//! Captures: whatever the bytes, `en2 decode` ends, and its text cannot steer a terminal.

#![no_main]

use en2::decode::decode_capture;

/// A little-endian pcap header for Ethernet.
const PCAP: &[u8] = b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\0\0\x04\0\x01\0\0\0";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The same bytes as a packet, since a file that reaches one is hard to find by chance.
    let packet = bytes.get(..1497).unwrap_or(bytes);
    let length = packet.len() as u16 + 3;
    let size = u32::from(14 + length).to_le_bytes();
    let frame =
        [&[0xFF; 12][..], &length.to_be_bytes(), &en2_stack::internal::LLC, packet].concat();
    let wrapped = [PCAP, &[0; 8], &size, &size, &frame].concat();

    decode_capture(&wrapped, true, std::io::sink()).unwrap();
    for capture in [bytes, &wrapped] {
        let mut text = Vec::new();
        _ = decode_capture(capture, false, &mut text);
        assert!(String::from_utf8(text).unwrap().chars().all(|c| c == '\n' || !c.is_control()));
    }
});
