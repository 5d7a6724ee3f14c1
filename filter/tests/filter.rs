//! The filter's rules, on virtual time.

use std::time::Duration;

use en2_filter::{Class, Filter, Gate, Kind, Settings};

fn at(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn filter(strict: bool) -> Filter {
    Filter::new(Kind::Tf, Settings { strict, ..Settings::default() })
}

fn feed(filter: &mut Filter, millis: u64, class: Class, frames: u32) {
    (0..frames).for_each(|_| _ = filter.handle_frame(at(millis), class));
}

#[test]
fn thousand_frames_pass_and_one_more_closes_the_window() {
    let mut filter = filter(false);
    feed(&mut filter, 500, Class::OtherBroadcast, 1000);
    assert_eq!((filter.gate(), filter.is_overloaded()), (Gate::Open, false));
    feed(&mut filter, 2499, Class::OtherBroadcast, 1);
    assert_eq!((filter.gate(), filter.is_overloaded()), (Gate::Addressed, true));
    assert_eq!(filter.poll_timeout(), Some(at(2500)));
    filter.handle_timeout(at(2500));
    assert_eq!((filter.gate(), filter.is_overloaded()), (Gate::Open, true));
}

#[test]
fn count_starts_again_in_each_window() {
    let mut filter = filter(false);
    (0..10).for_each(|window| feed(&mut filter, window * 2000, Class::OtherBroadcast, 1000));
    assert!(!filter.is_overloaded());
}

#[test]
fn flag_falls_after_ten_windows_whether_quiet_or_silent() {
    for frames in [0, 1000] {
        let mut filter = filter(false);
        feed(&mut filter, 0, Class::OtherBroadcast, 1001);
        (1..=10).for_each(|window| feed(&mut filter, window * 2000, Class::Syn, frames));
        filter.handle_timeout(at(21_999));
        assert_eq!(filter.poll_timeout(), Some(at(22_000)));
        filter.handle_timeout(at(22_000));
        assert!(!filter.is_overloaded());
    }
}

#[test]
fn overflow_starts_the_ten_windows_again() {
    let mut filter = filter(false);
    feed(&mut filter, 0, Class::OtherBroadcast, 1001);
    feed(&mut filter, 20_000, Class::OtherBroadcast, 1001);
    filter.handle_timeout(at(41_999));
    assert!(filter.is_overloaded());
}

#[test]
fn tf_passes_syn_and_tf1_passes_notices() {
    let passes = |kind, class| Filter::new(kind, Settings::default()).handle_frame(at(0), class);
    assert!(passes(Kind::Tf, Class::Syn) && !passes(Kind::Tf, Class::Notices));
    assert!(passes(Kind::Tf1, Class::Notices) && !passes(Kind::Tf1, Class::Syn));
    assert!(!passes(Kind::Tf, Class::OtherBroadcast) && !passes(Kind::Tf1, Class::OtherBroadcast));
}

#[test]
fn sound_addressed_frames_and_host_traffic_count_only_when_strict() {
    for class in [Class::Addressed, Class::Host] {
        for strict in [false, true] {
            let mut filter = filter(strict);
            feed(&mut filter, 0, class, 1001);
            assert_eq!(filter.is_overloaded(), strict);
        }
    }
}

#[test]
fn flagged_channel_executes_no_broadcast_and_when_strict_nothing() {
    for strict in [false, true] {
        let mut filter = filter(strict);
        feed(&mut filter, 0, Class::OtherBroadcast, 1001);
        assert_eq!(filter.gate() == Gate::Shut, strict);
        assert!(!filter.handle_frame(at(3000), Class::Syn));
        assert_eq!(filter.handle_frame(at(3000), Class::Addressed), !strict);
    }
}

#[test]
fn storm_of_addressed_frames_narrows_the_gate_until_it_is_shut() {
    let mut filter = filter(false);
    for gate in [Gate::Addressed, Gate::Established, Gate::Shut] {
        feed(&mut filter, 0, Class::Waste, 1001);
        assert_eq!(filter.gate(), gate);
    }
}

#[test]
fn queued_broadcasts_do_not_narrow_the_gate_further() {
    let mut filter = filter(false);
    feed(&mut filter, 0, Class::OtherBroadcast, 10_000);
    assert_eq!(filter.gate(), Gate::Addressed);
}
