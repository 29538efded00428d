//! Registered handsets across a restart.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sip::{Flow, Transport};

use super::{PasswordMarks, RegistryCx};
use crate::boundary::ClientId;
use crate::config::{AnswerMode, Config};
use crate::directory::{Directory, UserIndex};
use crate::id::Id;
use crate::keys::ClientKeys;
use crate::participating::clients::contacts::{Binding, Contacts};
use crate::participating::clients::{
    Affiliation, Client, DataService, Reach, Registration, Roaming, Settings, Whereabouts,
};
use crate::participating::timers::Timer;
use crate::storage::{Stamp, Timeline};

/// Numbers from here on would run into those of focuses and of peers' users.
const CLIENT_ID_LIMIT: u64 = 1 << 61;

/// Its location is left out: that changes often, and is stale after a restart.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedClient {
    id: u64,
    user: String,
    /// The public identity that it proved, or that a SIP core vouched for.
    identity: String,
    behind_core: bool,
    /// Of the password that it proved, which may be changed while the gateway is stopped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    password: Option<PasswordMarks>,
    registration: Registration,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    contacts: Vec<Binding<Stamp>>,
    expires: Stamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    registered: Option<Stamp>,
    authorised: bool,
    label: Option<String>,
    settings: Option<SavedSettings>,
    groups: Vec<String>,
    affiliation_tag: Option<String>,
    alias_tag: Option<String>,
    #[serde(default, skip_serializing_if = "ClientKeys::is_empty")]
    keys: ClientKeys,
    #[serde(default, skip_serializing_if = "Whereabouts::is_blank")]
    whereabouts: Whereabouts,
    #[serde(default, skip_serializing_if = "DataService::is_blank")]
    data: Box<DataService>,
}

#[derive(Serialize, Deserialize)]
struct SavedSettings {
    tag: String,
    answer_mode: Option<AnswerMode>,
    profile_index: Option<u32>,
    until: Option<Stamp>,
}

impl SavedClient {
    pub(in crate::participating) fn new(
        directory: &Directory,
        timeline: Timeline,
        client: &Client,
        expires: Instant,
    ) -> Self {
        let settings = client.settings.as_ref().map(|settings| SavedSettings {
            tag: settings.tag.clone(),
            answer_mode: settings.answer_mode,
            profile_index: settings.profile_index,
            until: settings.until.map(|until| timeline.stamp(until)),
        });
        let behind_core = directory.config.sip_core == Some(client.registration.flow);
        Self {
            id: client.id.to_stored(),
            user: directory.user(client.user).id.clone(),
            identity: directory.user(client.user).sip.clone(),
            behind_core,
            password: (!behind_core).then(|| PasswordMarks::of(directory.user(client.user), &directory.config.domain)),
            registration: client.registration.clone(),
            contacts: client.contacts.save(timeline),
            expires: timeline.stamp(expires),
            registered: client.registered_by().map(|at| timeline.stamp(at)),
            authorised: client.authorised,
            label: client.label.clone(),
            settings,
            groups: client.groups().map(Id::to_string).collect(),
            affiliation_tag: client.affiliation_tag.clone(),
            alias_tag: client.alias_tag.clone(),
            keys: client.keys.clone(),
            whereabouts: client.whereabouts.clone(),
            data: Box::new(client.data.clone()),
        }
    }

    pub(crate) fn number(&self) -> u64 {
        self.id
    }

    pub(crate) fn renumbered(self, id: u64) -> Self {
        Self { id, ..self }
    }

    pub(crate) fn user(&self) -> Id {
        Id::new(&self.user)
    }

    pub(crate) fn flow(&self) -> Flow {
        self.registration.flow
    }

    pub(crate) fn is_behind_core(&self) -> bool {
        self.behind_core
    }

    /// Its user, or why it may not come back.
    fn admit(&self, directory: &Directory, is_current: bool) -> Result<UserIndex, &'static str> {
        let unknown = "the site file no longer has its identity";
        let user = directory.find_user(&Id::new(&self.user)).ok_or(unknown)?;
        let is_vouched_for = !self.behind_core || directory.config.sip_core == Some(self.registration.flow);
        let is_changed = |marks: &PasswordMarks| !marks.fit(directory.user(user), &directory.config.domain);
        match () {
            () if !is_current => Err("its registration expired while the gateway was stopped"),
            () if !is_vouched_for || !directory.public_identity(user).is_named_by(&self.identity) => Err(unknown),
            () if self.keys.is_protected() && directory.config.keys.is_none() => Err("the site no longer has [keys]"),
            () if self.password.as_ref().is_some_and(is_changed) => Err("its password has been changed"),
            () => Ok(user),
        }
    }

    /// The earliest that it can have registered. A SIP core grants what it likes.
    pub(crate) fn registered_after(&self, config: &Config) -> Option<Stamp> {
        (!self.behind_core).then(|| self.expires.earlier_by(config.max_expires))
    }

    /// Its user, with each of its groups that is a peer's.
    pub(crate) fn far_affiliations(&self, directory: &Directory) -> Vec<(Id, Id)> {
        let far = self.groups.iter().map(Id::new).filter(|group| directory.peer_of(group).is_some());
        far.map(|group| (Id::new(&self.user), group)).collect()
    }
}

impl RegistryCx<'_, '_> {
    /// `None` if it has expired, or the site file no longer allows it. Its affiliations are asked for later.
    pub(in crate::participating) fn restore_client(
        &mut self,
        saved: SavedClient,
        timeline: Timeline,
        grace: Duration,
    ) -> Option<()> {
        let (directory, now, id) = (self.cx.directory, self.cx.now, ClientId::from_stored(saved.id));
        (saved.id < CLIENT_ID_LIMIT && self.clients.get(id).is_none()).then_some(())?;
        self.cx.ids.skip(saved.id);
        let expires = timeline.instant(saved.expires).max(now + grace);
        let user = saved.admit(directory, expires > now).map_err(|reason| {
            if saved.authorised {
                self.record_sign_off(&Id::new(&saved.user), saved.registration.flow, reason);
            }
        });
        let user = user.ok()?;
        let settings = saved.settings.map(|SavedSettings { tag, answer_mode, profile_index, until }| Settings {
            tag,
            answer_mode,
            profile_index,
            until: until.map(|at| timeline.instant(at).max(now + grace)),
        });
        let registered = saved.registered.map_or(now, |at| timeline.instant(at).min(now));
        self.open_flow(saved.registration.flow);
        self.clients.insert(Client {
            contacts: Contacts::restore(saved.contacts, timeline, &saved.registration.contact, expires),
            // No connection outlives the process.
            reach: Reach::new(saved.registration.flow.transport == Transport::Udp),
            compatibility: saved.registration.compatibility(directory.user(user)),
            authorised: saved.authorised,
            label: saved.label,
            settings,
            affiliations: saved.groups.into_iter().map(|group| (Id::new(group), Affiliation::Affiliating)).collect(),
            affiliation_tag: saved.affiliation_tag,
            alias_tag: saved.alias_tag,
            keys: saved.keys,
            whereabouts: saved.whereabouts,
            data: *saved.data,
            roaming: Roaming { restored: Some(registered), ..Roaming::default() },
            ..Client::new(id, user, saved.registration)
        });
        self.timers.set(Timer::Registration(id), Some(expires));
        self.timers.set(Timer::Keys(id), directory.config.keys.as_ref().map(|_| now));
        Some(())
    }
}
