//! The mkpd role: its config, its start, and its commands.

mod config;
mod controller;
mod decode;
mod happening;
pub(crate) mod model;
mod request;
mod row;
mod terminal;

use std::net::SocketAddr;

use anyhow::Result;
use en2_field::mkpd::Role;
use en2_stack::Node;
use futures_util::TryFutureExt;
use tokio::sync::watch;

pub(crate) use self::config::{Config, Table};
use crate::commands::parse_listen_address;
use crate::role;

pub(crate) fn start(
    node: &Node,
    configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    let settings = role::mapped(configs, |config| config.0.clone());
    let role = Role::open(node, settings.borrow().clone())?;
    Ok(role.run(settings).err_into())
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print the 1553 messages of an IRIG 106 Chapter 10 file, one a line
    Decode(decode::Args),
    /// Run a controller and a terminal on the model of both lines, on virtual time
    Model(model::Args),
    /// Play the terminal on two UDP lines, and print what it takes
    Terminal(terminal::Args),
    /// Play the controller on two UDP lines, with orders from stdin
    Controller(controller::Args),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Decode(args) => decode::run(args),
        Command::Model(args) => model::run(args),
        Command::Terminal(args) => terminal::run(args),
        Command::Controller(args) => controller::run(args),
    }
}

/// The terminal's ends of lines A and B, as `--lines` gives them.
fn parse_lines(text: &str) -> Result<[SocketAddr; 2], &'static str> {
    let (a, b) = text.split_once(',').ok_or("give two ports or addresses, such as 15531,15532")?;
    Ok([parse_listen_address(a.trim())?, parse_listen_address(b.trim())?])
}
