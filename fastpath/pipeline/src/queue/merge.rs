//! The events of every fast-path core, as one stream.

use contract::{Backlog, Event, LegId};

use super::Inbox;

pub(super) struct Inboxes {
    all: Vec<Inbox>,
    /// Which core last gave an event of each rank. Cores take turns, so a busy one cannot starve another.
    last_notice: usize,
    last_other: usize,
    backlog: Option<Backlog>,
}

impl Inboxes {
    pub(super) fn new(all: Vec<Inbox>) -> Self {
        Self { all, last_notice: 0, last_other: 0, backlog: None }
    }

    /// No core's SIP or STUN comes before any core's floor message.
    pub(super) fn pop(&mut self) -> Option<Event> {
        self.backlog = None;
        in_turn(&mut self.all, &mut self.last_notice, Inbox::pop_notice).or_else(|| {
            let event = in_turn(&mut self.all, &mut self.last_other, Inbox::pop)?;
            self.backlog = self.all[self.last_other].backlog;
            Some(event)
        })
    }

    /// Of the last event, if that was SIP.
    pub(super) fn backlog(&self) -> Option<Backlog> {
        self.backlog
    }

    pub(super) fn floor_arrival(&self) -> Option<std::time::Instant> {
        self.all[self.last_notice].floor_arrival
    }

    pub(super) fn leg_closed(&mut self, leg: LegId) {
        self.all.iter_mut().for_each(|inbox| inbox.leg_closed(leg));
    }
}

fn in_turn(all: &mut [Inbox], last: &mut usize, pop: impl Fn(&mut Inbox) -> Option<Event>) -> Option<Event> {
    let (index, event) =
        (*last + 1..all.len()).chain(0..=*last).find_map(|index| Some((index, pop(&mut all[index])?)))?;
    *last = index;
    Some(event)
}
