//! What people know users and groups by, and what a new one starts with.

use anyhow::{Context, Result, ensure};
use toml_edit::{InlineTable, Item, Value};

use super::{Action, Draft, Kind, layout};
use crate::{
    Directory, advice,
    text::{id_from_name, tidy},
    value::is_uri,
};

impl Draft {
    /// The users and groups as they were when the file was opened.
    pub fn directory(&self) -> &Directory {
        let of_document = |_| Directory::of_document(&self.document);
        self.directory.get_or_init(|| self.before.as_ref().map_or_else(of_document, |site| Directory::of(&site.core)))
    }

    /// Adds an entry, and returns its ID. What cannot be an ID as it is typed becomes the name, and gives a plain one.
    pub fn add_named(&mut self, kind: Kind, typed: &str) -> Result<String> {
        let id = self.full_id(typed);
        if is_uri(&id) || typed.contains('@') && !typed.contains(' ') {
            return self.add(kind, &id).map(|()| id);
        }
        let id = id_from_name(typed, &self.domain);
        let id = id.with_context(|| format!("\"{typed}\" has no letter or digit to make an ID from"))?;
        self.add(kind, &id)?;
        self.set(kind, &id, "name", typed.trim()).map(|()| id)
    }

    /// Without a text, the label is taken out. A key finds the label that it is but for case.
    pub fn set_label(&mut self, id: &str, key: &str, text: Option<&str>) -> Result<()> {
        let labels = self.entry(Kind::User, id)?.get("labels").and_then(Item::as_table_like);
        let keys: Vec<_> = labels.iter().flat_map(|labels| labels.iter()).map(|(key, _)| tidy(key)).collect();
        let known =
            keys.iter().find(|old| *old == key).or(keys.iter().find(|old| old.to_lowercase() == key.to_lowercase()));
        self.write_label(id, known.map_or(key, String::as_str), text)
    }

    pub(crate) fn write_label(&mut self, id: &str, key: &str, text: Option<&str>) -> Result<()> {
        let entry = self.entry(Kind::User, id)?;
        if !entry.contains_key("labels") {
            layout::set(entry, "labels", InlineTable::new().into());
        }
        let labels = entry.get_mut("labels").and_then(Item::as_table_like_mut);
        let labels = labels.with_context(|| format!("labels of {id} is not a table, so change it by hand"))?;
        let keys: Vec<_> = labels.iter().map(|(key, _)| key.to_owned()).collect();
        let key = keys.iter().find(|old| tidy(old) == key).map_or(key, String::as_str);
        let old = labels.get(key).and_then(Item::as_str).map(str::to_owned);
        let detail = match (text, &old) {
            (Some(text), Some(old)) => format!("label {key} \"{text}\" (was \"{old}\")"),
            (Some(text), None) => format!("label {key} \"{text}\""),
            (None, _) => format!("no label {key}"),
        };
        match text {
            Some(text) => layout::set(labels, key, text.into()),
            None => ensure!(labels.remove(key).is_some(), "{id} has no label {key}"),
        }
        if labels.is_empty() {
            entry.remove("labels");
        }
        entry.get_mut("labels").and_then(Item::as_inline_table_mut).into_iter().for_each(InlineTable::fmt);
        if old.as_deref() != text {
            self.record(Action::Change, Kind::User, id, Some(detail));
        }
        Ok(())
    }

    /// Gives a new group the `preemptive_priority` that suits its members, unless it has one.
    pub fn let_command_through(&mut self, group: &str) -> Result<()> {
        if self.entry(Kind::Group, group)?.contains_key("preemptive_priority") {
            return Ok(());
        }
        let priorities = self.members(group)?.0.iter().map(|member| self.priority(member)).collect();
        self.set(Kind::Group, group, "preemptive_priority", i64::from(advice::preemptive_priority_for(priorities)))
    }

    fn priority(&mut self, id: &str) -> u8 {
        let Ok(entry) = self.entry(Kind::User, id) else { return 0 };
        let written = entry.get("priority").and_then(Item::as_value).and_then(Value::as_integer);
        let has_profile = entry.contains_key("profile");
        let site = self.before.as_ref().ok().filter(|_| has_profile);
        let of_profile = || Some(site?.core.users.iter().find(|user| user.id == id)?.priority);
        written.and_then(|it| it.try_into().ok()).or_else(of_profile).unwrap_or(0)
    }
}
