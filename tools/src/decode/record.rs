//! One captured frame, from a file or from a socket.

use std::sync::Arc;
use std::time::Duration;

/// The header that a captured frame begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkType {
    Ethernet,
    /// What Linux puts in its place for the interface `any`.
    Cooked,
    /// The same with the interface's index.
    Cooked2,
    /// One that cannot carry the bus, by its number in the pcap registry.
    Other(u16),
}

impl From<pcap_file::DataLink> for LinkType {
    fn from(link: pcap_file::DataLink) -> Self {
        // The upper bits of a pcap header's field tell of a frame check sequence.
        match u32::from(link) as u16 {
            1 => Self::Ethernet,
            113 => Self::Cooked,
            276 => Self::Cooked2,
            other => Self::Other(other),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Record {
    /// Since 1970.
    pub(crate) at: Duration,
    pub(crate) interface: Arc<str>,
    pub(crate) link: LinkType,
    /// Whether the capturing host is known to have sent it.
    pub(crate) outgoing: bool,
    pub(crate) bytes: Vec<u8>,
    /// How many more bytes the frame had.
    pub(crate) snapped: usize,
}
