//! `en2 init`: prints a commented config to start from.

use anyhow::Result;
use en2_stack::NodeAddress;

use super::node_args::parse_bus;
use crate::config::{Daemon, Source};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What the node is to be
    #[arg(ignore_case = true)]
    role: Role,
    /// Its address, 1 to 65534
    #[arg(long, value_name = "N")]
    node: Option<NodeAddress>,
    /// Its interfaces on buses A and B [default: eth1,eth2]
    #[arg(long, value_name = "IF_A,IF_B", value_parser = parse_bus)]
    bus: Option<[String; 2]>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Role {
    /// A node for your own programs
    Processor,
    /// The plant's time, its archive, and its link to SCADA
    Gateway,
    /// A railway station (КП)
    Kp,
    /// A meter of free track length in a marshalling yard
    Yard,
    /// A controller of a МКПД (MIL-STD-1553B) bus
    Mkpd,
}

impl Role {
    fn example(self) -> &'static str {
        match self {
            Self::Processor => include_str!("../../packaging/examples/processor.toml"),
            Self::Gateway => include_str!("../../packaging/examples/gateway.toml"),
            Self::Kp => include_str!("../../packaging/examples/kp.toml"),
            Self::Yard => include_str!("../../packaging/examples/yard.toml"),
            Self::Mkpd => include_str!("../../packaging/examples/mkpd.toml"),
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut config = args.role.example().to_owned();
    if let Some(address) = args.node {
        set(&mut config, "address", &address.to_string());
    }
    if let Some([a, b]) = &args.bus {
        set(&mut config, "bus", &format!("[{a:?}, {b:?}]"));
    }
    // The flags can spoil it, as by giving a station its gateway's address.
    Daemon::parse(&Source::new("the new config", &config))?;
    output::line(config.trim_end())
}

/// Replaces the value of the first `key = value # comment`.
fn set(config: &mut String, key: &str, value: &str) {
    let lead = format!("\n{key} = ");
    let start = config.find(&lead).expect("every example has the key") + lead.len();
    let length = config[start..].find(" #").expect("every example explains it");
    config.replace_range(start..start + length, value);
}
