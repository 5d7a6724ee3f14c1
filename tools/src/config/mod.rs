//! The config file of `en2 run` and `en2 check`. `docs/configuration.md` describes every key.

mod file;
mod reload;
mod source;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use en2_stack::internal::check_names;
use en2_stack::{Config, Keys, PartnerLink, Role, StandbySettings};

pub(crate) use self::file::Realtime;
use self::file::{File, LinkTable, NodeTable, RoleName, StandbyTable};
pub use self::source::Source;
use crate::commands::parse_listen_address;
use crate::role::RoleConfig;
use crate::{gateway, keyfile, kp, mkpd, yard};

/// The longest path that a Unix socket can have, in bytes.
const LONGEST_SOCKET_PATH: usize = 107;
const DEFAULT_BAUD: u32 = 115_200;

/// A config file, read and checked. Its paths no longer depend on the working directory.
#[derive(Clone, Debug, PartialEq)]
pub struct Daemon {
    pub(crate) node: Config,
    pub(crate) role: RoleConfig,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) socket: Option<PathBuf>,
    pub(crate) socket_mode: u32,
    pub(crate) realtime: Realtime,
    pub(crate) chrony: Option<PathBuf>,
}

impl Daemon {
    /// Reads a config, and the files that it names.
    pub fn parse(source: &Source) -> Result<Self> {
        let File {
            node: table,
            rpm,
            filter,
            syn,
            standby,
            realtime,
            chrony,
            gateway,
            kp,
            yard,
            mkpd,
        } = source.deserialize()?;
        let mut node = identity(source, &table)?;
        let settings = &mut node.settings;
        (settings.rpm, settings.filter, settings.syn, settings.priority) =
            (rpm, filter, syn, table.priority);
        settings.validate().map_err(|error| source.error_at(error.key(), &error))?;
        node.keys = keys(source, &table)?;
        node.standby = standby.map(|table| pair(source, table)).transpose()?;

        if node.role == Role::Gateway && node.standby.is_some() {
            return Err(
                source.error_at("standby", "gateways do not pair: give each its own address")
            );
        }
        if node.role == Role::Gateway && chrony.is_some() {
            return Err(
                source.error_at("chrony", "a gateway sends SYN and hears none: remove [chrony]")
            );
        }
        if realtime.priority.is_some_and(|priority| !(1..=99).contains(&priority)) {
            return Err(source.error_at("realtime.priority", "give a priority from 1 to 99"));
        }
        let tables = [
            ("gateway", RoleName::Gateway, gateway.is_some()),
            ("kp", RoleName::Kp, kp.is_some()),
            ("yard", RoleName::Yard, yard.is_some()),
            ("mkpd", RoleName::Mkpd, mkpd.is_some()),
        ];
        if let Some((name, ..)) = tables.iter().find(|&&(_, of, given)| given && of != table.role) {
            return Err(source.error_at(name, format!("[{name}] needs role = \"{name}\"")));
        }
        let role = match table.role {
            RoleName::Processor => RoleConfig::Processor,
            RoleName::Gateway => {
                RoleConfig::Gateway(gateway::Config::parse(source, gateway, &node)?)
            }
            RoleName::Kp => RoleConfig::Kp(kp::Config::parse(source, kp, &node)?),
            RoleName::Yard => RoleConfig::Yard(yard::Config::parse(source, yard, &node)?),
            RoleName::Mkpd => RoleConfig::Mkpd(mkpd::Config::parse(source, mkpd, &node)?),
        };
        let metrics = table.metrics.as_deref().map(parse_listen_address).transpose();
        let mode = u32::from_str_radix(table.socket_mode.as_deref().unwrap_or("660"), 8)
            .ok()
            .filter(|&mode| mode <= 0o777);
        Ok(Self {
            node,
            role,
            metrics: metrics.map_err(|error| source.error_at("node.metrics", error))?,
            socket: table
                .socket
                .map(|path| socket_path(source, "node.socket", &path))
                .transpose()?,
            socket_mode: mode.ok_or_else(|| {
                source.error_at("node.socket_mode", "give an octal mode such as \"660\"")
            })?,
            realtime,
            chrony: chrony
                .map(|table| socket_path(source, "chrony.socket", &table.socket))
                .transpose()?,
        })
    }
}

fn identity(source: &Source, table: &NodeTable) -> Result<Config> {
    let [a, b] = &table.bus[..] else {
        return Err(
            source.error_at("node.bus", "give two interfaces, such as [\"eth1\", \"eth2\"]")
        );
    };
    let mut node = Config::new(table.address, a, b);
    check_names(&node).map_err(|error| source.error_at("node.bus", error))?;
    node.role = if table.role == RoleName::Gateway { Role::Gateway } else { Role::Processor };
    Ok(node)
}

fn keys(source: &Source, table: &NodeTable) -> Result<Keys> {
    let read = |name, path: &Option<PathBuf>| {
        let key = path.as_ref().map(|path| keyfile::read(&source.resolve(path))).transpose();
        key.map_err(|error| source.error_at(name, format!("{error:#}")))
    };
    match (read("node.key", &table.key)?, read("node.accept_key", &table.accept_key)?) {
        (Some(key), also) => Ok(Keys::new(key, also)),
        (None, Some(_)) => {
            Err(source.error_at("node.accept_key", "this is a second key: set `key` too"))
        }
        (None, None) => Ok(Keys::default()),
    }
}

fn pair(source: &Source, table: StandbyTable) -> Result<StandbySettings> {
    let links = table.links.into_iter().enumerate().map(|(number, table)| {
        link(source, table)
            .map_err(|error| source.error_at(&format!("standby.links.{number}"), error))
    });
    let links: [PartnerLink; 2] = links.collect::<Result<Vec<_>>>()?.try_into().map_err(|_| {
        source.error_at(
            "standby.links",
            "give two links: with one, its failure would look like the partner's",
        )
    })?;
    let is_shared = match &links {
        [PartnerLink::Udp { local: a, .. }, PartnerLink::Udp { local: b, .. }] => a == b,
        [PartnerLink::Serial { path: a, .. }, PartnerLink::Serial { path: b, .. }] => a == b,
        _ => false,
    };
    if is_shared {
        return Err(
            source.error_at("standby.links.1", "this is the first link again: give another")
        );
    }
    let mut pair = StandbySettings::new(table.unit, links);
    (pair.takeover, pair.switch_every) =
        (table.takeover.unwrap_or(pair.takeover), table.switch_every);
    pair.validate().map_err(|error| source.error_at(error.key(), &error))?;
    Ok(pair)
}

fn link(source: &Source, table: LinkTable) -> Result<PartnerLink, &'static str> {
    match table {
        LinkTable { local: Some(local), remote: Some(remote), serial: None, baud: None } => {
            let is_sound = local != remote
                && local.is_ipv4() == remote.is_ipv4()
                && local.port().min(remote.port()) > 0;
            let link = (is_sound && !remote.ip().is_unspecified())
                .then_some(PartnerLink::Udp { local, remote });
            link.ok_or("`local` and `remote` must be two different addresses of one family, each with a port")
        }
        LinkTable { local: None, remote: None, serial: Some(path), baud } => {
            Ok(PartnerLink::Serial {
                path: source.resolve(&path),
                baud: baud.unwrap_or(DEFAULT_BAUD),
            })
        }
        _ => Err("a link has either `local` and `remote`, or `serial` and perhaps `baud`"),
    }
}

fn socket_path(source: &Source, key: &str, path: &Path) -> Result<PathBuf> {
    let full = source.resolve(path);
    if path.file_name().is_none() || full.as_os_str().len() > LONGEST_SOCKET_PATH {
        let message = format!(
            "a socket needs a file name, and a full path of up to {LONGEST_SOCKET_PATH} bytes"
        );
        return Err(source.error_at(key, message));
    }
    Ok(full)
}
