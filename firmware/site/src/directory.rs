//! Finds a user or a group by what a person types, and says how a table shows one.

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    path::{Path, PathBuf},
};

use control::full_id;
use mcptt::config::Config;
use toml_edit::{DocumentMut, Item};

use crate::{
    Site,
    edit::{Kind, secrets},
    identity,
    text::{fold, local_part, spoken_words},
};

/// The most IDs that a message offers.
const OFFERED: usize = 5;
const DID_YOU_MEAN: &str = "did you mean";

/// The users, groups and patches of a site, with their display names. Making one takes time that grows with the site.
#[derive(Default)]
pub struct Directory {
    domain: String,
    peers: Vec<String>,
    entries: Vec<Entry>,
    by_identity: HashMap<String, usize>,
    /// By the folded forms of each ID and name.
    by_key: HashMap<String, Vec<usize>>,
    /// The site file, if these are the names of a running gateway, which the file may have moved on from.
    file: Option<PathBuf>,
}

struct Entry {
    kind: Kind,
    id: String,
    name: Option<String>,
    host: String,
    keys: Vec<String>,
}

/// What was typed means nothing, or more than one thing.
#[derive(Debug)]
#[non_exhaustive]
pub struct NotFound {
    /// What was typed, as a whole ID.
    pub id: String,
    pub is_ambiguous: bool,
    cause: String,
    advice: String,
}

impl NotFound {
    /// Whether it names something that may have been meant.
    pub fn has_candidates(&self) -> bool {
        self.is_ambiguous || self.advice.starts_with(DID_YOU_MEAN)
    }
}

impl fmt::Display for NotFound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.advice)
    }
}

impl std::error::Error for NotFound {}

fn host_of(id: &str) -> String {
    id.parse::<sip::Uri>().map(|uri| uri.host().to_ascii_lowercase()).unwrap_or_default()
}

impl Directory {
    pub fn new(domain: &str, peers: impl IntoIterator<Item = String>) -> Self {
        let peers = peers.into_iter().map(|peer| peer.to_ascii_lowercase()).collect();
        Self { domain: domain.to_owned(), peers, ..Self::default() }
    }

    /// A name that only this file has is then explained by the reload that it lacks.
    pub fn with_file(self, file: &Path) -> Self {
        Self { file: Some(file.to_owned()), ..self }
    }

    pub fn domain(&self) -> &str {
        &self.domain
    }

    pub fn of(site: &Config) -> Self {
        let mut directory = Self::new(&site.domain, site.peers.iter().map(|peer| peer.domain.clone()));
        site.users.iter().for_each(|user| directory.add(Kind::User, &user.id, user.name.as_deref()));
        site.groups.iter().for_each(|group| directory.add(Kind::Group, &group.id, group.name.as_deref()));
        site.patches.iter().for_each(|patch| directory.add(Kind::Patch, &patch.id, None));
        let members = site.groups.iter().flat_map(|group| &group.members);
        members.for_each(|member| directory.add(Kind::User, &member.id, None));
        directory
    }

    /// As much as the file gives, even if it has a mistake.
    pub fn read(path: &Path) -> Self {
        match Site::load(path) {
            Ok(site) => Self::of(&site.core),
            Err(_) => secrets::document(path).map(|it| Self::of_document(&it)).unwrap_or_default(),
        }
    }

    pub(crate) fn of_document(document: &DocumentMut) -> Self {
        fn text<'a>(table: &'a Item, key: &str) -> Option<&'a str> {
            table.get(key)?.as_str()
        }
        let entries = |key: &'static str| (0..).map_while(move |place: usize| document.get(key)?.get(place));
        let domain = document.get("gateway").and_then(|gateway| text(gateway, "domain")).unwrap_or_default();
        let mut directory = Self::new(domain, entries("peer").filter_map(|it| text(it, "domain")).map(Into::into));
        for (kind, key) in [(Kind::User, "user"), (Kind::Group, "group"), (Kind::Patch, "patch")] {
            for entry in entries(key) {
                text(entry, "id").iter().for_each(|id| directory.add(kind, id, text(entry, "name")));
            }
        }
        directory
    }

    /// Also for an ID that is known only from an answer or a record. One that is here already stays as it is.
    pub fn add(&mut self, kind: Kind, id: &str, name: Option<&str>) {
        if self.by_identity.contains_key(id) || self.by_identity.contains_key(&identity(id)) {
            return;
        }
        let mut keys = vec![fold(&local_part(id))];
        keys.extend(name.map(fold));
        keys.dedup();
        keys.retain(|key| !key.is_empty());
        keys.iter().for_each(|key| self.by_key.entry(key.clone()).or_default().push(self.entries.len()));
        self.by_identity.insert(identity(id), self.entries.len());
        self.entries.push(Entry { kind, id: id.to_owned(), name: name.map(Into::into), host: host_of(id), keys });
    }

    pub fn user(&self, typed: &str) -> Result<String, NotFound> {
        self.find(&[Kind::User], typed)
    }

    /// A talkgroup or a patch.
    pub fn group(&self, typed: &str) -> Result<String, NotFound> {
        self.find(&[Kind::Group, Kind::Patch], typed)
    }

    pub fn user_or_group(&self, typed: &str) -> Result<String, NotFound> {
        self.find(&[Kind::User, Kind::Group, Kind::Patch], typed)
    }

    /// The ID that `typed` is, or else that of the one entry whose ID or name it is but for case, accents, spaces and
    /// punctuation. Ours come before a neighbour's. Any ID in a peer's domain is taken, since only the peer knows it.
    pub fn find(&self, kinds: &[Kind], typed: &str) -> Result<String, NotFound> {
        let typed = typed.trim();
        let id = full_id(typed, &self.domain);
        let is_wanted = |entry: &&Entry| kinds.contains(&entry.kind);
        if let Some(entry) = self.entry(&id).filter(is_wanted) {
            return Ok(entry.id.clone());
        }
        let (local, host) = self.split(typed);
        let is_at_a_peer = host.as_ref().is_some_and(|host| self.peers.contains(host));
        if is_at_a_peer && host == Some(host_of(&id)) && self.entry(&id).is_none() && id == typed {
            return Ok(id);
        }
        let is_in_scope = |entry: &&Entry| is_wanted(entry) && host.as_ref().is_none_or(|host| entry.host == *host);
        let mut found: Vec<_> = self.with_key(&fold(&local)).filter(is_in_scope).collect();
        if found.iter().any(|entry| !self.peers.contains(&entry.host)) {
            found.retain(|entry| !self.peers.contains(&entry.host));
        }
        let failure = |is_ambiguous, cause, advice| Err(NotFound { id: id.clone(), is_ambiguous, cause, advice });
        match (found.as_slice(), &host) {
            ([only], _) => Ok(only.id.clone()),
            ([], Some(host)) if is_at_a_peer => {
                // An import there would have made this ID.
                let local = local.split_whitespace().collect::<Vec<_>>().join("-");
                Ok(format!("sip:{local}@{host}"))
            }
            ([], _) => {
                let (what, list) = match (kinds.contains(&Kind::User), kinds.contains(&Kind::Group)) {
                    (true, true) => ("neither a user nor a group", "`talkgate users` and `talkgate groups` list them"),
                    (true, false) => ("not a user", "`talkgate users` lists them"),
                    (false, _) => ("not a group", "`talkgate groups` lists them"),
                };
                let subject = if id.parse::<sip::Uri>().is_ok() { id.clone() } else { format!("\"{typed}\"") };
                let is_there = |entry: &&Entry| host.as_ref().is_none_or(|host| entry.host == *host);
                let other = self.entry(&id).or_else(|| self.with_key(&fold(&local)).find(is_there));
                let is_in_file = self.file.as_ref().is_some_and(|file| Self::read(file).find(kinds, typed).is_ok());
                let advice = match (other, self.nearest(kinds, &local).as_slice()) {
                    _ if is_in_file => "only the site file has that name, and `talkgate reload` applies it".to_owned(),
                    (Some(other), _) => format!("it is a {}", other.kind),
                    (None, []) => list.to_owned(),
                    (None, nearest) => format!("{DID_YOU_MEAN} {}?", offer(nearest)),
                };
                failure(false, format!("{subject} is {what} of this site"), advice)
            }
            (several, _) => failure(true, format!("\"{typed}\" could be {}", offer(several)), "give the ID".into()),
        }
    }

    /// The name, and the domain if one was typed. The first word of a known domain stands for it.
    fn split(&self, typed: &str) -> (String, Option<String>) {
        let has_scheme = typed.split_once(':').is_some_and(|(it, _)| ["sip", "sips"].contains(&&*it.to_lowercase()));
        let bare = typed.split_once(':').filter(|_| has_scheme).map_or(typed, |(_, rest)| rest);
        let is_a_name = !has_scheme && self.with_key(&fold(typed)).any(|it| it.name.iter().any(|it| it.contains('@')));
        let Some((local, host)) = bare.rsplit_once('@').filter(|_| !is_a_name) else { return (bare.to_owned(), None) };
        let (host, own) = (host.trim().to_lowercase(), self.domain.to_ascii_lowercase());
        // An alert or the record may name someone whose gateway is no longer a peer.
        let known = self.peers.iter().chain([&own]).chain(self.entries.iter().map(|entry| &entry.host));
        let meant: BTreeSet<_> = known.filter(|it| **it == host || it.split('.').next() == Some(&host)).collect();
        let meant = Vec::from_iter(meant);
        (local.to_owned(), Some(if let [only] = meant[..] { only.clone() } else { host }))
    }

    /// Those that a slip, a part of a name, or its words in another order most likely means.
    fn nearest(&self, kinds: &[Kind], typed: &str) -> Vec<&Entry> {
        let (words, typed) = (spoken_words(typed), fold(typed));
        let length = typed.chars().count();
        let distance = |key: &String| match strsim::osa_distance(&typed, key) {
            slips if slips <= (length / 3).max(2) && slips < length => Some(slips),
            _ if length > 1 && key.contains(&typed) => Some(2),
            _ => None,
        };
        let candidates = self.entries.iter().filter(|entry| kinds.contains(&entry.kind) && length < 256);
        let has_the_words = |entry: &&Entry| {
            let own = spoken_words(&format!("{} {}", local_part(&entry.id), entry.name.as_deref().unwrap_or("")));
            let is_number = |word: &str| word.starts_with(|c: char| c.is_ascii_digit());
            words.iter().all(|word| own.iter().any(|it| it == word || (it.starts_with(word) && !is_number(word))))
        };
        let by_words: Vec<_> = candidates.clone().filter(|_| words.len() > 1).filter(has_the_words).collect();
        if !by_words.is_empty() {
            return by_words;
        }
        let near: Vec<_> = candidates.filter_map(|it| Some((it.keys.iter().filter_map(distance).min()?, it))).collect();
        let least = near.iter().map(|&(distance, _)| distance).min();
        near.into_iter().filter(|&(distance, _)| Some(distance) == least).map(|(_, entry)| entry).collect()
    }

    fn entry(&self, id: &str) -> Option<&Entry> {
        self.by_identity.get(&identity(id)).map(|&place| &self.entries[place])
    }

    fn with_key(&self, key: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        self.by_key.get(key).into_iter().flatten().map(|&place| &self.entries[place])
    }

    /// The ID as a request and the record have it: without its scheme and our domain, if those go without saying.
    pub fn short(&self, id: &str) -> String {
        let bare = id.trim_start_matches("sip:");
        let mut forms = [bare.split('@').next().unwrap_or(bare), bare].into_iter();
        forms.find(|form| full_id(form, &self.domain) == id).unwrap_or(id).to_owned()
    }

    /// The display name, if the site gives one.
    pub fn name(&self, id: &str) -> Option<&str> {
        self.entry(id)?.name.as_deref()
    }

    /// What a table shows: the display name, or else the ID without its scheme and our domain. Another agency's always
    /// has its domain, and a name that could be taken for another's has its ID beside it.
    pub fn show(&self, id: &str) -> String {
        let (host, local) = (host_of(id), local_part(id));
        let is_ours = host.eq_ignore_ascii_case(&self.domain);
        let short = match () {
            () if host.is_empty() || !id.contains('@') => id.to_owned(),
            () if is_ours => local,
            () => format!("{local}@{host}"),
        };
        let Some((entry, name)) = self.entry(id).and_then(|it| Some((it, it.name.as_ref()?))) else { return short };
        let is_shared = self.with_key(&fold(name)).any(|it| it.id != entry.id && it.host == host);
        if is_shared || !is_ours || name.contains('@') { format!("{name} ({short})") } else { name.clone() }
    }

    /// Also with the ID, unless the name says the same. It is the call sign, by which someone is called over the air.
    pub fn show_with_call_sign(&self, id: &str) -> String {
        let (shown, local) = (self.show(id), local_part(id));
        let lacks_it = self.name(id).is_some_and(|name| name == shown && fold(name) != fold(&local));
        if lacks_it { format!("{shown} ({local})") } else { shown }
    }

    /// For a column that has room for a whole ID, which it shows if there is no display name.
    pub fn show_or_id(&self, id: &str) -> String {
        self.name(id).map_or_else(|| id.to_owned(), |_| self.show(id))
    }

    /// The first few of a list, to keep a row on one line, or a dash.
    pub fn show_all(&self, ids: &[String]) -> String {
        const SHOWN: usize = 4;
        let more = (ids.len() > SHOWN).then(|| format!("+{}", ids.len() - SHOWN));
        let shown: Vec<_> = ids.iter().take(SHOWN).map(|id| self.show(id)).collect();
        // "Smith, John" is one person.
        let separator = if shown.iter().any(|name| name.contains(',')) { ";" } else { "," };
        if ids.is_empty() { "-".into() } else { shown.into_iter().chain(more).collect::<Vec<_>>().join(separator) }
    }
}

fn offer(entries: &[&Entry]) -> String {
    let described = entries.iter().take(OFFERED).map(|entry| match &entry.name {
        Some(name) => format!("\"{}\" ({name})", entry.id),
        None => format!("\"{}\"", entry.id),
    });
    let more = (entries.len() > OFFERED).then(|| format!("one of {} more", entries.len() - OFFERED));
    described.chain(more).collect::<Vec<_>>().join(" or ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn county() -> Directory {
        let mut directory = Directory::new("fire.example", ["city.example".to_owned()]);
        for (kind, id, name) in [
            (Kind::User, "sip:chief@fire.example", None),
            (Kind::User, "sip:Engine-7@fire.example", Some("José Núñez")),
            (Kind::User, "sip:smith1@fire.example", Some("John Smith")),
            (Kind::User, "sip:smith2@fire.example", Some("John Smith")),
            (Kind::User, "sip:pump@fire.example", Some("smith1")),
            (Kind::User, "sip:chief@city.example", None),
            (Kind::User, "sip:Ladder-2@city.example", None),
            (Kind::Group, "sip:sar@fire.example", Some("Search & Rescue")),
        ] {
            directory.add(kind, id, name);
        }
        directory
    }

    #[test]
    fn a_name_is_found_as_it_is_typed() {
        for (typed, id) in [
            ("engine7", "sip:Engine-7@fire.example"),
            (" ENGINE 7 ", "sip:Engine-7@fire.example"),
            ("jose nunez", "sip:Engine-7@fire.example"),
            ("SIP:engine_7@Fire.Example", "sip:Engine-7@fire.example"),
            ("smith1", "sip:smith1@fire.example"),
            ("Chief", "sip:chief@fire.example"),
            ("Chief@city", "sip:chief@city.example"),
            ("ladder 2", "sip:Ladder-2@city.example"),
            ("Truck 9@city.example", "sip:Truck-9@city.example"),
            ("sip:ladder2@city.example", "sip:ladder2@city.example"),
            ("search & rescue", "sip:sar@fire.example"),
        ] {
            assert_eq!(county().user_or_group(typed).unwrap(), id, "{typed}");
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for (typed, words) in [
            ("john smith", "could be \"sip:smith1@fire.example\" (John Smith) or \"sip:smith2@"),
            ("engine 8", "did you mean \"sip:Engine-7@fire.example\" (José Núñez)?"),
            ("Núñez", "did you mean \"sip:Engine-7@"),
            ("chief@elsewhere.example", "is not a user of this site; did you mean"),
            ("sar", "it is a group"),
            ("Search/Rescue", "it is a group"),
            ("Nunez, Jose", "did you mean \"sip:Engine-7@fire.example\" (José Núñez)?"),
            ("eng 07", "did you mean \"sip:Engine-7@fire.example\" (José Núñez)?"),
            ("engine seven", "did you mean \"sip:Engine-7@fire.example\" (José Núñez)?"),
            ("", "`talkgate users` lists them"),
        ] {
            let said = county().user(typed).unwrap_err().to_string();
            assert!(said.contains(words), "{said}");
        }
    }

    #[test]
    fn a_former_neighbour_is_found_by_the_first_word_of_its_domain() {
        let mut directory = county();
        directory.add(Kind::User, "sip:Chief@town.example", None);
        assert_eq!(directory.user("chief@town").unwrap(), "sip:Chief@town.example");
    }

    #[test]
    fn a_call_sign_is_shown_once() {
        let mut directory = county();
        directory.add(Kind::User, "sip:Medic-3@fire.example", Some("Medic 3"));
        let shown = ["Engine-7", "smith2", "Medic-3", "chief"]
            .map(|it| directory.show_with_call_sign(&format!("sip:{it}@fire.example")));
        assert_eq!(shown, ["José Núñez (Engine-7)", "John Smith (smith2)", "Medic 3", "chief"]);
    }

    #[test]
    fn no_two_are_shown_alike() {
        let ids = ["chief@fire", "chief@city", "Engine-7@fire", "smith2@fire"].map(|it| format!("sip:{it}.example"));
        assert_eq!(county().show_all(&ids), "chief,chief@city.example,José Núñez,John Smith (smith2)");
    }
}
