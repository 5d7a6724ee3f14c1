//! Decides which unit of a pair has the bus. `docs/standby.md` argues why it is never both.

use std::time::Duration;

use en2_rpm::{Incarnation, Instant};

use super::{Duty, StandbySettings};
use crate::wire::{Fitness, Heartbeat, Stance};

/// How long a unit that has just come onto the bus listens before it concludes that it is alone.
const FIRST_LISTEN: Duration = Duration::from_millis(500);
/// How long the partner must have had better bus links. A switch that restarts gives the two
/// units their carrier at slightly different times.
const SETTLE: Duration = Duration::from_millis(200);
/// A planned handover gives programs the first to publish their last state, and waits up to the
/// second for telegrams and the state block.
const DRAIN: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));
/// How long a leaving unit answers frames already under way: a third of the time for which, by
/// default, its peers go on probing for its successor.
const LEAVE: Duration = Duration::from_millis(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Passive,
    Active,
    /// Active, but it takes no more telegrams from its programs.
    Draining,
    /// It has told its peers that it is going, and answers their last frames.
    Leaving,
    /// Off the bus, waiting for the partner to take it.
    Offering,
}

/// What the arbiter is told about the pair each time.
#[derive(Clone, Copy, Debug)]
pub(super) struct View {
    pub(super) fitness: Fitness,
    /// The partner's latest heartbeat, unless it has been silent for the takeover time.
    pub(super) partner: Option<Heartbeat>,
    /// How long the partner has been silent.
    pub(super) silence: Duration,
    /// Whether every telegram has its outcome and the partner has the state block.
    pub(super) is_drained: bool,
}

#[derive(Debug)]
pub(super) struct Arbiter {
    settings: StandbySettings,
    phase: Phase,
    since: Instant,
    pub(super) term: u32,
    /// How many times this unit has taken the bus.
    pub(super) takeovers: u64,
    /// The partner's incarnation and term, as last heard.
    partner: Option<(Incarnation, u32)>,
    /// Until when the partner cannot have taken over.
    pub(super) lease: Instant,
    /// Until when silence proves nothing, since the unit may not yet be within earshot.
    unsure_until: Instant,
    worse_since: Option<Instant>,
    rival_since: Option<Instant>,
}

impl Arbiter {
    pub(super) fn new(now: Instant, settings: StandbySettings) -> Self {
        let phase = Phase::Passive;
        Self {
            settings,
            phase,
            since: now,
            term: 0,
            takeovers: 0,
            partner: None,
            lease: now,
            unsure_until: now + FIRST_LISTEN,
            worse_since: None,
            rival_since: None,
        }
    }

    pub(super) fn stance(&self) -> Stance {
        match self.phase {
            Phase::Passive => Stance::Passive,
            Phase::Active | Phase::Draining | Phase::Leaving => Stance::Active,
            Phase::Offering => Stance::Offering,
        }
    }

    pub(super) fn duty(&self, now: Instant) -> Duty {
        match self.phase {
            Phase::Passive | Phase::Offering => Duty::Passive,
            _ if now >= self.lease => Duty::Checking,
            Phase::Active => Duty::Active,
            Phase::Draining => Duty::Draining,
            Phase::Leaving => Duty::Leaving,
        }
    }

    /// A heartbeat stamped `sent` has surely left by every path. It renews a lease, but cannot revive one.
    pub(super) fn renew(&mut self, now: Instant, sent: Instant) {
        if now < self.lease {
            self.lease = self.lease.max(sent + self.settings.lease());
        }
    }

    /// Takes the partner's latest heartbeat. `echo` is our clock as it echoes it.
    pub(super) fn hear(
        &mut self,
        now: Instant,
        said: &Heartbeat,
        echo: Option<Instant>,
        is_senior: bool,
        ours: Fitness,
    ) {
        self.unsure_until = now;
        let is_outranked = (said.term, !is_senior) > (self.term, is_senior);
        if said.stance == Stance::Active && self.stance() == Stance::Active && !is_outranked {
            // It should give way as soon as it hears us. If it does not, it is deaf, and we must.
            if now - *self.rival_since.get_or_insert(now) < self.settings.takeover {
                return;
            }
        }
        self.rival_since = None;
        // While this unit was held up, the partner may have had the bus, and lost it or died.
        // Its term has then risen, but not always past ours, which it may never have heard.
        let partner = (said.stamp.incarnation, said.term);
        let has_changed = self.partner.replace(partner) != Some(partner);
        let was_superseded = self.duty(now) == Duty::Checking && has_changed;
        self.term = self.term.max(said.term);
        if said.stance == Stance::Active || was_superseded {
            return self.enter(now, Phase::Passive);
        }
        // The partner was not active when it had just heard us, so it will not be for a while.
        let Some(lease) =
            echo.map(|echo| echo + self.settings.lease()).filter(|&lease| now < lease)
        else {
            return;
        };
        match (self.stance(), said.stance) {
            (Stance::Active, _) => self.lease = self.lease.max(lease),
            (Stance::Passive, Stance::Offering) => self.take(now, lease),
            // With the bus free, one unit alone decides, so that the two cannot disagree.
            (Stance::Passive, _) if is_senior && rank(ours) < rank(said.fitness) => {
                self.enter(now, Phase::Offering)
            }
            (Stance::Passive, _) | (Stance::Offering, Stance::Offering) if is_senior => {
                self.take(now, lease)
            }
            _ => return,
        }
        if said.wants_bus && rank(said.fitness) >= rank(ours) {
            self.hand_over(now);
        }
    }

    /// Begins a planned handover, if this unit is active and not at one already.
    pub(super) fn hand_over(&mut self, now: Instant) {
        if self.phase == Phase::Active {
            self.enter(now, Phase::Draining);
        }
    }

    /// Does what the time and the state of the pair call for.
    pub(super) fn review(&mut self, now: Instant, view: View) {
        let (age, is_alone) = (now - self.since, view.silence >= self.settings.takeover);
        let lease = now + self.settings.lease();
        let is_off_bus = !view.fitness.has_bus();
        if is_off_bus {
            self.unsure_until = now + FIRST_LISTEN;
        }
        match self.phase {
            Phase::Passive | Phase::Offering if is_alone && now >= self.unsure_until => {
                self.take(now, lease)
            }
            Phase::Passive | Phase::Offering => {}
            // A partner that cannot hear us is taking over, and we have no use for the bus anyway.
            _ if is_alone && is_off_bus => self.enter(now, Phase::Offering),
            // There is nobody to ask what happened meanwhile, so this is a takeover like any other.
            _ if now >= self.lease && is_alone => self.take(now, lease),
            _ if now >= self.lease => {}
            Phase::Active => self.compare(now, view),
            Phase::Draining if view.partner.is_none() => self.enter(now, Phase::Active),
            Phase::Draining if age >= DRAIN.1 || (view.is_drained && age >= DRAIN.0) => {
                self.enter(now, Phase::Leaving);
            }
            Phase::Leaving if age >= LEAVE => self.enter(now, Phase::Offering),
            Phase::Draining | Phase::Leaving => {}
        }
    }

    /// Hands over if the partner would serve better, or as well and its turn has come.
    fn compare(&mut self, now: Instant, view: View) {
        let theirs = view
            .partner
            .filter(|said| said.stance == Stance::Passive)
            .map(|said| rank(said.fitness));
        let ours = Some(rank(view.fitness));
        self.worse_since = (ours < theirs).then(|| self.worse_since.unwrap_or(now));
        let is_due = self.settings.switch_every.is_some_and(|every| now - self.since >= every);
        match self.worse_since {
            Some(_) if !view.fitness.has_bus() => self.enter(now, Phase::Offering),
            Some(_) if !view.fitness.healthy => self.enter(now, Phase::Draining),
            Some(since) if now - since >= SETTLE => self.enter(now, Phase::Draining),
            None if is_due && ours == theirs => self.enter(now, Phase::Draining),
            _ => {}
        }
    }

    fn take(&mut self, now: Instant, lease: Instant) {
        self.term = self.term.saturating_add(1);
        self.takeovers += 1;
        self.lease = lease;
        self.enter(now, Phase::Active);
    }

    fn enter(&mut self, now: Instant, phase: Phase) {
        (self.phase, self.since, self.worse_since) = (phase, now, None);
    }
}

/// Orders units by how well they would serve. A alone beats B alone, so that pairs which have
/// lost one switch of each bus all settle on the same bus and still reach each other.
pub(super) fn rank(fitness: Fitness) -> impl Ord + Copy {
    (fitness.has_bus(), fitness.healthy, fitness.links.a, fitness.links.b)
}
