//! What can go wrong in using a node. Each message says what to do about it.

use std::io;

use crate::{MAX_PAYLOAD, MAX_STATE_BLOCK, Service, SettingError};

/// A node could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The process may not open packet sockets.
    #[error(
        "packet sockets need CAP_NET_RAW: run as root, or grant it with \
         `sudo setcap cap_net_raw+ep PROGRAM`"
    )]
    Permission,
    /// Neither interface exists. With one of the two, a node starts and waits for the other.
    #[error("there is no interface named {0:?} or {1:?}: pick two from `ip link`")]
    NoInterfaces(String, String),
    /// No interface can have this name.
    #[error("{0:?} cannot be the name of an interface: pick one from `ip link`")]
    InterfaceName(String),
    /// Both channels were given the same interface.
    #[error("interface {0:?} is given twice: buses A and B need one each")]
    SameInterface(String),
    /// A setting is out of range.
    #[error(transparent)]
    Setting(#[from] SettingError),
    /// The system refused something else.
    #[error("cannot {0}: {1}")]
    System(String, io::Error),
}

/// A telegram was not taken for sending, and so was not delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// Its payload has this many bytes, more than [`MAX_PAYLOAD`].
    #[error("a telegram of {0} bytes is over the limit of {MAX_PAYLOAD}: split it")]
    TooLarge(usize),
    /// It is addressed to the sending node.
    #[error("a node cannot send to itself: give another node's address")]
    ToSelf,
    /// 256 telegrams already wait for this peer, or 65,536 for all together.
    #[error("the send queue is full: wait for the outcome of earlier telegrams")]
    QueueFull,
    /// This unit of a standby pair does not have the bus, or is handing it over.
    #[error("this unit is not the active one: use its partner")]
    Passive,
    /// The node's [`Driver`](crate::Driver) is gone.
    #[error("the node has stopped")]
    Stopped,
}

/// A broadcast was not taken for sending.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BroadcastError {
    /// The code is one of the stack's own.
    #[error("notice code {0} is reserved: use one outside 9800 to 9999")]
    ReservedCode(u16),
    /// 180 notices already wait for their turn.
    #[error("the notice queue is full: raise fewer notices")]
    QueueFull,
    /// This unit of a standby pair does not have the bus, or is handing it over.
    #[error("this unit is not the active one: use its partner")]
    Passive,
    /// The node's [`Driver`](crate::Driver) is gone.
    #[error("the node has stopped")]
    Stopped,
}

/// A service is already bound on this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("service {0} is taken: bind another")]
pub struct BindError(pub(crate) Service);

/// A unit of a standby pair could not do as it was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StandbyError {
    /// The node has no standby settings.
    #[error("this node is not one of a standby pair")]
    NotAPair,
    /// The other unit is not heard.
    #[error("the other unit is not heard: start it, or mend the links to it")]
    NoPartner,
    /// The passive unit would hand the bus straight back.
    #[error("the passive unit fails its self-check or has worse bus links: mend that first")]
    WorseOff,
    /// Only the active unit publishes state.
    #[error("this unit is not the active one: use its partner")]
    Passive,
    /// The node's role keeps its own record in step with the state blocks.
    #[error("this node's role uses the state block itself")]
    Claimed,
    /// The state block has this many bytes, more than [`MAX_STATE_BLOCK`].
    #[error("a state block of {0} bytes is over the limit of {MAX_STATE_BLOCK}: make it smaller")]
    TooLarge(usize),
    /// The node's [`Driver`](crate::Driver) is gone.
    #[error("the node has stopped")]
    Stopped,
}
