//! TS 24.379 10.1.1.2, 10.1.2.2, 11.1.1.2 and 17.2: the client's side of prearranged, chat, private and ad hoc calls.

use std::time::Instant;

use bodies::info::ReleaseReason;
use bodies::sdp::Profile;
use bodies::{Body, Builder, McpttInfo, Parts, ResourceLists, Sdp};
use sip::{Method, Request, RequestId, Response, SessionId};

use crate::context::{Context, part};
use crate::media::Media;
use crate::security::{VoiceProtection, mikey_failed};
use crate::urgency::{call_type, indicate};
use crate::{AnswerMode, CallDetails, CallId, Event, KeyEvent, Procedure, Refusal, SessionType, Urgency};

/// RFC 6086: the INFO package of 6.2.8.1.13.
const INFO_PACKAGE: &str = "g.3gpp.mcptt-info";

/// A call to make or to join.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// The group, or the user in a private call. In a first-to-answer call, the users with a space between them.
    /// In an ad hoc call, the same, or else the criteria.
    pub called: String,
    pub kind: SessionType,
    pub urgency: Urgency,
    /// The button is down, and the INVITE is an implicit floor request (6.4).
    pub talk: bool,
}

impl Call {
    pub fn prearranged(group: impl Into<String>) -> Self {
        Self { called: group.into(), kind: SessionType::Prearranged, urgency: Urgency::Normal, talk: false }
    }

    pub fn chat(group: impl Into<String>) -> Self {
        Self { kind: SessionType::Chat, ..Self::prearranged(group) }
    }

    /// With floor control.
    pub fn private(user: impl Into<String>) -> Self {
        Self { kind: SessionType::Private, ..Self::prearranged(user) }
    }

    /// Rings all these users, and connects the first who answers.
    pub fn first_to_answer(users: &[&str]) -> Self {
        Self { kind: SessionType::FirstToAnswer, ..Self::prearranged(users.join(" ")) }
    }

    /// Calls users who need share no group (17.2.2.1.1).
    pub fn adhoc(users: &[&str]) -> Self {
        Self { kind: SessionType::Adhoc, ..Self::prearranged(users.join(" ")) }
    }

    /// Calls whoever meets criteria such as `station=4`.
    pub fn adhoc_by_criteria(criteria: impl Into<String>) -> Self {
        Self { kind: SessionType::Adhoc, ..Self::prearranged(criteria) }
    }

    #[must_use]
    pub fn talking(self) -> Self {
        Self { talk: true, ..self }
    }

    #[must_use]
    pub fn with_urgency(self, urgency: Urgency) -> Self {
        Self { urgency, ..self }
    }
}

enum Stage {
    Calling,
    /// With the offer, and the `a=key-mgmt` of the answer.
    Ringing(Box<Sdp>, Option<String>),
    Connected,
}

/// A call that a handset is in.
pub(crate) struct Session {
    pub(crate) id: SessionId,
    pub(crate) call: CallId,
    pub(crate) media: Media,
    /// The group, or the other user in a private call.
    party: Option<String>,
    own_group: Option<String>,
    kind: Option<SessionType>,
    urgency: Urgency,
    stage: Stage,
    /// Our re-INVITEs in flight, and the urgency that each asks for.
    changes: Vec<(RequestId, Urgency)>,
}

impl Session {
    /// 10.1.1.2.1.1, 10.1.2.2.1.1 and 11.1.1.2.1.1.
    pub(crate) fn originate(cx: &mut Context, now: Instant, call: Call) -> Result<Self, Refusal> {
        let mut media = Media::new(cx, now);
        let key_mgmt = protect_outgoing(cx, now, &call, &mut media).map_err(|cause| {
            cx.tell_of_keys(KeyEvent::fault("seal a private call's key", &cause));
            Refusal::local(488, &cause)
        })?;
        let (is_private, kind) =
            (matches!(call.kind, SessionType::Private | SessionType::FirstToAnswer), Some(call.kind));
        let invite = cx.request_for_mcptt_alone(Method::Invite).with("Recv-Info", INFO_PACKAGE);
        let mut info = McpttInfo { session_type: kind, ..Default::default() };
        let is_adhoc = call.kind == SessionType::Adhoc;
        let has_list = is_private
            || (is_adhoc
                && call
                    .called
                    .split(' ')
                    .all(|it| sip::Uri::parse(it).is_ok() && it.contains('@') && !it.contains(',')));
        if is_adhoc {
            info.client_id = Some(cx.client_id.clone());
            info.participants_criteria = (!has_list).then(|| call.called.clone());
            info.end_to_end_security = cx.security.as_ref().map(|_| true);
        } else if !is_private {
            (info.request_uri, info.client_id) = (Some(call.called.clone()), Some(cx.client_id.clone()));
        }
        let (invite, info) = indicate(cx, invite, info, Urgency::Normal, call.urgency);
        let info = in_form_of(kind, info);
        if call.talk {
            media.participant.request_implicitly(now);
        }
        let mut parts = Builder::new().with(&Sdp { key_mgmt, ..media.offer(cx, call.talk).clone() }).with(&info);
        if has_list {
            parts = parts.with_part(ResourceLists { uris: users(&call.called) }.to_recipient_list());
        }
        let invite = cx.with_parts(invite, parts);
        let id = cx.sip.invite(now, cx.flow(), invite);
        Ok(Self {
            id,
            call: cx.call,
            media,
            party: Some(call.called),
            own_group: None,
            kind,
            urgency: call.urgency,
            stage: Stage::Calling,
            changes: Vec::new(),
        })
    }

    /// The 2xx to our INVITE. False if the call cannot go on.
    pub(crate) fn answered(&mut self, cx: &mut Context, now: Instant, response: &Response) -> bool {
        let Some(answer) = part::<Sdp, _>(response) else {
            cx.tell(Event::Failed(Procedure::Call, Refusal::local(488, "the answer has no AMR-WB stream")));
            return false;
        };
        if let Err(cause) = self.take_answered_protection(cx, &answer) {
            let refusal = Refusal::of(&mikey_failed(cx, "open a private call's key", &cause));
            cx.tell(Event::Failed(Procedure::Call, refusal));
            let info = McpttInfo { release_reason: Some(ReleaseReason::MikeyFailed), ..Default::default() };
            let bye = cx.with_parts(Request::in_dialog(Method::Bye), Builder::new().with(&info));
            cx.sip.end_with(now, self.id, bye);
            return false;
        }
        if let Some(info) = part::<McpttInfo, _>(response).filter(|_| self.kind == Some(SessionType::Adhoc)) {
            self.party = info.calling_group_id;
            if let Some(group) = info.preconfigured_group_id.filter(|_| cx.security.is_some()) {
                self.media.protection = VoiceProtection::of_group(&group);
            }
        }
        self.media.adopt(cx, &answer);
        self.connect(cx);
        self.note_indications(cx, part(response));
        self.settle_implicit_request(cx, now, Some(&answer));
        self.media.start(cx, now);
        true
    }

    /// 11.1.1.2.1.1: in a first-to-answer call the key comes from the one who answers.
    fn take_answered_protection(&mut self, cx: &mut Context, answer: &Sdp) -> Result<(), String> {
        if let (Some(SessionType::FirstToAnswer), Some(security)) = (self.kind, &mut cx.security) {
            let key_mgmt = answer.key_mgmt.as_deref().ok_or("the answer has none")?;
            let key = security.open_private_key(key_mgmt, &users(self.party.as_deref().unwrap_or_default()))?;
            self.media.protection = VoiceProtection::of_private_call(&key, true);
        }
        Ok(())
    }

    fn connect(&mut self, cx: &mut Context) {
        self.stage = Stage::Connected;
        self.media.participant.call_type = call_type(self.urgency);
        cx.tell(Event::Connected);
    }

    fn settle_implicit_request(&mut self, cx: &mut Context, now: Instant, answer: Option<&Sdp>) {
        let floor = answer.and_then(|answer| answer.floor).unwrap_or_default();
        self.media.participant.implicit_request_answered(cx, now, floor.implicit_request, floor.granted);
    }

    /// 10.1.1.2.1.2, 10.1.2.2.1.6 and 11.1.1.2.1.2. If the handset is in that call already, it is in `present`.
    ///
    /// Such an invitation shows that the gateway has lost the session, and so replaces it.
    pub(crate) fn terminate(
        cx: &mut Context,
        now: Instant,
        id: SessionId,
        (invite, info): (&Request, McpttInfo),
        present: &mut Option<Self>,
    ) {
        let (kind, urgency) = (info.session_type, Urgency::Normal.after(&info));
        let (group, caller) = (info.calling_group_id, info.calling_user_id);
        let party = group.clone().or_else(|| caller.clone());
        if present.as_ref().is_some_and(Self::is_calling) {
            return cx.sip.reject(now, id, Response::new(486));
        }
        let Some(offer) = part::<Sdp, _>(invite) else { return cx.sip.reject(now, id, Response::new(488)) };
        // 17.2.2.1.2 step 7.
        if info.preconfigured_group_id.is_some() && cx.security.is_none() {
            return cx.sip.reject(now, id, Response::new(488));
        }
        let key_group = info.preconfigured_group_id.or_else(|| group.clone());
        let (protection, key_mgmt) = match protect_incoming(cx, now, kind, [&key_group, &caller], &offer) {
            Ok(protected) => protected,
            Err(cause) => {
                let refusal = mikey_failed(cx, "open a private call's key", &cause);
                return cx.sip.reject(now, id, refusal);
            }
        };
        let ringing = !present.as_ref().is_some_and(Self::is_connected) && is_manual(cx, invite, kind);
        cx.call = present.as_ref().map_or_else(|| cx.begin_call(), |present| present.call);
        cx.tell(Event::Incoming { group, caller, urgency, ringing });
        let (mut media, stage) = (Media::new(cx, now), Stage::Ringing(Box::new(offer), key_mgmt));
        media.protection = protection;
        let (call, own_group) = (cx.call, info.associated_group_id);
        let mut session = Self { id, call, media, party, own_group, kind, urgency, stage, changes: Vec::new() };
        let replaced = present.take().map(|old| {
            session.media.carry_on_from(cx, now, old.media);
            old.id
        });
        if ringing {
            session.ring(cx, now, invite);
        } else {
            session.answer(cx, now);
        }
        *present = Some(session);
        if let Some(replaced) = replaced {
            cx.sip.end(now, replaced);
        }
    }

    /// 6.2.3.2.1 and 6.2.3.2.2.
    fn ring(&self, cx: &mut Context, now: Instant, invite: &Request) {
        let response = match self.kind {
            Some(SessionType::Private | SessionType::FirstToAnswer) if invite.has_token("Supported", "timer") => {
                Response::new(180).with("Require", "timer")
            }
            Some(SessionType::Private | SessionType::FirstToAnswer) => Response::new(180),
            _ => Response::new(183),
        };
        cx.sip.progress(now, self.id, response.contact(cx.contact()));
    }

    /// 6.2.3.1.1.
    pub(crate) fn answer(&mut self, cx: &mut Context, now: Instant) {
        let Stage::Ringing(offer, key_mgmt) = &self.stage else { return };
        let response = Response::new(200).contact(cx.contact()).with("Recv-Info", INFO_PACKAGE);
        let response = response.with("Session-Expires", "1800;refresher=uas");
        let answer = Sdp { key_mgmt: key_mgmt.clone(), ..self.media.answer(cx, offer).clone() };
        let response = cx.with_parts(response, Builder::new().with(&answer));
        cx.sip.accept(now, self.id, response);
        self.connect(cx);
        self.media.start(cx, now);
    }

    /// 6.2.3.2.2 and 6.2.4.1.
    pub(crate) fn hang_up(self, cx: &mut Context, now: Instant) {
        if matches!(self.stage, Stage::Ringing(..)) {
            let declined = Response::new(480).with_warning(cx.addresses.sip, "110 user declined the call invitation");
            cx.sip.reject(now, self.id, declined);
        } else {
            cx.sip.end(now, self.id);
        }
    }

    /// Whether an invitation with `info` is to this call.
    pub(crate) fn is_named_by(&self, info: &McpttInfo) -> bool {
        self.party.is_some() && self.party.as_ref() == info.calling_group_id.as_ref().or(info.calling_user_id.as_ref())
    }

    pub(crate) fn awaits(&self, id: RequestId) -> bool {
        self.changes.iter().any(|(change, _)| *change == id)
    }

    pub(crate) fn details(&self) -> CallDetails {
        let Media { protection, is_deaf, is_mute, .. } = &self.media;
        CallDetails {
            kind: self.kind,
            own_group: self.own_group.clone(),
            key_group: if let VoiceProtection::Group { group, .. } = protection { Some(group.clone()) } else { None },
            is_protected: !matches!(protection, VoiceProtection::Plain),
            is_deaf: *is_deaf,
            is_mute: *is_mute,
        }
    }

    pub(crate) fn is_calling(&self) -> bool {
        matches!(self.stage, Stage::Calling)
    }

    pub(crate) fn is_connected(&self) -> bool {
        matches!(self.stage, Stage::Connected)
    }

    /// 10.1.1.2.1.3 to 10.1.1.2.1.5, and their like for chat and private calls.
    pub(crate) fn change_urgency(&mut self, cx: &mut Context, now: Instant, wanted: Urgency, talk: bool) {
        let present = self.changes.last().map_or(self.urgency, |&(_, urgency)| urgency);
        // A late joiner may not know of the emergency that it is asked to cancel.
        let present =
            if (present, wanted) == (Urgency::Normal, Urgency::Normal) { Urgency::Emergency } else { present };
        // Only these cancellations name the call again.
        let names_call = wanted == Urgency::Normal
            && matches!(
                (self.kind, present),
                (Some(SessionType::Prearranged), _) | (Some(SessionType::Chat), Urgency::ImminentPeril)
            );
        let mut info = McpttInfo::default();
        if names_call {
            (info.session_type, info.request_uri) = (self.kind, self.party.clone());
        }
        let (invite, info) = indicate(cx, Request::in_dialog(Method::Invite), info, present, wanted);
        let info = in_form_of(self.kind, info);
        let talk = talk && wanted != Urgency::Normal;
        if talk {
            self.media.participant.request_implicitly(now);
        }
        let parts = Builder::new().with(self.media.offer(cx, talk)).with(&info);
        let invite = cx.with_parts(invite, parts);
        self.changes.push((cx.sip.session_request(now, self.id, invite), wanted));
    }

    /// 6.2.8.1.4 and 6.2.8.1.5.
    pub(crate) fn handle_response(&mut self, cx: &mut Context, now: Instant, id: RequestId, response: &Response) {
        let Some(index) = self.changes.iter().position(|(change, _)| *change == id) else { return };
        let (_, wanted) = self.changes.remove(index);
        let answer = part::<Sdp, _>(response).filter(|_| response.is_success());
        if let Some(answer) = &answer {
            self.media.adopt(cx, answer);
        }
        if response.is_success() {
            self.set_urgency(cx, wanted);
        } else {
            cx.tell(Event::Failed(Procedure::UrgencyChange, Refusal::of(response)));
        }
        self.settle_implicit_request(cx, now, answer.as_ref());
    }

    /// 10.1.1.2.1.6 and 6.2.8.1.13: the response to the gateway's request in the call.
    pub(crate) fn serve(&mut self, cx: &mut Context, request: &Request) -> Response {
        let offer = Parts::parse(request.content_type(), request.body()).and_then(|parts| parts.get::<Sdp>());
        let with_sdp = |sdp: &Sdp| Response::new(200).with_body(Sdp::CONTENT_TYPE, sdp.to_bytes());
        let response = match (request.method(), offer) {
            (Method::Invite | Method::Update, Ok(Some(offer))) if self.is_connected() => {
                with_sdp(self.media.answer(cx, &offer))
            }
            (Method::Invite | Method::Update, Ok(Some(_)) | Err(_)) => return Response::new(488),
            // The answer comes in the ACK.
            (Method::Invite, Ok(None)) => with_sdp(self.media.offer(cx, false)),
            _ => Response::new(200),
        };
        self.note_indications(cx, part(request));
        response
    }

    fn note_indications(&mut self, cx: &mut Context, info: Option<McpttInfo>) {
        if let Some(urgency) = info.map(|info| self.urgency.after(&info)).filter(|&urgency| urgency != self.urgency) {
            self.set_urgency(cx, urgency);
        }
    }

    fn set_urgency(&mut self, cx: &mut Context, urgency: Urgency) {
        (self.urgency, self.media.participant.call_type) = (urgency, call_type(urgency));
        cx.tell(Event::UrgencyChanged(urgency));
    }
}

/// 6.2.8.1.21: an ad hoc call has an indication of its own for an emergency.
fn in_form_of(kind: Option<SessionType>, info: McpttInfo) -> McpttInfo {
    match kind {
        Some(SessionType::Adhoc) => {
            McpttInfo { adhoc_emergency_ind: info.emergency_ind, emergency_ind: None, alert_ind: None, ..info }
        }
        _ => info,
    }
}

fn users(called: &str) -> Vec<String> {
    called.split(' ').map(str::to_owned).collect()
}

/// The group's key is used if the handset holds one, and a private call always gets one. Returns `a=key-mgmt`.
fn protect_outgoing(cx: &mut Context, now: Instant, call: &Call, media: &mut Media) -> Result<Option<String>, String> {
    let Some(security) = &mut cx.security else { return Ok(None) };
    let mut key_mgmt = None;
    match call.kind {
        // The answer says whose key to use.
        SessionType::FirstToAnswer | SessionType::Adhoc => {}
        SessionType::Private => {
            let (key, message) = security.make_private_key(now, &call.called, &mut cx.random)?;
            (media.protection, key_mgmt) = (VoiceProtection::of_private_call(&key, true), Some(message));
        }
        _ if security.groups.for_talking(&call.called, security.date(now)).is_none() => return Ok(None),
        _ => media.protection = VoiceProtection::of_group(&call.called),
    }
    media.offer_protection();
    Ok(key_mgmt)
}

/// 11.1.1.2.1.2, with the `a=key-mgmt` of the answer. SDP is not signed, so a plain offer does not make a handset that
/// holds the group's key talk without it.
fn protect_incoming(
    cx: &mut Context,
    now: Instant,
    kind: Option<SessionType>,
    [group, caller]: [&Option<String>; 2],
    offer: &Sdp,
) -> Result<(VoiceProtection, Option<String>), String> {
    let is_offered = offer.speech.profile == Profile::Savp;
    Ok(match (&mut cx.security, group, &offer.key_mgmt, caller) {
        (Some(security), Some(group), ..)
            if is_offered || security.groups.for_talking(group, security.date(now)).is_some() =>
        {
            (VoiceProtection::of_group(group), None)
        }
        (_, None, Some(key_mgmt), _) => {
            let key = cx.security()?.open_private_key(key_mgmt, caller.as_slice())?;
            (VoiceProtection::of_private_call(&key, false), None)
        }
        (Some(security), None, None, Some(caller)) if is_offered && kind == Some(SessionType::FirstToAnswer) => {
            let (key, message) = security.make_private_key(now, caller, &mut cx.random)?;
            (VoiceProtection::of_private_call(&key, false), Some(message))
        }
        _ => (VoiceProtection::Plain, None),
    })
}

/// Whether the user must answer. Either side may ask for that, but a chat group's call is always taken at once.
fn is_manual(cx: &Context, invite: &Request, kind: Option<SessionType>) -> bool {
    let is_asked = ["Answer-Mode", "Priv-Answer-Mode"].iter().any(|field| invite.has_token(field, "Manual"));
    let is_forced = kind == Some(SessionType::Chat) || invite.has_token("Priv-Answer-Mode", "Auto");
    (is_asked || cx.config.answer_mode == AnswerMode::Manual) && !is_forced
}
