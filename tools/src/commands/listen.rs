//! `en2 listen`: prints each telegram that the node is handed.

use anyhow::{Result, bail};
use en2_stack::{Inbox, NodeAddress, Service, Telegram};
use serde::Serialize;
use tokio::sync::oneshot;

use super::attach::NodeArgs;
use crate::output::{self, Payload};
use crate::signals::Stop;
use crate::worker::Worker;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The service to bind
    #[arg(long, value_name = "S", default_value_t = Service::DEFAULT.0, value_parser = clap::value_parser!(u16).range(1..))]
    service: u16,
    /// Print each telegram as JSON, with its sender
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    node: NodeArgs,
}

#[derive(Serialize)]
struct Line<'a> {
    from: NodeAddress,
    #[serde(flatten)]
    payload: Payload<'a>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    // A slow reader blocks this thread alone. The inbox fills, and the node answers "busy".
    let printer = Worker::start("en2-stdout")?;
    args.node.run(|node| {
        let (close, closing) = oneshot::channel();
        let mut printing = printer.spawn(print_all(node.bind(Service(args.service))?, closing, args.json));
        let mut stop = Stop::catch()?;
        Ok(async move {
            tokio::select! {
                result = &mut printing => return result?,
                () = stop.asked() => drop(close),
            }
            // The senders were told that what is in the inbox was delivered.
            tokio::select! {
                result = printing => result?,
                () = stop.asked() => bail!("stopped with telegrams unprinted: nothing reads stdout"),
            }
        })
    })
}

async fn print_all(mut inbox: Inbox, mut closing: oneshot::Receiver<()>, json: bool) -> Result<()> {
    loop {
        tokio::select! {
            biased;
            _ = &mut closing, if !closing.is_terminated() => inbox.close(),
            telegram = inbox.receive() => match telegram {
                Some(telegram) => print(&telegram, json)?,
                None => return Ok(()),
            },
        }
    }
}

fn print(telegram: &Telegram, json: bool) -> Result<()> {
    if json {
        return output::json(&Line { from: telegram.from, payload: telegram.payload[..].into() });
    }
    let lines: Vec<&[u8]> = telegram.payload.split(|&byte| byte == b'\n').collect();
    output::bytes(lines.join(&b"\\n"[..]))
}
