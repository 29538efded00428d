//! What this vehicle holds of one that it covers, or may cover.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use fleet::{Link, Vehicle};
use interfaces::{BorrowedAddress, Segment};
use wire::ethernet::Mac;

use super::{note::Note, rows::Rows, stand_in::StandIn};

/// How long a stand-in that gives way may keep the address, to end its calls.
const LAST_WORDS: Duration = Duration::from_millis(300);
/// Broadcasts get lost on a radio link.
const CORRECTIONS: u32 = 3;
const CORRECTION_GAP: Duration = Duration::from_millis(200);

/// A vehicle in this one's subnet.
pub(super) struct Ward {
    pub(super) vehicle: Vehicle,
    pub(super) reach: Reach,
    /// Only if it has chosen this vehicle.
    pub(super) rows: Option<Rows>,
    /// The rows are a stand-in's, which whoever has the address next must be given.
    pub(super) must_return: bool,
    pub(super) standing: Option<Standing>,
    pub(super) correction: Correction,
    pub(super) next_query: Option<Instant>,
    /// Since the last answer, or since the stand-in began.
    pub(super) queries: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// It has yet to answer on this link.
    Unproven(u8),
    Offered(u8),
    Lost {
        watch_until: Instant,
    },
}

pub(super) struct Standing {
    pub(super) stand_in: StandIn,
    pub(super) address: Option<BorrowedAddress>,
    /// The addresses of its handsets.
    pub(super) hosts: Vec<IpAddr>,
    /// When the address must go, once the stand-in has been told to stop.
    pub(super) release_at: Option<Instant>,
}

/// Handsets that were told that the address is at this box must be told when it is not.
#[derive(Clone, Copy)]
pub(super) enum Correction {
    None,
    /// No other host has been heard to use the address yet.
    Owed,
    Due {
        mac: Mac,
        at: Instant,
        left: u32,
    },
}

impl Correction {
    pub(super) fn to(mac: Mac, now: Instant) -> Self {
        Self::Due { mac, at: now, left: CORRECTIONS }
    }
}

impl Ward {
    pub(super) fn new(vehicle: Vehicle, slot: u8, now: Instant) -> Self {
        let (reach, correction, next_query) = (Reach::Unproven(slot), Correction::None, Some(now));
        Self { vehicle, reach, rows: None, must_return: false, standing: None, correction, next_query, queries: 0 }
    }

    pub(super) fn ip(&self) -> IpAddr {
        self.vehicle.address.ip()
    }

    pub(super) fn slot(&self) -> Option<u8> {
        match self.reach {
            Reach::Unproven(slot) | Reach::Offered(slot) => Some(slot),
            Reach::Lost { .. } => None,
        }
    }

    pub(super) fn give_way(&mut self, now: Instant) {
        if let Some(standing) = &mut self.standing {
            standing.stand_in.stop();
            standing.release_at.get_or_insert(now + LAST_WORDS);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let giving_back = match (&self.standing, self.correction) {
            (Some(Standing { address: Some(_), release_at, .. }), _) => *release_at,
            (_, Correction::Due { at, .. }) => Some(at),
            _ => None,
        };
        self.next_query.into_iter().chain(giving_back).min()
    }

    /// Takes the step that is due, if any: first the address goes, and then its new place is announced.
    pub(super) fn give_back_address(&mut self, now: Instant, segment: Option<&Segment>) {
        if let Some(Standing { address, release_at, .. }) = &mut self.standing {
            address.take_if(|_| release_at.is_some_and(|at| at <= now));
            if address.is_some() {
                return;
            }
        }
        if let Correction::Due { mac, at, left } = self.correction
            && at <= now
        {
            // If the link is down, nobody is misled.
            let _ = segment.map(|segment| segment.announce(self.ip(), mac));
            let next = Correction::Due { mac, at: now + CORRECTION_GAP, left: left - 1 };
            self.correction = if left > 1 { next } else { Correction::None };
        }
    }

    /// `present` has this address. It gets what a stand-in has left, and rows from before the owner's return go.
    pub(super) fn settle(&mut self, slot: u8, present: &Vehicle, link: &Link) {
        if self.standing.is_some() || (self.vehicle.id != present.id && self.slot().is_some()) {
            return;
        }
        if let Some(rows) = self.rows.as_ref().filter(|_| std::mem::take(&mut self.must_return)) {
            Note::Returned(rows.whole()).send(link, slot);
        }
        if present.stands_in_for.is_none() || present.id == self.vehicle.id {
            self.rows = None;
        }
    }
}
