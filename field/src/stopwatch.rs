//! Real time, as the state machines count it.

use en2_rpm::Instant;

/// A monotonic clock whose origin is its own start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopwatch(tokio::time::Instant);

impl Stopwatch {
    pub(crate) fn start() -> Self {
        Self(tokio::time::Instant::now())
    }

    pub(crate) fn now(self) -> Instant {
        Instant::default() + self.0.elapsed()
    }

    /// Waits for ever if there is no deadline.
    pub(crate) async fn reach(self, deadline: Option<Instant>) {
        match deadline {
            Some(time) => tokio::time::sleep_until(self.0 + (time - Instant::default())).await,
            None => std::future::pending().await,
        }
    }
}
