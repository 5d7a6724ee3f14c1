//! At most once, in order, never stale, and true outcomes.

use std::time::Duration;

use crate::rig::*;

#[test]
fn twenty_thousand_telegrams_at_full_speed_raise_no_flag() {
    let (_rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.send(20_000);
    stream.assert_flawless();
    for (host, channel) in [(&one, A), (&one, B), (&two, A), (&two, B)] {
        assert_eq!(metric(host, &overloaded(channel)), 0.0);
    }
    assert!(stream.sender.finish().success());
}

#[test]
fn sender_that_restarts_many_times_is_never_refused() {
    let (_rig, [one, two]) = Rig::new();
    let listener = node(&two, 2, "listen --modulus 8");
    for run in 0..40 {
        let mut sender = Process::en2(
            &one,
            &format!("send --node 1 --bus ena,enb --to 2 --modulus 8 {PATIENT}"),
        );
        sender.feed(&format!("{}\n{}\n", 2 * run, 2 * run + 1));
        assert!(sender.finish().success());
    }
    listener.await_lines(80);
    assert_eq!(listener.lines(), Vec::from_iter((0..80).map(|n| n.to_string())));
}

#[test]
fn captured_frames_played_again_are_not_delivered_before_or_after_a_restart() {
    let (rig, [one, two, player]) = Rig::new();
    let capture = Capture::start(&rig, &one, A);
    let mut stream = Stream::start(&one, &two, &format!("{PATIENT} --modulus 8"));
    stream.send(50);
    let is_ours = |frame: &Vec<u8>| packet(frame).is_some_and(|packet| packet.source.get() == 1);
    let telegrams =
        || capture.select(|packet| matches!(packet.body, Body::Telegram(..)).then_some(())).len();
    wait_until("all is captured", || telegrams() == 50);
    let frames: Vec<_> = capture.frames().into_iter().filter(is_ours).collect();
    let play = |reason: &str| {
        for channel in Channel::BOTH {
            let (socket, before) =
                (player.socket(channel).unwrap(), metric(&two, &dropped(channel, reason)));
            frames.iter().for_each(|frame| _ = socket.send(frame).unwrap());
            wait_until("they are dropped", || {
                metric(&two, &dropped(channel, reason)) >= before + 49.0
            });
        }
    };

    play("repeat");
    stream.send(1);
    stream.assert_flawless();

    drop(stream.listener);
    let restarted = node(&two, 2, "listen --modulus 8");
    play("misdirected");
    stream.sender.feed("fresh\n");
    restarted.await_lines(1);
    assert_eq!(restarted.lines(), ["fresh"]);
}

#[test]
fn frozen_receiver_gets_three_frames_and_delivers_none_after_the_thaw() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, "");
    let last_was_delivered =
        |stream: &Stream| stream.sender.lines().last().unwrap().starts_with("delivered");
    let send_until_delivered = |stream: &mut Stream| {
        wait_until("a line is delivered", || {
            stream.send(1);
            last_was_delivered(stream)
        });
    };
    send_until_delivered(&mut stream);

    let capture = Capture::start(&rig, &two, B);
    stream.listener.freeze();
    stream.send(1);
    let frozen_out = stream.sender.lines().pop().unwrap();
    let frozen_out = frozen_out.strip_prefix("unconfirmed\t").unwrap();
    let frames = || {
        capture.select(|packet| match packet.body {
            Body::Telegram(header, ..) => Some((header.attempt, packet.stamp.clock)),
            _ => None,
        })
    };
    wait_until("the frames are captured", || frames().len() >= 3);
    let [(0, first), (1, second), (2, third)] = frames()[..] else { panic!("{:?}", frames()) };
    assert!((second - first).min(third - second) >= Duration::from_millis(30));

    stream.listener.signal(Signal::SIGCONT);
    send_until_delivered(&mut stream);
    stream.assert_truthful();
    assert!(!stream.listener.lines().iter().any(|line| line == frozen_out));
    assert!(metric(&two, &dropped(A, "stale")) + metric(&two, &dropped(B, "stale")) >= 3.0);
}

#[test]
fn slow_reader_makes_senders_busy_and_loses_nothing_even_when_stopped() {
    let (_rig, [one, two]) = Rig::new();
    let command = format!("{EN2} listen --node 2 --bus ena,enb --metrics 9464");
    let mut listener = started(&two, Process::start_unread(&two, &command));
    let mut sender = node(&one, 1, "send --to 2 --timeout 200ms");
    let mut sent = 0;
    while !sender.lines().last().is_some_and(|line| line.starts_with("busy\t")) {
        assert!(sent < 5000, "never busy");
        let batch = if sent < 1000 { 500 } else { 4 };
        sender.feed(&(sent..sent + batch).map(|n| format!("{n:01000}\n")).collect::<String>());
        sent += batch;
        sender.await_lines(sent);
    }
    listener.signal(Signal::SIGTERM);
    listener.read_stdout();
    assert!(listener.finish().success());
    assert!(!sender.finish().success());
    let outcomes = sender.lines();
    let delivered =
        Vec::from_iter(outcomes.iter().filter_map(|line| line.strip_prefix("delivered\t")));
    assert!(delivered.len() > 1024 && listener.lines() == delivered);
}

#[test]
fn unbound_service_is_rejected_and_absent_node_is_unreachable() {
    let (_rig, [one, two]) = Rig::new();
    let _listener = node(&two, 2, "listen");
    for (flags, outcome) in
        [("--to 2 --service 9 --timeout 2s", "rejected"), ("--to 3", "unreachable")]
    {
        let mut sender = node(&one, 1, &format!("send {flags}"));
        sender.feed("a\nb\n");
        assert_eq!(sender.finish().code(), Some(1));
        assert_eq!(sender.lines(), [format!("{outcome}\ta"), format!("{outcome}\tb")]);
    }
}

#[test]
fn ack_lost_on_both_buses_costs_a_retry_and_no_second_delivery() {
    let (rig, [one, two]) = Rig::new();
    let is_first_ack = |frame: &[u8]| {
        packet(frame).is_some_and(
            |p| matches!(p.body, Body::Ack(ack) if ack.status.is_some() && ack.attempt == 0),
        )
    };
    let _boxes = Channel::BOTH
        .map(|channel| Tamper::filter(&rig, &two, channel, move |_, frame| !is_first_ack(frame)));
    let mut stream = Stream::start(&one, &two, "--timeout 100ms --retries 15");
    stream.send(5);
    stream.assert_flawless();
    assert!(metric(&one, "en2_retries_total") >= 5.0);
}
