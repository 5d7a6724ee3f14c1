//! Programs on the local socket.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::rig::*;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tools/examples");

fn two_daemons() -> (Rig, [Host; 2], [Daemon; 2]) {
    let (rig, hosts) = Rig::new();
    let daemons = [0, 1].map(|n| {
        Daemon::start(&rig, &hosts[n], &format!("n{n}"), n as u16 + 1, "[rpm]\ntimeout = '300ms'")
    });
    (rig, hosts, daemons)
}

#[test]
fn python_and_c_examples_send_and_receive() {
    let (rig, hosts, [one, two]) = two_daemons();
    let c_client = rig.path("client").display().to_string();
    let flags = [
        "-std=c11",
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Werror",
        "-o",
        &c_client,
        &format!("{EXAMPLES}/client.c"),
    ];
    assert!(Command::new("cc").args(flags).status().unwrap().success());
    let mut peer = two.attach();
    assert_eq!(peer.ask("bind 1 1"), "ok 1");

    for client in [format!("python3 {EXAMPLES}/client.py"), c_client] {
        let client = Process::start(&hosts[0], &format!("{client} {} 2 hi", one.socket));
        assert_eq!(peer.hear(), "telegram 1 1 6869");
        client.await_text("delivered");
        assert_eq!(peer.ask("send 2 1 1 686f"), "ok 2 delivered");
        client.await_text("node 2 says ho");
        drop(client);
        wait_until("its service is free again", || peer.ask("send 3 1 1 -") == "ok 3 rejected");
    }
}

#[test]
fn pipelined_sends_arrive_in_order_and_unbind_comes_after_the_last() {
    let (_rig, _hosts, [one, two]) = two_daemons();
    let (mut sender, mut receiver) = (one.attach(), two.attach());
    assert_eq!(receiver.ask("bind 1 7"), "ok 1");
    sender.say(&Vec::from_iter((0..1000).map(|n| format!("send {n} 2 7 {n:04x}"))).join("\n"));
    (0..1000).for_each(|_| assert!(sender.hear().ends_with(" delivered")));
    receiver.say("unbind 2 7");
    (0..1000).for_each(|n| assert_eq!(receiver.hear(), format!("telegram 7 1 {n:04x}")));
    assert_eq!(receiver.hear(), "ok 2");
    assert_eq!(sender.ask("send 1 2 7 -"), "ok 1 rejected");
}

#[test]
fn slow_program_gets_its_senders_busy_and_delays_nobody_else() {
    let (_rig, _hosts, [one, two]) = two_daemons();
    let (mut sender, mut slow, mut quick) = (one.attach(), two.attach(), two.attach());
    assert_eq!([slow.ask("bind 1 7"), quick.ask("bind 1 8")], ["ok 1", "ok 1"]);
    let large = format!("send 1 2 7 {}", "00".repeat(1400));
    let delivered = (0..5000).take_while(|_| sender.ask(&large) == "ok 1 delivered").count();
    assert_eq!(sender.ask(&large), "ok 1 busy");

    assert_eq!(sender.ask("send 2 2 8 01"), "ok 2 delivered");
    assert_eq!(quick.hear(), "telegram 8 1 01");
    slow.say("unbind 2 7");
    assert_eq!(
        std::iter::repeat_with(|| slow.hear()).take_while(|line| line != "ok 2").count(),
        delivered
    );
}

#[test]
fn bad_request_is_refused_and_a_malformed_one_ends_that_program_alone() {
    let (_rig, _hosts, [one, _two]) = two_daemons();
    let mut good = one.attach();
    assert_eq!(good.ask("bind 1 1"), "ok 1");
    let refused = [
        ("bind 2 1".into(), "taken"),
        ("unbind 2 5".into(), "unbound"),
        ("send 2 1 1 -".into(), "to-self"),
        (format!("send 2 2 1 {}", "00".repeat(1401)), "too-large"),
        ("notice 2 9811 0".into(), "reserved"),
        ("switchover 2".into(), "not-a-pair"),
    ];
    for (request, code) in refused {
        assert!(good.ask(&request).starts_with(&format!("error 2 {code} ")), "{code}");
    }

    let malformed =
        ["launch 1".into(), "send 1 2 1 xyz".into(), "\u{0}".into(), "a".repeat(10 << 20)];
    let programs = malformed.iter().map(|line| (one.attach(), &line[..]));
    for (mut program, line) in programs.chain([(Program::connect(&one.socket), "en2 2")]) {
        assert!(program.ask(line).starts_with("error 0 malformed "));
        assert_eq!(program.hear(), "");
    }
    assert_eq!(good.ask("send 3 2 0 -"), "ok 3 delivered");
}

#[test]
fn one_program_too_many_is_turned_away_until_another_leaves() {
    let (_rig, _hosts, [one, _two]) = two_daemons();
    let mut programs = Vec::from_iter((0..64).map(|_| one.attach()));
    assert!(Program::connect(&one.socket).ask("en2 1").starts_with("error 0 crowded "));
    programs.pop();
    wait_until("there is room", || Program::connect(&one.socket).ask("en2 1") == "en2 1 1");
}

#[test]
fn file_permissions_decide_who_may_attach() {
    let (rig, [host]) = Rig::new();
    for (setting, mode, may) in [("", 0o660, true), ("socket_mode = '060'", 0o060, false)] {
        let daemon = Daemon::start(&rig, &host, "node", 2, setting);
        assert_eq!(std::fs::metadata(&daemon.socket).unwrap().permissions().mode() & 0o777, mode);
        let mut status = Process::start(
            &host,
            &format!("setpriv --bounding-set -all {EN2} status --socket {}", daemon.socket),
        );
        assert_eq!(status.finish().success(), may);
        assert_eq!(status.log().contains("Permission denied"), !may);
    }
}

#[test]
fn status_events_and_time_show_what_happens_on_the_bus() {
    let (rig, hosts, [one, two]) = two_daemons();
    let mut program = two.attach();
    assert!(program.ask("time 1").ends_with(" 0"));
    assert_eq!(program.ask("watch 2"), "ok 2 active");
    let gateway_host = rig.lab.add_host().unwrap();
    let gateway = rig.gateway(&gateway_host, 9, "");
    program.hear_until(r#""event":"clock_set","from":9"#);
    assert!(program.ask("time 3").ends_with(" 1"));
    program.say("notice 4 77 5");
    gateway.await_text("node 2 via A+B: ANZ77 detail 5");

    let watch = Process::en2(&hosts[1], &format!("status --watch --socket {}", two.socket));
    rig.cable(&hosts[0], A, Cable::Silent);
    let mut ping =
        Process::en2(&hosts[0], &format!("ping --to 2 --interval 0 --socket {}", one.socket));
    assert!(ping.finish().success());
    program.hear_until(r#""event":"raised","code":9851,"detail":1"#);
    for text in [
        "state    active",
        "bus A    up",
        ", synchronised",
        "SILENT, 6 missed",
        "ANZ9851 bus A stopped carrying node 1",
    ] {
        watch.await_text(text);
    }
    let mut json = Process::en2(&hosts[1], &format!("status --json --socket {}", two.socket));
    assert!(json.finish().success());
    let status: serde_json::Value = serde_json::from_str(&json.lines()[0]).unwrap();
    assert!(status["state"] == "active" && status["peers"][0]["a"]["silent"] == true, "{status}");
}

#[test]
fn send_tells_of_a_frozen_daemon_and_waits_for_the_true_outcome() {
    let (_rig, hosts, [one, two]) = two_daemons();
    let mut peer = two.attach();
    assert_eq!(peer.ask("bind 1 1"), "ok 1");
    let mut sender = Process::en2(&hosts[0], &format!("send --to 2 --socket {}", one.socket));
    wait_until("send is attached", || sender.catches_sigterm());
    one.process.freeze();
    sender.feed("hi\n");
    sender.await_text("is it frozen?");
    one.process.signal(Signal::SIGCONT);
    assert!(sender.finish().success());
    assert_eq!(sender.lines(), ["delivered\thi"]);
    assert_eq!(peer.hear(), "telegram 1 1 6869");
}

#[test]
fn stopped_send_and_listen_first_print_all_that_was_confirmed() {
    let (rig, hosts, [one, two]) = two_daemons();
    let mut listener =
        Process::start_unread(&hosts[1], &format!("{EN2} listen --socket {}", two.socket));
    wait_until("listen is attached", || listener.catches_sigterm());
    let lines = String::from_iter((0..300).map(|n| format!("{n:01000}\n")));
    let script = rig.write(
        "send.sh",
        &format!("exec {EN2} send --to 2 --socket {} <{}", one.socket, rig.write("lines", &lines)),
    );
    let mut sender = Process::start_unread(&hosts[0], &format!("sh {script}"));
    wait_until("both pipes are full", || {
        metric(&hosts[0], "en2_telegrams_sent_total{outcome='delivered'}") > 100.0
    });
    for process in [&mut sender, &mut listener] {
        process.signal(Signal::SIGTERM);
        process.read_stdout();
        process.finish();
    }
    assert!(listener.finish().success());
    assert_eq!(
        sender.lines(),
        Vec::from_iter(listener.lines().iter().map(|line| format!("delivered\t{line}")))
    );
}
