//! The storm filter of one channel: TF on processors, TF1 on gateways.
//!
//! The filter counts frames in windows. When a window overflows, it narrows its [`Gate`] until the
//! window ends and raises the overload flag, which stands until enough windows have been quiet.
//! It does no I/O and reads no clock: `now` is any monotonic time.

#![no_std]
#![forbid(unsafe_code)]

mod class;
mod filter;

pub use class::{Class, Kind};
pub use filter::{Filter, Gate, Settings};
