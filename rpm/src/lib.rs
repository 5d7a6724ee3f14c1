//! RPM, the redundancy service of the bus: numbering, acknowledgement and retries.
//!
//! Each ordered pair of nodes has one [`Sender`] and one [`Receiver`]. Neither does I/O or reads a
//! clock, and neither knows that there are two buses: to them the second copy of a frame is one
//! more duplicate from a network that may lose, repeat, delay and reorder anything.
//!
//! `docs/protocol.md` gives the rules and the reason for each.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod backoff;
mod frame;
mod number;
mod outcome;
mod receiver;
mod sender;
mod session;
mod time;

pub use frame::{Ack, Header, Incarnation, Stamp, Status};
pub use number::{Modulus, Table};
pub use outcome::Outcome;
pub use receiver::{Receiver, Verdict};
pub use sender::{Sender, Settings, Step};
pub use time::{Instant, drift_within};
