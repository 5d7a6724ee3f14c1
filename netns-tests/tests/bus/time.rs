//! SYN and the plant clock.

use std::process::Command;

use crate::rig::*;

/// Only that one process sees the false time.
pub(crate) fn gateway_an_hour_ahead(rig: &Rig, host: &Host) -> Process {
    let library = Command::new("faketime")
        .args(["now", "printenv", "LD_PRELOAD"])
        .output()
        .expect("no faketime");
    let library = String::from_utf8(library.stdout).unwrap();
    let config = rig.config("gateway", 1, "gateway", "[syn]\nperiod = '5s'");
    let lie = format!("env LD_PRELOAD={library} FAKETIME=+1h FAKETIME_DONT_FAKE_MONOTONIC=1");
    Process::start(host, &format!("{lie} {EN2} run {config}"))
}

#[test]
fn gateway_an_hour_off_sets_the_plant_clock_once_per_syn_but_not_through_a_storm() {
    let (rig, [processor, gateway]) = Rig::new();
    let _listener = node(&processor, 2, &format!("listen {BRISK} --syn-holdoff 1s"));
    let capture = Capture::start(&rig, &gateway, A);
    let syns_sent = || {
        let mut serials =
            capture.select(|packet| matches!(packet.body, Body::Syn(_)).then_some(packet.serial));
        serials.sort_unstable();
        serials.dedup();
        serials.len() as f64
    };
    assert_eq!(metric(&processor, "en2_clock_synchronised"), 0.0);

    let _gateway = gateway_an_hour_ahead(&rig, &gateway);
    wait_until("the second SYN", || syns_sent() >= 2.0);
    wait_until("the clock is within 1 ms", || {
        (metric(&processor, "en2_clock_offset_seconds") - 3600.0).abs() < 1e-3
    });
    wait_until("each SYN is executed once", || {
        metric(&processor, "en2_clock_syns_total") == syns_sent()
    });
    assert_eq!(metric(&processor, "en2_clock_synchronised"), 1.0);

    rig.lab.plug_loop(A, STORM / 4).unwrap();
    await_metric(&processor, &overloaded(A), 1.0);
    rig.cable(&processor, B, Cable::Cut);
    let (executed, sent) = (metric(&processor, "en2_clock_syns_total"), syns_sent());
    wait_until("a SYN circles in the storm", || syns_sent() > sent);
    wait_until("it is overdue", || metric(&processor, "en2_clock_age_seconds") > 7.0);
    assert_eq!(metric(&processor, "en2_clock_syns_total"), executed);
}
