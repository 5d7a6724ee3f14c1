//! One Modbus TCP device: its scans, its watchdog, and its coils.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, MissedTickBehavior};
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

use super::Settings;
use crate::field::Wiring;
use crate::inputs::Inputs;

/// What a device is to be doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Duty {
    pub(super) wiring: Wiring,
    /// Which time this unit is the station, while it is.
    pub(super) driving: Option<u64>,
}

/// An output, whether to close it, and who waits to learn that it worked, and on which connection.
pub(super) type Write = (u8, bool, oneshot::Sender<Instant>);

/// The result of one scan.
#[derive(Debug)]
pub(super) struct Sample {
    pub(super) device: usize,
    pub(super) began: Instant,
    pub(super) inputs: Option<Box<Inputs>>,
    /// Whether it answers, but will not have its coils or its watchdog written.
    pub(super) refuses_writes: bool,
}

#[derive(Debug, thiserror::Error)]
enum Trouble {
    #[error("cannot connect: {0}")]
    Connection(#[from] std::io::Error),
    // At the end of a stream the library gives whatever error the thread last had, so that is not shown.
    #[error("the connection was lost, or brought what is not the answer")]
    Protocol(#[from] tokio_modbus::Error),
    #[error("it gave fewer inputs than were asked for")]
    Short,
    #[error("it refuses to be read: {0}")]
    Unread(ExceptionCode),
    #[error("it refuses a write: {0}")]
    Unwritten(ExceptionCode),
    #[error("no answer in time")]
    Timeout(#[from] tokio::time::error::Elapsed),
}

pub(super) struct Device {
    pub(super) place: usize,
    pub(super) address: SocketAddr,
    pub(super) settings: Settings,
    pub(super) duty: watch::Receiver<Duty>,
}

/// A connection. It is given up when an answer fails to come, since the request may or may not be done.
struct Connection {
    context: Context,
    made: Instant,
    timeout: Duration,
    /// The time of driving for which the watchdog was set up.
    prepared_for: Option<u64>,
    /// The outputs that it has closed.
    closed: BTreeSet<u8>,
    feeds: u16,
}

impl Device {
    /// Scans and writes until no more writes can come.
    pub(super) async fn run(
        self,
        scan: Duration,
        mut writes: mpsc::UnboundedReceiver<Write>,
        samples: mpsc::Sender<Sample>,
    ) {
        let mut scans = tokio::time::interval(scan);
        scans.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut connection, mut was_sound) = (None, true);
        loop {
            let result = tokio::select! {
                biased;
                write = writes.recv() => {
                    let Some((output, is_closed, done)) = write else { return };
                    self.write(&mut connection, output, is_closed).await.map(|made| _ = done.send(made))
                }
                _ = scans.tick() => {
                    let mut sample = Sample { device: self.place, began: Instant::now(), inputs: None, refuses_writes: false };
                    let result = self.scan(&mut connection, &mut sample.inputs).await;
                    sample.refuses_writes = matches!(result, Err(Trouble::Unwritten(_)));
                    _ = samples.try_send(sample);
                    result
                }
            };
            connection.take_if(|_| !matches!(result, Ok(()) | Err(Trouble::Unwritten(_))));
            match (&result, std::mem::replace(&mut was_sound, result.is_ok())) {
                (Err(trouble), true) => tracing::warn!("Modbus device {}: {trouble}", self.address),
                (Ok(()), false) => tracing::info!("Modbus device {} works again", self.address),
                _ => {}
            }
        }
    }

    async fn scan(
        &self,
        slot: &mut Option<Connection>,
        inputs: &mut Option<Box<Inputs>>,
    ) -> Result<(), Trouble> {
        let connection = self.connect(slot).await?;
        let count = self.duty.borrow().wiring.inputs;
        let answer =
            connection.ask(Request::ReadDiscreteInputs(self.settings.first_input, count)).await?;
        let Response::ReadDiscreteInputs(contacts) = answer.map_err(Trouble::Unread)? else {
            return Err(Trouble::Short);
        };
        *inputs = Some(Box::new(Inputs::read(contacts.get(..count.into()).ok_or(Trouble::Short)?)));
        self.tend(connection).await
    }

    /// Returns when the connection was made.
    async fn write(
        &self,
        slot: &mut Option<Connection>,
        output: u8,
        is_closed: bool,
    ) -> Result<Instant, Trouble> {
        let connection = self.connect(slot).await?;
        connection.closed.remove(&output);
        if is_closed {
            self.tend(connection).await?;
        }
        let coil = self.settings.first_coil + u16::from(output - 1);
        connection.tell(Request::WriteSingleCoil(coil, is_closed)).await?;
        connection.closed.extend(is_closed.then_some(output));
        Ok(connection.made)
    }

    /// What the active unit does at each scan. Between pulses it opens all coils, so that none
    /// stays closed, whoever closed it; only then does it feed the watchdog.
    async fn tend(&self, connection: &mut Connection) -> Result<(), Trouble> {
        let Duty { wiring, driving: driving @ Some(_) } = *self.duty.borrow() else {
            return Ok(());
        };
        let Settings { first_coil, watchdog, .. } = &self.settings;
        if wiring.ordinary > 0 && connection.closed.is_empty() {
            let open = vec![false; wiring.ordinary.into()];
            connection.tell(Request::WriteMultipleCoils(*first_coil, open.into())).await?;
        }
        if connection.prepared_for != driving {
            for &(register, value) in &watchdog.setup {
                connection.tell(Request::WriteSingleRegister(register, value)).await?;
            }
            connection.prepared_for = driving;
        }
        if let Some(register) = watchdog.feed {
            connection.feeds = connection.feeds % u16::MAX + 1;
            connection.tell(Request::WriteSingleRegister(register, connection.feeds)).await?;
        }
        Ok(())
    }

    async fn connect<'a>(
        &self,
        slot: &'a mut Option<Connection>,
    ) -> Result<&'a mut Connection, Trouble> {
        if let Some(connection) = slot {
            return Ok(connection);
        }
        let Settings { timeout, unit, .. } = self.settings;
        let stream = tokio::time::timeout(timeout, TcpStream::connect(self.address)).await??;
        // After an ordinary close, the kernel would go on trying to deliver an order that has failed.
        stream.set_zero_linger()?;
        stream.set_nodelay(true)?;
        Ok(slot.insert(Connection {
            context: tcp::attach_slave(stream, Slave(unit)),
            made: Instant::now(),
            timeout,
            prepared_for: None,
            closed: BTreeSet::new(),
            feeds: 0,
        }))
    }
}

impl Connection {
    async fn ask(
        &mut self,
        request: Request<'_>,
    ) -> Result<Result<Response, ExceptionCode>, Trouble> {
        Ok(tokio::time::timeout(self.timeout, self.context.call(request)).await??)
    }

    async fn tell(&mut self, request: Request<'_>) -> Result<(), Trouble> {
        self.ask(request).await?.map(drop).map_err(Trouble::Unwritten)
    }
}
