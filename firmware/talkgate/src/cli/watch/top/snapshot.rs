//! All that the first screen shows.

use std::{cmp::Reverse, collections::BTreeMap, path::Path, time::Instant};

use anyhow::Result;
use control::{
    Peer, Request, Status, ask,
    watch::{Call, Kept},
};
use mcptt::status::Alert;
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(super) struct Snapshot {
    pub(super) alerts: Vec<Alert>,
    pub(super) status: Status,
    /// Null until there are two readings of one daemon.
    pub(super) per_second: Option<Rates>,
    /// The most urgent first, and then the oldest.
    pub(super) calls: Vec<Call>,
    /// Calls that have ended, or that a peer controls.
    pub(super) other_calls: Vec<Kept>,
    pub(super) peers: Vec<Peer>,
    #[serde(skip)]
    taken: Instant,
}

#[derive(Clone, Serialize)]
pub(super) struct Rates {
    pub(super) received: u64,
    pub(super) sent: u64,
    /// By counter, for those that rose.
    pub(super) dropped: BTreeMap<String, u64>,
}

pub(super) fn is_drop(counter: &str) -> bool {
    counter.starts_with("drop_") || counter.starts_with("send_")
}

impl Snapshot {
    pub(super) fn take(socket: &Path, earlier: Option<&Self>) -> Result<Self> {
        let (status, taken): (Status, _) = (ask(socket, &Request::Status)?, Instant::now());
        let mut calls: Vec<Call> = ask(socket, &Request::Calls)?;
        calls.sort_by_cached_key(|call| (Reverse((call.core.urgency, call.core.duration_s)), call.id.clone()));
        let mut other_calls: Vec<Kept> = ask(socket, &Request::Ladders)?;
        other_calls.retain(|kept| calls.iter().all(|call| call.id != kept.id));
        let earlier = earlier.filter(|it| it.status.pid == status.pid && it.status.uptime_s <= status.uptime_s);
        let per_second = earlier.map(|earlier| rates(&earlier.status, &status, (taken - earlier.taken).as_secs_f64()));
        let alerts = ask(socket, &Request::Alerts)?;
        Ok(Self { alerts, status, per_second, calls, other_calls, peers: ask(socket, &Request::Peers)?, taken })
    }
}

fn rates(before: &Status, after: &Status, seconds: f64) -> Rates {
    let rate = |count: &dyn Fn(&Status) -> Option<u64>| {
        (count(after).unwrap_or(0).saturating_sub(count(before).unwrap_or(0)) as f64 / seconds).ceil() as u64
    };
    let of_counter = |name: &str| rate(&|status| status.fast_path.get(name).copied());
    let drops = after.fast_path.keys().filter(|name| is_drop(name)).map(|name| (name.clone(), of_counter(name)));
    Rates {
        received: rate(&|status| Some(status.stages.first()?.packets)),
        sent: of_counter("sent"),
        dropped: drops.filter(|&(_, rate)| rate > 0).collect(),
    }
}
