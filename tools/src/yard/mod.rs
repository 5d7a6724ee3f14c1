//! The yard role: its config, its start, and its commands.

mod config;
mod ham24;
mod lengths;
mod replay;

use anyhow::Result;
use en2_field::yard::Role;
use en2_stack::Node;
use futures_util::FutureExt;
use tokio::sync::watch;

pub(crate) use self::config::{Config, Table};
use crate::role;

pub(crate) fn start(
    node: &Node,
    configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    let settings = role::mapped(configs, |config| config.0.clone());
    let role = Role::open(node, settings.borrow().clone())?;
    Ok(role.run(settings).map(Ok))
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run the analysis on recorded readings, and print each cycle's display and record
    Replay(replay::Args),
    /// Play HAM24 on a serial port: print each record, and answer it
    Ham24(ham24::Args),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Replay(args) => replay::run(args),
        Command::Ham24(args) => ham24::run(args),
    }
}
