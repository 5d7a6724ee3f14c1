//! Reads the tracks' meters from a Modbus TCP device.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;
use tokio::time::timeout;
use tokio_modbus::Slave;
use tokio_modbus::client::{Context, Reader, tcp};

use super::calibration::Calibration;
use super::length::{Reading, TRACKS};

/// Where the meters' readings are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModbusSettings {
    /// The device.
    pub address: SocketAddr,
    /// Its unit identifier.
    pub unit: u8,
    /// Which kind of register they are in.
    pub kind: RegisterKind,
    /// How long each answer may take.
    pub timeout: Duration,
    /// Each track's register and table, from track 1 on.
    pub tracks: Vec<(u16, Calibration)>,
}

/// A kind of Modbus register.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RegisterKind {
    /// Read by function 4.
    Input,
    /// Read by function 3.
    #[default]
    Holding,
}

pub(super) struct ModbusMeters {
    settings: ModbusSettings,
    /// The first thing that went wrong in the last cycle, so that only a change is logged.
    trouble: Option<String>,
}

impl ModbusMeters {
    pub(super) fn new(settings: ModbusSettings) -> Self {
        Self { settings, trouble: None }
    }

    /// Asks for one track after another, so that a meter that fails costs only its own reading.
    pub(super) async fn read(&mut self) -> [Reading; TRACKS] {
        let (mut readings, mut trouble) = ([None; TRACKS], None);
        // A connection lasts one cycle, since devices close those that are idle.
        let (settings, mut connection) = (&self.settings, None);
        for (index, (register, table)) in settings.tracks.iter().enumerate().take(TRACKS) {
            let asking = read_register(&mut connection, settings, *register);
            let raw = timeout(settings.timeout, asking).await.unwrap_or(Err("no answer".into()));
            match raw
                .and_then(|raw| table.decametres(raw).ok_or("a value outside its table".into()))
            {
                Ok(length) => readings[index] = Some(length),
                Err(cause) => _ = trouble.get_or_insert(format!("track {}: {cause}", index + 1)),
            }
        }
        match &trouble {
            _ if trouble == self.trouble => {}
            Some(trouble) => tracing::warn!("Modbus device {}, {trouble}", settings.address),
            None => tracing::info!("Modbus device {} gives every track", settings.address),
        }
        self.trouble = trouble;
        readings
    }
}

/// Puts the connection back only after an answer, so that a late one cannot pass for the next.
async fn read_register(
    connection: &mut Option<Context>,
    settings: &ModbusSettings,
    register: u16,
) -> Result<u16, String> {
    let mut device = match connection.take() {
        Some(device) => device,
        None => tcp::connect_slave(settings.address, Slave(settings.unit))
            .await
            .map_err(|error| error.to_string())?,
    };
    let answer = match settings.kind {
        RegisterKind::Input => device.read_input_registers(register, 1).await,
        RegisterKind::Holding => device.read_holding_registers(register, 1).await,
    };
    let answer = answer.map_err(|error| error.to_string())?;
    *connection = Some(device);
    let words = answer.map_err(|exception| exception.to_string())?;
    words.first().copied().ok_or("an empty answer".into())
}
