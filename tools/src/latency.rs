//! Percentiles of round trips, in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;

pub(crate) struct Latencies(Histogram<u64>);

impl Latencies {
    pub(crate) fn new() -> Self {
        const AN_HOUR: u64 = 3_600_000_000_000;
        Self(Histogram::new_with_max(AN_HOUR, 3).expect("these bounds are valid"))
    }

    pub(crate) fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    /// The time in microseconds that this fraction of the samples is within.
    pub(crate) fn micros(&self, quantile: f64) -> Option<f64> {
        (!self.0.is_empty())
            .then(|| (self.0.value_at_quantile(quantile) as f64 / 100.0).round() / 10.0)
    }
}
