//! Tells a peer's new broadcasts from those that circle in a loop.

use en2_rpm::{Incarnation, Instant};

use super::copies::Twinned;
use crate::Channel;
use crate::wire::Packet;

/// Incarnations have no order, so a circling one cannot be told from its successor. Each of the
/// last few keeps its own count instead.
const INCARNATIONS: usize = 3;

/// The incarnations of one peer that have broadcast, the last heard first.
#[derive(Debug, Default)]
pub(super) struct Recent(Vec<Speaker>);

#[derive(Debug)]
struct Speaker {
    incarnation: Incarnation,
    serial: u64,
    /// The channel that has yet to bring the broadcast with that serial.
    awaited: Option<Channel>,
    /// Its last SYN: its clock when that left, and ours when it came.
    syn: Option<(Instant, Instant)>,
}

impl Recent {
    /// `None` if the broadcast is old, or `channel` has brought it before.
    pub(super) fn admit(&mut self, channel: Channel, packet: &Packet) -> Option<Twinned> {
        let incarnation = packet.stamp.incarnation;
        let place = self.0.iter().position(|known| known.incarnation == incarnation);
        let place = place.unwrap_or_else(|| {
            self.0.truncate(INCARNATIONS - 1);
            self.0.reserve_exact(1);
            self.0.push(Speaker { incarnation, serial: 0, awaited: None, syn: None });
            self.0.len() - 1
        });
        let speaker = &mut self.0[place];
        if packet.serial > speaker.serial {
            (speaker.serial, speaker.awaited) = (packet.serial, Some(channel.other()));
            self.0[..=place].rotate_right(1);
            return Some(Twinned::First);
        }
        let is_twin = packet.serial == speaker.serial;
        speaker.awaited.take_if(|awaited| is_twin && *awaited == channel).map(|_| Twinned::Second)
    }

    /// Notes that the broadcast just admitted as a first copy is a SYN, and returns the one before.
    pub(super) fn replace_syn(
        &mut self,
        sent: Instant,
        came: Instant,
    ) -> Option<(Instant, Instant)> {
        self.0.first_mut()?.syn.replace((sent, came))
    }
}
