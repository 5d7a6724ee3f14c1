//! What outside tools make of our frames and metrics.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};

use crate::rig::*;

#[test]
fn tshark_reads_every_kind_of_frame_as_802_3_with_llc_ui() {
    let (rig, [one, two, three]) = Rig::new();
    let capture = Capture::start(&rig, &two, A);
    let mut stream = Stream::start(&one, &two, &format!("{PATIENT} {BRISK}"));
    let _gateway = rig.gateway(&three, 3, "");
    stream.send(3);
    stream.sender.feed(&format!("\n{}\n", "x".repeat(1400)));
    stream.listener.await_lines(5);
    rig.cable(&two, B, Cable::Cut);
    let kinds = || BTreeSet::from_iter(capture.frames().iter().map(|frame| frame[19])).len();
    wait_until("all seven kinds are captured", || kinds() == 7);

    let (frames, path) = (capture.frames(), rig.path("bus.pcap"));
    let mut pcap = PcapWriter::new(std::fs::File::create(&path).unwrap()).unwrap();
    for frame in &frames {
        pcap.write_packet(
            &PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame[..]).unwrap(),
        )
        .unwrap();
    }
    let fields =
        "-T fields -e frame.protocols -e eth.type -e llc.dsap -e llc.control -e _ws.expert";
    let tshark = Command::new("tshark")
        .arg("-r")
        .arg(&path)
        .args(fields.split(' '))
        .output()
        .expect("no tshark");
    assert_eq!(
        String::from_utf8(tshark.stdout).unwrap(),
        "eth:llc:data\t\t0xe4\t0x0003\t\n".repeat(frames.len())
    );
}

#[test]
fn priority_tag_is_on_the_wire_and_untagged_nodes_understand_it() {
    let (_rig, [one, two]) = Rig::new();
    let fields = "-l -c 1 -T fields -e vlan.priority -e vlan.id -e llc.dsap vlan";
    let tshark = Process::start(&two, &format!("tshark -p -i ena {fields}"));
    let listener = node(&two, 2, "listen");
    let mut stream =
        Stream::between(node(&one, 1, &format!("send --to 2 --priority 6 {PATIENT}")), listener);
    wait_until("tshark has seen a tagged frame", || {
        stream.send(1);
        !tshark.lines().is_empty()
    });
    stream.assert_flawless();
    assert_eq!(tshark.lines(), ["6\t0\t0xe4"]);
}

#[test]
fn node_registers_its_mac_and_leaves_the_interface_its_own_address_and_flags() {
    let (_rig, [host]) = Rig::new();
    let describe = || {
        let mut ip = Process::start(&host, "ip -brief link show ena");
        assert!(ip.finish().success());
        ip.lines()
    };
    let before = describe();
    let _listener = node(&host, 2, "listen");
    assert_eq!(describe(), before);
    let registered = Process::start(&host, "bridge fdb show dev ena");
    registered.await_text("02:45:4e:00:00:02");
}

#[test]
fn metrics_pass_promtool_and_are_the_documented_ones() {
    let (rig, [one, two, three, four]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.send(10);
    assert_eq!(metric(&one, "en2_round_trip_seconds_count"), 10.0);
    assert_eq!(metric(&one, "en2_telegrams_sent_total{outcome='delivered'}"), 10.0);

    let links = "links = [{ serial = 'absent1' }, { serial = 'absent2' }]";
    let _unit = Daemon::start(&rig, &three, "unit", 3, &format!("[standby]\nunit = 1\n{links}"));
    wait_until("the unit has a peer", || {
        Process::en2(&four, "ping --node 4 --bus ena,enb --to 3 --count 1").finish().success()
    });
    assert_metrics_are_documented(&three, &["en2_"], include_str!("../../../docs/metrics.md"));
}
