//! Writes the audit log from a thread of its own, so that a slow or broken disk never holds up a call.

use std::{
    io,
    path::Path,
    sync::mpsc::{self, Receiver, SyncSender, TrySendError},
    thread,
    time::{Duration, SystemTime},
};

use mcptt::status::Audit;
use tokio::sync::oneshot;

use crate::{
    audit::{AuditLog, Record},
    terminal::{json_line, printable},
};

/// Room for the end of every call that the media ports allow, which a shutdown brings at once.
const BACKLOG: usize = 8192;

/// How many records may share one flush.
const BATCH: usize = 256;

/// How long an exit waits for a disk that has hung. The log has every record as well.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Auditor {
    lines: SyncSender<String>,
    finished: oneshot::Receiver<()>,
}

impl Auditor {
    pub(super) fn start(state_dir: &Path) -> io::Result<Self> {
        let (lines, queued) = mpsc::sync_channel(BACKLOG);
        let (finish, finished) = oneshot::channel();
        let log = AuditLog::new(state_dir);
        thread::Builder::new().name("audit".into()).spawn(move || {
            write_out(&queued, &log);
            finish.send(())
        })?;
        Ok(Self { lines, finished })
    }

    pub(super) fn record(&self, audit: Audit) {
        // The formatter panics on a clock that is set before 1970.
        let time = humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH)).to_string();
        let line = json_line(&Record { time, audit }).expect("a record is only text");
        tracing::info!("ambient listening: {line}");
        match self.lines.try_send(line) {
            Ok(()) => {}
            Err(TrySendError::Full(line)) => report_unwritten(&line, "the disk is too slow"),
            Err(TrySendError::Disconnected(line)) => report_unwritten(&line, "its thread has died"),
        }
    }

    /// Waits until every record is on disk.
    pub(super) async fn finish(self) {
        drop(self.lines);
        if !matches!(tokio::time::timeout(PATIENCE, self.finished).await, Ok(Ok(()))) {
            tracing::error!("AUDIT LOG INCOMPLETE: its last records did not reach the disk");
        }
    }
}

fn write_out(queued: &Receiver<String>, log: &AuditLog) {
    for first in queued {
        let lines: Vec<_> = std::iter::once(first).chain(queued.try_iter()).take(BATCH).collect();
        if let Err(error) = log.append(&lines) {
            let cause = printable(&format!("{}: {error}", log.path(0).display()));
            lines.iter().for_each(|line| report_unwritten(line, &cause));
        }
    }
}

fn report_unwritten(line: &str, cause: &str) {
    tracing::error!("AUDIT RECORD NOT WRITTEN ({cause}): {line}");
}
