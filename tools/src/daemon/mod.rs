//! A node as a daemon: its threads, its start, its reloads and its end.
//!
//! | Thread | Runs |
//! | --- | --- |
//! | `en2-bus` | the driver, and nothing else |
//! | main | the local socket, metrics, chrony, the journal, signals |
//! | `en2-role` | the role, unless that is a plain processor |
//! | `en2-report` | a gateway's notices on stdout, which may block |
//! | `en2-supervise` | the self-check and systemd's watchdog |

mod chrony;
pub(crate) mod realtime;
mod supervisor;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use en2_gateway::NoticeLog;
use en2_stack::internal::{State, check_host, check_links, snapshot};
use en2_stack::{Node, Role, StandbyError};
use sd_notify::NotifyState;
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use self::supervisor::Supervisor;
use crate::commands::listen_for_scrapes;
use crate::config::{Daemon, Source};
use crate::local::{Desk, Door};
use crate::role::Reloader;
use crate::signals::Stop;
use crate::worker::{self, Worker};
use crate::{journal, output};

/// How long a handover may take: the longest that a unit drains, and a margin.
const HANDOVER: Duration = Duration::from_secs(4);
/// How long the role has to wind up, and programs to take their last telegrams, when the daemon stops.
const FAREWELL: Duration = Duration::from_secs(2);

/// Runs the daemon until it is told to stop.
pub(crate) fn run(path: &Path, json: bool) -> Result<()> {
    // Half a daemon is worse than none: the standby or systemd takes over from a dead one.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::abort();
    }));

    let source = Source::read(path)?;
    let config = Daemon::parse(&source)?;
    if let Some(obstacle) = obstacles(&source, &config).into_iter().next() {
        return Err(obstacle);
    }
    let bus = Worker::start("en2-bus")?;
    let settings = config.realtime;
    bus.run(async move { realtime::apply(settings) })??;
    worker::runtime()?.block_on(serve(path, config, &bus, json))
}

/// What on this host, as it is now, would keep the daemon from starting.
pub(crate) fn obstacles(source: &Source, config: &Daemon) -> Vec<anyhow::Error> {
    let links = config.node.standby.as_ref().map_or(&[][..], |pair| &pair.links);
    let findings = [
        ("node.socket", config.socket.as_deref().map_or(Ok(()), Door::check)),
        ("node.bus", check_host(&config.node).map_err(Into::into)),
        (
            "node.metrics",
            config.metrics.map_or(Ok(()), |address| listen_for_scrapes(address).map(drop)),
        ),
        ("standby.links", check_links(links).map_err(Into::into)),
        ("realtime", realtime::rehearse(config.realtime)),
    ];
    let failures = findings.into_iter().filter_map(|(key, finding)| Some((key, finding.err()?)));
    let failures = failures.chain(config.role.obstacles());
    failures.map(|(key, error)| source.error_at(key, format!("{error:#}"))).collect()
}

async fn serve(path: &Path, mut config: Daemon, bus: &Worker, json: bool) -> Result<()> {
    let (mut stop, mut hangup) =
        (Stop::catch()?, signal(SignalKind::hangup()).context("cannot catch SIGHUP")?);
    let door =
        config.socket.as_deref().map(|path| Door::open(path, config.socket_mode)).transpose()?;
    let (node, driver) = Node::open(config.node.clone())?;

    let mut workers = Vec::new();
    tokio::spawn(journal::keep(node.events()));
    if config.node.role == Role::Gateway {
        let reporter = Worker::start("en2-report")?;
        reporter.spawn(print_notices(NoticeLog::new(&node), json));
        workers.push(("report", reporter));
    }
    let (reloader, mut role) = start_role(&config, &node, &mut workers)?;
    if let Some(address) = config.metrics {
        tokio::spawn(en2_stack::serve_metrics(node.clone(), listen_for_scrapes(address)?));
    }
    let desk = Desk::new(node.clone());
    tokio::spawn(desk.clone().keep_notices(node.events()));
    let door = door.map(|door| tokio::spawn(door.serve(desk.clone())));
    let mut chrony_feed = feed_chrony(&node, &config);
    bus.spawn(driver);

    let threads = workers.iter().map(|(name, worker)| (*name, worker.handle()));
    let threads = threads.chain([("main", Handle::current())]).collect();
    let supervisor = Supervisor::new(
        node.clone(),
        threads,
        desk.vouched.subscribe(),
        config.node.standby.is_some(),
    );
    let supervising = Worker::start("en2-supervise")?;
    supervising.spawn(supervisor.run());

    // The driver answers only once it has started.
    node.is_active().await;
    tracing::info!("node {} is running", node.address());
    _ = sd_notify::notify(&[NotifyState::Ready]);
    loop {
        tokio::select! {
            () = stop.asked() => break,
            Some(ended) = role.join_next() => {
                ended??;
                bail!("the node's role has ended by itself");
            }
            _ = hangup.recv() => {
                _ = NotifyState::monotonic_usec_now().map(|now| sd_notify::notify(&[NotifyState::Reloading, now]));
                if reload(path, &mut config, &node).await {
                    drop(std::mem::replace(&mut chrony_feed, feed_chrony(&node, &config)));
                }
                reloader.give(config.role.clone());
                _ = sd_notify::notify(&[NotifyState::Ready]);
            }
        }
    }

    _ = sd_notify::notify(&[NotifyState::Stopping]);
    if node.is_active().await && switch_over(&node).await.is_ok() {
        tracing::info!("handed the bus to the other unit");
    }
    desk.closing.send_replace(true);
    drop(reloader);
    match tokio::time::timeout(FAREWELL, role.join_next()).await {
        Ok(ended) => _ = ended.transpose()?.transpose()?,
        Err(_) => tracing::warn!("the role did not wind up within {FAREWELL:?}"),
    }
    if let Some(door) = door
        && tokio::time::timeout(FAREWELL, door).await.is_err()
    {
        tracing::warn!("a program did not take its last telegrams within {FAREWELL:?}");
    }
    tracing::info!("node {} has stopped", node.address());
    Ok(())
}

/// Starts the role, on a worker that is added to `workers`. The set holds its one task, if any.
fn start_role(
    config: &Daemon,
    node: &Node,
    workers: &mut Vec<(&'static str, Worker)>,
) -> Result<(Reloader, JoinSet<Result<()>>)> {
    let (worker, mut task) = (Worker::start("en2-role")?, JoinSet::new());
    let runtime = worker.handle();
    let _within = runtime.enter();
    let (reloader, work) = config.role.clone().start(node)?;
    if let Some(work) = work {
        task.spawn_on(work, &runtime);
        workers.push(("role", worker));
    }
    Ok((reloader, task))
}

/// Starts the task that feeds chrony, if there is to be one. It ends when the set is dropped.
fn feed_chrony(node: &Node, config: &Daemon) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    if let Some(socket) = &config.chrony {
        tasks.spawn(chrony::feed(node.events(), socket.clone()));
    }
    tasks
}

/// Takes from the file what can change while running. Returns whether chrony's socket has changed.
async fn reload(path: &Path, running: &mut Daemon, node: &Node) -> bool {
    let new = match Source::read(path).and_then(|source| Daemon::parse(&source)) {
        Ok(new) => new,
        Err(error) => {
            tracing::error!("reload failed, so the old config stays: {error:#}");
            return false;
        }
    };
    let before = running.chrony.clone();
    let waiting = running.update_from(new);
    node.set_keys(running.node.keys.clone()).await;
    if waiting.is_empty() {
        tracing::info!("reloaded {}", path.display());
    } else {
        tracing::warn!(
            "reloaded {}, but these need a restart: {}",
            path.display(),
            waiting.join(", ")
        );
    }
    before != running.chrony
}

/// Has a pair change sides, and waits until it has.
pub(crate) async fn switch_over(node: &Node) -> Result<(), StandbyError> {
    let was_active = node.is_active().await;
    node.switch_over().await?;
    let changed = async {
        loop {
            let now = snapshot(node).await.ok_or(StandbyError::Stopped)?;
            match (now.state, now.standby.and_then(|pair| pair.partner)) {
                (State::Active, _) if !was_active => return Ok(()),
                (State::Passive, Some(partner)) if was_active && partner.active => return Ok(()),
                (_, None) => return Err(StandbyError::NoPartner),
                _ => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    };
    tokio::time::timeout(HANDOVER, changed).await.unwrap_or(Err(StandbyError::NoPartner))
}

async fn print_notices(mut log: NoticeLog, json: bool) {
    let mut missed = 0;
    while let Some(entry) = log.next().await {
        if std::mem::replace(&mut missed, log.missed()) != log.missed() {
            tracing::warn!("stdout is read too slowly: {missed} events have been lost so far");
        }
        if let Err(error) = output::either(json, &entry) {
            return tracing::error!("the log of notices ends here: {error:#}");
        }
    }
}
