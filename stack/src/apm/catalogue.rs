//! What a station's points and commands are called, and how that reaches a gateway in parts.
//!
//! The whole is the station's name, a count (2) of points, each with its number (2), kind (1), name
//! and unit, and a count (2) of commands, each with its code (2), "responsible" (1) and name. Text
//! is a length (1) and UTF-8. A part is the CRC-32C of the whole (4), its length (4), an offset (4)
//! and bytes.

use bytes::{Buf, BufMut};
use crc::{CRC_32_ISCSI, Crc};
use serde::Serialize;

use super::command::CommandCode;
use super::message::{LARGEST_DATA, MessageError, coded_enum};
use super::point::PointNumber;

/// The most characters of a name that a catalogue carries. They fit its length byte in any script.
pub const LONGEST_NAME: usize = 63;
const LARGEST_CATALOGUE: u32 = 4 << 20;
const PART: usize = LARGEST_DATA - 12;
const DIGEST: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

coded_enum! {
    /// What a point shows.
    PointKind {
        /// Any other bit.
        Other = 0 "other",
        /// A track section is occupied.
        Section = 1 "section",
        /// A signal shows proceed.
        Signal = 2 "signal",
        /// A route is set.
        Route = 3 "route",
        /// A switch lies in its normal position (+).
        SwitchPlus = 4 "switch_plus",
        /// A switch lies in its reverse position (−).
        SwitchMinus = 5 "switch_minus",
        /// The direction of traffic on a line.
        Direction = 6 "direction",
        /// A measured value. All other kinds are bits.
        Measured = 7 "measured",
    }
}

/// A point's entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct PointInfo {
    /// Its number.
    pub number: PointNumber,
    /// Its name.
    pub name: Box<str>,
    /// What it shows.
    pub kind: PointKind,
    /// The unit of a measured value, or nothing.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub unit: Box<str>,
}

/// A command's entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct CommandInfo {
    /// Its code.
    pub code: CommandCode,
    /// Its name.
    pub name: Box<str>,
    /// Whether it takes a preliminary and an executive half.
    pub responsible: bool,
}

/// All that a station shows and takes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Catalogue {
    /// The station's name.
    pub name: Box<str>,
    /// Its points, each number once.
    pub points: Vec<PointInfo>,
    /// Its commands, each code once.
    pub commands: Vec<CommandInfo>,
}

impl Catalogue {
    /// The messages that carry it; at least one.
    pub fn parts(&self) -> Vec<CataloguePart> {
        let mut whole = Vec::new();
        put_text(&mut whole, &self.name);
        whole.put_u16(self.points.len() as u16);
        for PointInfo { number, name, kind, unit } in &self.points {
            whole.put_u16(number.get());
            whole.put_u8(*kind as u8);
            put_text(&mut whole, name);
            put_text(&mut whole, unit);
        }
        whole.put_u16(self.commands.len() as u16);
        for CommandInfo { code, name, responsible } in &self.commands {
            whole.put_u16(code.0);
            whole.put_u8((*responsible).into());
            put_text(&mut whole, name);
        }
        let (digest, length) = (DIGEST.checksum(&whole), whole.len() as u32);
        let part = |(offset, bytes): (u32, &[u8])| CataloguePart {
            digest,
            length,
            offset,
            bytes: bytes.into(),
        };
        (0..).step_by(PART).zip(whole.chunks(PART)).map(part).collect()
    }

    fn decode(mut whole: &[u8]) -> Result<Self, MessageError> {
        let bytes = &mut whole;
        let mut catalogue = Self { name: take_text(bytes)?, ..Self::default() };
        for _ in 0..bytes.try_get_u16()? {
            catalogue.points.push(PointInfo {
                number: PointNumber::decode(bytes)?,
                kind: PointKind::from_code(bytes.try_get_u8()?).unwrap_or(PointKind::Other),
                name: take_text(bytes)?,
                unit: take_text(bytes)?,
            });
        }
        for _ in 0..bytes.try_get_u16()? {
            catalogue.commands.push(CommandInfo {
                code: CommandCode(bytes.try_get_u16()?),
                responsible: bytes.try_get_u8()? & 1 != 0,
                name: take_text(bytes)?,
            });
        }
        catalogue.points.sort_by_key(|point| point.number);
        catalogue.points.dedup_by_key(|point| point.number);
        catalogue.points.shrink_to_fit();
        Ok(catalogue)
    }
}

fn put_text(out: &mut Vec<u8>, text: &str) {
    let end = text.char_indices().nth(LONGEST_NAME).map_or(text.len(), |(end, _)| end);
    out.put_u8(end as u8);
    out.put_slice(&text.as_bytes()[..end]);
}

fn take_text(bytes: &mut &[u8]) -> Result<Box<str>, MessageError> {
    let length = bytes.try_get_u8()?.into();
    let text = bytes.split_off(..length).and_then(|text| str::from_utf8(text).ok());
    text.map(Box::from).ok_or(MessageError::Malformed)
}

/// A part of a catalogue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CataloguePart {
    /// The digest of the whole, as in the station's diagnostics.
    pub digest: u32,
    /// The length of the whole.
    pub length: u32,
    /// Where in it this part lies.
    pub offset: u32,
    bytes: Vec<u8>,
}

impl CataloguePart {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        [self.digest, self.length, self.offset].into_iter().for_each(|field| out.put_u32(field));
        out.put_slice(&self.bytes);
    }

    pub(super) fn decode(bytes: &mut &[u8]) -> Result<Self, MessageError> {
        let (digest, length) = (bytes.try_get_u32()?, bytes.try_get_u32()?);
        let part = Self { digest, length, offset: bytes.try_get_u32()?, bytes: bytes.to_vec() };
        (length <= LARGEST_CATALOGUE).then_some(part).ok_or(MessageError::Malformed)
    }
}

/// Puts one station's parts together, up to 4 MiB of them.
#[derive(Clone, Debug, Default)]
pub struct CatalogueReader {
    digest: u32,
    bytes: Vec<u8>,
}

impl CatalogueReader {
    /// Takes a part, and gives the catalogue, its points in order of number, if that was the last.
    /// A repeated or stray part does no harm.
    pub fn take(&mut self, part: &CataloguePart) -> Result<Option<Catalogue>, MessageError> {
        if part.offset == 0 {
            *self = Self { digest: part.digest, bytes: Vec::new() };
        }
        if (part.digest, part.offset) != (self.digest, self.bytes.len() as u32) {
            return Ok(None);
        }
        self.bytes.extend(&part.bytes);
        if (self.bytes.len() as u32) < part.length {
            return Ok(None);
        }
        let whole = std::mem::take(&mut self.bytes);
        if DIGEST.checksum(&whole) != part.digest {
            return Err(MessageError::Check);
        }
        Catalogue::decode(&whole).map(Some)
    }
}
