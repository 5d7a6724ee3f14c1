//! `en2 check`: finds all that `en2 run` would refuse.

use std::path::PathBuf;

use anyhow::Result;

use crate::config::{Daemon, Source};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The config file
    file: PathBuf,
}

pub(crate) fn run(args: Args) -> Result<()> {
    Daemon::parse(&Source::read(&args.file)?)?;
    crate::output::line(format!("{} is good", args.file.display()))
}
