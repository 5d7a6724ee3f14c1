//! A link to the partner unit, as the driver uses it: nothing here blocks, and no error ends it.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::UdpSocket;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use crate::wire::{SerialReader, frame_for_serial};
use crate::{OpenError, PartnerLink};

/// How often to try a serial device that is missing or has failed.
const REOPEN: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) enum PartnerPort {
    Udp {
        unregistered: Option<Socket>,
        socket: Option<UdpSocket>,
        remote: SocketAddr,
    },
    Serial {
        path: PathBuf,
        baud: u32,
        port: Option<SerialStream>,
        tried: Option<Instant>,
        reader: SerialReader,
    },
}

impl PartnerPort {
    pub(super) fn open(link: &PartnerLink) -> Result<Self, OpenError> {
        Ok(match link.clone() {
            PartnerLink::Udp { local, remote } => {
                let failed =
                    |error| OpenError::System(format!("bind the partner link {local}"), error);
                Self::Udp { unregistered: Some(bind(local).map_err(failed)?), socket: None, remote }
            }
            PartnerLink::Serial { path, baud } => {
                if let Err(error) = settings(&path, baud).open() {
                    tracing::warn!(
                        "the partner link {} is down until it can be opened: {error}",
                        path.display()
                    );
                }
                Self::Serial {
                    path,
                    baud,
                    port: None,
                    tried: None,
                    reader: SerialReader::default(),
                }
            }
        })
    }

    /// A message that cannot go is lost, and the next heartbeat makes up for it.
    pub(super) fn send(&mut self, message: &[u8]) {
        self.connect();
        match self {
            Self::Udp { socket: Some(socket), remote, .. } => {
                _ = SockRef::from(&*socket).send_to(message, &(*remote).into());
            }
            Self::Serial { port: Some(port), .. } => _ = port.try_write(&frame_for_serial(message)),
            _ => {}
        }
    }

    /// Reads once, and returns the messages that this completes.
    pub(super) fn poll_receive(&mut self, cx: &mut Context) -> Poll<Vec<Vec<u8>>> {
        let mut bytes = [std::mem::MaybeUninit::uninit(); 1536];
        let mut read = ReadBuf::uninit(&mut bytes);
        match self {
            Self::Udp { socket: Some(socket), remote, .. } => {
                let is_partner = ready!(socket.poll_recv_from(cx, &mut read))
                    .is_ok_and(|from| from.ip() == remote.ip());
                Poll::Ready(Vec::from_iter(is_partner.then(|| read.filled().to_vec())))
            }
            Self::Serial { port, reader, .. } => {
                let Some(stream) = port else { return Poll::Pending };
                if ready!(Pin::new(stream).poll_read(cx, &mut read)).is_err()
                    || read.filled().is_empty()
                {
                    *port = None;
                }
                Poll::Ready(read.filled().iter().filter_map(|&byte| reader.push(byte)).collect())
            }
            Self::Udp { .. } => Poll::Pending,
        }
    }

    /// Registers the link with the runtime, opening it first if it is serial.
    fn connect(&mut self) {
        match self {
            Self::Udp { unregistered, socket: socket @ None, .. } => {
                *socket =
                    unregistered.take().and_then(|socket| UdpSocket::from_std(socket.into()).ok());
            }
            Self::Serial { path, baud, port: port @ None, tried, .. }
                if tried.is_none_or(|at| at.elapsed() > REOPEN) =>
            {
                *tried = Some(Instant::now());
                *port = SerialStream::open(&settings(path, *baud))
                    .ok()
                    .inspect(|port| _ = port.clear(ClearBuffer::All));
            }
            _ => {}
        }
    }
}

/// Finds what on this host would keep a link from opening. A serial device is waited for.
pub fn check_link(link: &PartnerLink) -> Result<(), OpenError> {
    match link {
        PartnerLink::Udp { .. } => PartnerPort::open(link).map(drop),
        PartnerLink::Serial { .. } => Ok(()),
    }
}

fn settings(path: &Path, baud: u32) -> tokio_serial::SerialPortBuilder {
    // An exclusive lock on a pty would outlive a unit that is killed, and shut out its restart.
    tokio_serial::new(path.to_string_lossy(), baud).exclusive(false)
}

/// Binds even if the address is not yet on any interface, as at boot or with a dead card.
fn bind(local: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    if local.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) }?;
    socket.set_nonblocking(true)?;
    socket.bind(&local.into())?;
    Ok(socket)
}
