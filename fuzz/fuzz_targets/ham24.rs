//! HAM24's end of the link: whatever it accepts writes back to the same bytes, and no noise costs
//! the record after the next pause.

#![no_main]

use en2_field::yard::{Receiver, Record, TRACKS};
use en2_rpm::Instant;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut receiver, now) = (Receiver::default(), Instant::default());
    for reception in bytes.iter().filter_map(|&byte| receiver.hear(now, byte)) {
        assert_eq!(reception.record.map(|record| record.encode()), Ok(reception.bytes));
    }
    if let Some(pause) = receiver.deadline() {
        assert!(receiver.poll(pause).is_some_and(|reception| reception.record.is_err()));
    }
    let record = Record::full(&[None; TRACKS]);
    let heard = record.encode().into_iter().find_map(|byte| receiver.hear(now, byte));
    assert_eq!(heard.map(|reception| reception.record), Some(Ok(record)));
});
