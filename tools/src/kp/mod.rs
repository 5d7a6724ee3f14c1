//! The КП role: its config, its start, and the commands of `en2 kp`.

mod config;
mod modules;
mod points;
mod rehearse;
#[cfg(test)]
mod tests;

use anyhow::Result;
use en2_stack::Node;
use futures_util::FutureExt;
use tokio::sync::watch;

pub(crate) use self::config::{Config, Table};
pub use self::points::parse as parse_points;
use crate::role;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print a table of points as it is read
    Points(points::Args),
    /// Run a station's logic against its simulation, on virtual time, to a script
    Rehearse(rehearse::Args),
    /// Play a station's CAN modules, wired to its simulation
    Modules(modules::Args),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Points(args) => points::run(args),
        Command::Rehearse(args) => rehearse::run(args),
        Command::Modules(args) => modules::run(args),
    }
}

pub(crate) fn start(
    node: &Node,
    configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    Ok(en2_kp::run(node, role::mapped(configs, |config| config.setup.clone()))?.map(Ok))
}
