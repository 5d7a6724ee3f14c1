//! One unit of a hot-standby pair: heartbeats out and in, and from them its duty.
//!
//! No I/O and no clock here either. The [`Protocol`](crate::protocol::Protocol) owns it.

mod arbiter;
mod block;
mod faults;
mod partner;
mod settings;
mod snapshot;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use en2_rpm::{Incarnation, Instant, Stamp};

use self::arbiter::{Arbiter, View, rank};
pub use self::block::MAX_STATE_BLOCK;
use self::block::Mirror;
pub(crate) use self::faults::PairFaults;
pub(crate) use self::partner::Path;
use self::partner::{News, Partner};
pub use self::settings::{PartnerLink, StandbySettings, Unit};
pub use self::snapshot::{Pairing, PartnerSnapshot, StandbySnapshot};
use crate::channel::PerChannel;
use crate::wire::{Fitness, Heartbeat, Piece, Stance};
use crate::{Channel, Keys, NodeAddress, StandbyError};

/// A unit that has been alone for a second calls on the bus only with every so many beats:
/// nobody answers to its partner's MAC, so the switches flood each call.
const LONELY_BEATS: u32 = 10;
/// How long a passive unit that was told to take over goes on asking for the bus.
const WANTING: Duration = Duration::from_secs(3);

/// What a node may do on the bus. One with no partner is always active.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    Active,
    /// Take no more telegrams to send.
    Draining,
    /// Nor answer probes.
    Leaving,
    /// Nothing for now: the unit was held up, and must learn whether the bus is still its own.
    Checking,
    /// Only listen.
    Passive,
}

/// What a unit wants done, besides a change of duty.
#[derive(Debug)]
pub(crate) enum Action {
    Send(Path, Vec<u8>),
    /// The partner may have taught the switches that the shared MAC is at its ports.
    Reclaim,
    /// A new state block has come.
    Received,
}

/// What the rest of the node tells the unit each time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) links: PerChannel<bool>,
    pub(crate) has_pending: bool,
    pub(crate) keys: &'a Keys,
}

#[derive(Debug)]
pub(crate) struct Standby {
    settings: StandbySettings,
    address: NodeAddress,
    /// The stamp of our last heartbeat.
    stamp: Stamp,
    arbiter: Arbiter,
    partner: Partner,
    mirror: Mirror,
    /// When the last heartbeat went out on every link, and how many have.
    last_beat: Option<Instant>,
    beats: u32,
    /// A heartbeat that will renew the lease once we are called again, and so know that it has left.
    renewal: Option<Instant>,
    /// Our stance as last acted on.
    stance: Stance,
    wants_bus_until: Instant,
    pub(crate) healthy: bool,
    pub(crate) role_is_fit: bool,
    bad_messages: u64,
    /// When a heartbeat last showed that the two units are not set up as one pair.
    mismatch: Option<Instant>,
    actions: VecDeque<Action>,
}

impl Standby {
    pub(crate) fn new(
        now: Instant,
        address: NodeAddress,
        incarnation: Incarnation,
        settings: StandbySettings,
    ) -> Self {
        Self {
            address,
            stamp: Stamp { incarnation, clock: now },
            arbiter: Arbiter::new(now, settings.clone()),
            partner: Partner::new(now, settings.beat()),
            settings,
            mirror: Mirror::default(),
            last_beat: None,
            beats: 0,
            renewal: None,
            stance: Stance::Passive,
            wants_bus_until: now,
            healthy: true,
            role_is_fit: true,
            bad_messages: 0,
            mismatch: None,
            actions: VecDeque::new(),
        }
    }

    pub(crate) fn unit(&self) -> Unit {
        self.settings.unit
    }

    pub(crate) fn takeovers(&self) -> u64 {
        self.arbiter.takeovers
    }

    pub(crate) fn duty(&self, now: Instant) -> Duty {
        self.arbiter.duty(now)
    }

    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub(crate) fn poll_timeout(&self) -> Instant {
        let beat = self.settings.beat();
        let renewal =
            self.renewal.map(|sent| (self.arbiter.lease - beat / 2).max(sent + beat / 10));
        [renewal, self.partner.silent_for(self.settings.takeover)]
            .into_iter()
            .flatten()
            .fold(self.next_beat(), Instant::min)
    }

    pub(crate) fn handle_timeout(&mut self, context: Context) {
        let now = context.now;
        self.partner.listen(now);
        if let Some(sent) = self.renewal.take() {
            self.arbiter.renew(now, sent);
        }
        let silence = self.partner.silence();
        let partner = self.partner.said.filter(|_| silence < self.settings.takeover);
        let is_mirrored = partner.is_some_and(|said| self.mirror.is_mirrored(said.holds));
        let is_drained = is_mirrored && !context.has_pending;
        self.arbiter
            .review(now, View { fitness: self.fitness(context), partner, silence, is_drained });

        let has_turned = self.follow_stance(now);
        if has_turned || now >= self.next_beat() {
            self.beat(context, now >= self.next_beat());
        }
    }

    /// Takes a heartbeat. Returns whether this path had not brought it before.
    pub(crate) fn handle_heartbeat(
        &mut self,
        context: Context,
        path: Path,
        said: &Heartbeat,
        piece: Option<Piece>,
    ) -> bool {
        let (now, me) = (context.now, self.stamp.incarnation);
        if said.address != self.address || said.stamp.incarnation == me {
            self.handle_bad_message(now, said.address != self.address);
            return false;
        }
        if said.unit == self.settings.unit {
            self.mismatch = Some(now);
        }
        let (before, was_heard) =
            (self.partner.said, self.partner.is_heard(now, self.settings.takeover));
        let echo = said.echo.filter(|echo| echo.incarnation == me).map(|echo| echo.clock);
        let news = self.partner.hear(now, path, said, echo);
        if news == News::Old {
            return false;
        }
        let mut must_answer = false;
        // A piece travels on one link, so its heartbeat may well have been overtaken.
        if let Some(piece) = piece.filter(|_| self.stance != Stance::Active) {
            let held = self.mirror.holds();
            self.actions.extend(self.mirror.receive(piece).then_some(Action::Received));
            must_answer = self.mirror.holds() != held;
        }
        if news == News::Latest {
            let is_senior = (self.settings.unit, me.0) < (said.unit, said.stamp.incarnation.0);
            self.arbiter.hear(now, said, echo, is_senior, self.fitness(context));
            let had_bus =
                !was_heard || before.is_some_and(|before| before.stance == Stance::Active);
            if had_bus && self.stance == Stance::Active && said.stance != Stance::Active {
                self.actions.push_back(Action::Reclaim);
            }
            let gist = |said: &Heartbeat| {
                (said.stamp.incarnation, said.stance, said.hears_links, said.holds)
            };
            must_answer |= self.follow_stance(now)
                || !was_heard
                || before.as_ref().map(gist) != Some(gist(said));
        }
        if must_answer {
            self.beat(context, false);
        }
        true
    }

    /// `is_misfit` if it looks like a heartbeat of another pair, or under another key.
    pub(crate) fn handle_bad_message(&mut self, now: Instant, is_misfit: bool) {
        self.bad_messages += 1;
        self.mismatch = is_misfit.then_some(now).or(self.mismatch);
    }

    /// Begins a planned change of sides, from either of them.
    pub(crate) fn switch_over(&mut self, context: Context) -> Result<(), StandbyError> {
        let said = self
            .partner
            .said
            .filter(|_| self.partner.is_heard(context.now, self.settings.takeover));
        let (ours, theirs) =
            (rank(self.fitness(context)), rank(said.ok_or(StandbyError::NoPartner)?.fitness));
        match self.stance {
            Stance::Active if theirs >= ours => self.arbiter.hand_over(context.now),
            Stance::Passive if ours >= theirs => self.wants_bus_until = context.now + WANTING,
            Stance::Offering => {}
            _ => return Err(StandbyError::WorseOff),
        }
        Ok(())
    }

    pub(crate) fn publish(&mut self, context: Context, block: Bytes) -> Result<(), StandbyError> {
        if block.len() > MAX_STATE_BLOCK {
            return Err(StandbyError::TooLarge(block.len()));
        }
        if self.stance != Stance::Active {
            return Err(StandbyError::Passive);
        }
        self.stamp.clock = context.now.strictly_after(self.stamp.clock);
        self.mirror.publish((self.stamp.incarnation.0 ^ self.stamp.clock.as_nanos()).max(1), block);
        Ok(())
    }

    /// Publishes under an id of the caller's, without waiting for the next beat.
    pub(crate) fn mirror_now(&mut self, context: Context, id: u64, block: Bytes) {
        if self.stance == Stance::Active {
            self.mirror.publish(id, block);
            self.beat(context, false);
        }
    }

    pub(crate) fn block(&self) -> Option<Bytes> {
        self.mirror.block()
    }

    fn is_healthy(&self) -> bool {
        self.healthy && self.role_is_fit
    }

    fn fitness(&self, context: Context) -> Fitness {
        Fitness { links: context.links, healthy: self.is_healthy() }
    }

    fn next_beat(&self) -> Instant {
        self.last_beat.map_or(Instant::default(), |last| last + self.settings.beat())
    }

    /// Returns whether the stance has changed.
    fn follow_stance(&mut self, now: Instant) -> bool {
        let stance = self.arbiter.stance();
        if std::mem::replace(&mut self.stance, stance) == stance {
            return false;
        }
        self.wants_bus_until = now;
        self.mirror.turn_round();
        if stance != Stance::Active {
            self.partner.listen_afresh(now);
        }
        true
    }

    /// Sends a heartbeat. One that is not `regular` skips the slow links.
    fn beat(&mut self, context: Context, regular: bool) {
        let now = context.now;
        self.stamp.clock = now.strictly_after(self.stamp.clock);
        if regular {
            (self.last_beat, self.beats) = (Some(now), self.beats.wrapping_add(1));
        }
        let recently = self.settings.beat() * 2;
        let heard = [0, 1].map(|link| self.partner.is_heard_on(Path::Link(link), now, recently));
        let heartbeat = Heartbeat {
            address: self.address,
            unit: self.settings.unit,
            stance: self.stance,
            fitness: self.fitness(context),
            hears_links: heard.contains(&true),
            wants_bus: now < self.wants_bus_until,
            stamp: self.stamp,
            echo: self.partner.said.map(|said| said.stamp),
            term: self.arbiter.term,
            holds: self.mirror.holds(),
        };
        let encode = |piece: Option<Piece>| {
            let mut message = Vec::new();
            heartbeat.encode(piece, context.keys, &mut message);
            message
        };

        // Pieces take the roomiest link that works. Links of one size take turns by the second, in
        // case one works in the other direction only.
        let turn = (self.beats / 100) as usize;
        let carrier = (0..2)
            .filter(|&link| heard[link])
            .max_by_key(|&link| (self.settings.piece_size(link), (link + turn) % 2));
        for link in (0..2).filter(|&link| regular || !self.settings.is_slow(link)) {
            let theirs = self
                .partner
                .said
                .filter(|_| self.stance == Stance::Active && carrier == Some(link));
            let piece = theirs.and_then(|said| {
                self.mirror.next_piece(said.holds, self.settings.piece_size(link))
            });
            self.actions.push_back(Action::Send(Path::Link(link), encode(piece)));
        }

        if self.needs_bus(now, heartbeat.hears_links) {
            // A link may have failed unnoticed, so a heartbeat proves nothing until it is echoed
            // or has gone by the bus too. A partner that is running would not leave us lonely.
            self.renewal = Some(now);
            let is_lonely =
                self.duty(now) == Duty::Active && self.partner.silence() > Duration::from_secs(1);
            if !is_lonely || self.beats.is_multiple_of(LONELY_BEATS) {
                self.actions.extend(
                    Channel::BOTH.map(|channel| Action::Send(Path::Bus(channel), encode(None))),
                );
            }
        }
    }

    /// Whether the links have failed in either direction, or their echoes are about to come too late.
    fn needs_bus(&self, now: Instant, hears_links: bool) -> bool {
        let is_running_out = self.stance == Stance::Active
            && self.arbiter.lease - now < self.settings.beat() * 3 / 2;
        is_running_out || !hears_links || !self.partner.said.is_some_and(|said| said.hears_links)
    }
}
