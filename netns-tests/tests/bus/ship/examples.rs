//! `en2 init`, and the configs that it prints.

use std::process::Command;

use super::{ROLES, project, succeed};
use crate::rig::*;

fn init(arguments: &str) -> String {
    succeed(Command::new(EN2).arg("init").args(arguments.split(' '))).0
}

/// A role's config for the lab, with its two folders in the rig's.
pub(super) fn for_lab(rig: &Rig, role: &str) -> String {
    let folders = ["/run/en2", "/var/lib/en2"];
    folders.iter().fold(init(&format!("{role} --bus ena,enb")), |config, folder| {
        let own = rig.path(&folder[1..]);
        std::fs::create_dir_all(&own).unwrap();
        config.replace(folder, own.to_str().unwrap())
    })
}

/// Turns on every `#key = …` of a config, and makes the files that those name.
pub(super) fn with_every_option(rig: &Rig, config: &str) -> String {
    for secret in ["bus.key", "duty.token"].map(|name| rig.path(name)) {
        succeed(Command::new(EN2).arg("keygen").arg(secret));
    }
    std::fs::copy(project("field/examples/lengths.csv"), rig.path("lengths.csv")).unwrap();
    rig.write("gid-map.csv", "node,point,channel,group,bit,kind,name\n10,1,1,1,0,other,Door\n");
    let lines = config.lines().filter(|line| !["[yard.simulated]", "[mkpd.model]"].contains(line));
    let lines = lines.map(|line| if line.starts_with("# ") { "" } else { line });
    Vec::from_iter(lines.map(|line| line.trim_start_matches('#'))).join("\n")
}

#[test]
fn config_of_every_role_is_accepted_in_an_empty_folder() {
    for role in ROLES {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("x.toml"), init(role)).unwrap();
        let (verdict, _) =
            succeed(Command::new(EN2).args(["check", "x.toml"]).current_dir(&folder));
        assert!(verdict.starts_with("x.toml is valid"), "{role}: {verdict}");
    }
}

#[test]
fn settings_that_are_commented_out_are_accepted_too() {
    for role in ROLES {
        let (rig, []) = Rig::new();
        let config = with_every_option(&rig, &for_lab(&rig, role));
        assert!(config.contains("\nkey = "));
        succeed(Command::new(EN2).args(["check", &rig.write("x.toml", &config)]));
    }
}

#[test]
fn flags_give_the_address_and_the_interfaces() {
    for role in ROLES {
        let config = init(&format!("{role} --node 77 --bus up0,down0"));
        assert!(config.contains("\naddress = 77 #") && config.contains(r#"["up0", "down0"] #"#));
    }
}

#[test]
fn config_that_the_flags_would_spoil_is_not_printed() {
    for (flags, cause) in [(["--node", "100"], "gateways"), (["--bus", "eth1,eth1"], "eth1")] {
        let output = Command::new(EN2).args(["init", "yard"]).args(flags).output().unwrap();
        assert!(!output.status.success() && output.stdout.is_empty());
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause));
    }
}

#[test]
fn example_station_throws_its_switch_as_its_comment_says() {
    let (rig, []) = Rig::new();
    let files = [rig.write("kp.toml", &init("kp")), rig.write("script", "1s tu 1\n10s tu 2\n")];
    let (story, _) = succeed(Command::new(EN2).args(["kp", "rehearse"]).args(files));
    assert_eq!(story.matches("done").count(), 2, "{story}");
}
