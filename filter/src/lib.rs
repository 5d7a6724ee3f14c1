//! The storm filter of one channel: TF on processors, TF1 on gateways.
//!
//! The filter counts frames in windows. When a window overflows, it narrows its [`Gate`] until the
//! window ends and raises the overload flag, which stands until enough windows have been quiet.
//! It does no I/O and reads no clock: `now` is any monotonic time.
//!
//! ```
//! use core::time::Duration;
//! use en2_filter::{Class, Filter, Gate, Kind, Settings};
//!
//! let mut filter = Filter::new(Kind::Tf, Settings::default());
//! for _ in 0..1001 {
//!     filter.handle_frame(Duration::ZERO, Class::OtherBroadcast);
//! }
//! assert!(filter.is_overloaded());
//! assert_eq!(filter.gate(), Gate::Addressed);
//! assert!(!filter.handle_frame(Duration::from_secs(1), Class::Syn));
//!
//! // The window of 2 s ends, and ten quiet ones follow.
//! assert!(filter.handle_frame(Duration::from_secs(22), Class::Syn));
//! assert!(!filter.is_overloaded());
//! ```

#![no_std]
#![forbid(unsafe_code)]

mod class;
mod filter;

pub use class::{Class, Kind};
pub use filter::{Filter, Gate, Settings};
