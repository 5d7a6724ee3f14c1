//! The faults of a pair that deserve a notice.

use std::time::Duration;

use en2_rpm::Instant;

use super::Standby;
use crate::notice::Fault;

/// A fault must last this long, so that one link bringing a new partner first is none.
const LASTING: Duration = Duration::from_secs(1);
/// The partner, or a link to it, is at fault once it has been silent this long.
const QUIET: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Absent,
    Showing(Instant),
    Raised,
}

#[derive(Debug, Default)]
pub(crate) struct PairFaults([State; 5]);

impl PairFaults {
    /// Each fault that has begun or ended, with whether it stands and its notice's detail.
    pub(crate) fn review(&mut self, now: Instant, standby: &Standby) -> Vec<(Fault, bool, u16)> {
        let pair = standby.snapshot(now, QUIET);
        // With no partner there is no telling, and a fault that stood has not been mended.
        let is_down = |link: usize| pair.partner.map(|_| !pair.links[link]);
        let signs = [
            (Fault::NoStandby, 0, Some(pair.partner.is_none())),
            (Fault::StandbyUnfit, 0, pair.partner.map(|partner| !partner.is_fit())),
            (Fault::PartnerLinkDown, 1, is_down(0)),
            (Fault::PartnerLinkDown, 2, is_down(1)),
            (Fault::Mismatch, 0, Some(pair.mismatched)),
        ];
        let mut changes = Vec::new();
        for (state, (fault, detail, shows)) in self.0.iter_mut().zip(signs) {
            let stood = *state == State::Raised;
            *state = match (*state, shows) {
                (State::Raised, Some(true) | None) => State::Raised,
                (State::Showing(since), Some(true)) if now - since >= LASTING => State::Raised,
                (State::Showing(since), Some(true)) => State::Showing(since),
                (State::Absent, Some(true)) => State::Showing(now),
                _ => State::Absent,
            };
            changes.extend((stood != (*state == State::Raised)).then_some((fault, !stood, detail)));
        }
        changes
    }
}
