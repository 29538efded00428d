//! Finds, adds and changes users and groups.

use std::{collections::HashSet, fmt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use control::full_id;
use toml_edit::{Array, Item, TableLike, Value};

use super::{Action, Draft, draft::NewPassword, layout, password, secrets};
use crate::identity;

#[derive(Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    User,
    Group,
    Alias,
    Patch,
    Peer,
}

impl Kind {
    pub(super) const ALL: [Self; 5] = [Self::User, Self::Group, Self::Alias, Self::Patch, Self::Peer];

    pub(super) fn key(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Group => "group",
            Self::Alias => "alias",
            Self::Patch => "patch",
            Self::Peer => "peer",
        }
    }

    /// The key that tells one entry from another.
    fn id_key(self) -> &'static str {
        if self == Self::Peer { "domain" } else { "id" }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.key())
    }
}

/// The ID that an item of a list stands for: it is one, or is a table that has one.
pub(super) fn id_in(item: &Value) -> Option<&str> {
    item.as_str().or_else(|| item.as_inline_table()?.get("id")?.as_str())
}

impl Draft {
    /// Each entry's ID, in the file's order. One that lacks an ID is empty.
    pub(crate) fn ids(&self, kind: Kind) -> Vec<String> {
        let Some(list) = self.document.get(kind.key()) else { return Vec::new() };
        let id = |entry: &Item| entry.get(kind.id_key()).and_then(Item::as_str).unwrap_or_default().to_owned();
        (0..).map_while(|place: usize| list.get(place)).map(id).collect()
    }

    pub(super) fn find_places(&mut self) {
        let of = |kind| self.ids(kind).into_iter().enumerate().map(move |(place, id)| ((kind, identity(&id)), place));
        self.places = Kind::ALL.into_iter().flat_map(of).collect();
    }

    pub fn full_id(&self, name: &str) -> String {
        full_id(name, &self.domain)
    }

    pub(crate) fn has(&self, kind: Kind, id: &str) -> bool {
        self.places.contains_key(&(kind, identity(id)))
    }

    /// The ID of an entry that must exist, by any name that [`Directory::find`](crate::Directory::find) takes.
    pub fn existing(&self, kind: Kind, name: &str) -> Result<String> {
        let typed = self.full_id(name);
        let id = if self.has(kind, &typed) { typed } else { self.directory().find(&[kind], name)? };
        let place = self.places.get(&(kind, identity(&id)));
        place
            .map(|&place| self.ids(kind).swap_remove(place))
            .with_context(|| format!("{id} is not a {kind} of this site"))
    }

    pub(super) fn entry(&mut self, kind: Kind, id: &str) -> Result<&mut dyn TableLike> {
        let place = self.places.get(&(kind, identity(id)));
        let entry = place.and_then(|&place| self.document.get_mut(kind.key())?.get_mut(place)?.as_table_like_mut());
        entry.with_context(|| format!("{id} is not a {kind} of this site"))
    }

    pub fn add(&mut self, kind: Kind, id: &str) -> Result<()> {
        ensure!(!self.has(kind, id), "{id} is already a {kind}; `talkgate {kind} change` changes it");
        let place = layout::append_entry(&mut self.document, kind.key(), (kind.id_key(), id));
        let place = place.ok_or_else(|| self.site().err().map_or(anyhow!("{kind} is not a list"), Into::into))?;
        self.places.insert((kind, identity(id)), place);
        self.record(Action::Add, kind, id, None);
        Ok(())
    }

    /// Does nothing if the key has that value already.
    pub fn set(&mut self, kind: Kind, id: &str, key: &str, value: impl Into<Value>) -> Result<()> {
        let (entry, value) = (self.entry(kind, id)?, value.into());
        let (old, new) = (entry.get(key).and_then(Item::as_value).map(layout::bare), layout::bare(&value));
        if old.as_ref() == Some(&new) {
            return Ok(());
        }
        layout::set(entry, key, value);
        let detail = match old {
            _ if !secrets::is_public(kind.key(), key) => format!("new {key}"),
            Some(old) => format!("{key} {new} (was {old})"),
            None => format!("{key} {new}"),
        };
        self.record(Action::Change, kind, id, Some(detail));
        Ok(())
    }

    pub fn unset(&mut self, kind: Kind, id: &str, key: &str) -> Result<()> {
        if self.entry(kind, id)?.remove(key).is_some() {
            self.record(Action::Change, kind, id, Some(format!("no {key}")));
        }
        Ok(())
    }

    /// With none, one is generated. A user who has a hash gets a new hash, so set its `sip` first.
    pub fn set_password(&mut self, id: &str, chosen: Option<&str>) -> Result<()> {
        let password = chosen.map_or_else(password::generate, |chosen| Ok(chosen.to_owned()))?;
        match self.entry(Kind::User, id)?.contains_key("password_hash") {
            true => self.set_hash(id, &password)?,
            false => self.set(Kind::User, id, "password", &password)?,
        }
        self.passwords.extend(chosen.is_none().then(|| NewPassword { id: id.to_owned(), password }));
        Ok(())
    }

    /// Puts a hash in the place of the password, if that is in the clear.
    pub fn hash_password(&mut self, id: &str) -> Result<()> {
        let clear = self.entry(Kind::User, id)?.get("password").and_then(Item::as_str).map(str::to_owned);
        clear.iter().try_for_each(|password| self.set_hash(id, password))?;
        self.unset(Kind::User, id, "password")
    }

    fn set_hash(&mut self, id: &str, password: &str) -> Result<()> {
        let public = self.entry(Kind::User, id)?.get("sip").and_then(Item::as_str).unwrap_or(id).to_owned();
        let hash = crate::password::hash(&public, &self.domain, password);
        let hash = hash.with_context(|| format!("{public} has no username to make a hash for"))?;
        self.set(Kind::User, id, "password_hash", hash)
    }

    pub(super) fn list(&mut self, kind: Kind, id: &str, key: &str) -> Result<&mut Array> {
        let entry = self.entry(kind, id)?;
        if !entry.contains_key(key) {
            layout::set(entry, key, Array::new().into());
        }
        let list = entry.get_mut(key).and_then(Item::as_array_mut);
        list.with_context(|| format!("{key} of {id} is not a list in [brackets], so change it by hand"))
    }

    /// The members, and the document that lists them if the site file does not.
    pub(super) fn members(&mut self, group: &str) -> Result<(Vec<String>, Option<String>)> {
        let entry = self.entry(Kind::Group, group)?;
        if let Some(document) = entry.get("document").and_then(Item::as_str).filter(|_| !entry.contains_key("members"))
        {
            let document = document.to_owned();
            let loaded = self.site()?.core.groups.iter().filter(|it| it.id == group);
            return Ok((loaded.flat_map(|it| &it.members).map(|it| it.id.clone()).collect(), Some(document)));
        }
        let list = entry.get("members").cloned().and_then(|it| it.into_value().ok());
        let items = list.iter().filter_map(Value::as_array).flatten();
        Ok((items.filter_map(id_in).map(str::to_owned).collect(), None))
    }

    pub fn add_members(&mut self, group: &str, users: &[String]) -> Result<()> {
        let (members, document) = self.members(group)?;
        let mut members: HashSet<_> = members.iter().map(|id| identity(id)).collect();
        for user in users.iter().filter(|user| members.insert(identity(user))) {
            if let Some(document) = &document {
                bail!("the members of {group} come from {document}, so add {user} there");
            }
            layout::push(self.list(Kind::Group, group, "members")?, user.into());
            self.record(Action::Change, Kind::Group, group, Some(format!("{user} joins")));
        }
        Ok(())
    }

    /// Takes them out of the group's other lists too, which may name only members.
    pub fn remove_members(&mut self, group: &str, leaves: impl Fn(&str) -> bool) -> Result<()> {
        let (members, document) = self.members(group)?;
        if let (Some(document), Some(user)) = (document, members.iter().find(|user| leaves(user))) {
            bail!("the members of {group} come from {document}, so take {user} out there");
        }
        self.strike(Kind::Group, group, &leaves)
    }
}
