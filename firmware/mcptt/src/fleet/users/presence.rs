//! Which users have a handset at which other vehicle.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Claim, FarHandset};
use crate::boundary::ClientId;
use crate::config::{AnswerMode, MAX_USERS};
use crate::fleet::{Fleet, Slot, Vehicle};
use crate::id::Id;
use crate::participating::DataService;
use crate::participating::Whereabouts;
use crate::status;

/// How long the last word of a lost vehicle is kept, for a handset that comes from there.
const LAST_WORD_KEPT: Duration = Duration::from_secs(3600);

/// One user at one vehicle. With no handset, the user has left it.
#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub(crate) struct Presence {
    pub(crate) user: Id,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) handsets: Vec<Handset>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) aliases: BTreeMap<Id, Claim>,
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub(crate) struct Handset {
    pub(crate) number: u64,
    pub(crate) marks: Marks,
    pub(crate) authorised: bool,
    /// As it was published.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) answer_mode: Option<AnswerMode>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) groups: Vec<Id>,
    /// It goes on using its key when it moves. Any vehicle could open its upload anyway.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) keys: Option<crate::keys::ClientKeys>,
    #[serde(default, skip_serializing_if = "Whereabouts::is_blank")]
    pub(crate) whereabouts: Whereabouts,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_messaging: bool,
    #[serde(default, skip_serializing_if = "DataService::is_blank")]
    pub(crate) data: DataService,
}

/// What tells a handset from its user's others. Its address does not, since two vehicles may give out the same.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Marks {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) instance: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) client_id: Option<String>,
    /// That of its REGISTER.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) call_id: Option<String>,
}

impl Marks {
    pub(crate) fn fit(&self, other: &Self) -> bool {
        let is_same = |one: &Option<String>, other| one.is_some() && one == other;
        match (&self.instance, &other.instance) {
            (Some(one), Some(other)) => one == other,
            _ => is_same(&self.client_id, &other.client_id) || is_same(&self.call_id, &other.call_id),
        }
    }
}

impl Presence {
    pub(crate) fn handset_with(&self, marks: &Marks) -> Option<&Handset> {
        self.handsets.iter().find(|handset| handset.marks.fit(marks))
    }

    /// About how many strings it holds.
    pub(crate) fn size(&self) -> usize {
        1 + self.aliases.len()
            + self
                .handsets
                .iter()
                .map(|handset| {
                    3 + handset.groups.len()
                        + handset.whereabouts.size()
                        + handset.data.size()
                        + 8 * handset.keys.iter().len()
                })
                .sum::<usize>()
    }
}

/// All that one vehicle has said. It goes by ID, since that vehicle's roster may for a moment be ahead of ours.
#[derive(Default)]
struct Report {
    users: BTreeMap<Id, Presence>,
    holders_by_alias: BTreeMap<Id, BTreeSet<Id>>,
    /// By alias, the claims of peers' users.
    guests: BTreeMap<Id, BTreeMap<Id, Claim>>,
}

struct LastWord {
    vehicle: Vehicle,
    until: Instant,
    users: BTreeMap<Id, Presence>,
}

#[derive(Default)]
pub(crate) struct Elsewhere {
    in_reach: BTreeMap<Slot, Report>,
    /// The vehicle that was lost last comes first. No call goes by these.
    lost: VecDeque<LastWord>,
}

impl Elsewhere {
    /// Returns what it replaces.
    pub(crate) fn note(&mut self, slot: Slot, presence: Presence) -> Option<Presence> {
        let Report { users, holders_by_alias, .. } = self.in_reach.entry(slot).or_default();
        let old = users.remove(&presence.user);
        for alias in old.iter().flat_map(|old| old.aliases.keys()) {
            if holders_by_alias.get_mut(alias).is_some_and(|all| all.remove(&presence.user) && all.is_empty()) {
                holders_by_alias.remove(alias);
            }
        }
        if !presence.handsets.is_empty() && users.len() < MAX_USERS {
            for alias in presence.aliases.keys() {
                holders_by_alias.entry(alias.clone()).or_default().insert(presence.user.clone());
            }
            users.insert(presence.user.clone(), presence);
        }
        old
    }

    pub(crate) fn note_guests(&mut self, slot: Slot, alias: &Id, claims: BTreeMap<Id, Claim>) {
        let guests = &mut self.in_reach.entry(slot).or_default().guests;
        guests.remove(alias);
        if !claims.is_empty() && guests.len() < crate::config::MAX_ALIASES {
            guests.insert(alias.clone(), claims);
        }
    }

    /// Each alias that is held at a vehicle, with who holds it there. One may come twice.
    pub(crate) fn holdings_at(&self, slot: Slot) -> Vec<(Id, Vec<Id>)> {
        let Some(Report { holders_by_alias, guests, .. }) = self.in_reach.get(&slot) else { return Vec::new() };
        let own = holders_by_alias.iter().map(|(alias, users)| (alias.clone(), users.iter().cloned().collect()));
        own.chain(guests.iter().map(|(alias, claims)| (alias.clone(), claims.keys().cloned().collect()))).collect()
    }

    pub(crate) fn note_return(&mut self, vehicle: &Vehicle) {
        self.lost.retain(|last| last.vehicle.id != vehicle.id);
    }

    pub(crate) fn note_loss(&mut self, now: Instant, slot: Slot, vehicle: Vehicle) {
        let Some(Report { users, .. }) = self.in_reach.remove(&slot) else { return };
        self.lost.push_front(LastWord { vehicle, until: now + LAST_WORD_KEPT, users });
        let mut kept = 0;
        self.lost.retain(|last| {
            kept += last.users.len();
            now < last.until && kept <= MAX_USERS
        });
        self.lost.truncate(Slot::COUNT);
    }

    /// The user has been seen since, at a vehicle in reach or here, with these handsets.
    pub(crate) fn forget_last_word(&mut self, seen: &Presence) {
        for last in &mut self.lost {
            let Some(old) = last.users.get_mut(&seen.user) else { continue };
            // One that is not yet authorised may still need what is known of it.
            old.handsets.retain(|old| !seen.handset_with(&old.marks).is_some_and(|new| new.authorised));
            if old.handsets.is_empty() {
                last.users.remove(&seen.user);
            }
        }
    }

    pub(crate) fn of<'a>(&'a self, user: &Id) -> impl Iterator<Item = (Slot, &'a Presence)> {
        self.in_reach.iter().filter_map(move |(&slot, report)| Some((slot, report.users.get(user)?)))
    }

    /// Where the user was among the vehicles that are lost, the latest first.
    pub(crate) fn last_word_of<'a>(
        &'a self,
        now: Instant,
        user: &Id,
    ) -> impl Iterator<Item = (&'a Vehicle, &'a Presence)> {
        let kept = self.lost.iter().filter(move |last| now < last.until);
        kept.filter_map(move |last| Some((&last.vehicle, last.users.get(user)?)))
    }

    /// Those that are signed on.
    pub(crate) fn handsets_of<'a>(&'a self, user: &Id) -> impl Iterator<Item = (FarHandset, &'a Handset)> {
        self.of(user).flat_map(|(slot, presence)| {
            let signed_on = presence.handsets.iter().filter(|handset| handset.authorised);
            signed_on.map(move |handset| (FarHandset { slot, number: handset.number }, handset))
        })
    }

    pub(crate) fn is_affiliated(&self, user: &Id, group: &Id) -> bool {
        self.handsets_of(user).any(|(_, handset)| handset.groups.contains(group))
    }

    pub(super) fn claims_on<'a>(&'a self, alias: &'a Id) -> impl Iterator<Item = (&'a Id, &'a Claim)> {
        self.in_reach.values().flat_map(move |report| {
            let holders = report.holders_by_alias.get(alias).into_iter().flatten();
            let own = holders.filter_map(move |user| Some((user, report.users.get(user)?.aliases.get(alias)?)));
            own.chain(report.guests.get(alias).into_iter().flatten())
        })
    }
}

impl Fleet {
    /// The user's handsets that are signed on at other vehicles, or were at one that is lost.
    fn far_handsets<'a>(&'a self, now: Instant, user: &Id) -> impl Iterator<Item = &'a Handset> {
        let elsewhere = &self.users.elsewhere;
        let all = elsewhere.of(user).map(|it| it.1).chain(elsewhere.last_word_of(now, user).map(|it| it.1));
        all.flat_map(|presence| &presence.handsets).filter(|it| it.authorised || it.data.is_authorised())
    }

    pub(crate) fn far_radios<'a>(&'a self, now: Instant, user: &Id) -> impl Iterator<Item = &'a Handset> {
        self.far_handsets(now, user).filter(|it| !ClientId::from_stored(it.number).is_console())
    }

    pub(crate) fn has_far_console_in(&self, now: Instant, user: &Id, group: &Id) -> bool {
        self.far_handsets(now, user)
            .any(|it| ClientId::from_stored(it.number).is_console() && it.groups.contains(group))
    }

    /// Why a request that is served only for a handset at this vehicle fails, if the user is at another.
    pub(crate) fn served_elsewhere(&self, user: &Id) -> Option<String> {
        let (far, _) = self.users.elsewhere.handsets_of(user).next()?;
        Some(format!("{user} is at {}, and this request is served only there", self.name_of(far.slot)))
    }

    /// The user's handsets at other vehicles, for operators.
    pub(crate) fn report_elsewhere(&self, now: Instant, user: &Id) -> Vec<status::Elsewhere> {
        let elsewhere = &self.users.elsewhere;
        let in_reach = elsewhere.of(user).map(|(slot, presence)| (self.name_of(slot), true, presence));
        let lost = elsewhere.last_word_of(now, user).map(|(vehicle, presence)| (&*vehicle.name, false, presence));
        let mut all = Vec::new();
        for (vehicle, in_reach, presence) in in_reach.chain(lost) {
            all.extend(presence.handsets.iter().map(|handset| status::Elsewhere {
                vehicle: vehicle.to_owned(),
                in_reach,
                authorised: handset.authorised,
                affiliations: handset.groups.iter().map(Id::to_string).collect(),
                aliases: presence.aliases.keys().map(Id::to_string).collect(),
            }));
        }
        all
    }
}
