//! One Modbus TCP device: its scans, its watchdog, and its coils.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, MissedTickBehavior};
use tokio_modbus::client::{Context, Reader, Writer, tcp};
use tokio_modbus::{ExceptionCode, Slave};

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
}

#[derive(Debug, thiserror::Error)]
enum Trouble {
    #[error("cannot connect: {0}")]
    Connection(#[from] std::io::Error),
    // At the end of a stream the library gives whatever error the thread last had, so that is not shown.
    #[error("the connection was lost, or brought what is not the answer")]
    Protocol(#[from] tokio_modbus::Error),
    #[error("it answers: {0}")]
    Exception(#[from] ExceptionCode),
    #[error("no answer in time")]
    Timeout(#[from] tokio::time::error::Elapsed),
}

pub(super) struct Device {
    pub(super) place: usize,
    pub(super) address: SocketAddr,
    pub(super) settings: Settings,
    pub(super) duty: watch::Receiver<Duty>,
}

/// A connection. It is given up at any trouble, since what was last asked may or may not be done.
struct Connection {
    context: Context,
    made: Instant,
    /// The time of driving for which the coils were opened and the watchdog set up.
    prepared_for: Option<u64>,
    feeds: u16,
}

impl Device {
    /// Scans and writes until no more writes can come.
    pub(super) async fn run(
        self,
        scan: Duration,
        mut writes: mpsc::UnboundedReceiver<Write>,
        samples: mpsc::UnboundedSender<Sample>,
    ) {
        let mut scans = tokio::time::interval(scan);
        scans.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut connection, mut was_sound) = (None, true);
        loop {
            let write = tokio::select! {
                biased;
                write = writes.recv() => match write {
                    None => return,
                    write => write,
                },
                _ = scans.tick() => None,
            };
            let began = Instant::now();
            let result =
                self.exchange(&mut connection, write.as_ref().map(|it| (it.0, it.1))).await;
            match (&result, std::mem::replace(&mut was_sound, result.is_ok())) {
                (Err(trouble), true) => tracing::warn!("Modbus device {}: {trouble}", self.address),
                (Ok(_), false) => tracing::info!("Modbus device {} answers again", self.address),
                _ => {}
            }
            match write {
                Some((.., done)) => _ = connection.as_ref().map(|it| done.send(it.made)),
                None => {
                    _ = samples.send(Sample {
                        device: self.place,
                        began,
                        inputs: result.ok().flatten(),
                    })
                }
            }
        }
    }

    /// Writes a coil, or else scans.
    async fn exchange(
        &self,
        slot: &mut Option<Connection>,
        write: Option<(u8, bool)>,
    ) -> Result<Option<Box<Inputs>>, Trouble> {
        let (Settings { unit, first_input, first_coil, watchdog, .. }, duty) =
            (&self.settings, *self.duty.borrow());
        let mut connection = match slot.take() {
            Some(connection) => connection,
            None => {
                let connecting = tcp::connect_slave(self.address, Slave(*unit));
                let context = tokio::time::timeout(self.settings.timeout, connecting).await??;
                Connection { context, made: Instant::now(), prepared_for: None, feeds: 0 }
            }
        };
        let Connection { context, prepared_for, feeds, .. } = &mut connection;
        if std::mem::replace(prepared_for, duty.driving) != duty.driving && duty.driving.is_some() {
            if duty.wiring.ordinary > 0 {
                let open = vec![false; duty.wiring.ordinary.into()];
                self.ask(context.write_multiple_coils(*first_coil, &open)).await?;
            }
            for &(register, value) in &watchdog.setup {
                self.ask(context.write_single_register(register, value)).await?;
            }
        }
        let mut inputs = None;
        if let Some((output, is_closed)) = write {
            self.ask(context.write_single_coil(first_coil + u16::from(output - 1), is_closed))
                .await?;
        } else {
            let contacts =
                self.ask(context.read_discrete_inputs(*first_input, duty.wiring.inputs)).await?;
            inputs = Some(Box::new(Inputs::read(&contacts)));
            if let Some(register) = watchdog.feed.filter(|_| duty.driving.is_some()) {
                *feeds = *feeds % u16::MAX + 1;
                self.ask(context.write_single_register(register, *feeds)).await?;
            }
        }
        *slot = Some(connection);
        Ok(inputs)
    }

    async fn ask<T>(
        &self,
        request: impl Future<Output = tokio_modbus::Result<T>>,
    ) -> Result<T, Trouble> {
        Ok(tokio::time::timeout(self.settings.timeout, request).await???)
    }
}
