//! What a call tells the operator: the log, the lasting record, access times, and why a user lost the floor.

use std::collections::BTreeMap;
use std::fmt::{Arguments, Display};
use std::time::Instant;

use contract::LegId;
use floor::{Ending, Event, ParticipantId};
use wire::floor::{DenyCause, Kind, RevokeCause};

use super::GroupRef;
use crate::alerts::Alerts;
use crate::directory::MemberIndex;
use crate::journal::{Journal, Level, shortened};
use crate::refusal::Refusal;
use crate::status::{self, Access, EventKind, Urgency};

/// Since when each thing that is measured has lasted.
pub(super) struct Timings {
    /// When the initiator's request arrived.
    asked: Instant,
    /// When each request for the floor that has no answer yet arrived.
    pressed: BTreeMap<LegId, Instant>,
    /// Who has had the floor since when.
    talking: Vec<(String, Instant)>,
}

impl Timings {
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

    /// Waiting for another talker is not the gateway's delay.
    pub(super) fn note_event(&mut self, event: &Event) {
        if let Event::Denied { participant, .. } | Event::Queued { participant, .. } = event {
            self.forget(LegId(participant.0));
        }
    }

    pub(super) fn take_press(&mut self, leg: LegId) -> Option<Instant> {
        self.pressed.remove(&leg)
    }

    /// Takes note of who talks now. Returns those who have stopped, each with when it began.
    pub(super) fn follow_talkers(&mut self, now: Instant, mut talkers: Vec<String>) -> Vec<(String, Instant)> {
        let done = self.talking.extract_if(.., |(user, _)| !talkers.contains(user)).collect();
        talkers.retain(|user| self.talking.iter().all(|(known, _)| known != user));
        self.talking.extend(talkers.into_iter().map(|user| (user, now)));
        done
    }
}

/// Writes of a group to the journal, and can change nothing else.
pub(super) struct CallLog<'a> {
    group: GroupRef<'a>,
    journal: &'a mut Journal,
    alerts: &'a Alerts,
    now: Instant,
}

impl<'a> CallLog<'a> {
    pub(super) fn new(group: GroupRef<'a>, journal: &'a mut Journal, alerts: &'a Alerts, now: Instant) -> Self {
        Self { group, journal, alerts, now }
    }

    pub(super) fn log(&mut self, level: Level, text: impl Display) {
        self.journal.log(level, format!("{}: {text}", self.group.config.id));
    }

    fn event(&self, kind: EventKind, user: Option<&str>) -> status::Event {
        let call = self.group.call.map(|call| call.session.clone());
        status::Event { group: self.group.group_id(), user: user.map(shortened), call, ..status::Event::new(kind) }
    }

    /// A patch's constituents record all that happens in it.
    fn record(&mut self, level: Level, text: Arguments, event: status::Event) {
        match self.group.state.kind.constituents() {
            [] => self.journal.record(level, format!("{}: {text}", self.group.config.id), event),
            _ => self.log(level, text),
        }
    }

    pub(super) fn record_alarm(&mut self, kind: EventKind, user: Option<&str>, text: Arguments) {
        let position = user.and_then(|user| self.alerts.position_if_in_trouble(self.now, user));
        let event = status::Event { detail: Some(shortened(&text.to_string())), position, ..self.event(kind, user) };
        self.record(Level::Warn, text, event);
    }

    pub(super) fn record_call_start(&mut self, initiator: MemberIndex) {
        // Another vehicle has named its caller by now.
        let user = self
            .group
            .state
            .speakers
            .get(&initiator)
            .map_or(self.group.member(initiator).id.as_str(), |it| it.as_str());
        let detail = self.group.call_detail(initiator).map(|detail| shortened(&detail));
        let event = status::Event { detail, ..self.event(EventKind::CallStarted, Some(user)) };
        self.record(Level::Info, format_args!("{user} starts a call"), event);
    }

    pub(super) fn record_call_end(&mut self, reason: &str) {
        let Some(call) = self.group.call else { return };
        let event = status::Event {
            duration_ms: Some(self.millis_since(call.started)),
            detail: Some(shortened(reason)),
            ..self.event(EventKind::CallEnded, Some(self.group.speaker(call.initiator.0).as_str()))
        };
        self.record(Level::Info, format_args!("the call ended: {reason}"), event);
    }

    fn millis_since(&self, start: Instant) -> u64 {
        self.now.saturating_duration_since(start).as_millis().try_into().unwrap_or(u64::MAX)
    }

    /// The initiator has been answered, or told that the called handset rings.
    pub(super) fn note_call_access(&mut self) {
        if let Some(call) = self.group.call.filter(|call| !self.group.is_focus(call.initiator.0)) {
            self.journal.accessed(self.access(Access::Call), call.timings.asked);
        }
    }

    fn access(&self, ordinary: Access) -> Access {
        if self.group.state.emergency.urgency == Urgency::Normal { ordinary } else { Access::Emergency }
    }

    /// A grant has opened the gate of a leg that asked at `pressed`, whichever gateway runs the floor.
    pub(super) fn note_floor_access(&mut self, leg: LegId, pressed: Instant) {
        if self.member_behind(ParticipantId(leg.0)).is_some_and(|member| !self.group.is_focus(member)) {
            self.journal.accessed(self.access(Access::Floor), pressed);
        }
    }

    /// Each of these users has had the floor from that time until now.
    pub(super) fn record_talks(&mut self, talks: Vec<(String, Instant)>) {
        for (user, since) in talks {
            let length = self.millis_since(since);
            let event = status::Event { duration_ms: Some(length), ..self.event(EventKind::Talk, Some(&user)) };
            self.record(Level::Debug, format_args!("{user} has talked for {length} ms"), event);
        }
    }

    /// A leg to another gateway has failed or recovered.  A patch records this too.
    pub(super) fn record_link(&mut self, level: Level, text: &str) {
        let event = status::Event { detail: Some(text.to_owned()), ..self.event(EventKind::Gateway, None) };
        self.journal.record(level, format!("{}: {text}", self.group.config.id), event);
    }

    pub(super) fn note_floor_event(&mut self, event: Event) {
        match event {
            Event::Granted { participant: on_floor, .. } => self.log_about(on_floor, Level::Info, "has the floor"),
            Event::Denied { participant: on_floor, cause } => {
                self.log_about(on_floor, Level::Info, &format!("is denied the floor: {cause:?}"));
                self.explain(on_floor, "floor", denial(cause));
            }
            Event::Queued { participant: on_floor, position } => {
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

    fn member_behind(&self, on_floor: ParticipantId) -> Option<MemberIndex> {
        self.group.call?.member_on(LegId(on_floor.0))
    }

    fn log_about(&mut self, on_floor: ParticipantId, level: Level, what: &str) {
        if let Some(member) = self.member_behind(on_floor) {
            let vehicle = self.group.call.and_then(|call| call.vehicles.name_in(member));
            self.log(level, format_args!("{} {what}", vehicle.unwrap_or(&self.group.member(member).id)));
        }
    }

    /// A user behind another focus is told of there.
    fn explain(&mut self, on_floor: ParticipantId, request: &str, why: Refusal) {
        if let Some(member) = self.member_behind(on_floor).filter(|&member| !self.group.is_focus(member)) {
            let why = Refusal { cause: format!("in {}: {}", self.group.config.id, why.cause), ..why };
            self.journal.floor_trouble(self.now, &self.group.member(member).id, request, &why);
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
