//! Joins the SIP endpoint and the two roles, and decides what runs when.

mod absences;
mod adhoc;
mod alerts;
mod aliases;
mod areas;
mod bindings;
mod consoles;
mod dispatch;
mod fleet;
mod fleet_agencies;
mod fleet_users;
mod following;
mod group_keys;
mod handover;
mod input;
mod keys;
mod link_health;
mod messages;
mod operator;
mod overview;
mod own_handsets;
mod preemption;
mod queries;
mod reload;
mod restoring;
mod roll_calls;
mod router;
mod saving;
mod signing_in;
mod timers;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use contract::{Command, LegId, SourceKind};
use sip::{Endpoint, Flow, Transport};

pub use self::consoles::ConsoleGroup;
use self::dispatch::Dispatch;
pub use self::input::{Input, Wait};
pub use self::queries::CallKey;
use self::reload::Reloading;
pub use self::reload::{PreparedReload, SiteInUse};
pub use self::signing_in::SignInRefused;
use crate::alerts::Alerts;
use crate::boundary::RoleQueue;
use crate::config::{Config, Patch};
use crate::context::{Ids, WallClock};
use crate::controlling::Controlling;
use crate::directory::{Directory, PeerIndex, UserIndex};
use crate::fast_path::FastPath;
use crate::fleet::{Fleet, users};
use crate::hairpin::Hairpins;
use crate::id::Id;
use crate::journal::{Journal, Level, Log};
use crate::participating::{self, Participating};
use crate::peers::Peers;
use crate::status;
use crate::storage::Ledger;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    FastPath(Command),
    /// Write this to the connection with `to`. If there is none, open one to a peer or the SIP core, and for anyone
    /// else call [`Core::handle`] with [`Input::Closed`].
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
    /// Shared with whoever prepares a reload.
    directory: Arc<Directory>,
    reloading: Reloading,
    sip: Endpoint,
    participating: Participating,
    controlling: Controlling,
    peers: Peers,
    hairpins: Hairpins,
    messages: crate::messages::Messages,
    roll_calls: crate::roll_call::RollCalls,
    roles: RoleQueue,
    journal: Journal,
    alerts: Alerts,
    peers_names: crate::names::PeersNames,
    fast_path: FastPath,
    fleet: Fleet,
    group_keys: crate::group_keys::GroupKeys,
    ids: Ids,
    key_jobs: crate::keys::Jobs,
    spk_uses: crate::keys::SpkUses,
    own_keys: Arc<crate::tokens::OwnKeys>,
    clock: WallClock,
    last_input: Instant,
    /// `None` if nothing is stored.
    ledger: Option<Ledger>,
    /// `None` while nobody follows them.
    changed_users: Option<BTreeSet<UserIndex>>,
}

impl Core {
    /// A core that stores nothing: see [`Core::restore`].
    ///
    /// `seed` must be secret and new for each run: nonces and tags come from it. `wall_clock` is the date at `now`.
    pub fn new(config: Config, seed: [u8; 32], now: Instant, wall_clock: SystemTime) -> Self {
        let mut core = Self::empty(config, seed, now, wall_clock);
        core.make_configured_patches(now);
        core
    }

    fn empty(config: Config, seed: [u8; 32], now: Instant, wall_clock: SystemTime) -> Self {
        let mut ids = Ids::new(seed);
        let mut core = Self {
            sip: Endpoint::new(participating::sip_config(&config, ids.random()), ids.seed()),
            peers: Peers::new(&config, now),
            hairpins: Hairpins::new(),
            messages: Default::default(),
            roll_calls: Default::default(),
            peers_names: Default::default(),
            fast_path: FastPath::new(config.ports),
            participating: Participating::new(&config, ids.seed()),
            controlling: Controlling::new(config.groups.len()),
            directory: Arc::new(Directory::new(config)),
            reloading: Reloading::default(),
            roles: RoleQueue::default(),
            journal: Journal::default(),
            fleet: Fleet::default(),
            group_keys: Default::default(),
            alerts: Alerts::default(),
            ids,
            key_jobs: Default::default(),
            spk_uses: Default::default(),
            own_keys: Arc::default(),
            clock: WallClock { instant: now, date: wall_clock },
            last_input: now,
            ledger: None,
            changed_users: None,
        };
        core.journal.know_users_of(&core.directory);
        if core.directory.config.keys.is_some() {
            core.fast_path.keys.seed = core.ids.random();
        }
        core.sip.report_closing();
        core.sip.drop_cancelled_invites();
        let config = &core.directory.config;
        for server in config.peers.iter().map(|peer| peer.flow).chain(config.sip_core) {
            core.fast_path.know(server.remote, SourceKind::Server);
        }
        core
    }

    fn make_configured_patches(&mut self, now: Instant) {
        self.directory.config.patches.clone().into_iter().for_each(|patch| self.make_configured_patch(now, patch));
    }

    fn make_configured_patch(&mut self, now: Instant, patch: Patch) {
        let id = patch.id.clone();
        if let Err(cause) = self.patch(now, patch) {
            self.journal.log(Level::Warn, format!("the patch {id} cannot be made: {cause}"));
        }
    }

    /// A wait that the outputs so far have ended, and when its request arrived.
    pub fn poll_access(&mut self) -> Option<(status::Access, Instant)> {
        self.journal.accesses.pop_front()
    }

    /// News for the recorder. Take it before the outputs, so that it gets there ahead of the voice.
    #[inline]
    pub fn poll_recording(&mut self) -> Option<crate::recording::Note> {
        self.controlling.recorded.notes.pop_front()
    }

    /// Whether a request has lately been refused for want of time or room.
    pub fn is_congested(&self, now: Instant) -> bool {
        self.journal.is_congested(now)
    }

    /// Whether a handset is registered over `flow`, or has proved itself there.
    pub fn is_registered(&self, flow: Flow) -> bool {
        self.participating.is_registered(self.sip.main_flow(flow))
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
        if let Some(command) = self.fast_path.poll_forwarding() {
            return Some(Output::FastPath(command));
        }
        let transmit = if self.directory.config.keys.is_some() { self.next_protected() } else { self.next_transmit() };
        if let Some(sip::Transmit { flow, bytes: message }) = transmit {
            return Some(match flow.transport {
                Transport::Udp => Output::FastPath(Command::SendSip { to: flow.remote, message }),
                Transport::Tcp => Output::Tcp { to: flow.remote, message },
                Transport::Tls => Output::Tls { to: flow.remote, message },
            });
        }
        let packet = self.fast_path.poll_packet();
        packet.map(Output::FastPath).or_else(|| self.journal.lines.pop_front().map(Output::Log))
    }

    /// What a floor message that has just been output says, if it is sealed.
    pub fn opened_floor_message(&self, leg: LegId, sealed: &[u8]) -> Option<Vec<u8>> {
        self.fast_path.keys.open(leg, sealed)
    }

    /// Ends every call and pre-established session.
    pub fn shut_down(&mut self, now: Instant) {
        self.participating.is_stopping = true;
        self.dispatch(now, |dispatch| dispatch.controlling.shut_down(&mut dispatch.cx));
        self.dispatch(now, |dispatch| dispatch.peers_cx().trunks().shut_down());
        self.dispatch(now, |dispatch| dispatch.participating_cx().release_pre_established_sessions());
    }

    /// 11.1.6.4.3: the operator ends the ambient listening to a user. Returns whether there was any.
    pub fn stop_listening_to(&mut self, now: Instant, user: &str) -> bool {
        self.dispatch(now, |dispatch| {
            let user = &Id::new(user);
            dispatch.pass_command(user, users::Command::StopListening);
            dispatch.stop_listening_to(user)
        })
    }

    /// Asks a user's handsets where they are (13.2.3). Returns how many were asked, or `None` for an unknown user.
    pub fn locate(&mut self, now: Instant, user: &str) -> Option<usize> {
        let id = &Id::new(user);
        let (user, elsewhere) = (self.directory.find_user(id)?, self.fleet.users.elsewhere.handsets_of(id).count());
        Some(self.dispatch(now, |dispatch| {
            if elsewhere > 0 {
                dispatch.pass_command(id, users::Command::Locate);
            }
            elsewhere + dispatch.participating_cx().request_location(user)
        }))
    }

    /// Joins groups into a temporary group. A peer's part may follow later: see [`Core::patches`].
    pub fn patch(&mut self, now: Instant, patch: Patch) -> Result<(), String> {
        self.dispatch(now, |dispatch| dispatch.controlling.patch(&mut dispatch.cx, patch))
            .map_err(|refusal| refusal.cause)
    }

    /// Removes a patch or a regroup. Its calls part and go on.
    pub fn unpatch(&mut self, now: Instant, id: &str) -> Result<(), String> {
        self.dispatch(now, |dispatch| dispatch.controlling.unpatch(&mut dispatch.cx, &Id::new(id)))
            .map_err(|refusal| refusal.cause)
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
        self.count_alerts(&mut summary);
        summary.legs += self.peers.open_legs();
        summary
    }

    pub fn calls(&self, now: Instant) -> Vec<status::Call> {
        self.call_keys().into_iter().filter_map(|key| self.call(now, key)).collect()
    }

    pub fn leg_use(&self, leg: LegId) -> Option<status::LegUse<'_>> {
        let of_handset = |leg| self.participating.leg_use(&self.directory, leg);
        of_handset(leg).or_else(|| {
            let trunk = self.peers.leg_use(&self.directory, &self.fleet, leg)?;
            // A relay's own Contact may name another session than its handset knows.
            let call = self.peers.handset_behind(leg).map_or(Some(trunk), of_handset)?;
            Some(status::LegUse { party: trunk.party, ..call })
        })
    }

    /// Whether `flow` is a registered handset's, or comes from the host of a peer or the SIP core.
    pub fn knows(&self, flow: Flow) -> bool {
        let config = &self.directory.config;
        let mut servers = config.peers.iter().map(|peer| peer.flow).chain(config.sip_core);
        self.is_registered(flow)
            || PeerIndex::of_vehicle_on(flow).is_some()
            || servers.any(|server| server.remote.ip() == flow.remote.ip())
    }

    /// The most recent refusals, oldest first.
    pub fn refusals(&self, now: Instant) -> Vec<status::Refused> {
        self.journal.refusals(now)
    }
}

#[cfg(test)]
mod tests;
