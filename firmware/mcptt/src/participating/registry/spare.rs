//! A user picks up a spare handset while a dead one still counts against the user's limits. The spare's requests wait
//! a moment, in which the others are asked whether they are there.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bodies::{McpttInfo, SessionType};
use sip::{Flow, Method, Request, RequestId, Response, SessionId};

use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::headers;
use crate::participating::clients::Client;
use crate::participating::timers::Timer;
use crate::participating::{ParticipatingCx, Sender};
use crate::refusal::Refusal;

/// Time for three tries, and for the third to be answered.
const PATIENCE: Duration = Duration::from_millis(1700);
const MAX_HELD: usize = 8;

/// At most one inquiry for each handset.
#[derive(Default)]
pub(in crate::participating) struct Inquiries {
    by_spare: BTreeMap<ClientId, Inquiry>,
    /// The spare, and the handset that is asked.
    probes: BTreeMap<RequestId, (ClientId, ClientId)>,
}

#[derive(Default)]
struct Inquiry {
    unanswered: BTreeSet<ClientId>,

    held: Vec<(Flow, Request)>,
    /// What the spare's REGISTER gave to be authorised with.
    authorisation: Option<Box<McpttInfo>>,
}

impl Inquiries {
    /// A request that waits has no transaction yet to absorb its repeats.
    pub(in crate::participating) fn holds(&self, flow: Flow, request: &Request) -> bool {
        self.by_spare
            .values()
            .flat_map(|inquiry| &inquiry.held)
            .any(|(own, held)| (*own, held.call_id(), held.cseq()) == (flow, request.call_id(), request.cseq()))
    }
}

impl ParticipatingCx<'_, '_> {
    /// Returns the request, unless it has to wait.
    pub(in crate::participating) fn hold_for_inquiry(
        &mut self,
        id: ClientId,
        flow: Flow,
        request: Request,
    ) -> Option<Request> {
        let Some(spare) = self.state.clients.get(id).filter(|spare| self.state.clients.of(spare.user).nth(1).is_some())
        else {
            return Some(request);
        };
        let may_be_limited = matches!(request.method(), Method::Invite | Method::Refer | Method::Publish);
        // No limit on calls holds for a priority call.
        if spare.authorised && (!may_be_limited || headers::calls_for_help(&request)) {
            return Some(request);
        }
        let info =
            LazyCell::new(|| headers::parts(&request).and_then(|parts| headers::info(&parts)).unwrap_or_default());
        if self.is_locked_out(spare) && !self.is_locked_out_as(id, &info) {
            // It has turned out to be one of the others, restarted, so there is nothing to wait for.
            if let Some(inquiry) = self.state.inquiries.by_spare.get_mut(&id) {
                (inquiry.unanswered, inquiry.authorisation) = Default::default();
            }
            self.conclude_inquiry(id);
            return Some(request);
        }
        // No one makes way for a handset that would not be signed in anyway.
        let publishes_settings = request.method() == Method::Publish
            && headers::event(&request) == "poc-settings"
            && request.expires() != Some(0);
        let is_private = || {
            use SessionType::{AmbientListening, FirstToAnswer, Private};
            matches!(info.session_type, Some(Private | FirstToAnswer | AmbientListening))
        };
        if (spare.authorised && !is_private())
            || (publishes_settings && info.access_token.is_some() && self.is_entitled(id, &info))
        {
            self.inquire(id, request.method() != Method::Publish);
        }
        let Some(Inquiry { held, .. }) = self.state.inquiries.by_spare.get_mut(&id) else { return Some(request) };
        if held.len() == MAX_HELD {
            return Some(request);
        }
        held.push((flow, request));
        None
    }

    /// Returns whether the authorisation that came with a REGISTER is put off.
    pub(in crate::participating) fn postpone_authorisation(&mut self, id: ClientId, info: &McpttInfo) -> bool {
        if self.is_entitled(id, info) {
            self.inquire(id, false);
        }
        let inquiry = self.state.inquiries.by_spare.get_mut(&id);
        inquiry.map(|inquiry| inquiry.authorisation = Some(Box::new(info.clone()))).is_some()
    }

    /// Asks each of the user's other handsets that stands in the spare's way.
    fn inquire(&mut self, id: ClientId, makes_call: bool) {
        let spare = self.state.clients.get(id).filter(|_| !self.state.inquiries.by_spare.contains_key(&id));
        let Some(spare) = spare else { return };
        let (directory, user) = (self.cx.directory, self.cx.directory.user(spare.user));
        let calls =
            || self.state.clients.of(spare.user).map(|client| self.group_calls_of(client).count()).sum::<usize>();
        let has_all_calls = makes_call && user.max_calls.is_some_and(|limit| calls() >= limit);
        // A peer's call has one place for each user.
        let has_limit = |group: &str| match directory.find_group(group) {
            Some(at) => directory.group(at).max_participants.is_some(),
            None => directory.peer_of(group).is_some(),
        };
        let is_locked_out = self.is_locked_out(spare);
        let is_in_the_way = |other: &&Client| {
            other.id != id
                && (is_locked_out || self.group_calls_of(other).any(|group| has_all_calls || has_limit(group)))
        };
        let others = self.state.clients.authorised(spare.user).filter(is_in_the_way);
        for other in others.collect::<Vec<_>>() {
            let inquiries = &mut self.state.inquiries;
            inquiries.probes.insert(other.probe(self.cx, self.sip), (id, other.id));
            self.state.timers.set(Timer::Inquiry(id), Some(self.cx.now + PATIENCE));
            inquiries.by_spare.entry(id).or_default().unanswered.insert(other.id);
        }
    }

    /// Returns whether the response is to a probe.
    pub(in crate::participating) fn probe_answered(&mut self, id: RequestId, response: &Response) -> bool {
        let Some((spare, other)) = self.state.inquiries.probes.remove(&id) else { return false };
        let is_missed = self.has_missed(other, response);
        let Some(inquiry) = self.state.inquiries.by_spare.get_mut(&spare) else { return true };
        if !is_missed {
            inquiry.unanswered.remove(&other);
        }
        if self.state.inquiries.probes.values().all(|&(other_spare, _)| other_spare != spare) {
            self.conclude_inquiry(spare);
        }
        true
    }

    /// The handsets that have not answered make way, and the spare's requests go on.
    pub(in crate::participating) fn conclude_inquiry(&mut self, id: ClientId) {
        let inquiries = &mut self.state.inquiries;
        let Some(Inquiry { unanswered, held, authorisation, .. }) = inquiries.by_spare.remove(&id) else { return };
        self.state.timers.set(Timer::Inquiry(id), None);
        inquiries.probes.retain(|_, (spare, _)| *spare != id);
        let Some(index) = self.state.clients.get(id).map(|spare| spare.user) else { return };
        unanswered.into_iter().for_each(|other| self.make_way_for(id, other));
        if let Some(info) = authorisation {
            self.authorise_registration(Sender { client: id, index, user: self.cx.directory.user(index) }, &info);
        }
        held.into_iter().for_each(|(flow, request)| self.sip.let_in(self.cx.now, flow, request));
    }

    /// A handset has chosen a peer's group, whose one invitation for its user may be waiting for a silent handset.
    pub(in crate::participating) fn take_over_invitations(&mut self, user: UserIndex, id: ClientId, group: &str) {
        let silent = self.state.clients.of(user).filter(|other| other.id != id && other.reach.is_silent);
        let waits = |&session: &SessionId| {
            let call = self.state.dialogs.get(session).and_then(|dialog| dialog.call.as_ref());
            call.is_some_and(|call| call.second_try.is_some() && call.group.as_deref() == Some(group))
        };
        for session in silent.flat_map(|other| &other.dialogs).copied().filter(waits).collect::<Vec<_>>() {
            self.on_dialog(Some(session), |me, session| me.give_up(session, Refusal::forgotten()));
        }
    }

    fn make_way_for(&mut self, id: ClientId, dead: ClientId) {
        let why =
            Refusal::unreachable("7.3.3", "it did not answer when another of its user's handsets needed its place");
        for session in self.dialogs_of(dead) {
            if self
                .state
                .dialogs
                .get(session)
                .is_some_and(|dialog| dialog.call.as_ref().is_some_and(|call| call.group.is_some()))
            {
                self.on_dialog(Some(session), |me, session| me.give_up(session, why.clone()));
            }
        }
        if let Some(spare) = self.state.clients.get(id).filter(|spare| self.is_locked_out(spare)) {
            let why = Refusal { status: 0, cause: format!("a handset was signed out: {}", why.cause), ..why };
            let (user, why) = (&self.cx.directory.user(spare.user).id, why.setting("user.max_authorisations"));
            self.cx.journal.refused(self.cx.now, user, Method::Register.as_str(), &why);
            self.log_off(dead);
        }
    }

    /// A handset that gives another's client ID is that handset, and simply takes its place.
    pub(in crate::participating) fn is_locked_out_as(&self, id: ClientId, info: &McpttInfo) -> bool {
        self.state.clients.get(id).is_some_and(|spare| {
            let is_former = |other: &Client| info.client_id.is_some() && other.label == info.client_id;
            self.is_locked_out(spare) && !self.state.clients.authorised(spare.user).any(is_former)
        })
    }

    /// Whether the spare has the access token that the site may ask for.
    fn is_entitled(&self, id: ClientId, info: &McpttInfo) -> bool {
        let Some(tokens) = &self.cx.directory.config.tokens else { return true };
        self.state.clients.get(id).zip(info.access_token.as_ref()).is_some_and(|(spare, token)| {
            tokens.validate(token, &self.cx.directory.user(spare.user).id, self.cx.clock.at(self.cx.now)).is_ok()
        })
    }

    fn is_locked_out(&self, spare: &Client) -> bool {
        let limit = self.cx.directory.user(spare.user).max_authorisations;
        !spare.authorised && limit.is_some_and(|limit| self.state.clients.authorised(spare.user).count() >= limit)
    }

    fn group_calls_of<'a>(&'a self, client: &'a Client) -> impl Iterator<Item = &'a str> {
        let calls = client.dialogs.iter().filter_map(|&session| self.state.dialogs.get(session)?.call.as_ref());
        calls.filter(|call| !call.is_invitation()).filter_map(|call| call.group.as_deref())
    }
}
