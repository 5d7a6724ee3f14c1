//! The commands that work on a user's own bus.

mod attach;
pub(crate) mod check;
pub(crate) mod keygen;
pub(crate) mod listen;
pub(crate) mod ping;
pub(crate) mod run;
pub(crate) mod send;

pub(crate) use attach::parse_listen_address;
