//! The page, in Chromium. `page.py` holds the scenarios.

use super::demo::Demo;
use super::plant::{Plant, TOKENS, VIEWER};
use super::python;
use crate::rig::*;

fn assert_scenario(host: &Host, name: &str, token: &str) {
    let mut browser = python(host, "page.py", &format!("{name} {token}"));
    assert!(browser.finish().success());
}

#[test]
fn first_screen_tells_of_a_cut_cable_a_dead_unit_and_a_storm_in_both_languages() {
    let (rig, [host]) = Rig::new();
    let demo = Demo::start(&host, &format!("--state {}", rig.path("plant").display()));
    assert_scenario(&host, "faults", &demo.token);
}

#[test]
fn node_view_is_live_and_a_responsible_command_takes_two_steps_within_20_s() {
    let (rig, [host]) = Rig::new();
    let demo = Demo::start(&host, &format!("--state {}", rig.path("plant").display()));
    assert_scenario(&host, "commands", &demo.token);
}

#[test]
fn hidden_tabs_leave_connections_free_and_catch_up_when_shown() {
    let (rig, [host]) = Rig::new();
    let demo = Demo::start(&host, &format!("--state {}", rig.path("plant").display()));
    assert_scenario(&host, "tabs", &demo.token);
}

#[test]
fn faults_come_first_among_800_nodes() {
    let plant = Plant::start("", |_| {});
    assert_scenario(&plant.host, "crowd", "none");
}

#[test]
fn private_page_asks_for_a_token_and_shows_a_frozen_gateway_as_a_lost_connection() {
    let plant = Plant::start(&format!("private = true\n{TOKENS}"), |_| {});
    let mut browser = python(&plant.host, "page.py", &format!("connection {VIEWER}"));
    browser.await_text("freeze it");
    plant.gateway.freeze();
    plant.station.set(&[(1, true)]);
    browser.feed("\n");
    browser.await_text("thaw it");
    plant.gateway.signal(Signal::SIGCONT);
    assert!(browser.finish().success());
}
