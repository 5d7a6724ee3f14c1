//! The manual's metrics are the gateway's.

use super::*;

#[test]
fn metrics_are_those_of_the_manual_and_pass_promtool() {
    let (rig, [host]) = Rig::new();
    let _gateway = gateway(&rig, &host, 100, IEC104);
    assert!(Master::start(&host).order("execute 100:10001"));
    await_series(&host, "en2_gateway_commands_total{stage='done'}", 1);
    let core = include_str!("../../../../docs/gateway.md");
    assert_metrics_are_documented(&host, &["en2_gateway_", "en2_archive_"], core);
    assert_metrics_are_documented(
        &host,
        &["en2_iec104_"],
        include_str!("../../../../docs/iec104.md"),
    );
}
