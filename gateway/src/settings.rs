//! What a gateway is told at its start, and what the upper level may change while it runs.

use std::time::{Duration, SystemTime};

use en2_stack::apm::CommandCode;
use en2_stack::{NodeAddress, SynSettings};

use crate::archive;

/// The settings of a gateway's core.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Nodes that are missed even if they have never been heard.
    pub nodes: Vec<NodeAddress>,
    /// The plant's gateways, likewise. This one may be among them.
    pub gateways: Vec<NodeAddress>,
    /// Whether nodes that are no stations are pinged, and so can be found silent.
    pub pings: bool,
    /// Whether this gateway passes commands on.
    pub commanding: bool,
    /// When it sends SYN.
    pub syn: SynSettings,
    /// Where it stores what it hears.
    pub archive: Option<archive::Settings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            nodes: Vec::new(),
            gateways: Vec::new(),
            pings: true,
            commanding: true,
            syn: SynSettings::default(),
            archive: None,
        }
    }
}

/// A command to the gateway itself. It holds until the gateway restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adjustment {
    /// Whether to pass commands on.
    Commanding(bool),
    /// The time from one SYN on the bus to the next.
    SynPeriod(Duration),
    /// Which turn is this gateway's.
    SynTurn(u8),
    /// How many gateways take turns.
    SynTurns(u8),
    /// The plant's time.
    Clock(SystemTime),
}

impl Adjustment {
    pub(crate) const COMMANDING: u16 = 1;
    pub(crate) const SYN_PERIOD: u16 = 2;
    pub(crate) const SYN_TURN: u16 = 3;
    pub(crate) const SYN_TURNS: u16 = 4;
    const CLOCK: u16 = 5;

    /// The code under which it is given and recorded.
    pub(crate) fn code(self) -> CommandCode {
        CommandCode(match self {
            Self::Commanding(_) => Self::COMMANDING,
            Self::SynPeriod(_) => Self::SYN_PERIOD,
            Self::SynTurn(_) => Self::SYN_TURN,
            Self::SynTurns(_) => Self::SYN_TURNS,
            Self::Clock(_) => Self::CLOCK,
        })
    }
}
