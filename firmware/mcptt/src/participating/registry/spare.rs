//! A user picks up a spare handset while a dead one still counts against the user's limits. The spare's requests wait
//! a moment, in which the others are asked whether they are there.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bodies::{McpttInfo, SessionType};
use sip::{Flow, Method, Request, RequestId, Response};

use super::RegistryCx;
use crate::boundary::ClientId;
use crate::headers;
use crate::participating::clients::{Client, Sender};
use crate::participating::timers::Timer;
use crate::refusal::Refusal;
use crate::tokens::Scope;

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
pub(in crate::participating) struct Inquiry {
    pub(in crate::participating) unanswered: BTreeSet<ClientId>,
    pub(in crate::participating) held: Vec<(Flow, Request)>,
    /// What the spare's REGISTER gave to be authorised with.
    pub(in crate::participating) authorisation: Option<Box<McpttInfo>>,
}

/// What a request means for its sender's inquiry.
pub(in crate::participating) enum Bearing {
    /// No limit stands in its way.
    Exempt,
    /// It shows the spare to be one of the others, restarted, so there is nothing to wait for.
    Concludes,
    /// It is worth an inquiry, and waits for it.
    Opens,
    /// It waits only for an inquiry that is under way.
    Follows,
}

impl Inquiries {
    pub(in crate::participating) fn awaits_probes(&self, id: ClientId) -> bool {
        self.probes.values().any(|&(spare, _)| spare == id)
    }

    /// A request that waits has no transaction yet to absorb its repeats.
    pub(in crate::participating) fn holds(&self, flow: Flow, request: &Request) -> bool {
        self.by_spare
            .values()
            .flat_map(|inquiry| &inquiry.held)
            .any(|(own, held)| (*own, held.call_id(), held.cseq()) == (flow, request.call_id(), request.cseq()))
    }
}

impl<'cx> RegistryCx<'_, 'cx> {
    pub(in crate::participating) fn bearing_on_inquiry(&mut self, id: ClientId, request: &Request) -> Bearing {
        let has_rivals = |spare: &&Client| !id.is_console() && self.clients.radios(spare.user).nth(1).is_some();
        let Some(spare) = self.clients.get(id).filter(has_rivals) else { return Bearing::Exempt };
        let may_be_limited = matches!(request.method(), Method::Invite | Method::Refer | Method::Publish);
        // No limit on calls holds for a priority call.
        if spare.authorised && (!may_be_limited || headers::calls_for_help(request)) {
            return Bearing::Exempt;
        }
        let info =
            LazyCell::new(|| headers::parts(request).and_then(|parts| headers::info(&parts)).unwrap_or_default());
        if self.is_locked_out(spare) && !self.is_locked_out_as(id, &info) {
            if let Some(inquiry) = self.inquiries.by_spare.get_mut(&id) {
                (inquiry.unanswered, inquiry.authorisation) = Default::default();
            }
            return Bearing::Concludes;
        }
        // No one makes way for a handset that would not be signed in anyway.
        let publishes_settings = request.method() == Method::Publish
            && headers::event(request) == "poc-settings"
            && request.expires() != Some(0);
        let is_private = || {
            use SessionType::{AmbientListening, FirstToAnswer, Private};
            matches!(info.session_type, Some(Private | FirstToAnswer | AmbientListening))
        };
        let opens = (spare.authorised && !is_private())
            || (publishes_settings && info.access_token.is_some() && self.is_entitled(id, &info));
        if opens { Bearing::Opens } else { Bearing::Follows }
    }

    /// Returns the request, unless it has to wait.
    pub(in crate::participating) fn hold(&mut self, id: ClientId, flow: Flow, request: Request) -> Option<Request> {
        let Some(Inquiry { held, .. }) = self.inquiries.by_spare.get_mut(&id) else { return Some(request) };
        if held.len() == MAX_HELD {
            return Some(request);
        }
        held.push((flow, request));
        None
    }

    /// Returns whether the authorisation that came with a REGISTER is put off.
    pub(in crate::participating) fn postpone_authorisation(&mut self, id: ClientId, info: &McpttInfo) -> bool {
        let inquiry = self.inquiries.by_spare.get_mut(&id);
        inquiry.map(|inquiry| inquiry.authorisation = Some(Box::new(info.clone()))).is_some()
    }

    /// Asks each of the user's other handsets that stands in the spare's way: all, if the spare is locked out, or else
    /// those of `holders_of_places`.
    pub(in crate::participating) fn inquire(&mut self, id: ClientId, holders_of_places: &[ClientId]) {
        let Some(spare) = self.clients.get(id).filter(|_| !self.inquiries.by_spare.contains_key(&id)) else { return };
        let is_locked_out = self.is_locked_out(spare);
        let is_in_the_way = |other: &&Client| {
            other.id != id && !id.is_console() && (is_locked_out || holders_of_places.contains(&other.id))
        };
        for other in self.clients.authorised_radios(spare.user).filter(is_in_the_way) {
            self.inquiries.probes.insert(other.probe(self.cx, self.sip), (id, other.id));
            self.inquiries.by_spare.entry(id).or_default().unanswered.insert(other.id);
            self.timers.set(Timer::Inquiry(id), Some(self.cx.now + PATIENCE));
        }
    }

    /// Returns the spare, if the response is to one of its probes.
    pub(in crate::participating) fn probe_answered(&mut self, id: RequestId, response: &Response) -> Option<ClientId> {
        let (spare, other) = self.inquiries.probes.remove(&id)?;
        if !self.clients.has_missed(self.cx, other, response)
            && let Some(inquiry) = self.inquiries.by_spare.get_mut(&spare)
        {
            inquiry.unanswered.remove(&other);
        }
        Some(spare)
    }

    /// Returns the spare and the outcome, unless the spare has gone meanwhile.
    pub(in crate::participating) fn close_inquiry(&mut self, id: ClientId) -> Option<(Sender<'cx>, Inquiry)> {
        let inquiry = self.inquiries.by_spare.remove(&id)?;
        self.timers.set(Timer::Inquiry(id), None);
        self.inquiries.probes.retain(|_, (spare, _)| *spare != id);
        let index = self.clients.get(id)?.user;
        Some((Sender::new(self.cx.directory, id, index), inquiry))
    }

    /// Returns whether a handset that did not answer must be logged off for the spare's sake, and records that.
    pub(in crate::participating) fn must_sign_out_for(&mut self, id: ClientId, why: Refusal) -> bool {
        let Some(spare) = self.clients.get(id).filter(|spare| self.is_locked_out(spare)) else { return false };
        let why = Refusal { status: 0, cause: format!("a handset was signed out: {}", why.cause), ..why };
        let (user, why) = (&self.cx.directory.user(spare.user).id, why.setting("user.max_authorisations"));
        self.cx.journal.refused(self.cx.now, user, Method::Register.as_str(), &why);
        true
    }

    /// A handset that gives another's client ID is that handset, and simply takes its place.
    pub(in crate::participating) fn is_locked_out_as(&self, id: ClientId, info: &McpttInfo) -> bool {
        self.clients.get(id).is_some_and(|spare| {
            let is_former = |other: &Client| info.client_id.is_some() && other.label == info.client_id;
            self.is_locked_out(spare) && !self.clients.authorised_radios(spare.user).any(is_former)
        })
    }

    /// Whether the spare has the access token that the site may ask for.
    pub(in crate::participating) fn is_entitled(&self, id: ClientId, info: &McpttInfo) -> bool {
        self.cx.directory.config.tokens.is_none()
            || self.clients.get(id).zip(info.access_token.as_ref()).is_some_and(|(spare, token)| {
                self.cx.check_token(token, self.cx.directory.user_id(spare.user), &[Scope::Service]).is_ok()
            })
    }

    fn is_locked_out(&self, spare: &Client) -> bool {
        let limit = self.cx.directory.user(spare.user).max_authorisations.filter(|_| !spare.id.is_console());
        !spare.authorised && limit.is_some_and(|limit| self.clients.authorised_radios(spare.user).count() >= limit)
    }
}
