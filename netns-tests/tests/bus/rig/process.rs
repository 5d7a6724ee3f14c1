//! A program in a host's namespace. It dies with the test, however that ends.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::JoinHandle;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;

use super::{EN2, Host, wait_until};

type Lines = Arc<Mutex<Vec<String>>>;

pub(crate) struct Process {
    child: Child,
    name: String,
    stdout: Lines,
    stderr: Lines,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub(crate) fn en2(host: &Host, arguments: &str) -> Self {
        Self::start(host, &format!("{EN2} {arguments}"))
    }

    pub(crate) fn start(host: &Host, command: &str) -> Self {
        let mut process = Self::start_unread(host, command);
        process.read_stdout();
        process
    }

    /// Leaves stdout to fill its pipe, until [`read_stdout`](Self::read_stdout).
    pub(crate) fn start_unread(host: &Host, command: &str) -> Self {
        let mut child = Command::new("nsenter")
            .arg(format!("--net={}", host.namespace().path().display()))
            .args(["setpriv", "--pdeathsig", "KILL"])
            .args(command.split_whitespace())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .expect("nsenter and setpriv come with util-linux");
        let (stdout, stderr) = (Lines::default(), Lines::default());
        let readers = vec![collect(child.stderr.take().unwrap(), &stderr)];
        Self { child, name: command.replace(EN2, "en2"), stdout, stderr, readers }
    }

    pub(crate) fn read_stdout(&mut self) {
        self.readers.push(collect(self.child.stdout.take().unwrap(), &self.stdout));
    }

    pub(crate) fn feed(&self, text: &str) {
        self.child.stdin.as_ref().unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        self.stdout.lock().clone()
    }

    pub(crate) fn log(&self) -> String {
        self.stderr.lock().join("\n")
    }

    #[track_caller]
    pub(crate) fn await_lines(&self, count: usize) {
        wait_until(&format!("{} prints {count} lines", self.name), || {
            self.stdout.lock().len() >= count
        });
    }

    /// Waits for a line with `text` on stdout or stderr.
    #[track_caller]
    pub(crate) fn await_text(&self, text: &str) {
        let says = |lines: &Lines| lines.lock().iter().any(|line| line.contains(text));
        wait_until(&format!("{} says {text:?}", self.name), || {
            says(&self.stderr) || says(&self.stdout)
        });
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    /// Stops the process, and waits until every thread of it has.
    pub(crate) fn freeze(&self) {
        self.signal(Signal::SIGSTOP);
        wait_until("it is frozen", || {
            self.threads("status").iter().all(|status| status.contains("T (stopped)"))
        });
    }

    pub(crate) fn catches_sigterm(&self) -> bool {
        let status = self.threads("status").swap_remove(0);
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:\t")).unwrap();
        u64::from_str_radix(caught, 16).unwrap() >> (Signal::SIGTERM as u32 - 1) & 1 == 1
    }

    /// A file of `/proc` for each of its threads.
    pub(crate) fn threads(&self, file: &str) -> Vec<String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        threads
            .filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join(file)).ok())
            .collect()
    }

    /// A number from `/proc/PID/status`, for each of its threads.
    pub(crate) fn status(&self, key: &str) -> Vec<u64> {
        let number = |status: &String| {
            status
                .lines()
                .find_map(|line| line.strip_prefix(key))?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        self.threads("status").iter().filter_map(number).collect()
    }

    /// Closes stdin, and waits for the end of the process and of its output.
    #[track_caller]
    pub(crate) fn finish(&mut self) -> ExitStatus {
        self.child.stdin.take();
        wait_until(&format!("{} ends", self.name), || self.child.try_wait().unwrap().is_some());
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            let lines = self.lines();
            let tail = lines[lines.len().saturating_sub(8)..].join("\n");
            eprintln!("--- {}\n{}\n{tail}", self.name, self.log());
        }
    }
}

fn collect(pipe: impl Read + Send + 'static, lines: &Lines) -> JoinHandle<()> {
    let lines = lines.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            lines.lock().push(String::from_utf8_lossy(&line).into());
        }
    })
}
