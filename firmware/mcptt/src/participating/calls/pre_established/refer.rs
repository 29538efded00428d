//! Making and leaving a call by REFER (6.3.2.1.4, 6.3.2.1.7).

use bodies::{Body, Builder, Parts, ResourceLists, Sdp, SessionType};
use sip::{Flow, Method, Request, Response, SessionId, TransactionId, Uri};

use crate::adhoc::is_adhoc;
use crate::boundary::{Acceptance, Content};
use crate::context::session_of;
use crate::headers;
use crate::id::Id;
use crate::participating::calls::CallsCx;
use crate::participating::calls::dialog::{Call, Phase};
use crate::participating::calls::originating::Attempt;
use crate::priority::claims_priority;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "11.1.1.3.1.2";

impl CallsCx<'_, '_> {
    /// A REFER outside any dialog, which names its session in the Request-URI or in Target-Dialog.
    pub(in crate::participating) fn refer(
        &mut self,
        tx: TransactionId,
        flow: Flow,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        let sender = self.senders().bound(flow, request, CLAUSE).map_err(|refusal| match leaves(request) {
            Some(_) if refusal.warning.is_some() => Refusal { status: 403, clause: "6.3.2.1.7", ..refusal },
            _ => refusal,
        })?;
        let targeted = request.header("Target-Dialog").and_then(|usage| self.sip.find_session(flow, usage));
        let is_own = |session: &SessionId| {
            self.dialogs
                .get(*session)
                .is_some_and(|dialog| dialog.client == sender.client && dialog.pre_established.is_some())
        };
        let named = self.clients.get(sender.client).and_then(|client| self.dialogs.named_session(client, request));
        let session = named.or(targeted.filter(is_own));
        let mut outcome = Err(Refusal::new(404, "6.3.7.1", "the handset has no such pre-established session"));
        self.on_dialog(session, |me, session| outcome = me.refer_on(session, tx, request));
        outcome
    }

    /// Returns the response, unless that has to wait for the controlling function.
    pub(in crate::participating::calls) fn refer_on(
        &mut self,
        session: SessionId,
        tx: TransactionId,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        require(self.dialogs.get(session).is_some_and(|dialog| dialog.pre_established.is_some()), || {
            Refusal::new(403, CLAUSE, "local policy: REFER needs a pre-established session")
                .warning(Warning::FUNCTION_NOT_ALLOWED)
        })?;
        require(
            request.header("Refer-Sub").is_some_and(|value| sip::without_params(value).eq_ignore_ascii_case("false")),
            || Refusal::new(421, "RFC 4488 4", "a REFER needs Refer-Sub: false").header("Require", "norefersub"),
        )?;
        match leaves(request) {
            Some(focus) => self.leave_by_refer(session, &focus, request).map(Some),
            None => self.call_by_refer(session, tx, request).inspect_err(|why| {
                if let (Some(sender), Ok(Referred { request, parts, targets })) =
                    (self.sender_on(session), Referred::read(request))
                {
                    self.list_refused_call(sender, &request, &parts, &targets, why);
                }
            }),
        }
    }

    /// 6.3.2.1.7. Before its Connect, a call has no session identity that the handset could name.
    fn leave_by_refer(&mut self, session: SessionId, focus: &Uri, refer: &Request) -> Result<Response, Refusal> {
        let call = self.dialogs.call_mut(session);
        require(call.is_some_and(|call| call.focus.is_none() || call.focus.as_deref() == session_of(focus)), || {
            Refusal::new(481, "6.3.2.1.7", "the session is not in that call")
        })?;
        self.pass_on_release_for_all(session, refer);
        if let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.take_call(session)) {
            self.answer_held_request(&call);
            self.stop_ringing(&call);
            self.vacate(session, |control, _| control.released_by_client());
            self.report_end(sender, call, Ok(None));
        }
        Ok(accepted())
    }

    /// 10.1.1.3.1.2, 10.1.2.3.2.1, 11.1.1.3.1.2 and 11.1.6.3.1.4.
    fn call_by_refer(
        &mut self,
        session: SessionId,
        tx: TransactionId,
        refer: &Request,
    ) -> Result<Option<Response>, Refusal> {
        let busy = || Refusal::new(486, CLAUSE, "the pre-established session is in use");
        if let Some(call) = self.dialogs.call_mut(session).filter(|call| matches!(call.phase, Phase::Established)) {
            call.is_unknown_to_handset = true;
        }
        let sender = self.sender_on(session).filter(|_| self.can_make_way(session)).ok_or_else(busy)?;
        let Referred { request, parts, targets } = Referred::read(refer)?;
        require(self.dialogs.is_unused(session) || claims_priority(&headers::info(&parts)?), busy)?;
        let rejoins =
            targets.first().and_then(|target| Some(session_of(&Uri::parse(target.as_str()).ok()?)?.to_owned()));
        let offer = self.offer_for_refer(session, &parts).ok_or_else(busy)?;
        let admitted = self.admit_call(Attempt {
            sender,
            request: &request,
            parts: &parts,
            targets,
            offer,
            rejoins,
            by_refer: true,
        })?;
        self.make_way(session);

        let Content { info, resource_priority, .. } = &admitted.content;
        let is_urgent = claims_priority(info);
        let owed_priority = resource_priority.clone().filter(|_| is_urgent);
        let is_ambient = info.session_type == Some(SessionType::AmbientListening);
        // 11.1.1.3.1.2 step 15: the response to a call to an alias may be the 300 that names its holder.
        // 17.3.2.2.1 step 11: that to an ad hoc call names its group.
        let is_held = (info.call_to_functional_alias_ind == Some(true) && !is_ambient) || is_adhoc(info);
        let held = is_held.then_some(tx);
        let dialog = self.dialogs.get_mut(session).ok_or_else(busy)?;
        let media = dialog.leg.media(&admitted.offer);
        if let Some(pre_established) = &mut dialog.pre_established {
            pre_established.streams = (media.floor.is_none() && !is_ambient).then(|| dialog.leg.speech_alone());
            pre_established.control.reserve();
        }
        self.forward_call(session, sender, admitted, media, Phase::Referred { held });
        if let Some(call) = self.dialogs.call_mut(session) {
            call.owed_priority = owed_priority;
        }
        let response = if is_ambient { headers::with_ambient_release(accepted()) } else { accepted() };
        Ok(held.is_none().then_some(response))
    }

    /// Whether nothing holds a session but a call that its handset has not answered, or the last call's INFO.
    fn can_make_way(&self, session: SessionId) -> bool {
        let dialogs = &*self.dialogs;
        let holder = dialogs.get(session).and_then(|dialog| dialogs.of_leg(dialog.leg.id));
        let holder =
            holder.and_then(|at| dialogs.get(at).filter(|dialog| at == session || dialog.replaces == Some(session)));
        holder.is_some_and(|dialog| dialog.call.as_ref().is_none_or(Call::is_invitation))
    }

    /// Frees such a session. No Disconnect goes: the handset would take it for the refusal of its own call.
    fn make_way(&mut self, session: SessionId) {
        let dialogs = &*self.dialogs;
        let holder = dialogs.get(session).and_then(|dialog| dialogs.get(dialogs.of_leg(dialog.leg.id)?));
        let is_to_group = holder.and_then(|dialog| dialog.call.as_ref()).is_some_and(|call| call.group.is_some());
        // The user has not declined a group's call, which is offered again by INVITE.
        let busy = Refusal::new(486, CLAUSE, "the user is making a priority call");
        let why =
            || if is_to_group { Refusal { cause: busy.cause.clone(), ..Refusal::forgotten() } } else { busy.clone() };
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        dialog.pre_established.iter_mut().for_each(|pre_established| pre_established.release_info = None);
        let leg = dialog.leg.id;
        if let Some(borrower) = self.dialogs.of_leg(leg).filter(|&holder| holder != session) {
            self.give_up(borrower, why());
        } else if let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.take_call(session)) {
            self.stop_ringing(&call);
            self.report_end(sender, call, Err(why()));
        }
    }

    /// 6.3.2.1.1.2 and 6.4: the session's media, with what any SDP in the REFER says of the floor and the key.
    fn offer_for_refer(&self, session: SessionId, parts: &Parts) -> Option<Result<Sdp, Refusal>> {
        let mut offer = self.with_implicit_request(session, self.dialogs.get(session)?.leg.last_remote()?);
        let own = match parts.get::<Sdp>() {
            Ok(own) => own,
            Err(error) => return Some(Err(Refusal::new(488, "6.3.2.1.1.2", format!("the REFER's SDP: {error}")))),
        };
        if let Some(own) = own {
            offer.key_mgmt = own.key_mgmt;
            let floor = offer.floor.as_mut()?;
            floor.implicit_request = own.floor.is_some_and(|own| own.implicit_request);
            floor.no_floor_ctrl = own.floor.is_some_and(|own| own.no_floor_ctrl);
        }
        Some(Ok(offer))
    }

    /// TS 24.380 9.3.2.4.10, and the re-INVITEs of 6.3.2.1.8.5 to 6.3.2.1.8.7.
    pub(in crate::participating::calls) fn accept_referred(
        &mut self,
        session: SessionId,
        held: Option<TransactionId>,
        acceptance: &Acceptance,
    ) {
        let adhoc = acceptance.info.as_ref().filter(|info| is_adhoc(info));
        let response =
            || adhoc.into_iter().fold(accepted(), |it, info| headers::with_parts(it, Builder::new().with(info)));
        held.into_iter().for_each(|tx| self.sip.respond(self.cx.now, tx, response()));
        let flow = self.flow_of(session);
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        let (Some(pre_established), Some(call), Some(remote)) =
            (&mut dialog.pre_established, &mut dialog.call, dialog.leg.last_remote())
        else {
            return;
        };
        dialog.leg.adopt(remote, &acceptance.voice);
        let connect = floor::Connect {
            session: self.cx.session_uri_over(flow, &acceptance.session),
            kind: super::call_control::kind(call.kind),
            group: adhoc.and_then(|info| info.calling_group_id.clone()),
            warning: acceptance.warnings.first().map(|warning| warning.text("")),
            unconfirmed: acceptance.unconfirmed.then_some(true),
            ..floor::Connect::default()
        };
        pre_established.control.connect_with(self.cx.now, &connect, pre_established.streams, None);
        let priority = call.owed_priority.take_if(|_| !acceptance.warnings.contains(&Warning::INFO_PENDING));
        let key_mgmt = acceptance.answerer.as_ref().and_then(|(_, key_mgmt)| key_mgmt.clone());
        dialog.leg.key_mgmt.clone_from(&key_mgmt);
        self.sync_leg(session);

        if (priority.is_some() || key_mgmt.is_some())
            && let Some((request, offer)) = self.reinvite_request(session)
        {
            let request = priority.into_iter().fold(request, |request, value| request.with("Resource-Priority", value));
            self.request_on(session, headers::with_parts(request, Builder::new().with(&offer)));
        }
    }

    /// TS 24.380 9.3.2.4.11. A REFER that was held gets the refusal itself, and no Disconnect.
    pub(in crate::participating::calls) fn refuse_referred(
        &mut self,
        session: SessionId,
        held: Option<(TransactionId, Response)>,
        refusal: &Refusal,
    ) {
        match held {
            Some((tx, response)) => {
                self.sip.respond(self.cx.now, tx, response);
                self.vacate(session, |control, _| control.released_by_client());
            }
            None => self.vacate(session, |control, now| control.disconnect(now, Some(&refusal.warning_text()))),
        }
    }

    /// The session outlasts its call, so nothing else would answer a request that waits for the call.
    pub(in crate::participating::calls) fn answer_held_request(&mut self, call: &Call) {
        if let Phase::Referred { held: Some(tx) } | Phase::Updating { tx, .. } = call.phase {
            self.sip.respond(self.cx.now, tx, Response::new(487));
        }
    }
}

fn accepted() -> Response {
    Response::new(200).with("Supported", "norefersub").with("Refer-Sub", "false")
}

/// The session that a REFER with `method=BYE` asks to leave.
fn leaves(refer: &Request) -> Option<Uri> {
    let target = refer.addresses("Refer-To").next()?;
    // Without angle brackets the parameter parses as the header field's.
    let method = target.uri.param("method").or(target.param("method"))?;
    method.eq_ignore_ascii_case("BYE").then(|| target.uri.clone())
}

/// The INVITE that a REFER describes in the first entry of its resource list.
struct Referred {
    request: Request,
    parts: Parts,
    targets: Vec<Id>,
}

impl Referred {
    fn read(refer: &Request) -> Result<Self, Refusal> {
        let mut outer = headers::parts(refer)?;
        let mut entries =
            referenced_list(refer, &outer).map(ResourceLists::parse).transpose()?.unwrap_or_default().uris;
        entries.extend(rejoined_session(refer));
        // 17.2.2.2.1: the REFER of an ad hoc call has the mcptt-info as a body of its own, and by criteria no list.
        let is_adhoc = headers::info(&outer).is_ok_and(|info| is_adhoc(&info));
        let first = entries.first().map(String::as_str).or(is_adhoc.then_some("")).ok_or_else(|| {
            Refusal::new(403, CLAUSE, "Refer-To names no resource list with an entry").warning(Warning::NO_CALLED_PARTY)
        })?;
        let mut request = Request::new(Method::Invite, refer.uri());
        let mut body = Vec::new();
        for (name, value) in sip::split_uri_headers(first).1 {
            if name.eq_ignore_ascii_case("body") {
                body = value;
            } else {
                request = request.with(&name, String::from_utf8_lossy(&value));
            }
        }
        for name in ["Accept-Contact", "Resource-Priority"] {
            request = refer.header_lines(name).fold(request, |request, value| request.with(name, value));
        }
        let content_type =
            request.content_type().map_or_else(|| bodies::protection::guessed_type(&body), str::to_owned);
        let request = request.without("Content-Type").with_body(content_type, body);
        let mut parts = headers::parts(&request)?;
        parts.parts.retain(|part| !is_adhoc || part.media_type != bodies::McpttInfo::CONTENT_TYPE);
        parts.parts.append(&mut outer.parts);
        let targets = entries.iter().map(|entry| Id::new(sip::split_uri_headers(entry).0)).collect();
        Ok(Self { request, parts, targets })
    }
}

/// 10.1.1.2.4.2 and 17.2.5.2.1: a Refer-To that is itself the session identity, with its headers portion.
fn rejoined_session(refer: &Request) -> Option<String> {
    let target = refer.header("Refer-To")?;
    let target = target.split_once('<').map_or(Some(target), |(_, rest)| Some(rest.rsplit_once('>')?.0))?;
    session_of(&Uri::parse(sip::split_uri_headers(target).0).ok()?)?;
    Some(target.to_owned())
}

/// RFC 2392. A list with no Content-ID of its own is taken to be the one meant.
fn referenced_list<'p>(refer: &Request, parts: &'p Parts) -> Option<&'p [u8]> {
    let target = refer.header("Refer-To")?.trim().trim_start_matches('<');
    let id = target.get(..4).filter(|scheme| scheme.eq_ignore_ascii_case("cid:")).map(|_| &target[4..])?;
    let id = id.split('>').next()?.replace("%40", "@");
    let mut lists = parts.parts.iter().filter(|part| part.media_type == ResourceLists::CONTENT_TYPE);
    lists
        .find(|part| part.content_id.as_deref().is_none_or(|own| own.trim_start_matches("cid:") == id))
        .map(|part| &*part.content)
}
