//! When a vehicle dies, a neighbour serves its handsets at its address. `docs/design/fleet-takeover.md` has the design.
//!
//! Every vehicle has two sides: it is [`covered`] by one neighbour, and it may be [`covering`] others.

mod covered;
mod covering;
mod listener;
mod note;
mod roll_call;
mod rows;
mod stand_in;
mod ward;

use std::{collections::BTreeMap, net::SocketAddr};

use control::FleetHealth;
use fleet::{Identity, Link, Vehicle};
use mcptt::Changes;
use tokio::sync::watch;

use self::{covered::Covered, covering::Covering, note::Note};
pub(crate) use self::{roll_call::RollCall, stand_in::Inheritance};
use super::Member;

/// The vehicle on whose box a stand-in runs.
#[derive(Clone)]
pub(super) struct Host {
    pub(super) member: Member,
    pub(super) state: watch::Receiver<HostState>,
}

/// What a stand-in follows of its host.
#[derive(Clone, Default)]
pub(super) struct HostState {
    pub(super) roster: String,
    /// The SIP addresses of the other vehicles.
    pub(super) in_reach: Vec<SocketAddr>,
    disabled: std::collections::BTreeSet<String>,
}

pub(super) struct Takeover {
    in_reach: BTreeMap<u8, Vehicle>,
    state: watch::Sender<HostState>,
    covered: Covered,
    /// `None` in a stand-in.
    covering: Option<Covering>,
}

impl Takeover {
    pub(super) fn new(
        member: Member,
        link: Link,
        identity: Identity,
        state: watch::Sender<HostState>,
        may_cover: bool,
    ) -> Self {
        let host = Host { member: member.clone(), state: state.subscribe() };
        let covering = may_cover.then(|| Covering::new(host, link.clone(), identity));
        Self { in_reach: BTreeMap::new(), state, covered: Covered::new(member, link), covering }
    }

    pub(super) fn reached(&mut self, slot: u8, vehicle: Vehicle) {
        self.covering.iter_mut().for_each(|covering| covering.reached(slot, &vehicle));
        self.in_reach.insert(slot, vehicle);
        self.note_reach();
    }

    pub(super) fn lost(&mut self, slot: u8, farewell: bool) {
        self.in_reach.remove(&slot);
        self.note_reach();
        self.covered.lost(slot);
        self.covering.iter_mut().for_each(|covering| covering.lost(slot, farewell));
    }

    fn note_reach(&self) {
        self.state.send_modify(|state| state.in_reach = self.in_reach.values().map(|it| it.address).collect());
    }

    pub(super) fn message(&mut self, slot: u8, bytes: &[u8]) {
        let (Some(vehicle), Some(note)) = (self.in_reach.get(&slot), Note::decode(bytes)) else { return };
        match (note, &mut self.covering) {
            (Note::Offer, _) => self.covered.offered(slot, vehicle.id),
            (Note::Returned(batch), _) => self.covered.take_back(batch, &vehicle.name),
            (Note::Stored(batch), Some(covering)) => covering.stored(slot, Some(batch)),
            (Note::Dismissal, Some(covering)) => covering.stored(slot, None),
            (_, None) => {}
        }
    }

    /// This gateway's own rows have changed.
    pub(super) fn stored(&mut self, changes: &Changes) {
        if let Some(disabled) = crate::storage::disabled_in(changes) {
            self.state.send_modify(|state| state.disabled = disabled);
        }
        self.covered.stored(changes);
    }

    /// Does one thing that is due. It is safe to cancel.
    pub(super) async fn work(&mut self) {
        match &mut self.covering {
            Some(covering) => covering.work().await,
            None => std::future::pending().await,
        }
    }

    /// Also raises and ends the alarms.
    pub(super) fn report(&self) -> FleetHealth {
        let mut report = FleetHealth::default();
        report.vehicles_in_reach = self.in_reach.values().filter(|it| it.stands_in_for.is_none()).count();
        report.covered_by = self.covered.heir().and_then(|slot| Some(self.in_reach.get(&slot)?.name.clone()));
        self.covering.iter().for_each(|covering| covering.report(&mut report));
        report
    }

    pub(super) async fn finish(self) {
        if let Some(covering) = self.covering {
            covering.finish().await;
        }
    }
}
