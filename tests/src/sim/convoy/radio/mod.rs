//! A handset that acts by itself: it repeats what is lost, keeps its registration, answers calls and obeys the floor,
//! or now and then does not. Its requests are the scenarios' drafts, and `sip` runs its transactions.

mod button;
mod calls;
mod service;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use sip::{Endpoint, Event, Flow, Request, Response};
use wire::amr::Packing;

pub(super) use self::calls::{Call, Kind, Line, Target};
use self::service::Service;
use super::dice::Dice;
use super::packet::Packet;
use super::plan::{Group, Role, User};
use crate::sim::{Crossing, Draft, Offer, flag, speech_frame, uri};

/// The shortest that RFC 4028 allows, so that both ends find dead dialogs within a run.
pub(super) const SESSION_TIMER: Duration = Duration::from_secs(90);

pub(super) struct Radio {
    user: User,
    dice: Dice,
    sip: Endpoint,
    pub(super) service: Service,
    pub(super) lines: Vec<Line>,
    /// The group regroup that its prearranged group is in, by the last notice.
    pub(super) regroup: Option<Group>,
    /// It does nothing before this. With `None` it is gone for good.
    on_from: Option<Instant>,
    /// It declines nothing and answers promptly.
    pub(super) obliging: bool,
    /// Each line has the next ports.
    offer: Offer,
    speech: Vec<u8>,
    sequence: u16,
    outbox: Vec<Crossing>,
}

impl Radio {
    pub(super) fn new(user: User, mut dice: Dice, now: Instant) -> Self {
        let packing = dice.of([Packing::OctetAligned, Packing::BandwidthEfficient]);
        let mut offer = Offer { packing, ssrc: user.0 as u32, ..Offer::new(user.address().ip()) };
        if dice.percent(60) {
            offer.add("mc_queueing");
        }
        Self {
            user,
            sip: endpoint(user, &mut dice),
            service: Service::new(user, &mut dice, now),
            lines: Vec::new(),
            regroup: None,
            on_from: Some(now),
            obliging: false,
            offer,
            speech: speech_frame(0, packing),
            sequence: 0,
            outbox: Vec::new(),
            dice,
        }
    }

    pub(super) fn is_on(&self, now: Instant) -> bool {
        self.on_from.is_some_and(|from| from <= now)
    }

    /// Its battery is pulled, and put back at `until` or never.
    pub(super) fn vanish(&mut self, until: Option<Instant>) {
        self.on_from = until;
        self.sip = endpoint(self.user, &mut self.dice);
        self.lines.clear();
        until.into_iter().for_each(|until| self.service = Service::new(self.user, &mut self.dice, until));
    }

    pub(super) fn receive(&mut self, now: Instant, port: u16, packet: &Packet) {
        let line = self.lines.iter().position(|line| line.port == port & !3);
        match (packet, line) {
            _ if !self.is_on(now) => {}
            (Packet::Sip(sip), _) => self.sip.handle_message(now, self.flow(), sip.text.as_bytes()),
            (Packet::Floor(message), Some(line)) => self.handle_floor(now, line, message),
            (Packet::CallControl(message), Some(line)) => self.handle_call_control(line, message),
            (Packet::Voice(frame), Some(line)) => self.lines[line].last_heard = Some(frame.talker),
            (_, None) => {}
        }
    }

    /// Does all that is due, and returns what it sends.
    pub(super) fn poll(&mut self, now: Instant) -> Vec<Crossing> {
        if self.is_on(now) {
            self.sip.handle_timeout(now);
            self.handle_events(now);
            self.keep_service(now);
            self.serve_lines(now);
            self.handle_events(now);
        }
        while let Some(transmit) = self.sip.poll_transmit() {
            self.outbox.push(Crossing { from: self.user.address(), to: transmit.flow.remote, payload: transmit.bytes });
        }
        std::mem::take(&mut self.outbox)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let own = [self.sip.next_deadline(), self.service.next_deadline()];
        self.on_from.and(own.into_iter().chain(self.lines.iter().map(Line::next_deadline)).flatten().min())
    }

    pub(super) fn alert(&mut self, now: Instant, group: Group, raised: bool) {
        let about = uri("mcptt-request-uri", &group.id()) + &flag("alert-ind", raised);
        self.send(now, Draft::mcptt("MESSAGE").info(about).located());
    }

    pub(super) fn ask_for_regroup(&mut self, now: Instant, regroup: Group, action: &str) {
        let (element, ids): (_, Vec<_>) = match regroup.1 {
            Role::Strike => ("group", regroup.constituents().map(Group::id).into()),
            _ => ("user", regroup.members().into_iter().map(User::id).collect()),
        };
        self.send(now, Draft::regroup(action, &regroup.id(), &format!("sip:template@{}", regroup.0), element, &ids));
    }

    fn handle_events(&mut self, now: Instant) {
        while let Some(event) = self.sip.poll_event() {
            match event {
                Event::Request { tx, request, .. } => {
                    self.read_notice(&request);
                    self.sip.respond(now, tx, Response::new(200));
                }
                Event::Response { id, response } => {
                    self.service.handle_response(now, id, &response);
                    self.refer_answered(now, id, &response);
                }
                event => self.handle_session_event(now, event),
            }
        }
    }

    fn read_notice(&mut self, message: &Request) {
        let Some(notice) = crate::sim::draft::body_of::<bodies::Regroup, _>(message) else { return };
        if let Some(regroup) = Group::named(&notice.uri).filter(|regroup| regroup.1 == Role::Strike) {
            self.regroup = (notice.action == Some(bodies::regroup::Action::Create)).then_some(regroup);
        }
    }

    fn flow(&self) -> Flow {
        Flow::udp(self.user.home().address())
    }

    /// A draft that names no other target goes to the handset's own gateway.
    fn request(&self, draft: Draft) -> Request {
        let target = draft.uri.replace(crate::sim::DOMAIN, self.user.home().domain());
        draft.to(&target).header("From", format_args!("<sip:unit-{}>", self.user)).into_request()
    }

    fn send(&mut self, now: Instant, draft: Draft) -> sip::RequestId {
        self.sip.request(now, self.flow(), self.request(draft))
    }

    /// Sends from a line's RTP port, or with an `offset` of 2 from its floor port.
    fn send_media(&mut self, line: usize, offset: u16, payload: Vec<u8>) {
        let Line { port, gateway_port: Some(to), .. } = self.lines[line] else { return };
        let from = SocketAddr::new(self.offer.host, port + offset);
        self.outbox.push(Crossing { from, to: SocketAddr::new(self.flow().remote.ip(), to + offset), payload });
    }
}

fn endpoint(user: User, dice: &mut Dice) -> Endpoint {
    let (supported, plain) = (vec!["replaces".to_owned()], sip::Config::new(user.address(), "Simulated"));
    Endpoint::new(sip::Config { session_expires: SESSION_TIMER, supported, ..plain }, dice.key())
}
