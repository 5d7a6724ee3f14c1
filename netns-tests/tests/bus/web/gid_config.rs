//! What `en2 check` says of a ГИД config and its map, and `en2 gid` of a file that is none.

use super::gid::MAP;
use crate::rig::*;

/// What a command complains of; `None` if it succeeds.
fn complaint(host: &Host, arguments: &str) -> Option<String> {
    let mut process = Process::en2(host, arguments);
    (!process.finish().success()).then(|| process.log())
}

#[test]
fn check_names_the_row_or_key_of_each_mistake() {
    let (rig, [host]) = Rig::new();
    let check = |keys: &str, map: &str| {
        rig.write("map.csv", map);
        let file = if keys.starts_with("file") { "" } else { "file = '#STATION.001'" };
        let table = format!("[gateway.gid]\nmap = 'map.csv'\n{file}\n{keys}");
        complaint(&host, &format!("check {}", rig.config("gateway", 100, "gateway", &table)))
    };
    let (with, without_signal) = (|row| format!("{MAP}{row}"), MAP.replace("signal", "other"));
    let mistakes = [
        (
            "",
            with("10,7,1,1,3,other,x"),
            "map.csv: row 8: clash: channel 1, group 1, bit 3 is taken by row 5",
        ),
        ("", with("11,1,1,1,9,other,x"), "row 8: clash: channel 1, group 1 belongs to node 10"),
        ("", with("10,7,1,1,x,other,x"), "row 8: the bit is \"x\""),
        ("", with("10,7,1,1,9,lamp,x"), "row 8: the kind is \"lamp\": give one of other, section"),
        ("", without_signal.clone(), "missing kind: node 10 has no signal"),
        ("", MAP.replace("group,", "grupp,"), "there is no column `group`"),
        ("groups = 99", MAP.into(), "row 6: the file has no channel 10, group 100"),
        ("channels = 16", MAP.into(), "room for 1 to 15 channels"),
        ("cycle = '5s'", MAP.into(), "give 100ms to 2s"),
        ("refresh = '3min'", MAP.into(), "give 1s to 145s"),
        ("file = 'station.gid'", MAP.into(), "seven characters"),
    ];
    for (keys, map, expected) in mistakes {
        let said = check(keys, &map).unwrap_or_default();
        assert!(said.contains(expected) && said.contains("gateway.toml:"), "{expected}: {said}");
    }
    assert_eq!(check("without = [{ node = 10, kind = 'signal' }]", &without_signal), None);
    let russian = MAP
        .replace("node,point,channel,group,bit,kind,name", "Узел,Сигнал,Канал,Группа,Бит,Тип,Имя");
    assert_eq!(check("", &russian.replace(',', ";")), None);
}

#[test]
fn manual_lists_every_key() {
    let (rig, [host]) = Rig::new();
    let pages = [
        ("gid", include_str!("../../../../docs/gid.md")),
        ("http", include_str!("../../../../docs/http-api.md")),
    ];
    for (table, page) in pages {
        let config = rig.config(table, 100, "gateway", &format!("[gateway.{table}]\nnonsense = 1"));
        let said = complaint(&host, &format!("check {config}")).unwrap();
        let (_, known) = said.lines().next().unwrap().split_once("Known here: ").unwrap();
        known.split(", ").for_each(|key| assert!(page.contains(&format!("| `{key}` |")), "{key}"));
    }
}

#[test]
fn en2_gid_refuses_what_is_no_such_file_and_says_why() {
    let (rig, [host]) = Rig::new();
    let files = [
        (rig.write("empty", ""), "it has 0 bytes"),
        (rig.write("cut", "\x0a\x64\x14\x01\0\0\0\0abcd"), "shorter than the 4012 bytes"),
        (rig.write("text", &"prose ".repeat(100_000)), "its header gives 112 channels"),
        (rig.path("missing").display().to_string(), "No such file"),
    ];
    for (file, expected) in files {
        let said = complaint(&host, &format!("gid {file}")).unwrap();
        assert!(said.contains(&file) && said.contains(expected), "{said}");
    }
}
