//! The gateway role: it gives the plant its time, and gathers the notices of both buses.
//!
//! Open the node with [`Role::Gateway`](en2_stack::Role::Gateway), which selects the filter TF1.

#![forbid(unsafe_code)]

mod notices;
mod syn;

pub use notices::{Entry, NoticeLog};
pub use syn::{keep_time, until_next_turn};
