//! Every request is answered. This also tells first messages from their repetitions, for the other rules.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Judge;
use crate::sim::convoy::packet::{Carrier, Datagram, Sip};
use crate::sim::convoy::plan::{Host, RINGING_LIMIT, Vehicle};
use crate::sim::convoy::totals::Tally;

/// For a request that the gateway decides alone. It may wait for the disk.
const PROMPT: Duration = Duration::from_secs(1);

/// For one that may wait for a handset or a peer: their 64 × T1, and the time that a handset may ring.
const PATIENT: Duration = Duration::from_secs(33 + RINGING_LIMIT.as_secs());

#[derive(Default)]
pub(super) struct Requests {
    /// The transactions that have entered or left.
    seen: BTreeSet<u64>,
    /// The INVITEs of which a copy has come by TCP.
    by_tcp: BTreeSet<u64>,
    open: BTreeMap<u64, Open>,
    /// INVITEs that have come again. Those that were answered on a connection which has since closed are served anew.
    repeated: BTreeMap<u64, Open>,
}

/// A request that has had no final response.
pub(super) struct Open {
    pub(super) from: Host,
    pub(super) text: String,
    pub(super) method: String,
    pub(super) since: Instant,
    pub(super) starts_dialog: bool,
    /// `None` once its connection has closed, and no response may be able to follow.
    limit: Option<Duration>,
    is_by_tcp: bool,
}

impl Open {
    pub(super) fn sip(&self) -> Sip<'_> {
        Sip { text: &self.text, status: None, method: &self.method }
    }
}

impl Judge {
    pub(super) fn sip_enters(&mut self, at: Vehicle, datagram: &Datagram, sip: &Sip) {
        let (from, requests) = (Host::at(datagram.from), &mut self.requests[at.0]);
        // A response to what the gateway asked before it restarted means nothing to it.
        if sip.status.is_some() && sip.method != "OPTIONS" && !requests.seen.contains(&sip.transaction()) {
            return;
        }
        if sip.status.is_some() || sip.method == "ACK" {
            return self.follow_dialog(at, sip, true);
        }
        let open = || Open {
            from,
            text: sip.text.to_owned(),
            method: sip.method.to_owned(),
            since: self.now,
            starts_dialog: sip.starts_dialog(),
            limit: Some(if matches!(sip.method, "INVITE" | "MESSAGE") { PATIENT } else { PROMPT }),
            is_by_tcp: datagram.carrier != Carrier::Udp,
        };
        if datagram.carrier != Carrier::Udp && sip.starts_dialog() {
            requests.by_tcp.insert(sip.transaction());
        }
        if requests.seen.insert(sip.transaction()) {
            requests.open.insert(sip.transaction(), open());
            self.follow_dialog(at, sip, true);
            self.note_wish(from, sip);
        } else if requests.by_tcp.contains(&sip.transaction()) {
            requests.repeated.insert(sip.transaction(), open());
        }
    }

    pub(super) fn sip_leaves(&mut self, at: Vehicle, datagram: &Datagram, sip: &Sip) {
        if sip.status == Some(491) {
            self.last_glare = Some(self.now);
        }
        let requests = &mut self.requests[at.0];
        match sip.status {
            None if sip.method == "OPTIONS" => {}
            None if requests.seen.insert(sip.transaction()) => {
                self.follow_dialog(at, sip, false);
                self.request_leaves(at, Host::at(datagram.to), sip);
            }
            None | Some(..200) => {}
            Some(status) => {
                let is_new = || status == 200 && self.legs[at.0].is_new(sip);
                let repeated = || requests.repeated.contains_key(&sip.transaction()) && is_new();
                let waiting = if repeated() && !requests.open.contains_key(&sip.transaction()) {
                    &mut requests.repeated
                } else {
                    &mut requests.open
                };
                let Some(request) = waiting.remove(&sip.transaction()) else { return };
                // A challenge changes nothing, and a copy of the request may yet be served.
                if status == 401 {
                    requests.seen.remove(&sip.transaction());
                    if sip.method != "REGISTER" {
                        self.totals.count(Tally::Challenged);
                    }
                } else if sip.method == "BYE" && (status == 200 || request.from.user().is_none()) {
                    self.legs[at.0].end(&request.sip());
                }
                // The SIP layer's last resort. Only a request that waits for another party may come to that.
                let is_dropped = status == 500
                    && sip.text.contains("not handled in time")
                    && sip.method != "MESSAGE"
                    && !(sip.method == "INVITE" && self.is_in_peers_call(at, sip));
                assert!(!is_dropped, "{at} has left {} from {} unhandled", request.sip(), request.from);
                if sip.method != "OPTIONS" {
                    self.totals.count(Tally::Answered);
                }
                if status == 200 {
                    self.accepted(at, &request, sip);
                    self.note_grant(&request);
                }
            }
        }
    }

    /// The responses that were owed on a handset's earlier connections have been moved to this one.
    pub(super) fn connection_closes(&mut self, at: Vehicle, source: SocketAddr) {
        let is_cut_off = |open: &&mut Open| open.is_by_tcp && open.from == Host::at(source);
        self.requests[at.0].open.values_mut().filter(is_cut_off).for_each(|open| open.limit = None);
    }

    pub(super) fn require_timely_answers(&self) {
        for at in Vehicle::all() {
            if let Some(late) = self.requests[at.0]
                .open
                .values()
                .find(|open| open.limit.is_some_and(|limit| open.since + limit < self.now))
            {
                let (sip, from, since) = (late.sip(), late.from, self.clock(late.since));
                panic!("{at} has not answered {sip}, which came from {from} at {since}");
            }
            self.require_floor_answered(at);
        }
    }

    pub(in crate::sim::convoy) fn unanswered(&self, at: Vehicle) -> usize {
        self.requests[at.0].open.values().filter(|open| open.limit.is_some()).count()
    }
}
