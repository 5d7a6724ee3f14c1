//! Faults that cost no telegram, and would stay hidden if nothing named them.

use crate::rig::*;

#[test]
fn bus_that_silently_stops_carrying_a_peer_is_reported_to_the_gateway() {
    let (rig, [one, two, three]) = Rig::new();
    let gateway = rig.gateway(&three, 3, "");
    let mut stream = Stream::start(&one, &two, &format!("{PATIENT} {BRISK}"));
    let silent = "en2_peer_silent{peer='1',channel='b'}";
    stream.during(|| {
        rig.cable(&one, B, Cable::Silent);
        gateway.await_text("node 2 via A+B: ANZ9852 bus B stopped carrying node 1");
    });
    assert_eq!([metric(&two, silent), metric(&two, &silent.replace("'b'", "'a'"))], [1.0, 0.0]);
    stream.during(|| {
        rig.cable(&one, B, Cable::To(B));
        gateway.await_text("node 2 via A+B: ANZ9862");
    });
    assert_eq!(metric(&two, silent), 0.0);
    stream.assert_flawless();
}

#[test]
fn swapped_cables_are_named_while_traffic_flows() {
    let (rig, [one, two]) = Rig::new();
    Channel::BOTH.iter().for_each(|&channel| rig.cable(&two, channel, Cable::To(channel.other())));
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.send(100);
    stream.assert_flawless();
    stream.listener.await_text("ANZ9871 cables A and B are swapped, here or at node 1");
    assert_eq!(metric(&one, "en2_peer_swapped{peer='2'}"), 1.0);
}

#[test]
fn link_between_the_buses_is_named() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, "");
    stream.send(10);
    rig.lab.link_buses().unwrap();
    // Frames to a known address keep to their own switch. The next node to start finds the link
    // by its own hello.
    let three = rig.lab.add_host().unwrap();
    node(&three, 3, "listen").await_text("ANZ9872 buses A and B are linked");
    wait_until("traffic shows it too", || {
        // Switch A forgets node 2, and floods the next frame to it.
        rig.cable(&two, A, Cable::Silent);
        rig.cable(&two, A, Cable::To(A));
        stream.send(10);
        metric(&two, "en2_buses_linked") == 1.0
    });
    stream.assert_truthful();
}

#[test]
fn two_nodes_with_one_address_both_say_so() {
    let (_rig, hosts) = Rig::new::<2>();
    let twins = hosts.each_ref().map(|host| node(host, 7, &format!("listen {BRISK}")));
    for (host, twin) in hosts.iter().zip(&twins) {
        twin.await_text("ANZ9873 duplicate address: two nodes answer to 7");
        assert_eq!(metric(host, "en2_duplicate_address"), 1.0);
    }
}
