//! The HTTP API of a real gateway: its lists, its stream, and who may command.

use serde_json::{Value, json};

use super::client::column;
use super::plant::{DUTY, Plant, TOKENS, VIEWER};
use super::python;
use crate::rig::*;

const ARCHIVE: &str = "[gateway.archive]\npath = 'archive.db'\n";
const COMMANDS: &str = "/api/v1/commands";
const OPEN: &str = r#"{"node":10,"code":1}"#;

fn start() -> Plant {
    Plant::start(&format!("{TOKENS}{ARCHIVE}"), |_| {})
}

#[test]
fn nodes_show_each_link_and_whether_redundancy_holds() {
    let plant = start();
    let client = plant.client();
    assert_eq!(column(&client.list("nodes?limit=1"), "address"), [10, 100]);
    assert_eq!(column(&client.list("nodes?kind=gateway"), "address"), [100]);
    client.await_value("nodes/10", "/health", "ok");

    plant.rig.cable(&plant.station_host, B, Cable::Cut);
    client.await_value("nodes/10", "/links", json!({ "a": "up", "b": "down" }));
    let degraded = client.list("nodes?health=degraded");
    assert_eq!(column(&degraded, "faults"), [json!([{ "name": "down_b", "health": "degraded" }])]);
    client.await_value("notices?node=10&code=9832", "/notices/0/via", json!(["a"]));

    plant.rig.cable(&plant.station_host, A, Cable::Cut);
    client.await_value("nodes/10", "/health", "lost");
    client.await_value("nodes/10", "/invalid_points", 6);
    let answer = client.with(DUTY).post(COMMANDS, OPEN);
    assert_eq!((answer.status, &answer.json()["reason"]), (503, &json!("silent")));

    assert_eq!(client.get("/healthz").status, 200);
    Channel::BOTH.into_iter().for_each(|bus| plant.rig.cable(&plant.host, bus, Cable::Cut));
    wait_until("it is unhealthy", || client.get("/healthz").status == 503);
}

#[test]
fn points_are_named_paged_and_filtered() {
    let plant = start();
    let client = plant.client();
    plant.station.fail(4);
    client.await_value("points?quality=invalid", "/points/0/name", "4П");
    assert_eq!(column(&client.list("points?limit=2"), "number"), [1, 2, 3, 4, 5, 6]);
    assert_eq!(column(&client.list("points?node=10&point=3"), "kind"), ["signal"]);
    assert_eq!(client.list("points?quality=good").len(), 5);
    assert_eq!(client.json("points?node=11"), json!({ "points": [], "next": null }));
}

#[test]
fn events_are_paged_without_gap_or_double_in_either_order_and_filtered() {
    let plant = start();
    let client = plant.client();
    for _ in 0..3 {
        plant.station.set(&[(1, true), (1, false), (2, true), (2, false)]);
        assert_eq!(client.with(DUTY).post(COMMANDS, OPEN).status, 202);
    }
    wait_until("all is archived", || client.list("events?type=command").len() == 9);

    let oldest = client.list("events?order=oldest");
    assert_eq!(oldest.len(), 6 + 3 * 4 + 1 + 9);
    assert_eq!(client.list("events?order=oldest&limit=1"), oldest);
    let without_cursor = |mut event: Value| {
        event["cursor"].take();
        event
    };
    let newest = client.list("events?limit=4").into_iter().map(without_cursor);
    assert!(newest.rev().eq(oldest.iter().cloned().map(without_cursor)));

    let values = column(&client.list("events?node=10&point=2&order=oldest"), "value");
    assert_eq!(values, [false, true, false, true, false, true, false]);
    let middle = oldest[14]["time"].as_str().unwrap();
    let [before, after] =
        ["until", "since"].map(|end| client.list(&format!("events?{end}={middle}")).len());
    assert!(before > 0 && after >= 14 && before + after == oldest.len(), "{before} {after}");
    assert!(client.list("events?node=11").is_empty());
}

#[test]
fn command_needs_a_token_that_may_command_and_is_recorded_in_its_name() {
    let plant = start();
    let client = plant.client();
    let refused = client.post(COMMANDS, OPEN);
    assert!(refused.status == 401 && refused.head.contains("www-authenticate: bearer"));
    assert_eq!(client.with(&DUTY[1..]).post(COMMANDS, OPEN).status, 401);
    assert_eq!(client.with(VIEWER).post(COMMANDS, OPEN).status, 403);

    let mut stream = client.get("/api/v1/stream?node=10").events();
    assert_eq!(stream.next(), Some(json!({ "type": "ready" })));
    let answer = client.with(DUTY).post(COMMANDS, OPEN);
    assert_eq!(answer.status, 202);
    let (id, live) = (answer.json()["id"].take(), Vec::from_iter(stream.take(4)));
    let steps = Vec::from_iter(live.iter().filter(|item| item["id"] == id).cloned());
    assert_eq!(column(&steps, "stage"), ["given", "started", "done"]);
    assert!(live.iter().any(|item| item["number"] == 3 && item["value"] == true), "{live:?}");

    client.await_value("commands?code=1", "/commands/0/stage", "done");
    let record = client.list("commands?order=oldest");
    assert_eq!((record.len(), &record[0]["who"]), (3, &json!("http:duty@127.0.0.1")));
}

#[test]
fn stranger_gets_401_even_where_every_token_may_only_read() {
    let plant = Plant::start("tokens = [{ name = 'viewer', file = 'viewer.token' }]", |_| {});
    let clients = [plant.client(), plant.client().with(DUTY), plant.client().with(VIEWER)];
    assert_eq!(clients.map(|client| client.post(COMMANDS, OPEN).status), [401, 401, 403]);
    assert_eq!(plant.client().json("plant")["commands"], false);
}

#[test]
fn with_no_token_commands_are_off_and_with_no_archive_there_is_no_past() {
    let plant = Plant::start("", |_| {});
    let answer = plant.client().with(DUTY).post(COMMANDS, OPEN);
    assert!(answer.status == 403 && answer.text().contains("commands are off"));
    assert_eq!(plant.client().json("plant")["commands"], false);
    assert_eq!(plant.client().get("/api/v1/events").status, 404);
}

#[test]
fn private_gateway_shows_nothing_without_a_token_and_a_reload_revokes_one() {
    let plant = Plant::start(&format!("private = true\n{TOKENS}{ARCHIVE}"), |_| {});
    let client = plant.client();
    let lists = ["plant", "nodes", "nodes/10", "points", "events", "notices", "commands", "stream"];
    for path in lists.map(|list| format!("/api/v1/{list}")).into_iter().chain(["/metrics".into()]) {
        assert_eq!(
            [client.get(&path).status, client.with(VIEWER).get(&path).status],
            [401, 200],
            "{path}"
        );
    }
    assert_eq!(["/", "/healthz"].map(|path| client.get(path).status), [200; 2]);

    let stream = client.with(VIEWER).get("/api/v1/stream?type=command").events();
    plant.rig.write("viewer.token", "quite-another-token-now");
    plant.gateway.signal(Signal::SIGHUP);
    assert_eq!(stream.count(), 1);
    assert_eq!(client.with(VIEWER).get("/api/v1/nodes").status, 401);
    assert_eq!(client.with(DUTY).get("/api/v1/nodes").status, 200);
}

#[test]
fn every_answer_is_as_the_openapi_file_says() {
    let plant = start();
    plant.rig.cable(&plant.station_host, B, Cable::Cut);
    plant.client().await_value("notices?code=9832", "/notices/0/from", 10);
    let mut checker = python(&plant.host, "contract.py", DUTY);
    assert!(checker.finish().success());
}

#[test]
fn metrics_are_served_and_documented() {
    let plant = start();
    assert!(plant.client().get("/metrics").text().contains("en2_channel_up{channel=\"a\"} 1"));
    let manual = include_str!("../../../../docs/http-api.md");
    assert_metrics_are_documented(&plant.host, &["en2_http_"], manual);
}
