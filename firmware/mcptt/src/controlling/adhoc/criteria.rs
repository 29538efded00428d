//! What `<call-participants-criterias>` means here. The standard leaves that to local policy (17.4.6.1).
//!
//! Criteria are separated by commas. Those with the same key are alternatives, and a user must meet one of each key.

use std::collections::{BTreeMap, BTreeSet};

use crate::directory::{Directory, SiteGroupIndex};
use crate::id::Id;

const MAX_LENGTH: usize = 1024;
const MAX_TERMS: usize = 16;
const DISTANCE_KEYS: [&str; 5] = ["within", "distance", "radius", "range", "near"];
const ALIAS_KEYS: [&str; 4] = ["alias", "functional alias", "fa", "role"];
const GROUP_KEYS: [&str; 3] = ["group", "member", "talkgroup"];
const AGENCY_KEY: &str = "agency";
const UNITS: [(&str, f64); 9] = [
    ("m", 1.0),
    ("metres", 1.0),
    ("meters", 1.0),
    ("km", 1000.0),
    ("ft", 0.3048),
    ("feet", 0.3048),
    ("mi", 1609.344),
    ("mile", 1609.344),
    ("miles", 1609.344),
];

pub(super) struct Criteria {
    /// As the caller wrote them.
    pub(super) text: String,
    /// The values that each key may have. A value that came alone is under the empty key.
    values: BTreeMap<String, Vec<String>>,
    /// Metres from the caller.
    pub(super) within: Option<f64>,
}

/// The criteria, with the aliases and groups that they name looked up.
pub(super) struct Matcher<'a> {
    conditions: Vec<Condition<'a>>,
    /// It is not known who holds one of the aliases, so anyone may.
    pub(super) is_unsure: bool,
}

struct Condition<'a> {
    key: &'a str,
    values: &'a [String],
    holders: BTreeSet<Id>,
    groups: Vec<SiteGroupIndex>,
}

impl Criteria {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let terms: Vec<_> = text.split([',', ';', '\n']).map(str::trim).filter(|term| !term.is_empty()).collect();
        if text.len() > MAX_LENGTH || !(1..=MAX_TERMS).contains(&terms.len()) {
            return Err(format!("there must be 1 to {MAX_TERMS} criteria, in at most {MAX_LENGTH} bytes"));
        }
        let mut criteria = Self { text: text.trim().to_owned(), values: BTreeMap::new(), within: None };
        for term in terms {
            let (key, value) = split(term.strip_prefix("label:").unwrap_or(term));
            let distance = match &*key {
                "" => metres(value, false),
                key if DISTANCE_KEYS.contains(&key) => metres(value, true),
                _ => None,
            };
            match distance {
                Some(metres) => criteria.within = Some(criteria.within.map_or(metres, |other| other.max(metres))),
                None if value.is_empty() => return Err(format!("the criterion {term:?} has no value")),
                None => criteria.values.entry(key).or_default().push(value.to_owned()),
            }
        }
        Ok(criteria)
    }

    /// The domains of the other agencies that are named. No other is asked, since its labels mean other things.
    pub(super) fn agencies(&self, directory: &Directory) -> Vec<String> {
        let Some(values) = self.values.get(AGENCY_KEY) else { return Vec::new() };
        let linked = directory.config.peers.iter().map(|peer| peer.domain.clone());
        let far = directory.far_agencies().into_keys().filter(|domain| directory.peer_in(domain).is_none());
        linked.chain(far).filter(|domain| names_agency(values, domain)).collect()
    }

    pub(super) fn matcher<'a>(
        &'a self,
        directory: &Directory,
        holders_of: impl Fn(&Id) -> Option<Vec<Id>>,
    ) -> Matcher<'a> {
        let mut is_unsure = false;
        let condition = |(key, values): (&'a String, &'a Vec<String>)| {
            let is_named = |id: &str, name: Option<&String>| {
                let local = id.split_once(':').and_then(|(_, rest)| rest.split('@').next());
                let mut names = [id].into_iter().chain(local).chain(name.map(String::as_str));
                names.any(|name| values.iter().any(|value| is_same(name, value)))
            };
            let (mut holders, mut groups) = (BTreeSet::new(), Vec::new());
            if key.is_empty() || ALIAS_KEYS.contains(&&**key) {
                let named = directory.config.aliases.iter().filter(|alias| is_named(&alias.id, None));
                let ids = named.map(|alias| Id::new(&alias.id)).chain(Id::all(values));
                for known in ids.map(|alias| holders_of(&alias)) {
                    is_unsure |= known.is_none();
                    holders.extend(known.into_iter().flatten());
                }
            }
            if GROUP_KEYS.contains(&&**key) {
                let all = directory.groups_from(0).map(|(_, index)| (index, directory.group(index)));
                groups.extend(all.filter(|(_, it)| is_named(&it.id, it.name.as_ref())).map(|(index, _)| index));
            }
            Condition { key, values, holders, groups }
        };
        let conditions = self.values.iter().map(condition).collect();
        Matcher { conditions, is_unsure }
    }
}

/// The values in criteria that may be the IDs of aliases.
pub(crate) fn aliases_in_criteria(text: &str) -> Vec<Id> {
    let values = Criteria::parse(text).into_iter().flat_map(|criteria| criteria.values);
    values
        .filter(|(key, _)| key.is_empty() || ALIAS_KEYS.contains(&&**key))
        .flat_map(|(_, ids)| Id::all(&ids))
        .collect()
}

impl Matcher<'_> {
    /// All but the distance.
    pub(super) fn fits(&self, directory: &Directory, user: &Id, labels: &BTreeMap<String, String>) -> bool {
        self.conditions.iter().all(|Condition { key, values, holders, groups }| {
            let mut labels = labels.iter().filter(|(name, _)| key.is_empty() || is_same(name, key));
            labels.any(|(_, label)| values.iter().any(|value| is_same(label, value)))
                || holders.contains(user)
                || (*key == AGENCY_KEY && user.domain().is_some_and(|domain| names_agency(values, domain)))
                || groups.iter().any(|&group| directory.find_member(group, user).is_some())
        })
    }

    /// Those who hold an alias that is named. Some may be another agency's users, whom no roster here lists.
    pub(super) fn holders(&self) -> impl Iterator<Item = &Id> {
        self.conditions.iter().flat_map(|condition| &condition.holders)
    }
}

/// By its domain, or by the first part of that.
fn names_agency(values: &[String], domain: &str) -> bool {
    values.iter().any(|value| is_same(value, domain) || domain.split('.').next().is_some_and(|it| is_same(value, it)))
}

/// The key, which may be empty, and the value.
fn split(term: &str) -> (String, &str) {
    let is_distance_key = |(key, _): &(&str, &str)| DISTANCE_KEYS.iter().any(|it| is_same(it, key));
    let is_scheme = |key: &str| ["sip", "sips", "tel"].iter().any(|it| key.eq_ignore_ascii_case(it));
    let pair = term.split_once(['=', ':', '<']).filter(|(key, _)| !is_scheme(key));
    let (key, value) = pair.or_else(|| term.split_once(' ').filter(is_distance_key)).unwrap_or(("", term));
    (folded(key).collect(), value.trim_start_matches('=').trim().trim_matches(['"', '\'']))
}

fn metres(text: &str, may_lack_unit: bool) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit() && it != '.').unwrap_or(text.len()));
    let unit = if unit.is_empty() && may_lack_unit { "m" } else { unit.trim() };
    let (_, length) = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    Some(number.parse::<f64>().ok()? * length)
}

/// Capitals, a sheet's leading zeros, and the choice of a space, a hyphen or an underscore make no difference.
fn is_same(one: &str, other: &str) -> bool {
    folded(one).eq(folded(other))
}

fn folded(text: &str) -> impl Iterator<Item = char> {
    let text = text.trim();
    let digits = text.trim_start_matches('0');
    let text = if !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit()) { digits } else { text };
    text.chars().flat_map(char::to_lowercase).map(|it| if matches!(it, '-' | '_') { ' ' } else { it })
}
