//! The directory after a reload. Running calls hold positions in it, so an entry keeps its position, and one that is
//! removed stays there, retired: nothing finds it by name any more.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::{Directory, GroupIdentities, MemberIndex, SiteGroupIndex, UserIndex};
use crate::config::{Config, Group, MAX_GROUPS, MAX_MEMBERS, MAX_PEERS, MAX_USERS, Member, Peer, User};
use crate::documents::Catalogue;
use crate::id::Id;

#[derive(Default)]
pub(super) struct Retired {
    users: BTreeSet<usize>,
    groups: BTreeSet<usize>,
    members: BTreeSet<(usize, usize)>,
}

impl Directory {
    pub(crate) fn successor(&self, mut config: Config) -> Self {
        let catalogue = Catalogue::new(&config).map(Arc::new);
        let (old, mut retired) = (&self.config, Retired::default());
        retired.users = arrange(
            &old.users,
            &mut config.users,
            |user| &user.id,
            |user| User { sip: String::new(), ..User::new(&user.id) },
        );
        retired.groups = arrange(
            &old.groups,
            &mut config.groups,
            |group| &group.id,
            |group| Group { disabled: true, ..Group::new(&group.id) },
        );
        for (at, (old, new)) in old.groups.iter().zip(&mut config.groups).enumerate() {
            let gone = arrange(&old.members, &mut new.members, |member| &member.id, |member| Member::new(&member.id));
            retired.members.extend(gone.into_iter().map(|member| (at, member)));
        }
        let nowhere = sip::Flow::udp(SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0));
        arrange(
            &old.peers,
            &mut config.peers,
            |peer| &peer.domain,
            |_| Peer { probe: false, ..Peer::new("", nowhere) },
        );
        // Nothing is held of a peer that an earlier reload removed, so neighbours can come and go for ever.
        for at in (0..old.peers.len()).filter(|&at| old.peers[at].domain.is_empty()) {
            if config.peers.len() > old.peers.len() {
                config.peers.swap_remove(at);
            }
        }
        Self { catalogue, agencies: self.agencies.clone(), ..Self::with_retired(config, retired) }
    }

    /// Whether so much is retired that only a restart should go on.
    pub(crate) fn is_cluttered(&self) -> bool {
        let Retired { users, groups, members } = &self.retired;
        let peers = self.config.peers.iter().filter(|peer| peer.domain.is_empty()).count();
        users.len() > MAX_USERS || groups.len() > MAX_GROUPS || members.len() > 100 * MAX_MEMBERS || peers > MAX_PEERS
    }

    /// Whether half of the groups or members that may be retired are.
    pub(crate) fn is_half_cluttered(&self) -> bool {
        self.retired.groups.len() > MAX_GROUPS / 2 || self.retired.members.len() > 50 * MAX_MEMBERS
    }

    pub(crate) fn has_user(&self, user: UserIndex) -> bool {
        !self.retired.users.contains(&user.0)
    }

    pub(crate) fn has_group(&self, group: SiteGroupIndex) -> bool {
        !self.retired.groups.contains(&group.0)
    }

    pub(crate) fn has_member(&self, group: SiteGroupIndex, member: MemberIndex) -> bool {
        member.position().is_none_or(|at| !self.retired.members.contains(&(group.0, at)))
    }

    /// How many users and groups there are.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (self.by_id.len(), self.groups.len())
    }

    pub(super) fn with_retired(config: Config, retired: Retired) -> Self {
        // A spelling is parsed once, however many groups its user is in.
        let mut parsed = HashMap::new();
        let mut parse = |text| Id::clone(parsed.entry(text).or_insert_with(|| Id::new(text)));
        let user_ids: Vec<_> = config.users.iter().map(|user| parse(&user.id)).collect();
        let public_identities: Vec<_> = config.users.iter().map(|user| parse(&user.sip)).collect();
        let group_identities: Vec<_> = config
            .groups
            .iter()
            .map(|group| GroupIdentities {
                group: parse(&group.id),
                members: group.members.iter().map(|member| parse(&member.id)).collect(),
            })
            .collect();
        let members = |(at, group): (usize, &GroupIdentities)| {
            index(group.members.iter().cloned(), MemberIndex::Listed, |member| retired.members.contains(&(at, member)))
        };
        let users = config.users.iter().enumerate().filter(|(at, _)| !retired.users.contains(at));
        let directory = Self {
            audiences: Vec::new(),
            user_spellings: Arc::new(users.map(|(_, user)| user.id.clone()).collect()),
            by_id: index(user_ids.iter().cloned(), UserIndex, |at| retired.users.contains(&at)),
            by_public_identity: index(public_identities.iter().map(|id| id.canonical().to_owned()), UserIndex, |at| {
                retired.users.contains(&at)
            }),
            aliases: index(config.aliases.iter().map(|alias| Id::new(&alias.id)), super::AliasIndex, |_| false),
            area_identities: super::areas::identities(&config),
            guest: super::guest(),
            own_members: super::own_members(&config.domain),
            has_names: config.users.iter().any(|it| it.name.is_some())
                || config.groups.iter().any(|it| it.name.is_some()),
            routes: super::routes::Routes::new(&config),
            catalogue: None,
            agencies: Default::default(),
            vehicles: super::vehicles::entries(&config),
            groups: index(group_identities.iter().map(|it| it.group.clone()), SiteGroupIndex, |at| {
                retired.groups.contains(&at)
            }),
            members: group_identities.iter().enumerate().map(members).collect(),
            user_ids,
            public_identities,
            group_identities,
            retired,
            config,
        };
        Self { audiences: crate::group_keys::Audience::of_groups(&directory), ..directory }
    }
}

fn index<K: Eq + Hash, T>(
    keys: impl Iterator<Item = K>,
    wrap: fn(usize) -> T,
    is_retired: impl Fn(usize) -> bool,
) -> HashMap<K, T> {
    keys.enumerate().filter(|&(at, _)| !is_retired(at)).map(|(at, key)| (key, wrap(at))).collect()
}

/// Puts `new` in the order of `old`, with additions last. Returns the positions that `retire` has had to fill.
fn arrange<T>(old: &[T], new: &mut Vec<T>, id: fn(&T) -> &String, retire: impl Fn(&T) -> T) -> BTreeSet<usize> {
    let positions: HashMap<_, _> = old.iter().enumerate().map(|(at, entry)| (id(entry), at)).collect();
    let mut places: Vec<Option<T>> = old.iter().map(|_| None).collect();
    for entry in new.drain(..) {
        match positions.get(id(&entry)) {
            Some(&at) => places[at] = Some(entry),
            None => places.push(Some(entry)),
        }
    }
    let retired = (0..old.len()).filter(|&at| places[at].is_none()).collect();
    new.extend(places.into_iter().enumerate().map(|(at, entry)| entry.unwrap_or_else(|| retire(&old[at]))));
    retired
}
