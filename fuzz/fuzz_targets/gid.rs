//! ГИД files: an error, or a record that is written back as it was read.

#![no_main]

use en2_gateway::gid::Record;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(record) = Record::decode(bytes) else { return };
    _ = record.stamp.local();
    let again = record.encode();
    // The header's reserve is not kept.
    assert_eq!((&again[..5], &again[8..]), (&bytes[..5], &bytes[8..]));
});
