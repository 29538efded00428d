//! A handset that acts by itself: it repeats what is lost, keeps its registration, answers calls and obeys the floor,
//! or now and then does not. Its requests are the scenarios' drafts, and `sip` runs its transactions.

mod access;
mod answering;
mod button;
mod calls;
mod codec;
mod following;
mod line;
mod messaging;
mod protected;
mod redirection;
mod roaming;
mod roles;
mod service;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use sip::{Endpoint, Event, Flow, Request, RequestId, Response, SessionId};

use self::access::Access;
pub(super) use self::access::{Move, Rebinding};
pub(super) use self::calls::{Call, Kind, Target};
use self::codec::{Codec, Undecodable};
use self::following::Following;
pub(super) use self::line::Line;
use self::protected::Protection;
pub(super) use self::roaming::{KEEP_ALIVE_TYPE, MEDIA_KEEP_ALIVE};
use self::service::Service;
use super::faults::Fault;
use super::packet::{Carrier, Datagram, Packet, line_port};
use super::plan::{Group, Plan, Role, SIP_PORT, User};
use crate::sim::dice::Dice;
use crate::sim::{Draft, PASSWORD, flag, uri};

const SERVICE: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
const FEATURES: &str = r#"+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#;

/// The shortest that RFC 4028 allows, so that both ends find dead dialogs within a run.
pub(super) const SESSION_TIMER: Duration = Duration::from_secs(90);

pub(super) struct Radio {
    user: User,
    dice: Dice,
    sip: Endpoint,
    pub(super) service: Service,
    pub(super) following: Following,
    pub(super) keys: Option<Protection>,
    pub(super) lines: Vec<Line>,
    /// The group regroup that its prearranged group is in, by the last notice.
    pub(super) regroup: Option<Group>,
    /// Whom a transfer or a forwarding has asked it to call, and the element that says so in that call.
    pub(super) asked_to_call: Option<(User, &'static str)>,
    /// By the last notice about the alert area.
    pub(super) believes_inside: bool,
    /// It does nothing before this. With `None` it is gone for good.
    on_from: Option<Instant>,
    /// It declines nothing and answers promptly.
    pub(super) obliging: bool,
    /// When its user last hung up or declined in each group.
    pub(super) left: BTreeMap<Group, Instant>,
    /// When it last began to ring in each group for longer than the gateway waits.
    pub(super) ignored: BTreeMap<Group, Instant>,
    access: Access,
    codec: Codec,
    queues: bool,
    /// Its SDP answer goes in a reliable provisional response.
    answers_early: bool,
    uses_stun: bool,
    /// Its Contact has a `+sip.instance`.
    names_instance: bool,
    /// When it has coverage again.
    back_at: Option<Instant>,
    /// Its re-INVITEs that are under way.
    offers: Vec<(RequestId, SessionId)>,
    ssrc: u32,
    last_port: u16,
    sequence: u16,
    /// The AMR-WB mode that it last talked in.
    pub(super) last_mode: u8,
    /// The frames of announcements that it has decoded.
    pub(super) announced: BTreeSet<u32>,
    pub(super) mailbox: messaging::Mailbox,
    outbox: Vec<Datagram>,
}

impl Radio {
    pub(super) fn new(user: User, plan: &Plan, mut dice: Dice, now: Instant) -> Self {
        let faults = plan.faults;
        Self {
            user,
            sip: endpoint(user, &mut dice),
            service: Service::new(user, &mut dice, now),
            following: Following::new(user, plan),
            keys: faults.has(Fault::Keys).then(|| Protection::new(user, 0)),
            lines: Vec::new(),
            regroup: None,
            asked_to_call: None,
            believes_inside: false,
            on_from: Some(now),
            obliging: false,
            left: BTreeMap::new(),
            ignored: BTreeMap::new(),
            access: Access::new(user, faults, &mut dice),
            codec: Codec::new(faults, &mut dice),
            queues: dice.percent(60),
            answers_early: dice.percent(20) && faults.has(Fault::Formats),
            uses_stun: dice.percent(50),
            names_instance: dice.percent(70),
            back_at: None,
            offers: Vec::new(),
            ssrc: dice.below(1 << 32) as u32,
            last_port: 0,
            sequence: 0,
            last_mode: 0,
            announced: BTreeSet::new(),
            mailbox: Default::default(),
            outbox: Vec::new(),
            dice,
        }
    }

    pub(super) fn is_on(&self, now: Instant) -> bool {
        self.on_from.is_some_and(|from| from <= now)
    }

    /// After a reboot its user can do nothing until it has registered.
    pub(super) fn is_usable(&self, now: Instant) -> bool {
        self.is_on(now) && !self.service.is_starting
    }

    /// Whether a datagram that it sent comes from where it is now.
    pub(super) fn is_source_of(&self, datagram: &Datagram) -> bool {
        self.access.is_at(datagram.from, datagram)
    }

    /// The lines that are in a group's call, or on their way into it.
    pub(super) fn lines_in(&self, group: Group) -> impl DoubleEndedIterator<Item = (usize, &Line)> {
        let is_in =
            move |(_, line): &(usize, &Line)| line.concerns().map(|own| own.as_joined_by(self.user)) == Some(group);
        self.lines.iter().enumerate().filter(is_in)
    }

    /// Returns the group, if the datagram is voice of one and the user hears it.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        datagram: &Datagram,
        packet: &Packet,
    ) -> Result<Option<Group>, Undecodable> {
        if !self.is_on(now) || !self.access.is_at(datagram.to, datagram) {
            return Ok(None);
        }
        let ports = (line_port(datagram.to), Some(datagram.from.port() & !3));
        match (packet, self.lines.iter().position(|line| (line.port, line.gateway_port) == ports)) {
            (Packet::Sip(sip), _) => {
                self.access.note_sip(sip, datagram.carrier);
                self.sip.handle_message(now, self.flow(), &datagram.payload);
                if (sip.method, sip.status) == ("CANCEL", None) {
                    self.stop_ringing(now, sip);
                }
            }
            (Packet::Other, _) if datagram.carrier == Carrier::Reset => self.connection_ended(now),
            (Packet::Floor(message), Some(line)) => self.handle_floor(now, line, message),
            (Packet::CallControl(message), Some(line)) => self.handle_call_control(now, line, message),
            (&Packet::Announced(number), Some(line)) => {
                self.codec.decode(&self.lines[line].terms, datagram.payload[1] & 0x7f, &datagram.payload[12..])?;
                self.announced.insert(number);
            }
            (Packet::Voice(frame), Some(line)) => {
                let (line, bytes) = (&mut self.lines[line], &datagram.payload);
                self.codec.decode(&line.terms, bytes[1] & 0x7f, &bytes[12..])?;
                line.last_heard = Some(frame.talker);
                return Ok(line.group.map(|group| group.as_joined_by(self.user)));
            }
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn has_mode(&self, mode: u8) -> bool {
        self.codec.has_mode(mode)
    }

    /// Does all that is due, and returns what it sends.
    pub(super) fn poll(&mut self, now: Instant) -> Vec<Datagram> {
        if self.is_on(now) {
            self.sip.handle_timeout(now);
            self.handle_events(now);
            self.serve_lines(now);
            self.keep_in_touch(now);
            self.keep_service(now);
            self.keep_following(now);
            self.handle_events(now);
            if self.next_deadline().is_some_and(|at| at <= now) {
                return self.poll(now);
            }
        }
        let media = std::mem::take(&mut self.outbox);
        let sip = std::iter::from_fn(|| self.sip.poll_transmit()).filter_map(|it| self.access.send_sip(it.bytes));
        sip.collect::<Vec<_>>().into_iter().map(|it| self.protect_sip(it)).chain(media).collect()
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let own = [self.sip.next_deadline(), self.service.next_deadline(), self.following.retry_at, self.back_at];
        let lines = self.lines.iter().map(|line| line.next_deadline(self.access.is_known));
        Some(self.on_from?.max(own.into_iter().chain(lines).flatten().min()?))
    }

    pub(super) fn alert(&mut self, now: Instant, group: Group, raised: bool) {
        let about = uri("mcptt-request-uri", &group.id()) + &flag("alert-ind", raised) + &self.client_id();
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
                    self.read_redirection(&request);
                    self.read_area_notice(&request);
                    self.sip.respond(now, tx, Response::new(200));
                    self.read_message(now, &request);
                }
                Event::Response { id, response } => {
                    self.service.handle_response(now, id, &response);
                    self.note_acceptance(&response);
                    self.refer_answered(now, id, &response);
                    self.offer_answered(now, id, &response);
                }
                Event::Notified { request, .. } => self.following.notified(&request),
                Event::SubscriptionEnded { .. } => self.following.ended(now),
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

    fn contact(&self) -> String {
        let instance = self.names_instance.then(|| format!(r#";+sip.instance="<{}>""#, self.user.client_id()));
        format!("<{}>;{FEATURES};+g.3gpp.mcdata.sds{}", self.access.contact(), instance.unwrap_or_default())
    }

    /// A draft that names no other target goes to the handset's own gateway.
    fn request(&self, draft: Draft) -> Request {
        let target = draft.uri.replace(crate::sim::DOMAIN, self.user.home().domain());
        let draft = if draft.method == "REGISTER" { draft } else { draft.header("P-Preferred-Service", SERVICE) };
        draft.to(&target).header("From", format_args!("<sip:unit-{}>", self.user)).into_request()
    }

    fn send(&mut self, now: Instant, draft: Draft) -> RequestId {
        self.sip.request(now, self.flow(), self.request(draft))
    }

    /// Sends from a line's RTP port, or with an `offset` of 2 from its floor port.
    fn send_media(&mut self, line: usize, offset: u16, payload: Vec<u8>) {
        let Line { port, gateway_port: Some(to), .. } = self.lines[line] else { return };
        let Some(payload) = self.seal_media(line, offset > 0, payload) else { return };
        self.outbox.push(self.access.send_media(port + offset, to + offset, payload));
    }
}

fn credentials(user: User, dice: &mut Dice) -> sip::digest::Client {
    sip::digest::Client::new(format!("unit-{user}"), PASSWORD, dice.key())
}

/// It writes for UDP from the handset's first address. [`Access`] decides how each message really goes.
fn endpoint(user: User, dice: &mut Dice) -> Endpoint {
    let (supported, plain) =
        (vec!["replaces".to_owned()], sip::Config::new((user.host(0), SIP_PORT).into(), "Simulated"));
    let mut endpoint = Endpoint::new(sip::Config { session_expires: SESSION_TIMER, supported, ..plain }, dice.key());
    endpoint.answer_challenges(credentials(user, dice));
    endpoint
}
