//! Passes IEC 104 connections from the user's network on to a gateway in the lab.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::io::copy;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::site::Site;
use super::state::{IEC104_PORT, ONLOOKER};

/// More than a gateway takes. Further clients are hung up on.
const CONNECTIONS: usize = 64;

pub(super) async fn serve(listener: TcpListener, site: Arc<Site>) -> Infallible {
    let mut connections = JoinSet::new();
    loop {
        let accepted = listener.accept().await;
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok(_) if connections.len() == CONNECTIONS => {}
            Ok((client, _)) => _ = connections.spawn(relay(client, site.clone())),
            // Out of descriptors, most likely. Trying again at once would spin.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn relay(mut client: TcpStream, site: Arc<Site>) -> Result<()> {
    // The gateway judges a client by its address, and sees only the one that we come from.
    let is_local = client.peer_addr()?.ip().to_canonical().is_loopback();
    let source = if is_local { Ipv4Addr::LOCALHOST } else { ONLOOKER };
    let mut gateway = site.call_gateway(source, IEC104_PORT).await?;
    client.set_nodelay(true)?;
    // It ends with either side: a master that has vanished never closes its own, and would keep
    // its place for good.
    let ((mut orders, mut to_client), (mut answers, mut to_gateway)) =
        (client.split(), gateway.split());
    tokio::select! {
        ended = copy(&mut orders, &mut to_gateway) => ended?,
        ended = copy(&mut answers, &mut to_client) => ended?,
    };
    Ok(())
}
