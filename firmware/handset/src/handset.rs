//! The handset's buttons and wires.

use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use bodies::McpttInfo;
use bodies::mcdata::{Payload, Uuid};
use keys::KeyId;
use sip::{Cause, Framer, Response, SubscriptionCause};

use crate::call::Session;
use crate::context::{Context, part};
use crate::following::{Following, Notice, Subject, Wish, is_about_keys};
use crate::media::Media;
use crate::messaging::{Addressee, MessageEvent, Messaging};
use crate::security::{Security, open_event, take_renewal};
use crate::service::Service;
use crate::{
    Addresses, Call, CallId, Channel, Config, Event, Frame, KeyEvent, KeyMaterial, Procedure, Refusal, Streams,
    Transmit, Urgency, Uri,
};

/// How long after a BYE its call's voice is still played. The two come to different ports, and so in either order.
const LATE_VOICE: Duration = Duration::from_secs(1);

/// A sans-IO MCPTT client. After any call, drain [`Handset::poll_transmit`] and [`Handset::poll_event`] and look at
/// [`Handset::next_deadline`].
pub struct Handset {
    pub(crate) cx: Context,
    framer: Framer,
    service: Service,
    following: Following,
    messaging: Option<Messaging>,
    /// The date of the key set that an account is to fetch.
    key_set_wanted: Option<u64>,
    /// The call in hand, which the buttons act on.
    pub(crate) session: Option<Session>,
    pub(crate) others: Vec<Session>,
    pub(crate) most_calls: usize,
    /// The media of the call that the gateway last ended, and when it did.
    ended: Option<(CallId, Media, Instant)>,
}

impl Handset {
    /// Handsets that meet need different seeds.
    pub fn new(config: Config, addresses: Addresses, seed: [u8; 32]) -> Self {
        let mut cx = Context::new(config, addresses, seed);
        let credentials = cx.credentials();
        cx.sip.answer_challenges(credentials);
        Self {
            service: Service::new(&mut cx),
            following: Following::default(),
            messaging: None,
            cx,
            framer: Framer::new(),
            key_set_wanted: None,
            session: None,
            others: Vec::new(),
            most_calls: 1,
            ended: None,
        }
    }

    pub fn addresses(&self) -> Addresses {
        self.cx.addresses
    }

    /// The groups that the gateway last reported this client affiliated to.
    pub fn affiliations(&self) -> &[String] {
        &self.service.affiliated
    }

    pub fn in_call(&self) -> bool {
        self.session.as_ref().is_some_and(Session::is_connected)
    }

    pub fn has_floor(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.media.participant.has_permission())
    }

    /// None unless the handset is in a call with floor control.
    pub fn streams(&self) -> Option<Streams> {
        self.session.as_ref()?.media.streams()
    }

    /// Registers, publishes the settings and subscribes to affiliation status, and keeps all three refreshed.
    pub fn log_on(&mut self, now: Instant) {
        self.following.stop(&mut self.cx, now);
        self.service.log_on(&mut self.cx, now);
        self.settle(now);
    }

    pub fn log_off(&mut self, now: Instant) {
        while self.select(|_| true) {
            self.hang_up(now);
        }
        self.following.stop(&mut self.cx, now);
        self.service.log_off(&mut self.cx, now);
        self.settle(now);
    }

    /// Asks for these groups and no others, now or as soon as the user is authorised.
    pub fn affiliate(&mut self, now: Instant, groups: &[impl AsRef<str>]) {
        self.service.affiliate(&mut self.cx, now, groups.iter().map(|group| group.as_ref().to_owned()).collect());
        self.settle(now);
    }

    /// Subscribes at `server` to these documents and no others of the subject, now or as soon as it is registered.
    /// Returns whether they differ from those before.
    pub(crate) fn follow(&mut self, now: Instant, subject: Subject, server: &Uri, paths: Vec<String>) -> bool {
        let is_new = self.following.choose(&mut self.cx, now, subject, server, paths);
        self.settle(now);
        is_new
    }

    /// Turns security on (TS 33.180), or adds to what the key server gave before. Do it before logging on.
    ///
    /// XML and floor control are then protected, private calls have a key from end to end, and so have the calls of
    /// each group whose key it holds. `date` is that of `now`.
    pub fn use_keys(&mut self, now: Instant, date: SystemTime, material: KeyMaterial) {
        let cx = &mut self.cx;
        if let Some(security) = &mut cx.security {
            security.add(material, (now, date), &mut cx.random);
            self.following.restart_keys(cx, now);
            if self.service.is_refused() {
                self.log_on(now);
            }
        } else {
            let parties = [cx.config.id.to_string(), cx.service_identity().to_string()];
            cx.security = Some(Security::new(parties, material, (now, date), &mut cx.random));
        }
        self.settle(now);
    }

    /// With security on, subscribes to the keys of these groups and no others, now or as soon as it is registered.
    pub fn follow_keys(&mut self, now: Instant, groups: &[impl AsRef<str>]) {
        if self.cx.security.is_some() {
            self.following.choose_keys(&mut self.cx, now, groups);
            self.settle(now);
        }
    }

    /// The key of signalling and floor control, if security is on.
    pub fn client_key(&self) -> Option<KeyId> {
        self.cx.security.as_ref().map(|security| security.client.key().id())
    }

    /// The key under which it would talk in this group.
    pub fn group_key(&self, now: Instant, group: &str) -> Option<KeyId> {
        let security = self.cx.security.as_ref()?;
        security.groups.for_talking(group, security.date(now)).map(keys::Key::id)
    }

    /// The key under which it would talk in its call.
    pub fn voice_key(&self, now: Instant) -> Option<KeyId> {
        self.session.as_ref()?.media.protection.key(self.cx.security.as_ref(), now)
    }

    /// Whether any group key that it holds, a former one too, opens this packet of voice.
    pub fn can_open(&self, packet: &[u8]) -> bool {
        self.cx.security.as_ref().is_some_and(|security| security.can_open(packet))
    }

    /// How many packets of voice it has received in its calls, and could not play.
    pub fn unopened_voice(&self) -> u64 {
        self.cx.unopened_voice
    }

    pub fn poll_key_event(&mut self) -> Option<KeyEvent> {
        self.cx.key_events.pop_front()
    }

    pub(crate) fn set_access_token(&mut self, token: &str) {
        self.cx.config.access_token = Some(token.to_owned());
    }

    /// What the gateway has last said of the documents of an [`Account`](crate::Account), which fetches them.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.key_set_wanted.take().map(|date| Notice(Wish::KeySet(date))).or_else(|| self.following.poll_notice())
    }

    /// For a handset with no account: the date, in seconds since 1970, of a key set that it should be given.
    pub fn poll_key_set_wish(&mut self) -> Option<u64> {
        self.key_set_wanted.take()
    }

    /// Turns short messages on. Do it before logging on. `date` is that of `now`.
    pub fn use_messaging(&mut self, now: Instant, date: SystemTime) {
        self.cx.has_messaging = true;
        self.messaging.get_or_insert_with(|| Messaging::new(now, date));
    }

    /// Sends a text or a status, and asks for both reports. Returns the ID that its events have, if messages are on.
    ///
    /// With security on, a group's message is encrypted, and one to a user is refused.
    pub fn send_message(&mut self, now: Instant, to: Addressee, payload: &Payload) -> Option<Uuid> {
        let id = self.messaging.as_mut()?.send(&mut self.cx, now, to, payload);
        self.settle(now);
        Some(id)
    }

    /// The user has seen this message. Its sender is told, if the sender has asked.
    pub fn mark_read(&mut self, now: Instant, id: Uuid) {
        if let Some(messaging) = &mut self.messaging {
            messaging.mark_read(&mut self.cx, now, id);
        }
        self.settle(now);
    }

    pub fn poll_message_event(&mut self) -> Option<MessageEvent> {
        self.messaging.as_mut()?.events.pop_front()
    }

    /// Makes or joins a call, and leaves any other first.
    pub fn call(&mut self, now: Instant, call: Call) {
        self.hang_up(now);
        self.originate(now, call);
    }

    pub(crate) fn originate(&mut self, now: Instant, call: Call) -> CallId {
        let id = self.cx.begin_call();
        match Session::originate(&mut self.cx, now, call) {
            Ok(session) => self.session = Some(session),
            Err(refusal) => self.cx.tell(Event::Failed(Procedure::Call, refusal)),
        }
        self.settle(now);
        id
    }

    /// Answers the call that rings.
    pub fn answer(&mut self, now: Instant) {
        self.in_session(now, |session, cx| session.answer(cx, now));
    }

    /// Leaves, cancels or declines the call. No event follows.
    pub fn hang_up(&mut self, now: Instant) {
        if let Some(session) = self.session.take() {
            session.hang_up(&mut self.cx, now);
        }
    }

    /// Upgrades the call, asking for the floor with it if `talk`; or with [`Urgency::Normal`] cancels its emergency
    /// or imminent peril.
    pub fn change_urgency(&mut self, now: Instant, urgency: Urgency, talk: bool) {
        if self.session.is_none() {
            self.cx.tell(Event::Failed(Procedure::UrgencyChange, Refusal::local(481, "there is no call")));
        }
        self.in_session(now, |session, cx| session.change_urgency(cx, now, urgency, talk));
    }

    /// Presses the button in a call. After a denial or a revocation it must be pressed anew.
    pub fn press(&mut self, now: Instant) {
        self.in_session(now, |session, cx| session.media.participant.press(cx, now));
    }

    pub fn release(&mut self, now: Instant) {
        self.in_session(now, |session, cx| session.media.with_floor(|participant| participant.release(cx, now)));
    }

    /// Queues frames to go out every 20 ms while the floor is held. What is left when the press ends is dropped.
    /// Returns how many were taken: none without a call, and no more than ten minutes' worth wait.
    pub fn speak(&mut self, now: Instant, frames: impl IntoIterator<Item = Frame>) -> usize {
        let mut taken = 0;
        self.in_session(now, |session, _| taken = session.media.talker.queue(frames));
        taken
    }

    /// Sends one frame at once, with or without the floor, as a faulty handset would.
    pub fn send_frame(&mut self, now: Instant, frame: &Frame) {
        self.in_session(now, |session, cx| session.media.send_frame(cx, now, frame));
    }

    fn in_session(&mut self, now: Instant, act: impl FnOnce(&mut Session, &mut Context)) {
        if let Some(session) = &mut self.session {
            self.cx.call = session.call;
            act(session, &mut self.cx);
        }
        self.settle(now);
    }

    /// Takes a datagram. Only the gateway is listened to.
    pub fn handle_datagram(&mut self, now: Instant, channel: Channel, from: SocketAddr, bytes: &[u8]) {
        if channel == Channel::Sip && from == self.cx.config.gateway {
            self.cx.sip.handle_message(now, self.cx.flow(), bytes);
        }
        let is_of_a_call = channel != Channel::Sip && self.receive_media(now, channel, from, bytes);
        let may_be_late = channel == Channel::Audio && !is_of_a_call && self.sessions().count() < self.most_calls;
        if let Some((call, media, _)) = self.ended.as_mut().filter(|(.., at)| may_be_late && now < *at + LATE_VOICE) {
            self.cx.call = *call;
            media.receive(&mut self.cx, now, channel, from, bytes);
        }
        self.settle(now);
    }

    /// Takes the next bytes of the TCP connection. After an error, close it and call [`Handset::handle_disconnect`].
    pub fn handle_stream(&mut self, now: Instant, bytes: &[u8]) -> Result<(), sip::SyntaxError> {
        self.framer.push(bytes);
        while let Some(message) = self.framer.next_message()? {
            self.cx.sip.handle_message(now, self.cx.flow(), &message);
            self.settle(now);
        }
        Ok(())
    }

    /// The TCP connection is gone. With a new one, call [`Handset::log_on`].
    pub fn handle_disconnect(&mut self, now: Instant) {
        self.framer = Framer::new();
        self.cx.tell(Event::Disconnected);
        self.cx.sip.handle_flow_closed(now, self.cx.flow());
        self.settle(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.sip.handle_timeout(now);
        self.service.handle_timeout(&mut self.cx, now);
        self.settle(now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let media = self.sessions().filter_map(|session| session.media.next_deadline()).min();
        let keys = self.cx.security.as_ref().and_then(Security::next_deadline);
        [self.cx.sip.next_deadline(), self.service.next_deadline(), self.following.next_deadline(), media, keys]
            .into_iter()
            .flatten()
            .min()
    }

    /// SIP goes first, so that an ACK or a 200 is ahead of the media that follows from it.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        let sip = self.cx.sip.poll_transmit();
        let sip = sip.map(|sent| Transmit { channel: Channel::Sip, to: sent.flow.remote, bytes: sent.bytes });
        sip.or_else(|| self.cx.transmits.pop_front())
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.poll_call_event().map(|(_, event)| event)
    }

    fn settle(&mut self, now: Instant) {
        while let Some(event) = self.cx.sip.poll_event() {
            if let Some(event) = open_event(&mut self.cx, now, event) {
                self.handle_sip(now, event);
            }
        }
        let wish = self.cx.security.as_mut().and_then(|security| security.take_wish(now));
        self.key_set_wanted = wish.or(self.key_set_wanted);
        self.following.keep_up(&mut self.cx, now, self.service.is_registered());
        for session in self.session.iter_mut().chain(&mut self.others) {
            self.cx.call = session.call;
            session.media.advance(&mut self.cx, now);
        }
    }

    /// The endpoint says nothing of a session that was ended or rejected, so every session event is a present call's.
    fn select_for(&mut self, event: &sip::Event) {
        use sip::Event::{Answered, Confirmed, Ended, Refreshed, Response, SessionRequest};
        match event {
            Answered { session, .. }
            | Confirmed { session, .. }
            | Refreshed { session, .. }
            | SessionRequest { session, .. }
            | Ended { session, .. } => self.select(|it| it.id == *session),
            Response { id, .. } => self.select(|it| it.awaits(*id)),
            _ => false,
        };
    }

    fn invited(&mut self, now: Instant, session: sip::SessionId, invite: &sip::Request) {
        let info: McpttInfo = part(invite).unwrap_or_default();
        if !self.select(|it| it.is_named_by(&info)) && !self.make_room() {
            return self.cx.sip.reject(now, session, Response::new(486));
        }
        Session::terminate(&mut self.cx, now, session, (invite, info), &mut self.session);
    }

    fn handle_sip(&mut self, now: Instant, event: sip::Event) {
        self.select_for(&event);
        let cx = &mut self.cx;
        if let sip::Event::Response { response, .. }
        | sip::Event::Ended { cause: Cause::Refused(response), .. }
        | sip::Event::SubscriptionEnded { cause: SubscriptionCause::Refused(response), .. } = &event
            && cx.security.is_some()
            && is_about_keys(response)
        {
            self.service.authorise_again(cx, now);
        }
        match (event, &mut self.session) {
            (sip::Event::Response { id, response }, session) => {
                self.service.handle_response(cx, now, id, &response);
                if let Some(messaging) = &mut self.messaging {
                    messaging.handle_response(id, &response);
                }
                if let Some(session) = session {
                    session.handle_response(cx, now, id, &response);
                }
            }
            (sip::Event::Notified { subscription, request }, _) if self.following.has(subscription) => {
                self.following.notified(cx, subscription, &request)
            }
            (sip::Event::SubscriptionEnded { subscription, cause }, _) if self.following.has(subscription) => {
                self.following.ended(cx, now, subscription, &cause)
            }
            (sip::Event::Notified { request, .. }, _) => self.service.notified(cx, &request),
            (sip::Event::SubscriptionEnded { cause, .. }, _) => self.service.subscription_ended(cx, now, cause),
            (sip::Event::Request { tx, request, .. }, _) => {
                let taken = self.messaging.as_mut().and_then(|messaging| messaging.take(cx, now, &request));
                let response = taken.or_else(|| take_renewal(cx, &request)).unwrap_or_else(|| {
                    part(&request).into_iter().for_each(|info| cx.tell(Event::Message(Box::new(info))));
                    Response::new(200)
                });
                cx.sip.respond(now, tx, response);
            }
            (sip::Event::Invite { session, request, .. }, _) => self.invited(now, session, &request),
            (sip::Event::Answered { response, .. }, Some(session)) => {
                let is_usable = session.answered(cx, now, &response);
                if !is_usable {
                    self.hang_up(now);
                }
            }
            (sip::Event::Confirmed { ack, .. }, Some(session)) => {
                if let Some(answer) = part(&ack) {
                    session.media.adopt(cx, &answer);
                }
            }
            (sip::Event::Refreshed { response, .. }, Some(session)) => {
                if let Some(answer) = part(&response) {
                    session.media.adopt(cx, &answer);
                }
            }
            (sip::Event::SessionRequest { tx, request, .. }, Some(session)) => {
                let response = session.serve(cx, &request);
                cx.sip.respond(now, tx, response);
            }
            (sip::Event::Ended { cause, .. }, Some(session)) => {
                cx.tell(match (session.is_calling(), cause) {
                    (false, _) => Event::CallEnded,
                    (true, Cause::Refused(response)) => Event::Failed(Procedure::Call, Refusal::of(&response)),
                    (true, _) => Event::Failed(Procedure::Call, Refusal::local(408, "the gateway did not answer")),
                });
                self.ended = self.session.take().map(|session| (session.call, session.media, now));
            }
            _ => {}
        }
    }
}
