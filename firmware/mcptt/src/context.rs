//! What every procedure can reach: the time, the directory, the roles' queue and the core's outputs.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::alerts::Alerts;
use crate::boundary::RoleQueue;
use crate::directory::Directory;
use crate::fast_path::FastPath;
use crate::fleet::Fleet;
use crate::journal::Journal;
use crate::keys::Jobs;
use crate::names::PeersNames;
use crate::refusal::Refusal;
use crate::tokens::OwnKeys;

pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) directory: &'a Directory,
    pub(crate) roles: &'a mut RoleQueue,
    pub(crate) journal: &'a mut Journal,
    pub(crate) alerts: &'a mut Alerts,
    pub(crate) peers_names: &'a mut PeersNames,
    pub(crate) fast_path: &'a mut FastPath,
    pub(crate) fleet: &'a mut Fleet,
    pub(crate) group_keys: &'a mut crate::group_keys::GroupKeys,
    pub(crate) ids: &'a mut Ids,
    pub(crate) key_jobs: &'a mut Jobs,
    pub(crate) own_keys: &'a OwnKeys,
    pub(crate) clock: WallClock,
}

impl Context<'_> {
    /// The MCPTT session identity (4.5) for a session's name.
    pub(crate) fn session_uri_over(&self, flow: Option<sip::Flow>, session: &str) -> String {
        let config = &self.directory.config;
        session_uri(session, flow.map_or(config.address, |flow| config.address_toward(flow.remote.ip())))
    }

    /// The 300 of 11.1.1.4.2 names a session, at an address that only the role which has the dialog can choose.
    pub(crate) fn with_contact<'r>(&mut self, flow: Option<sip::Flow>, refusal: &'r Refusal) -> Cow<'r, Refusal> {
        if refusal.status != 300 || refusal.header.is_some() {
            return Cow::Borrowed(refusal);
        }
        let session = format!("{SESSION_PREFIX}{}", self.ids.token());
        Cow::Owned(refusal.clone().header("Contact", format!("<{}>", self.session_uri_over(flow, &session))))
    }
}

/// How a session's name starts, which tells it from a service identity.
pub(crate) const SESSION_PREFIX: &str = "session-";

/// The session that a Request-URI names.
pub(crate) fn session_of(uri: &sip::Uri) -> Option<&str> {
    uri.user().filter(|user| user.starts_with(SESSION_PREFIX))
}

pub(crate) fn session_uri(session: &str, address: SocketAddr) -> String {
    format!("sip:{session}@{address};gr")
}

/// The core's only source of serial numbers and randomness.
pub(crate) struct Ids {
    last: u64,
    random: ChaCha20Rng,
}

impl Ids {
    pub(crate) fn new(seed: [u8; 32]) -> Self {
        Self { last: 0, random: ChaCha20Rng::from_seed(seed) }
    }

    pub(crate) fn serial(&mut self) -> u64 {
        self.last += 1;
        self.last
    }

    /// Makes sure that a serial number from before a restart is not given out again.
    pub(crate) fn skip(&mut self, serial: u64) {
        self.last = self.last.max(serial);
    }

    pub(crate) fn random(&mut self) -> u32 {
        self.random.next_u32()
    }

    pub(crate) fn wide_random(&mut self) -> u64 {
        self.random.next_u64()
    }

    pub(crate) fn token(&mut self) -> String {
        format!("{:016x}", self.random.next_u64())
    }

    pub(crate) fn seed(&mut self) -> [u8; 32] {
        let mut seed = [0; 32];
        self.random.fill_bytes(&mut seed);
        seed
    }
}

/// Tells the date from the monotonic time, for the few bodies that carry one.
#[derive(Clone, Copy)]
pub(crate) struct WallClock {
    pub(crate) instant: Instant,
    pub(crate) date: SystemTime,
}

impl WallClock {
    pub(crate) fn at(self, now: Instant) -> SystemTime {
        self.date + now.saturating_duration_since(self.instant)
    }
}
