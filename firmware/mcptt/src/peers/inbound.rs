//! Hands each of a peer's SIP events to the table that it concerns.

use sip::{Event, Method, RequestId, Response, SubscriptionId};

use super::aliases::is_about_aliases;
use super::trust::{caller, peer_on};
use super::{Peers, PeersCx, Role, refuse};
use crate::refusal::Refusal;

impl Peers {
    /// Whether the request went to a peer, and its response is still wanted.
    pub(crate) fn awaits(&self, id: RequestId) -> bool {
        self.trunks.awaits(id) || self.affiliations.awaits(id) || self.exchanges.awaits(id) || self.aliases.awaits(id)
    }

    pub(crate) fn affiliation_dialogs(&self) -> usize {
        self.affiliations.watches.count() + self.subscriptions.count_to_one_user()
    }

    pub(crate) fn has_subscription(&self, id: SubscriptionId) -> bool {
        self.affiliations.watches.has(id) || self.subscriptions.has(id)
    }
}

impl PeersCx<'_, '_> {
    /// Takes an event that concerns a peer, or a request that tries to pass for one's.
    pub(crate) fn handle_sip(&mut self, event: Event) {
        let (now, directory) = (self.cx.now, self.cx.directory);
        if let Event::Invite { flow, request, .. } | Event::Request { flow, request, .. } = &event
            && let Some(peer) = peer_on(directory, *flow)
        {
            self.cx.learn_names(peer, request);
        }
        match event {
            Event::Invite { session, flow, request } => {
                let handled = caller(directory, flow, &request)
                    .and_then(|(peer, role)| self.trunks().handle_invite(session, flow, peer, role, &request));
                if let Err(refusal) = handled {
                    self.sip.reject(now, session, refuse(self.cx, &request, &refusal));
                }
            }
            Event::Request { tx, flow, request } => {
                let handled =
                    caller(directory, flow, &request).and_then(|(peer, role)| match (request.method(), role) {
                        (Method::Publish, Role::Controlling) if is_about_aliases(directory, &request) => {
                            self.aliases().handle_publish(tx, peer, &request)
                        }
                        (Method::Publish, Role::Controlling) => self.affiliations().handle_publish(tx, peer, &request),
                        (Method::Message, _) => self.messages().handle_message(tx, peer, role, &request),
                        (method, _) => {
                            Err(Refusal::new(501, "RFC 3261 21.5.2", format!("{method} is not served for peers")))
                        }
                    });
                if let Err(refusal) = handled {
                    self.sip.respond(now, tx, refuse(self.cx, &request, &refusal));
                }
            }
            Event::Subscribe { subscription, flow, request } => {
                let handled = caller(directory, flow, &request).and_then(|(peer, _)| {
                    match is_about_aliases(directory, &request) {
                        true => self.aliases().handle_subscribe(subscription, peer, &request),
                        false => self.subscriptions().handle_subscribe(subscription, peer, &request),
                    }
                });
                if let Err(refusal) = handled {
                    self.sip.reject_subscription(now, subscription, refuse(self.cx, &request, &refusal));
                }
            }
            Event::Response { id, response } => self.handle_response(id, &response),
            Event::Notified { subscription, request } if self.state.affiliations.watches.has(subscription) => {
                self.affiliations().status_notified(subscription, &request)
            }
            Event::SubscriptionEnded { subscription, .. } if self.state.affiliations.watches.has(subscription) => {
                self.affiliations().watch_ended(subscription)
            }
            Event::Notified { subscription, request } if self.state.aliases.has(subscription) => {
                self.aliases().notified(subscription, &request)
            }
            Event::SubscriptionEnded { subscription, cause } if self.state.aliases.has(subscription) => {
                self.aliases().ended(subscription, &cause)
            }
            Event::Notified { subscription, request } => self.subscriptions().notified(subscription, &request),
            Event::SubscriptionEnded { subscription, cause } => self.subscriptions().ended(subscription, &cause),
            Event::Progress { session, response } => self.trunks().progressed(session, &response),
            Event::Answered { session, response } => self.trunks().answered(session, &response),
            Event::Confirmed { session, ack } => self.trunks().confirmed(session, &ack),
            Event::Refreshed { session, response } => drop(self.trunks().adopt_answer(session, &response)),
            Event::SessionRequest { session, tx, request } => {
                if let Err(refusal) = self.trunks().handle_request(session, tx, &request) {
                    self.sip.respond(now, tx, refuse(self.cx, &request, &refusal));
                }
            }
            Event::Ended { session, cause } => self.trunks().ended(session, &cause),
            // The router gives these to the participating function.
            Event::Screen { .. }
            | Event::RequestProgress { .. }
            | Event::Closed { .. }
            | Event::AnsweredLate { .. } => {}
        }
    }

    /// Each table looks for the request among its own.
    fn handle_response(&mut self, id: RequestId, response: &Response) {
        if let Some(peer) = self.state.exchanges.peer_asked(id).or_else(|| self.affiliations().peer_asked(id)) {
            self.note_outcome(peer, response);
        }
        self.trunks().change_answered(id, response);
        self.affiliations().publication_answered(id, response);
        self.aliases().publication_answered(id, response);
        self.messages().message_answered(id, response);
    }
}
