//! Who holds a functional alias, across the fleet.
//!
//! Each vehicle tells of its own users' claims. The holders follow from all the claims by one rule, which needs no
//! clock, and each vehicle takes the alias from those of its own users who have lost it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Users;
use crate::id::Id;

#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Claim {
    /// Above that of every claim that was known when it was made. One that comes back from storage may be stale, so it
    /// has none and gives way to any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    rank: Option<u64>,
    /// The user from whom the alias was taken over.
    #[serde(skip_serializing_if = "Option::is_none")]
    displaces: Option<Id>,
}

impl Users {
    /// Earliest first. `here` are those who hold it at this vehicle, in that order. A claim past `limit` has lost,
    /// even if its vehicle has yet to learn that.
    pub(crate) fn holders(&self, alias: &Id, here: &[Id], limit: Option<usize>) -> Vec<Id> {
        if self.elsewhere.claims_on(alias).next().is_none() {
            return here.to_vec();
        }
        let (own, restored) = (self.own_claims.get(alias), Claim::default());
        let own = here.iter().map(|user| (user, own.and_then(|own| own.get(user)).unwrap_or(&restored)));
        let mut claims: Vec<_> = own.chain(self.elsewhere.claims_on(alias)).collect();
        claims.sort_by_key(|&(user, claim)| (claim.rank.unwrap_or(u64::MAX), user));
        let displaced: BTreeMap<_, _> =
            claims.iter().filter_map(|(_, claim)| Some((claim.displaces.as_ref()?, claim.rank))).collect();
        let mut seen = BTreeSet::new();
        claims.retain(|&(user, claim)| displaced.get(user).is_none_or(|by| claim.rank >= *by) && seen.insert(user));
        claims.into_iter().take(limit.unwrap_or(usize::MAX)).map(|(user, _)| user.clone()).collect()
    }

    /// `user` holds the alias here from now on. One who holds it elsewhere too has the same claim in both places.
    pub(crate) fn claim(&mut self, alias: &Id, user: &Id, displaces: Option<Id>, is_holder: bool) {
        let own = self.own_claims.get(alias).into_iter().flatten();
        let known: Vec<_> = own.chain(self.elsewhere.claims_on(alias)).collect();
        let next = known.iter().filter_map(|(_, claim)| claim.rank).max().unwrap_or_default().saturating_add(1);
        let held = known.iter().filter(|(holder, _)| is_holder && *holder == user).max_by_key(|(_, claim)| claim.rank);
        let claim = held.map_or(Claim { rank: Some(next), displaces }, |&(_, claim)| claim.clone());
        self.own_claims.entry(alias.clone()).or_default().insert(user.clone(), claim);
    }

    pub(crate) fn withdraw_claim(&mut self, alias: &Id, user: &Id) {
        if self.own_claims.get_mut(alias).is_some_and(|all| all.remove(user).is_some() && all.is_empty()) {
            self.own_claims.remove(alias);
        }
    }

    pub(crate) fn own_claim(&self, alias: &Id, user: &Id) -> Claim {
        self.own_claims.get(alias).and_then(|all| all.get(user)).cloned().unwrap_or_default()
    }
}
