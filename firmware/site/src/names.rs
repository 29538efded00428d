use std::collections::HashMap;

use mcptt::config::Peer;

use super::{Problem, Result, table::Table, value::Value};

/// The form in which the core compares URIs.
pub fn identity(uri: &str) -> String {
    uri.parse::<sip::Uri>().map_or_else(|_| uri.to_owned(), |uri| uri.identity())
}

pub fn is_in(uri: &str, domain: &str) -> bool {
    uri.parse::<sip::Uri>().is_ok_and(|uri| uri.host().eq_ignore_ascii_case(domain))
}

/// A set of URIs that must differ, each with the line that brought it in.
pub(super) struct Names<'a> {
    what: &'static str,
    known: HashMap<String, (&'a str, usize)>,
}

impl<'a> Names<'a> {
    pub(super) fn new(what: &'static str) -> Self {
        Self { what, known: HashMap::new() }
    }

    /// The `id` of each table.
    pub(super) fn of(tables: &[Table<'a>], what: &'static str) -> Result<Self> {
        let mut names = Self::new(what);
        tables.iter().try_for_each(|table| names.add(&table.require("id")?))?;
        Ok(names)
    }

    pub(super) fn add(&mut self, value: &Value<'a>) -> Result<()> {
        self.refuse_reuse(value)?;
        self.known.insert(identity(value.text()?), (value.text()?, value.line()));
        Ok(())
    }

    pub(super) fn refuse_reuse(&self, value: &Value<'_>) -> Result<()> {
        let uri = value.uri()?;
        let Some((_, line)) = self.known.get(&identity(uri)) else { return Ok(()) };
        let cause = format!("duplicate: \"{uri}\" is already the {} on line {line}", self.what);
        Err(value.problem(cause).suggest("change or remove one of the two"))
    }

    /// The URI as it was first spelled.
    pub(super) fn find(&self, uri: &str) -> Option<&'a str> {
        self.known.get(&identity(uri)).map(|&(spelling, _)| spelling)
    }

    pub(super) fn resolve(&self, value: &Value<'_>) -> Result<String> {
        let uri = value.uri()?;
        let unknown = || self.suggest(value.is_not(&format!("{} {} of this site", self.article(), self.what)), uri);
        self.find(uri).map(str::to_owned).ok_or_else(unknown)
    }

    fn article(&self) -> &'static str {
        if self.what.starts_with('a') { "an" } else { "a" }
    }

    fn spellings(&self) -> impl Iterator<Item = &str> {
        self.known.values().map(|&(spelling, _)| spelling)
    }

    pub(super) fn suggest(&self, problem: Problem, uri: &str) -> Problem {
        problem.suggest_nearest(uri, self.spellings(), format!("add {} [[{}]] with that id", self.article(), self.what))
    }
}

/// Everything that one entry of a site can name.
pub(super) struct Roster<'a> {
    pub(super) domain: &'a str,
    pub(super) peers: &'a [Peer],
    /// It authenticates users, who then need no password here.
    pub(super) users: Names<'a>,
    pub(super) groups: Names<'a>,
    pub(super) aliases: Names<'a>,
}

impl Roster<'_> {
    pub(super) fn is_in_domain(&self, uri: &str) -> bool {
        is_in(uri, self.domain)
    }

    pub(super) fn is_at_a_peer(&self, uri: &str) -> bool {
        self.peers.iter().any(|peer| is_in(uri, &peer.domain))
    }

    /// One of `names`, or any ID in a peer's domain, which only the peer can check.
    pub(super) fn resolve_reachable(&self, names: &Names<'_>, value: &Value<'_>) -> Result<String> {
        let uri = value.uri()?;
        match names.resolve(value) {
            Err(_) if self.is_at_a_peer(uri) => Ok(uri.to_owned()),
            Err(problem) if !self.is_in_domain(uri) => {
                let domains = self.peers.iter().map(|peer| peer.domain.as_str()).chain([self.domain]);
                let name = uri.split('@').next().unwrap_or(uri);
                let likely: Vec<_> = domains.map(|domain| format!("{name}@{domain}")).collect();
                let otherwise = format!("add a [[peer]] for its domain, or a [[{}]] with that id", names.what);
                Err(problem.suggest_nearest(uri, likely.iter().map(String::as_str).chain(names.spellings()), otherwise))
            }
            resolved => resolved,
        }
    }

    /// One of `names`, or any ID of another domain, which cannot be checked here.
    pub(super) fn resolve_anywhere(&self, names: &Names<'_>, value: &Value<'_>) -> Result<String> {
        let uri = value.uri()?;
        if self.is_in_domain(uri) { names.resolve(value) } else { Ok(names.find(uri).unwrap_or(uri).to_owned()) }
    }
}
