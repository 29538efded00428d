//! What a call tells the operator: the log, the lasting record, access times, and why a user lost the floor.

use std::collections::BTreeMap;
use std::fmt::Arguments;
use std::time::Instant;

use contract::LegId;
use floor::{Ending, Event, ParticipantId};
use wire::floor::{DenyCause, Kind, RevokeCause};

use super::GroupCx;
use crate::directory::MemberIndex;
use crate::journal::{Level, shortened};
use crate::refusal::Refusal;
use crate::status::{self, Access, EventKind, Urgency};

pub(super) struct CallLog {
    /// When the initiator's request arrived.
    asked: Instant,
    /// When each request for the floor that has no answer yet arrived.
    pressed: BTreeMap<LegId, Instant>,
    /// Who has had the floor since when.
    talking: Vec<(String, Instant)>,
}

impl CallLog {
    pub(super) fn new(asked: Instant) -> Self {
        Self { asked, pressed: BTreeMap::new(), talking: Vec::new() }
    }

    pub(super) fn note(&mut self, leg: LegId, kind: Kind, arrival: Instant) {
        match kind {
            Kind::Request => _ = self.pressed.insert(leg, arrival),
            Kind::Release => self.forget(leg),
            _ => {}
        }
    }

    pub(super) fn forget(&mut self, leg: LegId) {
        self.pressed.remove(&leg);
    }
}

impl GroupCx<'_, '_> {
    pub(super) fn arrival(&self) -> Instant {
        self.cx.journal.arrival.unwrap_or(self.cx.now)
    }

    pub(super) fn event(&self, kind: EventKind, user: Option<&str>) -> status::Event {
        let call = self.call.as_ref().map(|call| call.session.clone());
        status::Event { group: self.read().group_id(), user: user.map(shortened), call, ..status::Event::new(kind) }
    }

    /// A patch's constituents record all that happens in it.
    fn record(&mut self, level: Level, text: Arguments, event: status::Event) {
        match !self.state.kind.constituents().is_empty() {
            true => self.log(level, text),
            false => self.cx.journal.record(level, format!("{}: {text}", self.config.id), event),
        }
    }

    pub(super) fn record_alarm(&mut self, kind: EventKind, user: Option<&str>, text: Arguments) {
        let event = status::Event { detail: Some(shortened(&text.to_string())), ..self.event(kind, user) };
        self.record(Level::Warn, text, event);
    }

    pub(super) fn record_call_start(&mut self, initiator: MemberIndex) {
        let user = &self.member(initiator).id;
        let detail = self.read().call_detail(initiator).map(|detail| shortened(&detail));
        let event = status::Event { detail, ..self.event(EventKind::CallStarted, Some(user)) };
        self.record(Level::Info, format_args!("{user} starts a call"), event);
    }

    pub(super) fn record_call_end(&mut self, reason: &str) {
        self.note_talkers(Vec::new());
        let Some(call) = &self.call else { return };
        let event = status::Event {
            duration_ms: Some(self.millis_since(call.started)),
            detail: Some(shortened(reason)),
            ..self.event(EventKind::CallEnded, Some(self.read().speaker(call.initiator.0)))
        };
        self.record(Level::Info, format_args!("the call ended: {reason}"), event);
    }

    fn millis_since(&self, start: Instant) -> u64 {
        self.cx.now.saturating_duration_since(start).as_millis().try_into().unwrap_or(u64::MAX)
    }

    /// The initiator has been answered, or told that the called handset rings.
    pub(super) fn note_call_access(&mut self) {
        if let Some(call) = self.call.as_ref().filter(|call| !self.is_focus(call.initiator.0)) {
            self.cx.journal.accessed(self.access(Access::Call), call.call_log.asked);
        }
    }

    fn access(&self, ordinary: Access) -> Access {
        if self.state.emergency.urgency == Urgency::Normal { ordinary } else { Access::Emergency }
    }

    /// A grant opens a gate, whichever gateway runs the floor.
    pub(super) fn note_gate(&mut self, leg: LegId, open: bool) {
        let Some(call) = &mut self.call else { return };
        let (pressed, member) = (call.call_log.pressed.remove(&leg), call.member_on(leg));
        if let Some(since) = pressed.filter(|_| open && member.is_some_and(|member| !self.is_focus(member))) {
            self.cx.journal.accessed(self.access(Access::Floor), since);
        }
    }

    pub(super) fn follow_talkers(&mut self) {
        self.note_talkers(self.call.iter().flat_map(|call| call.floor.talker_names()).collect());
    }

    fn note_talkers(&mut self, mut talkers: Vec<String>) {
        let Some(call) = &mut self.call else { return };
        let talking = &mut call.call_log.talking;
        let done: Vec<_> = talking.extract_if(.., |(user, _)| !talkers.contains(user)).collect();
        talkers.retain(|user| talking.iter().all(|(known, _)| known != user));
        talking.extend(talkers.into_iter().map(|user| (user, self.cx.now)));
        for (user, since) in done {
            let length = self.millis_since(since);
            let event = status::Event { duration_ms: Some(length), ..self.event(EventKind::Talk, Some(&user)) };
            self.record(Level::Debug, format_args!("{user} has talked for {length} ms"), event);
        }
    }

    pub(super) fn note_floor_event(&mut self, event: Event) {
        match event {
            Event::Granted { participant: on_floor, .. } => self.log_about(on_floor, Level::Info, "has the floor"),
            Event::Denied { participant: on_floor, cause } => {
                self.forget_press(on_floor);
                self.log_about(on_floor, Level::Info, &format!("is denied the floor: {cause:?}"));
                self.explain(on_floor, "floor", denial(cause));
            }
            Event::Queued { participant: on_floor, position } => {
                // Waiting for another talker is not the gateway's delay.
                self.forget_press(on_floor);
                self.log_about(on_floor, Level::Debug, &format!("is number {position} in the queue"));
            }
            Event::Cancelled { participant: on_floor, .. } => {
                self.log_about(on_floor, Level::Debug, "is out of the queue")
            }
            Event::Revoked { participant: on_floor, cause } => {
                self.log_about(on_floor, Level::Info, &format!("is told to stop talking: {cause:?}"));
                let request = if cause == RevokeCause::NoPermission { "voice" } else { "floor" };
                self.explain(on_floor, request, revocation(cause));
            }
            Event::Ended { participant: on_floor, ending: Ending::Silent } => {
                self.log_about(on_floor, Level::Info, "lost the floor because no voice arrived");
                let cause =
                    "the floor was granted, but no voice arrived from the handset's address in the agreed format";
                self.explain(
                    on_floor,
                    "voice",
                    Refusal::new(0, "TS 24.380 6.3.4.4.3", cause).setting("floor.t1_end_of_media"),
                );
            }
            Event::Ended { .. } => {}
            Event::Idle => self.log(Level::Debug, "the floor is idle"),
        }
    }

    pub(super) fn note_dropped(&mut self, on_floor: ParticipantId) {
        self.log_about(on_floor, Level::Warn, "is dropped for talking through every Floor Revoke");
        let cause = "the handset kept talking after it was told to stop, so it was dropped from the call";
        self.explain(on_floor, "voice", Refusal::new(0, "TS 24.380 6.3.5.7", cause).setting("floor.revoke_limit"));
    }

    fn forget_press(&mut self, on_floor: ParticipantId) {
        self.call.iter_mut().for_each(|call| call.call_log.forget(LegId(on_floor.0)));
    }

    fn member_behind(&self, on_floor: ParticipantId) -> Option<MemberIndex> {
        self.call.as_ref()?.member_on(LegId(on_floor.0))
    }

    fn log_about(&mut self, on_floor: ParticipantId, level: Level, what: &str) {
        if let Some(member) = self.member_behind(on_floor) {
            self.log(level, format_args!("{} {what}", self.member(member).id));
        }
    }

    /// A user behind another focus is told of there.
    fn explain(&mut self, on_floor: ParticipantId, request: &str, why: Refusal) {
        if let Some(member) = self.member_behind(on_floor).filter(|&member| !self.is_focus(member)) {
            let why = Refusal { cause: format!("in {}: {}", self.config.id, why.cause), ..why };
            self.cx.journal.floor_trouble(self.cx.now, &self.member(member).id, request, &why);
        }
    }
}

fn denial(cause: DenyCause) -> Refusal {
    let (idle, taken) = ("TS 24.380 6.3.4.3.3", "TS 24.380 6.3.5.4.4");
    match cause {
        DenyCause::AnotherHasPermission => {
            Refusal::new(0, taken, "another user had the floor, and this one could neither queue nor cut in")
                .setting("group.queueing")
        }
        DenyCause::OnlyOneParticipant => Refusal::new(0, idle, "no one else was in the call to hear it"),
        DenyCause::ReceiveOnly => {
            Refusal::new(0, idle, "the user may only listen: it is receive-only, or the call is another's broadcast")
                .setting("group.receive_only")
        }
        DenyCause::QueueFull => Refusal::new(0, taken, "the queue for the floor was full"),
        other => Refusal::new(0, "TS 24.380 8.2.6.2", format!("the floor was denied: {other:?}")),
    }
}

fn revocation(cause: RevokeCause) -> Refusal {
    match cause {
        RevokeCause::BurstTooLong => {
            Refusal::new(0, "TS 24.380 6.3.4.4.4", "the user talked for too long").setting("floor.t2_stop_talking")
        }
        RevokeCause::Preempted => {
            Refusal::new(0, "TS 24.380 6.3.4.4.7", "a user with more priority cut in").setting("user.priority")
        }
        RevokeCause::NoPermission => Refusal::new(
            0,
            "TS 24.380 6.3.5.4.6",
            "the user did not have the floor, or it was revoked, so its voice was dropped",
        ),
        other => Refusal::new(0, "TS 24.380 8.2.10.2", format!("the floor was revoked: {other:?}")),
    }
}
