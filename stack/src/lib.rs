//! A node of the en2 duplicated Ethernet control bus.
//!
//! Each telegram leaves on two separate networks at once, and arrives at most once, in order and
//! never stale. Its sender learns what became of it as an [`Outcome`].
//!
//! ```no_run
//! use en2_stack::{Config, Node, NodeAddress, Outcome, Service};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let (node, driver) = Node::open(Config::new(NodeAddress::new(1)?, "ena", "enb"))?;
//! let mut inbox = node.bind(Service(7))?;
//! tokio::spawn(driver);
//!
//! let outcome = node.send(NodeAddress::new(2)?, Service(7), "open valve 3").await?;
//! assert_eq!(outcome, Outcome::Delivered);
//! while let Some(telegram) = inbox.receive().await {
//!     println!("{} says {:?}", telegram.from, telegram.payload);
//! }
//! # Ok(()) }
//! ```

mod address;
#[doc(hidden)]
pub mod apm;
mod channel;
mod clock;
mod error;
mod event;
mod io;
mod key;
mod metrics;
mod notice;
mod protocol;
mod settings;
mod standby;
mod wire;

pub use address::{AddressError, NodeAddress, Service};
pub use channel::Channel;
pub use clock::PlantTime;
pub use en2_rpm::Outcome;
pub use error::{BindError, BroadcastError, OpenError, SendError, StandbyError};
pub use event::Event;
pub use io::{Config, Driver, Events, Inbox, Node, Receipt, Telegram};
pub use key::{Key, KeyError, Keys};
pub use metrics::serve_metrics;
pub use notice::Notice;
pub use settings::{FilterSettings, Role, RpmSettings, SettingError, Settings, SynSettings};
pub use standby::{MAX_STATE_BLOCK, PartnerLink, StandbySettings, Unit};
pub use wire::MAX_PAYLOAD;

/// What en2's own simulator, lab and tests need. No promise covers it: it may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::channel::PerChannel;
    pub use crate::clock::{Moment, seconds_between};
    pub use crate::io::{
        bare_socket, check_host, check_links, check_names, now, open_on_sockets, set_plant_time,
        snapshot,
    };
    pub use crate::metrics::{Series as Metric, keep_metrics, render_metrics, with_metrics};
    pub use crate::notice::{
        ARCHIVE_FAILS, ARCHIVE_WORKS, Fault, NODE_HEARD, NODE_SILENT, TOOK_OVER,
    };
    pub use crate::protocol::*;
    pub use crate::standby::{PartnerSnapshot, StandbySnapshot};
    pub use crate::wire::*;
}
