//! Spacing of the probes to a peer that does not answer.
//!
//! Switches forget a dead node and flood its frames to every port, so 800 nodes that kept probing
//! a dead gateway at full rate would load every link of both buses.

use core::time::Duration;

use crate::{Instant, Settings};

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    unanswered: u32,
    not_before: Instant,
}

impl Backoff {
    /// Whether a probe may go now; if so, it is counted as gone.
    pub(crate) fn allows(&mut self, now: Instant, settings: &Settings) -> bool {
        if now < self.not_before {
            return false;
        }
        self.unanswered = self.unanswered.saturating_add(1);
        // The first telegram has all its tries at the full rate.
        let doublings = self.unanswered.saturating_sub(u32::from(settings.retries) + 1);
        let pause = settings.timeout.saturating_mul(1 << doublings.min(16));
        self.not_before = now + pause.min(LONGEST_PAUSE);
        true
    }
}
