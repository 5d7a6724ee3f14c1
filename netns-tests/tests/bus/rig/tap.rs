//! Ways to watch a cable, and to meddle with what it carries.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use en2_stack::Keys;
use en2_stack::internal::{Frame, Packet};
use parking_lot::Mutex;
use socket2::Socket;

use super::{Cable, Channel, Host, Rig};

/// The packet in an unkeyed frame.
pub(crate) fn packet(frame: &[u8]) -> Option<Packet<'_>> {
    Packet::decode(&Keys::default(), Frame::parse(frame)?.packet?).ok()
}

/// A thread that hands each frame of a socket to a function, until this is dropped.
struct Reader(Arc<AtomicBool>);

impl Reader {
    fn start(socket: Socket, mut take: impl FnMut(&[u8]) + Send + 'static) -> Self {
        socket.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
        socket.set_recv_buffer_size(4 << 20).unwrap();
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        std::thread::spawn(move || {
            let mut frame = [0; 1536];
            while !stopped.load(Relaxed) {
                if let Ok(length) = (&socket).read(&mut frame) {
                    take(&frame[..length]);
                }
            }
        });
        Self(stop)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Every frame on a host's cable, in both directions.
pub(crate) struct Capture {
    frames: Arc<Mutex<Vec<Vec<u8>>>>,
    _reader: Reader,
}

impl Capture {
    pub(crate) fn start(rig: &Rig, host: &Host, channel: Channel) -> Self {
        let frames = Arc::<Mutex<Vec<_>>>::default();
        let (socket, kept) = (rig.lab.socket_at_port(host, channel).unwrap(), frames.clone());
        Self {
            frames,
            _reader: Reader::start(socket, move |frame| kept.lock().push(frame.to_vec())),
        }
    }

    pub(crate) fn frames(&self) -> Vec<Vec<u8>> {
        self.frames.lock().clone()
    }

    /// What `pick` makes of each packet so far.
    pub(crate) fn select<T>(&self, pick: impl Fn(Packet) -> Option<T>) -> Vec<T> {
        self.frames.lock().iter().filter_map(|frame| pick(packet(frame)?)).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    FromHost,
    ToHost,
}

/// A box in the middle of a host's cable.
pub(crate) struct Tamper {
    _readers: [Reader; 2],
    _body: Host,
}

impl Tamper {
    /// For each frame, `policy` says which frames go on in the same direction.
    pub(crate) fn insert(
        rig: &Rig,
        host: &Host,
        channel: Channel,
        policy: impl FnMut(Way, &[u8]) -> Vec<Vec<u8>> + Send + 'static,
    ) -> Self {
        let body = rig.lab.add_host().unwrap();
        rig.cable(host, channel, Cable::Silent);
        let (near, far) =
            (rig.lab.socket_at_port(host, channel).unwrap(), body.socket(channel).unwrap());
        let policy = Arc::new(Mutex::new(policy));
        let relay = |way, from: &Socket, to: &Socket| {
            let (policy, to) = (policy.clone(), to.try_clone().unwrap());
            Reader::start(from.try_clone().unwrap(), move |frame| {
                let onward = policy.lock()(way, frame);
                onward.iter().for_each(|frame| _ = to.send(frame));
            })
        };
        Self {
            _readers: [relay(Way::FromHost, &near, &far), relay(Way::ToHost, &far, &near)],
            _body: body,
        }
    }

    /// Lets through the frames for which `passes` holds.
    pub(crate) fn filter(
        rig: &Rig,
        host: &Host,
        channel: Channel,
        mut passes: impl FnMut(Way, &[u8]) -> bool + Send + 'static,
    ) -> Self {
        Self::insert(rig, host, channel, move |way, frame| {
            Vec::from_iter(passes(way, frame).then(|| frame.to_vec()))
        })
    }
}
