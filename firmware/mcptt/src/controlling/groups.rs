//! The table of the groups that this gateway controls, and what is kept for each.

use std::collections::BTreeMap;
use std::time::Instant;

use super::GroupRef;
use super::call::Call;
use super::emergency::Emergency;
use super::kind::Kind;
use super::subscriptions::Subscribers;
use super::temporary::{AlertRelay, Regrouped};
use super::vehicles::InFleet;
use crate::boundary::ClientId;
use crate::config::{Group, Member};
use crate::directory::{Directory, GroupIdentities, GroupIndex, MemberIndex, SiteGroupIndex};
use crate::id::Id;

#[derive(Default)]
pub(super) struct Groups {
    /// In the order of the directory, which has their settings.
    site: Vec<GroupEntry>,
    made: BTreeMap<usize, Made>,
    ever_made: usize,
}

struct Made {
    config: Group,
    identities: GroupIdentities,
    entry: GroupEntry,
}

/// The parts are apart so that a view can borrow each in its own way.
#[derive(Default)]
pub(super) struct GroupEntry {
    pub(super) state: GroupState,
    pub(super) call: Option<Box<Call>>,
    pub(super) subscribers: Subscribers,
}

/// What a group has whether or not a call is running.
#[derive(Default)]
pub(super) struct GroupState {
    pub(super) kind: Kind,
    /// Each affiliated client, with its MCPTT client ID (9.2.2.3.2).
    pub(super) affiliated: BTreeMap<MemberIndex, BTreeMap<ClientId, String>>,
    pub(super) emergency: Emergency,
    /// The functional alias under which each member last spoke up.
    pub(super) aliases: BTreeMap<MemberIndex, Id>,
    /// The one that each has bound to the group, while they have it.
    pub(super) bound_aliases: BTreeMap<MemberIndex, Id>,
    /// Set while the group is a constituent of a patch or a regroup.
    pub(super) regrouped: Option<Regrouped>,
    /// The user for whom each focus in the call last spoke up.
    pub(super) speakers: BTreeMap<MemberIndex, Id>,
    pub(super) alert_relay: AlertRelay,
    pub(super) fleet: InFleet,
}

impl Groups {
    /// The site file has this many groups now. One that it no longer has keeps its position.
    pub(super) fn grow_to(&mut self, site_groups: usize) {
        self.site.resize_with(site_groups, GroupEntry::default);
    }

    /// Adds a group, under an index that none has had. It goes when [`Kind::is_spent`] says so. Its ID and members are
    /// those of `identities`, whatever `settings` says.
    pub(super) fn make(&mut self, settings: Group, identities: GroupIdentities, state: GroupState) -> GroupIndex {
        let serial = self.ever_made;
        self.ever_made += 1;
        let members = identities.members.iter().map(|id| Member::new(id.as_str())).collect();
        let config = Group { id: identities.group.to_string(), members, ..settings };
        self.made.insert(serial, Made { config, identities, entry: GroupEntry { state, ..GroupEntry::default() } });
        GroupIndex::Made(serial)
    }

    pub(super) fn remove_if_spent(&mut self, index: GroupIndex) -> Option<(GroupIdentities, GroupState)> {
        let GroupIndex::Made(serial) = index else { return None };
        let is_spent = |entry: &GroupEntry| entry.state.kind.is_spent(entry.call.is_some());
        let (_, made) = self.made.extract_if(serial..=serial, |_, made| is_spent(&made.entry)).next()?;
        Some((made.identities, made.entry.state))
    }

    pub(super) fn entry(&self, index: GroupIndex) -> Option<&GroupEntry> {
        match index {
            GroupIndex::Site(at) => self.site.get(at.0),
            GroupIndex::Made(serial) => self.made.get(&serial).map(|made| &made.entry),
        }
    }

    pub(super) fn get<'a>(&'a self, directory: &'a Directory, index: GroupIndex) -> Option<GroupRef<'a>> {
        let GroupEntry { state, call, .. } = self.entry(index)?;
        let (config, identities) = match index {
            GroupIndex::Site(at) => (directory.group(at), directory.group_identities(at)),
            GroupIndex::Made(serial) => self.made.get(&serial).map(|made| (&made.config, &made.identities))?,
        };
        Some(GroupRef { directory, index, config, identities, state, call: call.as_deref() })
    }

    pub(super) fn get_mut<'a>(
        &'a mut self,
        directory: &'a Directory,
        index: GroupIndex,
    ) -> Option<(&'a Group, &'a GroupIdentities, &'a mut GroupEntry)> {
        match index {
            GroupIndex::Site(at) => {
                self.site.get_mut(at.0).map(|entry| (directory.group(at), directory.group_identities(at), entry))
            }
            GroupIndex::Made(serial) => {
                self.made.get_mut(&serial).map(|made| (&made.config, &made.identities, &mut made.entry))
            }
        }
    }

    /// The settings, IDs and kind of a group that was made. Those of the site's groups change only by a reload.
    pub(super) fn made_mut(&mut self, index: GroupIndex) -> Option<(&mut Group, &mut GroupIdentities, &mut Kind)> {
        let GroupIndex::Made(serial) = index else { return None };
        self.made.get_mut(&serial).map(|made| (&mut made.config, &mut made.identities, &mut made.entry.state.kind))
    }

    /// The group that users know by this ID.
    pub(super) fn find(&self, directory: &Directory, id: &Id) -> Option<GroupIndex> {
        directory.find_group(id).map(GroupIndex::Site).or_else(|| {
            let mut standing = self.made().filter(|(_, _, entry)| entry.state.kind.rules().is_standing);
            standing.find(|(_, identities, _)| identities.group == *id).map(|(index, ..)| index)
        })
    }

    pub(super) fn site(&self) -> impl Iterator<Item = (SiteGroupIndex, &GroupEntry)> {
        self.site.iter().enumerate().map(|(at, entry)| (SiteGroupIndex(at), entry))
    }

    pub(super) fn site_entry(&self, index: SiteGroupIndex) -> &GroupEntry {
        &self.site[index.0]
    }

    /// The site's groups that are `wanted`, as a list, so that each can be visited.
    pub(super) fn site_where(&self, wanted: impl Fn(&GroupEntry) -> bool) -> Vec<GroupIndex> {
        self.site().filter(|(_, entry)| wanted(entry)).map(|(at, _)| GroupIndex::Site(at)).collect()
    }

    /// Oldest first.
    pub(super) fn made(&self) -> impl Iterator<Item = (GroupIndex, &GroupIdentities, &GroupEntry)> {
        self.made.iter().map(|(&serial, made)| (GroupIndex::Made(serial), &made.identities, &made.entry))
    }

    /// The site's groups, then the other standing ones, then those that were made for one call.
    pub(super) fn indexes(&self) -> impl Iterator<Item = GroupIndex> {
        let made = |standing| self.made().filter(move |(_, _, entry)| entry.state.kind.rules().is_standing == standing);
        let site = self.site().map(|(at, _)| GroupIndex::Site(at));
        site.chain(made(true).chain(made(false)).map(|(index, ..)| index))
    }
}

impl GroupEntry {
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let call = self.call.as_ref().and_then(|call| call.next_deadline());
        let GroupState { kind, emergency, .. } = &self.state;
        [call, kind.next_deadline(), emergency.ends_at, self.subscribers.next_deadline()].into_iter().flatten().min()
    }
}

impl GroupState {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// 6.3.6.
    pub(super) fn is_affiliated(&self, member: MemberIndex, client: ClientId) -> bool {
        self.affiliated.get(&member).is_some_and(|clients| clients.contains_key(&client))
    }

    pub(super) fn clients(&self) -> impl Iterator<Item = (MemberIndex, ClientId)> {
        self.affiliated.iter().flat_map(|(&member, clients)| clients.keys().map(move |&client| (member, client)))
    }
}
