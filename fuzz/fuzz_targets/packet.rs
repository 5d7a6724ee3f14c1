//! Frames and packets: whatever is accepted writes back to the same bytes.

#![no_main]

use en2_stack::Keys;
use en2_stack::internal::{Frame, Packet};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (keys, sealed) = (Keys::default(), en2_fuzz::sealed(bytes));
    let framed = Frame::parse(bytes).and_then(|frame| frame.packet);
    for bytes in framed.into_iter().chain([bytes, &sealed]) {
        if let Ok(packet) = Packet::decode(&keys, bytes) {
            let mut again = Vec::new();
            packet.encode(&keys, &mut again);
            assert_eq!(again, bytes);
        }
    }
});
