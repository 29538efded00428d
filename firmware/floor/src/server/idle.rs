//! 'G: Floor Idle' (6.3.4.3).

use std::time::{Duration, Instant};

use super::Server;
use crate::{Event, Output};

/// How long the controlling server has to say what follows a grant, before members are told that the floor is idle.
const NEWS_DUE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(super) struct IdleTimers {
    /// T4.
    inactive: Instant,
    /// T7.
    repeat: Option<Instant>,
    /// C7.
    sent: u32,
}

impl IdleTimers {
    /// The hang time of a call that follows another server is that server's business.
    pub(super) fn deadline(self, non_controlling: bool) -> Option<Instant> {
        self.repeat.into_iter().chain((!non_controlling).then_some(self.inactive)).min()
    }
}

impl Server {
    /// 6.3.4.2.2 step 3a ii: a call that starts with no talker is idle, and only T4 runs.
    pub(super) fn start_idle_if_new(&mut self, now: Instant) {
        if self.grants.is_empty() && self.idle.is_none() {
            self.idle = Some(IdleTimers { inactive: now + self.config.timers.t4_inactivity, repeat: None, sent: 0 });
        }
    }

    /// 6.3.4.3.2 step 2.
    pub(super) fn enter_idle(&mut self, now: Instant) {
        let timers = &self.config.timers;
        let inactive = now + timers.t4_inactivity;
        if self.is_following() {
            self.idle = Some(IdleTimers { inactive, repeat: Some(now + NEWS_DUE), sent: 0 });
        } else {
            self.idle = Some(IdleTimers { inactive, repeat: Some(now + timers.t7_floor_idle), sent: 1 });
            self.announce_idle();
        }
        self.report(Event::Idle);
    }

    /// 6.5.4.8. The controlling server does the repeating. Its answer to one user is passed on only if it is news.
    pub(super) fn relay_idle(&mut self, is_for_all: bool) {
        if let Some(idle) = self.idle.as_mut().filter(|idle| is_for_all || idle.repeat.is_some()) {
            idle.repeat = None;
            self.announce_idle();
        }
    }

    /// Voice from the controlling server counts as talk even if its Floor Taken was lost.
    pub(super) fn restart_inactivity(&mut self, now: Instant) {
        if let Some(idle) = &mut self.idle {
            idle.inactive = now + self.config.timers.t4_inactivity;
        }
    }

    /// 6.3.4.3.4 and 6.3.4.3.5.
    pub(super) fn expire_idle(&mut self, now: Instant) {
        let Some(mut idle) = self.idle else { return };
        let timers = self.config.timers;
        if idle.repeat.take_if(|repeat| *repeat <= now).is_some() && idle.sent < timers.c7_floor_idle {
            idle.repeat = Some(now + timers.t7_floor_idle);
            idle.sent += 1;
            self.announce_idle();
        }
        if idle.inactive <= now && !self.is_merged() {
            idle.inactive = now + timers.t4_inactivity;
            self.outputs.push_back(Output::Inactive);
        }
        self.idle = Some(idle);
    }

    fn announce_idle(&mut self) {
        let idle = self.idle_message();
        // It would end a request that is on its way to the controlling server.
        let waiting = self.queue.parties();
        self.announce(&idle, |id, _| !waiting.contains(&id));
    }
}
