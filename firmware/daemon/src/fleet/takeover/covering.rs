//! This vehicle's side of others' takeover: it offers, holds their rows, watches their addresses, and stands in.

use std::{
    collections::BTreeMap,
    io,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use control::FleetHealth;
use fleet::{Identity, Link, Vehicle};
use interfaces::BorrowedAddress;
use tokio::sync::mpsc;
use wire::neighbour::{Kind, Message};

use super::{
    Host,
    listener::Listener,
    note::Note,
    rows::{Batch, Rows},
    stand_in::{Outcome, StandIn},
    ward::{Correction, Reach, Standing, Ward},
};

/// An address is vacant when this many queries in a row, this far apart, get no answer.
const QUERIES: u32 = 3;
const QUERY_GAP: Duration = Duration::from_millis(60);
/// Between queries for an address that still answers, or that is not yet known to be on the link.
const SLOW_GAP: Duration = Duration::from_secs(1);
/// Between queries for an address that is stood in at. It bounds how long a clash can last.
pub(super) const GUARD_GAP: Duration = Duration::from_millis(200);
/// After which of those queries the address is announced again.
const ANNOUNCEMENTS: [u32; 6] = [1, 5, 10, 25, 50, 75];
/// How often a vehicle in reach is asked for, before it is taken to be on another link.
const PROOFS: u32 = 10;
/// How long a vehicle that has said goodbye gets to start again, and a host that has claimed the address to use it.
const RESTART: Duration = Duration::from_secs(3);
/// How long the address of a lost vehicle is watched, and handsets are kept for its return.
const WATCH: Duration = Duration::from_secs(300);

const MOST_WARDS: usize = 64;
const MOST_STAND_INS: usize = 4;

pub(super) struct Covering {
    host: Host,
    link: Link,
    identity: Identity,
    /// Or why this vehicle cannot cover others.
    listener: Result<Listener, String>,
    /// By ID.
    wards: BTreeMap<u64, Ward>,
    /// Each stand-in sends one.
    outcomes: mpsc::UnboundedReceiver<(u64, Outcome)>,
    report_outcome: mpsc::UnboundedSender<(u64, Outcome)>,
}

impl Covering {
    pub(super) fn new(host: Host, link: Link, identity: Identity) -> Self {
        let listener = Listener::open(host.member.site.core.address.ip());
        let (report_outcome, outcomes) = mpsc::unbounded_channel();
        Self { host, link, identity, listener, wards: BTreeMap::new(), outcomes, report_outcome }
    }

    pub(super) fn reached(&mut self, slot: u8, vehicle: &Vehicle) {
        if self.listener.is_err() {
            self.listener = Listener::open(self.host.member.site.core.address.ip());
        }
        let is_own_stand_in = self.identity.vehicle_id(vehicle.address) == vehicle.id;
        if is_own_stand_in || !self.listener.as_ref().is_ok_and(|it| it.segment.has_room_for(vehicle.address.ip())) {
            return;
        }
        let (now, has_room) = (Instant::now(), self.wards.len() < MOST_WARDS);
        if let Some(ward) = self.wards.get_mut(&vehicle.id) {
            ward.vehicle = vehicle.clone();
            (ward.reach, ward.next_query, ward.queries) = (Reach::Unproven(slot), Some(now), 0);
        } else if has_room {
            self.wards.insert(vehicle.id, Ward::new(vehicle.clone(), slot, now));
        }
        for ward in self.wards.values_mut().filter(|ward| ward.vehicle.address == vehicle.address) {
            // Two stand-ins settle it between them by ARP, or else both would give way.
            if vehicle.stands_in_for.is_none() {
                ward.give_way(now);
            }
            ward.settle(slot, vehicle, &self.link);
        }
    }

    pub(super) fn lost(&mut self, slot: u8, farewell: bool) {
        let now = Instant::now();
        if let Some(ward) = self.wards.values_mut().find(|ward| ward.slot() == Some(slot)) {
            (ward.reach, ward.queries) = (Reach::Lost { watch_until: now + WATCH }, 0);
            ward.next_query = Some(if farewell { now + RESTART } else { now });
        }
        // What a stand-in has left is out of date if the owner is back.
        let owners = self.wards.values().filter(|ward| ward.slot().is_some() && ward.vehicle.stands_in_for.is_none());
        let owned: Vec<_> = owners.map(|ward| ward.vehicle.address).collect();
        let is_superseded = |ward: &&mut Ward| ward.slot().is_none() && owned.contains(&ward.vehicle.address);
        self.wards.values_mut().filter(is_superseded).for_each(|ward| ward.rows = None);
        self.forget_idle(now);
    }

    /// `None` if the vehicle has chosen another.
    pub(super) fn stored(&mut self, slot: u8, batch: Option<Batch>) {
        if let Some(ward) = self.wards.values_mut().find(|ward| ward.reach == Reach::Offered(slot)) {
            let before = ward.rows.take();
            ward.rows = batch.and_then(|batch| Rows::after(before, batch));
        }
    }

    fn forget_idle(&mut self, now: Instant) {
        self.wards.retain(|_, ward| match ward.reach {
            Reach::Lost { watch_until } => {
                let has_a_use = ward.rows.is_some() || matches!(ward.correction, Correction::Due { .. });
                ward.standing.is_some() || (has_a_use && now < watch_until)
            }
            _ => true,
        });
    }

    pub(super) async fn work(&mut self) {
        let deadline = self.wards.values().filter_map(Ward::deadline).min();
        let listener = self.listener.as_ref().ok();
        tokio::select! {
            Some((id, outcome)) = self.outcomes.recv() => self.ended(id, outcome),
            Some(()) = async { listener?.wait().await; Some(()) } => {}
            () = tokio::time::sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => {}
        }
        // An answer that waits must be seen before its query is counted as unanswered.
        self.listener.as_ref().map(Listener::read).unwrap_or_default().iter().for_each(|it| self.heard(it));
        let now = Instant::now();
        let due = self.wards.iter().filter(|(_, ward)| ward.deadline().is_some_and(|at| at <= now));
        due.map(|(&id, _)| id).collect::<Vec<_>>().into_iter().for_each(|id| self.attend_to(id, now));
        self.forget_idle(now);
    }

    fn heard(&mut self, message: &Message) {
        let (now, sender) = (Instant::now(), message.sender());
        let asked_for = (message.kind == Kind::Query).then(|| message.addresses.destination());
        // A host that is about to use an address asks for it from none.
        let claimed = if sender.is_unspecified() { asked_for } else { Some(sender) };
        for ward in self.wards.values_mut() {
            let (is_claimed, is_asked_for) = (claimed == Some(ward.ip()), asked_for == Some(ward.ip()));
            // Not for a host that only asks: it would take the announcement for a rival's.
            if sender == ward.ip() && matches!(ward.correction, Correction::Owed) {
                ward.correction = Correction::to(message.mac, now);
            }
            match (&ward.standing, ward.reach, &self.listener) {
                (Some(_), ..) if is_claimed => ward.give_way(now),
                (Some(Standing { release_at: None, .. }), _, Ok(Listener { segment, .. }))
                    if is_asked_for && sender.is_ipv6() =>
                {
                    // The asker tries again.
                    let _ = segment.answer(message);
                }
                (None, Reach::Unproven(slot), _) if is_claimed => {
                    Note::Offer.send(&self.link, slot);
                    (ward.reach, ward.next_query) = (Reach::Offered(slot), None);
                }
                (None, Reach::Lost { .. }, _) if is_claimed => {
                    (ward.queries, ward.next_query) = (0, ward.next_query.max(Some(now + SLOW_GAP)));
                }
                _ => {}
            }
        }
    }

    fn attend_to(&mut self, id: u64, now: Instant) {
        let Some(mut ward) = self.wards.remove(&id) else { return };
        ward.give_back_address(now, self.listener.as_ref().ok().map(|it| &it.segment));
        if ward.next_query.take_if(|at| *at <= now).is_some() {
            let is_in_reach = self.wards.values().any(|other| other.ip() == ward.ip() && other.slot().is_some());
            let is_vacant = ward.slot().is_none() && ward.standing.is_none() && ward.queries >= QUERIES;
            match is_vacant {
                true if is_in_reach => (ward.queries, ward.next_query) = (0, Some(now + SLOW_GAP)),
                true => self.stand_in_for(&mut ward, now),
                false => self.query(&mut ward, now),
            }
        }
        self.wards.insert(id, ward);
    }

    fn query(&mut self, ward: &mut Ward, now: Instant) {
        let Ok(segment) = self.listener.as_ref().map(|it| &it.segment) else {
            self.listener = Listener::open(self.host.member.site.core.address.ip());
            return (ward.queries, ward.next_query) = (0, Some(now + SLOW_GAP));
        };
        let asked = segment.ask(ward.ip());
        // A query that was not sent proves nothing.
        ward.queries = if asked.is_ok() { ward.queries.saturating_add(1) } else { 0 };
        let gap = match (&ward.standing, ward.reach) {
            (Some(Standing { address: Some(address), release_at: None, hosts, .. }), _) => {
                // A failure of either is mended by the next.
                let _ = address.renew();
                let _ = ANNOUNCEMENTS.contains(&ward.queries).then(|| segment.claim(ward.ip(), hosts));
                Some(GUARD_GAP)
            }
            (Some(_), _) => Some(QUERY_GAP),
            (None, Reach::Unproven(_)) => (ward.queries < PROOFS).then_some(SLOW_GAP),
            (None, Reach::Offered(_)) => None,
            (None, Reach::Lost { .. }) => Some(if asked.is_ok() { QUERY_GAP } else { SLOW_GAP }),
        };
        ward.next_query = gap.map(|gap| now + gap);
        if asked.is_err_and(|error| is_interface_gone(&error)) {
            self.listener = Err("its interface has gone".into());
        }
    }

    fn stand_in_for(&self, ward: &mut Ward, now: Instant) {
        match self.start_stand_in(ward) {
            Ok(Some(standing)) => {
                (ward.standing, ward.queries, ward.next_query) = (Some(standing), 0, Some(now + GUARD_GAP));
                ward.correction = Correction::Owed;
            }
            Ok(None) => ward.rows = None,
            Err(error) => self.failed(ward, now, &error),
        }
    }

    /// `None` if the vehicle had no handsets.
    fn start_stand_in(&self, ward: &Ward) -> Result<Option<Standing>> {
        let (Some(rows), Ok(Listener { segment, .. })) = (&ward.rows, &self.listener) else { return Ok(None) };
        let Some(plan) = StandIn::plan(&ward.vehicle, rows.clone()) else { return Ok(None) };
        let running = self.wards.values().filter(|other| other.standing.is_some()).count();
        ensure!(running < MOST_STAND_INS, "this vehicle stands in for {running} others already");
        let address = BorrowedAddress::take(segment, ward.ip()).context("cannot add its address")?;
        let hosts = plan.hosts();
        segment.claim(ward.ip(), &hosts).context("cannot announce its address")?;
        let (id, outcomes) = (ward.vehicle.id, self.report_outcome.clone());
        let stand_in = StandIn::start(plan, self.host.clone(), move |outcome| drop(outcomes.send((id, outcome))))?;
        Ok(Some(Standing { stand_in, address: Some(address), hosts, release_at: None }))
    }

    fn failed(&self, ward: &mut Ward, now: Instant, error: &anyhow::Error) {
        const RETRY: Duration = Duration::from_secs(10);
        let text = format!("{} is gone, and its handsets cannot be served here: {error:#}", ward.vehicle.name);
        self.host.member.faults.raise_for(("takeover", "failed"), 2 * RETRY, text);
        (ward.queries, ward.next_query) = (0, Some(now + RETRY));
    }

    fn ended(&mut self, id: u64, outcome: Outcome) {
        let (Some(mut ward), now) = (self.wards.remove(&id), Instant::now()) else { return };
        (ward.standing, ward.queries, ward.next_query) = (None, 0, Some(now));
        if let Reach::Lost { watch_until } = &mut ward.reach {
            // Two stand-ins that have both given way must not come back together.
            let spread = Duration::from_millis((getrandom::u32().unwrap_or(0) % 1000).into());
            ward.next_query = Some(now + RESTART + spread);
            *watch_until = if matches!(outcome, Outcome::Failed(_)) { *watch_until } else { now + WATCH };
        }
        match outcome {
            Outcome::Unneeded => (ward.rows, ward.must_return) = (None, false),
            Outcome::GaveWay(None) => {}
            Outcome::GaveWay(Some(rows)) => (ward.rows, ward.must_return) = (Some(rows), true),
            Outcome::Failed(error) => self.failed(&mut ward, now, &error),
        }
        let at_address = self.wards.values().chain([&ward]).filter(|it| it.vehicle.address == ward.vehicle.address);
        let present = at_address.filter_map(|it| Some((it.slot()?, it.vehicle.clone())));
        if let Some((slot, vehicle)) = present.min_by_key(|(_, vehicle)| vehicle.stands_in_for) {
            ward.settle(slot, &vehicle, &self.link);
        }
        self.wards.insert(id, ward);
    }

    pub(super) fn report(&self, report: &mut FleetHealth) {
        let mut alarms = Vec::new();
        for Ward { vehicle, reach, rows, standing, .. } in self.wards.values() {
            let progress = standing.as_ref().map(|it| it.stand_in.progress()).filter(|it| it.has_served);
            if let Some(progress) = progress {
                let problem = progress.problem.map(|text| format!(" ({text})")).unwrap_or_default();
                let Vehicle { name, address, .. } = vehicle;
                alarms.push(format!("{name} is gone, and this vehicle serves its handsets at {address}{problem}"));
                report.stands_in_for.push(name.clone());
            } else if matches!(reach, Reach::Offered(_)) && rows.is_some() {
                report.covers.push(vehicle.name.clone());
            }
        }
        report.cannot_cover = self.listener.as_ref().err().cloned();
        self.host.member.faults.set(("stand-in", ""), (!alarms.is_empty()).then(|| alarms.join("; ")));
    }

    pub(super) async fn finish(mut self) {
        self.wards.values_mut().for_each(|ward| ward.give_way(Instant::now()));
        let running = self.wards.values().filter(|ward| ward.standing.is_some()).count();
        for _ in 0..running {
            self.outcomes.recv().await;
        }
    }
}

fn is_interface_gone(error: &io::Error) -> bool {
    use rustix::io::Errno;
    matches!(Errno::from_io_error(error), Some(Errno::NXIO | Errno::NODEV))
}
