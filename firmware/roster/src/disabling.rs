//! Who is shut out. This is not in the site file, and is read without the rest of the roster, so that it is quick.

use std::collections::BTreeSet;

use anyhow::Result;
use automerge::{ROOT, ReadDoc};
use site::identity;

use crate::{
    Replica,
    entry::{joined, name_and_key, parts, under},
    register::{DISABLED, ORDINARY, candidates, stored},
    replica::Cause,
};

fn key_of(user: &str) -> String {
    joined(&joined(DISABLED, &identity(user)), "")
}

impl Replica {
    /// The identities of the disabled users. A disable wins over an enable that did not know of it.
    pub fn disabled(&self) -> BTreeSet<String> {
        let keys = self.doc.map_range(ROOT, under(DISABLED)).map(|item| item.key);
        let disabled = keys.filter(|key| candidates(&self.doc, key, None).iter().any(|it| !it.text.is_empty()));
        disabled.filter_map(|key| Some(parts(name_and_key(&key)?.0).1.to_owned())).collect()
    }

    /// Disabling again counts, since another vehicle may be enabling the user meanwhile.
    pub fn set_disabled(&mut self, user: &str, disabled: bool) -> Result<()> {
        let key = key_of(user);
        let present = candidates(&self.doc, &key, None);
        if !disabled && present.iter().all(|it| it.text.is_empty()) {
            return Ok(());
        }
        // Automerge would leave out a value that is the same as before.
        let rank = present.iter().map(|it| it.rank.saturating_add(1)).fold(ORDINARY, u32::max);
        self.commit(None, Cause::Disabling, vec![(key, stored(rank, if disabled { "true" } else { "" }))])
    }

    /// The vehicle on which the user was disabled or, if it is not, last enabled.
    pub fn disabled_or_enabled_on(&self, user: &str) -> String {
        let decisive = candidates(&self.doc, &key_of(user), None).into_iter().max_by_key(|it| !it.text.is_empty());
        decisive.map(|it| self.vehicle_of(&it.operation)).unwrap_or_default()
    }

    /// The users whom this vehicle's gateway is known to have disabled. It is saved, and is not shared.
    ///
    /// One whom the gateway has disabled and who is not here was disabled by its operator, so the fleet must hear of it.
    pub fn enforced(&mut self) -> &mut BTreeSet<String> {
        &mut self.own.enforced
    }

    /// Takes in the users whom the gateway has disabled by itself, as before there was a fleet or just before a crash.
    pub fn take_in_disabled(&mut self, users: &[String]) -> Result<()> {
        let known = self.disabled();
        for user in users.iter().map(|user| identity(user)) {
            if self.own.enforced.insert(user.clone()) && !known.contains(&user) {
                self.set_disabled(&user, true)?;
            }
        }
        Ok(())
    }
}
