//! The state of a pair at one moment, for status, metrics and notices.

use std::time::Duration;

use en2_rpm::Instant;
use serde::{Deserialize, Serialize};

use super::{Path, Standby, Unit};
use crate::channel::PerChannel;
use crate::wire::Stance;

/// A pair as one of its units sees it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct StandbySnapshot {
    /// Which unit this is.
    pub unit: Unit,
    /// Whether it passes its self-check.
    pub healthy: bool,
    /// Whether each partner link brings heartbeats.
    pub links: [bool; 2],
    /// The other unit, if it is heard.
    pub partner: Option<PartnerSnapshot>,
    /// Whether heartbeats come with a bad check, another address, or this unit's own number.
    pub mismatched: bool,
    /// How many times this unit has taken the bus.
    pub takeovers: u64,
    /// Messages on the partner links that could not be read, or had a bad check.
    pub bad_messages: u64,
}

/// The other unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PartnerSnapshot {
    /// Whether it says that it has the bus.
    pub active: bool,
    /// Whether it passes its self-check.
    pub healthy: bool,
    /// Which of its bus links are up.
    pub bus: PerChannel<bool>,
    /// Whether it has the state block that this unit has.
    pub has_state: bool,
}

impl PartnerSnapshot {
    pub(crate) fn is_fit(self) -> bool {
        self.healthy && self.bus.a && self.bus.b
    }
}

impl Standby {
    /// The pair's state, counting as heard what has been within `span`.
    pub(crate) fn snapshot(&self, now: Instant, span: Duration) -> StandbySnapshot {
        let span = span.max(self.settings.takeover);
        let partner = self.partner.said.filter(|_| self.partner.is_heard(now, span));
        StandbySnapshot {
            unit: self.settings.unit,
            healthy: self.healthy,
            links: [0, 1].map(|link| self.partner.is_heard_on(Path::Link(link), now, span)),
            partner: partner.map(|said| PartnerSnapshot {
                active: said.stance == Stance::Active,
                healthy: said.fitness.healthy,
                bus: said.fitness.links,
                has_state: self.mirror.is_mirrored(said.holds),
            }),
            mismatched: self.mismatch.is_some_and(|at| now - at < span),
            takeovers: self.takeovers(),
            bad_messages: self.bad_messages,
        }
    }
}
