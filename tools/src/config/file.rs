//! The tables and keys of a config file, as they are written.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use en2_stack::{FilterSettings, NodeAddress, RpmSettings, SynSettings, Unit};
use serde::Deserialize;

use crate::{gateway, kp, mkpd, yard};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub(super) node: NodeTable,
    #[serde(default)]
    pub(super) rpm: RpmSettings,
    #[serde(default)]
    pub(super) filter: FilterSettings,
    #[serde(default)]
    pub(super) syn: SynSettings,
    pub(super) standby: Option<StandbyTable>,
    #[serde(default)]
    pub(super) realtime: Realtime,
    pub(super) chrony: Option<ChronyTable>,
    pub(super) gateway: Option<gateway::Table>,
    pub(super) kp: Option<kp::Table>,
    pub(super) yard: Option<yard::Table>,
    pub(super) mkpd: Option<mkpd::Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct NodeTable {
    pub(super) address: NodeAddress,
    pub(super) role: RoleName,
    pub(super) bus: Vec<String>,
    pub(super) socket: Option<PathBuf>,
    pub(super) socket_mode: Option<String>,
    pub(super) metrics: Option<String>,
    pub(super) key: Option<PathBuf>,
    pub(super) accept_key: Option<PathBuf>,
    pub(super) priority: Option<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RoleName {
    Processor,
    Gateway,
    Kp,
    Yard,
    Mkpd,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct StandbyTable {
    pub(super) unit: Unit,
    pub(super) links: Vec<LinkTable>,
    #[serde(default, with = "humantime_serde")]
    pub(super) takeover: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub(super) switch_every: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a link such as { serial = \"/dev/ttyS1\" }")]
pub(super) struct LinkTable {
    pub(super) local: Option<SocketAddr>,
    pub(super) remote: Option<SocketAddr>,
    pub(super) serial: Option<PathBuf>,
    pub(super) baud: Option<u32>,
}

/// How the bus thread is scheduled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Realtime {
    pub(crate) priority: Option<u8>,
    pub(crate) core: Option<u16>,
    pub(crate) lock_memory: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct ChronyTable {
    pub(super) socket: PathBuf,
}
