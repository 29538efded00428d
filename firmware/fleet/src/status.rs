//! The fleet as one vehicle sees it, for the operator.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::{
    Folder, Summary, Vehicle,
    key::PublicKey,
    trust::{Standing, Trust},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The name of the fleet's first vehicle.
    pub fleet: String,
    pub domain: String,
    /// This vehicle's name.
    pub vehicle: String,
    /// Without a running link, nothing is known of who is in reach.
    pub running: bool,
    /// This vehicle comes first. A key that several boxes use is listed once for each.
    pub vehicles: Vec<VehicleStatus>,
    pub meet: Vec<Meeting>,
    pub alarms: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VehicleStatus {
    pub name: String,
    /// The fingerprint of its key.
    pub key: String,
    pub link: Reach,
    /// The vehicles that relay the link.
    pub through: Vec<String>,
    pub round_trip_ms: Option<u64>,
    pub address: Option<SocketAddr>,
    pub release: Option<String>,
    pub roster: Option<String>,
    pub handsets: Option<u32>,
    /// The name of the dead vehicle whose address it has taken.
    pub stands_in_for: Option<String>,
    pub invited_by: Option<String>,
    pub revoked_by: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Reach {
    ThisVehicle,
    Direct,
    Relayed,
    OutOfReach,
    /// Its inviter was revoked by a vehicle that had not heard of it.
    Lapsed,
    Revoked,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Meeting {
    pub address: SocketAddr,
    /// The vehicle that is reached there.
    pub vehicle: Option<String>,
}

/// This vehicle, or one in reach.
#[derive(Clone)]
pub(crate) struct Present {
    pub(crate) key: PublicKey,
    pub(crate) vehicle: Vehicle,
    pub(crate) summary: Option<Summary>,
    pub(crate) slot: Option<u8>,
    pub(crate) reach: Reach,
    pub(crate) through: Vec<String>,
    pub(crate) round_trip: Option<Duration>,
}

/// Quick to make, so that the link's thread leaves the long list to whoever asks for it.
#[derive(Clone)]
pub(crate) struct Snapshot {
    trust: Arc<Trust>,
    own: PublicKey,
    pub(crate) present: Vec<Present>,
    meetings: Vec<Meeting>,
    pub(crate) alarms: Vec<String>,
}

impl Snapshot {
    pub(crate) fn new(
        trust: Arc<Trust>,
        own: PublicKey,
        present: Vec<Present>,
        meetings: Vec<Meeting>,
        mut alarms: Vec<String>,
    ) -> Self {
        alarms.extend(trust.objection(&own).map(|it| format!("this vehicle is shut out of the fleet: {it}")));
        let mut boxes = BTreeMap::<_, Vec<_>>::new();
        for Present { key, vehicle, .. } in present.iter().filter(|it| it.vehicle.stands_in_for.is_none()) {
            boxes.entry(key).or_default().push(vehicle.address.to_string());
        }
        alarms.extend(boxes.into_iter().filter(|(_, it)| it.len() > 1).map(|(key, addresses)| {
            let (name, addresses) = (trust.name_of(key), addresses.join(" and "));
            format!("the boxes at {addresses} both have the key of {name}. Give one an invitation of its own")
        }));
        let mut names = BTreeMap::<_, Vec<_>>::new();
        trust.members().for_each(|(key, name)| names.entry(name.to_lowercase()).or_default().push(key));
        alarms.extend(names.into_values().filter(|it| it.len() > 1).map(|keys| {
            let shown: Vec<_> = keys.iter().map(|it| it.fingerprint()).collect();
            format!(
                "{} vehicles are named {}, with the keys {}",
                keys.len(),
                trust.name_of(keys[0]),
                shown.join(" and ")
            )
        }));
        Self { trust, own, present, meetings, alarms }
    }

    pub(crate) fn status(&self) -> Status {
        let is_absent = |key: &PublicKey| self.present.iter().all(|it| it.key != *key);
        let absent = self.trust.vehicles().filter(|(key, _)| is_absent(key)).map(|(key, _)| self.enrolled(key));
        let mut vehicles: Vec<_> = self.present.iter().map(|it| self.in_reach(it)).chain(absent).collect();
        vehicles
            .sort_by(|one, other| (one.link, &one.name, one.address).cmp(&(other.link, &other.name, other.address)));
        Status {
            fleet: self.trust.fleet_name(),
            domain: self.trust.domain().to_owned(),
            vehicle: self.trust.name_of(&self.own),
            running: !self.present.is_empty(),
            vehicles,
            meet: self.meetings.clone(),
            alarms: self.alarms.clone(),
        }
    }

    fn enrolled(&self, key: &PublicKey) -> VehicleStatus {
        let standing = self.trust.standing(key);
        VehicleStatus {
            name: self.trust.name_of(key),
            key: key.fingerprint(),
            link: match standing {
                _ if *key == self.own => Reach::ThisVehicle,
                Standing::Member => Reach::OutOfReach,
                Standing::Revoked { .. } => Reach::Revoked,
                Standing::Lapsed | Standing::Unknown => Reach::Lapsed,
            },
            through: Vec::new(),
            round_trip_ms: None,
            address: None,
            release: None,
            roster: None,
            handsets: None,
            stands_in_for: None,
            invited_by: self.trust.inviter_of(key).map(|it| self.trust.name_of(&it)),
            revoked_by: if let Standing::Revoked { by } = standing { Some(self.trust.name_of(&by)) } else { None },
        }
    }

    fn in_reach(&self, present: &Present) -> VehicleStatus {
        let Present { key, vehicle, summary, .. } = present;
        let name_of_dead = |id| {
            let dead = self.trust.vehicles().find(|(key, _)| key.vehicle_id(vehicle.address) == id);
            dead.map_or_else(|| vehicle.address.to_string(), |(_, name)| name.to_owned())
        };
        VehicleStatus {
            link: present.reach,
            through: present.through.clone(),
            round_trip_ms: present.round_trip.map(|it| it.as_millis() as u64),
            address: Some(vehicle.address),
            release: Some(vehicle.release.clone()),
            roster: summary.as_ref().map(|it| it.roster.clone()),
            handsets: summary.as_ref().map(|it| it.handsets),
            stands_in_for: vehicle.stands_in_for.map(name_of_dead),
            ..self.enrolled(key)
        }
    }
}

pub(crate) fn meetings_alarm(error: &anyhow::Error) -> String {
    format!("distant vehicles may not be met: {error:#}. Remove it, and run `talkgate fleet meet` again")
}

impl Folder {
    /// What the files alone say.
    pub fn status(&self) -> Result<Status> {
        let identity = self.require_identity()?;
        let meetings = self.meetings();
        let alarms = Vec::from_iter(meetings.as_ref().err().map(meetings_alarm));
        let meetings = meetings.into_iter().flatten().map(|address| Meeting { address, vehicle: None }).collect();
        let trust = Arc::new(self.trust(&identity)?);
        Ok(Snapshot::new(trust, identity.key.public(), Vec::new(), meetings, alarms).status())
    }
}
