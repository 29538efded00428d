//! Writes the audit log and the event log, each from a thread of its own, so that a slow or broken disk never holds up
//! a call.

mod appender;
mod losses;
mod queue;

use std::{
    io,
    path::Path,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use control::{
    login::Login,
    terminal::{printable, word},
};
use mcptt::status::{Audit, Event, EventKind};
use records::{Record, RecordFiles};
use tokio::sync::oneshot;

use self::{
    appender::{Appender, Line, report_unwritten},
    queue::Queue,
};
use crate::faults::Faults;

/// How long events gather, so that a talk burst does not cost a flush.
const GATHERING: Duration = Duration::from_millis(200);

/// The last entry of a run that ended in order.
const STOPS: &str = "talkgate stops";

pub(super) struct EventLog {
    audits: Queue,
    events: Queue,
    /// Whose command the loop is carrying out.
    pub(super) login: Option<Arc<Login>>,
}

impl EventLog {
    /// With `has_run_before`, a folder that has no record has lost it.
    pub(super) fn start(state_dir: &Path, has_run_before: bool, faults: &Faults) -> io::Result<Self> {
        let events = Appender::new(RecordFiles::events(state_dir), has_run_before, faults.clone(), None);
        let events = Queue::start(events, GATHERING)?;
        let audits = Appender::new(RecordFiles::audit(state_dir), false, faults.clone(), Some(events.for_marks()));
        Ok(Self { audits: Queue::start(audits, Duration::ZERO)?, events, login: None })
    }

    pub(super) fn audit(&mut self, audit: Audit) {
        let stage = word(&audit.event);
        let reason = audit.reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
        let detail = format!("{stage}: listening to {}{reason}", audit.listened_to);
        let event = Event { user: Some(audit.listener.clone()), ..note(EventKind::AmbientListening, detail) };
        let line = Line::of(&Record::new(SystemTime::now(), audit));
        tracing::info!("ambient listening: {}", line.text);
        let text = line.text.clone();
        if !self.audits.send(move || line) {
            report_unwritten(&text, "the disk is too slow");
        }
        self.record(event);
    }

    pub(super) fn record(&mut self, event: Event) {
        let (time, is_command) = (SystemTime::now(), event.event == EventKind::Operator);
        let login = self.login.clone().filter(|_| is_command);
        self.events.send(move || {
            let mut record = Record::new(time, event);
            record.login = login.as_deref().cloned();
            Line::of(&record)
        });
        if is_command {
            // The operator may look for it next.
            self.events.hurry();
        }
    }

    /// Logs what the operator has done, and records it.
    pub(super) fn record_action(&mut self, action: String) {
        let by = self.login.as_ref().map(|login| format!(" (by {login})")).unwrap_or_default();
        tracing::info!(about.event = "operator", "operator: {}", printable(&format!("{action}{by}")));
        self.record(note(EventKind::Operator, action));
    }

    /// The same, after the turn in which `login` gave the command.
    pub(super) fn record_action_of(&mut self, login: Option<Arc<Login>>, action: String) {
        let before = std::mem::replace(&mut self.login, login);
        self.record_action(action);
        self.login = before;
    }

    /// Ready once the disk has been given all that is recorded so far, or has had its time for that.
    pub(super) fn flush(&self) -> impl Future<Output = ()> + use<> {
        const PATIENCE: Duration = Duration::from_secs(2);
        let (audits, events) = (self.audits.flush(), self.events.flush());
        async { drop(tokio::time::timeout(PATIENCE, both(audits, events)).await) }
    }

    /// Records that the gateway stops, and waits until every record is on disk.
    pub(super) async fn finish(mut self, by: Instant) {
        self.record(note(EventKind::Gateway, STOPS.into()));
        let closed = both(self.audits.close(), self.events.close());
        if tokio::time::timeout_at(by.into(), closed).await != Ok(true) {
            tracing::error!("RECORDS INCOMPLETE: the last ones did not reach the disk");
        }
    }
}

async fn both(first: oneshot::Receiver<()>, second: oneshot::Receiver<()>) -> bool {
    first.await.is_ok() & second.await.is_ok()
}

pub(super) fn note(kind: EventKind, detail: String) -> Event {
    Event { detail: Some(detail), ..Event::new(kind) }
}
