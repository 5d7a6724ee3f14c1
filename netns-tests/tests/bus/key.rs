//! The bus key.

use std::os::unix::fs::PermissionsExt;

use crate::rig::*;

pub(crate) fn keygen(rig: &Rig, host: &Host, name: &str) -> String {
    let path = rig.path(name).display().to_string();
    assert!(Process::en2(host, &format!("keygen {path}")).finish().success());
    path
}

#[test]
fn keygen_writes_a_private_file_and_never_overwrites() {
    let (rig, [host]) = Rig::new();
    let path = keygen(&rig, &host, "bus.key");
    let key = std::fs::read(&path).unwrap();
    assert_eq!(std::fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!Process::en2(&host, &format!("keygen {path}")).finish().success());
    assert_eq!(std::fs::read(&path).unwrap(), key);
    assert_ne!(std::fs::read(keygen(&rig, &host, "other.key")).unwrap(), key);
}

#[test]
fn only_a_sender_with_an_accepted_key_gets_through() {
    let (rig, [one, two, three]) = Rig::new();
    let [old, new, wrong] = ["old", "new", "wrong"].map(|name| keygen(&rig, &one, name));
    let listener = node(&two, 2, &format!("listen --key {old} --key {new}"));
    let _unkeyed_gateway = rig.gateway(&three, 3, "");
    let outcome = |keys: String| {
        let mut sender = node(&one, 1, &format!("send --to 2 --timeout 300ms {keys}"));
        sender.feed("x\n");
        sender.finish();
        sender.lines().concat()
    };

    assert_eq!(outcome(String::new()), "unreachable\tx");
    assert_eq!(outcome(format!("--key {wrong}")), "unreachable\tx");
    assert!(metric(&two, &dropped(A, "check")) >= 6.0);
    assert_eq!([metric(&two, "en2_peers"), metric(&two, "en2_clock_syns_total")], [0.0, 0.0]);

    assert_eq!(outcome(format!("--key {old}")), "delivered\tx");
    assert_eq!(outcome(format!("--key {new} --key {old}")), "delivered\tx");
    listener.await_lines(2);
}
