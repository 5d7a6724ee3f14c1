//! The five ends of a telegram.

use core::fmt;

/// What the sender knows of a telegram once it is done with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use = "only `Delivered` means that the telegram arrived"]
pub enum Outcome {
    /// It is in the receiving application's queue (ST=11).
    Delivered,
    /// Not delivered, and a retry cannot help: there is no such service (ST=10).
    Rejected,
    /// Not delivered: the application's queue stayed full (ST=01 to the last frame).
    Busy,
    /// Not delivered: the peer never answered, so the telegram was not sent.
    Unreachable,
    /// No answer: it may have been delivered, but will not be from now on.
    Unconfirmed,
}

impl Outcome {
    /// Every outcome, in the order of declaration.
    pub const ALL: [Self; 5] =
        [Self::Delivered, Self::Rejected, Self::Busy, Self::Unreachable, Self::Unconfirmed];

    /// The outcome's name in output and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Rejected => "rejected",
            Self::Busy => "busy",
            Self::Unreachable => "unreachable",
            Self::Unconfirmed => "unconfirmed",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
