//! Leaves out of the shared roster what one vehicle cannot use: what needs a peer, a file or a release that it lacks.
//!
//! Those facts stay in the replica, and are passed on.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    path::Path,
};

use site::{Site, edit::fleet::has_key, is_in};
use toml_edit::Item;

use crate::{
    entry::{AREA, Entries, Entry, ID, LIST, TABLE, USER, joined, parts},
    file::{SiteFile, name_of, tables},
    password,
    references::{Scope, target},
    repair::repair,
    stamp::mark,
    values::{parsed, quoted, unquoted},
};

/// One lack stands for all missing files, of which there may be thousands.
const FILES: &str = "files";

#[derive(Default)]
pub(crate) struct Fit {
    /// For the stamp.
    pub(crate) lacks: BTreeSet<String>,
    /// What makes this vehicle serve its own users unlike the others.
    pub(crate) shortfalls: BTreeSet<String>,
    /// The identities of the groups whose document is left out.
    pub(crate) without_document: BTreeSet<String>,
}

struct Fitter<'a> {
    file: &'a SiteFile,
    /// What was lacking when the file was written counts as lacking still.
    lacked: &'a BTreeSet<String>,
    peers: Vec<&'a str>,
    names: HashSet<String>,
    /// Whether this release accepts a setting.
    tried: HashMap<String, bool>,
    fit: Fit,
}

pub(crate) fn fit(entries: &mut Entries, file: &SiteFile, lacked: &BTreeSet<String>) -> Fit {
    let peers = tables(&file.document, "peer").filter_map(|peer| peer.get("domain").and_then(Item::as_str)).collect();
    let names = entries.keys().cloned().collect();
    let mut fitter = Fitter { file, lacked, peers, names, tried: HashMap::new(), fit: Fit::default() };
    let patches: HashSet<_> = tables(&file.document, "patch").map(|patch| name_of("patch", patch)).collect();
    entries.retain(|name, entry| {
        if !file.entries.contains_key(name) && !fitter.has_room_for(name, &patches) {
            return false;
        }
        let (kind, in_file) = (parts(name).0, file.entries.get(name));
        // What the file has is known to work, unless it depends on another entry.
        let is_proven = |key: &str, text: &str| in_file.and_then(|it: &Entry| it.text(key)) == Some(text);
        let had_document = entry.has("document");
        entry.facts.retain(|key, fact| {
            fitter.reaches(kind, key, is_proven(key, &fact.text))
                && (is_proven(key, &fact.text) || fitter.can_use(kind, key, &fact.text))
        });
        fitter.fit.without_document.extend((had_document && !entry.has("document")).then(|| parts(name).1.to_owned()));
        true
    });
    if !fitter.fit.lacks.is_empty() {
        repair(entries, &file.domain);
    }
    fitter.fit
}

impl Fitter<'_> {
    /// Returns whether the need is met, and notes it if it is not.
    fn needs(&mut self, need: &str, is_met: bool, shortfall: impl FnOnce() -> Option<String>) -> bool {
        if is_met && (self.lacked.is_empty() || !self.lacked.contains(&mark(need))) {
            return true;
        }
        self.fit.lacks.insert(mark(need));
        self.fit.shortfalls.extend(shortfall());
        false
    }

    fn has_room_for(&mut self, name: &str, patches: &HashSet<String>) -> bool {
        let (kind, id) = parts(name);
        let shortfall = || Some(format!("the {kind} {id} is left out, because a patch of this vehicle has its ID"));
        self.needs(name, !patches.contains(&joined("patch", id)), shortfall)
    }

    fn reaches(&mut self, kind: &str, key: &str, is_in_file: bool) -> bool {
        let (field, id) = parts(key);
        let Some((target, Scope::Peers)) = target(kind, field).filter(|_| !id.is_empty()) else { return true };
        if self.names.contains(&joined(target, id)) {
            return true;
        }
        let has_peer = self.peers.iter().any(|peer| is_in(id, peer));
        let domain = id.rsplit('@').next().unwrap_or(id);
        has_peer && is_in_file || self.needs(&joined("peer", domain), has_peer, || None)
    }

    fn can_use(&mut self, kind: &str, key: &str, text: &str) -> bool {
        let (field, item) = parts(key);
        let is_a_password = kind == USER && field == password::KEY;
        let field = if is_a_password { password::form_and_value(text).0 } else { field };
        let newer = || Some(format!("{field} of a {kind} is left out, because it needs a later release"));
        if !self.needs(&joined(kind, field), has_key(kind, field), newer) {
            return false;
        }
        if let Some(name) = unquoted(text).filter(|_| ["profile", "document"].contains(&field)) {
            let is_here = self.file.path.parent().unwrap_or(Path::new("")).join(&name).is_file();
            return self.needs(FILES, is_here, || Some(format!("the {field} {name} is not on this vehicle")));
        }
        let is_a_mere_id = text.starts_with('"') && (field == ID || target(kind, field).is_some());
        if is_a_password || is_a_mere_id || item.is_empty() && [LIST, TABLE].contains(&text) {
            return true;
        }
        let setting = match (field, item) {
            (_, "") => format!("{field} = {text}"),
            ("labels", _) => format!("{field} = {{ {} = {text} }}", quoted(item)),
            _ => format!("{field} = [{text}]"),
        };
        let need = joined(kind, &setting);
        let is_known = *self.tried.entry(need.clone()).or_insert_with(|| {
            parsed(text).is_some() && accepts(kind, field, &setting, Some(item).filter(|_| field == "members"))
        });
        self.needs(&need, is_known, newer)
    }
}

/// Asks the site file's own reader, with a site that has nothing else.
fn accepts(kind: &str, field: &str, setting: &str, member: Option<&str>) -> bool {
    let companion = match field {
        "max_talkers" => "floor_mode = \"multi-talker\"",
        "allow_takeover" => "max_activations = 1",
        _ if kind == AREA && field != "shape" => "shape = \"circle 0,0 100\"",
        _ => "",
    };
    let member = member.map(|id| format!("[[user]]\nid = {}", quoted(id))).unwrap_or_default();
    let id = if kind == AREA { "entry" } else { "sip:entry@site.invalid" };
    let site = format!(
        "gateway.domain = \"site.invalid\"\nnetwork.address = \"192.0.2.1\"\n{member}\n\
         [[{kind}]]\nid = \"{id}\"\n{companion}\n{setting}\n"
    );
    Site::parse(Path::new(""), site.as_bytes()).is_ok()
}
