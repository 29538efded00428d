//! Every deadline of an endpoint.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::table::ClientId;
use crate::{SessionId, SubscriptionId, TransactionId};

/// RFC 3261 17.1.1.1: the round-trip estimate.
pub(crate) const T1: Duration = Duration::from_millis(500);
/// The longest gap between retransmissions.
pub(crate) const T2: Duration = Duration::from_secs(4);
/// The longest that a message stays in the network.
pub(crate) const T4: Duration = Duration::from_secs(5);
/// 64 × T1, after which a transaction gives up.
pub(crate) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// Timers B, D, F and M.
    ClientEnd(ClientId),
    /// Timers A and E.
    ClientResend(ClientId),
    /// Timers H, I, J and L, and the limit on the application's answer.
    ServerEnd(TransactionId),
    /// Timer G, and its like for a 2xx and a reliable provisional response.
    ServerResend(TransactionId),
    Prack(SessionId),
    /// When a caller who has not acknowledged our 2xx is asked whether it has the session.
    Ack(SessionId),
    /// The wait after a 491.
    Glare(SessionId),
    /// RFC 4028: time to refresh, or to give up on the peer's refresh.
    Session(SessionId),
    FirstNotify(SubscriptionId),
    SubscriptionEnd(SubscriptionId),
    Resubscribe(SubscriptionId),
}

/// At most one deadline for each timer.
pub(crate) struct Timers<T> {
    by_time: BTreeSet<(Instant, T)>,
    by_name: BTreeMap<T, Instant>,
}

impl<T: Copy + Ord> Timers<T> {
    pub(crate) fn new() -> Self {
        Self { by_time: BTreeSet::new(), by_name: BTreeMap::new() }
    }

    pub(crate) fn set(&mut self, timer: T, at: Instant) {
        if let Some(old) = self.by_name.insert(timer, at) {
            self.by_time.remove(&(old, timer));
        }
        self.by_time.insert((at, timer));
    }

    pub(crate) fn stop(&mut self, timer: T) {
        if let Some(at) = self.by_name.remove(&timer) {
            self.by_time.remove(&(at, timer));
        }
    }

    pub(crate) fn deadline(&self, timer: T) -> Option<Instant> {
        self.by_name.get(&timer).copied()
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.by_time.first().map(|&(at, _)| at)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<T> {
        self.next().filter(|&at| at <= now)?;
        let (_, timer) = self.by_time.pop_first()?;
        self.by_name.remove(&timer);
        Some(timer)
    }
}

pub(crate) fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

/// A duration as SIP's delta-seconds.
pub(crate) fn whole_seconds(duration: Duration) -> u32 {
    duration.as_secs().try_into().unwrap_or(u32::MAX)
}
