//! The yard role: its config, its start, and its commands.

use anyhow::{Result, bail};
use en2_stack::Node;
use serde::Deserialize;
use tokio::sync::watch;

use crate::config::Source;
use crate::role::Obstacles;

/// `[yard]`, as it is written.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct Table {}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Config {}

impl Config {
    /// `table` is `None` if the file has no `[yard]`.
    pub(crate) fn parse(_: &Source, _table: Option<Table>, _: &en2_stack::Config) -> Result<Self> {
        Ok(Self {})
    }

    pub(crate) fn obstacles(&self) -> Obstacles {
        Vec::new()
    }

    pub(crate) fn update_from(&mut self, _new: Self) -> Vec<&'static str> {
        Vec::new()
    }
}

pub(crate) fn start(
    _: &Node,
    mut configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    Ok(async move {
        while configs.changed().await.is_ok() {}
        Ok(())
    })
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {}

pub(crate) fn run(_: Command) -> Result<()> {
    bail!("no such command")
}
