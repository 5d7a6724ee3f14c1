//! What a daemon does besides being a node: its role.
//!
//! Each role's module has a `Table`, as it is written in the file, and a `Config`, checked and with
//! the files that it names read. What its `start` returns is polled on a thread of its own. It is given each
//! reloaded config, and winds up when no more can come.

use anyhow::Result;
use en2_stack::Node;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::watch;

use crate::{gateway, kp, mkpd, yard};

/// What a role needs of this host and lacks now, each with its config key.
pub(crate) type Obstacles = Vec<(&'static str, anyhow::Error)>;

/// A role at work.
pub(crate) type Work = BoxFuture<'static, Result<()>>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum RoleConfig {
    Processor,
    Gateway(gateway::Config),
    Kp(kp::Config),
    Yard(yard::Config),
    Mkpd(mkpd::Config),
}

/// Hands a role its reloaded config. Dropping it tells the role to wind up.
pub(crate) enum Reloader {
    Processor,
    Gateway(watch::Sender<gateway::Config>),
    Kp(watch::Sender<kp::Config>),
    Yard(watch::Sender<yard::Config>),
    Mkpd(watch::Sender<mkpd::Config>),
}

impl RoleConfig {
    pub(crate) fn obstacles(&self) -> Obstacles {
        match self {
            Self::Processor => Vec::new(),
            Self::Gateway(config) => config.obstacles(),
            Self::Kp(config) => config.obstacles(),
            Self::Yard(config) => config.obstacles(),
            Self::Mkpd(config) => config.obstacles(),
        }
    }

    /// Takes from `new` what can change while running, and names the keys of all else that differs.
    pub(crate) fn update_from(&mut self, new: Self) -> Vec<&'static str> {
        match (self, new) {
            (Self::Processor, Self::Processor) => Vec::new(),
            (Self::Gateway(old), Self::Gateway(new)) => old.update_from(new),
            (Self::Kp(old), Self::Kp(new)) => old.update_from(new),
            (Self::Yard(old), Self::Yard(new)) => old.update_from(new),
            (Self::Mkpd(old), Self::Mkpd(new)) => old.update_from(new),
            _ => vec!["node.role"],
        }
    }

    /// Opens what the role needs. Call it within the runtime that is to poll the work, and before
    /// the node's driver runs, so that the role misses nothing.
    pub(crate) fn start(self, node: &Node) -> Result<(Reloader, Option<Work>)> {
        fn with<C, F: Future<Output = Result<()>> + Send + 'static>(
            config: C,
            start: impl FnOnce(watch::Receiver<C>) -> Result<F>,
            reloader: fn(watch::Sender<C>) -> Reloader,
        ) -> Result<(Reloader, Option<Work>)> {
            let (sender, configs) = watch::channel(config);
            Ok((reloader(sender), Some(start(configs)?.boxed())))
        }
        match self {
            Self::Processor => Ok((Reloader::Processor, None)),
            Self::Gateway(config) => with(config, |c| gateway::start(node, c), Reloader::Gateway),
            Self::Kp(config) => with(config, |c| kp::start(node, c), Reloader::Kp),
            Self::Yard(config) => with(config, |c| yard::start(node, c), Reloader::Yard),
            Self::Mkpd(config) => with(config, |c| mkpd::start(node, c), Reloader::Mkpd),
        }
    }
}

/// The part of each config that `part` picks. It ends when `configs` does.
pub(crate) fn mapped<C: Send + Sync + 'static, P: Send + Sync + 'static>(
    mut configs: watch::Receiver<C>,
    part: fn(&C) -> P,
) -> watch::Receiver<P> {
    let (sender, parts) = watch::channel(part(&configs.borrow()));
    tokio::spawn(async move {
        while configs.changed().await.is_ok() {
            sender.send_replace(part(&configs.borrow()));
        }
    });
    parts
}

impl Reloader {
    /// Passes a config on, if it differs from the last.
    pub(crate) fn give(&self, config: RoleConfig) {
        fn give<C: PartialEq>(sender: &watch::Sender<C>, new: C) {
            sender.send_if_modified(|old| std::mem::replace(old, new) != *old);
        }
        match (self, config) {
            (Self::Gateway(sender), RoleConfig::Gateway(config)) => give(sender, config),
            (Self::Kp(sender), RoleConfig::Kp(config)) => give(sender, config),
            (Self::Yard(sender), RoleConfig::Yard(config)) => give(sender, config),
            (Self::Mkpd(sender), RoleConfig::Mkpd(config)) => give(sender, config),
            _ => {}
        }
    }
}
