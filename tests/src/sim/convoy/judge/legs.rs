//! What a gateway has said of each of its media ports: whose it is, in which call, and whether it has the floor.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use wire::call_control;
use wire::floor::{Kind, Message};

use super::Judge;
use super::requests::Open;
use super::voice::Burst;
use crate::sim::convoy::packet::{Datagram, PORT_BLOCK, Sip, group_of_connect, group_of_invite, line_port, number};
use crate::sim::convoy::plan::{Group, Host, User, Vehicle};
use crate::sim::convoy::radio::{Call, Kind as CallKind, Line, Target};
use crate::sim::convoy::totals::Tally;
use crate::sim::info_of;

/// T3: how long a talker is still heard after Floor Revoke.
const GRACE: Duration = Duration::from_secs(3);

/// A pre-emptive request waits for T3, and one that goes to another gateway for the 2 s in which a cut is noticed.
const FLOOR_ANSWER: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(super) struct Legs {
    dialogs: BTreeMap<u64, Dialog>,
    /// By the gateway's RTP port.
    pub(super) open: BTreeMap<u16, Leg>,
}

#[derive(Clone, Copy, Default)]
struct Dialog {
    /// The RTP ports of the gateway and of the far end.
    port: Option<u16>,
    far_port: Option<u16>,
    /// The gateway's, if it answered. An INVITE that is repeated across a restart makes two dialogs of one Call-ID.
    tag: Option<u64>,
}

#[derive(Clone)]
pub(super) struct Leg {
    dialog: u64,
    tag: Option<u64>,
    pub(super) far: Host,
    far_port: Option<u16>,
    /// `None` toward a peer, and between the calls of a pre-established session.
    pub(super) part: Option<Part>,
    pub(super) stage: Stage,
    /// Its first INVITE has had its 200.
    is_answered: bool,
    /// The session of the last Connect.
    connected: Option<u64>,
    turn: Option<Turn>,
    /// Since when a Floor Request has been waiting.
    asked: Option<Instant>,
    pub(super) heard: Vec<Burst>,
    /// In a private call, whom voice has passed to or from.
    pub(super) partner: Option<User>,
}

/// A handset's part in a call.
#[derive(Clone, Copy, Debug)]
pub(super) enum Part {
    Placed { call: Call, by_refer: bool },
    InvitedBy(User),
    InvitedTo { group: Group, broadcast: bool },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Invited,
    Joined,
    /// The ACK or the Acknowledge has passed, so the gateway can no longer end the call without a word.
    Confirmed,
}

#[derive(Clone, Copy)]
struct Turn {
    number: u32,
    /// Set once it is revoked.
    until: Option<Instant>,
}

impl Part {
    pub(super) fn group(self, user: User) -> Option<Group> {
        match self {
            Self::Placed { call: Call { target: Target::Group(group), .. }, .. } | Self::InvitedTo { group, .. } => {
                Some(group.as_joined_by(user))
            }
            _ => None,
        }
    }

    /// Whose floor decides whether the user is heard.
    pub(super) fn controller(self, user: User) -> Vehicle {
        match (self, self.group(user)) {
            (_, Some(group)) => group.0,
            (Self::InvitedBy(caller), _) => caller.home(),
            _ => user.home(),
        }
    }

    fn invited(group: Option<Group>, inviter: Option<&str>, broadcast: bool) -> Option<Self> {
        let to_group = group.map(|group| Self::InvitedTo { group, broadcast });
        to_group.or_else(|| User::named(inviter?).map(Self::InvitedBy))
    }
}

impl Leg {
    /// The number of the turn in which it may talk now.
    pub(super) fn turn(&self, now: Instant) -> Option<u32> {
        self.turn.filter(|turn| turn.until.is_none_or(|until| now <= until)).map(|turn| turn.number)
    }

    fn is_from_far_end(&self, from: SocketAddr) -> bool {
        Host::at(from) == self.far && self.far_port == Some(line_port(from))
    }
}

impl Legs {
    /// What a restart may bring back: handsets' legs, with an idle floor.
    pub(super) fn lasting(&self) -> Self {
        let lasts = |(&port, leg): (&u16, &Leg)| {
            let connected = leg.connected.filter(|_| leg.stage > Stage::Invited);
            let idle = Leg { connected, turn: None, asked: None, heard: Vec::new(), ..*leg };
            leg.far.user().map(|_| (port, idle))
        };
        Self { dialogs: self.dialogs.clone(), open: self.open.iter().filter_map(lasts).collect() }
    }

    fn begin(&mut self, dialog: u64, far: Host, part: Option<Part>, stage: Stage) {
        let Some(&Dialog { port: Some(port), far_port, tag }) = self.dialogs.get(&dialog) else { return };
        let (connected, turn, asked, heard, partner) = Default::default();
        self.open.insert(
            port,
            Leg {
                dialog,
                tag,
                far,
                far_port,
                part,
                stage,
                is_answered: far_port.is_some(),
                connected,
                turn,
                asked,
                heard,
                partner,
            },
        );
    }

    fn of_dialog(&mut self, dialog: u64) -> Option<&mut Leg> {
        self.open.get_mut(&self.dialogs.get(&dialog)?.port?).filter(|leg| leg.dialog == dialog)
    }

    /// Whether a 200 is the first of its dialog.
    pub(super) fn is_new(&self, response: &Sip) -> bool {
        self.dialogs.get(&response.dialog()).is_none_or(|dialog| dialog.tag != response.tag("To"))
    }

    pub(super) fn end(&mut self, sip: &Sip) {
        let (dialog, tags) = (sip.dialog(), [sip.tag("From"), sip.tag("To")]);
        self.open.retain(|_, leg| leg.dialog != dialog || (leg.tag.is_some() && !tags.contains(&leg.tag)));
    }
}

fn far_port_of(sip: &Sip) -> Option<u16> {
    sip.rtp_port().map(|port| port % PORT_BLOCK)
}

impl Judge {
    /// Whether the gateway, by all that it has said, has the line and any call that the handset believes to be on it.
    pub(in crate::sim::convoy) fn is_seated(&self, user: User, line: &Line) -> bool {
        self.has_reached(user, line, Stage::Confirmed)
    }

    /// The same, though the ACK of a call that it placed may be still to come.
    pub(in crate::sim::convoy) fn has_joined(&self, user: User, line: &Line) -> bool {
        self.has_reached(user, line, Stage::Joined)
    }

    fn has_reached(&self, user: User, line: &Line, placed: Stage) -> bool {
        let leg = line.gateway_port.and_then(|port| self.legs[user.home().0].open.get(&port));
        leg.filter(|leg| leg.far == Host::Handset(user) && leg.far_port == Some(line.port)).is_some_and(|leg| {
            let group = leg
                .part
                .filter(|part| leg.stage >= if matches!(part, Part::Placed { .. }) { placed } else { Stage::Confirmed })
                .map(|part| part.group(user));
            group == line.is_in_call().then(|| line.group.map(|group| group.as_joined_by(user)))
        })
    }

    pub(super) fn is_in_peers_call(&mut self, at: Vehicle, sip: &Sip) -> bool {
        let seat = self.legs[at.0].of_dialog(sip.dialog()).and_then(|leg| leg.far.user().zip(leg.part));
        seat.is_some_and(|(user, part)| part.controller(user) != at)
    }

    pub(super) fn call_of(&self, request: &Sip) -> Option<Call> {
        self.calls.get(request.header("Subject")?.parse::<usize>().ok()?).copied()
    }

    /// A new request in either direction, or a response or ACK that enters.
    pub(super) fn follow_dialog(&mut self, at: Vehicle, sip: &Sip, enters: bool) {
        if let Some(Call { kind: CallKind::Broadcast, target: Target::Group(group), .. }) = self.call_of(sip) {
            self.forget_outlasted_broadcast(group);
        }
        let legs = &mut self.legs[at.0];
        match (sip.method, sip.status) {
            ("BYE", None) if enters => {}
            ("BYE", None) | (_, Some(481)) => legs.end(sip),
            // One that enters counts when it is accepted. It may be a late copy of one that was challenged.
            ("INVITE", None) if sip.starts_dialog() && !enters => {
                legs.dialogs.insert(sip.dialog(), Dialog { port: sip.rtp_port(), far_port: None, tag: None });
            }
            ("INVITE", Some(status @ 101..=200)) => {
                if let Some(leg) = legs.of_dialog(sip.dialog()).filter(|leg| !leg.is_answered) {
                    leg.far_port = leg.far_port.or(far_port_of(sip));
                    if status == 200 && leg.stage == Stage::Invited {
                        (leg.stage, leg.is_answered) = (Stage::Joined, true);
                    }
                }
            }
            ("ACK", None) => {
                let is_on_demand = |leg: &&mut Leg| !matches!(leg.part, Some(Part::Placed { by_refer: true, .. }));
                if let Some(leg) =
                    legs.of_dialog(sip.dialog()).filter(is_on_demand).filter(|leg| leg.stage == Stage::Joined)
                {
                    leg.stage = Stage::Confirmed;
                }
            }
            _ => {}
        }
    }

    pub(super) fn request_leaves(&mut self, at: Vehicle, to: Host, sip: &Sip) {
        let info = || info_of(&sip::Request::parse(sip.text.as_bytes()).expect("a request is not sound"));
        if sip.starts_dialog() {
            let part = to.user().and_then(|user| {
                let info = info();
                Part::invited(
                    group_of_invite(user, &info),
                    info.calling_user_id.as_deref(),
                    info.broadcast_ind == Some(true),
                )
            });
            self.legs[at.0].begin(sip.dialog(), to, part, Stage::Invited);
        } else if to.user().is_some() && sip.method == "MESSAGE" && sip.text.contains("<alert-ind") {
            let info = info();
            if info.alert_ind == Some(true) && info.alert_ind_rcvd.is_none() {
                self.totals.count(Tally::Alerts);
            }
        }
    }

    /// A request has got 200.
    pub(super) fn accepted(&mut self, at: Vehicle, request: &Open, response: &Sip) {
        let by_refer = request.method == "REFER";
        if !by_refer && request.method != "INVITE" {
            return;
        }
        // One who asks for a broadcast in a running call merely joins it.
        let has_joined =
            |call: &Call| call.kind == CallKind::Broadcast && response.text.contains("session already exists");
        let as_served = |call| if has_joined(&call) { Call { kind: CallKind::Plain, ..call } } else { call };
        let part = self.call_of(&request.sip()).map(|call| Part::Placed { call: as_served(call), by_refer });
        let (legs, dialog) = (&mut self.legs[at.0], response.dialog());
        if by_refer {
            let named = request.sip().header("Target-Dialog").and_then(|value| value.split(';').next());
            return legs.begin(number(named.unwrap_or_default()), request.from, part, Stage::Joined);
        }
        if request.starts_dialog {
            let (port, far_port) = (response.rtp_port(), far_port_of(&request.sip()));
            legs.dialogs.insert(dialog, Dialog { port, far_port, tag: response.tag("To") });
            legs.begin(dialog, request.from, part, Stage::Joined);
        }
        if let Some(port) = response.rtp_port().filter(|_| response.text.contains("mc_granted")) {
            self.grant(at, port);
        }
    }

    pub(super) fn call_control_leaves(&mut self, at: Vehicle, datagram: &Datagram, message: &call_control::Message) {
        let (legs, port, far) = (&mut self.legs[at.0], datagram.from.port() & !3, Host::at(datagram.to));
        let ports = (Some(port), Some(line_port(datagram.to)));
        let Some(dialog) = legs
            .open
            .get(&port)
            .map(|leg| leg.dialog)
            .filter(|dialog| legs.dialogs.get(dialog).is_some_and(|it| (it.port, it.far_port) == ports))
            .or_else(|| legs.dialogs.iter().find(|(_, it)| (it.port, it.far_port) == ports).map(|(&dialog, _)| dialog))
        else {
            return;
        };
        let session = message.session.map(|session| number(session.uri));
        if message.kind == call_control::Kind::Disconnect {
            return legs.begin(dialog, far, None, Stage::Joined);
        }
        if message.inviter.is_some() && legs.of_dialog(dialog).is_none_or(|leg| leg.connected != session) {
            let group = far.user().and_then(|user| group_of_connect(user, message));
            legs.begin(dialog, far, Part::invited(group, message.inviter, false), Stage::Invited);
        }
        legs.of_dialog(dialog).into_iter().for_each(|leg| leg.connected = session);
    }

    pub(super) fn acknowledgement_enters(&mut self, at: Vehicle, datagram: &Datagram, message: &call_control::Message) {
        let leg = self.legs[at.0].open.get_mut(&(datagram.to.port() & !3));
        if let Some(leg) = leg.filter(|leg| leg.is_from_far_end(datagram.from) && leg.connected.is_some())
            && message.reason_code == Some(call_control::ReasonCode::Accepted.code())
        {
            leg.stage = Stage::Confirmed;
        }
    }

    pub(super) fn floor_enters(&mut self, at: Vehicle, datagram: &Datagram, message: &Message, is_known: bool) {
        let leg = self.legs[at.0].open.get_mut(&(datagram.to.port() & !3));
        let Some(leg) = leg.filter(|leg| leg.is_from_far_end(datagram.from)) else { return };
        let is_decided_here = |part: Part| matches!(leg.far, Host::Handset(user) if part.controller(user) == at);
        let is_revoked = leg.turn.is_some_and(|turn| turn.until.is_some());
        match message.kind {
            Kind::Request
                if is_known
                    && leg.stage == Stage::Confirmed
                    && leg.part.is_some_and(is_decided_here)
                    && !is_revoked =>
            {
                leg.asked.get_or_insert(self.now);
            }
            Kind::Release => {
                leg.asked = None;
                // The turn of a user who is listened to outlasts a Release, and a peer's leg may have other talkers.
                leg.turn.take_if(|_| {
                    is_known && leg.far.user().zip(leg.part).is_some_and(|(user, part)| part.group(user).is_some())
                });
            }
            _ => {}
        }
    }

    pub(super) fn floor_leaves(&mut self, at: Vehicle, datagram: &Datagram, message: &Message) {
        let port = datagram.from.port() & !3;
        let Some(leg) = self.legs[at.0].open.get_mut(&port) else { return };
        let answers = matches!(message.kind, Kind::Granted | Kind::Deny | Kind::QueuePositionInfo | Kind::Revoke);
        if leg.asked.take_if(|_| answers).is_some() {
            self.totals.count(Tally::FloorAnswered);
        }
        match (message.kind, &mut leg.turn) {
            (Kind::Granted, _) => self.grant(at, port),
            (Kind::Revoke, Some(Turn { until: until @ None, .. })) => {
                *until = Some(self.now + GRACE);
                self.totals.count(Tally::Revokes);
            }
            // Where several may talk, these can be news of another.
            (Kind::Idle | Kind::Taken, turn) if self.plan.has_one_talker() => *turn = None,
            _ => {}
        }
    }

    fn grant(&mut self, at: Vehicle, port: u16) {
        let Some(leg) = self.legs[at.0].open.get_mut(&port) else { return };
        if leg.turn.is_none_or(|turn| turn.until.is_some()) {
            self.turns += 1;
            leg.turn = Some(Turn { number: self.turns, until: None });
            if matches!(leg.far, Host::Handset(_)) {
                self.totals.count(Tally::Grants);
            }
        }
    }

    pub(super) fn require_floor_answered(&self, at: Vehicle) {
        for (port, leg) in &self.legs[at.0].open {
            if let Some(asked) = leg.asked.filter(|&asked| asked + FLOOR_ANSWER < self.now) {
                panic!("{at}:{port} has not answered the Floor Request of {} at {}", leg.far, self.clock(asked));
            }
        }
    }
}
