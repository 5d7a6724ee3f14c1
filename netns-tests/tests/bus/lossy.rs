//! Faults that users of other redundancy stacks report.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::rig::*;

fn slow_down(rig: &Rig, host: &Host, channel: Channel) -> Tamper {
    Tamper::filter(rig, host, channel, |_, _| {
        std::thread::sleep(Duration::from_micros(100));
        true
    })
}

#[test]
fn heavy_loss_on_the_faster_bus_loses_nothing() {
    for percent in [20, 80] {
        let (rig, [one, two]) = Rig::new();
        let mut dice = fastrand::Rng::with_seed(1);
        let _boxes = [
            Tamper::filter(&rig, &two, A, move |_, _| dice.u8(..100) >= percent),
            slow_down(&rig, &two, B),
        ];
        let mut stream = Stream::start(&one, &two, PATIENT);
        stream.send(1000);
        stream.assert_flawless();
        assert_eq!(metric(&one, "en2_retries_total"), 0.0);
        let missed = metric(&two, "en2_peer_missed_copies{peer='1',channel='a'}");
        assert!((missed / 10.0 - f64::from(percent)).abs() < 8.0, "{missed} missed");
    }
}

#[test]
fn reordering_on_the_faster_bus_doubles_nothing_and_raises_no_flag() {
    let (rig, [one, two]) = Rig::new();
    let (mut dice, mut held) = (fastrand::Rng::with_seed(1), [Vec::new(), Vec::new()]);
    let shuffle = move |way: Way, frame: &[u8]| {
        let held = &mut held[way as usize];
        held.insert(0, frame.to_vec());
        if dice.u8(..100) < 20 { Vec::new() } else { std::mem::take(held) }
    };
    let _boxes = [Tamper::insert(&rig, &two, A, shuffle), slow_down(&rig, &two, B)];
    let mut stream = Stream::start(&one, &two, &format!("{PATIENT} --modulus 8 --filter-limit 50"));
    stream.send(1000);
    stream.assert_flawless();
    assert_eq!(metric(&two, &overloaded(A)), 0.0);
}

#[test]
fn one_way_loss_on_the_last_bus_is_mended_by_retries() {
    for lossy_way in [Way::ToHost, Way::FromHost] {
        let (rig, [one, two]) = Rig::new();
        rig.cable(&two, A, Cable::Cut);
        let mut dice = fastrand::Rng::with_seed(1);
        let _box =
            Tamper::filter(&rig, &two, B, move |way, _| way != lossy_way || dice.u8(..100) >= 10);
        let mut stream = Stream::start(&one, &two, "");
        stream.send(500);
        assert!(stream.assert_truthful() >= 490);
        assert!(metric(&one, "en2_retries_total") >= 30.0);
    }
}

#[test]
fn old_acks_released_when_a_cable_returns_confirm_nothing() {
    let (rig, [one, two]) = Rig::new();
    let (returned, mut held) = (Arc::new(AtomicBool::new(false)), Vec::new());
    let has_returned = returned.clone();
    // Each frame that node 1 sends after the return shakes all the old ACKs loose again.
    let (socket, mut rounds) = (rig.lab.socket_at_port(&one, A).unwrap(), 0..3);
    let _box = Tamper::filter(&rig, &one, A, move |way, frame| {
        match (way, has_returned.load(Relaxed)) {
            (Way::ToHost, false) => held.push(frame.to_vec()),
            (Way::FromHost, true) if rounds.next().is_some() => {
                held.iter().for_each(|ack| _ = socket.send(ack))
            }
            _ => {}
        }
        way == Way::FromHost
    });
    let mut stream = Stream::start(&one, &two, "--modulus 8 --timeout 300ms");
    stream.send(40);

    stream.listener.freeze();
    returned.store(true, Relaxed);
    stream.send(1);
    assert_eq!(stream.sender.lines()[40], "unconfirmed\t40");
    assert!(metric(&one, "en2_frames_received_total{channel='a'}") >= 40.0);
}

#[test]
fn node_that_starts_during_traffic_joins_in_on_whichever_interface_it_has() {
    for missing in Channel::BOTH {
        let (rig, [one, two]) = Rig::new();
        rig.lab.remove_interface(&two, missing).unwrap();
        let sender = node(&one, 1, "send --to 2 --timeout 200ms");
        sender.feed("0\n");
        sender.await_text("unreachable\t0");
        sender.feed(&(1..500).map(|n| format!("{n}\n")).collect::<String>());
        let listener = node(&two, 2, "listen");
        rig.lab.add_interface(&two, missing).unwrap();
        sender.await_lines(500);
        assert!(Stream::between(sender, listener).assert_truthful() > 450);
    }
}
