//! Finds the packet or the heartbeat in a captured frame, under whatever headers it has.

use std::sync::Arc;
use std::time::Duration;

use bytes::Buf;
use en2_stack::Keys;
use en2_stack::internal::{
    Content, LARGEST_LENGTH, LLC, Mac, Observed, Seal, Soundness, WireError,
};

use super::record::{LinkType, Record};

const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];
/// What a cooked header has in the place of the 802.3 length: `ETH_P_ALL` or `ETH_P_802_2`.
const NO_LENGTH: [u16; 2] = [3, 4];
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86DD;
const UDP: u8 = 17;

/// A captured frame, read.
pub(crate) struct Frame<'a> {
    pub(crate) at: Duration,
    pub(crate) interface: Arc<str>,
    pub(crate) outgoing: bool,
    pub(crate) headers: Headers,
    /// All after the headers that was captured.
    pub(crate) rest: &'a [u8],
    /// How many bytes of the packet were not captured.
    pub(crate) snapped: usize,
    /// Whether any of the frame was not, if only its padding.
    pub(crate) is_snapped: bool,
    pub(crate) cargo: Cargo<'a>,
}

/// What the link's headers say.
#[derive(Clone, Copy, Default)]
pub(crate) struct Headers {
    pub(crate) source: Option<Mac>,
    /// Whether it is a broadcast or a multicast.
    pub(crate) is_group: bool,
    /// The innermost tag's VLAN and priority.
    pub(crate) tag: Option<(u16, u8)>,
    /// The EtherType, or the 802.3 length.
    pub(crate) protocol: u16,
}

pub(crate) enum Cargo<'a> {
    Bus(Observed<'a>),
    /// A heartbeat on a partner link.
    Udp(Observed<'a>),
    /// It has our LLC header, but no node would take it.
    Unreadable(WireError),
    /// It has our LLC header, but too little more was captured.
    TooShort,
    Foreign,
}

impl<'a> Frame<'a> {
    pub(crate) fn read(record: &'a Record, keys: &Keys) -> Self {
        let mut frame = Self {
            at: record.at,
            interface: record.interface.clone(),
            outgoing: record.outgoing,
            headers: Headers::default(),
            rest: &record.bytes,
            snapped: 0,
            is_snapped: record.snapped > 0,
            cargo: Cargo::Foreign,
        };
        if frame.read_headers(record.link).is_some() {
            frame.read_cargo(record, keys);
        }
        frame
    }

    pub(crate) fn observed(&self) -> Option<&Observed<'a>> {
        match &self.cargo {
            Cargo::Bus(observed) | Cargo::Udp(observed) => Some(observed),
            _ => None,
        }
    }

    fn read_headers(&mut self, link: LinkType) -> Option<()> {
        let number = |bytes: &[u8], at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let (header, source_at, mut protocol, cooked_kind);
        match link {
            LinkType::Ethernet => {
                header = self.rest.split_off(..14)?;
                (source_at, protocol, cooked_kind) = (6, number(header, 12), None);
            }
            LinkType::Cooked => {
                header = self.rest.split_off(..16)?;
                (source_at, protocol, cooked_kind) = (6, number(header, 14), Some(header[1]));
            }
            LinkType::Cooked2 => {
                header = self.rest.split_off(..20)?;
                (source_at, protocol, cooked_kind) = (12, number(header, 0), Some(header[10]));
                self.interface = format!("#{}", (&header[4..]).get_u32()).into();
            }
            LinkType::Other(_) => return None,
        }
        // A cooked header has no destination, but says 1 for broadcast, 2 multicast, 4 outgoing.
        let is_group = cooked_kind.map_or(header[0] & 1 == 1, |kind| matches!(kind, 1 | 2));
        self.outgoing |= cooked_kind == Some(4);
        let mut tag = None;
        while VLAN_TAGS.contains(&protocol) {
            let control = self.rest.try_get_u16().ok()?;
            tag = Some((control & 0x0FFF, (control >> 13) as u8));
            protocol = self.rest.try_get_u16().ok()?;
        }
        let source = header[source_at..].first_chunk().copied().map(Mac);
        self.headers = Headers { source, is_group, tag, protocol };
        Some(())
    }

    fn read_cargo(&mut self, record: &Record, keys: &Keys) {
        let protocol = self.headers.protocol;
        if let Some(packet) = self.rest.strip_prefix(&LLC).filter(|_| protocol <= LARGEST_LENGTH) {
            let on_wire = packet.len().saturating_add(record.snapped);
            let length = if record.link != LinkType::Ethernet && NO_LENGTH.contains(&protocol) {
                without_padding(on_wire)
            } else {
                usize::from(protocol).saturating_sub(LLC.len())
            };
            self.cargo = match self.observe(keys, packet, length) {
                _ if length > on_wire => Cargo::Unreadable(WireError::Malformed),
                Ok(observed) => Cargo::Bus(observed),
                Err(WireError::Malformed) if self.snapped > 0 => Cargo::TooShort,
                Err(error) => Cargo::Unreadable(error),
            };
        } else if let Some((datagram, length)) = udp_payload(protocol, self.rest)
            && let Ok(observed) = self.observe(keys, datagram, length)
            && matches!(observed.content, Content::Heartbeat(..))
            // Partner links have no fixed port, so a wrong CRC more likely means another protocol.
            && (observed.seal, observed.soundness) != (Seal::Crc, Soundness::Bad)
        {
            self.cargo = Cargo::Udp(observed);
        }
    }

    fn observe(
        &mut self,
        keys: &Keys,
        bytes: &'a [u8],
        length: usize,
    ) -> Result<Observed<'a>, WireError> {
        self.snapped = length.saturating_sub(bytes.len());
        Observed::read(keys, &bytes[..length - self.snapped], length)
    }
}

/// Only a packet with a CRC and no body is short enough to be padded.
fn without_padding(length: usize) -> usize {
    const BARE: usize = 38;
    const PADDED: usize = 43;
    if length <= PADDED { length.min(BARE) } else { length }
}

/// What was captured of a UDP datagram's data, and how long that was.
fn udp_payload(protocol: u16, ip: &[u8]) -> Option<(&[u8], usize)> {
    let udp = match (protocol, ip) {
        (IPV4, [first, _, _, _, _, _, flags, 0, _, UDP, ..]) if flags & 0x1F == 0 => {
            ip.get(usize::from(first & 0x0F) * 4..)?
        }
        (IPV6, [_, _, _, _, _, _, UDP, ..]) => ip.get(40..)?,
        _ => return None,
    };
    let (&[.., high, low, _, _], data) = udp.split_first_chunk::<8>()?;
    Some((data, usize::from(u16::from_be_bytes([high, low])).checked_sub(8)?))
}
