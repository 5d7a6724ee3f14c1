//! Which of a peer's addressed frames each channel has brought.
//!
//! This serves the storm filter and diagnosis. The promises do not rest on it: RPM keeps them.

use std::time::Duration;

use en2_rpm::{Incarnation, Instant};

use crate::Channel;
use crate::channel::PerChannel;
use crate::wire::Packet;

/// A peer whose incarnation changes more often than this may be old frames in a loop.
const RESTART_GAP: Duration = Duration::from_secs(1);

/// Which of a frame's two copies this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Twinned {
    First,
    Second,
}

/// Whether a channel has brought a frame before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sight {
    New(Twinned),
    /// Perhaps: we kept no record of this incarnation, and have just dropped that of another.
    Doubtful(Twinned),
    /// It has brought the copy with the other bus's letter.
    BothLetters,
    Repeat,
}

#[derive(Debug, Default)]
pub(super) struct Copies(PerChannel<Option<Window>>);

/// The last 128 serials of one incarnation on one channel.
#[derive(Debug)]
struct Window {
    incarnation: Incarnation,
    /// The incarnation before this one, and when it gave way.
    previous: Option<(Incarnation, Instant)>,
    highest: u64,
    /// Bit n is set if serial `highest − n` came.
    seen: u128,
    /// The letter on the frame with the highest serial, until its twin comes by the same channel.
    letter: Option<Channel>,
}

impl Copies {
    pub(super) fn sight(&mut self, now: Instant, channel: Channel, packet: &Packet) -> Sight {
        let (this, other) = self.0.split(channel);
        let brought = other.as_ref().is_some_and(|window| window.has_seen(packet));
        let twinned = if brought { Twinned::Second } else { Twinned::First };
        match this {
            Some(window) if window.incarnation == packet.stamp.incarnation => {
                window.record(packet, twinned)
            }
            _ => {
                let last_change = this.as_ref().and_then(|window| window.previous);
                *this = Some(Window {
                    incarnation: packet.stamp.incarnation,
                    previous: this.as_ref().map(|window| (window.incarnation, now)),
                    highest: packet.serial,
                    seen: 1,
                    letter: Some(packet.bus),
                });
                match last_change {
                    Some((_, at)) if now - at < RESTART_GAP => Sight::Doubtful(twinned),
                    _ => Sight::New(twinned),
                }
            }
        }
    }
}

impl Window {
    /// What is too old to remember counts as seen.
    fn has_seen(&self, packet: &Packet) -> bool {
        if packet.stamp.incarnation != self.incarnation {
            return self.previous.is_some_and(|(previous, _)| previous == packet.stamp.incarnation);
        }
        self.highest.checked_sub(packet.serial).is_some_and(|n| n >= 128 || self.seen >> n & 1 == 1)
    }

    fn record(&mut self, packet: &Packet, twinned: Twinned) -> Sight {
        if self.has_seen(packet) {
            let is_twin = |letter: &mut _| packet.serial == self.highest && *letter != packet.bus;
            return self.letter.take_if(is_twin).map_or(Sight::Repeat, |_| Sight::BothLetters);
        }
        if packet.serial > self.highest {
            self.seen = self.seen.unbounded_shl((packet.serial - self.highest).min(128) as u32);
            (self.highest, self.letter) = (packet.serial, Some(packet.bus));
        }
        self.seen |= 1 << (self.highest - packet.serial);
        Sight::New(twinned)
    }
}
