//! What a unit knows of its partner, and by which paths.

use std::time::Duration;

use en2_rpm::{Instant, Stamp};

use crate::Channel;
use crate::wire::Heartbeat;

/// How many of the partner's past incarnations are remembered, so that their heartbeats, if they
/// circle in a loop, count once at most.
const REMEMBERED: usize = 8;

/// A way by which heartbeats travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// One of the two partner links.
    Link(usize),
    /// A bus, which is used only while neither link works.
    Bus(Channel),
}

/// What a heartbeat is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum News {
    /// It is the partner's latest.
    Latest,
    /// Another path was faster, but it shows that this one works.
    Overtaken,
    Old,
}

#[derive(Debug)]
pub(super) struct Partner {
    /// Its latest heartbeat.
    pub(super) said: Option<Heartbeat>,
    /// When that heartbeat's incarnation was first believed.
    since: Instant,
    past: Vec<Stamp>,
    /// For each path, the partner's clock on its last heartbeat, and ours when that came.
    paths: [Option<(Instant, Instant)>; 4],
    /// For how long we have listened and heard nothing.
    silence: Duration,
    listened_until: Instant,
    beat: Duration,
}

impl Partner {
    pub(super) fn new(now: Instant, beat: Duration) -> Self {
        let silence = Duration::ZERO;
        Self {
            said: None,
            since: now,
            past: Vec::new(),
            paths: [None; 4],
            silence,
            listened_until: now,
            beat,
        }
    }

    /// `echo` is our own clock as the heartbeat echoes it.
    pub(super) fn hear(
        &mut self,
        now: Instant,
        path: Path,
        heartbeat: &Heartbeat,
        echo: Option<Instant>,
    ) -> News {
        let stamp = heartbeat.stamp;
        let last = self.said.map(|said| said.stamp);
        let is_latest = match last {
            Some(last) if last.incarnation == stamp.incarnation => stamp.clock > last.clock,
            _ if !self.believes_successor(stamp, echo) => return News::Old,
            _ => {
                self.past.retain(|past| past.incarnation != stamp.incarnation);
                self.past.splice(..0, last);
                self.past.truncate(REMEMBERED);
                self.since = now;
                self.paths.iter_mut().flatten().for_each(|(clock, _)| *clock = Instant::default());
                true
            }
        };
        let slot = &mut self.paths[path.index()];
        if slot.is_some_and(|(clock, _)| stamp.clock <= clock) {
            return News::Old;
        }
        *slot = Some((stamp.clock, now));
        if !is_latest {
            return News::Overtaken;
        }
        self.said = Some(*heartbeat);
        self.listen_afresh(now);
        News::Latest
    }

    /// Whether another incarnation than the one we know is its successor, and not its forerunner.
    fn believes_successor(&self, stamp: Stamp, echo: Option<Instant>) -> bool {
        let is_replay =
            |past: &Stamp| past.incarnation == stamp.incarnation && stamp.clock <= past.clock;
        let has_outlived_it = echo.is_some_and(|echo| echo > self.since);
        let is_vacant = self.said.is_none() || self.silence > 2 * self.beat;
        (has_outlived_it || is_vacant) && !self.past.iter().any(is_replay)
    }

    /// Counts the silence up to `now`. A unit that was held up must count again from nothing: the
    /// partner may have been held up with it, or have come to life and taken the bus meanwhile.
    pub(super) fn listen(&mut self, now: Instant) {
        let gap = now - self.listened_until;
        self.silence = if gap > 3 * self.beat { Duration::ZERO } else { self.silence + gap };
        self.listened_until = now;
    }

    pub(super) fn listen_afresh(&mut self, now: Instant) {
        (self.silence, self.listened_until) = (Duration::ZERO, now);
    }

    pub(super) fn silence(&self) -> Duration {
        self.silence
    }

    /// When the silence will have lasted `span`, unless it has already.
    pub(super) fn silent_for(&self, span: Duration) -> Option<Instant> {
        (self.silence < span).then(|| self.listened_until + (span - self.silence))
    }

    /// Whether `path` has brought a heartbeat in the last `span`.
    pub(super) fn is_heard_on(&self, path: Path, now: Instant, span: Duration) -> bool {
        self.paths[path.index()].is_some_and(|(_, came)| now - came < span)
    }

    pub(super) fn is_heard(&self, now: Instant, span: Duration) -> bool {
        self.paths.iter().flatten().any(|&(_, came)| now - came < span)
    }
}

impl Path {
    fn index(self) -> usize {
        match self {
            Self::Link(link) => link,
            Self::Bus(channel) => channel.pick(2, 3),
        }
    }
}
