//! The manual's metrics are the gateway's.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Stdio;

use super::*;

const MANUAL: [&str; 2] =
    [include_str!("../../../../docs/gateway.md"), include_str!("../../../../docs/iec104.md")];

#[test]
fn metrics_are_those_of_the_manual_and_pass_promtool() {
    let (rig, [host]) = Rig::new();
    let _gateway = gateway(&rig, &host, 100, IEC104);
    assert!(Master::start(&host).order("execute 100:10001"));
    await_series(&host, "en2_gateway_commands_total{stage='done'}", 1);
    let text = scrape(&host).unwrap();

    let is_ours = |name: &&str| {
        ["en2_gateway_", "en2_archive_", "en2_iec104_"].iter().any(|it| name.starts_with(it))
    };
    let served = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let lines = MANUAL.iter().flat_map(|page| page.lines());
    let listed = lines.filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    assert_eq!(
        BTreeSet::from_iter(served.filter(is_ours)),
        BTreeSet::from_iter(listed.filter(is_ours))
    );

    let mut promtool = Command::new("promtool");
    let mut promtool =
        promtool.args(["check", "metrics"]).stdin(Stdio::piped()).spawn().expect("no promtool");
    promtool.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    assert!(promtool.wait().unwrap().success());
}
