//! A node's Prometheus metrics. `docs/metrics.md` lists them.
//!
//! The bus thread keeps plain counters. They become metrics when Prometheus asks.

mod http;
mod series;

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use tokio::net::TcpListener;

use crate::Node;
use crate::io::snapshot;

/// The bounds of the round-trip histogram's buckets, in seconds.
const BUCKETS: [f64; 12] =
    [25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 5e-3, 0.01, 0.03, 0.06, 0.1];

/// Round trips pile up as samples until they are sorted into buckets, which is done this often.
const UPKEEP: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
struct Exporter {
    node: Node,
    recorder: Arc<PrometheusRecorder>,
}

/// Serves a node's metrics at `GET /metrics` for as long as it is polled. Poll it on another
/// thread than the node's [`Driver`](crate::Driver), so that a scrape cannot delay an ACK.
///
/// It fails only at its start. It can be called once for each node.
pub async fn serve_metrics(node: Node, listener: std::net::TcpListener) -> io::Result<Infallible> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let builder = PrometheusBuilder::new().set_buckets(&BUCKETS).map_err(io::Error::other)?;
    let recorder = Arc::new(builder.build_recorder());
    if !node.record_round_trips(metrics::with_local_recorder(&*recorder, series::round_trips)) {
        return Err(io::Error::other("this node's metrics are served already"));
    }
    let handle = recorder.handle();
    let upkeep = async {
        loop {
            tokio::time::sleep(UPKEEP).await;
            handle.run_upkeep();
        }
    };
    tokio::select! {
        never = upkeep => never,
        never = http::serve(listener, Exporter { node, recorder }) => Ok(never),
    }
}

impl Exporter {
    /// The metrics as text; `None` if the node has stopped.
    async fn render(&self) -> Option<String> {
        let snapshot = snapshot(&self.node).await?;
        metrics::with_local_recorder(&*self.recorder, || series::publish(&snapshot));
        Some(self.recorder.handle().render())
    }
}
