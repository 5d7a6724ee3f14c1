//! Real loops, the storm filter, and the last channel.

use std::time::{Duration, Instant};

use crate::rig::*;

fn loop_is_survived_and_announced(bus: Channel, [overload, gone]: [&str; 2]) {
    let (rig, [one, two, three]) = Rig::new();
    let gateway = rig.gateway(&three, 3, "[filter]\nwindow = '200ms'\nlimit = 100");
    let mut stream = Stream::start(&one, &two, &format!("{PATIENT} {BRISK}"));
    let await_notices = |code: &str| {
        (1..=2).for_each(|node| {
            gateway.await_text(&format!("node {node} via {}: {code}", bus.other()))
        });
        gateway.await_text(&format!("node 3 (here): {code}"));
    };

    stream.during(|| {
        rig.lab.plug_loop(bus, STORM).unwrap();
        await_notices(overload);
    });
    stream.send(2000);
    for host in [&one, &two, &three] {
        assert_eq!(
            [metric(host, &overloaded(bus)), metric(host, &overloaded(bus.other()))],
            [1.0, 0.0]
        );
    }

    let unplugged = Instant::now();
    stream.during(|| {
        rig.lab.unplug_loop(bus).unwrap();
        await_notices(gone);
    });
    // The last window to overflow may have ended a little before the loop did.
    assert!(unplugged.elapsed() > 9 * Duration::from_millis(200));
    assert_eq!(metric(&two, &overloaded(bus)), 0.0);
    stream.assert_flawless();
    assert_eq!(metric(&one, "en2_retries_total"), 0.0);
}

#[test]
fn loop_on_a_loses_nothing_and_is_announced_over_b() {
    loop_is_survived_and_announced(A, ["ANZ9811", "ANZ9821"]);
}

#[test]
fn loop_on_b_loses_nothing_and_is_announced_over_a() {
    loop_is_survived_and_announced(B, ["ANZ9812", "ANZ9822"]);
}

#[test]
fn kernel_keeps_most_of_a_storm_from_the_node() {
    let (rig, [host]) = Rig::new();
    let _listener = node(&host, 2, "listen --filter-limit 100");
    let capture = Capture::start(&rig, &host, A);
    rig.lab.plug_loop(A, STORM).unwrap();
    wait_until("the storm has raged", || capture.frames().len() > 30_000);
    assert!(metric(&host, "en2_frames_received_total{channel='a'}") < 6000.0);
}

#[test]
fn flooded_bus_still_carries_telegrams_when_the_other_is_dead_or_flooded_too() {
    for fault_on_b in [Some(Cable::Cut), Some(Cable::Silent), None] {
        let (rig, [one, two]) = Rig::new();
        rig.lab.plug_loop(A, STORM).unwrap();
        match fault_on_b {
            Some(fault) => rig.cable(&two, B, fault),
            None => rig.lab.plug_loop(B, STORM).unwrap(),
        }
        let mut stream =
            Stream::start(&one, &two, &format!("--timeout 200ms --retries 15 {BRISK}"));
        [&one, &two].iter().for_each(|host| await_metric(host, &overloaded(A), 1.0));
        stream.send(3000);
        stream.assert_flawless();
    }
}

#[test]
fn strict_filter_executes_nothing_from_a_flagged_channel() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, &format!("--filter-strict {BRISK}"));
    rig.lab.plug_loop(A, STORM).unwrap();
    await_metric(&two, &overloaded(A), 1.0);
    rig.cable(&two, B, Cable::Cut);
    stream.send(3);
    assert_eq!(stream.sender.lines(), ["unreachable\t0", "unreachable\t1", "unreachable\t2"]);
}
