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
use tokio::sync::watch;

pub(crate) use self::config::{Config, Table};
use crate::commands::parse_listen_address;

pub(crate) fn start(
    node: &Node,
    mut configs: watch::Receiver<Config>,
) -> Result<impl Future<Output = Result<()>> + Send + use<>> {
    let mut role = Role::open(node, configs.borrow().0.clone())?;
    Ok(async move {
        loop {
            tokio::select! {
                result = role.run() => return Ok(result?),
                changed = configs.changed() => match changed {
                    Ok(()) => role.reconfigure(configs.borrow().0.clone()),
                    Err(_) => return Ok(()),
                },
            }
        }
    })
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
