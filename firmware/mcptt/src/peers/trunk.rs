//! A call's SIP session and leg to a peer. Its local end is a place in a call that this gateway controls, or a relay
//! for a handset that it serves.

use std::collections::{BTreeMap, VecDeque};

use bodies::info::AmbientType;
use bodies::{Builder, FloorRequest, LocationInfo, McpttInfo, Sdp, SessionType, sdp};
use contract::LegId;
use sip::{Endpoint, Flow, Method, Request, RequestId, Response, SessionId, TransactionId, Uri};

use super::affiliation::{Affiliations, AffiliationsCx};
use super::ending::LOST;
use super::links::{Links, is_talkgate};
use super::listening::{Listening, SILENT_ALERT};
use super::relay::Relay;
use super::subscriptions::{PeerSubscriptions, SubscriptionsCx};
use super::trust::require_own;
use super::{Peers, Role, content_of};
use crate::boundary::{
    Acceptance, Content, Lane, Progress, RoleDialogId, Talker, ToControlling, ToParticipating, Voice,
};
use crate::collections::Deadlines;
use crate::config::Service;
use crate::context::{Context, SESSION_PREFIX};
use crate::directory::{Directory, PeerIndex};
use crate::fleet::Fleet;
use crate::headers;
use crate::leg::{Leg, read_answer, read_offer};
use crate::names::Reader;
use crate::priority::{claims_priority, may_claim_priority};
use crate::redirection::dialog_named_in;
use crate::refusal::{Refusal, require};
use crate::status::AbsenceReason;
use crate::warning::Warning;

const CLAUSE: &str = "6.3.3.2.1";
/// Past this many, the oldest of the peers' sessions can no longer be rejoined or subscribed to.
const KEPT_SESSIONS: usize = 4096;

pub(super) struct Trunk {
    pub(super) peer: PeerIndex,
    pub(super) flow: Flow,
    pub(super) role_dialog: RoleDialogId,
    pub(super) leg: Leg,
    /// `None` for a place.
    pub(super) relay: Option<Relay>,
    /// The session that our Contact names.
    pub(super) name: String,
    pub(super) is_focus: bool,
    pub(super) far_contact: Option<Uri>,
    pub(super) phase: Phase,
    /// The peer's last re-INVITE had no offer, so our 200 has one and its ACK the answer (RFC 3261 14.2).
    awaits_answer: bool,
    /// The peer has asked for a place in a group's call, to which it can be invited if that fails.
    joins_group: bool,
    /// The peer is a Talkgate, which sends from the ports that it names.
    is_symmetric: bool,
}

pub(super) enum Phase {
    /// Our INVITE is with the peer.
    Inviting {
        offered: Voice,
        /// The answer may bring the key, as in a first-to-answer call.
        may_key: bool,
    },
    /// The peer's INVITE, or with `tx` its re-INVITE, is with the local function.
    Asked {
        offer: Box<Sdp>,
        tx: Option<TransactionId>,
    },
    Established,
}

#[derive(Default)]
pub(crate) struct Trunks {
    pub(super) all: BTreeMap<SessionId, Trunk>,
    /// With whether it is a relay. A call between an agency and another vehicle has both on one dialog, back to back.
    by_role_dialog: BTreeMap<(RoleDialogId, bool), SessionId>,
    /// Trunks' own legs, and the handsets' legs that they relay.
    pub(super) by_leg: BTreeMap<LegId, SessionId>,
    pub(super) floor_deadlines: Deadlines<SessionId>,
    /// Those that carry ambient listening to a handset here.
    pub(super) listening: BTreeMap<SessionId, Listening>,
    /// Our re-INVITEs and UPDATEs that await a response. Each holds a SIP transaction, and so is bounded with those.
    pub(super) sent: BTreeMap<RequestId, (SessionId, Change)>,
    /// The name under which handsets here know each of the peers' sessions (4.5).
    far_sessions: VecDeque<(String, PeerIndex, Uri)>,
}

pub(super) enum Change {
    /// The local end has asked for it.
    Asked,
    /// An offer of fewer AMR-WB modes, for whose answer no handset waits.
    Modes,
}

/// The trunks. A call affiliates its caller, and may follow the far side's roster.
pub(crate) struct TrunksCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) links: &'a mut Links,
    pub(super) trunks: &'a mut Trunks,
    pub(super) affiliations: &'a mut Affiliations,
    pub(super) subscriptions: &'a mut PeerSubscriptions,
}

impl Trunk {
    fn key(&self) -> (RoleDialogId, bool) {
        (self.role_dialog, self.relay.is_some())
    }
}

impl Trunks {
    pub(crate) fn has(&self, session: SessionId) -> bool {
        self.all.contains_key(&session)
    }

    pub(super) fn awaits(&self, id: RequestId) -> bool {
        self.sent.contains_key(&id)
    }

    /// Whether the leg is either side of a relay.
    pub(crate) fn relays(&self, leg: LegId) -> bool {
        self.by_leg.get(&leg).and_then(|&session| self.get(session)).is_some_and(|trunk| trunk.relay.is_some())
    }

    /// The peer's session that handsets here know by this name.
    pub(crate) fn far_session(&self, name: &str) -> Option<(PeerIndex, Uri)> {
        self.far_sessions.iter().find(|(known, ..)| known == name).map(|(_, peer, uri)| (*peer, uri.clone()))
    }

    pub(super) fn forget_sessions_of(&mut self, peer: PeerIndex) {
        self.far_sessions.retain(|(_, at, _)| *at != peer);
    }

    pub(super) fn get(&self, session: SessionId) -> Option<&Trunk> {
        self.all.get(&session)
    }

    pub(super) fn get_mut(&mut self, session: SessionId) -> Option<&mut Trunk> {
        self.all.get_mut(&session)
    }

    pub(crate) fn relay_of(&self, role_dialog: RoleDialogId) -> Option<SessionId> {
        self.by_role_dialog.get(&(role_dialog, true)).copied()
    }

    /// The peer at the far end of a relay.
    pub(crate) fn peer_relayed(&self, role_dialog: RoleDialogId) -> Option<PeerIndex> {
        Some(self.get(self.relay_of(role_dialog)?)?.peer)
    }

    pub(crate) fn peer_participating(&self, role_dialog: RoleDialogId) -> Option<PeerIndex> {
        Some(self.get(self.participant_of(role_dialog)?)?.peer)
    }

    pub(crate) fn participant_of(&self, role_dialog: RoleDialogId) -> Option<SessionId> {
        self.by_role_dialog.get(&(role_dialog, false)).copied()
    }

    pub(super) fn replace_role_dialog(&mut self, session: SessionId, role_dialog: RoleDialogId) {
        if let Some(trunk) = self.all.get_mut(&session) {
            self.by_role_dialog.remove(&trunk.key());
            trunk.role_dialog = role_dialog;
            self.by_role_dialog.insert(trunk.key(), session);
        }
    }
}

impl Peers {
    pub(crate) fn open_legs(&self) -> usize {
        self.trunks.all.len()
    }

    pub(crate) fn leg_use<'a>(
        &'a self,
        directory: &'a Directory,
        fleet: &'a Fleet,
        leg: LegId,
    ) -> Option<crate::status::LegUse<'a>> {
        let trunk = self.trunks.get(*self.trunks.by_leg.get(&leg)?)?;
        let session = Some(trunk.name.as_str()).filter(|name| !name.is_empty());
        let party = trunk.peer.vehicle().map_or(directory.peer(trunk.peer).domain.as_str(), |slot| fleet.name_of(slot));
        Some(crate::status::LegUse { party, session, group: None })
    }
}

impl<'cx> TrunksCx<'_, 'cx> {
    pub(super) fn affiliations(&mut self) -> AffiliationsCx<'_, 'cx> {
        self.affiliations.serve(self.cx, self.sip, self.links)
    }

    pub(super) fn subscriptions(&mut self) -> SubscriptionsCx<'_, 'cx> {
        self.subscriptions.serve(self.cx, self.sip, self.links)
    }

    /// The name under which handsets here know a peer's session.
    pub(super) fn name_far_session(&mut self, peer: PeerIndex, uri: Option<Uri>) -> String {
        let sessions = &mut self.trunks.far_sessions;
        if let Some((name, ..)) = sessions.iter().find(|(_, at, known)| *at == peer && Some(known) == uri.as_ref()) {
            return name.clone();
        }
        let name = format!("{SESSION_PREFIX}{}", self.cx.ids.token());
        sessions.extend(uri.map(|uri| (name.clone(), peer, uri)));
        sessions.drain(..sessions.len().saturating_sub(KEPT_SESSIONS));
        name
    }

    /// A trunk that is not yet in the table, and whose leg is not yet open.
    pub(super) fn new_trunk(
        &mut self,
        peer: PeerIndex,
        flow: Flow,
        role_dialog: RoleDialogId,
        phase: Phase,
    ) -> Result<Trunk, Refusal> {
        let mut leg =
            Leg::new(self.cx.fast_path.take_leg(self.cx.now, CLAUSE)?, floor::Profile::Standard, self.cx.ids.random());
        leg.may_be_keyed = self.cx.directory.peer(peer).spk.is_some();
        Ok(Trunk {
            peer,
            flow,
            role_dialog,
            leg,
            relay: None,
            name: String::new(),
            is_focus: true,
            far_contact: None,
            phase,
            awaits_answer: false,
            joins_group: false,
            is_symmetric: false,
        })
    }

    pub(super) fn add_trunk(&mut self, session: SessionId, trunk: Trunk) {
        self.cx.fleet.users.legs.extend(trunk.peer.vehicle().map(|_| trunk.leg.id));
        let trunks = &mut self.trunks;
        trunks.by_role_dialog.insert(trunk.key(), session);
        trunks.by_leg.insert(trunk.leg.id, session);
        trunks.all.insert(session, trunk);
        self.sync_leg(session);
    }

    pub(super) fn remove_trunk(&mut self, session: SessionId) -> Option<Trunk> {
        let trunk = self.trunks.all.remove(&session)?;
        self.trunks.by_role_dialog.remove(&trunk.key());
        self.trunks.by_leg.remove(&trunk.leg.id);
        self.cx.fleet.users.legs.remove(&trunk.leg.id);
        self.trunks.floor_deadlines.set(session, None);
        self.trunks.sent.retain(|_, (changed, _)| *changed != session);
        self.cx.fast_path.close_leg(self.cx.now, trunk.leg.id);
        self.subscriptions().unsubscribe_far(trunk.role_dialog);
        trunk.relay.iter().for_each(|relay| self.dismantle(session, relay));
        Some(trunk)
    }

    pub(super) fn sync_leg(&mut self, session: SessionId) {
        if let Some(trunk) = self.trunks.get(session) {
            if let Some(spk) = &self.cx.directory.peer(trunk.peer).spk {
                self.cx.protect_trunk_leg(&trunk.leg, spk);
            }
            self.cx.fast_path.sync_leg(&trunk.leg, trunk.flow.remote.ip());
            // What comes from its other ports is of a call that a restart has lost, and would be heard in this one.
            if trunk.is_symmetric {
                trunk.leg.pin_ports(trunk.flow.remote.ip()).for_each(|command| self.cx.fast_path.send(command));
            }
        }
    }

    /// Sends a trunk's INVITE.
    pub(super) fn invite(&mut self, mut trunk: Trunk, request: Request, content: &Content, floor: Option<sdp::Floor>) {
        let Phase::Inviting { offered, .. } = &trunk.phase else { return };
        let offer = trunk.leg.offer(&self.cx.directory.config, offered, floor);
        let request = self.cx.with_names(Reader::Peer, request, &content.info);
        let request = headers::with_contact(self.cx, trunk.flow, &trunk.name, trunk.is_focus, request);
        let request =
            headers::with_invitation(request.with("Recv-Info", INFO_PACKAGES), Builder::new().with(&offer), content);
        let session = self.sip.invite(self.cx.now, trunk.flow, request);
        self.links.expect_reply(self.cx.now, trunk.peer);
        self.add_trunk(session, trunk);
    }

    pub(super) fn handle_invite(
        &mut self,
        session: SessionId,
        flow: Flow,
        peer: PeerIndex,
        role: Role,
        request: &Request,
    ) -> Result<(), Refusal> {
        self.require_capacity(Lane::for_call(may_claim_priority(request.body())), role)?;
        let parts = headers::parts(request)?;
        let content = content_of(request, &parts)?;
        self.require_capacity(Lane::for_call(claims_priority(&content.info)), role)?;
        let offer = read_offer(&self.cx.directory.config, &parts, CLAUSE).map_err(|refusal| {
            let lacks_codec = matches!(parts.get::<Sdp>(), Err(bodies::Error::NoSpeech));
            if lacks_codec { refusal.warning(Warning::CODEC_REQUIRED) } else { refusal }
        })?;
        let contact = request.contacts().next();
        let from_focus = contact.as_ref().is_some_and(|contact| contact.param("isfocus").is_some());
        if role == Role::Controlling {
            self.cx.directory.require_service_from(peer, Service::of_call(&content.info))?;
            // A focus passes on the name of whoever called it.
            let claimed = if from_focus { &content.info.calling_group_id } else { &content.info.calling_user_id };
            require_own(self.cx.directory, peer, claimed.as_ref())?;
        }
        self.require_may_listen(session, peer, &content.info)?;
        let role_dialog = RoleDialogId(self.cx.ids.serial());
        let mut trunk =
            self.new_trunk(peer, flow, role_dialog, Phase::Asked { offer: Box::new(offer.clone()), tx: None })?;
        let media = trunk.leg.media(&offer);
        trunk.leg.adopt(offer, &media.voice);
        trunk.far_contact = contact.map(|contact| contact.uri);
        trunk.is_symmetric = request.header("User-Agent").is_some_and(is_talkgate);
        trunk.joins_group = role == Role::Controlling
            && matches!(content.info.session_type, Some(SessionType::Prearranged | SessionType::Chat));
        match role {
            Role::Controlling => self.participant_for_caller(&trunk, request, &parts, content, media, from_focus),
            Role::Terminating => self
                .relay_invitation(session, &mut trunk, request, content, media, from_focus)
                .inspect_err(|_| self.cx.fast_path.close_leg(self.cx.now, trunk.leg.id))?,
        }
        self.add_trunk(session, trunk);
        Ok(())
    }

    /// Step 1 of a peer's call. Whether its claim to priority is authorised is for the controlling function to say.
    fn require_capacity(&self, lane: Lane, role: Role) -> Result<(), Refusal> {
        let clause = if role == Role::Controlling { "10.1.1.4.2" } else { "10.1.1.3.2" };
        require(!self.cx.roles.is_congested(lane), || Refusal::congested(clause, "the gateway is congested"))
    }

    /// 6.3.3.2.3.1, 6.3.2.2.4.1 and 6.3.4.2.2.1.
    pub(super) fn send_progress(&mut self, session: SessionId, progress: Progress, warning: Option<Warning>) {
        let Some(response) = self.response_on(session, if progress == Progress::Ringing { 180 } else { 183 }) else {
            return;
        };
        let response = match progress {
            // 6.3.2.2.5.2 step 1b.
            Progress::Unconfirmed
                if self.trunks.listening.get(&session).is_some_and(|it| it.kind == AmbientType::RemoteInit) =>
            {
                response.with("P-Answer-State", "Unconfirmed").with("Alert-Info", SILENT_ALERT)
            }
            Progress::Unconfirmed => response.with("P-Answer-State", "Unconfirmed"),
            Progress::Required => headers::with_parts(
                response,
                Builder::new().with(&McpttInfo { required: Some(true), ..McpttInfo::default() }),
            ),
            _ => response,
        };
        let response =
            warning.into_iter().fold(response, |it, warning| headers::with_warning(self.cx.directory, it, warning));
        self.sip.progress(self.cx.now, session, response);
    }

    /// 6.3.3.2.3.2, 6.3.2.2.4.2 and 6.3.4.2.2.2: answers the peer's INVITE or re-INVITE.
    pub(super) fn send_acceptance(&mut self, session: SessionId, acceptance: &Acceptance, confirms: bool) {
        let (Some(response), Some(trunk)) = (self.response_on(session, 200), self.trunks.get_mut(session)) else {
            return;
        };
        let Phase::Asked { offer, tx } = std::mem::replace(&mut trunk.phase, Phase::Established) else { return };
        let answer = if trunk.awaits_answer {
            trunk.leg.repeat_offer()
        } else {
            let answer = trunk.leg.answer(&self.cx.directory.config, &offer, &acceptance.voice, acceptance.floor);
            trunk.leg.adopt(*offer, &acceptance.voice);
            answer
        };
        // 6.3.2.2.4.2 step 2. The endpoint keeps any refresher and shorter interval that the peer asked for.
        let response = match trunk.relay.is_some() && tx.is_none() {
            true => response.with("Session-Expires", "1800;refresher=uas"),
            false => response,
        };
        let response = if confirms { response.with("P-Answer-State", "Confirmed") } else { response };
        let response =
            headers::with_acceptance(self.cx.directory, response.with("Recv-Info", INFO_PACKAGES), answer, acceptance);
        let joins_group = trunk.joins_group;
        self.sync_leg(session);
        match tx {
            Some(tx) => self.sip.respond(self.cx.now, tx, response),
            None => self.sip.accept(self.cx.now, session, response),
        }
        if joins_group && tx.is_none() {
            self.sip.chase_ack(self.cx.now, session);
        }
    }

    /// Refuses the peer's INVITE, which ends the trunk, or its re-INVITE, which does not.
    pub(super) fn send_refusal(&mut self, session: SessionId, refusal: &Refusal) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        self.cx.journal.refused(
            self.cx.now,
            &self.cx.directory.peer(trunk.peer).domain,
            Method::Invite.as_str(),
            refusal,
        );
        let response = headers::refusal(self.cx.directory, &self.cx.with_contact(Some(trunk.flow), refusal));
        if let Phase::Asked { tx: Some(tx), .. } = trunk.phase {
            (trunk.phase, trunk.awaits_answer) = (Phase::Established, false);
            return self.sip.respond(self.cx.now, tx, response);
        }
        let is_lost = refusal.is_forgotten() || refusal.absence_reason() == AbsenceReason::Unreachable;
        self.sip.reject(self.cx.now, session, if is_lost { response.with("Reason", LOST) } else { response });
        self.remove_trunk(session);
    }

    /// Sends a re-INVITE or an UPDATE. With `implicit_request`, it asks for the floor.
    pub(super) fn send_change(
        &mut self,
        session: SessionId,
        method: Method,
        content: &Content,
        implicit_request: bool,
    ) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let mut offer = trunk.leg.repeat_offer();
        offer.floor = offer.floor.map(|floor| sdp::Floor { implicit_request, ..floor });
        offer.origin.version += u64::from(implicit_request);
        let request =
            headers::with_contact(self.cx, trunk.flow, &trunk.name, trunk.is_focus, Request::in_dialog(method));
        let id = self.sip.session_request(
            self.cx.now,
            session,
            headers::with_content(request, Builder::new().with(&offer), content),
        );
        self.trunks.sent.insert(id, (session, Change::Asked));
    }

    pub(super) fn change_answered(&mut self, id: RequestId, response: &Response) {
        let Some((session, change)) = self.trunks.sent.remove(&id) else { return };
        let answer = response.is_success().then(|| self.adopt_answer(session, response)).flatten();
        match (change, self.trunks.get_mut(session)) {
            (Change::Asked, Some(trunk)) if trunk.relay.is_none() => {
                self.cx.roles.tell_controlling(ToControlling::Named(trunk.role_dialog, dialog_named_in(response)))
            }
            (Change::Asked, _) => self.relay_change_answered(session, response, answer.as_ref()),
            (Change::Modes, Some(trunk)) if !response.is_success() => {
                trunk.leg.note_refusal();
                self.cx.fast_path.modes.note_failure(trunk.leg.id, response);
            }
            (Change::Modes, _) => {}
        }
    }

    /// Takes up the answer to a later offer of ours, if the message has a usable one.
    pub(super) fn adopt_answer<Start>(&mut self, session: SessionId, message: &sip::Message<Start>) -> Option<Sdp> {
        let answer = read_answer(&self.cx.directory.config, message).ok()?;
        self.trunks.get_mut(session)?.leg.adopt_answer(answer.clone());
        self.sync_leg(session);
        Some(answer)
    }

    pub(super) fn confirmed(&mut self, session: SessionId, ack: &Request) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        if trunk.relay.is_none() {
            self.cx.roles.tell_controlling(ToControlling::Confirmed(trunk.role_dialog));
        }
        if std::mem::take(&mut trunk.awaits_answer) {
            self.adopt_answer(session, ack);
        }
    }

    pub(super) fn progressed(&mut self, session: SessionId, response: &Response) {
        let progress = match response.status() {
            _ if response.has_token("P-Answer-State", "Unconfirmed") => Progress::Unconfirmed,
            180 => Progress::Ringing,
            _ => Progress::Proceeding,
        };
        let Some(trunk) = self.trunks.get(session) else { return };
        let (role_dialog, peer) = (trunk.role_dialog, trunk.peer);
        let warning = headers::first_warning(response);
        if trunk.relay.is_none() {
            return self.cx.roles.tell_controlling(ToControlling::Progress(role_dialog, progress, warning));
        }
        let session = self.name_far_session(peer, response.contacts().next().map(|contact| contact.uri));
        self.cx.roles.tell_participating(ToParticipating::Progress { role_dialog, progress, warning, session });
    }

    pub(super) fn answered(&mut self, session: SessionId, response: &Response) {
        if let Some(peer) = self.trunks.get(session).map(|trunk| trunk.peer) {
            self.links.presume_run(peer, response.header("Server"));
        }
        let answer = match read_answer(&self.cx.directory.config, response) {
            Ok(answer) => answer,
            Err(refusal) => return self.cut_trunk(session, refusal),
        };
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let Phase::Inviting { offered, may_key } = std::mem::replace(&mut trunk.phase, Phase::Established) else {
            return;
        };
        let media = trunk.leg.media(&answer);
        let protected = offered.protected || (may_key && answer.key_mgmt.is_some());
        trunk.leg.adopt(answer.clone(), &Voice { protected, ..media.voice.clone() });
        trunk.far_contact = response.contacts().next().map(|contact| contact.uri);
        trunk.is_symmetric = response.header("Server").is_some_and(is_talkgate);
        let (role_dialog, is_participant) = (trunk.role_dialog, trunk.relay.is_none());
        self.sync_leg(session);
        match is_participant {
            true => {
                if let named @ Some(_) = dialog_named_in(response) {
                    self.cx.roles.tell_controlling(ToControlling::Named(role_dialog, named));
                }
                for warning in headers::relayed_warnings(response) {
                    self.cx.roles.tell_controlling(ToControlling::Warned(role_dialog, warning));
                }
                self.cx.roles.tell_controlling(ToControlling::Answered(role_dialog, Box::new(media)));
            }
            false => self.relay_acceptance(session, response, &answer),
        }
    }

    pub(super) fn handle_request(
        &mut self,
        session: SessionId,
        tx: TransactionId,
        request: &Request,
    ) -> Result<(), Refusal> {
        let parts = headers::parts(request)?;
        let content = content_of(request, &parts)?;
        let Some(trunk) = self.trunks.get_mut(session) else { return Ok(()) };
        let role_dialog = trunk.role_dialog;
        match request.method() {
            Method::Info if request.body().is_empty() => {}
            Method::Invite | Method::Update if matches!(trunk.phase, Phase::Established) => {
                let unchanged =
                    trunk.leg.last_remote().filter(|_| parts.find(<Sdp as bodies::Body>::CONTENT_TYPE).is_none());
                let awaits_answer = unchanged.is_some() && request.method() == Method::Invite;
                let offer = unchanged.map_or_else(|| read_offer(&self.cx.directory.config, &parts, CLAUSE), Ok)?;
                trunk.awaits_answer = awaits_answer;
                let mut media = trunk.leg.media(&offer);
                media.voice.protected |= trunk.leg.is_protected();
                trunk.phase = Phase::Asked { offer: Box::new(offer), tx: Some(tx) };
                match trunk.relay {
                    Some(_) => self.relay_change(session, content, media),
                    None => {
                        let content = Content { listed: crate::adhoc::listed(&parts).unwrap_or_default(), ..content };
                        self.cx.roles.tell_controlling(ToControlling::Update(role_dialog, Box::new((content, media))))
                    }
                }
                return Ok(());
            }
            Method::Invite | Method::Update => {
                return Err(Refusal::new(491, "RFC 3311 5.2", "the call is being set up or changed"));
            }
            Method::Info if trunk.relay.is_some() => {
                self.cx.roles.tell_participating(ToParticipating::Info(role_dialog, Box::new(content.info)))
            }
            Method::Info => {
                let requests = parts.all::<FloorRequest>()?;
                // A location does not say whose it is. One that is garbled must not cost a talker the floor.
                let position = match parts.get::<LocationInfo>() {
                    Ok(Some(LocationInfo::Report(report))) if requests.len() == 1 => report.coordinate,
                    _ => None,
                };
                for request in requests {
                    let talker = Talker { request, position };
                    self.cx.roles.tell_controlling(ToControlling::Claim(role_dialog, Box::new(talker)));
                }
            }
            method => return Err(Refusal::new(501, "RFC 3261 21.5.2", format!("{method} is not served in a call"))),
        }
        self.sip.respond(self.cx.now, tx, Response::new(200));
        Ok(())
    }

    fn response_on(&self, session: SessionId, status: u16) -> Option<Response> {
        let (trunk, config) = (self.trunks.get(session)?, &self.cx.directory.config);
        let own = if trunk.relay.is_some() { &config.terminating_identity } else { &config.controlling_identity };
        let response = Response::new(status).with("P-Asserted-Identity", format_args!("<{own}>"));
        Some(headers::with_contact(self.cx, trunk.flow, &trunk.name, trunk.is_focus, response))
    }
}

const INFO_PACKAGES: &str = "g.3gpp.mcptt-info, g.3gpp.mcptt-floor-request";
