//! Challenging and verifying. A challenge costs no memory; only a nonce that has been used rightly is remembered.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::{Algorithm, Credentials, Secret};
use crate::message::syntax;
use crate::random::{Random, Stream};
use crate::{Request, Response, Uri};

#[derive(Clone, Debug)]
pub struct Config {
    pub realm: String,
    /// One challenge each, in this order. No other algorithm is accepted.
    pub algorithms: Vec<Algorithm>,
    pub nonce_lifetime: Duration,
    /// The most used nonces that are remembered. Beyond it the oldest goes stale early.
    pub max_nonces: usize,
}

impl Config {
    /// MD5 comes first, because clients that have nothing else read only the first challenge.
    pub fn new(realm: impl Into<String>) -> Self {
        Self {
            realm: realm.into(),
            algorithms: vec![Algorithm::Md5, Algorithm::Sha256],
            nonce_lifetime: Duration::from_secs(300),
            max_nonces: 65_536,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    Accepted,
    /// The password is right, but the nonce is old, replayed or not ours. Challenge with `stale`.
    Stale,
    /// The password is wrong, or the credentials were made for another server.
    Wrong,
}

/// What a nonce says of itself. Nonces sort by age.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stamp {
    /// Seconds from the first challenge.
    issued: u32,
    serial: u64,
}

pub struct Authenticator {
    config: Config,
    key: [u8; 64],
    epoch: Option<Instant>,
    last_serial: u64,
    /// The highest `nc` seen with each nonce.
    used: BTreeMap<Stamp, u32>,
    /// The newest nonce that was forgotten. It and all before it are stale.
    forgotten: Option<Stamp>,
}

impl Authenticator {
    /// `seed` must be secret and new for each run, since it keys the nonces.
    pub fn new(config: Config, seed: [u8; 32]) -> Self {
        let key = Random::new(seed, Stream::NonceKey).bytes();
        Self { config, key, epoch: None, last_serial: 0, used: BTreeMap::new(), forgotten: None }
    }

    /// The request's credentials for our realm. None, as for an empty nonce or response, calls for a challenge.
    pub fn credentials(&self, request: &Request) -> Option<Credentials> {
        self.for_our_realm(request).find(|found| self.config.algorithms.contains(&found.algorithm))
    }

    /// Credentials that would be for us but for their algorithm.
    pub fn credentials_not_allowed(&self, request: &Request) -> Option<Credentials> {
        self.for_our_realm(request).find(|found| !self.config.algorithms.contains(&found.algorithm))
    }

    fn for_our_realm(&self, request: &Request) -> impl Iterator<Item = Credentials> {
        let all = request.header_lines("Authorization").filter_map(Credentials::parse);
        all.filter(|found| found.realm == self.config.realm)
    }

    /// A 401 whose nonce works only from `source`.
    pub fn challenge(&mut self, now: Instant, source: SocketAddr, stale: bool) -> Response {
        self.last_serial += 1;
        let stamp = Stamp { issued: self.clock(now), serial: self.last_serial };
        let (realm, nonce) = (syntax::quoted(&self.config.realm), self.nonce(stamp, source));
        let stale = if stale { ", stale=true" } else { "" };
        self.config.algorithms.iter().fold(Response::new(401), |response, algorithm| {
            let challenge =
                format!("Digest realm={realm}, nonce=\"{nonce}\", algorithm={algorithm}, qop=\"auth\"{stale}");
            response.with("WWW-Authenticate", challenge)
        })
    }

    /// Whether the nonce is live and was given to `source`, which shows that the sender receives there.
    pub fn answers_challenge(&mut self, now: Instant, source: SocketAddr, credentials: &Credentials) -> bool {
        let oldest = self.oldest_live(now);
        self.stamp_of(&credentials.nonce, source).is_some_and(|stamp| stamp.issued >= oldest)
    }

    /// Checks credentials from [`Authenticator::credentials`]. With `qop` each `nc` must exceed the last; without it
    /// a nonce works once.
    pub fn verify<'a>(
        &mut self,
        now: Instant,
        source: SocketAddr,
        request: &Request,
        credentials: &Credentials,
        secret: impl Into<Secret<'a>>,
    ) -> Verdict {
        if !credentials.proves(request.method().as_str(), secret) || !self.is_for_us(&credentials.uri, request) {
            return Verdict::Wrong;
        }
        let count = match &credentials.counted {
            Some((count, _)) => u32::from_str_radix(count, 16).unwrap_or(0),
            None => u32::MAX,
        };
        let oldest = self.oldest_live(now);
        let is_live = |stamp: &Stamp| stamp.issued >= oldest;
        let stamp =
            self.stamp_of(&credentials.nonce, source).filter(|stamp| is_live(stamp) && Some(*stamp) > self.forgotten);
        let Some(stamp) = stamp else { return Verdict::Stale };
        if self.used.get(&stamp).map_or(count == 0, |&last| count <= last || credentials.counted.is_none()) {
            return Verdict::Stale;
        }
        self.used.insert(stamp, count);
        while self.used.len() > self.config.max_nonces || self.used.keys().next().is_some_and(|first| !is_live(first)) {
            self.forgotten = self.used.pop_first().map(|(stamp, _)| stamp);
        }
        Verdict::Accepted
    }

    /// RFC 3261 22.4 lets the digest's URI differ from the Request-URI. Clients put the realm or our address there.
    fn is_for_us(&self, uri: &str, request: &Request) -> bool {
        let Ok(uri) = Uri::parse(uri) else { return false };
        let is_address = uri.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        is_address || uri.host().eq_ignore_ascii_case(&self.config.realm) || uri.identity() == request.uri().identity()
    }

    fn oldest_live(&mut self, now: Instant) -> u32 {
        self.clock(now).saturating_sub(crate::timers::whole_seconds(self.config.nonce_lifetime))
    }

    fn clock(&mut self, now: Instant) -> u32 {
        crate::timers::whole_seconds(now.saturating_duration_since(*self.epoch.get_or_insert(now)))
    }

    fn nonce(&self, stamp: Stamp, source: SocketAddr) -> String {
        let stamp = format!("{:08x}{:016x}", stamp.issued, stamp.serial);
        let mac = Hmac::<Sha256>::new(&self.key.into()).chain_update(&stamp).chain_update(source.to_string());
        stamp + &syntax::hex(&mac.finalize().into_bytes()[..16])
    }

    fn stamp_of(&self, nonce: &str, source: SocketAddr) -> Option<Stamp> {
        let issued = u32::from_str_radix(nonce.get(..8)?, 16).ok()?;
        let stamp = Stamp { issued, serial: u64::from_str_radix(nonce.get(8..24)?, 16).ok()? };
        bool::from(self.nonce(stamp, source).as_bytes().ct_eq(nonce.as_bytes())).then_some(stamp)
    }
}
