//! What the operator is told of the links.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use super::Node;
use crate::{
    Meeting, Reach, link_address,
    packet::Route,
    status::{Present, Snapshot},
    trust::Standing,
};

/// Longer than a refused vehicle waits before it tries again.
const SHOWN_FOR: Duration = Duration::from_secs(15);
const MOST_NOTICES: usize = 32;
/// Anyone can make keys and be refused, and must not crowd out what concerns the fleet.
const MOST_FOR_A_STRANGER: usize = 8;
/// A revoked vehicle can vary its words too.
const MOST_FOR_THE_SHUT_OUT: usize = 20;

/// What has gone wrong lately. Each is logged once for as long as it keeps happening.
#[derive(Default)]
pub(super) struct Notices(BTreeMap<String, Instant>);

impl Notices {
    /// `cause` is the standing of the vehicle at the other end.
    pub(super) fn raise(&mut self, now: Instant, cause: Standing, text: String) {
        let most = match cause {
            Standing::Member => MOST_NOTICES,
            Standing::Revoked { .. } | Standing::Lapsed => MOST_FOR_THE_SHUT_OUT,
            Standing::Unknown => MOST_FOR_A_STRANGER,
        };
        if let Some(until) = self.0.get_mut(&text) {
            *until = now + SHOWN_FOR;
        } else if self.0.len() < most {
            tracing::warn!("fleet: {text}");
            self.0.insert(text, now + SHOWN_FOR);
        }
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.0.retain(|_, until| now < *until);
    }
}

impl Node {
    pub(crate) fn snapshot(&self) -> Snapshot {
        let own = Present {
            key: self.key,
            vehicle: self.vehicle.clone(),
            summary: self.summary.clone(),
            slot: None,
            reach: Reach::ThisVehicle,
            through: Vec::new(),
            round_trip: None,
        };
        let others = self.reached().map(|(session, peer)| {
            let relays = if let Route::Relayed(path) = &session.route { &path[1..path.len() - 1] } else { &[] };
            Present {
                key: peer.key,
                vehicle: peer.vehicle.clone(),
                summary: peer.summary.clone(),
                slot: session.slot,
                reach: if session.is_direct() { Reach::Direct } else { Reach::Relayed },
                through: relays.iter().filter_map(|run| Some(self.reached_run(*run)?.1.vehicle.name.clone())).collect(),
                round_trip: Some(session.quic.rtt()),
            }
        });
        let present = std::iter::once(own).chain(others).collect();

        let mut alarms: Vec<_> = self.notices.0.keys().cloned().collect();
        for (_, peer) in self.reached() {
            let disputes = peer.disputes.iter().filter_map(|it| self.trust.describe(*it));
            alarms.extend(disputes.map(|text| format!("{} holds that {text}", peer.vehicle.name)));
        }
        let mut meetings = Vec::new();
        for &address in &self.meetings {
            let link = link_address(address);
            if self.addresses.get(&link).is_some_and(|it| it.is_of_another_fleet) {
                alarms.push(format!("the vehicle at {address} is refused: it belongs to another fleet"));
            }
            let there = self.reached().find(|(it, peer)| it.address == Some(link) || peer.vehicle.address == address);
            meetings.push(Meeting { address, vehicle: there.map(|(_, peer)| peer.vehicle.name.clone()) });
        }
        Snapshot::new(self.trust.clone(), self.key, present, meetings, alarms)
    }
}
