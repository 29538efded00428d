//! Makes a valid roster of facts that were each valid where they were written, and may not be together.
//!
//! It depends on the facts alone, so every vehicle does the same. It changes nothing in the replica: what is left out
//! comes back if its cause goes. Where two facts exclude each other, the older stays.

use std::collections::{HashMap, HashSet};

use mcptt::config::{MAX_ALIASES, MAX_AREAS, MAX_GROUPS, MAX_MEMBERS, MAX_USERS};
use site::{
    edit::fleet::{MAX_LABELS, RESTRICTIONS},
    identity, is_in,
};
use toml_edit::Value;

use crate::{
    entry::{ALIAS, AREA, Entries, Entry, GROUP, ID, KINDS, LIST, TABLE, USER, joined, of_kind, parts, under},
    password,
    references::{MARKS, Scope, target},
    values::{of_value, parsed, quoted, unquoted},
};

pub(crate) struct Repair {
    pub(crate) name: String,
    pub(crate) field: String,
    pub(crate) text: String,
}

/// Leaves only users, groups, aliases and areas.
pub(crate) fn repair(entries: &mut Entries, domain: &str) -> Vec<Repair> {
    entries.retain(|name, entry| KINDS.contains(&parts(name).0) && entry.has(ID));
    let mut repairs = Vec::new();
    let shapeless = entries.range(under(AREA)).filter(|(_, area)| !area.has("shape")).map(|(name, _)| name.clone());
    for name in shapeless.collect::<Vec<_>>() {
        leave_out(entries, name, "it has no shape that this release can read", &mut repairs);
    }
    part_twins(entries, &mut repairs);
    part_public_identities(entries, &mut repairs);
    for (kind, limit) in [(USER, MAX_USERS), (GROUP, MAX_GROUPS), (ALIAS, MAX_ALIASES), (AREA, MAX_AREAS)] {
        let extra: Vec<_> = of_kind(entries, kind).into_iter().skip(limit).map(|(name, _)| name.clone()).collect();
        let cause = format!("the limit is {limit}");
        extra.into_iter().for_each(|name| leave_out(entries, name, &cause, &mut repairs));
    }
    let names: HashSet<_> = entries.keys().cloned().collect();
    for (name, entry) in entries {
        Mender { name, entry, names: &names, domain, repairs: &mut repairs }.mend();
    }
    repairs
}

fn leave_out(entries: &mut Entries, name: String, cause: &str, repairs: &mut Vec<Repair>) {
    entries.remove(&name);
    repairs.push(Repair { name, field: ID.into(), text: format!("it is left out, because {cause}") });
}

/// One ID cannot be both a user's and a group's.
fn part_twins(entries: &mut Entries, repairs: &mut Vec<Repair>) {
    let mut all: Vec<_> = entries.iter().map(|(name, entry)| (entry.order(ID), name)).collect();
    all.sort();
    let mut first = HashMap::new();
    let twin = |(_, name): (u64, &'_ String)| {
        let (kind, id) = parts(name);
        let owner = first.entry(id.to_owned()).or_insert_with(|| kind.to_owned());
        (owner != kind).then(|| (name.clone(), format!("the {owner} with this ID was there first")))
    };
    let twins: Vec<_> = all.into_iter().filter_map(twin).collect();
    twins.into_iter().for_each(|(name, cause)| leave_out(entries, name, &cause, repairs));
}

/// Two users cannot register as the same.
fn part_public_identities(entries: &mut Entries, repairs: &mut Vec<Repair>) {
    let claim = |(name, user): (&String, &Entry)| match user.string("sip") {
        Some(sip) => (user.order("sip"), name.clone(), identity(&sip)),
        None => (user.order(ID), name.clone(), parts(name).1.to_owned()),
    };
    let mut claims: Vec<_> = entries.range(under(USER)).map(claim).collect();
    claims.sort();
    let mut taken = HashSet::new();
    claims.retain(|(.., public)| !taken.insert(public.clone()));
    for (_, name, public) in claims {
        let cause = format!("another user registers as {public}");
        if taken.insert(parts(&name).1.to_owned()) {
            entries.get_mut(&name).and_then(|user| user.facts.remove("sip"));
            repairs.push(Repair { name, field: "sip".into(), text: format!("it is left out, because {cause}") });
        } else {
            leave_out(entries, name, &cause, repairs);
        }
    }
}

struct Mender<'a> {
    name: &'a str,
    entry: &'a mut Entry,
    names: &'a HashSet<String>,
    domain: &'a str,
    repairs: &'a mut Vec<Repair>,
}

impl Mender<'_> {
    fn mend(&mut self) {
        self.complete_lists();
        self.drop_dangling();
        match parts(self.name).0 {
            USER => self.mend_user(),
            GROUP => self.mend_group(),
            _ if self.entry.text("allow_takeover") == Some("true") && !self.entry.has("max_activations") => {
                self.leave_out("allow_takeover", "there is no max_activations");
            }
            _ => {}
        }
    }

    fn note(&mut self, field: &str, text: String) {
        self.repairs.push(Repair { name: self.name.to_owned(), field: field.to_owned(), text });
    }

    fn leave_out(&mut self, key: &str, cause: &str) {
        if self.entry.facts.remove(key).is_some() {
            let (field, item) = parts(key);
            self.note(field, format!("{} is left out, because {cause}", if item.is_empty() { "it" } else { item }));
        }
    }

    fn leave_out_where(&mut self, cause: &str, is_wrong: impl Fn(&Self, &str) -> bool) {
        let wrong: Vec<_> = self.entry.facts.keys().filter(|key| is_wrong(self, key)).cloned().collect();
        wrong.iter().for_each(|key| self.leave_out(key, cause));
    }

    /// One vehicle may have taken a list out while another added to it.
    fn complete_lists(&mut self) {
        let fields = self.entry.facts.keys().map(|key| parts(key).0);
        let missing: Vec<_> = fields.filter(|field| !self.entry.has(field)).map(str::to_owned).collect();
        missing.iter().for_each(|field| self.entry.add(field, if field == "labels" { TABLE } else { LIST }));
    }

    fn may_name(&self, (kind, scope): (&str, Scope), id: &str) -> bool {
        self.names.contains(&joined(kind, id)) || scope != Scope::Site && !is_in(id, self.domain)
    }

    fn drop_dangling(&mut self) {
        self.leave_out_where("it is no longer in the roster", |this, key| {
            let (field, item) = parts(key);
            let Some(target) = target(parts(this.name).0, field) else { return false };
            match item {
                "" => this.entry.text(key).and_then(unquoted).is_some_and(|id| !this.may_name(target, &identity(&id))),
                _ => !this.may_name(target, item),
            }
        });
    }

    fn keep_within(&mut self, field: &str, limit: usize) {
        let extra: Vec<_> = self.entry.items(field).into_iter().skip(limit).map(|(key, _)| key.clone()).collect();
        extra.iter().for_each(|key| self.leave_out(key, &format!("the limit is {limit}")));
    }

    fn mend_user(&mut self) {
        if !password::fits(self.entry, self.domain) {
            self.leave_out(password::KEY, "its hash was made for another sip, so the user needs a new password");
        }
        for (field, any_user, at_all) in RESTRICTIONS {
            if !self.entry.has(field) || !self.entry.items(field).is_empty() {
                continue;
            }
            // Without the list, the user would be free to call anybody.
            self.entry.facts.remove(field);
            if !self.entry.has(&joined("allow", any_user.name())) {
                self.entry.add("deny", LIST);
                self.entry.add(&joined("deny", at_all.name()), &quoted(at_all.name()));
            }
            self.note(field, format!("it has nobody left, which denies {} unless anybody is allowed", at_all.name()));
        }
        self.leave_out_where("it is also denied", |this, key| match parts(key) {
            ("allow", right) => !right.is_empty() && this.entry.has(&joined("deny", right)),
            _ => false,
        });
        if self.entry.has("forward_to") && self.entry.has("forward_to_alias") {
            let earlier = ["forward_to_alias", "forward_to"].into_iter().min_by_key(|key| self.entry.order(key));
            earlier.into_iter().for_each(|key| self.leave_out(key, "calls are forwarded to one place only"));
        }
        self.keep_within("labels", MAX_LABELS);
        self.keep_within("alias", MAX_ALIASES);
        let limits: Vec<_> = self.entry.items("alias").into_iter().map(|(key, _)| key.clone()).collect();
        limits.iter().for_each(|key| self.mend_alias_limits(key));
    }

    /// An emptied list is given the alias itself, since without one any alias would be allowed.
    fn mend_alias_limits(&mut self, key: &str) {
        let Some(Value::InlineTable(mut limits)) = self.entry.text(key).and_then(parsed) else { return };
        let (mut has_changed, alias) = (false, parts(key).1);
        for list in limits.iter_mut().filter_map(|(_, value)| value.as_array_mut()) {
            let before = list.len();
            list.retain(|id| id.as_str().is_some_and(|id| self.may_name((ALIAS, Scope::Anywhere), &identity(id))));
            has_changed |= list.len() < before;
            if list.is_empty() {
                list.push(alias);
            }
        }
        if let Some(fact) = self.entry.facts.get_mut(key).filter(|_| has_changed) {
            fact.text = of_value(&limits.into());
            self.note("alias", format!("the limits as {alias} leave out an alias that is no longer in the roster"));
        }
    }

    fn mend_group(&mut self) {
        self.keep_within("members", MAX_MEMBERS);
        let is_from_document = |entry: &Entry, field| entry.has("document") && !entry.has(field);
        if !is_from_document(self.entry, "members") {
            self.leave_out_where("it is not a member", |this, key| {
                let (field, user) = parts(key);
                MARKS.contains(&field) && !user.is_empty() && !this.entry.has(&joined("members", user))
            });
        }
        if !is_from_document(self.entry, "floor_mode") && self.entry.text("floor_mode") != Some("\"multi-talker\"") {
            self.leave_out("max_talkers", "floor_mode is not \"multi-talker\"");
        }
    }
}
