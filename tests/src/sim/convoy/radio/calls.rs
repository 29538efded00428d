//! A handset's sessions: making, answering and leaving calls, by INVITE or over a pre-established session.

use std::time::{Duration, Instant};

use bodies::{McpttInfo, Sdp};
use sip::{Event, Method, Request, RequestId, Response, SessionId, TransactionId};
use wire::call_control;

use super::Radio;
use super::button::Press;
use crate::sim::convoy::packet::{group_of_connect, group_of_invite};
use crate::sim::convoy::plan::{Group, Role, User};
use crate::sim::draft::{SDP, body_of};
use crate::sim::{AMBIENT, DOMAIN, Draft, FIRST_TO_ANSWER, Offer, PRIVATE, uri};

/// How long a REFER may go with neither Connect nor Disconnect.
const REFER_LIMIT: Duration = Duration::from_secs(35);

/// A call that a user asks for.
#[derive(Clone, Copy, Debug)]
pub(in crate::sim::convoy) struct Call {
    /// Goes in Subject, so that the judge knows what was asked.
    pub(in crate::sim::convoy) number: usize,
    pub(in crate::sim::convoy) kind: Kind,
    pub(in crate::sim::convoy) target: Target,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim::convoy) enum Kind {
    Plain,
    Broadcast,
    Emergency,
    ImminentPeril,
    WithoutFloor,
    FirstToAnswer,
    /// Ambient listening to the called user.
    Listen,
    /// Ambient listening by the called user.
    BeListenedTo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim::convoy) enum Target {
    Group(Group),
    /// Only a first-to-answer call goes to the second too.
    Users([User; 2]),
}

pub(in crate::sim::convoy) struct Line {
    session: SessionId,
    pub(in crate::sim::convoy) port: u16,
    /// The gateway's RTP port, once the session is set up.
    pub(in crate::sim::convoy) gateway_port: Option<u16>,
    pub(super) payload_type: u8,
    pub(super) has_floor: bool,
    /// `None` in a private call, and in no call.
    pub(in crate::sim::convoy) group: Option<Group>,
    pub(in crate::sim::convoy) is_broadcast: bool,
    standing: Option<Standing>,
    ringing: Option<Ringing>,
    pub(super) press: Option<Press>,
    /// Since the last press.
    pub(in crate::sim::convoy) was_granted: bool,
    pub(in crate::sim::convoy) last_heard: Option<User>,
}

/// What makes a line pre-established.
#[derive(Default)]
struct Standing {
    identity: Option<String>,
    /// The session identity of its call.
    call: Option<String>,
    refer: Option<RequestId>,
    /// Set while a call by REFER awaits its outcome.
    gives_up_at: Option<Instant>,
}

struct Ringing {
    until: Instant,
    offer: Box<Sdp>,
    /// Set for a re-INVITE.
    tx: Option<TransactionId>,
    replaces: bool,
}

impl Line {
    pub(in crate::sim::convoy) fn is_in_call(&self) -> bool {
        self.gateway_port.is_some() && self.standing.as_ref().is_none_or(|standing| standing.call.is_some())
    }

    pub(in crate::sim::convoy) fn is_pre_established(&self) -> bool {
        self.standing.is_some()
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let (ringing, press) = (self.ringing.as_ref().map(|it| it.until), self.press.as_ref().map(|it| it.next));
        [ringing, press, self.standing.as_ref().and_then(|it| it.gives_up_at)].into_iter().flatten().min()
    }

    fn is_free(&self) -> bool {
        let idle = |it: &Standing| it.identity.is_some() && it.refer.is_none() && it.gives_up_at.is_none();
        !self.is_in_call() && self.standing.as_ref().is_some_and(idle)
    }

    fn leave_call(&mut self) {
        (self.group, self.press, self.is_broadcast, self.has_floor) = (None, None, false, true);
        self.standing.iter_mut().for_each(|standing| (standing.call, standing.gives_up_at) = (None, None));
    }
}

impl Radio {
    /// With `talks`, the request also asks for the floor.
    pub(in crate::sim::convoy) fn call(&mut self, now: Instant, call: Call, talks: bool) {
        let free = self.lines.iter().position(Line::is_free).filter(|_| self.dice.percent(80));
        let mut offer = self.offer_at(free.map(|line| self.lines[line].port));
        if call.kind == Kind::WithoutFloor {
            offer.floor = free.map(|_| "mc_no_floor_ctrl".to_owned());
        } else if talks {
            offer.add(self.dice.of(["mc_implicit_request", "mc_implicit_request;mc_granted"]));
        }
        let (draft, called) = self.describe(call);
        let (draft, called) = (draft.sdp(&offer), called.iter().map(String::as_str).collect::<Vec<_>>());
        let line = match free {
            Some(line) => {
                self.refer(now, line, draft.referred(&called).header("Subject", call.number));
                self.lines[line].standing.iter_mut().for_each(|it| it.gives_up_at = Some(now + REFER_LIMIT));
                &mut self.lines[line]
            }
            None => {
                let draft = if matches!(call.target, Target::Users(_)) { draft.recipients(&called) } else { draft };
                let session = self.sip.invite(now, self.flow(), self.request(draft.header("Subject", call.number)));
                self.add_line(session, offer.rtp_port)
            }
        };
        line.has_floor = call.kind != Kind::WithoutFloor;

        line.group = if let Target::Group(group) = call.target { Some(group) } else { None };
    }

    /// Raises the call's urgency or, with [`Kind::Plain`], ends its emergency or peril.
    pub(in crate::sim::convoy) fn change_urgency(&mut self, now: Instant, line: usize, kind: Kind) {
        let mut offer =
            Offer { payload_type: self.lines[line].payload_type, ..self.offer_at(Some(self.lines[line].port)) };
        offer.add("mc_implicit_request");
        let draft = Draft::new("INVITE").sdp(offer);
        let draft = match kind {
            Kind::Plain => draft.flag(self.dice.of(["emergency-ind", "imminentperil-ind"]), false),
            _ => self.with_kind(draft, kind),
        };
        if self.lines[line].has_floor {
            self.sip.session_request(now, self.lines[line].session, draft.fill(Request::in_dialog(Method::Invite)));
        }
    }

    /// Leaves a call, or gives up one that is being set up. A pre-established session stays if it can.
    pub(in crate::sim::convoy) fn hang_up(&mut self, now: Instant, line: usize) {
        match &self.lines[line].standing {
            Some(Standing { call: Some(call), refer: None, .. }) => {
                self.refer(now, line, Draft::refer(&format!("{call};method=BYE")));
                self.lines[line].leave_call();
            }
            _ => self.end_line(now, line),
        }
    }

    pub(in crate::sim::convoy) fn end_line(&mut self, now: Instant, line: usize) {
        self.sip.end(now, self.lines.remove(line).session);
    }

    /// Sets up a pre-established session, if it keeps one and has none.
    pub(in crate::sim::convoy) fn stand_by(&mut self, now: Instant) {
        if self.service.stands_by && !self.lines.iter().any(Line::is_pre_established) {
            let offer = self.offer_at(None);
            let draft = Draft::mcptt("INVITE").to(&format!("sip:mcptt-pre@{DOMAIN}")).sdp(&offer);
            let session = self.sip.invite(now, self.flow(), self.request(draft));
            self.add_line(session, offer.rtp_port).standing = Some(Standing::default());
        }
    }

    pub(super) fn serve_lines(&mut self, now: Instant) {
        if let Some(line) = self.lines.iter().position(|line| line.ringing.as_ref().is_some_and(|it| it.until <= now)) {
            self.answer(now, line);
            return self.serve_lines(now);
        }
        for line in (0..self.lines.len()).rev() {
            self.serve_button(now, line);
            if self.lines[line].standing.as_ref().and_then(|it| it.gives_up_at).is_some_and(|at| at <= now) {
                self.end_line(now, line);
            }
        }
    }

    pub(super) fn handle_session_event(&mut self, now: Instant, event: Event) {
        let find = |session| self.lines.iter().position(|line| line.session == session);
        match event {
            Event::Invite { session, request, .. } => {
                let info: McpttInfo = body_of(&request).expect("an invitation has no mcptt-info");
                let port = self.offer_at(None).rtp_port;
                let group = group_of_invite(self.user, &info);
                let line = self.add_line(session, port);
                (line.group, line.is_broadcast) = (group, info.broadcast_ind == Some(true));
                let is_manual = request.header("Answer-Mode") == Some("Manual");
                if is_manual {
                    self.sip.progress(now, session, Response::new(180));
                }
                self.ring(now, self.lines.len() - 1, &request, None, is_manual);
            }
            Event::Answered { session, response } => {
                let (Some(line), Some(sdp)) = (find(session), body_of::<Sdp, _>(&response)) else { return };
                self.lines[line].gateway_port = Some(sdp.speech.rtp.port());
                let identity = response.contacts().next().map(|contact| contact.uri.to_string());
                self.lines[line].standing.iter_mut().for_each(|standing| standing.identity = identity.clone());
                if sdp.floor.is_some_and(|floor| floor.granted) {
                    self.granted(now, line);
                }
            }
            Event::SessionRequest { session, tx, request } => match find(session) {
                Some(line) if request.method() == Method::Invite => {
                    let is_new_call = !self.lines[line].is_in_call();
                    self.ring(now, line, &request, Some(tx), is_new_call);
                }
                _ => self.sip.respond(now, tx, Response::new(200)),
            },
            Event::Ended { session, .. } => self.lines.retain(|line| line.session != session),
            _ => {}
        }
    }

    pub(super) fn refer_answered(&mut self, now: Instant, id: RequestId, response: &Response) {
        let asked =
            |line: &mut Line| line.standing.as_mut().is_some_and(|it| it.refer.take_if(|it| *it == id).is_some());
        // After a refusal or silence the session's state is in doubt, so it is made anew.
        if let Some(line) = self.lines.iter_mut().position(asked).filter(|_| !response.is_success()) {
            self.end_line(now, line);
        }
    }

    pub(super) fn handle_call_control(&mut self, index: usize, message: &call_control::Message) {
        let line = &mut self.lines[index];
        let Some(standing) = &mut line.standing else { return };
        let session = message.session.map(|session| session.uri.to_owned());
        let mut reason = call_control::ReasonCode::Accepted;
        if message.kind == call_control::Kind::Disconnect {
            if standing.call.is_none() || standing.call == session {
                line.leave_call();
            }
        } else if standing.call == session {
            // A repetition.
        } else if self.obliging || self.dice.percent(95) {
            if message.inviter.is_some() {
                line.leave_call();
                line.group = group_of_connect(self.user, message);
            }
            line.standing.iter_mut().for_each(|it| (it.call, it.gives_up_at) = (session.clone(), None));
        } else {
            reason = call_control::ReasonCode::Busy;
        }
        self.send_media(index, 2, crate::sim::pre_established::acknowledgement(self.offer.ssrc, reason.code() as u8));
    }

    /// The request for a call, and whom it names.
    fn describe(&mut self, Call { kind, target, .. }: Call) -> (Draft, Vec<String>) {
        let (draft, called) = match (target, kind) {
            (Target::Group(group), _) => {
                let draft = Draft::session(if group.1 == Role::Chat { "chat" } else { "prearranged" });
                let own = Some(group.as_joined_by(self.user)).filter(|&own| own != group);
                let through = own.map(|own| format!("<associated-group-id>{}</associated-group-id>", own.id()));
                (draft.info(uri("mcptt-request-uri", &group.id()) + &through.unwrap_or_default()), vec![group.id()])
            }
            (Target::Users(users), Kind::FirstToAnswer) => {
                (Draft::session(FIRST_TO_ANSWER), users.map(User::id).into())
            }
            (Target::Users([user, _]), Kind::Listen | Kind::BeListenedTo) => (Draft::session(AMBIENT), vec![user.id()]),
            (Target::Users([user, _]), _) => (Draft::session(PRIVATE), vec![user.id()]),
        };
        (self.with_kind(draft, kind), called)
    }

    fn with_kind(&mut self, draft: Draft, kind: Kind) -> Draft {
        match kind {
            Kind::Broadcast => draft.info("<broadcast-ind>true</broadcast-ind>"),
            Kind::Emergency => draft.emergency(self.dice.percent(30)),
            Kind::ImminentPeril => draft.imminent_peril(),
            Kind::Listen => draft.extension("ambient-listening-type", "remote-init"),
            Kind::BeListenedTo => draft.extension("ambient-listening-type", "local-init"),
            Kind::Plain | Kind::WithoutFloor | Kind::FirstToAnswer => draft,
        }
    }

    fn refer(&mut self, now: Instant, line: usize, refer: Draft) {
        let Line { session, standing: Some(Standing { identity: Some(identity), .. }), .. } = &self.lines[line] else {
            return;
        };
        let dialog = self.sip.replaces(*session).unwrap_or_default();
        let dialog = dialog.replace("to-tag", "remote-tag").replace("from-tag", "local-tag");
        let id = self.send(now, refer.to(identity).header("Target-Dialog", dialog));
        self.lines[line].standing.iter_mut().for_each(|standing| standing.refer = Some(id));
    }

    fn ring(&mut self, now: Instant, line: usize, invite: &Request, tx: Option<TransactionId>, is_manual: bool) {
        let wait = match is_manual {
            false => Duration::ZERO,
            true if self.obliging || self.dice.percent(85) => self.dice.millis(200..2000),
            true => self.dice.millis(2000..30_000),
        };
        let offer = Box::new(body_of(invite).expect("an INVITE has no offer"));
        let replaces = invite.header("Replaces").is_some();
        self.lines[line].ringing = Some(Ringing { until: now + wait, offer, tx, replaces });
    }

    fn answer(&mut self, now: Instant, index: usize) {
        let Some(Ringing { offer, tx, replaces, .. }) = self.lines[index].ringing.take() else { return };
        let mut own = self.offer_at(Some(self.lines[index].port));
        let response = Response::new(200).with_body(SDP, own.answer_to(&offer).expect("no offered format will do"));
        let line = &mut self.lines[index];
        match tx {
            Some(tx) => self.sip.respond(now, tx, response),
            None if !self.obliging && self.dice.percent(5) => {
                self.sip.reject(now, self.lines.remove(index).session, Response::new(486));
            }
            None => {
                (line.payload_type, line.has_floor) = (own.payload_type, offer.floor.is_some());
                line.gateway_port = Some(offer.speech.rtp.port());
                self.sip.accept(now, line.session, response);
                if let Some(replaced) = self.lines.iter().position(Line::is_pre_established).filter(|_| replaces) {
                    self.end_line(now, replaced);
                }
            }
        }
    }

    /// With `None`, at ports that it has never used.
    fn offer_at(&mut self, port: Option<u16>) -> Offer {
        let rtp_port = port.unwrap_or_else(|| {
            self.offer.rtp_port += 4;
            self.offer.rtp_port
        });
        Offer { rtp_port, ..self.offer.clone() }
    }

    fn add_line(&mut self, session: SessionId, port: u16) -> &mut Line {
        self.lines.push(Line {
            session,
            port,
            gateway_port: None,
            payload_type: self.offer.payload_type,
            has_floor: true,
            group: None,
            is_broadcast: false,
            standing: None,
            ringing: None,
            press: None,
            was_granted: false,
            last_heard: None,
        });
        self.lines.last_mut().expect("it was just pushed")
    }
}
