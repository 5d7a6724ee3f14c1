//! The door for local programs: a line protocol on a Unix socket. `docs/local-socket.md` defines it.

mod client;
mod connection;
pub mod message;
mod server;

pub(crate) use client::Client;
pub(crate) use server::{Desk, Door, Status, Vouched};
