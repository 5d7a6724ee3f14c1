//! The commands as a user meets them.

use serde_json::Value;

use crate::rig::*;

#[test]
fn each_mistake_gets_one_line_that_says_what_to_do() {
    let (_rig, [host]) = Rig::new();
    let listen = format!("{EN2} listen --node 1");
    let mistakes = [
        (
            format!("setpriv --bounding-set -net_raw {listen} --bus ena,enb"),
            "setcap cap_net_raw+ep",
        ),
        (
            format!("{listen} --bus nope,nada"),
            "no interface named \"nope\" or \"nada\": pick two from `ip link`",
        ),
        (format!("{listen} --bus ena,ena"), "\"ena\" is given twice"),
        (format!("{listen} --bus ena"), "give two interfaces"),
        (
            format!("{listen} --bus ena,enb --modulus 12"),
            "--modulus is 12, which is out of range: set it to a power",
        ),
        (format!("{listen} --bus ena,enb --timeout 0s"), "--timeout is 0s, which is out of range"),
        (format!("{listen} --bus ena,enb --key /dev/null"), "`en2 keygen FILE` makes one"),
        (format!("{EN2} listen --node 65535 --bus ena,enb"), "from 1 to 65534"),
        (
            format!("{EN2} ping --node 1 --bus ena,enb --to 2 --size 1401"),
            "give 1400 bytes or fewer",
        ),
        (format!("{EN2} send --node 1 --bus ena,enb --to 1"), "give another node's address"),
    ];
    for (command, advice) in mistakes {
        let mut process = Process::start(&host, &command);
        assert!(!process.finish().success(), "{command}");
        let said = process
            .log()
            .lines()
            .filter(|line| line.starts_with("en2: "))
            .collect::<Vec<_>>()
            .join("\n");
        assert!(said.contains(advice) && said.lines().count() == 1, "{command}: {said}");
    }
}

#[test]
fn send_goes_on_after_a_line_over_the_limit() {
    let (_rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    let (fits, over) = ("f".repeat(1400), "o".repeat(1401));
    stream.sender.feed(&format!("{fits}\r\n{over}\n{}\n\nщит\tlast", "h".repeat(5 << 20)));
    assert_eq!(stream.sender.finish().code(), Some(1));
    let outcomes = Vec::from_iter(stream.sender.lines().iter().map(|line| line[..8].to_owned()));
    assert_eq!(outcomes, ["delivere", "rejected", "rejected", "delivere", "delivere"]);
    assert!(stream.sender.log().starts_with("en2: line 2 is over the limit of 1400 bytes"));
    stream.listener.await_lines(3);
    assert_eq!(stream.listener.lines(), [&fits, "", "щит\tlast"]);
}

#[test]
fn ping_is_answered_by_any_node_and_disturbs_no_application() {
    let (rig, [one, two, three]) = Rig::new();
    let (mut listener, _gateway) = (node(&two, 2, "listen"), rig.gateway(&three, 3, ""));
    for (to, timeout, delivered) in [(2, "2s", 5), (3, "2s", 5), (4, "10ms", 0)] {
        let flags =
            format!("--to {to} --timeout {timeout} --count 5 --interval 0.01 --size 1400 --json");
        let mut ping = Process::en2(&one, &format!("ping --node 1 --bus ena,enb {flags}"));
        assert_eq!(ping.finish().success(), delivered == 5);
        let summary: Value = serde_json::from_str(&ping.lines().concat()).unwrap();
        assert_eq!([&summary["sent"], &summary["delivered"]], [5, delivered]);
        let times = ["p50_us", "p99_us", "max_us"].map(|key| summary[key].as_f64());
        assert!(times.is_sorted() && times[0].is_some() == (delivered > 0), "{summary}");
    }
    listener.signal(Signal::SIGINT);
    assert!(listener.finish().success() && listener.lines().is_empty());
}

#[test]
fn library_example_greets_its_peer() {
    let (_rig, [one, two]) = Rig::new();
    let greet = env!("CARGO_BIN_EXE_greet-under-test");
    let first = Process::start(&one, &format!("{greet} 1 2 ena enb"));
    let second = Process::start(&two, &format!("{greet} 2 1 ena enb"));
    first.await_text("node 2 says hello");
    second.await_text("delivered");
}

fn assert_demo_tells_the_story(command: &str, opening: &str) {
    let (_rig, [host]) = Rig::new();
    let mut demo = Process::start(&host, command);
    assert!(demo.finish().success());
    let story = demo.lines().join("\n");
    for part in [
        opening,
        "window is shortened",
        "SYN",
        "over bus B: ANZ9811",
        "over bus B: ANZ9821",
        "duplicated 0, lost 0",
    ] {
        assert!(story.contains(part), "no {part:?} in\n{story}");
    }
}

#[test]
fn demo_needs_no_outside_program() {
    assert_demo_tells_the_story(&format!("env -i {EN2} demo"), "two real switches");
}

#[test]
fn demo_runs_in_memory_where_user_namespaces_are_forbidden() {
    // A user with no name in its namespace may not make another.
    assert_demo_tells_the_story(&format!("unshare --user {EN2} demo"), "in-memory bus");
}
