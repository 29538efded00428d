//! 'G: Floor Idle' (6.3.4.3).

use std::time::Instant;

use super::Server;
use crate::{Event, Output};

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
    pub(super) fn deadline(self) -> Instant {
        self.repeat.map_or(self.inactive, |repeat| repeat.min(self.inactive))
    }
}

impl Server {
    /// 6.3.4.2.2 step 3a ii: a call that starts with no talker is idle, and only T4 runs.
    pub(super) fn start_idle_if_new(&mut self, now: Instant) {
        if self.turns.is_empty() && self.idle.is_none() {
            self.idle = Some(IdleTimers { inactive: now + self.config.timers.t4_inactivity, repeat: None, sent: 0 });
        }
    }

    /// 6.3.4.3.2 step 2.
    pub(super) fn enter_idle(&mut self, now: Instant) {
        let timers = &self.config.timers;
        let repeat = Some(now + timers.t7_floor_idle);
        self.idle = Some(IdleTimers { inactive: now + timers.t4_inactivity, repeat, sent: 1 });
        self.announce_idle();
        self.report(Event::Idle);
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
        if idle.inactive <= now {
            idle.inactive = now + timers.t4_inactivity;
            self.outputs.push_back(Output::Inactive);
        }
        self.idle = Some(idle);
    }

    fn announce_idle(&mut self) {
        let idle = self.idle_message();
        self.announce(&idle, |_, _| true);
    }
}
