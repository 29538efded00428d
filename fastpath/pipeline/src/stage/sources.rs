//! The sources that the core knows, and the shares of the SIP queue that they and strangers draw on.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};

use contract::{MAX_SOURCES, SourceKind};
use foldhash::fast::RandomState;

use crate::queue::{STRANGER_SHARES, Share};

/// A challenge is remembered until another takes its place, which in the worst flood is most of a second.
const CHALLENGES: usize = 16_384;

/// An address of either family, without IPv6's scope and flow label.
type Host = [u8; 16];

#[inline]
fn host(address: IpAddr) -> Host {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}

struct Known {
    share: Share,
    /// Several users may register over one flow.
    mentions: u32,
}

pub(crate) struct Sources {
    flows: HashMap<(Host, u16), Known, RandomState>,
    /// How many of the flows each host has. A fragment shows only its host.
    hosts: HashMap<Host, u16, RandomState>,
    free: Vec<u16>,
    /// Hashes of a host and a nonce that was sent to it.
    challenges: Box<[u64]>,
    hasher: RandomState,
}

impl Sources {
    pub(super) fn new() -> Self {
        // A map that stays half empty clears its deleted entries in place, and so never allocates.
        let room = 2 * usize::from(MAX_SOURCES) + 2;
        Self {
            flows: HashMap::with_capacity_and_hasher(room, RandomState::default()),
            hosts: HashMap::with_capacity_and_hasher(room, RandomState::default()),
            free: (STRANGER_SHARES..STRANGER_SHARES + MAX_SOURCES).rev().collect(),
            challenges: vec![0; CHALLENGES].into(),
            hasher: RandomState::default(),
        }
    }

    /// Returns `None` if the table is full.
    pub(super) fn know(&mut self, source: SocketAddr, kind: SourceKind) -> Option<()> {
        let key = (host(source.ip()), source.port());
        if let Some(known) = self.flows.get_mut(&key) {
            known.mentions += 1;
            known.share.is_server |= kind == SourceKind::Server;
        } else {
            let share = Share { index: self.free.pop()?, is_server: kind == SourceKind::Server };
            self.flows.insert(key, Known { share, mentions: 1 });
            *self.hosts.entry(key.0).or_default() += 1;
        }
        Some(())
    }

    pub(super) fn forget(&mut self, source: SocketAddr) -> Option<()> {
        let key = (host(source.ip()), source.port());
        let known = self.flows.get_mut(&key)?;
        known.mentions -= 1;
        if known.mentions == 0 {
            self.free.push(known.share.index);
            self.flows.remove(&key);
            let flows = self.hosts.get_mut(&key.0)?;
            *flows -= 1;
            if *flows == 0 {
                self.hosts.remove(&key.0);
            }
        }
        Some(())
    }

    pub(super) fn len(&self) -> usize {
        self.flows.len()
    }

    pub(super) fn known(&self, source: SocketAddr) -> Option<Share> {
        self.flows.get(&(host(source.ip()), source.port())).map(|known| known.share)
    }

    pub(crate) fn knows_host(&self, address: IpAddr) -> bool {
        self.hosts.contains_key(&host(address))
    }

    /// Strangers are spread over a few shares by a secret hash of the host, so changing ports gains nothing.
    pub(super) fn stranger(&self, address: IpAddr) -> Share {
        Share { index: (self.hasher.hash_one(host(address)) >> 48) as u16 % STRANGER_SHARES, is_server: false }
    }

    pub(super) fn challenge(&mut self, address: IpAddr, nonce: &[u8]) {
        let hash = self.hasher.hash_one((host(address), nonce));
        self.challenges[hash as usize % CHALLENGES] = hash;
    }

    /// Whether this nonce was lately sent to this host, which shows that the address is not forged.
    pub(super) fn was_challenged(&self, address: IpAddr, nonce: &[u8]) -> bool {
        let hash = self.hasher.hash_one((host(address), nonce));
        self.challenges[hash as usize % CHALLENGES] == hash
    }
}
