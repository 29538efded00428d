//! Hands each input to the area that it is for, and holds the procedures that span areas.
//!
//! No area calls another. Where a step in one has consequences in another, it returns what has happened, and a
//! procedure here passes that on at once, so that the effects keep the order of the clause.

mod adoption;
mod affiliation;
mod areas;
mod authorisation;
mod data_service;
mod forwarding;
mod keys;
mod legs;
mod messages;
mod operator;
mod own_handset;
mod registration;
mod roaming;
mod screening;
mod spare;

use sip::{Event, Flow, Method, Request, Response, TransactionId};

pub(super) use self::areas::AreaNotices;
pub(crate) use self::areas::OLD_POSITION;
pub(super) use self::forwarding::Forwardings;
pub(super) use self::keys::Keying;
pub(super) use self::roaming::Question;
use super::calls::CallsCx;
use super::timers::Timer;
use super::{ParticipatingCx, documents};
use crate::boundary::ToParticipating;
use crate::headers;
use crate::refusal::Refusal;

impl ParticipatingCx<'_, '_> {
    pub(crate) fn handle_sip(&mut self, event: Event) {
        match event {
            Event::Screen { flow, request, dialog: usage } => self.screen(flow, request, usage),
            Event::Request { tx, flow, request } => match self.handle_request(tx, flow, &request) {
                Ok(Some(response)) => self.sip.respond(self.cx.now, tx, response),
                Ok(None) => {}
                Err(refusal) => {
                    let response = self.cx.refuse_request(&request, &refusal);
                    self.sip.respond(self.cx.now, tx, response);
                }
            },
            Event::Invite { session, flow, request } => {
                if let Err(refusal) = self.calls().originate(session, flow, &request) {
                    let response = self.cx.refuse_request(&request, &refusal);
                    self.sip.reject(self.cx.now, session, response);
                }
            }
            Event::Subscribe { subscription, flow, request } => {
                let outcome = match self.cx.directory.serves_subscriptions_to_documents() {
                    true if headers::event(&request) == documents::EVENT => {
                        self.documents().subscribe(subscription, flow, &request)
                    }
                    _ => self.presence().subscribe(subscription, flow, &request),
                };
                if let Err(refusal) = outcome {
                    let response = self.cx.refuse_request(&request, &refusal);
                    self.sip.reject_subscription(self.cx.now, subscription, response);
                }
            }
            Event::Response { id, response } => {
                if !self.calls().handle_response(id, &response)
                    && !self.probe_answered(id, &response)
                    && !self.roamer_answered(id, &response)
                    && !self.download_answered(id, &response)
                    && !self.area_notice_answered(id, &response)
                {
                    self.message_answered(id, &response);
                }
            }
            Event::RequestProgress { id, response } => self.calls().on_request(id, |me, at| me.ringing(at, &response)),
            Event::Progress { session, response } => {
                self.calls().on_dialog(Some(session), |me, at| me.ringing(at, &response))
            }
            Event::Answered { session, response } => {
                self.calls().on_dialog(Some(session), |me, at| me.answered(at, &response))
            }
            Event::AnsweredLate { flow } => self.state.clients.answered_late(self.cx, flow),
            Event::Confirmed { session, ack } => self.calls().confirmed(session, &ack),
            Event::Ended { session, cause } => self.calls().ended(session, &cause),
            Event::SessionRequest { session, tx, request } => {
                self.calls().on_dialog(Some(session), |me, at| me.handle_session_request(at, tx, &request));
            }
            Event::SubscriptionEnded { subscription, cause } => {
                self.presence().forget_subscription(subscription);
                self.documents().ended(subscription, &cause);
            }
            Event::Refreshed { session, response } => self.calls().adopt_answer(session, &response),
            Event::Closed { session, undelivered } => self.calls().session_closed(session, undelivered),
            // The gateway subscribes to nothing.
            Event::Notified { .. } => {}
        }
        if let Some(client) = self.state.clients.moved.take() {
            self.check_areas(client);
        }
    }

    pub(crate) fn handle(&mut self, message: ToParticipating) {
        match message {
            ToParticipating::Affiliation(party, outcome) => self.presence().affiliation_decided(&party, outcome),
            ToParticipating::Invite(role_dialog, invitation) => self.calls().terminate(role_dialog, &invitation),
            ToParticipating::Alias { user, alias, outcome } => self.presence().alias_decided(&user, alias, outcome),
            ToParticipating::Progress { role_dialog, progress, warning, session } => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.relay_progress(at, progress, warning, &session))
            }
            ToParticipating::Accept(role_dialog, acceptance) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.accept(at, &acceptance))
            }
            ToParticipating::Refuse(role_dialog, refusal) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.refuse_call(at, &refusal))
            }
            ToParticipating::Reinvite(role_dialog, content) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.reinvite(at, &content))
            }
            ToParticipating::Reprioritise(role_dialog, value) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.reprioritise(at, &value))
            }
            ToParticipating::Info(role_dialog, info) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.relay_info(at, &info))
            }
            ToParticipating::Listening(role_dialog, on) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.set_listening(at, on))
            }
            ToParticipating::Release(role_dialog, reason) => {
                self.calls().on_role_dialog(role_dialog, |me, at| me.hang_up(at, reason))
            }
            // Only a dialog to another focus gets these.
            ToParticipating::Claim(..) | ToParticipating::SubscribeFar(..) => {}
            ToParticipating::Deliver(delivery) => self.deliver(&delivery),
            ToParticipating::Outcome(exchange, outcome) => {
                self.forwarding_request_answered(exchange, &outcome);
                self.messaging().conclude(exchange, outcome);
            }
            ToParticipating::Notify(role_subscription, notice) => {
                self.presence().relay_notice(role_subscription, *notice)
            }
            ToParticipating::EndSubscription(role_subscription, refusal) => {
                self.presence().end_relayed_subscription(role_subscription, refusal)
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self) {
        for kind in 0..Timer::KINDS {
            for timer in self.state.timers.take_due(kind, self.cx.now) {
                match timer {
                    Timer::Registration(client) => self.deregister(client, "its registration expired"),
                    Timer::Dialog(session) => self.calls().on_dialog(Some(session), CallsCx::expire_dialog),
                    Timer::Watch(client) => self.calls().watch_if_awaited(client),
                    Timer::DroppedLeg(session) => self.calls().close_dropped(session),
                    Timer::Inquiry(spare) => self.conclude_inquiry(spare),
                    Timer::Recovery(client) => self.calls().recover(client),
                    Timer::Roaming(client) => self.ask_whether_moved(client, None),
                    Timer::Keys(client) => self.run_keys_timer(client),
                    Timer::DepartedKeys => self.forget_departed(),
                    Timer::KeyReview => self.review_keys_slice(),
                    Timer::Areas(client) => self.check_areas(client),
                    Timer::AreaReview => self.review_areas_slice(),
                    Timer::NoAnswer(call) => self.expire_no_answer(call),
                    Timer::ForwardingRequest(exchange) => self.send_forwarding_request(exchange),
                    Timer::Permits(client) => self.calls().review_permits(client),
                }
            }
        }
    }

    pub(crate) fn review_documents(&mut self) {
        self.documents().review_slice();
    }

    pub(crate) fn group_key_sealed(&mut self, tag: u64, outcome: Result<Vec<u8>, ::keys::Error>) {
        self.documents().key_sealed(tag, outcome);
    }

    pub(crate) fn heard_on_flow(&mut self, flow: Flow) {
        self.calls().heard_on_flow(flow);
    }

    /// Sends the NOTIFYs that are due. Returns whether anything had changed.
    pub(crate) fn notify_subscribers(&mut self) -> bool {
        if let Some((id, is_accepted)) = self.sip.poll_delivery() {
            self.documents().notify_answered(id, is_accepted);
            return true;
        }
        self.presence().notify_subscribers()
    }

    /// Returns the response, unless that has to wait for the controlling function.
    fn handle_request(
        &mut self,
        tx: TransactionId,
        flow: Flow,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        match request.method() {
            Method::Register => self.register(tx, flow, request),
            Method::Publish if self.publishes_for_data(flow, request) => self.publish_for_data(flow, request).map(Some),
            Method::Publish => match headers::event(request).as_str() {
                "poc-settings" => self.publish_settings(flow, request).map(Some),
                "presence" => {
                    let (sender, parts) = (self.senders().bound(flow, request, "9.2.2.2.3")?, headers::parts(request)?);
                    match self.presence().is_about_aliases(sender, request, &parts) {
                        true => self.presence().publish_aliases(sender, request, &parts).map(Some),
                        false => self.publish_affiliation(sender, request, &parts).map(Some),
                    }
                }
                _ => Err(headers::bad_event("RFC 3903 6").header("Allow-Events", "poc-settings, presence")),
            },
            Method::Message => self.handle_message(tx, flow, request),
            Method::Refer => self.calls().refer(tx, flow, request),
            method => Err(Refusal::new(501, "RFC 3261 21.5.2", format!("{method} is not served"))),
        }
    }
}
