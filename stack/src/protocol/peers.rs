//! The table of peers, and their timers.
//!
//! The table has room for every address, so nothing is ever evicted from it: a node that forgot a
//! peer could deliver that peer's retry a second time.

use std::collections::BTreeSet;

use en2_rpm::{Instant, Receiver, Sender};

use super::copies::Copies;
use super::health::Health;
use super::outbound::Outgoing;
use super::recent::Recent;
use crate::{Channel, NodeAddress};

#[derive(Debug)]
pub(super) struct Peer<T> {
    pub(super) address: NodeAddress,
    pub(super) receiver: Receiver,
    /// Only for peers that this node has sent to.
    pub(super) sender: Option<Sender<Outgoing<T>>>,
    /// The serial of our last packet to it.
    pub(super) serial: u64,
    pub(super) copies: Copies,
    pub(super) recent: Recent,
    pub(super) health: Health,
    armed: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Peers<T> {
    /// In the order of first contact.
    peers: Vec<Peer<T>>,
    /// For each address, its place in `peers`.
    places: Vec<Option<u16>>,
    timers: BTreeSet<(Instant, NodeAddress)>,
}

impl<T> Default for Peers<T> {
    fn default() -> Self {
        Self { peers: Vec::new(), places: Vec::new(), timers: BTreeSet::new() }
    }
}

impl<T> Peers<T> {
    pub(super) fn all(&self) -> &[Peer<T>] {
        &self.peers
    }

    pub(super) fn knows(&self, address: NodeAddress) -> bool {
        self.places.get(usize::from(address.get())).is_some_and(Option::is_some)
    }

    pub(super) fn entry(&mut self, address: NodeAddress) -> &mut Peer<T> {
        let slot = usize::from(address.get());
        if self.places.len() <= slot {
            self.places.resize(slot + 1, None);
        }
        let place = *self.places[slot].get_or_insert_with(|| {
            self.peers.push(Peer {
                address,
                receiver: Receiver::default(),
                sender: None,
                serial: 0,
                copies: Copies::default(),
                recent: Recent::default(),
                health: Health::default(),
                armed: None,
            });
            (self.peers.len() - 1) as u16
        });
        &mut self.peers[usize::from(place)]
    }

    pub(super) fn senders(&mut self) -> impl Iterator<Item = &mut Sender<Outgoing<T>>> {
        self.peers.iter_mut().filter_map(|peer| peer.sender.as_mut())
    }

    pub(super) fn with_pending(&self) -> Vec<NodeAddress> {
        let has_pending =
            |peer: &&Peer<T>| peer.sender.as_ref().is_some_and(|sender| sender.pending() > 0);
        self.peers.iter().filter(has_pending).map(|peer| peer.address).collect()
    }

    pub(super) fn excuse(&mut self, channel: Channel) {
        self.peers.iter_mut().for_each(|peer| peer.health.excuse(channel));
    }

    /// Brings the peer's timer in line with its state.
    pub(super) fn arm(&mut self, address: NodeAddress) {
        let peer = self.entry(address);
        let retry = peer.sender.as_ref().and_then(|sender| sender.poll_timeout());
        let due = retry.into_iter().chain(peer.health.poll_timeout()).min();
        let was = std::mem::replace(&mut peer.armed, due);
        if was != due {
            was.map(|was| self.timers.remove(&(was, address)));
            self.timers.extend(due.map(|due| (due, address)));
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// A peer whose timer has run out. [`arm`](Self::arm) it again once it is served.
    pub(super) fn pop_due(&mut self, now: Instant) -> Option<NodeAddress> {
        self.poll_timeout().filter(|&due| due <= now)?;
        let (_, address) = self.timers.pop_first()?;
        self.entry(address).armed = None;
        Some(address)
    }
}
