//! What a sender knows of its receiver: its incarnation, its clock, and the next number it expects.

use core::time::Duration;

use crate::{Header, Incarnation, Instant, Modulus, Stamp, drift_within};

/// How long a clock reading serves.
const READING_LIFE: Duration = Duration::from_secs(10);

/// The receiver's clock showed at least `theirs` when ours showed `ours`.
#[derive(Clone, Copy, Debug)]
struct Reading {
    theirs: Instant,
    ours: Instant,
}

impl Reading {
    /// The least that the receiver's clock can show when ours shows `at`.
    fn at_least(self, at: Instant) -> Instant {
        let elapsed = at - self.ours;
        self.theirs + (elapsed - drift_within(elapsed))
    }
}

/// A run of telegram numbers towards one incarnation, opened by its answer to a probe.
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) receiver: Incarnation,
    opened: Instant,
    reading: Reading,
    pub(crate) number: u32,
}

impl Session {
    pub(crate) fn open(now: Instant, answer: Stamp) -> Self {
        Self {
            receiver: answer.incarnation,
            opened: answer.clock,
            reading: Reading { theirs: answer.clock, ours: now },
            number: 1,
        }
    }

    /// Takes a reading of the receiver's clock, unless it was held up on the way and so tells
    /// less than the one we have.
    pub(crate) fn observe(&mut self, now: Instant, theirs: Instant) {
        if theirs >= self.reading.at_least(now) {
            self.reading = Reading { theirs, ours: now };
        }
    }

    /// Whether a telegram may start on this session. With a short time-out, the allowance for
    /// drift would eat up a frame's life long before the reading is ten seconds old.
    pub(crate) fn is_fresh(&self, now: Instant, timeout: Duration) -> bool {
        let age = now - self.reading.ours;
        age < READING_LIFE && drift_within(age) < timeout / 4
    }

    /// The header of a frame that we wait for until `until`.
    pub(crate) fn header(&self, modulus: Modulus, attempt: u8, until: Instant) -> Header {
        Header {
            receiver: self.receiver,
            session: self.opened,
            deadline: self.reading.at_least(until),
            modulus,
            number: self.number,
            attempt,
        }
    }
}
