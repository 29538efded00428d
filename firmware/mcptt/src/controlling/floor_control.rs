//! Joins a call to its floor control server (TS 24.380 6.3 and 14).

use std::ops::ControlFlow::{self, Break, Continue};

use bodies::location::Coordinate;
use bodies::sdp;
use contract::{Command, LegId};
use floor::{Event, Joining, Output, ParticipantId};
use wire::floor::{Kind, Location, Message};

use super::call::Call;
use super::release::{ONLY_CONSOLES, Release};
use super::temporary::InviteFocuses;
use super::{CallCx, GroupRef};
use crate::alerts::Place;
use crate::boundary::{ClientId, Media, ToParticipating};
use crate::compatibility;
use crate::config::{FloorMode, GroupKind, Right};
use crate::directory::MemberIndex;
use crate::id::Id;
use crate::status::Urgency;

pub(crate) enum FloorInput {
    Message(Box<Message>),
    Voice,
}

/// Why an SDP exchange happens, which decides what becomes of an implicit floor request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entry {
    Joining(floor::Entry),
    /// A re-INVITE that declares an emergency or imminent peril.
    Upgrading,
    /// Any other re-INVITE.
    Changing,
}

impl Entry {
    pub(super) const INVITED: Self = Self::Joining(floor::Entry::Invited);
}

impl Call {
    pub(super) fn end_broadcast(&mut self) {
        if std::mem::take(&mut self.broadcast) {
            self.floor.end_broadcast();
        }
    }

    pub(super) fn talkers(&self) -> Vec<MemberIndex> {
        self.floor.talkers().filter_map(|talker| self.member_on(LegId(talker.participant.0))).collect()
    }
}

impl<'a> CallCx<'a, '_> {
    /// Tells the floor what a client negotiated. Returns the answer to its floor line, if it has one (TS 24.380 14.3).
    pub(super) fn enter_floor(&mut self, client: ClientId, entry: Entry) -> Option<sdp::Floor> {
        let participant = self.call.participants.get(&client)?;
        let media = participant.media.as_ref()?;
        if participant.member == MemberIndex::Upstream {
            return self.follow(&media.clone());
        }
        if !self.rules().has_floor_control {
            self.cx.fast_path.send(Command::SetGate { leg: media.leg, open: true });
            return None;
        }
        let entry = match entry {
            Entry::Joining(_) if self.state.kind.listened_to() == Some(participant.member) => {
                Entry::Joining(floor::Entry::ListenedTo)
            }
            entry => entry,
        };
        let (id, offer, on_floor) =
            (ParticipantId(media.leg.0), media.floor, self.read().floor_participant(participant.member, media));
        let negotiated = sdp::Floor {
            queueing: on_floor.queueing,
            priority: on_floor.max_priority.filter(|_| !on_floor.receive_only),
            ..sdp::Floor::default()
        };
        let (implicit_request, granted_offered) = offer.map_or((false, false), |o| (o.implicit_request, o.granted));

        let member = participant.member;
        let answer = match entry {
            Entry::Joining(entry) => {
                self.call.participants.get_mut(&client)?.owed.floor_state = entry != floor::Entry::Invited;
                self.call.floor.join(self.cx.now, id, on_floor, Joining { entry, implicit_request, granted_offered })
            }
            _ => self.call.floor.update(self.cx.now, id, on_floor, implicit_request && entry == Entry::Upgrading),
        };
        let ssrc = self.call.ssrc;
        if offer.is_some() {
            self.supervise(member, LegId(id.0));
        }
        offer.map(|offer| sdp::Floor {
            priority: offer.priority.and(negotiated.priority),
            granted: answer.granted,
            implicit_request: answer.implicit_request,
            ssrc: answer.audio_ssrc,
            floor_ssrc: offer.floor_ssrc.map(|_| ssrc),
            ..negotiated
        })
    }

    pub(super) fn align_floor_with_urgency(&mut self) {
        let legs =
            self.call.present.keys().filter_map(|&leg| Some((leg, self.read().precedence(self.call.member_on(leg)?))));
        let precedences: Vec<_> = legs.collect();
        self.call.floor.set_call_urgency(floor_urgency(self.state.emergency.urgency));
        for (leg, precedence) in precedences {
            self.call.floor.set_precedence(self.cx.now, ParticipantId(leg.0), precedence);
        }
    }

    /// Tells the floor again about the members whose functional alias or rights have `changed`.
    pub(super) fn refresh_on_floor(&mut self, changed: impl Fn(MemberIndex) -> bool) {
        let participants = self
            .call
            .participants
            .values()
            .filter(|participant| changed(participant.member) && participant.member != MemberIndex::Upstream);
        let renamed: Vec<_> = participants
            .filter_map(|participant| {
                participant
                    .media
                    .as_ref()
                    .map(|media| (media.leg, self.read().floor_participant(participant.member, media)))
            })
            .collect();
        for (leg, on_floor) in renamed {
            self.call.floor.update(self.cx.now, ParticipantId(leg.0), on_floor, false);
        }
    }

    pub(super) fn repeat_floor_state(&mut self, client: ClientId) {
        if let Some(media) = self.call.participants.get(&client).and_then(|participant| participant.media.as_ref()) {
            self.call.floor.resend_state(self.cx.now, ParticipantId(media.leg.0));
        }
    }

    pub(super) fn handle_floor(&mut self, leg: LegId, input: FloorInput) {
        if matches!(input, FloorInput::Voice) {
            self.note_voice();
            // A turn can be long, and a patched group that had no one when it began may have someone now.
            self.invite_focuses(InviteFocuses::Talk);
        }
        let member = self.call.member_on(leg);
        let shares_location = |member| self.read().has_right(member, Right::LocationInfoWhenTalking);
        let withholds = matches!(&input, FloorInput::Message(message) if has_location(message))
            && !member.is_some_and(shares_location);
        let arrival = self.arrival();
        let id = ParticipantId(leg.0);
        match input {
            FloorInput::Voice => {
                self.call.floor.handle_voice(self.cx.now, id);
                self.pass_on_voice(leg);
            }
            FloorInput::Message(mut message) => {
                let profile = self.call.floor.participant(id).map(|on_floor| on_floor.profile).unwrap_or_default();
                message.priority = compatibility::meant_priority(profile, message.priority);
                if withholds {
                    compatibility::withhold_location(&mut message);
                }
                if let Some(member) = member.filter(|_| message.kind == Kind::Release) {
                    self.cx.note_floor_release(self.member_id(member));
                }
                self.call.timings.note(leg, message.kind, arrival);
                self.call.floor.handle_message(self.cx.now, id, &message);
            }
        }
    }

    /// Carries out all that the floor asks for.
    pub(super) fn serve_floor(&mut self) -> ControlFlow<Release> {
        let mut has_acted = false;
        while let Some(output) = self.call.floor.poll_output() {
            has_acted = true;
            match output {
                Output::Send { to, packet } => self.cx.fast_path.send(Command::SendFloor { leg: LegId(to.0), packet }),
                Output::Gate { participant: on_floor, open } => {
                    self.cx.fast_path.send(Command::SetGate { leg: LegId(on_floor.0), open });
                    if let Some(pressed) = self.call.timings.take_press(LegId(on_floor.0)).filter(|_| open) {
                        self.call_log().note_floor_access(LegId(on_floor.0), pressed);
                    }
                }
                Output::Listening { participant: on_floor, on } => {
                    if let Some(participant) =
                        self.client_of(on_floor).and_then(|client| self.call.participants.get(&client))
                    {
                        self.tell(ToParticipating::Listening(participant.role_dialog, on));
                    }
                }
                // 6.3.8.1 items 1 and 6.
                Output::Inactive if self.config.kind == GroupKind::Prearranged => {
                    const REASON: &str = "its hang time passed";
                    // An announcer may still be waiting for handsets to answer.
                    match self.call.announcers() {
                        0 => {
                            self.end_on_every_vehicle(REASON);
                            return Break(Release::new(REASON));
                        }
                        _ => self.call.closing.postponed = Some(REASON),
                    }
                }
                Output::Inactive if self.has_only_silent_consoles() => self.release_once_heard(ONLY_CONSOLES)?,
                Output::Inactive => {}
                Output::Drop { participant: on_floor } => {
                    self.call_log().note_dropped(on_floor);
                    if let Some(client) = self.client_of(on_floor) {
                        if let Some((user, place)) = self.user_on(on_floor) {
                            self.cx.note_stuck_button(user, place, "it went on talking when it was told to stop");
                        }
                        self.drop_for(client, "it went on talking when it was told to stop")?;
                    }
                }
                Output::Link { participant: on_floor, fault } => self.record_link(LegId(on_floor.0), fault),
                Output::Rejoined(talkers) => self.rejoined(talkers),
                Output::Event(event) => {
                    if matches!(event, Event::Granted { .. } | Event::Denied { .. }) {
                        self.invite_focuses(InviteFocuses::Talk);
                    }
                    if let Event::Revoked { participant: on_floor, cause } = event
                        && let Some((user, place)) = self.user_on(on_floor)
                    {
                        self.cx.note_floor_revoke(user, place, cause);
                    }
                    self.call.timings.note_event(&event);
                    self.call_log().note_floor_event(event);
                }
            }
        }
        if has_acted {
            self.follow_talkers(self.call.floor.talker_names());
        }
        Continue(())
    }

    pub(super) fn follow_talkers(&mut self, talkers: Vec<String>) {
        let talks = self.call.timings.follow_talkers(self.cx.now, talkers);
        self.call_log().record_talks(talks);
    }

    /// `None` for a focus, whose own gateway watches its users' buttons.
    fn user_on(&self, on_floor: ParticipantId) -> Option<(&'a Id, Place)> {
        let member = self.call.member_on(LegId(on_floor.0)).filter(|&member| !self.is_focus(member));
        let member = member.filter(|&member| member != MemberIndex::Announcer)?;
        Some((self.member_id(member), self.read().place_of(member)))
    }

    fn client_of(&self, on_floor: ParticipantId) -> Option<ClientId> {
        self.call.present.get(&LegId(on_floor.0)).copied()
    }
}

impl GroupRef<'_> {
    pub(super) fn new_floor(&self, ssrc: u32, broadcast: bool) -> floor::Server {
        let mut timers = self.directory.config.floor_timers;
        timers.t4_inactivity = self.config.hang_time.unwrap_or(timers.t4_inactivity);
        let mode = match self.config.floor_mode {
            FloorMode::Single => floor::Mode::Single,
            FloorMode::Dual => floor::Mode::DualFloor,
            FloorMode::AudioCutIn => floor::Mode::AudioCutIn,
            FloorMode::MultiTalker { max_talkers } => floor::Mode::MultiTalker { max_talkers },
        };
        let preemptive_priority = self.config.preemptive_priority;
        let common = floor::Config { mode, broadcast, preemptive_priority, timers, ..Default::default() };
        floor::Server::new(self.state.kind.floor_config(common), ssrc)
    }

    pub(super) fn floor_priority(&self, member: MemberIndex) -> u8 {
        // A focus holds each of its users to their own.
        if self.is_focus(member) {
            return u8::MAX;
        }
        self.member(member).priority.or_else(|| Some(self.profile(member)?.priority)).unwrap_or(0)
    }

    /// TS 24.380 14.2. The participating function fills in the address.
    pub(super) fn floor_offer(&self, member: MemberIndex, ssrc: u32) -> sdp::Floor {
        sdp::Floor {
            queueing: self.config.queueing || member == MemberIndex::Upstream,
            priority: (!self.member(member).receive_only).then(|| self.floor_priority(member)),
            floor_ssrc: Some(ssrc),
            ..sdp::Floor::default()
        }
    }

    fn floor_participant(&self, index: MemberIndex, media: &Media) -> floor::Participant {
        let member = self.member(index);
        let offered = media.floor.and_then(|floor| floor.priority);
        // TS 24.380 6.3.5.4.4 step 1a iv. A focus has applied that to each of its users.
        let limit =
            compatibility::meant_priority(media.compatibility, offered).or(self.is_focus(index).then_some(u8::MAX));
        floor::Participant {
            max_priority: limit.map(|limit| self.floor_priority(index).min(limit)),
            queueing: self.config.queueing && media.floor.is_some_and(|floor| floor.queueing),
            // With no floor line a client can only listen.
            receive_only: member.receive_only || media.floor.is_none(),
            // The floor knows a vehicle's users only by their vehicle.
            multi_talker: member.multi_talker
                || (matches!(index, MemberIndex::Vehicle(_)) && self.config.members.iter().any(|it| it.multi_talker)),
            functional_alias: self.alias_of(index),
            non_controlling: self.is_focus(index),
            may_cancel_queued: !self.is_focus(index)
                && self.config.preemptive_priority.is_some_and(|at| self.floor_priority(index) >= at),
            precedence: self.precedence(index),
            profile: media.compatibility,
            floor_ssrc: media.floor.and_then(|floor| floor.floor_ssrc),
            audio_ssrc: media.voice_ssrc,
            location: media.position.and_then(geographic),
            ..floor::Participant::new(&member.id)
        }
    }

    /// Only the announcer, and those who declared the group's state, and were authorised to, talk ahead of every priority.
    fn precedence(&self, member: MemberIndex) -> floor::Urgency {
        let emergency = &self.state.emergency;
        floor_urgency(if member == MemberIndex::Announcer {
            Urgency::Emergency
        } else if emergency.raised_by.contains(&member) && !self.is_focus(member) {
            emergency.urgency
        } else {
            Urgency::Normal
        })
    }
}

/// TS 24.380 8.2.3.21, location type 6.
pub(super) fn geographic(position: Coordinate) -> Option<Location> {
    let [[_, a, b, c], [_, d, e, f]] = position.coded().map(u32::to_be_bytes);
    Location::read(&[6, a, b, c, d, e, f])
}

pub(super) fn coordinate(location: Location) -> Option<Coordinate> {
    let &[6, a, b, c, d, e, f] = location.as_bytes() else { return None };
    Some(Coordinate::from_coded([[0, a, b, c], [0, d, e, f]].map(u32::from_be_bytes)))
}

fn has_location(message: &Message) -> bool {
    message.location.is_some() || message.long.locations().is_some()
}

fn floor_urgency(urgency: Urgency) -> floor::Urgency {
    match urgency {
        Urgency::Normal => floor::Urgency::Normal,
        Urgency::ImminentPeril => floor::Urgency::ImminentPeril,
        Urgency::Emergency => floor::Urgency::Emergency,
    }
}
