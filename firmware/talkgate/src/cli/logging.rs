//! Logs to the journal or to standard error, from a thread of its own, so that a stalled reader never holds up a call.

use std::{
    io::{self, Write},
    os::unix::net::UnixDatagram,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::Duration,
};

use anyhow::Result;
use tracing_subscriber::fmt::format::debug_fn;

use super::journald;

const BACKLOG: usize = 4096;

/// How long an exit waits for standard error to take what is left.
const PATIENCE: Duration = Duration::from_millis(200);

/// The same for the cause of a failure, which a busy machine must not lose.
const PATIENCE_FOR_LAST_WORDS: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Level {
    Debug,
    Info,
    Warn,
}

enum Job {
    Line(Vec<u8>),
    Confirm(SyncSender<()>),
}

#[derive(Clone)]
struct Queue {
    jobs: SyncSender<Job>,
    lost: Arc<AtomicU64>,
    patience: Duration,
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.jobs.try_send(Job::Line(line.to_vec())).is_err() {
            self.lost.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let (confirm, confirmed) = mpsc::sync_channel(1);
        self.jobs.try_send(Job::Confirm(confirm)).map_err(|_| io::ErrorKind::WouldBlock)?;
        confirmed.recv_timeout(self.patience).map_err(io::Error::other)
    }
}

/// Dropping it gives the queued lines a moment to be written.
pub(super) struct Log(Queue);

impl Drop for Log {
    fn drop(&mut self) {
        // There is nowhere left to report a failure.
        let _ = self.0.flush();
    }
}

fn spawn(journal: Option<UnixDatagram>, patience: Duration) -> io::Result<Log> {
    let (jobs, queued) = mpsc::sync_channel(BACKLOG);
    let queue = Queue { jobs, lost: Arc::default(), patience };
    let lost = queue.lost.clone();
    thread::Builder::new().name("log".into()).spawn(move || write_out(&queued, &lost, journal.as_ref()))?;
    Ok(Log(queue))
}

pub(super) fn start(level: Level) -> Result<Log> {
    let level = match level {
        Level::Debug => tracing::Level::DEBUG,
        Level::Info => tracing::Level::INFO,
        Level::Warn => tracing::Level::WARN,
    };
    let journal = journald::connect();
    let (is_journal, log) = (journal.is_some(), spawn(journal, PATIENCE)?);
    let queue = log.0.clone();
    let subscriber = tracing_subscriber::fmt().with_max_level(level).with_writer(move || queue.clone());
    let plain = debug_fn(|line, field, value| match field.name() {
        "message" => write!(line, "{value:?}"),
        name if name.starts_with(journald::JOURNAL_ONLY) => Ok(()),
        name => write!(line, " {name}={value:?}"),
    });
    match is_journal {
        true => tracing::subscriber::set_global_default(subscriber.event_format(journald::Entries).finish())?,
        false => tracing::subscriber::set_global_default(subscriber.with_target(false).fmt_fields(plain).finish())?,
    }
    Ok(log)
}

/// Writes the line that explains a failure, without letting a stalled reader keep the process from exiting.
pub(super) fn last_words(line: String) {
    let _ = match spawn(None, PATIENCE_FOR_LAST_WORDS) {
        Ok(mut log) => log.0.write_all(line.as_bytes()),
        Err(_) => io::stderr().write_all(line.as_bytes()),
    };
}

/// The gateway serves on when nobody takes its log, so errors are ignored.
fn write_out(jobs: &Receiver<Job>, lost: &AtomicU64, journal: Option<&UnixDatagram>) {
    for job in jobs {
        match job {
            Job::Line(entry) if journal.is_some_and(|journal| journal.send(&entry).is_ok()) => {}
            Job::Line(line) => drop(io::stderr().write_all(&line)),
            Job::Confirm(confirm) => drop(confirm.send(())),
        }
        if let count @ 1.. = lost.swap(0, Relaxed) {
            let _ = writeln!(io::stderr(), "{count} log lines were lost because standard error is too slow");
        }
    }
}
