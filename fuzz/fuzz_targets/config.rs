//! Config and key files, in any encoding: a config, or an error that names the file.

#![no_main]

use en2::config::{Daemon, Source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = en2::text::decode(bytes) else { return };
    _ = text.parse::<en2_stack::Key>();
    // A key would have the fuzzer open files of its own choosing, and escapes can spell one.
    if text.contains("key") || text.contains('\\') {
        return;
    }
    for head in ["", "[node]\naddress = 1\nrole = 'processor'\nbus = ['a', 'b']\n"] {
        if let Err(error) = Daemon::parse(&Source::new("/fuzz.toml", format!("{head}{text}"))) {
            assert!(error.to_string().starts_with("/fuzz.toml:"));
        }
    }
});
