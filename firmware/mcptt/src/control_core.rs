//! Joins the SIP endpoint and the two roles, and decides what runs when.

mod absences;
mod link_health;
mod operator;
mod preemption;
mod queries;
mod restoring;
mod saving;

use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use bodies::info::ReleaseReason;
use contract::{Backlog, Command, Event, LegId, SourceKind, Stream};
use sip::{Endpoint, Flow, Transport};
use wire::floor::Message;

use crate::boundary::{RoleMessage, RoleQueue, ToControlling, ToParticipating};
use crate::config::{Config, Patch};
use crate::context::{Context, Ids, WallClock};
use crate::controlling::{Controlling, FloorInput};
use crate::directory::Directory;
use crate::fast_path::FastPath;
use crate::hairpin::Hairpins;
use crate::journal::{Journal, Level, Log};
use crate::participating::{self, Participating, ParticipatingCx};
use crate::peers::{Peers, PeersCx};
use crate::refusal::Refusal;
use crate::status;
use crate::storage::Ledger;

/// How many members are invited or notified before the caller gets a turn to bring in floor messages.
const SLICE: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    FastPath(Command),
    /// Write this to the connection with `to`. If there is none, open one to a peer or the SIP core, and for anyone
    /// else call [`Core::handle_tcp_closed`].
    Tcp {
        to: SocketAddr,
        message: Vec<u8>,
    },
    /// The same over TLS.
    Tls {
        to: SocketAddr,
        message: Vec<u8>,
    },
    Log(Log),
    /// Write this to lasting storage.
    Audit(status::Audit),
}

/// The control core of one gateway. After each call that takes `&mut self`, drain [`Core::poll_output`].
pub struct Core {
    directory: Directory,
    sip: Endpoint,
    participating: Participating,
    controlling: Controlling,
    peers: Peers,
    hairpins: Hairpins,
    roles: RoleQueue,
    journal: Journal,
    fast_path: FastPath,
    ids: Ids,
    clock: WallClock,
    last_input: Instant,
    /// `None` if nothing is stored.
    ledger: Option<Ledger>,
}

/// The core's parts, borrowed for one input.
struct Dispatch<'a> {
    cx: Context<'a>,
    sip: &'a mut Endpoint,
    participating: &'a mut Participating,
    controlling: &'a mut Controlling,
    peers: &'a mut Peers,
    hairpins: &'a mut Hairpins,
}

impl Core {
    /// A core that stores nothing: see [`Core::restore`].
    ///
    /// `seed` must be secret and new for each run: nonces and tags come from it. `wall_clock` is the date at `now`.
    pub fn new(config: Config, seed: [u8; 32], now: Instant, wall_clock: SystemTime) -> Self {
        let mut core = Self::empty(config, seed, now, wall_clock);
        core.make_configured_patches(now, &[]);
        core
    }

    fn empty(config: Config, seed: [u8; 32], now: Instant, wall_clock: SystemTime) -> Self {
        let mut ids = Ids::new(seed);
        let mut core = Self {
            sip: Endpoint::new(participating::sip_config(&config, ids.random()), ids.seed()),
            peers: Peers::new(&config, now),
            hairpins: Hairpins::new(),
            fast_path: FastPath::new(config.ports),
            participating: Participating::new(&config, ids.seed()),
            controlling: Controlling::new(config.groups.len()),
            directory: Directory::new(config),
            roles: RoleQueue::default(),
            journal: Journal::default(),

            ids,
            clock: WallClock { instant: now, date: wall_clock },
            last_input: now,
            ledger: None,
        };
        core.journal.know_users_of(&core.directory);
        core.sip.report_closing();
        core.sip.drop_cancelled_invites();
        let config = &core.directory.config;
        for server in config.peers.iter().map(|peer| peer.flow).chain(config.sip_core) {
            core.fast_path.know(server.remote, SourceKind::Server);
        }
        core
    }

    fn make_configured_patches(&mut self, now: Instant, made: &[Patch]) {
        for patch in self.directory.config.patches.clone().into_iter().filter(|patch| !made.contains(patch)) {
            let id = patch.id.clone();
            if let Err(cause) = self.patch(now, patch) {
                self.journal.log(Level::Warn, format!("the patch {id} cannot be made: {cause}"));
            }
        }
    }

    /// Tells how the next input fared on its way here. If it met congestion, it starts no ordinary call.
    ///
    /// Each message is judged alone. Sources are served by turns, so one that floods is refused and the others are not.
    pub fn note_backlog(&mut self, now: Instant, backlog: Backlog) {
        self.roles.input_is_late =
            backlog.crowded || now.saturating_duration_since(backlog.since) >= self.directory.config.congestion_delay;
        self.note_arrival(backlog.since);
    }

    /// Tells when the next input reached the gateway, for [`Core::poll_access`].
    pub fn note_arrival(&mut self, at: Instant) {
        self.journal.arrival = Some(at);
    }

    /// A wait that the outputs so far have ended, and when its request arrived.
    pub fn poll_access(&mut self) -> Option<(status::Access, Instant)> {
        self.journal.accesses.pop_front()
    }

    /// Whether a request has lately been refused for want of time or room.
    pub fn is_congested(&self, now: Instant) -> bool {
        self.journal.is_congested(now)
    }

    pub fn handle_fast_path(&mut self, now: Instant, event: Event) {
        self.dispatch(now, |dispatch| match event {
            Event::Floor { leg, message } => {
                if let Some(message) = dispatch.peers_cx().forward_floor(leg, message) {
                    match dispatch.controlling.has_leg(leg) {
                        true => dispatch.controlling.handle_floor(&mut dispatch.cx, leg, FloorInput::Message(message)),
                        false => dispatch.participating_cx().answer_stray_floor(leg, &message),
                    }
                }
            }
            Event::Voice { leg } => {
                dispatch.peers_cx().note_voice(leg);
                dispatch.controlling.handle_floor(&mut dispatch.cx, leg, FloorInput::Voice);
            }
            Event::Sip { from, message } => dispatch.receive(Flow::udp(from), &message),
            Event::CallControl { leg, reason } => dispatch.participating_cx().acknowledged(leg, reason),
            Event::Stun { leg, stream, from, packet } => {
                dispatch.participating_cx().check_connectivity(leg, stream, from, &packet)
            }
            Event::Heard { leg } => dispatch.participating_cx().heard_on_leg(leg),
            Event::PortTaken { leg } => dispatch.retire_leg(leg),
        });
    }

    /// Takes one framed message or keep-alive from a TCP connection.
    pub fn handle_tcp(&mut self, now: Instant, from: SocketAddr, message: &[u8]) {
        self.dispatch(now, |dispatch| dispatch.receive(Flow::tcp(from), message));
    }

    pub fn handle_tcp_closed(&mut self, now: Instant, remote: SocketAddr) {
        self.dispatch(now, |dispatch| dispatch.connection_closed(Flow::tcp(remote)));
    }

    /// The same for a TLS connection, whose certificate the caller has checked against the peer at that address.
    pub fn handle_tls(&mut self, now: Instant, from: SocketAddr, message: &[u8]) {
        self.dispatch(now, |dispatch| dispatch.receive(Flow::tls(from), message));
    }

    pub fn handle_tls_closed(&mut self, now: Instant, remote: SocketAddr) {
        self.dispatch(now, |dispatch| dispatch.connection_closed(Flow::tls(remote)));
    }

    /// Whether a handset is registered over `flow`, or has proved itself there.
    pub fn is_registered(&self, flow: Flow) -> bool {
        self.participating.is_registered(self.sip.main_flow(flow))
    }

    /// Corrects the date, which only bodies and access tokens need. No timer depends on it.
    pub fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.clock = WallClock { instant: now, date };
    }

    /// Runs the timers that are due, and one slice of any long work.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.dispatch(now, |dispatch| {
            dispatch.controlling.handle_timeout(&mut dispatch.cx);
            dispatch.sip.handle_timeout(now);
            dispatch.participating_cx().handle_timeout();
            dispatch.peers_cx().handle_timeout();
            dispatch.work_off_slice();
        });
    }

    /// In the past while long work remains. Serve the fast path between calls to [`Core::handle_timeout`].
    pub fn next_deadline(&self) -> Option<Instant> {
        let work = self.roles.has_fan_out().then_some(self.last_input);
        let timers = [
            self.sip.next_deadline(),
            self.participating.next_deadline(),
            self.controlling.next_deadline(),
            self.peers.next_deadline(),
        ];
        timers.into_iter().chain([work]).flatten().min()
    }

    /// Whether members still wait to be invited or notified.
    pub fn is_fanning_out(&self) -> bool {
        self.roles.has_fan_out()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        // First, so that nothing is heard that is not on record.
        if let Some(record) = self.journal.audits.pop_front() {
            return Some(Output::Audit(record));
        }
        if let Some(command) = self.fast_path.forwarding.pop_front() {
            return Some(Output::FastPath(command));
        }
        if let Some(sip::Transmit { flow, bytes: message }) = self.next_transmit() {
            return Some(match flow.transport {
                Transport::Udp => Output::FastPath(Command::SendSip { to: flow.remote, message }),
                Transport::Tcp => Output::Tcp { to: flow.remote, message },
                Transport::Tls => Output::Tls { to: flow.remote, message },
            });
        }
        let packet = self.fast_path.call_control.pop_front().or_else(|| self.fast_path.floor_messages.pop_front());
        packet.map(Output::FastPath).or_else(|| self.journal.lines.pop_front().map(Output::Log))
    }

    /// Ends every call and pre-established session.
    pub fn shut_down(&mut self, now: Instant) {
        self.participating.is_stopping = true;
        self.dispatch(now, |dispatch| dispatch.controlling.shut_down(&mut dispatch.cx));
        self.dispatch(now, |dispatch| dispatch.peers_cx().shut_down());
        self.dispatch(now, |dispatch| dispatch.participating_cx().release_pre_established_sessions());
    }

    /// 11.1.6.4.3: the operator ends the ambient listening to a user. Returns whether there was any.
    pub fn stop_listening_to(&mut self, now: Instant, user: &str) -> bool {
        self.dispatch(now, |dispatch| {
            let reason = ReleaseReason::AdministratorAction;
            dispatch.controlling.stop_listening_to(&mut dispatch.cx, user, reason)
                | dispatch.peers_cx().stop_listening_to(user, reason, None)
        })
    }

    /// Asks a user's handsets where they are (13.2.3). Returns how many were asked, or `None` for an unknown user.
    pub fn locate(&mut self, now: Instant, user: &str) -> Option<usize> {
        let user = self.directory.find_user(user)?;
        Some(self.dispatch(now, |dispatch| dispatch.participating_cx().request_location(user)))
    }

    /// Joins groups into a temporary group. A peer's part may follow later: see [`Core::patches`].
    pub fn patch(&mut self, now: Instant, patch: Patch) -> Result<(), String> {
        self.dispatch(now, |dispatch| dispatch.controlling.patch(&mut dispatch.cx, patch))
            .map_err(|refusal| refusal.cause)
    }

    /// Removes a patch or a regroup. Its calls part and go on.
    pub fn unpatch(&mut self, now: Instant, id: &str) -> Result<(), String> {
        self.dispatch(now, |dispatch| dispatch.controlling.unpatch(&mut dispatch.cx, id))
            .map_err(|refusal| refusal.cause)
    }

    pub fn patches(&self) -> Vec<status::Patch> {
        let (mut patches, peers) = (self.controlling.patches(), self.peers());
        for patch in &mut patches {
            let domains = patch
                .groups
                .iter()
                .chain(&patch.users)
                .filter_map(|id| Some(&self.directory.peer(self.directory.peer_of(id)?).domain));
            let used = domains.filter_map(|domain| peers.iter().find(|peer| peer.domain == *domain));
            patch.problems.extend(used.filter_map(|peer| {
                let lost = (peer.link == status::Link::Down).then(|| format!("{} cannot be reached", peer.domain));
                Some((peer.domain.clone(), lost.or_else(|| peer.media_problem.clone())?))
            }));
        }
        patches
    }

    pub fn peers(&self) -> Vec<status::Peer> {
        self.with_media_problems(self.peers.report(&self.directory))
    }

    pub fn summary(&self) -> status::Summary {
        let (counts, (users, groups)) = (self.sip.counts(), self.directory.counts());
        let mut summary = status::Summary {
            users,
            groups,
            sip_transactions: counts.transactions,
            sip_dialogs: counts.dialogs,
            refusals: self.journal.refusal_count,
            congestion_refusals: self.journal.congestion_count,
            ..status::Summary::default()
        };
        self.participating.summarise(&mut summary);
        self.controlling.summarise(&mut summary);
        summary.legs += self.peers.open_legs();
        summary
    }

    pub fn calls(&self, now: Instant) -> Vec<status::Call> {
        self.controlling.calls(&self.directory, now)
    }

    pub fn leg_use(&self, leg: LegId) -> Option<status::LegUse<'_>> {
        let of_handset = |leg| self.participating.leg_use(&self.directory, leg);
        of_handset(leg).or_else(|| {
            let trunk = self.peers.leg_use(&self.directory.config, leg)?;
            // A relay's own Contact may name another session than its handset knows.
            let call = self.peers.handset_behind(leg).map_or(Some(trunk), of_handset)?;
            Some(status::LegUse { party: trunk.party, ..call })
        })
    }

    /// Whether `flow` is a registered handset's, or comes from the host of a peer or the SIP core.
    pub fn knows(&self, flow: Flow) -> bool {
        let config = &self.directory.config;
        let mut servers = config.peers.iter().map(|peer| peer.flow).chain(config.sip_core);
        self.is_registered(flow) || servers.any(|server| server.remote.ip() == flow.remote.ip())
    }

    /// The most recent refusals, oldest first.
    pub fn refusals(&self, now: Instant) -> Vec<status::Refused> {
        self.journal.refusals(now)
    }

    fn dispatch<T>(&mut self, now: Instant, input: impl FnOnce(&mut Dispatch) -> T) -> T {
        self.last_input = now;
        let Self {
            directory,
            sip,
            participating,
            controlling,
            peers,
            hairpins,
            roles,
            journal,
            fast_path,
            ids,
            clock,
            ..
        } = self;
        let cx = Context { now, directory, roles, journal, fast_path, ids, clock: *clock };
        let mut dispatch = Dispatch { cx, sip, participating, controlling, peers, hairpins };
        let result = input(&mut dispatch);
        dispatch.settle();
        (dispatch.cx.roles.input_is_late, dispatch.cx.journal.arrival) = (false, None);
        self.collect_changes(now);
        result
    }
}

impl<'a> Dispatch<'a> {
    fn participating_cx(&mut self) -> ParticipatingCx<'_, 'a> {
        self.participating.serve(&mut self.cx, self.sip)
    }

    fn peers_cx(&mut self) -> PeersCx<'_, 'a> {
        self.peers.serve(&mut self.cx, self.sip)
    }

    fn receive(&mut self, flow: Flow, message: &[u8]) {
        self.peers_cx().heard(flow);
        let (mark, was_stranger) = (self.sip.mark(), self.is_stranger(flow));
        self.sip.handle_message(self.cx.now, flow, message);
        self.settle();
        if was_stranger && self.is_stranger(flow) {
            self.sip.limit_amplification(mark, flow, message.len());
        } else {
            self.participating_cx().heard_on_flow(flow);
        }
    }

    fn connection_closed(&mut self, flow: Flow) {
        self.participating_cx().connection_closed(flow);
        self.sip.handle_flow_closed(self.cx.now, flow);
    }

    /// Whether the flow's address may be forged, and belongs to no one whom we serve.
    fn is_stranger(&self, flow: Flow) -> bool {
        let config = &self.cx.directory.config;
        let mut servers = config.peers.iter().map(|peer| peer.flow).chain(config.sip_core);
        flow.transport == Transport::Udp
            && !self.participating.is_registered(self.sip.main_flow(flow))
            && servers.all(|known| known != flow)
    }

    /// Another program holds one of the leg's ports. Its call fails, and the next call gets another leg.
    fn retire_leg(&mut self, leg: LegId) {
        self.cx.fast_path.retire_leg(leg);
        let port = self.cx.directory.config.ports.port(leg, Stream::Rtp);
        self.cx
            .journal
            .log(Level::Warn, format!("another program holds one of the media ports {port} to {}", port + 2));
        let why = Refusal::new(480, "6.3.2.1.1.1", "a media port is taken").setting("network.media_ports");
        self.participating_cx().abandon_leg(leg, why.clone());
        self.peers_cx().abandon_leg(leg, why);
    }

    fn for_participating(&mut self, message: ToParticipating) {
        if let ToParticipating::Invite(_, invitation) = &message {
            self.make_room_for_invitation(invitation);
        }
        if let Some(message) = self
            .hairpins
            .intercept(&mut self.cx, message)
            .and_then(|message| self.peers_cx().for_participating(message))
        {
            self.participating_cx().handle(message);
        }
    }

    /// Runs all that follows directly from an input.
    fn settle(&mut self) {
        loop {
            if let Some(message) = self.cx.roles.next_direct() {
                match message {
                    RoleMessage::Controlling(message) => {
                        if let ToControlling::Call(_, request) = &message {
                            self.make_room_for_relay(request);
                        }
                        if let Some(message) = self.peers_cx().for_controlling(message) {
                            self.controlling.handle(&mut self.cx, message);
                        }
                    }
                    RoleMessage::Participating(message) => self.for_participating(message),
                }
            } else if let Some((leg, packet)) = self.cx.fast_path.in_box.pop_front() {
                let input = packet.map_or(Ok(FloorInput::Voice), |packet| {
                    Message::decode(&packet).map(Box::new).map(FloorInput::Message)
                });
                input.into_iter().for_each(|input| self.controlling.handle_floor(&mut self.cx, leg, input));
            } else if let Some(event) = self.sip.poll_event() {
                if let sip::Event::Invite { flow, request, .. } = &event {
                    self.make_room_for_call(*flow, request);
                }
                if let Some(event) = self.peers_cx().handle_sip(event) {
                    self.participating_cx().handle_sip(event);
                }
            } else if let Some((leg, modes)) = self.cx.fast_path.modes.poll() {
                if self.participating_cx().offer_modes(leg, modes) || self.peers_cx().offer_modes(leg, modes) {
                    self.cx.fast_path.modes.asked(leg, modes);
                }
            } else if !self.participating_cx().notify_subscribers() {
                return;
            }
        }
    }

    fn work_off_slice(&mut self) {
        for _ in 0..SLICE {
            self.settle();
            match self.cx.roles.next_fan_out() {
                Some(ToParticipating::Invite(role_dialog, _)) if !self.controlling.has_role_dialog(role_dialog) => {}
                Some(message) => self.for_participating(message),
                None => return,
            }
        }
    }
}

#[cfg(test)]
mod tests;
