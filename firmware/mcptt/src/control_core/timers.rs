//! The core's timers. Each stands for the earliest deadline of one part, which keeps its own in order.

use std::time::Instant;

use super::{Core, Dispatch};

#[derive(Clone, Copy)]
enum Timer {
    Announcements,
    Groups,
    Sip,
    Handsets,
    Peers,
    /// What other vehicles are told of the users here.
    FleetUsers,
    /// Members wait to be invited or notified. It is due at once.
    FanOut,
    /// Handsets wait to be told of their documents after a reload. It is due at once.
    Documents,
    GroupKeys,
    Messages,
    RollCalls,
}

impl Timer {
    /// In the order in which they run.
    const ALL: [Self; 11] = [
        Self::Announcements,
        Self::Groups,
        Self::Sip,
        Self::Handsets,
        Self::Peers,
        Self::FleetUsers,
        Self::FanOut,
        Self::GroupKeys,
        Self::Documents,
        Self::Messages,
        Self::RollCalls,
    ];
}

impl Core {
    /// When to give the core [`Input::Timeout`](super::Input::Timeout). It is in the past while long work remains, so
    /// serve the fast path in between.
    pub fn next_deadline(&self) -> Option<Instant> {
        if self.is_reloading() {
            return Some(self.last_input);
        }
        Timer::ALL.into_iter().filter_map(|timer| self.deadline(timer)).min()
    }

    fn deadline(&self, timer: Timer) -> Option<Instant> {
        match timer {
            Timer::Announcements => self.controlling.next_frame(),
            Timer::Groups => self.controlling.next_deadline(),
            Timer::Sip => self.sip.next_deadline(),
            Timer::Handsets => self.participating.next_deadline(),
            Timer::Peers => self.peers.next_deadline(),
            Timer::FleetUsers => self.fleet.users.next_deadline(self.last_input),
            Timer::FanOut => self.roles.has_fan_out().then_some(self.last_input),
            Timer::GroupKeys => self.group_keys.next_deadline(self.last_input),
            Timer::Messages if self.messages.is_idle() => None,
            Timer::Messages => self.messages.next_deadline(self.last_input),
            Timer::RollCalls if !self.roll_calls.is_busy() => None,
            Timer::RollCalls => self.roll_calls.next_deadline(self.last_input, &self.messages),
            Timer::Documents => self.participating.is_reviewing_documents().then_some(self.last_input),
        }
    }
}

impl Dispatch<'_> {
    pub(super) fn run_due_timers(&mut self) {
        for timer in Timer::ALL {
            match timer {
                Timer::Announcements => self.play_announcements(),
                Timer::Groups => {
                    self.controlling.handle_timeout(&mut self.cx);
                    self.review_adhoc_calls();
                }
                Timer::Sip => self.sip.handle_timeout(self.cx.now),
                Timer::Handsets => self.participating_cx().handle_timeout(),
                Timer::Peers => self.peers_cx().handle_timeout(),
                Timer::FleetUsers => self.run_users_timer(),
                Timer::FanOut => self.work_off_slice(),
                Timer::GroupKeys => self.run_group_keys_timer(),
                Timer::Messages if self.messages.is_idle() => {}
                Timer::Messages => self.messages_cx().handle_timeout(),
                Timer::RollCalls if !self.roll_calls.is_busy() => {}
                Timer::RollCalls => self.roll_call_cx().handle_timeout(),
                Timer::Documents => self.participating_cx().review_documents(),
            }
        }
    }
}
