//! Hot-standby pairs of real daemons, over UDP and over ptys.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::daemon::hang_main_thread;
use crate::rig::*;

/// Five times the defaults, since a busy machine can stall a process for longer than those allow.
const TIMES: &str = "[rpm]\ntimeout = '150ms'\n[standby]\ntakeover = '300ms'";

#[derive(Clone, Copy, PartialEq)]
enum Medium {
    Udp,
    Serial,
}

/// A pair at address 2 with `en2 listen` on each unit, and `en2 send` at address 1.
struct Plant {
    units: Vec<Daemon>,
    listeners: Vec<Process>,
    sender: Process,
    sent: usize,
    settings: [String; 2],
    lines_cut: Arc<AtomicBool>,
    _ptys: Vec<OwnedFd>,
    hosts: [Host; 3],
    rig: Rig,
}

/// Two ptys joined as by a null-modem cable. Returns their device ends.
fn serial_line(is_cut: &Arc<AtomicBool>) -> [OwnedFd; 2] {
    let [(a, a_device), (b, b_device)] = [(); 2].map(|()| {
        let pty = nix::pty::openpty(None, None).unwrap();
        let mut raw = tcgetattr(&pty.slave).unwrap();
        cfmakeraw(&mut raw);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &raw).unwrap();
        // Unlike the originals, the clones are closed on exec.
        (File::from(pty.master.try_clone().unwrap()), pty.slave.try_clone().unwrap())
    });
    for (mut from, mut to) in [(a.try_clone().unwrap(), b.try_clone().unwrap()), (b, a)] {
        let is_cut = is_cut.clone();
        std::thread::spawn(move || {
            let mut bytes = [0; 256];
            while let Ok(length @ 1..) = from.read(&mut bytes) {
                // A cut line brings noise, not silence.
                bytes
                    .iter_mut()
                    .filter(|_| is_cut.load(Relaxed))
                    .for_each(|byte| *byte = fastrand::u8(..));
                _ = to.write_all(&bytes[..length]);
            }
        });
    }
    [a_device, b_device]
}

impl Plant {
    fn start(medium: Medium, more: &str) -> Self {
        let (rig, hosts @ [_, _, _]) = Rig::new();
        let lines_cut = Arc::default();
        let (links, ptys) = match medium {
            Medium::Udp => (hosts[0].join_twice(&hosts[1]).unwrap(), Vec::new()),
            Medium::Serial => {
                let lines = [(); 2].map(|()| serial_line(&lines_cut));
                let link =
                    |device| format!("{{ serial = {:?} }}", nix::unistd::ttyname(device).unwrap());
                let links = [0, 1]
                    .map(|end| format!("[{}, {}]", link(&lines[0][end]), link(&lines[1][end])));
                (links, lines.into_iter().flatten().collect())
            }
        };
        let key = crate::key::keygen(&rig, &hosts[2], "bus.key");
        let settings = [0, 1].map(|n| {
            format!("key = 'bus.key'\n{TIMES}\nunit = {}\nlinks = {}\n{more}", n + 1, links[n])
        });
        let sender = node(&hosts[2], 1, &format!("send --to 2 --timeout 150ms --key {key}"));
        let (units, listeners) = (Vec::new(), Vec::new());
        let mut plant = Self {
            units,
            listeners,
            sender,
            sent: 0,
            settings,
            lines_cut,
            _ptys: ptys,
            hosts,
            rig,
        };
        plant.units = Vec::from([0, 1].map(|unit| plant.start_unit(unit)));
        plant.listeners =
            Vec::from([0, 1].map(|unit| plant.units[unit].listen(&plant.hosts[unit])));
        plant.await_active(0);
        plant
    }

    fn start_unit(&self, unit: usize) -> Daemon {
        Daemon::start(&self.rig, &self.hosts[unit], &format!("unit{unit}"), 2, &self.settings[unit])
    }

    fn restart(&mut self, unit: usize) {
        self.units[unit].process.finish();
        self.units[unit] = self.start_unit(unit);
        self.listeners.push(self.units[unit].listen(&self.hosts[unit]));
    }

    /// Waits until the two units agree that `unit` is the active one.
    #[track_caller]
    fn await_active(&self, unit: usize) {
        self.units[unit].await_status("/state", "active");
        self.units[unit].await_status("/standby/partner/active", false);
        self.units[1 - unit].await_status("/standby/partner/active", true);
        assert_eq!(self.units[1 - unit].status()["state"], "passive");
    }

    fn set_partner_links(&self, medium: Medium, whole: bool) {
        self.lines_cut.store(!whole, Relaxed);
        for link in ["pair0", "pair1"].iter().filter(|_| medium == Medium::Udp) {
            self.hosts[0].set_up(link, whole).unwrap();
        }
    }

    /// Does `action` with telegrams under way. Returns the outcomes other than `delivered`.
    fn under_traffic(&mut self, action: impl FnOnce(&Self) + Send) -> Vec<String> {
        let (first, sender) = (self.sent, &self.sender);
        let send = |from: usize| {
            sender.feed(&(from..from + 500).map(|n| format!("{n}\n")).collect::<String>());
            sender.await_lines(from);
            from + 500
        };
        let mut sent = send(first);
        std::thread::scope(|scope| {
            let action = scope.spawn(|| action(self));
            while !action.is_finished() {
                sent = send(sent);
            }
        });
        self.sent = send(sent);
        self.sender.await_lines(self.sent);
        let outcomes = self.sender.lines().split_off(first).into_iter();
        outcomes
            .map(|line| line.split('\t').next().unwrap().to_owned())
            .filter(|name| name != "delivered")
            .collect()
    }

    fn takeovers(&self) -> u64 {
        self.units.iter().map(|unit| unit.status()["standby"]["takeovers"].as_u64().unwrap()).sum()
    }

    /// No line came twice, to either unit. Returns how many came.
    fn count_arrivals(&self) -> usize {
        let last = (self.sent - 1).to_string();
        wait_until("the last line is printed", || {
            self.listeners.iter().any(|listener| listener.lines().contains(&last))
        });
        let numbers = |listener: &Process| {
            Vec::from_iter(listener.lines().iter().map(|line| line.parse::<usize>().unwrap()))
        };
        assert!(self.listeners.iter().all(|listener| numbers(listener).is_sorted()));
        let mut all = Vec::from_iter(self.listeners.iter().flat_map(numbers));
        all.sort_unstable();
        assert!(all.is_sorted_by(|a, b| a < b), "a line was delivered twice");
        all.len()
    }

    /// Nothing failed, and each line came once.
    fn assert_complete(&self) {
        wait_until("every line is printed", || self.count_arrivals() == self.sent);
    }
}

fn on_both_media(scenario: impl Fn(Plant, Medium)) {
    [Medium::Udp, Medium::Serial]
        .into_iter()
        .for_each(|medium| scenario(Plant::start(medium, ""), medium));
}

#[track_caller]
fn assert_at_most_one_unconfirmed(failures: &[String]) {
    assert!(failures.is_empty() || failures == ["unconfirmed"], "{failures:?}");
}

#[test]
fn killed_unit_is_replaced_and_stays_passive_when_it_returns() {
    on_both_media(|mut plant, _| {
        for dying in [0, 1] {
            assert_at_most_one_unconfirmed(
                &plant.under_traffic(|plant| plant.units[dying].process.signal(Signal::SIGKILL)),
            );
            plant.restart(dying);
            plant.await_active(1 - dying);
            assert!(plant.under_traffic(|_| {}).is_empty());
            assert_eq!(plant.units[dying].status()["standby"]["takeovers"], 0);
        }
        plant.count_arrivals();
    });
}

#[test]
fn frozen_unit_is_replaced_and_does_nothing_with_the_bus_after_the_thaw() {
    on_both_media(|mut plant, _| {
        let mut program = plant.units[0].attach();
        assert_at_most_one_unconfirmed(
            &plant.under_traffic(|plant| plant.units[0].process.freeze()),
        );
        program.say("send 1 1 0 -");
        plant.units[0].process.signal(Signal::SIGCONT);
        let answer = program.hear();
        assert!(answer == "ok 1 unreachable" || answer.starts_with("error 1 passive"), "{answer}");
        plant.await_active(1);
        assert!(plant.under_traffic(|_| {}).is_empty());
        plant.count_arrivals();
    });
}

#[test]
fn planned_switchover_loses_nothing_from_either_side_or_on_sigterm() {
    on_both_media(|mut plant, _| {
        for (asked, active) in [(0, 1), (0, 0), (1, 1), (1, 0)] {
            let failures = plant.under_traffic(|plant| {
                let command = format!("switchover --socket {}", plant.units[asked].socket);
                assert!(Process::en2(&plant.hosts[asked], &command).finish().success());
                assert_eq!(plant.units[active].status()["state"], "active");
            });
            assert!(failures.is_empty(), "{failures:?}");
        }
        plant.units[0].process.signal(Signal::SIGTERM);
        while plant.units[1].status()["state"] == "passive" {
            assert!(plant.under_traffic(|_| {}).is_empty());
        }
        assert!(plant.units[0].process.finish().success());
        plant.assert_complete();

        let mut alone = Process::en2(
            &plant.hosts[1],
            &format!("switchover --socket {}", plant.units[1].socket),
        );
        assert!(!alone.finish().success() && alone.log().contains("the other unit is not heard"));
    });
}

#[test]
fn scheduled_switchovers_lose_nothing() {
    let mut plant = Plant::start(Medium::Udp, "switch_every = '2s'");
    wait_until("it has changed sides three times", || {
        assert!(plant.under_traffic(|_| {}).is_empty());
        plant.takeovers() >= 4
    });
    plant.assert_complete();
}

#[test]
fn with_both_partner_links_down_the_bus_keeps_one_unit_active() {
    on_both_media(|mut plant, medium| {
        plant.set_partner_links(medium, false);
        let failures = plant.under_traffic(|plant| {
            plant
                .units
                .iter()
                .for_each(|unit| unit.process.await_text("ANZ9876 partner link 2 is down"));
        });
        assert!(failures.is_empty() && plant.takeovers() == 1);
        plant.await_active(0);
        assert_at_most_one_unconfirmed(
            &plant.under_traffic(|plant| plant.units[0].process.signal(Signal::SIGKILL)),
        );
    });
}

#[test]
fn units_with_no_path_both_go_active_and_settle_when_one_returns() {
    let mut plant = Plant::start(Medium::Udp, "");
    Channel::BOTH
        .iter()
        .for_each(|&channel| plant.rig.cable(&plant.hosts[0], channel, Cable::Silent));
    plant.set_partner_links(Medium::Udp, false);
    plant.units[1].await_status("/state", "active");
    assert_eq!(plant.units[0].status()["state"], "active");
    plant.rig.cable(&plant.hosts[0], B, Cable::To(B));
    plant.await_active(1);
    assert!(plant.under_traffic(|_| {}).is_empty());
}

#[test]
fn unit_with_worse_bus_links_hands_over_and_the_switches_follow() {
    let mut plant = Plant::start(Medium::Udp, "");
    plant.rig.cable(&plant.hosts[0], A, Cable::Cut);
    while plant.units[1].status()["state"] == "passive" {
        assert!(plant.under_traffic(|_| {}).is_empty());
    }
    // Each switch alone must now lead to the new unit.
    for channel in Channel::BOTH {
        plant.rig.cable(&plant.hosts[2], channel, Cable::Silent);
        assert!(plant.under_traffic(|_| {}).is_empty());
        plant.rig.cable(&plant.hosts[2], channel, Cable::To(channel));
    }
    plant.assert_complete();
}

#[test]
fn unit_that_fails_its_self_check_hands_over() {
    let plant = Plant::start(Medium::Udp, "");
    let mut program = plant.units[0].attach();
    assert_eq!([program.ask("health 1 0 100"), program.ask("health 1 1 600000")], ["ok 1"; 2]);
    plant.await_active(1);
    assert!(plant.units[1].attach().ask("switchover 1").starts_with("error 1 worse-off"));

    assert_eq!(program.ask("health 1 0 600000"), "ok 1");
    hang_main_thread(&plant.units[1]);
    plant.units[0].await_status("/state", "active");
}

#[test]
fn programs_learn_of_each_change_and_the_new_unit_starts_from_the_last_state() {
    on_both_media(|plant, medium| {
        let (mut first, mut second) = (plant.units[0].attach(), plant.units[1].attach());
        assert_eq!([first.ask("watch 1"), second.ask("watch 1")], ["ok 1 active", "ok 1 passive"]);
        assert!(second.ask("publish 2 00").starts_with("error 2 passive"));
        let block = "c0de00".repeat(if medium == Medium::Udp { 21_845 } else { 1000 });
        assert_eq!(first.ask(&format!("publish 2 {block}")), "ok 2");
        second.hear_until("state_received");
        assert_eq!(second.ask("state 3"), format!("ok 3 {block}"));

        first.say("publish 3 f1a1\nswitchover 4");
        ["handing_over", r#""event":"passive""#]
            .iter()
            .for_each(|event| _ = first.hear_until(event));
        second.hear_until(r#""event":"active""#);
        second.say("state 4");
        assert_eq!(second.hear_until("ok 4"), "ok 4 f1a1");
    });
}

#[test]
fn passive_unit_answers_no_telegram_even_if_a_switch_hands_it_them() {
    let mut plant = Plant::start(Medium::Udp, "");
    let port = plant.rig.lab.socket_at_port(&plant.hosts[1], A).unwrap();
    let copy_to_passive = move |way, frame: &[u8]| way == Way::ToHost || port.send(frame).is_ok();
    let _hub = Tamper::filter(&plant.rig, &plant.hosts[2], A, copy_to_passive);
    assert!(plant.under_traffic(|_| {}).is_empty());
    wait_until("it has dropped them", || metric(&plant.hosts[1], &dropped(A, "passive")) > 500.0);
    // A few heartbeats go by the bus before the partner links are up.
    assert!(metric(&plant.hosts[1], "en2_frames_sent_total{channel='a'}") < 100.0);
    plant.assert_complete();
}

#[test]
fn units_that_disagree_on_their_key_or_their_numbers_say_so() {
    for (right, wrong) in [("bus.key", "other.key"), ("unit = 2", "unit = 1")] {
        let mut plant = Plant::start(Medium::Udp, "");
        crate::key::keygen(&plant.rig, &plant.hosts[2], "other.key");
        plant.settings[1] = plant.settings[1].replace(right, wrong);
        plant.units[1].process.signal(Signal::SIGTERM);
        plant.restart(1);
        plant
            .units
            .iter()
            .for_each(|unit| unit.process.await_text("ANZ9877 the two units do not match"));
    }
}

#[test]
fn serial_device_that_appears_later_is_taken_up() {
    let (rig, hosts @ [_, _]) = Rig::new();
    let units = [0, 1].map(|n| {
        let links = format!("links = [{{ serial = 'late{n}' }}, {{ serial = 'never{n}' }}]");
        Daemon::start(
            &rig,
            &hosts[n],
            &format!("unit{n}"),
            2,
            &format!("{TIMES}\nunit = {}\n{links}", n + 1),
        )
    });
    units[0].process.await_text("late0 is down until it can be opened");
    let line = serial_line(&Arc::default());
    for (n, device) in line.iter().enumerate() {
        std::os::unix::fs::symlink(
            nix::unistd::ttyname(device).unwrap(),
            rig.path(&format!("late{n}")),
        )
        .unwrap();
    }
    units.iter().for_each(|unit| unit.await_status("/standby/links", vec![true, false]));
}

#[test]
fn lone_unit_that_was_frozen_tells_its_programs_that_it_takes_over_anew() {
    let (rig, [host]) = Rig::new();
    let links = "links = [{ serial = 'absent1' }, { serial = 'absent2' }]";
    let unit = Daemon::start(&rig, &host, "unit", 2, &format!("{TIMES}\nunit = 1\n{links}"));
    unit.await_status("/state", "active");
    let mut program = unit.attach();
    assert_eq!(program.ask("watch 2"), "ok 2 active");
    unit.process.freeze();
    std::thread::sleep(std::time::Duration::from_millis(400));
    unit.process.signal(Signal::SIGCONT);
    program.hear_until("\"passive\"");
    program.hear_until("\"active\"");
}
