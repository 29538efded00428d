//! A participating function between a handset and a floor control server on another gateway (6.4): see [`crate::link`].

use std::collections::VecDeque;
use std::time::Instant;

use wire::floor::{DenyCause, Kind, Message, Source, Text};

use crate::LinkFault;
use crate::link::{
    CHECK_INTERVAL, Link, RELEASE_REPEATS, REPEAT, SILENCE_LIMIT, SLOW_CHECK_INTERVAL, is_check, tells_state,
};

/// Pass each message on with [`forward`](crate::forward).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relayed {
    ToServer(Box<Message>),
    ToHandset(Box<Message>),
    /// [`Relay::fault`] has changed.
    Link,
}

/// It decides nothing: the floor of another gateway's group has no stand-in here. It keeps late messages from the
/// handset, sees its Floor Release through, and denies a press that cannot reach the server.
#[derive(Clone, Debug)]
pub struct Relay {
    link: Link,
    ssrc: u32,
    /// Since when the handset talks or waits.
    engaged: Option<Instant>,
    /// The last check told the server so, which then expects the next one soon.
    is_expected: bool,
    /// Since when its Floor Request has had no answer.
    requested: Option<Instant>,
    /// Its unanswered Floor Release, when that is next due, and how often it has been repeated.
    release: Option<(Box<Message>, Instant, u8)>,
    voice_sent: Option<Instant>,
    outputs: VecDeque<Relayed>,
}

impl Relay {
    /// `ssrc` heads the messages that it makes itself.
    pub fn new(now: Instant, ssrc: u32) -> Self {
        let (engaged, requested, release, voice_sent, outputs) = Default::default();
        Self { link: Link::new(now, 0), ssrc, engaged, is_expected: false, requested, release, voice_sent, outputs }
    }

    pub fn handle_handset(&mut self, now: Instant, mut message: Box<Message>) {
        // The handset must not speak as its gateway.
        (message.sequence, message.source) = (None, message.source.filter(|_| message.kind == Kind::Ack));
        match message.kind {
            Kind::Request if self.link.is_blocked && self.link.is_checked => return self.deny(),
            Kind::Request => {
                self.release = None;
                self.requested.get_or_insert(now);
            }
            Kind::Release => {
                (self.engaged, self.requested) = (None, None);
                self.release = Some((message.clone(), now + REPEAT, 0));
            }
            _ => {}
        }
        let engages = message.kind == Kind::Request;
        self.send(message);
        if engages {
            self.engage(now);
        }
    }

    pub fn handle_server(&mut self, now: Instant, mut message: Box<Message>) {
        if is_check(&message) {
            self.link.take_check(now, &message);
        }
        if is_check(&message) || !self.link.is_checked {
            self.hear(now);
        }
        if !is_check(&message) && self.link.admit(now, &message) {
            self.note(now, message.kind);
            message.sequence.take_if(|_| !tells_state(message.kind));
            self.outputs.push_back(Relayed::ToHandset(message));
        }
        self.report();
    }

    pub fn handle_handset_voice(&mut self, now: Instant) {
        self.voice_sent = Some(now);
    }

    pub fn handle_server_voice(&mut self, now: Instant) {
        self.link.hear_voice(now);
        if !self.link.is_checked && self.link.heard.is_some() {
            self.hear(now);
        }
        self.report();
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if let Some((message, _, repeats)) = self.release.take_if(|(_, due, _)| *due <= now) {
            self.release = (repeats + 1 < RELEASE_REPEATS).then(|| (message.clone(), now + REPEAT, repeats + 1));
            self.send(message);
        }
        if self.given_up().is_some_and(|at| at <= now) {
            self.link.is_blocked = true;
            // Another make of server, once heard, may be waiting for a talker whom the request pre-empts.
            if self.requested.take().is_some() && (self.link.is_checked || self.link.heard.is_none()) {
                self.deny();
            }
        }
        self.link.is_blocked |= self.link.first_word_due().is_some_and(|at| at <= now);
        if self.check_due() <= now {
            self.check(now);
        }
        self.report();
    }

    pub fn next_deadline(&self) -> Instant {
        let others = [self.given_up(), self.link.first_word_due(), self.release.as_ref().map(|&(_, due, _)| due)];
        others.into_iter().flatten().fold(self.check_due(), Instant::min)
    }

    pub fn poll_output(&mut self) -> Option<Relayed> {
        self.outputs.pop_front()
    }

    pub fn fault(&self) -> Option<LinkFault> {
        self.link.fault()
    }

    fn hear(&mut self, now: Instant) {
        (self.link.heard, self.link.is_blocked) = (Some(now), false);
        self.requested.take_if(|_| !self.link.is_checked);
    }

    fn note(&mut self, now: Instant, kind: Kind) {
        match kind {
            Kind::Granted | Kind::QueuePositionInfo if self.release.is_none() => {
                self.requested = None;
                self.engage(now);
            }
            Kind::Deny => (self.engaged, self.requested) = (None, None),
            Kind::Idle | Kind::Taken => {
                self.release = None;
                self.engaged.take_if(|_| kind == Kind::Idle && self.requested.is_none());
            }
            _ => {}
        }
    }

    fn engage(&mut self, now: Instant) {
        if self.engaged.is_none() {
            self.engaged = Some(now);
            self.check(now);
        }
    }

    /// A gateway may relay many handsets, so one that only listens is checked seldom.
    fn check_due(&self) -> Instant {
        let link = &self.link;
        link.asked
            + match () {
                () if link.is_blocked => 2 * CHECK_INTERVAL,
                () if link.is_checked && !link.is_answered() => REPEAT,
                () if self.is_expected || link.doubts_voice() || link.heard.is_none() => CHECK_INTERVAL,
                () if !link.is_checked && link.asked < link.started + SLOW_CHECK_INTERVAL => CHECK_INTERVAL,
                () => SLOW_CHECK_INTERVAL,
            }
    }

    fn given_up(&self) -> Option<Instant> {
        let heard = self.link.last_heard();
        let since = match self.engaged {
            _ if !self.link.is_checked => self.requested,
            _ if self.link.is_blocked => None,
            Some(engaged) => Some(engaged.clamp(heard, heard + SLOW_CHECK_INTERVAL)),
            None => Some(heard + SLOW_CHECK_INTERVAL),
        };
        since.map(|since| since + SILENCE_LIMIT)
    }

    fn check(&mut self, now: Instant) {
        (self.link.asked, self.is_expected) = (now, self.engaged.is_some());
        let check = self.link.check(now, Source::ParticipatingFunction, self.voice_sent.map(|at| (at, self.ssrc)));
        self.send(Box::new(Message { ssrc: self.ssrc, queue_size: self.is_expected.then_some(1), ..check }));
    }

    fn send(&mut self, mut message: Box<Message>) {
        self.link.number(&mut message);
        self.outputs.push_back(Relayed::ToServer(message));
    }

    fn deny(&mut self) {
        self.engaged = None;
        let mut deny = Message { reject_cause: Some(DenyCause::Other.code()), ..Message::new(Kind::Deny, self.ssrc) };
        deny.long.set_text(Text::RejectPhrase, "The link to the other gateway is blocked").ok();
        self.outputs.push_back(Relayed::ToHandset(Box::new(deny)));
    }

    fn report(&mut self) {
        if self.link.take_change() {
            self.outputs.push_back(Relayed::Link);
        }
    }
}
