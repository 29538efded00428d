//! What vehicles know of each other's users: where their handsets are, which aliases they hold, and where they stand.
//!
//! A vehicle speaks only of its own handsets and passes nothing on, so no message can circle.

mod aliases;
mod deliveries;
mod positions;
mod presence;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use contract::LegId;
use serde::{Deserialize, Serialize};

pub(crate) use self::aliases::Claim;
use self::deliveries::Deliveries;
pub(crate) use self::positions::DatedPosition;
use self::positions::PositionQueue;
use self::presence::Elsewhere;
pub(crate) use self::presence::{Handset, Marks, Presence};
use super::{Fleet, Message, Slot};
use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::id::Id;
use crate::status::AlertKind;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum UserMessage {
    /// Each entry replaces all that the sender has said of its user.
    Presence(Vec<Presence>),
    Positions(Vec<DatedPosition>),
    /// Both vehicles have this handset. Has it registered with the receiver in the last `within_ms`, and is it there?
    HasMoved {
        binding: Binding,
        marks: Marks,
        within_ms: u64,
    },
    /// It has, and it is. No other answer is sent.
    Moved(Binding),
    /// The operator of the sender has given this command.
    Command {
        user: Id,
        command: Command,
    },
    /// A call for help in a private call has been cancelled.
    HelpEnded {
        user: Id,
        kind: AlertKind,
        with: Id,
        by_operator: bool,
    },
    /// All of the sender's peers.
    Agencies(Vec<Agency>),
    /// All the peers' users who hold an alias at the sender.
    Guests {
        alias: Id,
        claims: BTreeMap<Id, Claim>,
    },
    /// By user, the aliases that are bound to groups.
    Bindings(Vec<(Id, crate::controlling::UserBindings)>),
    /// It is never told later, when it might be taken for the answer to a newer call for help.
    Acknowledged {
        user: Id,
        alerts: Vec<(AlertKind, crate::alerts::Place)>,
        by: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Agency {
    pub(crate) domain: String,
    pub(crate) is_up: bool,
}

/// A handset at the vehicle that asks about it, as it stood after one REGISTER.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Binding {
    pub(crate) user: Id,
    pub(crate) handset: u64,
    pub(crate) registers: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Command {
    HangUp,
    Revoke,
    Locate,
    StopListening,
    /// As `Locate`, for an ad hoc call by distance and not for an operator.
    Survey,
}

/// A handset at another vehicle, by that vehicle's number for it.
#[derive(Clone, Copy)]
pub(crate) struct FarHandset {
    pub(crate) slot: Slot,
    pub(crate) number: u64,
}

#[derive(Default)]
pub(crate) struct Users {
    pub(crate) elsewhere: Elsewhere,
    /// For each user with a handset here, a hash of what the vehicles in reach were last told.
    pub(crate) told: BTreeMap<UserIndex, u64>,
    /// Users of whom they must be told, besides those whose handsets have changed.
    pub(crate) untold: Vec<UserIndex>,
    /// The vehicles that have yet to be told of everyone, each with the last user that it has been told of.
    pub(crate) newcomers: BTreeMap<Slot, Option<UserIndex>>,
    /// By alias, those of the holders here.
    own_claims: BTreeMap<Id, BTreeMap<Id, Claim>>,
    pub(crate) positions: PositionQueue,
    /// Where the invitations that wait in the roles' queue are to go.
    pub(crate) invited: BTreeMap<ClientId, FarHandset>,
    pub(crate) deliveries: Deliveries,
    /// The legs of trunks to other vehicles.
    pub(crate) legs: BTreeSet<LegId>,
    /// The calls for help in private calls that have been cancelled during this input: user, kind and other end.
    pub(crate) ended_help: Vec<(Id, AlertKind, Id)>,
    /// The peers here, as the other vehicles were last told.
    pub(crate) own_agencies: Vec<Agency>,
    /// The latest ad hoc groups whose alerts have come from other vehicles.
    pub(crate) adhoc_groups: std::collections::VecDeque<(Id, Slot)>,
    /// Each vehicle's, by domain in lower case, with whether the link is up.
    pub(crate) agencies: BTreeMap<Slot, BTreeMap<String, bool>>,
}

impl Users {
    /// `now` while a vehicle has yet to be told of everyone.
    pub(crate) fn next_deadline(&self, now: Instant) -> Option<Instant> {
        if self.newcomers.is_empty() { self.positions.due() } else { Some(now) }
    }
}

impl Fleet {
    /// Why the agency of `id` cannot be reached through the vehicle in `slot`, if it cannot.
    pub(crate) fn agency_trouble(&self, slot: Slot, id: &Id) -> Option<String> {
        let domain = id.domain()?;
        match self.users.agencies.get(&slot).and_then(|all| all.get(domain)) {
            Some(true) => None,
            Some(false) => Some(format!("{domain}, which runs the group, cannot be reached by {}", self.name_of(slot))),
            None => Some(format!("the vehicle that has the link to {domain}, which runs the group, is out of reach")),
        }
    }

    pub(crate) fn tell_of_users(&mut self, slot: Slot, message: UserMessage) {
        self.tell(slot, &Message::Users(message));
    }

    pub(crate) fn tell_all_of_users(&mut self, message: UserMessage) {
        self.tell_all(&Message::Users(message));
    }
}
