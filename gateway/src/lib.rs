//! The gateway role: it gives the plant its time, keeps a live image and an archive of it, and
//! passes on the commands of the upper level (СВБУ). `docs/gateway.md` is its manual.
//!
//! Open the node with [`Role::Gateway`](en2_stack::Role::Gateway), which selects the filter TF1,
//! and give it to [`Gateway::open`]. Each interface to the upper level works through that handle.

#![forbid(unsafe_code)]

pub mod archive;
mod driver;
mod feed;
pub mod gid;
mod handle;
mod health;
pub mod http;
pub mod iec104;
mod metrics;
mod notices;
mod plant;
#[cfg(test)]
mod rig;
mod settings;
mod step;
mod syn;

pub use feed::{Cause, Feed, FeedError, Reading, Update};
pub use handle::{Gateway, Ticket};
pub use health::{Health, LinkState, NodeKind, NodeView, Posture};
pub use notices::{Entry, NoticeLog};
pub use settings::{Adjustment, Settings};
pub use step::{Hindrance, Order, Progress, Step};
pub use syn::{keep_time, until_next_turn};

/// Every run of a property test tries the same cases.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases: 1000, rng_seed: RngSeed::Fixed(104), ..Config::default() }
}
