//! `en2 mkpd decode`, on what `en2 mkpd model` records.

use super::*;

/// Line A gives short answers from the first second, and both are cut from the third.
fn recording() -> (tempfile::TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run.c10").display().to_string();
    let faults = "--fault a:short@1s --fault ab:cut@3s";
    assert!(en2(&format!("mkpd model --seconds 5 {faults} --record {file}")).is_success);
    (folder, file)
}

#[test]
fn pychapter10_reads_what_the_model_records_under_every_fault_as_we_do() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("faults.c10");
    let mut model = Command::new(EN2);
    model.args(["mkpd", "model", "--seconds", "44", "--json", "--tries", "--record"]).arg(&file);
    for (second, kind) in (1..).step_by(2).zip(en2_field::mkpd::FaultKind::all()) {
        model.args(["--fault", &format!("ab:{}@{second}s-{second}s500ms", kind.name())]);
        model.args(["--request", &format!("reset@{}s", second + 1)]);
        model.args(["--request", &format!("control 7@{}s500ms", second + 1)]);
    }
    let output = String::from_utf8(model.output().unwrap().stdout).unwrap();
    let events = output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let tries = Vec::from_iter(events.filter(|event| event["event"] == "try"));
    let results = BTreeSet::from_iter(tries.iter().map(|it| it["result"].as_str()));
    assert_eq!(results.len(), en2_field::mkpd::Failure::ALL.len() + ["ok", "busy"].len());

    let decoded = en2(&format!("mkpd decode --strict --json {}", file.display())).json();
    let tried = tries.iter().map(|it| (&it["line"], &it["words"]));
    assert!(decoded.iter().map(|it| (&it["bus"], &it["words"])).eq(tried));
    let mut compare = Command::new("python3");
    let output =
        compare.arg(format!("{HERE}/compare_ch10.py")).arg(EN2).arg(&file).output().unwrap();
    let expected = format!("{}: {} messages agree\n", file.display(), tries.len());
    assert_eq!(output.stdout, expected.as_bytes(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn message_shows_its_command_status_and_errors() {
    let (_folder, file) = recording();
    let messages = en2(&format!("mkpd decode {file} --json")).json();
    let command = json!({ "terminal": 10, "transmit": true, "subaddress": 1, "count": 32 });
    assert_eq!(messages[0]["command"], command);
    assert_eq!(messages[0]["status"], json!({ "terminal": 10, "flags": [] }));
    assert_eq!(messages[2]["errors"], json!(["message_error", "word_count_error"]));
    let text = en2(&format!("mkpd decode {file}")).stdout;
    let last = "bus a  rt 10 tx sa 01 count 32  no status  !message_error  !response_timeout  words 5420\n";
    assert!(text.ends_with(last) && text.lines().count() == messages.len(), "{text}");
}

#[test]
fn summary_gives_each_terminal_s_errors_retries_and_line_changes() {
    let (_folder, file) = recording();
    let rows = en2(&format!("mkpd decode {file} --summary --json")).json();
    let counts = ["terminal", "errors", "retries", "line_changes"].map(|key| rows[0][key].clone());
    assert_eq!(counts, [10, 6, 5, 2]);
}

#[test]
fn cut_off_file_gives_its_messages_and_a_warning_and_another_file_an_error() {
    let (_folder, file) = recording();
    let (whole, bytes) =
        (en2(&format!("mkpd decode {file} --json")).json(), std::fs::read(&file).unwrap());
    std::fs::write(&file, &bytes[..bytes.len() - 10]).unwrap();
    let cut = en2(&format!("mkpd decode {file} --json"));
    assert_eq!(cut.json().len(), whole.len() - 1);
    assert!(cut.stderr.contains(&format!("at offset {}: a packet is cut off", bytes.len() - 96)));
    assert!(!en2(&format!("mkpd decode {file} --strict")).is_success);

    let other = en2(&format!("mkpd decode {EXAMPLES}/yard.toml"));
    assert!(!other.is_success && other.stderr.contains("is not a Chapter 10 recording"));
}
