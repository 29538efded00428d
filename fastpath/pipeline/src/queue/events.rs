//! The queues toward the core: floor and voice, priority SIP, other SIP, and STUN.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use rtrb::{Consumer, Producer, RingBuffer};
use wire::floor::Message;
use wire::sip::{Kind, Summary};

use super::lane::{Reader, Writer, lane};
use crate::control::{Event, LegId, PortPlan, Stream};
use crate::counters::Outcome;

/// Every member of the largest group can acknowledge a floor message at once.
const FLOOR_MESSAGES: usize = 2048;
const NOTICES: usize = 8192;
const PRIORITY_SIP: (usize, usize) = (8192, 4 << 20);
const OTHER_SIP: (usize, usize) = (2048, 2 << 20);
const STUN: (usize, usize) = (1024, 256 << 10);

#[derive(Clone, Copy)]
enum Subject {
    /// The message itself is next in its own ring, which keeps the other notices small.
    Floor,
    CallControl(Option<u16>),
    Voice,
    PortTaken,
}

#[derive(Clone, Copy)]
struct Notice {
    subject: Subject,
    leg: LegId,
    tenancy: u16,
}

struct Check {
    leg: LegId,
    tenancy: u16,
    stream: Stream,
    from: SocketAddr,
}

/// How often each leg has been closed. Both ends count, so a notice about a leg's last user never reaches its next.
struct Tenancies(Box<[u16]>);

impl Tenancies {
    fn of(&self, leg: LegId) -> u16 {
        self.0.get(usize::from(leg.0)).copied().unwrap_or(0)
    }

    fn end(&mut self, leg: LegId) {
        if let Some(tenancy) = self.0.get_mut(usize::from(leg.0)) {
            *tenancy = tenancy.wrapping_add(1);
        }
    }
}

pub(crate) fn events(ports: PortPlan) -> (Reporter, Inbox) {
    let legs = usize::from(ports.legs());
    let tenancies = || Tenancies(vec![0; legs].into());
    let (notices, floor) = (RingBuffer::new(NOTICES + legs), RingBuffer::new(FLOOR_MESSAGES));
    let (priority, other) = (lane(PRIORITY_SIP.0, PRIORITY_SIP.1), lane(OTHER_SIP.0, OTHER_SIP.1));
    let stun = lane(STUN.0, STUN.1);
    let reporter = Reporter {
        notices: notices.0,
        reserved: legs,
        floor: floor.0,
        priority: priority.0,
        other: other.0,
        stun: stun.0,
        other_calls: VecDeque::with_capacity(OTHER_SIP.0 + 1),
        hasher: RandomState::new(),
        tenancies: tenancies(),
        has_news: false,
    };
    let inbox = Inbox {
        notices: notices.1,
        floor: floor.1,
        priority: priority.1,
        other: other.1,
        stun: stun.1,
        stun_is_next: false,
        tenancies: tenancies(),
    };
    (reporter, inbox)
}

/// The fast path's end.
pub(crate) struct Reporter {
    notices: Producer<Notice>,
    /// Places that only `PortTaken` may use, because nothing would repeat it.
    reserved: usize,
    floor: Producer<Message>,
    priority: Writer<SocketAddr>,
    other: Writer<SocketAddr>,
    stun: Writer<Check>,
    /// A hash of the Call-ID of each message in `other`.
    other_calls: VecDeque<u64>,
    hasher: RandomState,
    tenancies: Tenancies,
    has_news: bool,
}

impl Reporter {
    pub(crate) fn floor(&mut self, leg: LegId, message: Message) -> bool {
        self.has_room() && self.floor.push(message).is_ok() && self.notify(Subject::Floor, leg)
    }

    pub(crate) fn call_control(&mut self, leg: LegId, reason: Option<u16>) -> bool {
        self.has_room() && self.notify(Subject::CallControl(reason), leg)
    }

    pub(crate) fn stun(&mut self, leg: LegId, stream: Stream, from: SocketAddr, packet: &[u8]) -> bool {
        self.has_news = true;
        self.stun.push(Check { leg, tenancy: self.tenancies.of(leg), stream, from }, packet)
    }

    pub(crate) fn voice(&mut self, leg: LegId) -> bool {
        self.has_room() && self.notify(Subject::Voice, leg)
    }

    pub(crate) fn port_taken(&mut self, leg: LegId) {
        self.notify(Subject::PortTaken, leg);
    }

    pub(crate) fn leg_closed(&mut self, leg: LegId) {
        self.tenancies.end(leg);
    }

    fn has_room(&self) -> bool {
        self.notices.slots() > self.reserved
    }

    fn notify(&mut self, subject: Subject, leg: LegId) -> bool {
        self.has_news = true;
        self.notices.push(Notice { subject, leg, tenancy: self.tenancies.of(leg) }).is_ok()
    }

    pub(crate) fn sip(&mut self, from: SocketAddr, message: &[u8], summary: Summary<'_>) -> Outcome {
        self.has_news = true;
        self.other_calls.drain(..self.other_calls.len() - self.other.waiting());
        let call = || self.hasher.hash_one(summary.call_id);
        let has_priority = match summary.kind {
            Kind::KeepAlive => false,
            Kind::Response => true,
            // Served before its INVITE, a CANCEL would get 481 and the call would go ahead.
            Kind::InviteSequel => !self.other_calls.contains(&call()),
            Kind::Request => summary.in_dialog || summary.resource_priority,
        };
        if has_priority {
            let queued = self.priority.push(from, message);
            if queued { Outcome::PrioritySipToCore } else { Outcome::PrioritySipQueueFull }
        } else if self.other.push(from, message) {
            self.other_calls.push_back(call());
            Outcome::SipToCore
        } else {
            Outcome::SipQueueFull
        }
    }

    /// Whether anything has been queued since the last call.
    pub(crate) fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }
}

/// The core's end. Events become owned values here, on the core's thread.
pub(crate) struct Inbox {
    notices: Consumer<Notice>,
    floor: Consumer<Message>,
    priority: Reader<SocketAddr>,
    other: Reader<SocketAddr>,
    stun: Reader<Check>,
    /// Other SIP and STUN take turns, so that a flood of one does not starve the other.
    stun_is_next: bool,
    tenancies: Tenancies,
}

impl Inbox {
    pub(crate) fn pop(&mut self) -> Option<Event> {
        while let Ok(Notice { subject, leg, tenancy }) = self.notices.pop() {
            let event = match subject {
                Subject::Floor => Event::Floor { leg, message: Box::new(self.floor.pop().ok()?) },
                Subject::CallControl(reason) => Event::CallControl { leg, reason },
                Subject::Voice => Event::Voice { leg },
                Subject::PortTaken => Event::PortTaken { leg },
            };
            if tenancy == self.tenancies.of(leg) {
                return Some(event);
            }
        }
        pop_sip(&mut self.priority).or_else(|| {
            self.stun_is_next = !self.stun_is_next;
            let check = if self.stun_is_next { self.pop_stun() } else { None };
            check.or_else(|| pop_sip(&mut self.other)).or_else(|| self.pop_stun())
        })
    }

    fn pop_stun(&mut self) -> Option<Event> {
        let mut packet = Vec::new();
        loop {
            let Check { leg, tenancy, stream, from } = self.stun.pop(&mut packet)?;
            if tenancy == self.tenancies.of(leg) {
                return Some(Event::Stun { leg, stream, from, packet });
            }
        }
    }

    pub(crate) fn leg_closed(&mut self, leg: LegId) {
        self.tenancies.end(leg);
    }
}

fn pop_sip(lane: &mut Reader<SocketAddr>) -> Option<Event> {
    let mut message = Vec::new();
    lane.pop(&mut message).map(|from| Event::Sip { from, message })
}
