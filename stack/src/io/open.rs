//! Puts a node together from its configuration.

use std::sync::Arc;

use socket2::Socket;
use tokio::sync::mpsc;

use super::interfaces::{self, Link, Links};
use super::{Driver, Node, sys};
use crate::channel::PerChannel;
use crate::protocol::{Profile, Protocol};
use crate::wire::{Mac, Sieve};
use crate::{Keys, NodeAddress, OpenError, Role, Settings};

/// All that it takes to open a node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The node's address.
    pub address: NodeAddress,
    /// The names of its interfaces on buses A and B.
    pub interfaces: [String; 2],
    /// Its role.
    pub role: Role,
    /// The settings of its protocols.
    pub settings: Settings,
    /// The bus keys.
    pub keys: Keys,
}

impl Config {
    /// A processor with the default settings and no key, on the interfaces named `a` and `b`.
    pub fn new(address: NodeAddress, a: impl Into<String>, b: impl Into<String>) -> Self {
        Self {
            address,
            interfaces: [a.into(), b.into()],
            role: Role::default(),
            settings: Settings::default(),
            keys: Keys::default(),
        }
    }

    fn names(&self) -> PerChannel<String> {
        let [a, b] = self.interfaces.clone();
        PerChannel { a, b }
    }
}

impl Node {
    /// Opens the node's sockets. It takes part in the bus for as long as the [`Driver`] is polled.
    ///
    /// Bind services and subscribe to events before the driver starts, and none is missed.
    pub fn open(config: Config) -> Result<(Self, Driver), OpenError> {
        config.settings.validate()?;
        let sieve = Sieve::open(config.address, config.settings.filter.strict);
        let links = interfaces::watch(config.names(), vec![Mac::of(config.address)], sieve)?;
        assemble(config, links)
    }
}

/// Opens a node on two datagram sockets that carry whole frames, in place of its interfaces.
pub fn open_on_sockets(
    config: Config,
    sockets: PerChannel<Socket>,
) -> Result<(Node, Driver), OpenError> {
    let link = |socket| match sys::prepare(&socket) {
        Ok(()) => Ok(Link { socket: Some(Arc::new(socket)), up: true }),
        Err(error) => Err(OpenError::System("set up a socket".into(), error)),
    };
    let first = PerChannel { a: link(sockets.a)?, b: link(sockets.b)? };
    assemble(config, Links { first, changes: mpsc::channel(1).1, _leash: None })
}

fn assemble(config: Config, links: Links) -> Result<(Node, Driver), OpenError> {
    let Config { address, role, settings, keys, .. } = config;
    let incarnation = sys::random_incarnation()
        .map_err(|error| OpenError::System("draw a random number".into(), error))?;
    let profile = Profile { address, role, settings, keys };
    Ok(Driver::new(address, Protocol::new(sys::now().instant, profile, incarnation)?, links))
}
