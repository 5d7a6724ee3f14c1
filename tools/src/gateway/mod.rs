//! The gateway role: its config, its start, and its commands.

mod archive;
mod iec104;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use en2_gateway::{Gateway, Settings};
use en2_stack::{Node, NodeAddress};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::config::Source;
use crate::role::Obstacles;

/// The most nodes that a config may list.
const LISTED: usize = 2000;

/// `[gateway]`, as it is written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Table {
    nodes: Vec<NodeAddress>,
    gateways: Vec<NodeAddress>,
    commanding: Option<bool>,
    archive: Option<ArchiveTable>,
    iec104: Option<iec104::Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct ArchiveTable {
    path: PathBuf,
    #[serde(default, with = "humantime_serde")]
    max_age: Option<Duration>,
    max_size: Option<ByteSize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Config {
    core: Settings,
    iec104: Option<Box<iec104::Config>>,
}

impl Config {
    /// `table` is `None` if the file has no `[gateway]`.
    pub(crate) fn parse(
        source: &Source,
        table: Option<Table>,
        node: &en2_stack::Config,
    ) -> Result<Self> {
        // Without the table there is nobody to show a silent processor to.
        let (pings, table) = (table.is_some(), table.unwrap_or_default());
        if table.nodes.len() + table.gateways.len() > LISTED {
            return Err(source.error_at("gateway.nodes", format!("list at most {LISTED} nodes")));
        }
        let core = Settings {
            nodes: table.nodes,
            gateways: table.gateways,
            pings,
            commanding: table.commanding.unwrap_or(true),
            syn: node.settings.syn,
            archive: table.archive.map(|table| table.load(source)).transpose()?,
        };
        let iec104 = table.iec104.map(|table| table.load(source).map(Box::new)).transpose()?;
        Ok(Self { core, iec104 })
    }

    pub(crate) fn obstacles(&self) -> Obstacles {
        let mut obstacles = Obstacles::new();
        if let Some(en2_gateway::archive::Settings { path, .. }) = &self.core.archive {
            let finding = en2_gateway::archive::check(path)
                .with_context(|| format!("cannot keep an archive at {}", path.display()));
            obstacles.extend(finding.err().map(|error| ("gateway.archive.path", error)));
        }
        let finding = self.iec104.as_ref().and_then(|server| server.listen().err());
        obstacles.extend(finding.map(|error| ("gateway.iec104.listen", error)));
        obstacles
    }

    pub(crate) fn update_from(&mut self, new: Self) -> Vec<&'static str> {
        let changes = [
            ("[gateway.archive]", self.core.archive != new.core.archive),
            ("[gateway.iec104]", self.iec104 != new.iec104),
        ];
        self.core = Settings { archive: self.core.archive.take(), ..new.core };
        changes.into_iter().filter_map(|(name, differs)| differs.then_some(name)).collect()
    }
}

impl ArchiveTable {
    fn load(self, source: &Source) -> Result<en2_gateway::archive::Settings> {
        let mut archive = en2_gateway::archive::Settings::new(source.resolve(&self.path));
        archive.max_age = self.max_age.unwrap_or(archive.max_age);
        archive.max_size = self.max_size.map_or(archive.max_size, |size| size.as_u64());
        let faults = [
            ("path", self.path.file_name().is_none(), "give a file, such as \"archive.db\""),
            ("max_age", archive.max_age < Duration::from_secs(60), "give \"1min\" or more"),
            ("max_size", archive.max_size < ByteSize::mib(1).as_u64(), "give \"1MiB\" or more"),
        ];
        match faults.into_iter().find(|&(_, is_wrong, _)| is_wrong) {
            Some((key, _, advice)) => {
                Err(source.error_at(&format!("gateway.archive.{key}"), advice))
            }
            None => Ok(archive),
        }
    }
}

pub(crate) fn start(
    node: &Node,
    mut configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    let mut config = configs.borrow_and_update().clone();
    let mut reloads = configs.clone();
    let stop = async move { while reloads.changed().await.is_ok() {} };
    let (gateway, work) = Gateway::open(node, config.core.clone(), stop)?;
    let mut servers = JoinSet::new();
    if let Some(iec104) = &config.iec104 {
        servers.spawn(iec104.start(&gateway)?);
    }
    Ok(async move {
        let _servers = servers;
        let reload = async {
            while configs.changed().await.is_ok() {
                let new = configs.borrow_and_update().clone();
                gateway.reconfigure(&config.core, &new.core);
                config = new;
            }
        };
        tokio::join!(work, reload);
        Ok(())
    })
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Read a gateway's archive: events, commands or notices, as text, JSON or CSV
    Archive(archive::Args),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Archive(args) => archive::run(args),
    }
}
