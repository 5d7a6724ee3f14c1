//! Heartbeats and their serial framing: whatever is accepted writes back to the same bytes, and no
//! noise on a line costs the message after it.

#![no_main]

use en2_stack::Keys;
use en2_stack::internal::{Heartbeat, SerialReader, frame_for_serial};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (keys, sealed) = (Keys::default(), en2_fuzz::sealed(&bytes[..bytes.len().min(1200)]));
    if let Ok((heartbeat, piece)) = Heartbeat::decode(&keys, &sealed) {
        let mut again = Vec::new();
        heartbeat.encode(piece, &keys, &mut again);
        assert_eq!(again, sealed);
    }
    let mut reader = SerialReader::default();
    let line = [bytes, &frame_for_serial(&sealed)].concat();
    assert_eq!(line.into_iter().filter_map(|byte| reader.push(byte)).last(), Some(sealed));
});
