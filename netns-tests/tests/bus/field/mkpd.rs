//! The mkpd role and the controller command, with the terminal in another process.

use std::time::SystemTime;

use super::*;
use crate::time::gateway_an_hour_ahead;

const LINES: &str = "[mkpd.udp]\na.remote = '127.0.0.1:15531'\nb.remote = '127.0.0.1:15532'\n\
                     timeout = '500ms'";

fn terminal(host: &Host, flags: &str) -> Process {
    let terminal = Process::en2(host, &format!("mkpd terminal --json {flags}"));
    terminal.await_text("is listening");
    terminal
}

fn unit(plant: &Plant, host: &Host, unit: u8, lines: &str, links: &str) -> Process {
    let pair = format!("[standby]\nunit = {unit}\ntakeover = '1s'\nlinks = {links}");
    let config = plant.configure("mkpd", &format!("cycle = '100ms'\n{lines}\n{pair}"));
    started(host, Process::en2(host, &format!("run {config}")))
}

fn events(process: &Process, name: &str) -> Vec<Value> {
    json_lines(process).into_iter().filter(|line| line["event"] == name).collect()
}

#[test]
fn commands_become_control_actions_and_a_lost_terminal_an_emergency_until_reset() {
    let plant = Plant::new();
    let first = terminal(&plant.host, "--fault a:status_parity");
    let _station = plant.station("mkpd", &format!("cycle = '100ms'\n{LINES}"));
    plant.await_point(904, true);
    plant.await_point(901, true);
    plant.gateway.await_text("ANZ9702");

    assert_eq!(plant.command(77), "done");
    plant.await_point(2, 77.0);
    first.await_text("control");
    assert_eq!(
        Vec::from_iter(events(&first, "control").iter().map(|it| &it["words"])),
        [&json!([1, 77, 0, 0, 0])]
    );
    assert_eq!(
        [902, 903, 906, 907].map(|code| plant.command(code)),
        ["done", "done", "done", "unknown"]
    );
    first.await_text("shed_load");

    drop(first);
    plant.gateway.await_text("ANZ9711");
    plant.await_point(902, true);
    plant.await_point(2, Value::Null);
    let second = terminal(&plant.host, "");
    assert_eq!(plant.command(78), "refused");
    assert!(second.lines().is_empty());

    assert_eq!(plant.command(901), "done");
    plant.gateway.await_text("ANZ9721");
    plant.await_point(904, true);
    assert_eq!(plant.command(78), "done");
    assert_eq!(metric(&plant.host, "en2_mkpd_emergencies_total{cause='no_status'}"), 1.0);
    plant.assert_metrics_are_those_of(MKPD_MANUAL, "en2_mkpd_");
}

#[test]
fn broadcast_time_is_the_plant_clock_and_not_the_system_clock() {
    let (rig, [gateway_host, host]) = Rig::new();
    let tables = format!("[mkpd]\nuplink.gateways = [1]\ncycle = '100ms'\n{LINES}");
    let terminal = terminal(&host, "");
    let _station = Process::en2(&host, &format!("run {}", rig.config("mkpd", 30, "mkpd", &tables)));
    terminal.await_text("\"synchronised\":false");

    let _gateway = gateway_an_hour_ahead(&rig, &gateway_host);
    terminal.await_text("\"synchronised\":true");
    let time = events(&terminal, "time").pop().unwrap();
    let time = humantime::parse_rfc3339(time["time"].as_str().unwrap()).unwrap();
    assert!((3000..=3600).contains(&time.duration_since(SystemTime::now()).unwrap().as_secs()));
}

#[test]
fn model_terminal_of_the_example_takes_each_kind_of_command() {
    let plant = Plant::new();
    let example = en2_field::EXAMPLE_MKPD;
    let example = example.replace("address = 30", "address = 20");
    let config =
        plant.rig.write("mkpd.toml", &example.replace("[mkpd]", "[mkpd]\ncycle = '100ms'"));
    let _station = Process::en2(&plant.host, &format!("run {config}"));
    plant.await_point(4, true);
    assert_eq!([3, 4, 6].map(|code| plant.command(code)), ["done", "done", "unknown"]);
    plant.await_point(2, 3.0);
    plant.await_point(7, 600.0);
    assert_eq!(plant.command(905), "done");
    plant.await_point(901, true);

    assert_eq!(plant.command(5), "done");
    assert_eq!(plant.command(1), "done");
    let was_busy = |event: &Value| event["quality"] == "invalid";
    assert!(plant.list("events", "point=2").iter().any(was_busy));
}

#[test]
fn controller_command_changes_line_and_fails_when_a_request_does() {
    let (_rig, [host]) = Rig::new();
    let _terminal = terminal(&host, "--fault a:mute");
    let run = |requests| {
        let mut controller =
            Process::en2(&host, "mkpd controller --json --cycle 100ms --timeout 500ms");
        controller.feed(requests);
        (controller.finish().success(), controller)
    };
    let (is_success, controller) = run("control 7 0x10\n\ndrive z 1 2\nmode transmit_vector\n");
    let field =
        |event, key| Vec::from_iter(events(&controller, event).iter().map(|it| it[key].clone()));
    assert!(is_success);
    assert_eq!(field("line_change", "line"), ["b"]);
    assert_eq!(field("outcome", "request"), [1, 3, 4]);
    assert_eq!(field("outcome", "outcome"), ["done"; 3]);

    let (is_success, controller) = run("control 70000\n");
    assert!(!is_success && controller.log().contains("line 1: \"70000\" is not a word"));
}

#[test]
fn only_the_active_unit_of_a_pair_is_a_controller_and_the_other_carries_on_after_it() {
    let plant = Plant::new();
    let other_host = plant.rig.lab.add_host().unwrap();
    let links = "[{ serial = 'absent1' }, { serial = 'absent2' }]";
    let first = unit(&plant, &plant.host, 1, "model = {}", links);
    plant.await_point(904, true);
    let second = unit(&plant, &other_host, 2, "model = {}", links);
    assert_eq!(plant.command(5), "done");
    plant.await_point(2, 5.0);
    assert_eq!(metric(&other_host, "en2_mkpd_tries_total{line='a',result='ok'}"), 0.0);

    drop(first);
    second.await_text("the terminal is ready");
    // Each unit has a model terminal of its own.
    plant.await_point(2, 0.0);
    assert_eq!(plant.command(6), "done");
    plant.await_point(2, 6.0);
}

#[test]
fn emergency_and_load_shedding_outlast_a_takeover_until_an_operator_ends_them() {
    let plant = Plant::new();
    let other_host = plant.rig.lab.add_host().unwrap();
    let links = plant.host.join_twice(&other_host).unwrap();
    let (lost, sound) = (terminal(&plant.host, ""), terminal(&other_host, ""));
    let node = || plant.ask(&format!("GET /api/v1/nodes/{STATION}"), "");
    let first = unit(&plant, &plant.host, 1, LINES, &links[0]);
    plant.await_point(904, true);
    let second = unit(&plant, &other_host, 2, LINES, &links[1]);
    wait_until("unit 2 is fit", || node()["pair"]["partner_fit"] == true);
    assert_eq!(plant.command(902), "done");
    drop(lost);
    plant.await_point(905, true);

    drop(first);
    second.await_text("the exchange stops until a reset: no status");
    wait_until("the gateway hears unit 2", || node()["pair"]["partner_heard"] == false);
    assert_eq!(plant.command(5), "refused");
    wait_until("the gateway shows the emergency", || node().to_string().contains("\"emergency\""));
    assert_eq!([902, 903, 905].map(|number| plant.point(number)["value"] == true), [true; 3]);
    assert!(sound.lines().is_empty());

    assert_eq!(plant.command(901), "done");
    sound.await_text("shed_load");
    plant.await_point(905, false);
}
