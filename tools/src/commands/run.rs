//! `en2 run`: a node as a daemon.

use std::path::PathBuf;

use anyhow::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file
    file: PathBuf,
    /// Print a gateway's log of notices as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    crate::daemon::run(&args.file, args.json)
}
