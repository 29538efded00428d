//! Removes users and groups, and every mention of them.

use std::collections::HashSet;

use anyhow::Result;
use mcptt::config::Right;
use toml_edit::Item;

use super::{Action, Draft, Kind, entries::id_in, layout};
use crate::identity;

/// Lists that mean "anybody" when absent, the right that overrides each, and the right to deny for "nobody".
pub const RESTRICTIONS: [(&str, Right, Right); 2] = [
    ("may_call", Right::PrivateCallToAnyUser, Right::PrivateCall),
    ("callable_from", Right::ToReceivePrivateCallFromAnyUser, Right::PrivateCallParticipation),
];

/// A user's keys that hold one ID.
const CHOICES: [&str; 5] =
    ["emergency_group", "imminent_peril_group", "alert_group", "emergency_recipient", "alert_recipient"];

impl Draft {
    pub fn remove(&mut self, kind: Kind, ids: &[String]) -> Result<()> {
        let gone: HashSet<_> = ids.iter().map(|id| identity(id)).collect();
        let is_gone = |id: &str| gone.contains(&identity(id));
        for (place, id) in self.ids(kind).iter().enumerate().rev().filter(|(_, id)| is_gone(id)) {
            layout::remove_entry(&mut self.document, kind.key(), place);
            self.record(Action::Remove, kind, id, None);
        }
        self.find_places();
        for kind in Kind::ALL {
            self.ids(kind).iter().try_for_each(|id| self.strike(kind, id, &is_gone))?;
        }
        match kind {
            Kind::Group => self.remove_lone_patches(),
            Kind::User => self.ids(Kind::Group).iter().try_for_each(|group| self.disown(group, &is_gone)),
            _ => Ok(()),
        }
    }

    /// A group outlasts its owner, and becomes the operator's.
    fn disown(&mut self, group: &str, is_gone: &dyn Fn(&str) -> bool) -> Result<()> {
        if self.entry(Kind::Group, group)?.get("owner").and_then(Item::as_str).is_some_and(is_gone) {
            self.unset(Kind::Group, group, "owner")?;
            self.unset(Kind::Group, group, "stored_as")?;
        }
        Ok(())
    }

    pub(super) fn remove_lone_patches(&mut self) -> Result<()> {
        let mut lone = self.ids(Kind::Patch);
        lone.retain(|id| self.list(Kind::Patch, id, "groups").is_ok_and(|groups| groups.len() < 2));
        if lone.is_empty() { Ok(()) } else { self.remove(Kind::Patch, &lone) }
    }

    /// Takes the IDs that are gone out of one entry.
    pub(super) fn strike(&mut self, kind: Kind, id: &str, is_gone: &dyn Fn(&str) -> bool) -> Result<()> {
        let entry = self.entry(kind, id)?;
        let mut details = Vec::new();
        for (key, item) in entry.iter_mut() {
            let mut struck = |named: Option<&str>| {
                let named = named.filter(|named| is_gone(named));
                details.extend(named.map(|named| format!("{named} is out of {}", key.get())));
                named.is_some()
            };
            if let Some(tables) = item.as_array_of_tables_mut() {
                tables.retain(|table| !struck(table.get("id").and_then(Item::as_str)));
            } else if let Some(list) = item.as_array_mut() {
                layout::retain(list, |item| !struck(id_in(item)));
            }
        }
        for key in CHOICES {
            if let Some(named) = entry.get(key).and_then(Item::as_str).filter(|named| is_gone(named)) {
                details.push(format!("no {key} (was {named}), so any may be used"));
                entry.remove(key);
            }
        }
        for key in ["forward_to", "forward_to_alias"] {
            if let Some(named) = entry.get(key).and_then(Item::as_str).filter(|named| is_gone(named)) {
                details.push(format!("no {key} (was {named}), so calls are not forwarded there"));
                entry.remove(key);
            }
        }
        details.into_iter().for_each(|detail| self.record(Action::Change, kind, id, Some(detail)));
        self.keep_restrictions(kind, id)
    }

    /// A user who could call only someone who has gone must not become free to call anybody.
    fn keep_restrictions(&mut self, kind: Kind, id: &str) -> Result<()> {
        for (key, any_user, at_all) in RESTRICTIONS {
            let entry = self.entry(kind, id)?;
            let list = |key| entry.get(key).and_then(Item::as_array);
            let names = |key, right: Right| list(key).into_iter().flatten().any(|it| it.as_str() == Some(right.name()));
            if !list(key).is_some_and(|list| list.is_empty()) {
                continue;
            }
            let is_settled = names("allow", any_user) || names("deny", at_all);
            self.unset(kind, id, key)?;
            if !is_settled {
                if let Some(allowed) = self.entry(kind, id)?.get_mut("allow").and_then(Item::as_array_mut) {
                    layout::retain(allowed, |right| right.as_str() != Some(at_all.name()));
                }
                layout::push(self.list(kind, id, "deny")?, at_all.name().into());
                let detail = format!("{} is denied, because {key} has nobody left", at_all.name());
                self.record(Action::Change, kind, id, Some(detail));
            }
        }
        Ok(())
    }
}
