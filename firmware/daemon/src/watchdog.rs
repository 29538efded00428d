//! Tells systemd that the gateway is alive, for as long as both of its halves are.

use std::{
    io,
    sync::mpsc::{self, SyncSender},
    thread,
    time::{Duration, Instant},
};

use control::Alarm;
use sd_notify::NotifyState;

/// How long the fast path may stand still before the operator is told.
const STALL: Duration = Duration::from_secs(5);

pub(super) struct Watchdog {
    notices: SyncSender<NotifyState<'static>>,
    /// Each fast-path thread's count when all were last seen to have moved, and when that was.
    heartbeats: Vec<u64>,
    fed: Instant,
    core_has_run: bool,
}

impl Watchdog {
    /// Says that the gateway is ready.
    pub(super) fn start(now: Instant, heartbeats: Vec<u64>) -> io::Result<Self> {
        let (notices, queued) = mpsc::sync_channel(4);
        // A notice blocks while systemd's queue is full. Without systemd it does nothing.
        thread::Builder::new().name("watchdog".into()).spawn(move || {
            let is_watched = sd_notify::watchdog_enabled().is_some();
            let wanted = |notice: &NotifyState| is_watched || !matches!(notice, NotifyState::Watchdog);
            queued.iter().filter(wanted).for_each(|notice| drop(sd_notify::notify(&[notice])));
        })?;
        let watchdog = Self { notices, heartbeats, fed: now, core_has_run: false };
        watchdog.say(NotifyState::Ready);
        Ok(watchdog)
    }

    /// For a second gateway in the process, which must not vouch for the first.
    pub(super) fn silent(now: Instant, heartbeats: Vec<u64>) -> Self {
        Self { notices: mpsc::sync_channel(0).0, heartbeats, fed: now, core_has_run: false }
    }

    /// The core is taking input, and is not waiting for room in the fast path's queue.
    pub(super) fn note_core_running(&mut self) {
        self.core_has_run = true;
    }

    pub(super) fn check(&mut self, now: Instant, heartbeats: Vec<u64>) {
        if self.core_has_run && heartbeats.iter().zip(&self.heartbeats).all(|(now, before)| now != before) {
            (self.heartbeats, self.fed, self.core_has_run) = (heartbeats, now, false);
            self.say(NotifyState::Watchdog);
        }
    }

    pub(super) fn alarm(&self, now: Instant) -> Option<Alarm> {
        let stalled = Some(now.saturating_duration_since(self.fed)).filter(|&stalled| stalled >= STALL)?;
        let text = format!("a thread of the fast path has stood still for {} s; restart talkgate", stalled.as_secs());
        Some(Alarm { kind: "stalled".into(), text })
    }

    fn say(&self, notice: NotifyState<'static>) {
        // If the queue is full, systemd is not listening.
        let _ = self.notices.try_send(notice);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_fed_only_when_the_core_and_every_thread_have_moved() {
        let ((notices, sent), start) = (mpsc::sync_channel(9), Instant::now());
        let mut watchdog = Watchdog { notices, heartbeats: vec![0, 0], fed: start, core_has_run: false };
        let mut is_fed = |core_runs: bool, heartbeats: [u64; 2], seconds| {
            let now = start + Duration::from_secs(seconds);
            core_runs.then(|| watchdog.note_core_running());
            watchdog.check(now, heartbeats.into());
            (sent.try_recv().is_ok(), watchdog.alarm(now).is_some())
        };
        assert_eq!(is_fed(false, [1, 1], 1), (false, false));
        assert_eq!(is_fed(true, [2, 2], 2), (true, false));
        assert_eq!(is_fed(true, [3, 2], 3), (false, false));
        assert_eq!(is_fed(true, [4, 2], 8), (false, true));
        assert_eq!(is_fed(true, [4, 3], 9), (true, false));
    }
}
