//! What an IEC 104 master sends: the server never panics, and answers only with whole frames.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| en2_gateway::iec104::exercise(bytes));
