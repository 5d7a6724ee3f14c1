//! `en2 run` with a local socket, and a program that talks to one.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde_json::Value;

use super::{EN2, Host, Process, Rig, wait_until};

pub(crate) struct Daemon {
    pub(crate) process: Process,
    pub(crate) config: String,
    pub(crate) socket: String,
}

impl Daemon {
    /// Starts a processor. `more` goes on from the `[node]` table of its config.
    pub(crate) fn start(rig: &Rig, host: &Host, name: &str, address: u16, more: &str) -> Self {
        Self::start_under("", rig, host, name, address, more)
    }

    /// `wrapper` is a command that runs the rest of its line.
    pub(crate) fn start_under(
        wrapper: &str,
        rig: &Rig,
        host: &Host,
        name: &str,
        address: u16,
        more: &str,
    ) -> Self {
        let config =
            rig.config(name, address, "processor", &format!("socket = '{name}.sock'\n{more}"));
        let process = Process::start(host, &format!("{wrapper} {EN2} run {config}"));
        process.await_text("is running");
        Self { process, config, socket: rig.path(&format!("{name}.sock")).display().to_string() }
    }

    pub(crate) fn attach(&self) -> Program {
        let mut program = Program::connect(&self.socket);
        assert!(program.ask("en2 1").starts_with("en2 1 "));
        program
    }

    pub(crate) fn status(&self) -> Value {
        serde_json::from_str(self.attach().ask("status 1").strip_prefix("ok 1 ").unwrap()).unwrap()
    }

    /// Waits until the status has `value` at the JSON pointer `place`.
    #[track_caller]
    pub(crate) fn await_status(&self, place: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("{place} is {value}"), || self.status().pointer(place) == Some(&value));
    }

    /// Starts `en2 listen` on it, and waits until that has bound its service.
    pub(crate) fn listen(&self, host: &Host) -> Process {
        let listener = Process::en2(host, &format!("listen --socket {}", self.socket));
        // It catches signals only once it is attached.
        wait_until("listen is attached", || listener.catches_sigterm());
        listener
    }
}

pub(crate) struct Program(pub(crate) BufReader<UnixStream>);

impl Program {
    pub(crate) fn connect(socket: &str) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self(BufReader::new(stream))
    }

    pub(crate) fn say(&mut self, line: &str) {
        // The node may hang up before it has read all of a line that is too long.
        _ = self.0.get_mut().write_all(format!("{line}\n").as_bytes());
    }

    /// The next line; empty once the node has hung up.
    pub(crate) fn hear(&mut self) -> String {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionReset => {}
            read => _ = read.unwrap(),
        }
        line.trim_end().into()
    }

    pub(crate) fn ask(&mut self, line: &str) -> String {
        self.say(line);
        self.hear()
    }

    #[track_caller]
    pub(crate) fn hear_until(&mut self, text: &str) -> String {
        std::iter::repeat_with(|| self.hear())
            .take_while(|line| !line.is_empty())
            .find(|line| line.contains(text))
            .unwrap()
    }
}
