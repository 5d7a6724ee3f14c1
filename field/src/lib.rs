//! Field links: the yard's free-length meter, and the duplicated МКПД bus.
//!
//! Each protocol is a state machine that is handed the time. A thin driver puts it on a port or a
//! socket, and a role shows it to the gateways. `docs/yard.md` and `docs/mkpd.md` are the manual.

pub mod ch10;
pub mod mkpd;
mod points;
mod stopwatch;
pub mod yard;
