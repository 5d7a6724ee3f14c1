//! `en2 doctor` in a lab with one fault after another.

use serde_json::{Value, json};

use crate::rig::*;

/// Runs the doctor, and checks that its exit code and its advice go with its findings.
#[track_caller]
fn report_of(mut doctor: Process) -> Value {
    let is_success = doctor.finish().success();
    let report: Value = serde_json::from_str(&doctor.lines().concat()).unwrap();
    assert_eq!((is_success, &report["ok"]), (faults(&report).is_empty(), &json!(is_success)));
    for finding in report["findings"].as_array().unwrap() {
        let needs_mending = finding["level"] == "fault" || finding["level"] == "warning";
        assert_eq!(finding["mend"].is_string(), needs_mending, "{finding}");
    }
    report
}

fn examine(host: &Host, flags: &str) -> Value {
    report_of(Process::en2(host, &format!("doctor --json --bus ena,enb --time 1s {flags}")))
}

/// Lets the doctor listen for as long as `action` takes.
fn examine_during(host: &Host, flags: &str, action: impl FnOnce()) -> Value {
    let doctor = Process::en2(host, &format!("doctor --json --bus ena,enb --time 1h {flags}"));
    doctor.await_text("listening");
    action();
    doctor.signal(Signal::SIGINT);
    report_of(doctor)
}

/// Each fault as "check channel nodes".
fn faults(report: &Value) -> Vec<String> {
    let all = report["findings"].as_array().unwrap().iter().filter(|it| it["level"] == "fault");
    all.map(|it| format!("{} {} {}", it["check"], it["channel"], it["nodes"]).replace('"', ""))
        .collect()
}

fn level<'a>(report: &'a Value, check: &str) -> &'a Value {
    &report["findings"].as_array().unwrap().iter().find(|it| it["check"] == check).unwrap()["level"]
}

/// Pings from the host, for longer than a lone copy at either end of the listening is excused.
fn ping(host: &Host, nodes: &[u16]) {
    for node in nodes {
        let flags =
            format!("--node 9 --bus ena,enb --to {node} --count 8 --interval 0.05 {PATIENT}");
        assert!(Process::en2(host, &format!("ping {flags}")).finish().success());
    }
}

#[test]
fn sound_plant_has_no_fault_and_is_not_disturbed() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    let (capture, mut report) = (Capture::start(&rig, &two, A), Value::Null);
    stream.during(|| report = examine(&two, ""));
    assert_eq!(faults(&report), [""; 0]);
    assert_eq!(report["heard"], json!({ "a": [1], "b": [1] }));
    assert_eq!([level(&report, "joined"), level(&report, "swapped")], ["ok", "ok"]);

    stream.assert_flawless();
    assert!(!stream.listener.log().contains("ANZ") && !stream.sender.log().contains("ANZ"));
    assert_eq!(capture.frames().iter().filter(|frame| packet(frame).is_none()).count(), 3);
    assert_eq!(metric(&one, &dropped(A, "foreign")), 0.0);
}

#[test]
fn passive_doctor_sends_nothing_and_says_what_it_could_not_check() {
    let (rig, [host]) = Rig::new();
    let capture = Capture::start(&rig, &host, A);
    let report = examine(&host, "--passive");
    assert_eq!([level(&report, "joined"), level(&report, "heard")], ["skipped", "warning"]);
    assert_eq!((capture.frames().len(), &report["ok"]), (0, &json!(true)));
}

#[test]
fn missing_rights_are_a_fault_and_the_interfaces_are_still_checked() {
    let (rig, [host]) = Rig::new();
    rig.cable(&host, B, Cable::Cut);
    let command =
        format!("setpriv --bounding-set -net_raw --inh-caps -net_raw {EN2} doctor --bus ena,enb");
    let report = report_of(Process::start(&host, &format!("{command} --json")));
    assert_eq!(faults(&report), ["rights null []", "carrier b []"]);
    let mut text = Process::start(&host, &command);
    assert_eq!(text.finish().code(), Some(1));
    text.await_text("To mend it: run as root, or `sudo setcap cap_net_raw+ep /");
}

#[test]
fn faults_of_the_interfaces_go_when_mended_as_told() {
    let (rig, [host]) = Rig::new();
    assert!(Process::start(&host, "ip link set ena mtu 1482 down").finish().success());
    rig.lab.remove_interface(&host, B).unwrap();
    let report = examine(&host, "");
    assert_eq!(faults(&report), ["carrier a []", "mtu a []", "interface b []"]);

    let mends = report["findings"].as_array().unwrap().iter().filter_map(|it| it["mend"].as_str());
    for command in mends.filter_map(|mend| mend.split('`').nth(1)?.strip_prefix("sudo ")) {
        assert!(Process::start(&host, command).finish().success());
    }
    rig.lab.add_interface(&host, B).unwrap();
    assert_eq!(faults(&examine(&host, "")), [""; 0]);
}

#[test]
fn joined_buses_are_found_with_no_node_running() {
    let (rig, [linked, miswired]) = Rig::new();
    rig.cable(&miswired, B, Cable::To(A));
    assert_eq!(faults(&examine(&miswired, "")), ["joined null []"]);
    rig.lab.link_buses().unwrap();
    assert_eq!(faults(&examine(&linked, "")), ["joined null []"]);
}

#[test]
fn swapped_cables_are_told_here_from_there() {
    let (rig, [one, two, three]) = Rig::new();
    let swap =
        |host| Channel::BOTH.map(|channel| rig.cable(host, channel, Cable::To(channel.other())));
    let _nodes = [node(&one, 1, "listen"), node(&two, 2, "listen")];
    swap(&three);
    let report = examine_during(&three, "", || ping(&three, &[1, 2]));
    assert_eq!(faults(&report), ["swapped null [1,2]"]);
    assert!(report.to_string().contains("swapped here\""), "{report}");
    swap(&one);
    let report = examine_during(&three, "", || ping(&three, &[1, 2]));
    assert_eq!(faults(&report), ["swapped null [2]"]);
}

#[test]
fn interface_that_takes_no_frame_or_loses_its_carrier_meanwhile_is_a_fault() {
    let (rig, [blocked, cut]) = Rig::new();
    let mut block = Process::start(&blocked, "tc qdisc add dev enb root pfifo limit 0");
    assert!(block.finish().success());
    assert_eq!(faults(&examine(&blocked, "")), ["sending b []"]);
    let report = examine_during(&cut, "--passive", || rig.cable(&cut, A, Cable::Cut));
    assert_eq!(faults(&report), ["carrier a []"]);
}

#[test]
fn node_that_one_bus_does_not_carry_is_a_fault() {
    let (rig, [one, two, three]) = Rig::new();
    rig.cable(&two, B, Cable::Silent);
    let _nodes = [node(&one, 1, "listen"), node(&two, 2, "listen")];
    let report = examine_during(&three, "", || ping(&three, &[1, 2]));
    assert_eq!(faults(&report), ["loss b [2]"]);
    assert_eq!(report["heard"], json!({ "a": [1, 2], "b": [1] }));
}

#[test]
fn node_with_another_key_is_named() {
    let (rig, [one, two, three]) = Rig::new();
    let [right, wrong] = ["1", "2"].map(|digit| rig.write(digit, &digit.repeat(64)));
    let capture = Capture::start(&rig, &three, B);
    let report = examine_during(&three, &format!("--key {right}"), || {
        let _nodes = [(&one, 1, &right), (&two, 2, &wrong)]
            .map(|(host, n, key)| node(host, n, &format!("listen --key {key}")));
        let has_heard = |node| capture.frames().iter().any(|frame| frame[9..12] == [0xFF, 0, node]);
        wait_until("both have said hello", || has_heard(1) && has_heard(2));
    });
    assert_eq!(faults(&report), ["key null [2]"]);
}

#[test]
fn storm_is_found_with_its_source_and_gets_no_tracer() {
    let (rig, [host]) = Rig::new();
    rig.lab.plug_loop(A, STORM).unwrap();
    let (capture, calm) = (Capture::start(&rig, &host, A), Capture::start(&rig, &host, B));
    let report = examine_during(&host, "", || {
        let before = capture.frames().len();
        wait_until("the storm has raged", || capture.frames().len() > before + 8000);
    });
    assert_eq!(faults(&report), ["storm a []"]);
    assert!(report.to_string().contains("02:00:00:00:00:aa, ARP"), "{report}");
    assert_eq!(calm.frames().len(), 0);
}

#[test]
fn loop_that_carries_nothing_yet_is_found_and_left_empty() {
    let (rig, [host, looper]) = Rig::new();
    // A host that bridges two ports of one switch, slowly enough to spare the machine.
    rig.cable(&looper, B, Cable::To(A));
    let script = "ip link add loop up type bridge mcast_snooping 0
        for end in ena enb; do
            tc qdisc add dev $end root tbf rate 1mbit burst 2k limit 100k
            ip link set $end master loop
            bridge link set dev $end learning off
        done";
    assert!(
        Process::start(&looper, &format!("sh -e {}", rig.write("loop", script))).finish().success()
    );
    assert_eq!(faults(&examine(&host, "")), ["storm a []"]);
    let capture = Capture::start(&rig, &looper, A);
    assert_eq!(faults(&examine(&host, "--passive")), [""; 0]);
    assert_eq!(capture.frames().len(), 0);
}
