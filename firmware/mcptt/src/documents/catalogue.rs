//! Every document of one site, and who may read it.

use std::collections::HashMap;
use std::fmt;

use bodies::management::{
    DataProfile, DataServiceConfiguration, GroupDocument, InitialConfiguration, ServiceConfiguration, TimerPlace,
    UeConfiguration, UserProfile, xcap,
};

use super::areas::GroupAreas;
use super::path::{self, AUIDS, Folder};
use super::profile::Holdings;
use super::{Document, Etag, Name, XCAP_PATH, count, group, messaging, site_wide};
use crate::announcement::{ANNOUNCER, RADIO_CHECK};
use crate::config::{Config, Group, Right, User};
use crate::id::Id;

/// The documents of one configuration. A reader is given by MCPTT ID, and is `None` before signing in.
pub struct Catalogue {
    /// Without its users and groups.
    config: Config,
    origin: String,
    xcap_root: String,
    users: Vec<UserRow>,
    /// In the order of their IDs, as are each one's members, so that the order of the site file does not show.
    groups: Vec<GroupRow>,
    user_at: Positions,
    group_at: Positions,
    areas: GroupAreas,
    capabilities: Rendered,
    initial: Rendered,
    default_profile: Rendered,
    service: Rendered,
    data_service: Rendered,
}

struct UserRow {
    /// Without its password.
    user: User,
    id: Id,
    /// By the position of each group that lists the user, and in that order.
    memberships: Vec<Membership>,
    owned: Vec<usize>,
    aliases: Vec<String>,
    profile: Etag,
    ue_configuration: Etag,
    data_profile: Etag,
}

#[derive(Clone, Copy)]
struct Membership {
    group: usize,
    member: usize,
    /// That of the group's document with only this member's entry, if that is all that they may see.
    own_entry: Option<Etag>,
}

struct GroupRow {
    group: Group,
    whole: Etag,
}

/// By the canonical form of an ID.
struct Positions(HashMap<String, usize>);

impl Positions {
    fn of<'a>(ids: impl Iterator<Item = &'a String>) -> Self {
        Self(ids.enumerate().map(|(at, id)| (Id::new(id).canonical().to_owned(), at)).collect())
    }

    fn find(&self, id: &str) -> Option<usize> {
        self.0.get(id).or_else(|| self.0.get(Id::new(id).canonical())).copied()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rendered {
    pub content_type: &'static str,
    pub etag: Etag,
    pub body: Vec<u8>,
}

impl Rendered {
    fn new(content_type: &'static str, body: Vec<u8>) -> Self {
        Self { content_type, etag: Etag::of(&body), body }
    }
}

/// How a request wants its document.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Form<'a> {
    /// What the handset calls the gateway, if that is another of its names. The initial configuration then uses it.
    pub origin: Option<&'a str>,
    pub without_members: bool,
    /// A group's timers then go where MCOP can pass over them. The ETag stays the one that a NOTIFY gives.
    pub is_for_mcop: bool,
}

/// Why a document is not given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Denial {
    NotSignedIn,
    /// The path names another user, who may or may not exist.
    NotYours,
    NotAMember,
    NoSuchGroup,
    /// The group's own document, which says who its members are, is not on this vehicle.
    Unavailable,
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotSignedIn => "the document is only for a user of this site who has signed in",
            Self::NotYours => "the path names another user than the one who has signed in",
            Self::NotAMember => "the user is not a member of the group",
            Self::NoSuchGroup => "this site has no such group",
            Self::Unavailable => "the file that lists the group's members is not on this vehicle",
        })
    }
}

/// A document that its reader may have.
enum Found<'a> {
    Shared(&'a Rendered),
    Profile(&'a UserRow),
    UeConfiguration(&'a UserRow),
    DataProfile(&'a UserRow),
    Group { row: &'a GroupRow, reader: &'a UserRow, membership: Option<Membership> },
}

impl Catalogue {
    /// `None` if the site serves no documents. It writes each document once to find its ETag, so it is slow.
    pub fn new(site: &Config) -> Option<Self> {
        let origin = site.web_origin.clone()?;
        let mut config = site.clone();
        let (users, mut groups) = (std::mem::take(&mut config.users), std::mem::take(&mut config.groups));
        groups.sort_by(|a, b| a.id.cmp(&b.id));
        groups.iter_mut().for_each(|group| group.members.sort_by(|a, b| a.id.cmp(&b.id)));
        let initial = site_wide::initial_configuration(site, &origin).to_bytes();
        let mut catalogue = Self {
            user_at: Positions::of(users.iter().map(|user| &user.id)),
            group_at: Positions::of(groups.iter().map(|group| &group.id)),
            areas: GroupAreas::new(&site.areas),
            users: users.into_iter().map(UserRow::new).collect(),
            groups: groups.into_iter().map(|group| GroupRow { group, whole: Etag::default() }).collect(),
            capabilities: Rendered::new(xcap::CAPABILITIES_TYPE, xcap::capabilities(&AUIDS)),
            initial: Rendered::new(InitialConfiguration::CONTENT_TYPE, initial),
            default_profile: Rendered::new(UserProfile::CONTENT_TYPE, site_wide::default_profile(site)),
            service: Rendered::new(ServiceConfiguration::CONTENT_TYPE, site_wide::service_configuration(site)),
            data_service: Rendered::new(DataServiceConfiguration::CONTENT_TYPE, messaging::service_configuration(site)),
            xcap_root: format!("{origin}{XCAP_PATH}"),
            origin,
            config,
        };
        for alias in &site.aliases {
            for at in alias.users.iter().filter_map(|user| catalogue.user_at.find(user)) {
                catalogue.users[at].aliases.push(alias.id.clone());
            }
        }
        (0..catalogue.groups.len()).for_each(|at| catalogue.enter_group(at));
        (0..catalogue.users.len()).for_each(|at| catalogue.enter_user(at));
        Some(catalogue)
    }

    fn enter_group(&mut self, at: usize) {
        let group = &self.groups[at].group;
        let owner = group.owner.as_deref().and_then(|owner| self.user_at.find(owner));
        owner.into_iter().for_each(|owner| self.users[owner].owned.push(at));
        for (position, member) in group.members.iter().enumerate() {
            let Some(user) = self.user_at.find(&member.id) else { continue };
            let own_entry = (!member.may_see_members && owner != Some(user)).then(|| {
                let document = group::with_own_entry(group, member, self.users[user].user.priority);
                Etag::of(&self.write_group(document, TimerPlace::Standard))
            });
            self.users[user].memberships.push(Membership { group: at, member: position, own_entry });
        }
        self.groups[at].whole = Etag::of(&self.write_group(self.whole_group(group), TimerPlace::Standard));
    }

    fn enter_user(&mut self, at: usize) {
        let row = &mut self.users[at];
        // A peer's alias is known only by the limits that the user has under it.
        let is_a_peers = |id: &&String| {
            let id = Id::new(id);
            self.config.peers.iter().any(|peer| id.domain().is_some_and(|it| it.eq_ignore_ascii_case(&peer.domain)))
        };
        row.aliases.extend(row.user.alias_limits.iter().map(|limits| &limits.alias).filter(is_a_peers).cloned());
        row.aliases.sort();
        row.aliases.dedup();
        let holdings = self.holdings(&self.users[at]);
        let tags = (Etag::of(&self.write_profile(&holdings)), Etag::of(&holdings.ue_configuration().to_bytes()));
        (self.users[at].profile, self.users[at].ue_configuration) = tags;
        // It says nothing that these two do not, so it need not be written to tell when it changes.
        self.users[at].data_profile = Etag::of(format!("MCData {} {}", tags.0, self.initial.etag).as_bytes());
    }

    pub fn xcap_root(&self) -> &str {
        &self.xcap_root
    }

    /// Each document that a subscription to `path` covers, with the path to give for it. A single document is given
    /// even if it cannot be read now, since it may be later. A folder has only what `reader` may read.
    pub fn expand(&self, reader: &str, path: &str) -> Vec<(String, Document)> {
        if let Some(document) = Document::at(path) {
            return vec![(path.trim_start_matches('/').to_owned(), document)];
        }
        let (Some((path, folder)), Ok(reader)) = (Folder::at(path), self.reader(Some(reader))) else {
            return Vec::new();
        };
        let by_id = |at: usize| {
            let id = &self.groups[at].group.id;
            (format!("{path}{}", path::encoded(id)), Document::Group(Name::of(id)))
        };
        match folder {
            Folder::One(document, file) => {
                let is_readable = self.find(Some(&reader.user.id), &document).is_ok();
                is_readable.then(|| (format!("{path}{file}"), document)).into_iter().collect()
            }
            Folder::Groups => {
                let only_owned = reader.owned.iter().copied().filter(|&at| reader.membership(at).is_none());
                reader.memberships.iter().map(|it| it.group).chain(only_owned).map(by_id).collect()
            }
            Folder::StoredGroups(folder) if self.is_folder_of(reader, &folder) => {
                let stored = reader.owned.iter().map(|&at| &self.groups[at].group).map(|group| {
                    let file = group.stored_as.as_ref().unwrap_or(&group.id);
                    let document = Document::StoredGroup { folder: folder.clone(), file: Name::of(file) };
                    (format!("{path}{}", path::encoded(file)), document)
                });
                stored.collect()
            }
            Folder::StoredGroups(_) => Vec::new(),
        }
    }

    /// That of the document in its default [`Form`]. Nothing is written or hashed.
    pub fn etag(&self, reader: Option<&str>, document: &Document) -> Result<Etag, Denial> {
        Ok(self.find(reader, document)?.etag())
    }

    pub fn render(&self, reader: Option<&str>, document: &Document, form: Form<'_>) -> Result<Rendered, Denial> {
        let other_origin = form.origin.filter(|origin| *origin != self.origin);
        if let (Document::InitialConfiguration, Some(origin)) = (document, other_origin) {
            let body = site_wide::initial_configuration(&self.config, origin).to_bytes();
            return Ok(Rendered::new(InitialConfiguration::CONTENT_TYPE, body));
        }
        let found = self.find(reader, document)?;
        let (content_type, body) = match found {
            Found::Shared(rendered) => return Ok(rendered.clone()),
            Found::Profile(row) => (UserProfile::CONTENT_TYPE, self.write_profile(&self.holdings(row))),
            Found::DataProfile(row) => (DataProfile::CONTENT_TYPE, self.write_data_profile(row)),
            Found::UeConfiguration(row) => {
                (UeConfiguration::CONTENT_TYPE, self.holdings(row).ue_configuration().to_bytes())
            }
            Found::Group { row: GroupRow { group, .. }, reader, membership } => {
                let timers = if form.is_for_mcop { TimerPlace::Extension } else { TimerPlace::Standard };
                let member = membership.map(|it| &group.members[it.member]);
                if form.without_members {
                    let body = self.write_group(group::without_members(group, member), timers);
                    return Ok(Rendered::new(GroupDocument::CONTENT_TYPE, body));
                }
                let document = match member.filter(|_| membership.is_some_and(|it| it.own_entry.is_some())) {
                    Some(member) => group::with_own_entry(group, member, reader.user.priority),
                    None => self.whole_group(group),
                };
                (GroupDocument::CONTENT_TYPE, self.write_group(document, timers))
            }
        };
        Ok(Rendered { content_type, etag: found.etag(), body })
    }

    /// The group that a document is, whether or not `reader` may read it.
    pub fn group(&self, reader: &str, document: &Document) -> Result<&Group, Denial> {
        Ok(&self.groups[self.position_of_group(self.reader(Some(reader))?, document)?].group)
    }

    pub fn user(&self, id: &str) -> Option<&User> {
        self.user_at.find(id).map(|at| &self.users[at].user)
    }

    /// They have no passwords.
    pub fn users(&self) -> impl Iterator<Item = &User> {
        self.users.iter().map(|row| &row.user)
    }

    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().map(|row| &row.group)
    }

    /// The rest of the configuration.
    pub fn settings(&self) -> &Config {
        &self.config
    }

    /// Whether anything in the configuration, or the gateway itself, has this ID.
    pub fn is_taken(&self, id: &str) -> bool {
        let (config, parsed) = (&self.config, Id::new(id));
        let own = [ANNOUNCER, RADIO_CHECK, crate::messages::OPERATOR, "mcdata"]
            .map(|name| format!("sip:{name}@{}", config.domain));
        let mut others = [&config.pre_established_identity, &config.controlling_identity, &config.terminating_identity]
            .into_iter()
            .chain(config.service_identities.iter().chain(&own))
            .chain(config.aliases.iter().map(|alias| &alias.id))
            .chain(config.patches.iter().map(|patch| &patch.id));
        self.user_at.find(id).or_else(|| self.group_at.find(id)).is_some() || others.any(|it| parsed.is_named_by(it))
    }

    /// The ID that the path of a group's document stands for by itself. It need not be a URI.
    pub fn id_in_path(&self, document: &Document) -> Option<String> {
        match document {
            Document::Group(id) => Some(id.to_string()),
            Document::StoredGroup { file, .. } => Some(path::id_from_file(&file.decoded(), &self.config.domain)),
            _ => None,
        }
    }

    fn reader(&self, id: Option<&str>) -> Result<&UserRow, Denial> {
        id.and_then(|id| self.user_at.find(id)).map(|at| &self.users[at]).ok_or(Denial::NotSignedIn)
    }

    fn find(&self, reader: Option<&str>, document: &Document) -> Result<Found<'_>, Denial> {
        let reader = self.reader(reader);
        let named = |name: &Name| reader.and_then(|row| name.is(&row.id).then_some(row).ok_or(Denial::NotYours));
        match document {
            Document::InitialConfiguration => Ok(Found::Shared(&self.initial)),
            Document::DefaultProfile => Ok(Found::Shared(&self.default_profile)),
            Document::Capabilities => reader.map(|_| Found::Shared(&self.capabilities)),
            Document::ServiceConfiguration => reader.map(|_| Found::Shared(&self.service)),
            Document::UeConfiguration(user) => user.as_ref().map_or(reader, named).map(Found::UeConfiguration),
            Document::UserProfile(user) => named(user).map(Found::Profile),
            Document::DataProfile(user) => named(user).map(Found::DataProfile),
            Document::DataServiceConfiguration => reader.map(|_| Found::Shared(&self.data_service)),
            Document::Group(_) | Document::StoredGroup { .. } => {
                let reader = reader?;
                let at = self.position_of_group(reader, document)?;
                let membership = reader.membership(at);
                if membership.is_none() && reader.owned.binary_search(&at).is_err() {
                    let is_unknown = self.groups[at].group.lacks_document;
                    return Err(if is_unknown { Denial::Unavailable } else { Denial::NotAMember });
                }
                Ok(Found::Group { row: &self.groups[at], reader, membership })
            }
        }
    }

    fn position_of_group(&self, reader: &UserRow, document: &Document) -> Result<usize, Denial> {
        let position = match document {
            Document::Group(id) => id.readings().find_map(|id| self.group_at.find(&id)),
            Document::StoredGroup { folder, .. } if !self.is_folder_of(reader, folder) => return Err(Denial::NotYours),
            Document::StoredGroup { file, .. } => {
                let name = file.decoded();
                let is_stored_so = |&at: &usize| self.groups[at].group.stored_as.as_deref() == Some(&name);
                let by_id = |name: &str| self.group_at.find(&path::id_from_file(name, &self.config.domain));
                reader.owned.iter().copied().find(is_stored_so).or_else(|| file.readings().find_map(|it| by_id(&it)))
            }
            _ => None,
        };
        position.ok_or(Denial::NoSuchGroup)
    }

    /// Everyone creates groups in the folder of the service identity, and finds their own there.
    fn is_folder_of(&self, reader: &UserRow, folder: &Name) -> bool {
        folder.is(&reader.id) || folder.is(&Id::new(site_wide::service_identity(&self.config)))
    }

    fn holdings<'a>(&'a self, row: &'a UserRow) -> Holdings<'a> {
        let (mut affiliations, mut far_groups) = (Vec::new(), Vec::new());
        for id in &row.user.implicit_affiliations {
            let own = self.group_at.find(id);
            affiliations.extend(own.is_none_or(|at| row.membership(at).is_some()).then_some(id));
            far_groups.extend(own.is_none().then_some(id));
        }
        affiliations.sort();
        far_groups.sort();
        let groups = row.memberships.iter().map(|it| (&self.groups[it.group].group, it.member));
        let groups = groups.map(|(group, member)| (group, &group.members[member])).collect();
        Holdings { config: &self.config, user: &row.user, groups, affiliations, far_groups, aliases: &row.aliases }
    }

    fn whole_group(&self, group: &Group) -> GroupDocument {
        group::whole(group, |id| self.user(id).map_or(0, |user| user.priority))
    }

    fn write_group(&self, mut document: GroupDocument, timers: TimerPlace) -> Vec<u8> {
        // A handset that has a CSK protects floor control in every call, and must not be told otherwise.
        document.protect_floor_control_signalling = self.config.keys.is_some();
        document.mandatory_area = self.areas.for_group_document(&document.uri);
        let group = self.group_at.find(&document.uri).map(|at| &self.groups[at].group);
        document.messaging = group.map(|group| messaging::of_group(&self.config, group));
        document.to_bytes(&|id| self.user(id)?.name.as_deref(), timers)
    }

    fn write_profile(&self, holdings: &Holdings<'_>) -> Vec<u8> {
        let mut profile = holdings.profile();
        let region = |group: &String| Some((group.clone(), self.areas.for_profile(&holdings.user.id, group)?));
        profile.group_regions = profile.groups.iter().filter_map(region).collect();
        profile.to_bytes(&|id| self.name_of(id))
    }

    fn write_data_profile(&self, row: &UserRow) -> Vec<u8> {
        let (profile, servers) =
            (self.holdings(row).profile(), site_wide::initial_configuration(&self.config, &self.origin));
        let (may_send, max_bytes) = (row.user.rights.allows(Right::TransmitData), count(crate::messages::MAX_PAYLOAD));
        DataProfile::new(&profile, &servers, may_send, max_bytes).to_bytes(&|id| self.name_of(id))
    }

    fn name_of(&self, id: &str) -> Option<&str> {
        match self.group_at.find(id) {
            Some(at) => self.groups[at].group.name.as_deref(),
            None => self.user(id)?.name.as_deref(),
        }
    }
}

impl UserRow {
    fn new(user: User) -> Self {
        Self {
            id: Id::new(&user.id),
            user: User { password: None, password_hashes: Vec::new(), ..user },
            memberships: Vec::new(),
            owned: Vec::new(),
            aliases: Vec::new(),
            profile: Etag::default(),
            ue_configuration: Etag::default(),
            data_profile: Etag::default(),
        }
    }

    fn membership(&self, group: usize) -> Option<Membership> {
        self.memberships.binary_search_by_key(&group, |it| it.group).ok().map(|at| self.memberships[at])
    }
}

impl Found<'_> {
    fn etag(&self) -> Etag {
        match self {
            Self::Shared(rendered) => rendered.etag,
            Self::Profile(row) => row.profile,
            Self::DataProfile(row) => row.data_profile,
            Self::UeConfiguration(row) => row.ue_configuration,
            Self::Group { row, membership, .. } => membership.and_then(|it| it.own_entry).unwrap_or(row.whole),
        }
    }
}
