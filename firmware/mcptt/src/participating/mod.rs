//! The participating function: it serves handsets, and is the only role that speaks SIP to them.

mod calls;
mod clients;
mod messaging;
mod operator;
mod presence;
mod registry;
mod report;
mod saved;
mod timers;

use std::time::Instant;

use bodies::{Body, McpttInfo, Sdp};

use sip::digest::Authenticator;
use sip::{Endpoint, Event, Flow, Method, Request, Response, SessionId, TransactionId};

pub(crate) use self::calls::absence::Listener;
use self::calls::dialog::HandsetDialogs;
use self::calls::dropped::Dropped;
use self::clients::{Client, Clients};
use self::messaging::messages::Exchanges;
pub(crate) use self::messaging::messages::is_about_private_call;
use self::messaging::regroup::Regroups;
pub(crate) use self::messaging::regroup::SavedUserRegroup;
use self::presence::alias::Aliases;
pub(crate) use self::presence::subscriptions::SavedInterest;
use self::presence::subscriptions::Subscriptions;
use self::registry::back_off::BackOff;
use self::registry::spare::Inquiries;
pub(crate) use self::saved::{SavedClient, SavedDialog};
use self::timers::{Timer, Timers};
use crate::boundary::{ClientId, Lane, Party, RoleDialogId, ToControlling, ToParticipating};
use crate::config::{Config, Right, User};
use crate::context::{Context, session_of};
use crate::directory::{UserIndex, same_identity};
use crate::headers;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

pub(crate) struct Participating {
    authenticator: Authenticator,
    back_off: BackOff,
    challenged: registry::flows::Challenged,
    clients: Clients,
    aliases: Aliases,
    dialogs: HandsetDialogs,
    dropped: Dropped,
    inquiries: Inquiries,
    timers: Timers,
    regroups: Regroups,
    exchanges: Exchanges,
    subscriptions: Subscriptions,
    /// The gateway is stopping, so a peer that has lost a member must not invite it back.
    pub(crate) is_stopping: bool,
    /// The IDs of the users whom the operator has shut out.
    pub(crate) disabled: std::collections::BTreeSet<String>,
}

/// The participating function, with all that its procedures need.
pub(crate) struct ParticipatingCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    state: &'a mut Participating,
}

/// The registered handset that a request comes from.
#[derive(Clone, Copy)]
struct Sender<'cx> {
    client: ClientId,
    index: UserIndex,
    user: &'cx User,
}

/// `run` goes into the Server header field, where a peer's probe sees that this gateway has restarted.
pub(crate) fn sip_config(config: &Config, run: u32) -> sip::Config {
    let mut sip = sip::Config::new(config.address, format!("Talkgate/{} (run {run:08x})", env!("CARGO_PKG_VERSION")));

    sip.tls_port = config.tls_port;
    sip.screen_requests = true;
    sip.supported = ["tdialog", "norefersub", "resource-priority", "answermode"].map(String::from).into();
    sip.unadvertised = ["multiple-refer", "recipient-list-invite", "recipient-list-message"].map(String::from).into();
    sip.accept = [Sdp::CONTENT_TYPE, McpttInfo::CONTENT_TYPE, "multipart/mixed"].map(String::from).into();
    // The no-answer timer gives the better refusal, so it must fire first.
    sip.ring_limit = sip.ring_limit.max(config.no_answer_timeout * 2);
    sip
}

impl Participating {
    pub(crate) fn new(config: &Config, seed: [u8; 32]) -> Self {
        let digest = sip::digest::Config {
            algorithms: config.digest_algorithms.clone(),
            ..sip::digest::Config::new(&config.domain)
        };
        Self {
            authenticator: Authenticator::new(digest, seed),
            back_off: BackOff::default(),
            challenged: Default::default(),
            clients: Clients::default(),
            aliases: Aliases::new(),
            dialogs: HandsetDialogs::default(),
            dropped: Dropped::default(),
            inquiries: Inquiries::default(),
            timers: Timers::default(),
            regroups: Regroups::default(),
            exchanges: Exchanges::default(),
            subscriptions: Subscriptions::default(),
            is_stopping: false,
            disabled: Default::default(),
        }
    }

    pub(crate) fn serve<'a, 'cx>(
        &'a mut self,
        cx: &'a mut Context<'cx>,
        sip: &'a mut Endpoint,
    ) -> ParticipatingCx<'a, 'cx> {
        ParticipatingCx { cx, sip, state: self }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub(crate) fn is_registered(&self, flow: Flow) -> bool {
        self.clients.on(flow).next().is_some()
    }
}

impl<'cx> ParticipatingCx<'_, 'cx> {
    pub(crate) fn handle_sip(&mut self, event: Event) {
        match event {
            Event::Screen { flow, request, dialog: usage } => self.screen(flow, request, usage),
            Event::Request { tx, flow, request } => match self.handle_request(tx, flow, &request) {
                Ok(Some(response)) => self.sip.respond(self.cx.now, tx, response),
                Ok(None) => {}
                Err(refusal) => {
                    let response = self.refuse_request(&request, &refusal);
                    self.sip.respond(self.cx.now, tx, response);
                }
            },
            Event::Invite { session, flow, request } => {
                if let Err(refusal) = self.originate(session, flow, &request) {
                    let response = self.refuse_request(&request, &refusal);
                    self.sip.reject(self.cx.now, session, response);
                }
            }
            Event::Subscribe { subscription, flow, request } => {
                if let Err(refusal) = self.subscribe(subscription, flow, &request) {
                    let response = self.refuse_request(&request, &refusal);
                    self.sip.reject_subscription(self.cx.now, subscription, response);
                }
            }
            Event::Response { id, response } => match self.state.dialogs.close_request(id) {
                Some(session) => self.on_dialog(Some(session), |me, at| me.request_answered(at, id, &response)),
                None if self.bye_answered(id, &response) || self.probe_answered(id, &response) => {}
                None => self.message_answered(id, &response),
            },
            Event::RequestProgress { id, response } => {
                self.on_dialog(self.state.dialogs.of_request(id), |me, at| me.ringing(at, &response))
            }
            Event::Progress { session, response } => self.on_dialog(Some(session), |me, at| me.ringing(at, &response)),
            Event::Answered { session, response } => self.on_dialog(Some(session), |me, at| me.answered(at, &response)),
            Event::AnsweredLate { flow } => self.answered_late(flow),
            Event::Confirmed { session, ack } => self.confirmed(session, &ack),
            Event::Ended { session, cause } => self.ended(session, &cause),
            Event::SessionRequest { session, tx, request } => {
                self.on_dialog(Some(session), |me, at| me.handle_session_request(at, tx, &request));
            }
            Event::SubscriptionEnded { subscription, .. } => self.forget_subscription(subscription),
            Event::Refreshed { session, response } => self.adopt_answer(session, &response),
            Event::Closed { session, undelivered } => self.session_closed(session, undelivered),
            // The gateway subscribes to nothing.
            Event::Notified { .. } => {}
        }
    }

    pub(crate) fn handle(&mut self, message: ToParticipating) {
        match message {
            ToParticipating::Affiliation(party, outcome) => self.affiliation_decided(&party, outcome),
            ToParticipating::Invite(role_dialog, invitation) => self.terminate(role_dialog, &invitation),
            ToParticipating::Alias { user, alias, outcome } => self.alias_decided(&user, alias, outcome),
            ToParticipating::Progress { role_dialog, progress, warning, session } => {
                self.on_role_dialog(role_dialog, |me, at| me.relay_progress(at, progress, warning, &session))
            }
            ToParticipating::Accept(role_dialog, acceptance) => {
                self.on_role_dialog(role_dialog, |me, at| me.accept(at, &acceptance))
            }
            ToParticipating::Refuse(role_dialog, refusal) => {
                self.on_role_dialog(role_dialog, |me, at| me.refuse_call(at, &refusal))
            }
            ToParticipating::Reinvite(role_dialog, content) => {
                self.on_role_dialog(role_dialog, |me, at| me.reinvite(at, &content))
            }
            ToParticipating::Reprioritise(role_dialog, value) => {
                self.on_role_dialog(role_dialog, |me, at| me.reprioritise(at, &value))
            }
            ToParticipating::Info(role_dialog, info) => {
                self.on_role_dialog(role_dialog, |me, at| me.relay_info(at, &info))
            }
            ToParticipating::Listening(role_dialog, on) => {
                self.on_role_dialog(role_dialog, |me, at| me.set_listening(at, on))
            }
            ToParticipating::Release(role_dialog, reason) => {
                self.on_role_dialog(role_dialog, |me, at| me.hang_up(at, reason))
            }
            // Only a dialog to another focus gets these.
            ToParticipating::Claim(..) | ToParticipating::SubscribeFar(..) => {}
            ToParticipating::Deliver(delivery) => self.deliver(&delivery),
            ToParticipating::Outcome(exchange, outcome) => self.conclude(exchange, outcome),
            ToParticipating::Notify(role_subscription, notice) => self.relay_notice(role_subscription, *notice),
            ToParticipating::EndSubscription(role_subscription, refusal) => {
                self.end_relayed_subscription(role_subscription, refusal)
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self) {
        for kind in 0..Timer::KINDS {
            for timer in self.state.timers.take_due(kind, self.cx.now) {
                match timer {
                    Timer::Registration(client) => self.deregister(client, "its registration expired"),
                    Timer::Dialog(session) => self.on_dialog(Some(session), Self::expire_dialog),
                    Timer::Watch(client) => self.watch_if_awaited(client),
                    Timer::DroppedLeg(session) => self.close_dropped(session),
                    Timer::Inquiry(spare) => self.conclude_inquiry(spare),
                    Timer::Recovery(client) => self.heard(client),
                }
            }
        }
    }

    /// Returns the response, unless that has to wait for the controlling function.
    fn handle_request(
        &mut self,
        tx: TransactionId,
        flow: Flow,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        match request.method() {
            Method::Register => self.register(flow, request).map(Some),
            Method::Publish => match headers::event(request).as_str() {
                "poc-settings" => self.publish_settings(flow, request).map(Some),
                "presence" => {
                    let (sender, parts) = (self.bound(flow, request, "9.2.2.2.3")?, headers::parts(request)?);
                    match self.is_about_aliases(sender, request, &parts) {
                        true => self.publish_aliases(sender, request, &parts).map(Some),
                        false => self.publish_affiliation(sender, request, &parts).map(Some),
                    }
                }
                _ => Err(headers::bad_event("RFC 3903 6").header("Allow-Events", "poc-settings, presence")),
            },
            Method::Message => self.handle_message(tx, flow, request),
            Method::Refer => self.refer(tx, flow, request),
            method => Err(Refusal::new(501, "RFC 3261 21.5.2", format!("{method} is not served"))),
        }
    }

    fn on_role_dialog(&mut self, role_dialog: RoleDialogId, procedure: impl FnOnce(&mut Self, SessionId)) {
        self.on_dialog(self.state.dialogs.of_role_dialog(role_dialog), procedure);
    }

    /// The handset that a request says it is from. An identity counts only on a flow where it has been proved.
    fn claimant(&self, flow: Flow, request: &Request) -> Option<&Client> {
        let (directory, flow) = (self.cx.directory, self.sip.main_flow(flow));
        // Only a SIP core can vouch for a sender, and behind one nothing else counts.
        let from_core = self.is_sip_core(flow);
        let asserted = request.addresses("P-Asserted-Identity").filter(|_| from_core).map(|address| address.uri);
        let mut claimed = asserted
            .chain(headers::claimed_identities(request).filter(|_| !from_core))
            .filter_map(|uri| directory.find_public_identity(&uri));
        claimed.find_map(|user| {
            self.state.clients.of(user).find(|client| {
                client.registration.flow == flow || (from_core && self.is_sip_core(client.registration.flow))
            })
        })
    }

    /// Finds who sent a request.
    fn registered(&self, flow: Flow, request: &Request, clause: &'static str) -> Result<Sender<'cx>, Refusal> {
        let client = self.claimant(flow, request).ok_or_else(|| {
            Refusal::new(404, clause, format!("the user is not registered from {flow}")).warning(Warning::USER_UNKNOWN)
        })?;
        let sender = Sender { client: client.id, index: client.user, user: self.cx.directory.user(client.user) };
        self.require_service_identity(request, sender)?;
        Ok(sender)
    }

    fn is_sip_core(&self, flow: Flow) -> bool {
        self.cx.directory.config.sip_core.is_some_and(|core| headers::comes_from(flow, core))
    }

    fn is_peer(&self, flow: Flow) -> bool {
        self.cx.directory.config.peers.iter().any(|peer| headers::comes_from(flow, peer.flow))
    }

    /// Step 2 of the originating procedures: finds the MCPTT ID that is bound to the sender.
    fn bound(&self, flow: Flow, request: &Request, clause: &'static str) -> Result<Sender<'cx>, Refusal> {
        let sender = self.registered(flow, request, clause)?;
        self.require_binding(sender, clause)?;
        Ok(sender)
    }

    fn require_binding(&self, sender: Sender, clause: &'static str) -> Result<(), Refusal> {
        require(self.client(sender).is_some_and(|client| client.authorised), || {
            let refusal = |cause| Refusal::new(404, clause, cause).warning(Warning::USER_UNKNOWN);
            match self.cx.directory.config.tokens {
                Some(_) => refusal("the handset has shown no valid access token").setting("gateway.authorisation"),
                None => refusal("the handset is registered but not authorised"),
            }
        })
    }

    fn require_service_identity(&self, request: &Request, sender: Sender) -> Result<(), Refusal> {
        let (config, uri) = (&self.cx.directory.config, request.uri());
        let names_service = |identity: &String| self.cx.directory.is_addressed(uri, identity);
        // RFC 3903 addresses a publication to its owner.
        let publishes_own = request.method() == Method::Publish && same_identity(&sender.user.sip, uri.as_str());
        let known = config.service_identities.iter().any(names_service)
            || session_of(uri).is_some()
            || same_identity(&config.pre_established_identity, uri.as_str())
            || publishes_own;
        require(known, || {
            Refusal::new(404, "4.2", format!("{uri} is not a service identity of this gateway"))
                .setting("gateway.service_identities")
        })
    }

    /// Step 1 of the originating procedures.
    fn require_capacity(&self, lane: Lane, clause: &'static str) -> Result<(), Refusal> {
        require(!self.cx.roles.is_congested(lane), || Refusal::congested(clause, "the gateway is congested"))
    }

    fn client(&self, sender: Sender) -> Option<&Client> {
        self.state.clients.get(sender.client)
    }

    fn party(&self, sender: Sender, group: &str) -> Party {
        let label = self.client(sender).map_or(&*sender.user.id, |client| client.label_or_id(sender.user));
        Party { user: sender.user.id.clone(), client: sender.client, label: label.to_owned(), group: group.to_owned() }
    }

    fn tell(&mut self, message: ToControlling) {
        self.cx.roles.tell_controlling(message);
    }

    /// Records a refusal and makes its response.
    fn refuse(&mut self, user: &str, method: Method, refusal: &Refusal) -> Response {
        self.cx.journal.refused(self.cx.now, user, method.as_str(), refusal);
        headers::refusal(self.cx.directory, refusal)
    }

    fn refuse_request(&mut self, request: &Request, refusal: &Refusal) -> Response {
        let (directory, known) = (self.cx.directory, self.claimed_user(request));
        let user = known.map_or_else(|| request.from_address().uri.to_string(), |user| directory.user(user).id.clone());
        self.refuse(&user, request.method(), refusal)
    }
}

impl Sender<'_> {
    fn require_right(self, right: Right, warning: Warning, clause: &'static str) -> Result<(), Refusal> {
        require(self.user.rights.allows(right), || {
            let key = if right.is_everyday() { "user.deny" } else { "user.allow" };
            Refusal::new(403, clause, format!("the user lacks the right {}", right.name()))
                .warning(warning)
                .setting(key)
        })
    }
}
