//! Which areas concern which user.

use std::collections::HashSet;

use super::{Directory, UserIndex};
use crate::config::{Area, Config};
use crate::id::Id;

/// The IDs in one area's settings.
pub(super) struct AreaIdentities {
    group: Option<Id>,
    users: Option<HashSet<Id>>,
}

pub(super) fn identities(config: &Config) -> Vec<AreaIdentities> {
    let of = |area: &Area| AreaIdentities {
        group: area.group.as_ref().map(Id::new),
        users: area.users.as_ref().map(|users| users.iter().map(Id::new).collect()),
    };
    config.areas.iter().map(of).collect()
}

impl Directory {
    /// Each with its group. Only a peer knows the members of its group, so such an area concerns everyone that it lists.
    pub(crate) fn areas_for(&self, user: UserIndex) -> impl Iterator<Item = (&Area, Option<&Id>)> {
        let user = self.user_id(user);
        let is_for_user = move |AreaIdentities { group, users }: &AreaIdentities| {
            users.as_ref().is_none_or(|users| users.contains(user))
                && group.as_ref().is_none_or(|group| match self.find_group(group) {
                    Some(index) => self.find_member(index, user).is_some(),
                    None => self.peer_of(group).is_some(),
                })
        };
        let all = self.config.areas.iter().zip(&self.area_identities);
        all.filter(move |(_, ids)| is_for_user(ids)).map(|(area, ids)| (area, ids.group.as_ref()))
    }
}
