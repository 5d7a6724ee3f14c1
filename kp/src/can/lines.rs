//! The two CAN lines as sockets. A line that fails is only silent, and is opened again when it can be.

use std::io;
use std::time::Duration;

use en2_stack::Channel;
use socketcan::tokio::CanSocket;
use socketcan::{CanFrame, EmbeddedFrame, ExtendedId, Id};
use tokio::time::Instant;

use super::frame::Raw;

const REOPEN: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Line {
    channel: Channel,
    name: String,
    /// The socket, or when to try for one again.
    socket: Result<CanSocket, Instant>,
}

/// Both lines.
#[derive(Debug)]
pub struct Lines([Line; 2]);

impl Lines {
    /// Fails unless one of the interfaces at least can be opened.
    pub fn check(names: &[String; 2]) -> io::Result<()> {
        let [a, b] =
            names.each_ref().map(|name| <socketcan::CanSocket as socketcan::Socket>::open(name));
        a.or(b).map(drop).map_err(|error| {
            let [a, b] = names;
            io::Error::new(error.kind(), format!("cannot open CAN interface {a} or {b}: {error}"))
        })
    }

    /// Opens those that it can.
    pub fn new([a, b]: &[String; 2]) -> Self {
        let line = |channel, name: &String| Line {
            channel,
            name: name.clone(),
            socket: Err(Instant::now()),
        };
        let mut lines = Self([line(Channel::A, a), line(Channel::B, b)]);
        for line in &mut lines.0 {
            match CanSocket::open(&line.name) {
                Ok(socket) => line.socket = Ok(socket),
                Err(error) => tracing::warn!("cannot open CAN interface {}: {error}", line.name),
            }
        }
        lines
    }

    /// The next frame. Cancelling the call loses nothing.
    pub async fn receive(&mut self) -> Raw {
        let [a, b] = &mut self.0;
        tokio::select! {
            raw = a.receive() => raw,
            raw = b.receive() => raw,
        }
    }

    /// A frame that has come already.
    pub(super) fn try_receive(&mut self) -> Option<Raw> {
        self.0.iter().find_map(|line| {
            let socket = line.socket.as_ref().ok()?;
            std::iter::from_fn(|| socket.try_read_frame().ok()).find_map(|frame| line.read(frame))
        })
    }

    /// Sends a frame, unless its line is down or its queue is full: then nobody will answer it.
    pub fn send(&self, Raw { line, id, data }: Raw) {
        let frame = ExtendedId::new(id).and_then(|id| CanFrame::new(id, &data));
        if let (Ok(socket), Some(frame)) = (&self.0[usize::from(line == Channel::B)].socket, frame)
        {
            _ = socket.try_write_frame(frame);
        }
    }
}

impl Line {
    async fn receive(&mut self) -> Raw {
        loop {
            let socket = match &self.socket {
                Ok(socket) => socket,
                Err(due) => {
                    tokio::time::sleep_until(*due).await;
                    self.socket = CanSocket::open(&self.name).map_err(|_| Instant::now() + REOPEN);
                    continue;
                }
            };
            match socket.read_frame().await.map(|frame| self.read(frame)) {
                Ok(Some(raw)) => return raw,
                Ok(None) => {}
                Err(_) => self.socket = Err(Instant::now() + REOPEN),
            }
        }
    }

    fn read(&self, frame: CanFrame) -> Option<Raw> {
        let (CanFrame::Data(_), Id::Extended(id)) = (frame, frame.id()) else { return None };
        Some(Raw { line: self.channel, id: id.as_raw(), data: frame.data().try_into().ok()? })
    }
}
