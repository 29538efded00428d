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

/// Boxed, since the queue takes memory for all its places from the start.
type Stamped<T> = Box<(SystemTime, T)>;

struct Writer<T> {
    records: SyncSender<Stamped<T>>,
    /// Cuts the gathering short, and so does dropping it.
    hurry: SyncSender<()>,
    sent: usize,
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
        let event = Event { user: Some(audit.listener.clone()), ..note(EventKind::AmbientListening, detail) };
        let line = line(time, &audit);
        tracing::info!("ambient listening: {line}");
        if !self.audits.send(time, audit) {
            report_unwritten(&line, "the disk is too slow");
        }
        self.record(event);
    }

    pub(super) fn record(&mut self, event: Event) {
        let mut send = |event| self.events.send(SystemTime::now(), event);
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
        let (audits, events) = (self.audits.close(), self.events.close());
        let both = async { (audits.await, events.await) };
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
        let (hurry, hurried) = mpsc::sync_channel(1);
        thread::Builder::new().name("records".into()).spawn(move || {
            while let Some(lines) = next_batch(&queued, &hurried, gathering) {
                let failure = files.append(&lines).err();
                report(&lines, failure.map(|error| printable(&format!("{}: {error}", files.path(0).display()))));
            }
            finish.send(())
        })?;
        Ok(Self { records, hurry, sent: 0, finished })
    }

    /// Returns whether there was room.
    fn send(&mut self, time: SystemTime, what: T) -> bool {
        let has_room = self.records.try_send(Box::new((time, what))).is_ok();
        self.sent += 1;
        if self.sent.is_multiple_of(BACKLOG / 4) {
            // If it is full, the thread has been told already.
            let _ = self.hurry.try_send(());
        }
        has_room
    }

    /// The result is ready once every record is on disk.
    fn close(self) -> oneshot::Receiver<()> {
        self.finished
    }
}

/// While records gather, the thread does not wait on their queue, so only the first of them wakes it.
fn next_batch<T: Serialize>(
    queued: &Receiver<Stamped<T>>,
    hurried: &Receiver<()>,
    gathering: Duration,
) -> Option<Vec<String>> {
    let first = queued.recv().ok()?;
    let _ = hurried.recv_timeout(gathering);
    Some(std::iter::once(first).chain(queued.try_iter()).take(BACKLOG).map(|it| line(it.0, &it.1)).collect())
}

fn line(time: SystemTime, what: &impl Serialize) -> String {
    // The formatter panics on a clock that is set before 1970.
    let time = humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string();
    json_line(&Record { time, what }).expect("a record is only text and numbers")
}

fn report_unwritten(line: &str, cause: &str) {
    tracing::error!("AUDIT RECORD NOT WRITTEN ({cause}): {line}");
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Longer than any test.
    const FOREVER: Duration = Duration::from_secs(3600);

    /// How often this thread has gone to sleep.
    fn sleeps() -> usize {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse().unwrap()
    }

    /// Each batch is reported with its length, and with how often the writer has slept so far.
    fn writer(folder: &Path) -> (Writer<Event>, Receiver<(usize, usize)>) {
        let (tell, batches) = mpsc::channel();
        let report = move |lines: &[String], _| tell.send((lines.len(), sleeps())).unwrap();
        (Writer::start(RecordFiles::events(folder), FOREVER, report).unwrap(), batches)
    }

    #[test]
    fn the_writer_is_woken_for_a_batch_and_not_for_each_event() {
        const EVENTS: usize = 1000;
        let folder = tempfile::tempdir().unwrap();
        let (mut writer, batches) = writer(folder.path());
        for _ in 0..EVENTS {
            assert!(writer.send(SystemTime::now(), Event::new(EventKind::Talk)));
            thread::sleep(Duration::from_micros(100));
        }
        writer.close().blocking_recv().unwrap();
        let (lines, sleeps) = batches.recv().unwrap();
        // The disk makes it sleep too.
        assert!(lines == EVENTS && sleeps < EVENTS / 10, "{lines} lines, {sleeps} sleeps");
    }

    #[test]
    fn a_queue_that_is_filling_is_written_without_gathering() {
        let folder = tempfile::tempdir().unwrap();
        let (mut writer, batches) = writer(folder.path());
        (0..BACKLOG / 4).for_each(|_| assert!(writer.send(SystemTime::now(), Event::new(EventKind::Talk))));
        assert_eq!(batches.recv_timeout(Duration::from_secs(60)).unwrap().0, BACKLOG / 4);
    }
}
