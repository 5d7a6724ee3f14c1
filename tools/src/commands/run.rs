//! `en2 run`: a node as a daemon.

use std::path::PathBuf;

use anyhow::Result;
use en2_gateway::{NoticeLog, keep_time};
use en2_stack::{Node, Role};

use super::attach::listen_for_scrapes;
use crate::config::{Daemon, Source};
use crate::signals::Stop;
use crate::worker::{self, Worker};
use crate::{journal, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file
    file: PathBuf,
    /// Print a gateway's log of notices as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let config = Daemon::parse(&Source::read(&args.file)?)?;
    let (node, driver) = Node::open(config.node.clone())?;
    let (bus, printer) = (Worker::start("en2-bus")?, Worker::start("en2-report")?);
    printer.spawn(journal::keep(node.events()));
    worker::runtime()?.block_on(async {
        if let Some(address) = config.metrics {
            tokio::spawn(en2_stack::serve_metrics(node.clone(), listen_for_scrapes(address)?));
        }
        if config.node.role == Role::Gateway {
            let mut log = NoticeLog::new(&node);
            printer.spawn(async move {
                while let Some(entry) = log.next().await {
                    _ = output::either(args.json, &entry);
                }
            });
            tokio::spawn(keep_time(node.clone(), config.node.settings.syn));
        }
        bus.spawn(driver);
        Stop::catch()?.asked().await;
        Ok(())
    })
}
