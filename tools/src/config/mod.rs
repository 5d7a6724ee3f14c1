//! The config file of `en2 run` and `en2 check`. `docs/configuration.md` describes every key.

mod source;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use en2_stack::{Config, FilterSettings, NodeAddress, Role, RpmSettings, SynSettings};
use serde::Deserialize;

pub use self::source::Source;
use crate::commands::parse_listen_address;
use crate::keyfile;

/// A config file, read and checked. Its paths no longer depend on the working directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Daemon {
    pub(crate) node: Config,
    pub(crate) metrics: Option<SocketAddr>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    node: NodeTable,
    #[serde(default)]
    rpm: RpmSettings,
    #[serde(default)]
    filter: FilterSettings,
    #[serde(default)]
    syn: SynSettings,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NodeTable {
    address: NodeAddress,
    role: RoleName,
    bus: Vec<String>,
    metrics: Option<String>,
    key: Option<PathBuf>,
    accept_key: Option<PathBuf>,
    priority: Option<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum RoleName {
    Processor,
    Gateway,
}

impl Daemon {
    /// Reads a config, and the key files that it names.
    pub fn parse(source: &Source) -> Result<Self> {
        let File { node: table, rpm, filter, syn } = source.deserialize()?;
        let [a, b] = <[String; 2]>::try_from(table.bus).map_err(|_| {
            source.error_at("node.bus", "give two interfaces, such as [\"eth1\", \"eth2\"]")
        })?;
        let mut node = Config::new(table.address, a, b);
        node.role = match table.role {
            RoleName::Processor => Role::Processor,
            RoleName::Gateway => Role::Gateway,
        };
        let settings = &mut node.settings;
        (settings.rpm, settings.filter, settings.syn, settings.priority) =
            (rpm, filter, syn, table.priority);
        settings.validate().map_err(|error| source.error_at(error.key(), &error))?;

        let read_key = |name, path: &Path| {
            keyfile::read(&source.resolve(path))
                .map_err(|error| source.error_at(name, format!("{error:#}")))
        };
        let also = table.accept_key.map(|path| read_key("node.accept_key", &path)).transpose()?;
        match table.key {
            Some(path) => node.keys = en2_stack::Keys::new(read_key("node.key", &path)?, also),
            None if also.is_some() => {
                return Err(source.error_at("node.accept_key", "set `key` too"));
            }
            None => {}
        }

        let metrics = table.metrics.as_deref().map(parse_listen_address).transpose();
        Ok(Self { node, metrics: metrics.map_err(|error| source.error_at("node.metrics", error))? })
    }
}
