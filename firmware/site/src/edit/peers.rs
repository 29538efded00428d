//! Changes the site file's peers, and what else in it names their users and groups.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use toml_edit::{
    Formatted, Item,
    visit_mut::{self, VisitMut},
};

use super::{Action, Draft, Kind, layout};
use crate::{Problem, identity, is_in};

impl Draft {
    /// A peer's domain as the file spells it. Its first label will do, if no other peer has that.
    pub fn existing_peer(&self, typed: &str) -> Result<String> {
        let (all, typed) = (self.ids(Kind::Peer), typed.trim().trim_end_matches('.'));
        let with = |part: fn(&str) -> &str| -> Vec<_> {
            all.iter().filter(|domain| part(domain).eq_ignore_ascii_case(typed)).collect()
        };
        if let ([domain, ..], _) | (_, [domain]) =
            (&with(|domain| domain)[..], &with(|domain| domain.split('.').next().unwrap_or(domain))[..])
        {
            return Ok(domain.to_string());
        }
        let otherwise = "`talkgate peers` lists them, and `talkgate peer add` adds one";
        let advice =
            Problem::new("".as_ref(), None, "").suggest_nearest(typed, all.iter().map(String::as_str), otherwise);
        bail!("{typed} is not a peer of this site; {}", advice.suggestion.unwrap_or_default())
    }

    /// Takes its users and groups out of every list and patch too.
    pub fn remove_peer(&mut self, domain: &str) -> Result<()> {
        let is_its = self.ids_at(domain);
        self.remove(Kind::Peer, &[domain.to_owned()])?;
        for kind in [Kind::User, Kind::Group, Kind::Alias] {
            self.ids(kind).iter().try_for_each(|id| self.strike(kind, id, &is_its))?;
        }
        self.unpatch_peer(domain)
    }

    /// Takes its groups out of the file's patches.
    pub fn unpatch_peer(&mut self, domain: &str) -> Result<()> {
        let is_its = self.ids_at(domain);
        self.ids(Kind::Patch).iter().try_for_each(|id| self.strike(Kind::Patch, id, &is_its))?;
        self.remove_lone_patches()
    }

    /// The IDs of its users and groups move to the new domain with it.
    pub fn rename_peer(&mut self, old: &str, new: &str) -> Result<()> {
        let mut mover = Mover { is_its: self.ids_at(old), new, moved: Vec::new() };
        self.set(Kind::Peer, old, "domain", new)?;
        mover.visit_document_mut(&mut self.document);
        mover.moved.into_iter().for_each(|detail| self.record(Action::Change, Kind::Peer, old, Some(detail)));
        self.find_places();
        Ok(())
    }

    /// Names one of the files of `[tls]` for the sake of a peer. One that is named already serves others, so it stays.
    pub fn set_tls_file(&mut self, domain: &str, key: &str, path: &str) -> Result<()> {
        let tls = self.document.entry("tls").or_insert_with(toml_edit::table);
        let tls = tls.as_table_like_mut().context("tls is not a table, so change it by hand")?;
        if let Some(old) = tls.get(key).and_then(Item::as_str) {
            let remedy =
                if key == "authority" { "add the new certificate to that file" } else { "leave the option out" };
            ensure!(old == path, "[tls] already has the {key} {old}, which others rely on; {remedy}");
            return Ok(());
        }
        layout::set(tls, key, path.into());
        self.record(Action::Change, Kind::Peer, domain, Some(format!("[tls] {key} {path}")));
        Ok(())
    }

    /// What the file defines is this gateway's, whatever its domain.
    fn ids_at(&self, domain: &str) -> impl Fn(&str) -> bool + use<> {
        let own = [Kind::User, Kind::Group, Kind::Alias].into_iter().flat_map(|kind| self.ids(kind));
        let (own, domain): (HashSet<_>, _) = (own.map(|id| identity(&id)).collect(), domain.to_owned());
        move |id| is_in(id, &domain) && !own.contains(&identity(id))
    }
}

struct Mover<'a, F> {
    is_its: F,
    new: &'a str,
    moved: Vec<String>,
}

impl<F: Fn(&str) -> bool> VisitMut for Mover<'_, F> {
    fn visit_table_like_kv_mut(&mut self, key: toml_edit::KeyMut<'_>, item: &mut Item) {
        // These are no IDs of the peer, however they look.
        if !["password", "sip", "name", "labels", "gateway"].contains(&key.get()) {
            visit_mut::visit_table_like_kv_mut(self, key, item);
        }
    }

    fn visit_string_mut(&mut self, text: &mut Formatted<String>) {
        let Some((user, _)) = text.value().rsplit_once('@').filter(|_| (self.is_its)(text.value())) else { return };
        let mut moved = Formatted::new(format!("{user}@{}", self.new));
        self.moved.push(format!("{} is now {}", text.value(), moved.value()));
        *moved.decor_mut() = text.decor().clone();
        *text = moved;
    }
}
