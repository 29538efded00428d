//! Writes the audit log and the event log, each from a thread of its own, so that a slow or broken disk never holds up
//! a call.

use std::{
    io,
    path::Path,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::{Duration, Instant, SystemTime},
};

use control::terminal::{json_line, printable, word};
use mcptt::status::{Audit, Event, EventKind};
use serde::Serialize;
use tokio::sync::oneshot;

use crate::records::{Record, RecordFiles};

/// Room for the end of every call that the media ports allow, which a shutdown brings at once.
const BACKLOG: usize = 8192;

/// How long events gather, so that a talk burst does not cost a flush.
const GATHERING: Duration = Duration::from_millis(200);

pub(super) struct EventLog {
    audits: Writer<Audit>,
    events: Writer<Event>,
    /// Events that found the queue full, since the last that did not.
    left_out: u64,
}

struct Writer<T> {
    records: SyncSender<(SystemTime, T)>,
    finished: oneshot::Receiver<()>,
}

impl EventLog {
    pub(super) fn start(state_dir: &Path) -> io::Result<Self> {
        let audits = Writer::start(RecordFiles::audit(state_dir), Duration::ZERO, |lines, cause| {
            cause.iter().for_each(|cause| lines.iter().for_each(|line| report_unwritten(line, cause)));
        })?;
        let mut last_cause = None;
        let events = Writer::start(RecordFiles::events(state_dir), GATHERING, move |_, cause| {
            if let Some(cause) = cause.as_ref().filter(|_| cause != last_cause) {
                tracing::error!("events are not being recorded: {cause}");
            }
            last_cause = cause;
        })?;
        Ok(Self { audits, events, left_out: 0 })
    }

    pub(super) fn audit(&mut self, audit: Audit) {
        let (time, stage) = (SystemTime::now(), word(&audit.event));
        let reason = audit.reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
        let detail = format!("{stage}: listening to {}{reason}", audit.listened_to);
        self.record(Event {
            user: Some(audit.listener.clone()),
            detail: Some(detail),
            ..Event::new(EventKind::AmbientListening)
        });
        let line = line(time, &audit);
        tracing::info!("ambient listening: {line}");
        if self.audits.records.try_send((time, audit)).is_err() {
            report_unwritten(&line, "the disk is too slow");
        }
    }

    pub(super) fn record(&mut self, event: Event) {
        let send = |event| self.events.records.try_send((SystemTime::now(), event)).is_ok();
        if self.left_out > 0
            && send(note(EventKind::Gateway, format!("events left out for a slow disk: {}", self.left_out)))
        {
            self.left_out = 0;
        }
        self.left_out += u64::from(!send(event));
    }

    /// Logs what the operator has done, and records it.
    pub(super) fn record_action(&mut self, action: String) {
        tracing::info!(about.event = "operator", "operator: {}", printable(&action));
        self.record(note(EventKind::Operator, action));
    }

    /// Waits until every record is on disk.
    pub(super) async fn finish(self, by: Instant) {
        drop((self.audits.records, self.events.records));
        let both = async { (self.audits.finished.await, self.events.finished.await) };
        if !matches!(tokio::time::timeout_at(by.into(), both).await, Ok((Ok(()), Ok(())))) {
            tracing::error!("RECORDS INCOMPLETE: the last ones did not reach the disk");
        }
    }
}

pub(super) fn note(kind: EventKind, detail: String) -> Event {
    Event { detail: Some(detail), ..Event::new(kind) }
}

impl<T: Serialize + Send + 'static> Writer<T> {
    /// `report` is given each batch, and why it was not written.
    fn start(
        files: RecordFiles,
        gathering: Duration,
        mut report: impl FnMut(&[String], Option<String>) + Send + 'static,
    ) -> io::Result<Self> {
        let ((records, queued), (finish, finished)) = (mpsc::sync_channel(BACKLOG), oneshot::channel());
        thread::Builder::new().name("records".into()).spawn(move || {
            while let Some(lines) = next_batch(&queued, gathering) {
                let failure = files.append(&lines).err();
                report(&lines, failure.map(|error| printable(&format!("{}: {error}", files.path(0).display()))));
            }
            finish.send(())
        })?;
        Ok(Self { records, finished })
    }
}

fn next_batch<T: Serialize>(queued: &Receiver<(SystemTime, T)>, gathering: Duration) -> Option<Vec<String>> {
    let first = queued.recv().ok()?;
    let until = Instant::now() + gathering;
    let more = std::iter::from_fn(|| queued.recv_timeout(until.saturating_duration_since(Instant::now())).ok());
    Some(std::iter::once(first).chain(more).take(BACKLOG).map(|(time, what)| line(time, &what)).collect())
}

fn line(time: SystemTime, what: &impl Serialize) -> String {
    // The formatter panics on a clock that is set before 1970.
    let time = humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string();
    json_line(&Record { time, what }).expect("a record is only text and numbers")
}

fn report_unwritten(line: &str, cause: &str) {
    tracing::error!("AUDIT RECORD NOT WRITTEN ({cause}): {line}");
}
