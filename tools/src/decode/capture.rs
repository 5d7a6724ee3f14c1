//! Reads pcap and pcapng files, and merges several by time.

use std::borrow::Cow;
use std::io::{Chain, Cursor, ErrorKind, Read};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption::IfName;
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::record::{LinkType, Record};

const MOST_INTERFACES: usize = 1024;
const LONGEST_NAME: usize = 64;

/// One file.
pub(super) struct Capture<R: Read> {
    name: Arc<str>,
    format: Format<Chain<Cursor<Vec<u8>>, R>>,
    frames: u64,
}

enum Format<R: Read> {
    Pcap(PcapReader<R>),
    PcapNg(PcapNgReader<R>),
}

impl<R: Read> Capture<R> {
    pub(super) fn open(name: &str, mut input: R) -> Result<Self> {
        let mut magic = Vec::new();
        let read = input.by_ref().take(4).read_to_end(&mut magic);
        read.with_context(|| format!("cannot read {name}"))?;
        let input = Cursor::new(magic.clone()).chain(input);
        let unpack =
            |program| anyhow!("{name} is compressed: try `{program} {name} | en2 decode -`");
        let format = match magic[..] {
            [0xA1, 0xB2, _, _] | [_, _, 0xB2, 0xA1] => {
                PcapReader::new(input).map(Format::Pcap).map_err(Error::from)
            }
            [0x0A, 0x0D, 0x0D, 0x0A] => {
                PcapNgReader::new(input).map(Format::PcapNg).map_err(Error::from)
            }
            [0x1F, 0x8B, ..] => return Err(unpack("zcat")),
            [0x28, 0xB5, 0x2F, 0xFD] => return Err(unpack("zstdcat")),
            [0x04, 0x22, 0x4D, 0x18] => return Err(unpack("lz4cat")),
            [] => bail!("{name} is empty"),
            _ => bail!("{name} is neither pcap nor pcapng: capture with `tcpdump -w FILE`"),
        };
        let format = format.map_err(|error| explain(name, "in its header", error))?;
        Ok(Self { name: name.into(), format, frames: 0 })
    }

    fn next(&mut self) -> Result<Option<Record>> {
        let record = match &mut self.format {
            Format::Pcap(reader) => next_of_pcap(reader, &self.name),
            Format::PcapNg(reader) => next_of_pcapng(reader, &self.name),
        };
        let frames = self.frames;
        self.frames += 1;
        record.map_err(|error| explain(&self.name, &format!("after {frames} frames"), error))
    }
}

fn explain(name: &str, place: &str, error: Error) -> Error {
    match error.root_cause().downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
        Some(ErrorKind::UnexpectedEof) => anyhow!("{name} is cut off {place}"),
        _ => anyhow!("{name} cannot be read {place}: {}", error.root_cause()),
    }
}

fn next_of_pcap(reader: &mut PcapReader<impl Read>, file: &Arc<str>) -> Result<Option<Record>> {
    let header = reader.header();
    // The checked form refuses frames longer than the header's limit, which some programs write.
    let Some(packet) = reader.next_raw_packet().transpose()? else { return Ok(None) };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
    };
    let at = Duration::from_secs(packet.ts_sec.into()) + fraction;
    Ok(Some(record(at, file.clone(), header.datalink.into(), packet.data, packet.orig_len)))
}

fn next_of_pcapng(reader: &mut PcapNgReader<impl Read>, file: &str) -> Result<Option<Record>> {
    while let Some((block, state)) = reader.next_raw_block().transpose()? {
        let interfaces = state.interfaces();
        ensure!(interfaces.len() <= MOST_INTERFACES, "it has over {MOST_INTERFACES} interfaces");
        if ![ENHANCED_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK].contains(&block.type_) {
            continue;
        }
        let (index, at, bytes, length) = match block.try_into_block(state)? {
            Block::EnhancedPacket(it) => (it.interface_id, it.timestamp, it.data, it.original_len),
            Block::Packet(it) => (it.interface_id.into(), it.timestamp, it.data, it.original_len),
            Block::SimplePacket(it) => (0, Duration::ZERO, it.data, it.original_len),
            _ => continue,
        };
        let interface = interfaces.get(index as usize).context("a frame has no interface")?;
        let name = interface.options.iter().find_map(|option| match option {
            IfName(name) => Some(name.chars().filter(|c| !c.is_control()).take(LONGEST_NAME)),
            _ => None,
        });
        let name = name.map_or_else(|| format!("{file}:{index}"), String::from_iter);
        return Ok(Some(record(at, name.into(), interface.linktype.into(), bytes, length)));
    }
    Ok(None)
}

fn record(
    at: Duration,
    interface: Arc<str>,
    link: LinkType,
    bytes: Cow<[u8]>,
    length: u32,
) -> Record {
    let snapped = (length as usize).saturating_sub(bytes.len());
    Record { at, interface, link, outgoing: false, bytes: bytes.into_owned(), snapped }
}

/// The frames of several files, the earliest first. A file that fails ends there, and the rest go on.
pub(super) struct Merged<R: Read> {
    files: Vec<(Capture<R>, Option<Record>)>,
    pub(super) failures: Vec<Error>,
}

impl<R: Read> Merged<R> {
    pub(super) fn new(files: Vec<Capture<R>>) -> Self {
        Self { files: files.into_iter().map(|file| (file, None)).collect(), failures: Vec::new() }
    }
}

impl<R: Read> Iterator for Merged<R> {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        self.files.retain_mut(|(file, head)| {
            if head.is_none() {
                *head = file.next().map_err(|error| self.failures.push(error)).ok().flatten();
            }
            head.is_some()
        });
        let heads = self.files.iter_mut().map(|(_, head)| head);
        heads.min_by_key(|head| head.as_ref().map(|record| record.at))?.take()
    }
}
