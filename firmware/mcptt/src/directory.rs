//! Finds users, groups and members by any spelling of their URIs.

mod agencies;
mod areas;
mod differences;
mod routes;
mod succession;
mod vehicles;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

pub(crate) use self::differences::Differences;
pub(crate) use self::routes::Route;
pub(crate) use self::vehicles::ANOTHER_VEHICLE;
use crate::announcement::{ANNOUNCER, RADIO_CHECK};
use crate::config::{Alias, Config, Group, Member, Peer, Right, Rights, User};
use crate::documents::Catalogue;
use crate::group_keys::Audience;
use crate::id::{Id, same_identity};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct UserIndex(usize);

impl UserIndex {
    pub(crate) fn position(self) -> usize {
        self.0
    }
}

/// A position among the site file's groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SiteGroupIndex(pub(crate) usize);

/// A group that this gateway controls.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum GroupIndex {
    Site(SiteGroupIndex),
    /// One that was made while the gateway runs, by how many were made before it.
    Made(usize),
}

/// This text names a group's stored row, and so decides the order in which groups are restored.
impl fmt::Debug for GroupIndex {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const FIRST_MADE: usize = 1 << 24;
        match self {
            Self::Site(SiteGroupIndex(at)) => write!(f, "GroupIndex({at})"),
            Self::Made(serial) => write!(f, "GroupIndex({})", FIRST_MADE + serial),
        }
    }
}

/// A member of one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MemberIndex {
    /// A position in the group's member list.
    Listed(usize),
    /// In a constituent group, the temporary group above it. In a fleet, also the vehicle that runs the floor.
    Upstream,
    /// The same group on a vehicle that follows this one's floor.
    Vehicle(contract::Slot),
    /// Whoever calls for help from beyond a patch on another vehicle. It has no place in a call.
    FarPatch,
    /// The gateway itself, while it plays an announcement.
    Announcer,
    /// The radio-check user, in a group that does not list it.
    RadioCheck,
}

impl MemberIndex {
    pub(crate) fn position(self) -> Option<usize> {
        match self {
            Self::Listed(at) => Some(at),
            Self::Upstream | Self::Vehicle(_) | Self::FarPatch | Self::Announcer | Self::RadioCheck => None,
        }
    }

    /// Whether it is the gateway's own, and so the same in every group: see [`Directory::own_member`].
    pub(crate) fn is_own(self) -> bool {
        matches!(self, Self::Announcer | Self::RadioCheck)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AliasIndex(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerIndex(pub(crate) usize);

/// The IDs of a group and of its members, in the order of its settings.
pub(crate) struct GroupIdentities {
    pub(crate) group: Id,
    pub(crate) members: Vec<Id>,
}

pub(crate) struct Directory {
    pub(crate) config: Config,
    /// These three are in the order of `config`.
    user_ids: Vec<Id>,
    public_identities: Vec<Id>,
    group_identities: Vec<GroupIdentities>,
    by_id: HashMap<Id, UserIndex>,
    by_public_identity: HashMap<String, UserIndex>,
    /// The users' IDs as the site file spells them, which the journal shares.
    pub(crate) user_spellings: Arc<HashSet<String>>,
    groups: HashMap<Id, SiteGroupIndex>,
    members: Vec<HashMap<Id, MemberIndex>>,
    aliases: HashMap<Id, AliasIndex>,
    area_identities: Vec<areas::AreaIdentities>,
    /// The profile of a user or a server whose own gateway has checked its rights.
    pub(crate) guest: User,
    /// The announcer, and the radio-check user.
    own_members: [(Member, Id); 2],
    /// Whether any user or group has a display name.
    pub(crate) has_names: bool,
    /// `None` unless the site has `[web]`.
    pub(crate) catalogue: Option<Arc<Catalogue>>,
    /// By group. It is empty unless the site has `[keys]`.
    pub(crate) audiences: Vec<Audience>,
    routes: routes::Routes,
    agencies: agencies::Agencies,
    /// By slot.
    vehicles: Vec<Peer>,
    retired: succession::Retired,
}

impl Directory {
    pub(crate) fn new(config: Config) -> Self {
        Self { catalogue: Catalogue::new(&config).map(Arc::new), ..Self::with_retired(config, Default::default()) }
    }

    pub(crate) fn user(&self, index: UserIndex) -> &User {
        &self.config.users[index.0]
    }

    pub(crate) fn user_id(&self, index: UserIndex) -> &Id {
        &self.user_ids[index.0]
    }

    pub(crate) fn public_identity(&self, index: UserIndex) -> &Id {
        &self.public_identities[index.0]
    }

    /// The users at `start` and later, each with its position.
    pub(crate) fn users_from(&self, start: usize) -> impl Iterator<Item = (usize, UserIndex)> {
        (start..self.config.users.len()).map(|at| (at, UserIndex(at))).filter(|&(_, index)| self.has_user(index))
    }

    /// The same for the site file's groups.
    pub(crate) fn groups_from(&self, start: usize) -> impl Iterator<Item = (usize, SiteGroupIndex)> {
        (start..self.config.groups.len()).map(|at| (at, SiteGroupIndex(at))).filter(|&(_, index)| self.has_group(index))
    }

    pub(crate) fn group(&self, index: SiteGroupIndex) -> &Group {
        &self.config.groups[index.0]
    }

    pub(crate) fn group_identities(&self, index: SiteGroupIndex) -> &GroupIdentities {
        &self.group_identities[index.0]
    }

    pub(crate) fn find_user(&self, mcptt_id: &Id) -> Option<UserIndex> {
        self.by_id.get(mcptt_id).copied()
    }

    pub(crate) fn profile_of(&self, mcptt_id: &Id) -> Option<&User> {
        self.find_user(mcptt_id).map(|index| self.user(index))
    }

    /// A user's ID as the site file spells it.
    pub(crate) fn site_user_id(&self, mcptt_id: &Id) -> Option<&Id> {
        self.find_user(mcptt_id).map(|index| self.user_id(index))
    }

    pub(crate) fn find_public_identity(&self, uri: &sip::Uri) -> Option<UserIndex> {
        self.by_public_identity.get(&uri.identity()).copied()
    }

    pub(crate) fn find_group(&self, id: &Id) -> Option<SiteGroupIndex> {
        self.groups.get(id).copied()
    }

    pub(crate) fn find_member(&self, group: SiteGroupIndex, mcptt_id: &Id) -> Option<MemberIndex> {
        self.members[group.0].get(mcptt_id).copied()
    }

    pub(crate) fn own_member(&self, member: MemberIndex) -> &(Member, Id) {
        &self.own_members[usize::from(member == MemberIndex::RadioCheck)]
    }

    pub(crate) fn find_alias(&self, id: &Id) -> Option<&Alias> {
        self.aliases.get(id).map(|index| &self.config.aliases[index.0])
    }

    /// An alias's ID as the site file spells it.
    pub(crate) fn site_alias_id(&self, id: &Id) -> Option<&Id> {
        self.aliases.get_key_value(id).map(|(id, _)| id)
    }

    /// The peer that owns an alias, if this gateway does not.
    pub(crate) fn owner_of_alias(&self, id: &Id) -> Option<PeerIndex> {
        self.peer_of(id).filter(|_| self.find_alias(id).is_none())
    }

    /// The one spelling of an alias's ID, if it is the site's or may be a peer's.
    pub(crate) fn alias_id(&self, id: &Id) -> Option<Id> {
        self.site_alias_id(id).cloned().or_else(|| self.peer_of(id).map(|_| id.to_canonical()))
    }

    pub(crate) fn peer(&self, index: PeerIndex) -> &Peer {
        index.vehicle().map_or_else(|| &self.config.peers[index.0], |slot| &self.vehicles[usize::from(slot.0)])
    }

    pub(crate) fn is_in_our_domain(&self, id: &Id) -> bool {
        id.domain().is_some_and(|domain| domain.eq_ignore_ascii_case(&self.config.domain))
    }

    /// The one spelling of a group's ID, if a known server would control it. That server knows whether it exists.
    pub(crate) fn group_id(&self, id: &Id) -> Option<Id> {
        match self.find_group(id) {
            Some(index) => Some(self.group_identities(index).group.clone()),
            None => (self.is_in_our_domain(id) || self.peer_of(id).is_some()).then(|| id.to_canonical()),
        }
    }

    /// Whether a Request-URI names one of this gateway's identities, by its domain or at the gateway's address.
    pub(crate) fn is_addressed(&self, uri: &sip::Uri, own: &str) -> bool {
        let at_our_address = || self.config.addresses().any(|it| uri.host().trim_matches(['[', ']']).parse() == Ok(it));
        same_identity(own, uri.as_str())
            || (at_our_address() && sip::Uri::parse(own).is_ok_and(|own| own.user() == uri.user()))
    }

    /// A radio check needs its group's key even where there is no `[web]`.
    pub(crate) fn serves_subscriptions_to_documents(&self) -> bool {
        self.catalogue.is_some() || self.config.keys.is_some()
    }

    /// The identity that the gateway asserts toward handsets.
    pub(crate) fn own_identity(&self) -> String {
        let configured = self.config.service_identities.first().cloned();
        configured.unwrap_or_else(|| format!("sip:mcptt@{}", self.config.domain))
    }
}

fn own_members(domain: &str) -> [(Member, Id); 2] {
    [(ANNOUNCER, Some(u8::MAX)), (RADIO_CHECK, None)].map(|(name, priority)| {
        let id = format!("sip:{name}@{domain}");
        (Member { priority, ..Member::new(&id) }, Id::new(id))
    })
}

fn guest() -> User {
    User { rights: Rights::everyday().with(Right::LocationInfoWhenTalking, true), ..User::new("") }
}
