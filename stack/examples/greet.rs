//! Greets a peer once a second, and prints the greetings that it gets.
//!
//! Run `greet 1 2 ena enb` on one machine and `greet 2 1 ena enb` on another.

use std::time::Duration;

use en2_stack::{Config, Node, Service};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [me, peer, a, b] = &arguments[..] else {
        return Err("usage: greet MY_ADDRESS PEER_ADDRESS IF_A IF_B".into());
    };

    let (node, driver) = Node::open(Config::new(me.parse()?, a, b))?;
    let mut inbox = node.bind(Service::DEFAULT)?;
    tokio::spawn(driver);

    let mut tick = tokio::time::interval(Duration::from_secs(1));
    loop {
        tokio::select! {
            Some(telegram) = inbox.receive() => {
                println!("node {} says {}", telegram.from, telegram.payload.escape_ascii());
            }
            _ = tick.tick() => {
                println!("{}", node.send(peer.parse()?, Service::DEFAULT, "hello").await?);
            }
        }
    }
}
