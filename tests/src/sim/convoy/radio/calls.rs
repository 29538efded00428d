//! How a handset makes, changes and leaves calls, by INVITE or over a pre-established session.

use std::time::{Duration, Instant};

use sip::{Method, Request, RequestId, Response, SessionId};

use super::Radio;
use super::codec::Terms;
use super::line::{Line, Standing};
use crate::sim::convoy::packet::PORT_BLOCK;
use crate::sim::convoy::plan::{Group, Role, TRANSACTION, User};
use crate::sim::{AMBIENT, DOMAIN, Draft, FIRST_TO_ANSWER, PRIVATE, text, uri};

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

impl Radio {
    /// With `talks`, the request also asks for the floor.
    pub(in crate::sim::convoy) fn call(&mut self, now: Instant, call: Call, talks: bool) {
        let is_adhoc = matches!(call.target, Target::Group(Group(_, Role::Adhoc)));
        let by_criteria = is_adhoc && self.dice.percent(40);
        let free = self.lines.iter().position(Line::is_free).filter(|_| self.dice.percent(80) && !by_criteria);
        let floor = match call.kind {
            Kind::WithoutFloor => free.map(|_| "mc_no_floor_ctrl".to_owned()),
            _ if talks => {
                let request = self.dice.of([";mc_implicit_request", ";mc_implicit_request;mc_granted"]);
                Some(self.floor_parameters() + request)
            }
            _ => Some(self.floor_parameters()),
        };
        let (draft, called) = self.describe(call);
        let called: Vec<_> = called.iter().map(String::as_str).collect();
        let is_private = matches!(call.target, Target::Users(_));
        let line = match free {
            Some(line) => {
                let (at, mut terms) = (self.access.named_media(self.lines[line].port), self.lines[line].terms.clone());
                let refer =
                    draft.sdp(self.codec.describe(&mut terms, at, self.ssrc, floor.as_deref())).referred(&called);
                let refer = if is_private { refer.header("Require", "multiple-refer") } else { refer };
                self.refer(now, line, refer.header("Subject", call.number));
                self.lines[line].standing.iter_mut().for_each(|it| it.gives_up_at = Some(now + REFER_LIMIT));
                line
            }
            None => {
                let draft = match () {
                    () if by_criteria => draft.extension("call-participants-criterias", "station=4"),
                    () if is_private || is_adhoc => draft.recipients(&called),
                    () => draft,
                };
                self.invite(now, draft.header("Subject", call.number), floor.as_deref())
            }
        };
        self.lines[line].has_floor = call.kind != Kind::WithoutFloor;
        self.lines[line].group = if let Target::Group(group) = call.target { Some(group) } else { None };
        let Line { standing, group, has_floor, .. } = &mut self.lines[line];
        standing.iter_mut().for_each(|standing| standing.asked = (*group, *has_floor));
    }

    /// Raises the call's urgency or, with [`Kind::Plain`], ends its emergency or peril.
    pub(in crate::sim::convoy) fn change_urgency(&mut self, now: Instant, line: usize, kind: Kind) {
        let draft = Draft::new("INVITE").info(self.client_id());
        let draft = match kind {
            Kind::Plain => draft.flag(self.dice.of(["emergency-ind", "imminentperil-ind"]), false),
            _ => self.with_kind(draft, kind),
        };
        if self.lines[line].has_floor {
            self.offer_again(now, line, draft, ";mc_implicit_request");
        }
    }

    /// Sends a re-INVITE, with `more` floor parameters.
    pub(super) fn offer_again(&mut self, now: Instant, line: usize, draft: Draft, more: &str) -> RequestId {
        let has_floor_line = self.lines[line].has_floor || self.lines[line].is_pre_established();
        let (floor, contact) = (has_floor_line.then(|| self.floor_parameters() + more), self.contact());
        let (at, line) = (self.access.named_media(self.lines[line].port), &mut self.lines[line]);
        let draft =
            draft.header("Contact", contact).sdp(self.codec.describe(&mut line.terms, at, self.ssrc, floor.as_deref()));
        let id = self.sip.session_request(now, line.session, draft.fill(Request::in_dialog(Method::Invite)));
        self.offers.push((id, line.session));
        id
    }

    /// Leaves a call, or gives up one that is being set up. A pre-established session stays if it can.
    pub(in crate::sim::convoy) fn hang_up(&mut self, now: Instant, line: usize) {
        match &self.lines[line].standing {
            Some(Standing { call: Some(call), refer: None, .. }) => {
                let call = call.clone();
                self.refer(now, line, Draft::refer(&format!("{call};method=BYE")));
                self.lines[line].standing.iter_mut().for_each(|standing| standing.leaves = Some(call.clone()));
                self.note_leaving(now, self.lines[line].group);
                self.lines[line].leave_call();
            }
            _ => self.end_line(now, line),
        }
    }

    pub(in crate::sim::convoy) fn end_line(&mut self, now: Instant, line: usize) {
        let line = self.lines.remove(line);
        // Its INVITE may be repeated for a while yet, and only then can the CANCEL follow.
        let told_by = if line.is_calling() { now + TRANSACTION } else { now };
        self.note_leaving(told_by, line.group);
        self.note_leaving(told_by, line.concerns());
        self.sip.end(now, line.session);
    }

    pub(super) fn note_leaving(&mut self, at: Instant, group: Option<Group>) {
        if let Some(group) = group {
            let last = self.left.entry(group.as_joined_by(self.user)).or_insert(at);
            *last = at.max(*last);
        }
    }

    /// Sets up a pre-established session, if it keeps one and has none.
    pub(in crate::sim::convoy) fn stand_by(&mut self, now: Instant) {
        if self.service.stands_by && !self.lines.iter().any(Line::is_pre_established) {
            let draft = Draft::mcptt("INVITE").to(&format!("sip:mcptt-pre@{DOMAIN}"));
            let line = self.invite(now, draft, Some(&self.floor_parameters()));
            self.lines[line].standing = Some(Standing::default());
        }
    }

    pub(super) fn serve_lines(&mut self, now: Instant) {
        while let Some(line) = self.lines.iter().position(|line| line.picks_up_at().is_some_and(|at| at <= now)) {
            self.pick_up(now, line);
        }
        for line in (0..self.lines.len()).rev() {
            self.serve_button(now, line);
            if self.lines[line].standing.as_ref().and_then(|it| it.gives_up_at).is_some_and(|at| at <= now) {
                self.end_line(now, line);
            }
        }
    }

    pub(super) fn refer_answered(&mut self, now: Instant, id: RequestId, response: &Response) {
        let asked =
            |line: &mut Line| line.standing.as_mut().is_some_and(|it| it.refer.take_if(|it| *it == id).is_some());
        let Some(line) = self.lines.iter_mut().position(asked) else { return };
        let Some(standing) = &mut self.lines[line].standing else { return };
        // A Connect may have brought it back into the call while its request to leave was on the way.
        let is_out_again = standing.leaves.take().is_some_and(|left| standing.call == Some(left));
        if !response.is_success() {
            // After a refusal or silence the session's state is in doubt, so it is made anew.
            self.end_line(now, line);
        } else if is_out_again {
            self.note_leaving(now, self.lines[line].group);
            self.lines[line].leave_call();
        }
    }

    fn invite(&mut self, now: Instant, draft: Draft, floor: Option<&str>) -> usize {
        let (port, mut terms) = (self.new_port(), Terms::default());
        self.codec.propose(&mut terms);
        let offer = self.codec.describe(&mut terms, self.access.named_media(port), self.ssrc, floor);
        let session =
            self.sip.invite(now, self.flow(), self.request(draft.header("Contact", self.contact()).sdp(offer)));
        self.add_line(session, port, terms)
    }

    fn floor_parameters(&self) -> String {
        format!("{}mc_priority=255;mc_floor_ssrc={}", if self.queues { "mc_queueing;" } else { "" }, self.ssrc)
    }

    pub(super) fn client_id(&self) -> String {
        text("mcptt-client-id", &self.user.client_id())
    }

    /// The request for a call, and whom it names.
    fn describe(&mut self, Call { kind, target, .. }: Call) -> (Draft, Vec<String>) {
        let (draft, called) = match (target, kind) {
            (Target::Group(group @ Group(_, Role::Adhoc)), _) => {
                let draft = Draft::session("adhoc").info(self.client_id());
                let draft = draft.extension("end-to-end-security", self.keys.is_some());
                let draft = if kind == Kind::Emergency { draft.adhoc_emergency() } else { draft };
                return (draft, group.members().into_iter().map(User::id).collect());
            }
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
            (Target::Users([user, _]), _) => (self.as_asked(Draft::session(PRIVATE), user), vec![user.id()]),
        };
        (self.with_kind(draft.info(self.client_id()), kind), called)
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

    /// One that it has not used since it started.
    pub(super) fn new_port(&mut self) -> u16 {
        self.last_port = (self.last_port + 4) % PORT_BLOCK;
        self.last_port
    }

    pub(super) fn add_line(&mut self, session: SessionId, port: u16, terms: Terms) -> usize {
        self.lines.push(Line::new(session, port, terms, self.ssrc));
        self.lines.len() - 1
    }
}
