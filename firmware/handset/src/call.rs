//! TS 24.379 10.1.1.2, 10.1.2.2 and 11.1.1.2: the client's side of prearranged, chat and private calls.

use std::time::Instant;

use bodies::{Builder, McpttInfo, ResourceLists, Sdp};
use sip::{Method, Request, RequestId, Response, SessionId};
use wire::floor::Indicator;

use crate::context::{Context, escaped_icsi, part, with_parts};
use crate::media::Media;
use crate::{AnswerMode, Event, Procedure, Refusal, SessionType};

/// RFC 6086: the INFO package of 6.2.8.1.13.
const INFO_PACKAGE: &str = "g.3gpp.mcptt-info";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

impl Urgency {
    /// 10.1.1.2.1.6: the urgency after these indications.
    fn after(self, info: &McpttInfo) -> Self {
        match (info.emergency_ind, info.imminentperil_ind, self) {
            (Some(true), ..) => Self::Emergency,
            (_, Some(true), _) => Self::ImminentPeril,
            (Some(false), _, Self::Emergency) | (_, Some(false), Self::ImminentPeril) => Self::Normal,
            _ => self,
        }
    }
}

/// A call to make or to join.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// The group, or the user in a private call.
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
    /// With the offer.
    Ringing(Box<Sdp>),
    Connected,
}

/// The one call that a handset is in.
pub(crate) struct Session {
    id: SessionId,
    pub(crate) media: Media,
    group: Option<String>,
    kind: Option<SessionType>,
    urgency: Urgency,
    stage: Stage,
    /// Our re-INVITEs in flight, and the urgency that each asks for.
    changes: Vec<(RequestId, Urgency)>,
}

impl Session {
    /// 10.1.1.2.1.1, 10.1.2.2.1.1 and 11.1.1.2.1.1.
    pub(crate) fn originate(cx: &mut Context, now: Instant, call: Call) -> Self {
        let mut media = Media::new(cx, now);
        let (group, kind) = ((call.kind != SessionType::Private).then(|| call.called.clone()), Some(call.kind));
        let invite = cx
            .request(Method::Invite)
            .with("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
            .with("Accept-Contact", format_args!("*;+g.3gpp.icsi-ref=\"{}\";require;explicit", escaped_icsi()))
            .with("Recv-Info", INFO_PACKAGE);
        let info = McpttInfo { session_type: kind, request_uri: group.clone(), ..Default::default() };
        let (invite, info) = indicate(cx, invite, info, Urgency::Normal, call.urgency);
        if call.talk {
            media.participant.request_implicitly(now);
        }
        let mut parts = Builder::new().with(media.offer(cx, call.talk)).with(&info);
        if group.is_none() {
            parts = parts.with_part(ResourceLists { uris: vec![call.called] }.to_recipient_list());
        }
        let id = cx.sip.invite(now, cx.flow(), with_parts(invite, parts));
        Self { id, media, group, kind, urgency: call.urgency, stage: Stage::Calling, changes: Vec::new() }
    }

    /// The 2xx to our INVITE. False if the call cannot go on.
    pub(crate) fn answered(&mut self, cx: &mut Context, now: Instant, response: &Response) -> bool {
        let Some(answer) = part::<Sdp, _>(response) else {
            cx.tell(Event::Failed(Procedure::Call, Refusal::local(488, "the answer has no AMR-WB stream")));
            return false;
        };
        self.media.adopt(cx, &answer);
        self.connect(cx);
        self.note_indications(cx, part(response));
        self.settle_implicit_request(cx, now, Some(&answer));
        self.media.start(cx, now);
        true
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

    /// 10.1.1.2.1.2 and 10.1.2.2.1.6. The handset's own setting decides where the request has no Answer-Mode.
    pub(crate) fn terminate(cx: &mut Context, now: Instant, id: SessionId, invite: &Request) -> Option<Self> {
        let Some(offer) = part::<Sdp, _>(invite) else {
            cx.sip.reject(now, id, Response::new(488));
            return None;
        };
        let info: McpttInfo = part(invite).unwrap_or_default();
        let urgency = Urgency::Normal.after(&info);
        let wants_manual = cx.config.answer_mode == AnswerMode::Manual || invite.has_token("Answer-Mode", "Manual");
        let ringing = wants_manual && !invite.has_token("Priv-Answer-Mode", "Auto");
        let group = info.calling_group_id;
        cx.tell(Event::Incoming { group: group.clone(), caller: info.calling_user_id, urgency, ringing });
        let (media, stage) = (Media::new(cx, now), Stage::Ringing(Box::new(offer)));
        let mut session = Self { id, media, group, kind: info.session_type, urgency, stage, changes: Vec::new() };
        if ringing {
            // 6.2.3.2.1 and 6.2.3.2.2.
            let status = if session.kind == Some(SessionType::Private) { 180 } else { 183 };
            cx.sip.progress(now, id, Response::new(status).contact(cx.contact()));
        } else {
            session.answer(cx, now);
        }
        Some(session)
    }

    /// 6.2.3.1.1.
    pub(crate) fn answer(&mut self, cx: &mut Context, now: Instant) {
        let Stage::Ringing(offer) = &self.stage else { return };
        let response = Response::new(200).contact(cx.contact()).with("Recv-Info", INFO_PACKAGE);
        let response = response.with("Session-Expires", "1800;refresher=uas");
        let response = with_parts(response, Builder::new().with(self.media.answer(cx, offer)));
        cx.sip.accept(now, self.id, response);
        self.connect(cx);
        self.media.start(cx, now);
    }

    /// 6.2.3.2.2 and 6.2.4.1.
    pub(crate) fn hang_up(self, cx: &mut Context, now: Instant) {
        if matches!(self.stage, Stage::Ringing(_)) {
            let declined = Response::new(480).with_warning(cx.addresses.sip, "110 user declined the call invitation");
            cx.sip.reject(now, self.id, declined);
        } else {
            cx.sip.end(now, self.id);
        }
    }

    pub(crate) fn is_calling(&self) -> bool {
        matches!(self.stage, Stage::Calling)
    }

    pub(crate) fn is_connected(&self) -> bool {
        matches!(self.stage, Stage::Connected)
    }

    /// 10.1.1.2.1.3 to 10.1.1.2.1.5, and their like for chat calls.
    pub(crate) fn change_urgency(&mut self, cx: &mut Context, now: Instant, wanted: Urgency, talk: bool) {
        let present = self.changes.last().map_or(self.urgency, |&(_, urgency)| urgency);
        // A late joiner may not know of the emergency that it is asked to cancel.
        let present =
            if (present, wanted) == (Urgency::Normal, Urgency::Normal) { Urgency::Emergency } else { present };
        let info = McpttInfo { session_type: self.kind, request_uri: self.group.clone(), ..Default::default() };
        let (invite, info) = indicate(cx, Request::in_dialog(Method::Invite), info, present, wanted);
        let talk = talk && wanted != Urgency::Normal;
        if talk {
            self.media.participant.request_implicitly(now);
        }
        let invite = with_parts(invite, Builder::new().with(self.media.offer(cx, talk)).with(&info));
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
        let response = if matches!(request.method(), Method::Invite | Method::Update) {
            let sdp = match part::<Sdp, _>(request) {
                Some(offer) if self.is_connected() => self.media.answer(cx, &offer),
                None if request.body().is_empty() => self.media.offer(cx, false),
                _ => return Response::new(488),
            };
            with_parts(Response::new(200), Builder::new().with(sdp))
        } else {
            Response::new(200)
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

fn call_type(urgency: Urgency) -> Option<Indicator> {
    match urgency {
        Urgency::Normal => None,
        Urgency::ImminentPeril => Some(Indicator::IMMINENT_PERIL),
        Urgency::Emergency => Some(Indicator::EMERGENCY),
    }
}

/// 6.2.8.1: who asks, and what takes a call from the `present` urgency to the `wanted` one.
fn indicate(
    cx: &Context,
    invite: Request,
    mut info: McpttInfo,
    present: Urgency,
    wanted: Urgency,
) -> (Request, McpttInfo) {
    info.client_id = Some(cx.client_id.clone());
    let priorities = &cx.config.resource_priority;
    let priority = match (present, wanted) {
        (Urgency::Normal, Urgency::Normal) => return (invite, info),
        (_, Urgency::Emergency) => {
            (info.emergency_ind, info.alert_ind) = (Some(true), Some(false));
            &priorities.emergency
        }
        (_, Urgency::ImminentPeril) => {
            info.imminentperil_ind = Some(true);
            &priorities.imminent_peril
        }
        (Urgency::Emergency, Urgency::Normal) => {
            info.emergency_ind = Some(false);
            &priorities.normal
        }
        (Urgency::ImminentPeril, Urgency::Normal) => {
            info.imminentperil_ind = Some(false);
            &priorities.normal
        }
    };
    (invite.with("Resource-Priority", priority), info)
}
