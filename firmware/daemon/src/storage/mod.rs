//! Carries the core's changes to a thread that stores them, a batch at a time. When the disk fails or hangs, the gateway
//! goes on from memory and stores everything anew once it can.

mod database;
mod disabled;
mod mirror;
pub mod state_file;
mod writer;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use control::{Alarm, terminal::printable};
use mcptt::{Changes, Core, Input, Saved, config::Config};
use site::Site;
use tokio::sync::{
    mpsc::{Receiver, channel, error::SendError},
    oneshot,
};

use self::{
    database::Fault,
    writer::{Report, Writer},
};
pub(crate) use self::{
    disabled::{DisabledUsers, disabled_in, set_disabled_in},
    mirror::Mirror,
};
use crate::faults::Faults;

/// How long responses wait for a write. Their transactions time out at 32 s.
const PATIENCE: Duration = Duration::from_secs(4);

/// How long a start waits for the state. What is read later is lost, so this is far more than a slow disk needs.
const FIRST_READ: Duration = Duration::from_secs(15);

/// How often a disk that has failed is tried again.
const RETRY: Duration = Duration::from_secs(5);

/// How often the files are looked at while there is nothing to write.
const LOOK: Duration = Duration::from_secs(1);

/// How often the core is asked for changes in any case.
const PERIOD: Duration = Duration::from_secs(60);

/// How many records are encoded before the floor gets a turn.
const SLICE: usize = 32;

/// How long changes may wait for the last members of a large group to be invited or notified.
const FAN_OUT_GRACE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Idle,
    Writing,
    /// The disk has taken too long, and changes are being dropped until it is done.
    Hung,
    /// Changes are being dropped until the next try.
    Failed,
}

pub(super) struct Storage {
    /// `None` once the thread has been told to end.
    batches: Option<mpsc::SyncSender<Arc<Changes>>>,
    reports: Receiver<Report>,
    report: Report,
    phase: Phase,
    phase_ends: Option<Instant>,
    /// Another program has removed or changed the file.
    is_disturbed: Arc<AtomicBool>,
    /// Those who wait for a copy of the whole state.
    copiers: Vec<oneshot::Sender<Arc<Changes>>>,
    /// Those who wait for the next batch to be written, and for the one in hand. Dropping a sender tells them.
    before_write: Vec<oneshot::Sender<()>>,
    in_write: Vec<oneshot::Sender<()>>,
    mirror: Option<Mirror>,
}

impl Storage {
    /// Reads the state, and has `restore` make a core of it.
    pub(super) fn start(
        site: Site,
        disabled: DisabledUsers,
        faults: Faults,
        restore: impl FnOnce(Config, Saved) -> Core,
    ) -> io::Result<(Self, Core)> {
        let ((batches, queued), (reporter, reports)) = (mpsc::sync_channel::<Arc<Changes>>(1), channel(1));
        let ((hand_over, read), (tell, unreadable_rows)) = (mpsc::sync_channel(0), mpsc::sync_channel(1));
        let (state_dir, recovery, mut unread) = (site.state_dir, site.core.max_expires, Saved::default());
        disabled.add_to(&mut unread);
        let is_disturbed = Arc::new(AtomicBool::new(false));
        let found_disturbed = is_disturbed.clone();
        thread::Builder::new().name("storage".into()).spawn(move || {
            let (mut writer, saved) = Writer::open(&state_dir, disabled, faults, recovery);
            if hand_over.send(saved).is_err() {
                reporter.blocking_send(Report::default())?;
            } else if let Ok(count @ 1..) = unreadable_rows.recv() {
                writer.note_fault(Fault::Damaged(format!("unreadable rows: {count}")));
            }
            loop {
                match queued.recv_timeout(LOOK) {
                    Ok(changes) => reporter.blocking_send(writer.write(&changes))?,
                    Err(RecvTimeoutError::Timeout) => found_disturbed.store(writer.look(), Relaxed),
                    Err(RecvTimeoutError::Disconnected) => return Ok::<_, SendError<_>>(()),
                }
            }
        })?;
        let (report, phase_ends, copiers, before_write, in_write) = Default::default();
        let mut storage = Self {
            batches: Some(batches),
            reports,
            report,
            phase: Phase::Idle,
            phase_ends,
            is_disturbed,
            copiers,
            before_write,
            in_write,
            mirror: None,
        };
        let core = restore(
            site.core,
            read.recv_timeout(FIRST_READ).unwrap_or_else(|_| {
                let failure = Some(format!("the disk has not been read in {} s", FIRST_READ.as_secs()));
                storage.note(Report { failure, ..Report::default() });
                storage.phase = Phase::Hung;
                unread
            }),
        );
        // A thread that was too late does not ask.
        let _ = tell.try_send(core.unreadable_rows());
        Ok((storage, core))
    }

    pub(super) fn deadline(&self, core: &Core) -> Option<Instant> {
        self.phase_ends.into_iter().chain(changes_deadline(core)).min()
    }

    /// The core may have responses to send afterwards.
    pub(super) fn handle_timeout(&mut self, now: Instant, core: &mut Core) {
        if self.phase == Phase::Idle && self.is_disturbed.load(Relaxed) {
            self.is_disturbed.store(false, Relaxed);
            core.save_everything(now);
        }
        if self.phase_ends.is_some_and(|at| at <= now) {
            match self.phase {
                Phase::Writing => {
                    let failure = Some(format!("the disk has not finished a write in {} s", PATIENCE.as_secs()));
                    self.note(Report { failure, ..self.report.clone() });
                    (self.phase, self.phase_ends) = (Phase::Hung, None);
                    core.handle(Instant::now(), Input::Saved);
                }
                Phase::Failed | Phase::Hung => {
                    self.phase = Phase::Idle;
                    core.save_everything(now);
                    self.take_changes(now, core);
                }
                Phase::Idle => self.take_changes(now, core),
            }
        } else if changes_deadline(core).is_some_and(|at| at <= now) {
            self.take_changes(now, core);
        }
    }

    /// Waits for the end of a write. It is safe to cancel.
    pub(super) async fn await_write(&mut self, core: &mut Core) {
        let Some(report) = self.reports.recv().await else { return std::future::pending().await };
        self.in_write.clear();
        let (phase, wait) = match self.phase {
            _ if report.wants_all => (Phase::Failed, Duration::ZERO),
            _ if report.failure.is_some() => (Phase::Failed, RETRY),
            Phase::Hung => return (self.phase, self.phase_ends) = (Phase::Failed, Some(Instant::now())),
            _ => (Phase::Idle, PERIOD),
        };
        (self.phase, self.phase_ends) = (phase, Some(Instant::now() + wait));
        self.note(report);
        core.handle(Instant::now(), Input::Saved);
    }

    /// Ready once the changes so far have been tried on the disk. A disk that has failed is tried at once, since the
    /// list of disabled users has a copy elsewhere.
    pub(super) fn when_stored(&mut self, now: Instant) -> oneshot::Receiver<()> {
        let (waiter, stored) = oneshot::channel();
        self.before_write.retain(|waiter| !waiter.is_closed());
        self.before_write.push(waiter);
        if self.phase == Phase::Failed {
            self.phase_ends = Some(now);
        }
        stored
    }

    /// The whole state of one moment. It comes from memory, so a failed disk does not matter.
    pub(super) fn copy(&mut self, now: Instant, core: &mut Core) -> oneshot::Receiver<Arc<Changes>> {
        let (copier, copy) = oneshot::channel();
        self.copiers.retain(|copier| !copier.is_closed());
        self.copiers.push(copier);
        core.save_everything(now);
        copy
    }

    /// From now on `mirror` gets every change too, starting with the whole state.
    pub(super) fn mirror_to(&mut self, mirror: Mirror, now: Instant, core: &mut Core) {
        self.mirror = Some(mirror);
        core.save_everything(now);
    }

    /// Writes the last changes and closes the file, so that `state.db` alone holds the state.
    pub(super) async fn finish(&mut self, core: &mut Core, by: Instant) {
        let last_writes = async {
            while self.phase == Phase::Writing || (self.phase == Phase::Idle && core.changes_deadline().is_some()) {
                match self.phase {
                    Phase::Idle => self.take_changes(Instant::now(), core),
                    _ => self.await_write(core).await,
                }
            }
        };
        if tokio::time::timeout_at(by.into(), last_writes).await.is_err() {
            return tracing::warn!("the last changes did not reach the disk in time");
        }
        self.batches = None;
        // The thread lets go of its end only after the file.
        let closed = async { while self.reports.recv().await.is_some() {} };
        if tokio::time::timeout_at(by.into(), closed).await.is_err() {
            tracing::warn!("the state file was not closed in time, so the next start reads its log too");
        }
    }

    pub(super) fn works(&self) -> bool {
        self.report.failure.is_none()
    }

    pub(super) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let failure = self.report.failure.as_ref().map(|cause| format!("state is kept in memory only: {cause}"));
        failure.into_iter().chain(self.report.damage.clone()).map(|text| Alarm { kind: "storage".into(), text })
    }

    fn take_changes(&mut self, now: Instant, core: &mut Core) {
        let changes = Arc::new(core.take_changes_in_slices(now, SLICE));
        if self.mirror.as_mut().is_some_and(|mirror| mirror.follow(&changes)) {
            core.save_everything(now);
        }
        if changes.replaces_all {
            self.copiers.drain(..).for_each(|copier| drop(copier.send(changes.clone())));
        }
        if self.phase != Phase::Idle {
            core.handle(Instant::now(), Input::Saved);
        } else if changes.is_empty() {
            self.phase_ends = Some(now + PERIOD);
            core.handle(Instant::now(), Input::Saved);
            if core.changes_deadline().is_none() {
                self.before_write.clear();
            }
        } else {
            // A thread that has died counts as a disk that hangs.
            let _ = self.batches.as_ref().map(|batches| batches.try_send(changes));
            self.in_write.append(&mut self.before_write);
            (self.phase, self.phase_ends) = (Phase::Writing, Some(now + PATIENCE));
        }
    }

    fn note(&mut self, report: Report) {
        let (before, had_failed): (Vec<_>, _) = (self.alarms().collect(), !self.works());
        self.report = report;
        for alarm in self.alarms().filter(|alarm| !before.contains(alarm)) {
            tracing::error!("{}", printable(&alarm.text));
        }
        if had_failed && self.works() {
            tracing::info!("state is being stored again");
        }
    }
}

fn changes_deadline(core: &Core) -> Option<Instant> {
    core.changes_deadline().map(|at| if core.is_fanning_out() { at + FAN_OUT_GRACE } else { at })
}
