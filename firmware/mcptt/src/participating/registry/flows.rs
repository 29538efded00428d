//! A registered handset turns up on another flow: by TCP for a large request (RFC 3261 18.1.1), or from a new port of
//! its NAT. It is challenged there, and once it has proved its password the flow is its own.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use contract::SourceKind;
use memchr::memmem;
use sip::{Flow, Method, Request, Response, Transport, Usage};

use super::{RegistryCx, Scope};
use crate::boundary::ClientId;
use crate::headers;
use crate::journal::Level;
use crate::participating::clients::Client;

/// A client ID that is shorter than a UUID could be guessed, or be in a body by chance.
const SHORTEST_CLIENT_ID: usize = 36;

/// What ties a request to one handset, weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    None,
    Host,
    Contact,
    Name,
}

impl Client {
    fn likeness(&self, flow: Flow, request: &Request, session_holders: &[ClientId]) -> Likeness {
        let (own, contact) = (&self.registration, request.contacts().next());
        let instance = contact.as_ref().and_then(|contact| contact.param("+sip.instance"));
        let is_named = (instance.is_some() && instance == own.instance.as_deref())
            || self.is_named_in(request)
            || session_holders.contains(&self.id);
        match contact {
            _ if is_named => Likeness::Name,
            Some(contact) if self.contacts.has(&contact.uri) => Likeness::Contact,
            _ if own.flow.remote.ip() == flow.remote.ip() => Likeness::Host,
            _ => Likeness::None,
        }
    }

    /// Whether the request's body has its client ID.
    pub(super) fn is_named_in(&self, request: &Request) -> bool {
        let label = self.label.as_deref().filter(|label| label.len() >= SHORTEST_CLIENT_ID);
        label.is_some_and(|label| memmem::find(request.body(), label.as_bytes()).is_some())
    }
}

/// The latest requests that were challenged on a new flow. A late copy of one must be challenged again even if the flow
/// has been proved since, or it would be served beside the request that its sender has made in its place.
#[derive(Default)]
pub(in crate::participating) struct Challenged(VecDeque<u64>);

impl Challenged {
    const KEPT: usize = 256;

    fn note(&mut self, flow: Flow, request: &Request) {
        if !self.has(flow, request) {
            self.0.drain(..self.0.len().saturating_sub(Self::KEPT - 1));
            self.0.push_back(Self::hash(flow, request));
        }
    }

    pub(super) fn has(&self, flow: Flow, request: &Request) -> bool {
        !self.0.is_empty() && self.0.contains(&Self::hash(flow, request))
    }

    fn hash(flow: Flow, request: &Request) -> u64 {
        let mut hasher = DefaultHasher::new();
        (flow, request.call_id(), request.header("CSeq"), request.header("Via")).hash(&mut hasher);
        hasher.finish()
    }
}

impl RegistryCx<'_, '_> {
    /// Returns the handset that the request has proved to be from, or else the response. A request that is like no
    /// handset's is not challenged, so that a stranger cannot learn who is registered. A call for help always is.
    /// `session_holders` have the pre-established session that the request names.
    pub(in crate::participating) fn claim_flow(
        &mut self,
        flow: Flow,
        request: &Request,
        scope: Scope,
        session_holders: &[ClientId],
    ) -> Result<Option<ClientId>, Response> {
        let may_move = |client: &&Client| {
            let own = client.registration.flow;
            let is_as_secure = own.transport != Transport::Tls || flow.transport == Transport::Tls;
            !self.cx.is_sip_core(own) && !client.id.is_console() && is_as_secure
        };
        let (user, client) = match scope {
            Scope::Dialog { owner } => match owner.and_then(|id| self.clients.get(id)).filter(may_move) {
                Some(owner) => (Some(owner.user), Some(owner.id)),
                None if self.cx.directory.config.challenge_every_request && !self.cx.is_peer(flow) => {
                    return Err(Response::new(481));
                }
                None => return Ok(None),
            },
            Scope::Standalone => {
                let user = self.cx.claimed_user(request);
                let handsets = user.into_iter().flat_map(|user| self.clients.of(user)).filter(may_move);
                let best = handsets.map(|client| (client.likeness(flow, request, session_holders), client.id)).max();
                // OPTIONS is served for anyone. Only as a keep-alive through a NAT does it say where a handset is.
                let is_telling = request.method() != Method::Options || flow.transport == Transport::Udp;
                let is_recognised = is_telling && best.is_some_and(|(likeness, _)| likeness > Likeness::None);
                let config = &self.cx.directory.config;
                let servers = [&config.controlling_identity, &config.terminating_identity];
                let is_for_a_server = servers.iter().any(|own| self.cx.directory.is_addressed(request.uri(), own));
                if is_for_a_server || (!is_recognised && (self.cx.is_peer(flow) || !headers::calls_for_help(request))) {
                    return Ok(None);
                }
                (user, best.map(|(_, client)| client))
            }
        };
        self.authenticate(flow, request, user).inspect_err(|_| self.challenged.note(flow, request))?;
        Ok(client)
    }

    /// A second transport from the same host is used beside the first. Returns whether `flow` is one.
    pub(in crate::participating) fn add_flow(&mut self, id: ClientId, flow: Flow) -> bool {
        let Some(client) = self.clients.get(id) else { return false };
        let own = client.registration.flow;
        let is_beside = own.transport != flow.transport && own.remote.ip() == flow.remote.ip();
        // A flow has one main flow, which another user's handset may have become.
        let is_added = is_beside && client.reach.is_connected && !self.clients.is_registered(flow);
        if is_added {
            self.sip.tie_flow(flow, own);
        }
        is_added
    }

    /// Returns the flow that the handset has left, if it has moved.
    pub(in crate::participating) fn move_client(&mut self, id: ClientId, flow: Flow) -> Option<Flow> {
        let old = self.clients.move_to(id, flow).filter(|&old| old != flow)?;
        self.open_flow(flow);
        self.close_flow(old);
        if let Some(client) = self.clients.get_mut(id) {
            client.reach.is_connected = true;
            let user = &self.cx.directory.user(client.user).id;
            self.cx.journal.log(Level::Info, format!("{user} has moved from {old} to {flow}"));
        }
        // The dialogs of another user who is still on it must not be dragged along.
        match self.clients.get(id).filter(|_| self.clients.is_registered(old)) {
            Some(client) => {
                let sessions = client.dialogs.iter().map(|&session| Usage::Session(session));
                for usage in sessions.chain(client.subscriptions.iter().map(|&it| Usage::Notifier(it))) {
                    self.sip.move_dialog(self.cx.now, usage, flow);
                }
            }
            None => self.sip.move_flow(self.cx.now, old, flow),
        }
        Some(old)
    }

    /// A handset is registered on `flow`. [`Self::close_flow`] undoes it.
    pub(super) fn open_flow(&mut self, flow: Flow) {
        self.cx.fast_path.know(flow.remote, SourceKind::Handset);
        if !self.cx.is_sip_core(flow) {
            self.sip.add_path(flow);
        }
    }

    pub(super) fn close_flow(&mut self, flow: Flow) {
        self.cx.fast_path.forget(flow.remote);
        if !self.clients.is_registered(flow) {
            self.sip.remove_path(flow);
        }
    }

    /// Returns each handset that has also used another flow, with that flow, where it is to be reached from now on.
    pub(in crate::participating) fn connection_closed(&mut self, flow: Flow) -> Vec<(ClientId, Flow)> {
        let is_core = self.cx.is_sip_core(flow);
        let handsets: Vec<_> = self.clients.ids_on(flow).filter(|_| !is_core).collect();
        if let Some(other) = self.sip.tied_flows(flow).next() {
            return handsets.into_iter().map(|id| (id, other)).collect();
        }
        for id in handsets {
            self.clients.reach_mut(id).into_iter().for_each(|reach| reach.is_connected = false);
        }
        Vec::new()
    }
}
