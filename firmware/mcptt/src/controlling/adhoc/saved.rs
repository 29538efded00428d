//! Ad hoc groups across a restart.

use serde::{Deserialize, Serialize};

use super::alert::Alerted;
use super::criteria::Criteria;
use super::{Adhoc, Basis};
use crate::boundary::ClientId;
use crate::context::Context;
use crate::controlling::{Controlling, GroupRef};
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedAdhoc {
    /// The caller first.
    members: Vec<SavedMember>,
    criteria: Option<String>,
    #[serde(default)]
    former_criteria: Vec<String>,
    key_group: Option<Id>,
    used_priority: Option<u32>,
    uses_group_indications: bool,
    #[serde(default)]
    has_alert: bool,
}

#[derive(Serialize, Deserialize)]
struct SavedMember {
    id: Id,
    basis: Basis,
    alias: Option<Id>,
    #[serde(default)]
    is_alerted: bool,
    /// Each with the group whose key it uses.
    handsets: Vec<(u64, Option<Id>)>,
}

impl GroupRef<'_> {
    pub(in crate::controlling) fn save_adhoc(&self) -> Option<SavedAdhoc> {
        let adhoc = self.state.kind.adhoc()?;
        let member = |(at, invitee): (usize, &super::Invitee)| {
            let clients = self.state.affiliated.get(&MemberIndex::Listed(at)).into_iter().flat_map(|it| it.keys());
            SavedMember {
                id: self.identities.members[at].clone(),
                basis: invitee.basis,
                alias: invitee.alias.clone(),
                is_alerted: invitee.alerted != Alerted::No,
                handsets: clients.map(|client| (client.to_stored(), adhoc.key_groups.get(client).cloned())).collect(),
            }
        };
        Some(SavedAdhoc {
            members: adhoc.invitees.iter().enumerate().map(member).collect(),
            criteria: self.report_criteria(),
            former_criteria: adhoc.former_criteria.clone(),
            key_group: adhoc.key_group.clone(),
            used_priority: adhoc.used_priority,
            uses_group_indications: adhoc.uses_group_indications,
            has_alert: adhoc.has_alert,
        })
    }
}

impl Controlling {
    pub(in crate::controlling) fn restore_adhoc(
        &mut self,
        cx: &Context,
        id: &Id,
        saved: SavedAdhoc,
    ) -> Option<GroupIndex> {
        let SavedAdhoc {
            members,
            criteria,
            former_criteria,
            key_group,
            used_priority,
            uses_group_indications,
            has_alert,
        } = saved;
        let adhoc = Adhoc {
            criteria: criteria.and_then(|text| Criteria::parse(&text).ok()),
            key_group,
            used_priority,
            uses_group_indications,
            has_alert,
            former_criteria,
            review_at: Some(cx.now),
            ..Adhoc::default()
        };
        let index = self.make_adhoc_group(id, &members.first()?.id, adhoc);
        for SavedMember { id, basis, alias, is_alerted, handsets } in members {
            let mut roll = self.roll(index)?;
            let Some(at) = roll.enrol(&id, basis) else { break };
            roll.adhoc.invitees[at].alias = alias;
            // Whether it arrived is not known.
            roll.adhoc.invitees[at].alerted = if is_alerted { Alerted::FailedAt(cx.now) } else { Alerted::No };
            let clients: Vec<_> =
                handsets.iter().map(|(client, _)| (ClientId::from_stored(*client), String::new())).collect();
            let keyed =
                handsets.into_iter().filter_map(|(client, group)| Some((ClientId::from_stored(client), group?)));
            roll.adhoc.key_groups.extend(keyed);
            if basis.is_wanted() {
                let (_, _, entry) = self.groups.get_mut(cx.directory, index)?;
                entry.state.affiliated.insert(MemberIndex::Listed(at), clients.into_iter().collect());
            }
        }
        Some(index)
    }
}
