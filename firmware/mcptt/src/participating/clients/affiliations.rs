//! Beginning and undoing one affiliation, which a call or an alert may do as well as a PUBLISH.

use std::collections::BTreeSet;

use super::{Affiliation, Clients};
use crate::boundary::{ClientId, Party, ToControlling};
use crate::context::Context;
use crate::directory::Directory;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

impl Clients {
    /// 9.2.2.2.12: marks the client as affiliating. Returns `None` if it already is.
    pub(in crate::participating) fn begin_affiliation(
        &mut self,
        directory: &Directory,
        id: ClientId,
        group: &Id,
        clause: &'static str,
    ) -> Result<Option<Party>, Refusal> {
        let group = &directory
            .group_id(group)
            .ok_or_else(|| Refusal::new(403, "9.2.2.3.3", format!("there is no group {group}")).setting("group.id"))?;
        let Some(client) = self.get(id) else { return Ok(None) };
        if client.affiliations.get(group).is_some_and(|&status| status != Affiliation::Deaffiliating) {
            return Ok(None);
        }
        self.require_protection(directory, id, Some(group))?;
        let user = directory.user(client.user);
        if let Some(limit) = user.max_affiliations.filter(|_| !id.is_console()) {
            let groups: BTreeSet<_> = self.radios(client.user).flat_map(|client| client.groups()).collect();
            require(groups.len() < limit || groups.contains(group), || {
                Refusal::new(486, clause, format!("{group} would be more than the user's {limit} affiliations"))
                    .warning(Warning::TOO_MANY_AFFILIATIONS)
                    .setting("user.max_affiliations")
            })?;
        }
        let party = client.party(directory, group);
        if let Some(client) = self.get_mut(id) {
            client.affiliations.insert(group.clone(), Affiliation::Affiliating);
            client.implicit_affiliations.retain(|group| client.affiliations.contains_key(group));
            client.implicit_affiliations.insert(group.clone());
        }
        Ok(Some(party))
    }

    /// The client has asked for the group itself, so a call that fails no longer takes it away.
    pub(in crate::participating) fn keep_affiliation(&mut self, id: ClientId, group: &Id) {
        self.get_mut(id).into_iter().for_each(|client| _ = client.implicit_affiliations.remove(group));
    }

    /// 9.2.2.2.14. The controlling function may have recorded the affiliation before the call failed, so it is told.
    pub(in crate::participating) fn cancel_affiliation(&mut self, cx: &mut Context, party: Party) {
        if let Some(client) = self.get_mut(party.client) {
            if !client.implicit_affiliations.remove(&party.group) && client.groups().any(|own| *own == party.group) {
                return cx.roles.tell_controlling(ToControlling::Affiliate(party));
            }
            client.affiliations.insert(party.group.clone(), Affiliation::Deaffiliating);
        }
        cx.roles.tell_controlling(ToControlling::Deaffiliate(party));
    }
}
