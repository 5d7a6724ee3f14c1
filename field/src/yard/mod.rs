//! The meter of free track length in a marshalling yard, and its link to HAM24.

mod calibration;
mod length;
mod link;
mod meter;
mod modbus;
mod record;
mod role;
mod serial;
mod simulated;
mod track;

pub use calibration::Calibration;
pub use length::{Length, Lengths, Reading, TRACKS, display};
pub use link::{Delivery, Demand, Receiver, Reception, Sender, Step};
pub use meter::{MeterSettings, Readings};
pub use modbus::{ModbusSettings, RegisterKind};
pub use record::{Record, RecordError};
pub use role::{Role, RoleSettings};
pub use serial::{Ham24End, Ham24Settings, Parity, Selection};
pub use track::{Rules, Track, Verdict};
