//! Monotonic time, and how far two nodes' clocks may disagree about it.

use core::ops::{Add, Sub};
use core::time::Duration;

/// A reading of one node's monotonic clock. Readings of two nodes do not compare.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Instant {
    /// The instant so many nanoseconds after the clock's origin.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the clock's origin.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// This instant, or the one just after `last` if the clock has not moved past that.
    pub fn strictly_after(self, last: Self) -> Self {
        self.max(last + Duration::from_nanos(1))
    }
}

// The arithmetic saturates, since an instant may come off the wire.

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(nanos(span)))
    }
}

impl Sub<Duration> for Instant {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(span)))
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

fn nanos(span: Duration) -> u64 {
    span.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// The most that two clocks may drift apart in `span`: 500 ppm, five times a poor crystal's error.
pub fn drift_within(span: Duration) -> Duration {
    span / 2000
}
