//! Man pages and completions.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use super::{project, succeed};
use crate::rig::EN2;

fn pages(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), std::fs::read(entry.path()).unwrap())).collect()
}

/// They are kept in the project so that a plain `cargo deb` finds them.
#[test]
fn packaged_man_pages_are_those_of_the_command() {
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new(EN2).arg("man").arg(folder.path()));
    assert!(
        pages(folder.path()) == pages(&project("tools/packaging/man")),
        "the command line has changed: rm -r tools/packaging/man && cargo run -- man tools/packaging/man"
    );
}

#[test]
fn packaged_completions_complete_a_role_in_bash() {
    let script = r#"en2() { "$0" "$@"; }; source "$1"
        COMP_WORDS=(en2 init ga) COMP_CWORD=2; _en2 en2 ga init; echo "${COMPREPLY[@]}""#;
    let loader = project("tools/packaging/completions/en2.bash");
    assert_eq!(succeed(Command::new("bash").args(["-c", script, EN2]).arg(loader)).0, "gateway\n");
}
