//! The log on stderr. A thread of its own writes it, so that a blocked stderr blocks nothing else.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// With this many lines waiting, further ones are dropped and counted.
const QUEUED_LINES: usize = 1024;
/// How long the last lines may take to be written.
const PATIENCE: Duration = Duration::from_millis(500);

/// Dropping it waits a little for the lines so far to be written.
pub(crate) struct Log {
    queue: Arc<Queue>,
    finished: mpsc::Receiver<()>,
}

struct Queue {
    /// `None` ends the thread.
    lines: mpsc::SyncSender<Option<Vec<u8>>>,
    dropped: AtomicU64,
}

impl Log {
    pub(crate) fn start() -> Self {
        let ((sender, lines), (finish, finished)) =
            (mpsc::sync_channel(QUEUED_LINES), mpsc::channel());
        let queue = Arc::new(Queue { lines: sender, dropped: AtomicU64::new(0) });
        tracing_subscriber::fmt().with_writer(queue.clone()).with_target(false).init();
        let shared = queue.clone();
        std::thread::spawn(move || {
            while let Ok(Some(line)) = lines.recv() {
                _ = io::stderr().write_all(&line);
                if let dropped @ 1.. = shared.dropped.swap(0, Relaxed) {
                    _ = writeln!(
                        io::stderr(),
                        "en2: stderr was blocked, and {dropped} lines are lost"
                    );
                }
            }
            drop(finish);
        });
        Self { queue, finished }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        if self.queue.lines.try_send(None).is_ok() {
            _ = self.finished.recv_timeout(PATIENCE);
        }
    }
}

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.lines.try_send(Some(line.into())).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
