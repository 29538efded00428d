//! A trunk as a relay between a handset here and a call that a peer controls. Voice crosses in the fast path.

use bodies::info::ReleaseReason;
use bodies::{McpttInfo, Sdp, SessionType, sdp};
use contract::{CallId, Command, LegId};
use sip::{Method, Request, Response, SessionId, Uri};

use super::participant::HANDSET_HEADER;
use super::rights::Counterpart;
use super::trunk::{Phase, Trunk, TrunksCx};
use super::trust::{place_at_peer, require_own_origin};
use super::{Role, peers_refusal};
use crate::alerts::Place;
use crate::boundary::{
    Acceptance, CallRequest, ClientId, Content, Invitation, Media, Party, Progress, RoleDialogId, ToControlling,
    ToParticipating, Voice,
};
use crate::config::{AnswerMode, Right, Service, User};
use crate::context::SESSION_PREFIX;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::journal::Level;
use crate::priority::Wish;
use crate::refusal::Refusal;
use crate::status::{AuditEvent, EventKind, Urgency};
use crate::warning::Warning;
use crate::{compatibility, headers};

const CLAUSE: &str = "TS 24.380 6.4";

pub(super) struct Relay {
    pub(super) user: Id,
    pub(super) counterpart: Counterpart,
    /// The handset's side, once it has described it.
    pub(super) handset: Option<Media>,
    /// The call of the fast path that holds the two legs.
    bridge: Option<CallId>,
    /// The SSRC that the peer wants in floor messages.
    pub(super) far_ssrc: Option<u32>,
    /// `None` until the call is answered, and in a call without floor control.
    pub(super) floor: Option<floor::Relay>,
    /// The caller, who is affiliated if the call succeeds (9.2.2.2.13).
    caller: Option<Party>,
    /// Kept until the handset answers, in case its user has several.
    invitation: Option<Box<Invitation>>,
    promised_answer: bool,
    /// From the handset's 200, for ours.
    warning: Option<Warning>,
    /// Likewise: its name for its dialog, which a transfer can replace.
    named: Option<String>,
    /// Our 200 to a re-INVITE that announces a transfer, which waits for the handset's.
    announcement: Option<Box<Acceptance>>,
    /// The handset's alert was not passed on, and it is yet to be told so (6.3.3.1.18).
    dropped_alert: bool,
    /// The handset's re-INVITE, if it cancels, until the peer has answered.
    cancellation: Option<Box<McpttInfo>>,
    /// Where the handset's call for help is listed. `None` if the peer may not speak for that place.
    place: Option<Place>,
}

impl Relay {
    fn new(user: Id, counterpart: Counterpart) -> Self {
        Self {
            place: Some(counterpart.place()),
            user,
            counterpart,
            handset: None,
            bridge: None,
            far_ssrc: None,
            floor: None,
            caller: None,
            invitation: None,
            promised_answer: false,
            warning: None,
            named: None,
            announcement: None,
            dropped_alert: false,
            cancellation: None,
        }
    }

    /// In whose name the peer's request is, and where that user's call for help would be.
    fn sender_of(&self, info: &McpttInfo) -> Option<(Id, Place)> {
        Some(match self.place.clone()? {
            Place::Private(other) => (other, Place::Private(self.user.clone())),
            group => (Id::or_empty(info.calling_user_id.as_ref()), group),
        })
    }
}

impl super::Peers {
    /// The handset's leg that a trunk's leg is relayed to.
    pub(crate) fn handset_behind(&self, leg: LegId) -> Option<LegId> {
        Some(self.trunks.get(*self.trunks.by_leg.get(&leg)?)?.relay.as_ref()?.handset.as_ref()?.leg)
    }
}

impl TrunksCx<'_, '_> {
    /// 6.3.2.1.3: passes a handset's call to the peer that controls it.
    pub(crate) fn relay_call(
        &mut self,
        role_dialog: RoleDialogId,
        call: CallRequest,
        (peer, uri): (PeerIndex, Option<Uri>),
    ) {
        let CallRequest { party, session, features, mut content, media, .. } = call;
        let counterpart = Counterpart::of_group(party.group.clone(), &content.info);
        let Some(profile) = self.cx.directory.profile_of(&party.user) else { return };
        let asked_alert = content.info.alert_ind;
        let prepared = counterpart.require_may_raise(profile, &mut content.info).and_then(|()| {
            // Before the link is tried, since the officer here may be the only one to learn of it.
            self.cx.note_far_call_for_help(&party.user, &counterpart.place(), &content);
            self.cx.directory.require_service_with(peer, Service::of_call(&content.info))?;
            let (flow, request) = self.links.request_to(
                self.cx.directory,
                peer,
                Method::Invite,
                Role::Terminating,
                Role::Controlling,
                uri,
            )?;
            let phase = Phase::Inviting { offered: first_format(&media.voice), may_key: false };
            Ok((self.new_trunk(peer, flow, role_dialog, phase)?, request))
        });
        let (mut trunk, request) = match prepared {
            Ok(prepared) => prepared,
            Err(refusal) => return self.cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal)),
        };
        let request = if features.mcptt && features.icsi { request } else { request.without("Accept-Contact") };
        self.cx.roles.tell_controlling(ToControlling::Busy(party.user.clone(), ReleaseReason::CallByListenedTo));
        withhold_location(profile, &mut content);
        let floor = media.floor.map(|line| {
            let asked = compatibility::meant_priority(media.compatibility, line.priority);
            sdp::Floor { priority: asked.map(|asked| asked.min(profile.priority)), floor_ssrc: None, ..line }
        });
        content.info.client_id = Some(party.label.clone());
        content.info.request_uri.get_or_insert_with(|| party.group.to_string());
        (trunk.name, trunk.is_focus) = (format!("{SESSION_PREFIX}{}", self.cx.ids.token()), false);
        let (user, caller) =
            (party.user.clone(), (session.is_none() && !crate::adhoc::is_adhoc(&content.info)).then_some(party));
        let dropped_alert = asked_alert != content.info.alert_ind;
        trunk.relay = Some(Relay { handset: Some(media), caller, dropped_alert, ..Relay::new(user, counterpart) });
        self.invite(trunk, request, &content, floor);
    }

    /// A peer's INVITE for the terminating participating function.
    pub(super) fn relay_invitation(
        &mut self,
        session: SessionId,
        trunk: &mut Trunk,
        request: &Request,
        content: Content,
        media: Media,
        from_focus: bool,
    ) -> Result<(), Refusal> {
        let user = Id::or_empty(content.info.request_uri.as_ref());
        let mut commencement = headers::commencement(request);
        if content.info.session_type == Some(SessionType::AmbientListening) {
            // 11.1.6.3.2.1 step 6.
            commencement.forced = Some(AnswerMode::Automatic);
        }
        let handset = request.header(HANDSET_HEADER).filter(|_| trunk.peer.vehicle().is_some());
        let mut invitation = Invitation {
            vehicle: None,
            client: handset.and_then(|number| number.parse().ok()).map(ClientId::Local),
            user: user.clone(),
            commencement,
            to_group: false,
            is_relayed: true,
            fast_path_call: CallId(0),
            focus: None,
            voice: first_format(&media.voice).with_both_packings(),
            floor: media.floor,
            content,
        };
        let (info, to_group_call) = (&invitation.content.info, invitation.is_to_group_call());
        self.cx.directory.require_service_from(trunk.peer, invitation.service())?;
        // An inviter that is no focus is refused for that, before anything else.
        if from_focus {
            require_own_origin(self.cx.directory, trunk.peer, info, to_group_call)?;
        }
        let counterpart = match info.associated_group_id.as_ref().or(info.calling_group_id.as_ref()) {
            Some(group) if to_group_call => Counterpart::of_group(Id::new(group), info),
            _ => Counterpart::User(Id::or_empty(info.calling_user_id.as_ref())),
        };
        if let Counterpart::Group(group) = &counterpart {
            self.affiliations().require_not_withdrawn(&user, group)?;
        }
        self.note_listening(session, info);
        (trunk.name, trunk.is_focus) = (self.name_far_session(trunk.peer, trunk.far_contact.clone()), false);
        invitation.focus = from_focus.then(|| trunk.name.clone());
        self.cx.roles.tell_participating(ToParticipating::Invite(trunk.role_dialog, Box::new(invitation.clone())));
        let far_ssrc = media.floor.and_then(|line| line.floor_ssrc);
        let place = match counterpart {
            Counterpart::Adhoc(_) if trunk.peer.vehicle().is_some() => Some(counterpart.place()),
            Counterpart::Group(_) | Counterpart::Adhoc(_) => {
                place_at_peer(self.cx.directory, trunk.peer, &invitation.content.info)
            }
            Counterpart::User(_) => Some(counterpart.place()),
        };
        let relay = Relay { far_ssrc, place: place.filter(|_| from_focus), ..Relay::new(user, counterpart) };
        if let Some((sender, place)) = relay.sender_of(&invitation.content.info) {
            match !self.cx.alerts.of(&sender).is_empty() && self.is_anyone_in_call(&place) {
                true => self.cx.note_far_late_entry(&sender, &place, &invitation.content),
                false => self.cx.note_far_call_for_help(&sender, &place, &invitation.content),
            }
        }
        trunk.relay = Some(Relay { invitation: Some(Box::new(invitation)), ..relay });
        Ok(())
    }

    fn is_anyone_in_call(&self, place: &Place) -> bool {
        let mut relays = self.trunks.all.values().filter_map(|trunk| trunk.relay.as_ref());
        place.group().is_some() && relays.any(|it| it.bridge.is_some() && it.place.as_ref() == Some(place))
    }

    pub(crate) fn relay_from_handset(&mut self, session: SessionId, message: ToControlling) {
        let Some(relay) = self.trunks.get_mut(session).and_then(|trunk| trunk.relay.as_mut()) else { return };
        match message {
            ToControlling::Forked(_, clients) => self.ring_newest(session, &clients),
            ToControlling::Progress(_, progress, warning) => {
                relay.promised_answer |= progress == Progress::Unconfirmed;
                self.send_progress(session, progress, warning);
            }
            ToControlling::Warned(_, warning) => relay.warning = Some(warning),
            ToControlling::Named(_, replaces) => match relay.announcement.take() {
                Some(acceptance) => self.send_acceptance(session, &Acceptance { replaces, ..*acceptance }, false),
                None => relay.named = replaces,
            },
            ToControlling::Answered(_, media) => self.handset_answered(session, *media),
            ToControlling::Refused(_, refusal) => {
                self.audit(session, AuditEvent::Refused, Some(&refusal.cause));
                self.send_refusal(session, &refusal);
            }
            ToControlling::Update(role_dialog, update) => {
                let (mut content, media) = *update;
                let directory = self.cx.directory;
                let guest = || directory.peer_of(&relay.user).map(|_| &directory.guest);
                let Some(profile) = directory.profile_of(&relay.user).or_else(guest) else { return };
                if let Err(refusal) = relay.counterpart.require_may_modify(profile, &content) {
                    return self.cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal));
                }
                relay.counterpart.withhold_criteria(directory, profile, &mut content.info);
                let asked_alert = content.info.alert_ind;
                if let Err(refusal) = relay.counterpart.require_may_change(profile, &mut content.info) {
                    return self.cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal));
                }
                relay.place.iter().for_each(|place| self.cx.note_far_call_for_help(&relay.user, place, &content));
                let wish = Wish::read(&content.info, Urgency::Normal);
                let cancels = matches!(wish, Ok(Wish::CancelEmergency { .. } | Wish::CancelImminentPeril));
                relay.cancellation = cancels.then(|| Box::new(content.info.clone()));
                withhold_location(profile, &mut content);
                let implicit_request = media.floor.is_some_and(|line| line.implicit_request);
                (relay.handset, relay.dropped_alert) = (Some(media), asked_alert != content.info.alert_ind);
                self.send_change(session, Method::Invite, &content, implicit_request);
            }
            ToControlling::ReleaseForAll(_) => {
                let bye = headers::bye(self.cx.directory, None).with("Reason", crate::adhoc::RELEASE_FOR_ALL);
                self.sip.end_with(self.cx.now, session, bye);
                self.remove_trunk(session);
            }
            ToControlling::Left { .. } | ToControlling::Lost(..) => {
                if let ToControlling::Lost(_, why) = &message {
                    let (user, place) = (&relay.user, relay.counterpart.place());
                    let text = format!("{user} was lost from the call: {}", why.cause);
                    self.cx.record_about(Level::Warn, EventKind::MemberLost, user, place.group(), text);
                }
                // The peer may have affiliated a caller who has left before its answer came.
                let caller = relay.caller.take();
                match message {
                    ToControlling::Left { deliberate: true, reason, .. } => self.send_bye(session, reason),
                    _ => drop(self.abort_trunk(session)),
                }
                caller.into_iter().for_each(|party| self.affiliations().publish_wish(party.user, party.group));
            }
            ToControlling::Confirmed(role_dialog) if std::mem::take(&mut relay.dropped_alert) => {
                let info = McpttInfo { emergency_ind: Some(true), alert_ind: Some(false), ..McpttInfo::default() };
                self.cx.roles.tell_participating(ToParticipating::Info(role_dialog, Box::new(info)));
            }
            // The peer's 200 was acknowledged when it came.
            ToControlling::Confirmed(_) => {}
            // The router brings none of these.
            ToControlling::Claim(..)
            | ToControlling::FarRoster(..)
            | ToControlling::Affiliate(_)
            | ToControlling::Deaffiliate(_)
            | ToControlling::Reachable { .. }
            | ToControlling::Call(..)
            | ToControlling::PrivateCall(..)
            | ToControlling::AdhocCall(..)
            | ToControlling::SearchFromPeer(..)
            | ToControlling::SearchToPeer(..)
            | ToControlling::Resume(..)
            | ToControlling::Message(..)
            | ToControlling::PrivateMessage(..)
            | ToControlling::ActivateAlias { .. }
            | ToControlling::DeactivateAlias { .. }
            | ToControlling::Alias(_)
            | ToControlling::Delivered(..)
            | ToControlling::Subscribe { .. }
            | ToControlling::Unsubscribe(_)
            | ToControlling::Regroup(..)
            | ToControlling::Constituents { .. }
            | ToControlling::ConstituentsAnswered(..)
            | ToControlling::AlertRelay(_)
            | ToControlling::Busy(..)
            | ToControlling::PeerUp(_)
            | ToControlling::RepeatRemovals(_)
            | ToControlling::RegroupsRepeated(..) => {}
        }
    }

    /// One trunk carries one handset, so of a user's several the one that signed on last is invited.
    fn ring_newest(&mut self, session: SessionId, clients: &[ClientId]) {
        let relay = self.trunks.get(session).and_then(|trunk| trunk.relay.as_ref());
        let Some(mut invitation) = relay.and_then(|relay| relay.invitation.clone()) else { return };
        invitation.client = clients.last().copied();
        let role_dialog = RoleDialogId(self.cx.ids.serial());
        self.trunks.replace_role_dialog(session, role_dialog);
        self.cx.roles.tell_participating(ToParticipating::Invite(role_dialog, invitation));
    }

    /// 6.3.2.2.4.2.
    fn handset_answered(&mut self, session: SessionId, media: Media) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let Some((relay, invitation)) =
            trunk.relay.as_mut().and_then(|relay| relay.invitation.take().map(|it| (relay, it)))
        else {
            return;
        };
        let floor = invitation.floor.zip(media.floor).map(|(offered, own)| sdp::Floor {
            queueing: offered.queueing && own.queueing,
            priority: own.priority.and(offered.priority),
            ..sdp::Floor::default()
        });
        // In a first-to-answer call the key comes from whoever answers, and voice is then in that handset's format.
        let may_key = invitation.content.info.session_type == Some(SessionType::FirstToAnswer);
        let answerer = media.voice.key_mgmt.clone().filter(|_| may_key).map(|key| (relay.user.clone(), Some(key)));
        let voice = first_format(if answerer.is_some() { &media.voice } else { &invitation.voice });
        let (confirms, warnings) = (relay.promised_answer, relay.warning.into_iter().collect());
        relay.handset = Some(media);
        let replaces = relay.named.take();
        let acceptance = Acceptance { answerer, warnings, replaces, ..acceptance(trunk, voice, floor) };
        if self.build_bridge(session) {
            self.audit(session, AuditEvent::Started, None);
            self.send_acceptance(session, &acceptance, confirms);
            if floor.is_some() {
                self.start_relay_floor(session);
            }
        }
    }

    /// 6.3.2.1.5.2: passes the peer's 200 to the handset.
    pub(super) fn relay_acceptance(&mut self, session: SessionId, response: &Response, answer: &Sdp) {
        let Some((peer, contact)) = self.trunks.get(session).map(|trunk| (trunk.peer, trunk.far_contact.clone()))
        else {
            return;
        };
        let name = self.name_far_session(peer, contact);
        if !self.build_bridge(session) {
            return;
        }
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let Some(relay) = &mut trunk.relay else { return };
        let Some(handset) = &relay.handset else { return };
        relay.far_ssrc = answer.floor.and_then(|line| line.floor_ssrc);
        let floor = answer.floor.zip(handset.floor).map(|(line, offered)| sdp::Floor {
            priority: offered.priority.and(line.priority),
            floor_ssrc: offered.floor_ssrc.map(|own| !own),
            ..line
        });
        let (voice, caller) = (first_format(&handset.voice), relay.caller.take());
        let pending = relay.dropped_alert.then_some(Warning::INFO_PENDING);
        let acceptance = Acceptance {
            session: name,
            warnings: response.header_lines("Warning").filter_map(Warning::parse).chain(pending).collect(),
            unconfirmed: response.has_token("P-Answer-State", "Unconfirmed"),
            info: headers::parts(response).ok().and_then(|parts| parts.get().ok().flatten()),
            ..acceptance(trunk, voice, floor)
        };
        self.cx.roles.tell_participating(ToParticipating::Accept(trunk.role_dialog, Box::new(acceptance)));
        if floor.is_some_and(|line| !line.no_floor_ctrl) {
            self.start_relay_floor(session);
        }
        caller.into_iter().for_each(|party| self.affiliations().confirm_affiliation(party));
    }

    pub(super) fn relay_change_answered(&mut self, session: SessionId, response: &Response, answer: Option<&Sdp>) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let Some(relay) = &mut trunk.relay else { return };
        if let Some(asked) = relay.cancellation.take().filter(|_| answer.is_some()) {
            relay.place.iter().for_each(|place| self.cx.note_far_change(&relay.user, place, &asked));
        }
        match answer {
            Some(answer) => self.relay_acceptance(session, response, answer),
            None => {
                let refusal = peers_refusal(self.cx.directory, trunk.peer, response);
                let status = if response.is_success() { 488 } else { refusal.status };
                self.cx
                    .roles
                    .tell_participating(ToParticipating::Refuse(trunk.role_dialog, Refusal { status, ..refusal }));
            }
        }
    }

    /// 10.1.1.3.6: the peer's re-INVITE is answered here, since the handset's media do not depend on it.
    pub(super) fn relay_change(&mut self, session: SessionId, content: Content, media: Media) {
        let Some(trunk) = self.trunks.get(session) else { return };
        if let Some((sender, place)) = trunk.relay.as_ref().and_then(|relay| relay.sender_of(&content.info)) {
            self.cx.note_far_call_for_help(&sender, &place, &content);
            self.cx.note_far_change(&sender, &place, &content.info);
        }
        let own = trunk.relay.as_ref().and_then(|relay| relay.handset.as_ref()?.floor);
        let floor = media.floor.map(|line| sdp::Floor {
            priority: line.priority.filter(|_| own.is_none_or(|own| own.priority.is_some())),
            granted: false,
            implicit_request: false,
            ssrc: None,
            floor_ssrc: None,
            ..line
        });
        let (role_dialog, acceptance) = (trunk.role_dialog, acceptance(trunk, first_format(&media.voice), floor));
        match self.trunks.get_mut(session).and_then(|trunk| trunk.relay.as_mut()) {
            Some(relay) if crate::redirection::is_announced(&content.info) => {
                relay.announcement = Some(Box::new(acceptance))
            }
            _ => self.send_acceptance(session, &acceptance, false),
        }
        if content.info != McpttInfo::default() {
            self.cx.roles.tell_participating(ToParticipating::Reinvite(role_dialog, Box::new(content)));
        } else if let Some(value) = content.resource_priority {
            self.cx.roles.tell_participating(ToParticipating::Reprioritise(role_dialog, value));
        }
    }

    /// Lets voice pass both ways. The peer's floor decides who is heard. Returns false if the trunk had to end instead.
    fn build_bridge(&mut self, session: SessionId) -> bool {
        let Some(trunk) = self.trunks.get_mut(session) else { return false };
        let Some(relay) = trunk.relay.as_mut().filter(|relay| relay.bridge.is_none()) else { return true };
        let Some(handset) = relay.handset.as_ref().map(|media| media.leg) else { return false };
        let call = match self.cx.fast_path.take_call(self.cx.now, CLAUSE) {
            Ok(call) => *relay.bridge.insert(call),
            Err(refusal) => {
                self.cut_trunk(session, refusal);
                return false;
            }
        };
        for leg in [handset, trunk.leg.id] {
            self.cx.fast_path.send(Command::Attach { leg, call, catch_up: false });
            self.cx.fast_path.send(Command::SetGate { leg, open: true });
        }
        self.trunks.by_leg.insert(handset, session);
        true
    }

    pub(super) fn dismantle(&mut self, session: SessionId, relay: &Relay) {
        // A pre-established session's leg may already serve its next call.
        if let Some(leg) =
            relay.handset.as_ref().map(|media| media.leg).filter(|leg| self.trunks.by_leg.get(leg) == Some(&session))
        {
            self.trunks.by_leg.remove(&leg);
        }
        relay.bridge.into_iter().for_each(|call| self.cx.fast_path.free_call(self.cx.now, call));
        self.audit(session, AuditEvent::Ended, None);
    }
}

/// A location leaves the gateway with an alert, or if its user shows where they talk from.
fn withhold_location(user: &User, content: &mut Content) {
    if content.info.alert_ind != Some(true) && !user.rights.allows(Right::LocationInfoWhenTalking) {
        content.location = None;
    }
}

fn first_format(voice: &Voice) -> Voice {
    Voice { formats: voice.formats.iter().take(1).cloned().collect(), ..voice.clone() }
}

fn acceptance(trunk: &Trunk, voice: Voice, floor: Option<sdp::Floor>) -> Acceptance {
    Acceptance {
        session: trunk.name.clone(),
        voice,
        floor,
        warnings: Vec::new(),
        answerer: None,
        replaces: None,
        may_release_ambient: false,
        info: None,
        fast_path_call: CallId(0),
        unconfirmed: false,
    }
}
