//! What RPM's frames say, apart from how they are laid out in bytes.

use crate::{Instant, Modulus};

/// One start of a node, named by a random number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Incarnation(pub u64);

/// Who sent a frame, and when by their own clock. Both copies of a frame have the same stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The incarnation that sent the frame.
    pub incarnation: Incarnation,
    /// Its monotonic clock.
    pub clock: Instant,
}

/// What goes ahead of a telegram's payload (TLAR).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The only incarnation that may take the telegram.
    pub receiver: Incarnation,
    /// The receiver's clock in its answer to the sender's probe. It names the run of numbers that
    /// began there and, unlike an incarnation, tells which of two runs is the later.
    pub session: Instant,
    /// The receiver's clock when the sender stops waiting for this frame, erring early.
    pub deadline: Instant,
    /// The sender's L, so that nodes with different settings understand each other.
    pub modulus: Modulus,
    /// The telegram's number (IN).
    pub number: u32,
    /// 0 for the telegram's first frame, then one more for each retry (FN).
    pub attempt: u8,
}

/// What became of a telegram at the receiver: the ST field of an ACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The application's queue is full; a retry may succeed.
    Busy = 0b01,
    /// Nothing serves this telegram; a retry cannot succeed.
    Rejected = 0b10,
    /// The telegram is in the application's queue.
    Delivered = 0b11,
}

/// The answer to a probe or to one frame of a telegram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ack {
    /// The stamp of the frame answered. ID and IF come round again at a small L; this does not.
    pub echo: Stamp,
    /// The telegram's number (ID); 0 for a probe.
    pub number: u32,
    /// The frame's attempt (IF); 0 for a probe.
    pub attempt: u8,
    /// `None` (ST=00) when nothing was offered to the application, and the ACK serves only to
    /// bring the receiver's own stamp.
    pub status: Option<Status>,
}
