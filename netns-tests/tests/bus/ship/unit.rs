//! The systemd unit. No systemd is booted: it judges the file, and strace shows that each role
//! stays within what the file allows.

use std::collections::BTreeSet;
use std::process::Command;

use super::examples::{for_lab, with_every_option};
use super::{ROLES, read, succeed};
use crate::rig::*;

const UNIT: &str = include_str!("../../../../tools/packaging/en2@.service");

fn values(key: &str) -> impl Iterator<Item = &'static str> {
    UNIT.lines().filter_map(move |line| line.strip_prefix(key)?.strip_prefix('='))
}

/// Runs `systemd-analyze` on an instance of the unit, with the command under test for the installed one.
fn analyze(arguments: &[&str], drop_in: &str) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    let unit = folder.path().join("en2@node.service");
    std::fs::write(&unit, UNIT.replace("/usr/bin/en2", EN2) + drop_in).unwrap();
    succeed(Command::new("systemd-analyze").args(arguments).arg(unit))
}

/// The system calls in one of systemd's groups.
fn calls_in(group: &str) -> BTreeSet<String> {
    let (list, _) = succeed(Command::new("systemd-analyze").args(["syscall-filter", group]));
    let members = list.lines().skip(1).map(str::trim).filter(|line| !line.starts_with('#'));
    members
        .flat_map(|it| if it.starts_with('@') { calls_in(it) } else { [it.into()].into() })
        .collect()
}

fn allowed_calls() -> BTreeSet<String> {
    values("SystemCallFilter").fold(BTreeSet::new(), |calls, group| match group.strip_prefix('~') {
        Some(group) => &calls - &calls_in(group),
        None => &calls | &calls_in(group),
    })
}

#[test]
fn systemd_finds_no_fault_in_the_unit_or_in_the_documented_drop_ins() {
    let manual = read("docs/deployment.md");
    let blocks = manual.split("```ini").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let drop_ins = Vec::from_iter(blocks);
    assert_eq!(drop_ins.len(), 2);
    for drop_in in drop_ins.into_iter().chain([""]) {
        // A line that it cannot read is only a warning.
        let (_, warnings) = analyze(&["verify", "--man=no", "--recursive-errors=no"], drop_in);
        assert!(!warnings.contains("en2@"), "{warnings}");
    }
}

#[test]
fn systemd_rates_the_exposure_at_most_3_of_10() {
    let (report, _) = analyze(&["security", "--offline=true", "--threshold=30"], "");
    assert!(report.contains("Overall exposure level"), "{report}");
    assert_eq!(Vec::from_iter(values("CapabilityBoundingSet")), ["CAP_NET_RAW"]);
}

#[test]
fn nothing_in_the_unit_hides_serial_ports_or_can() {
    let hiding =
        ["PrivateDevices", "DevicePolicy", "DeviceAllow", "ProtectClock", "PrivateNetwork"];
    assert_eq!(hiding.into_iter().find(|key| values(key).next().is_some()), None);
    assert!(values("RestrictAddressFamilies").any(|families| families.contains("AF_CAN")));
}

/// Starts, reloads and stops a role with all its options, and returns its system calls.
fn trace(rig: &Rig, host: &Host, role: &str) -> String {
    host.add_address("lo", [198, 51, 100, 1].into()).unwrap();
    let config = with_every_option(rig, &for_lab(rig, role)).replace("/dev/ttyS", "absent");
    let config = rig.write("node.toml", config.split("[realtime]").next().unwrap());
    let (rights, log) = ("setpriv --bounding-set -all,+net_raw --no-new-privs", rig.path("trace"));
    let tracer = format!("strace --daemonize --follow-forks --output {}", log.display());
    let mut daemon = Process::start(host, &format!("{rights} {tracer} {EN2} run {config}"));
    daemon.await_text("is running");
    wait_until("it serves metrics", || scrape(host).is_some());
    daemon.signal(Signal::SIGHUP);
    daemon.await_text("reloaded");
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.finish().success());
    // From there on the threads are being killed, and strace misreads a call that one was entering.
    std::fs::read_to_string(log).unwrap().split_once("exit_group(").unwrap().0.to_owned()
}

#[test]
fn every_role_keeps_to_the_rights_calls_sockets_and_folders_of_the_unit() {
    let allowed = allowed_calls();
    let families = Vec::from_iter(values("RestrictAddressFamilies").flat_map(|it| it.split(' ')));
    for role in ROLES {
        let (rig, [host]) = Rig::new();
        let mut writable = vec![rig.path("absent").display().to_string()];
        for (key, root) in [("RuntimeDirectory", "run"), ("StateDirectory", "var/lib")] {
            writable.extend(values(key).map(|it| rig.path(root).join(it).display().to_string()));
        }
        let trace = trace(&rig, &host, role);
        assert!(trace.contains("socket(AF_PACKET") && trace.contains("--- SIGTERM"), "{trace}");

        let calls = trace.lines().filter_map(|line| line.split_once(' ')?.1.trim().split_once('('));
        for (call, arguments) in calls.filter(|(call, _)| !call.contains(' ')) {
            let is_within = match call {
                // SQLite calls it only for user 0, which the lab's is and the unit's is not.
                "fchown" => continue,
                "socket" => families.contains(&arguments.split(',').next().unwrap()),
                "mmap" | "mprotect" => !arguments.contains("PROT_WRITE|PROT_EXEC"),
                "open" | "openat" if arguments.contains("O_RDONLY") => true,
                "open" | "openat" | "mkdir" | "mkdirat" | "unlink" | "unlinkat" => {
                    writable.iter().any(|folder| arguments.contains(folder))
                }
                _ => true,
            };
            assert!(allowed.contains(call) && is_within, "{role} calls {call}({arguments}");
        }
    }
}
