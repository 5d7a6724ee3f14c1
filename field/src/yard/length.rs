//! Free lengths, and the table that holds one for each track.

use std::fmt;

/// How many tracks one meter serves.
pub const TRACKS: usize = 12;

/// What a track's meter says in one cycle, in decametres; `None` if it does not answer.
pub type Reading = Option<u8>;

/// Each track's published length (WDAKT); `None` for no value. Track 1 comes first.
pub type Lengths = [Option<Length>; TRACKS];

/// A free length in decametres, as it is published.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Length(u8);

impl Length {
    /// The longest that a record can carry: one more must fit two decimal digits.
    pub const LONGEST: u8 = 98;

    /// A longer one errs short, which brakes a cut too much rather than too little.
    pub fn new(decametres: u8) -> Self {
        Self(decametres.min(Self::LONGEST))
    }

    /// The length as a number.
    pub fn decametres(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Length {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}", self.0)
    }
}

/// What a track's two digits on the operator's desk show: every segment is lit for no value.
pub fn display(length: Option<Length>) -> String {
    length.map_or_else(|| "88".into(), |length| length.to_string())
}
