//! Which user or group a cell means.

use std::collections::{HashMap, HashSet};

use control::full_id;
use mcptt::config::{Config, Group};

use crate::{
    edit::Kind,
    identity,
    text::{fold, id_from_name, is_showable, local_part, tidy},
    twins::{is_rounding_of, rounded_to},
};

pub(super) const SEPARATORS: [char; 4] = [',', ';', '|', '\n'];
/// What stands in a list of groups for the separators that an ID has in it.
const ESCAPES: [(&str, &str); 3] = [(",", "%2C"), (";", "%3B"), ("|", "%7C")];

/// What is wrong with a cell, and what to do about it.
pub(super) type Fault = (String, &'static str);

pub(super) struct Found {
    /// As the site spells it, if the site has it.
    pub(super) id: String,
    /// The cell, if it says more than the ID does.
    pub(super) name: Option<String>,
    /// The entry is spelled otherwise, so that the cell may have meant another.
    pub(super) is_doubtful: bool,
}

pub(crate) struct Ids {
    domain: String,
    /// The site's, by identity.
    exact: HashMap<(Kind, String), String>,
    /// The site's, by the folded forms of their display names.
    named: HashMap<(Kind, String), Vec<String>>,
    /// The site's and the sheet's, by identity in lower case: people do not mean another user by "Chief" than by "chief".
    spellings: HashMap<(Kind, String), Vec<String>>,
    /// By ID: the display name, and the first cell that meant it.
    written: HashMap<String, Vec<String>>,
    is_new: HashSet<String>,
}

/// Whether a cell of groups says that there is none.
pub(super) fn is_nothing(cell: &str) -> bool {
    cell.chars().all(|c| "-–—".contains(c)) || cell.eq_ignore_ascii_case("n/a")
}

fn dashed(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join("-")
}

impl Ids {
    pub(crate) fn of(site: &Config) -> Self {
        let mut ids = Self {
            domain: site.domain.clone(),
            exact: HashMap::new(),
            named: HashMap::new(),
            spellings: HashMap::new(),
            written: HashMap::new(),
            is_new: HashSet::new(),
        };
        let users = site.users.iter().map(|it| (Kind::User, &it.id, &it.name));
        for (kind, id, name) in users.chain(site.groups.iter().map(|it| (Kind::Group, &it.id, &it.name))) {
            ids.exact.insert((kind, identity(id)), id.clone());
            ids.spellings.entry((kind, identity(id).to_lowercase())).or_default().push(id.clone());
            if let Some(name) = name {
                ids.named.entry((kind, fold(name))).or_default().push(id.clone());
                ids.written.insert(id.clone(), vec![name.clone()]);
            }
        }
        ids
    }

    /// The ID of a name that needs nothing but dashes for its spaces, as `Engine-7` for "Engine 7".
    fn plain(&self, name: &str) -> Option<String> {
        let id = full_id(&dashed(name), &self.domain);
        let (scheme, rest) = id.split_once(':')?;
        let is_plain = rest.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+%@[]:".contains(c));
        let scheme = scheme.to_lowercase();
        (is_plain && ["sip", "sips", "tel"].contains(&scheme.as_str())).then(|| format!("{scheme}:{rest}"))
    }

    /// For a column that has only IDs.
    pub(super) fn uri(&self, cell: &str) -> Result<String, Fault> {
        self.refuse_damage(cell)?;
        let unfit =
            || (format!("\"{cell}\" cannot be part of an ID"), "use letters from A to Z, digits, \"-\" and \".\"");
        self.plain(cell).ok_or_else(unfit).and_then(valid)
    }

    fn refuse_damage(&self, cell: &str) -> Result<(), Fault> {
        if rounded_to(cell).is_some() {
            let mut wholes: Vec<_> = self.exact.values().filter(|id| is_rounding_of(cell, &local_part(id))).collect();
            wholes.sort();
            let twin = wholes.first().map(|id| format!(", and a near twin of {id}")).unwrap_or_default();
            let cause = format!("\"{cell}\" is a number that the spreadsheet has rounded{twin}");
            Err((cause, "format the column as text, and type it again"))
        } else if cell.contains('\n') || !is_showable(&tidy(cell)) {
            Err((format!("\"{cell}\" cannot be part of an ID"), "take out its line break or control character"))
        } else if cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A") {
            Err((format!("\"{cell}\" is the error of a formula"), "mend it in the spreadsheet"))
        } else if cell.contains("??") || cell.contains('\u{fffd}') {
            Err((format!("\"{cell}\" has lost letters in being saved"), "save the sheet as \"CSV UTF-8\""))
        } else {
            Ok(())
        }
    }

    fn exact(&self, kind: Kind, cell: &str) -> Option<&String> {
        let of = |cell: &str| self.exact.get(&(kind, identity(&full_id(cell, &self.domain))));
        of(cell).or_else(|| of(&ESCAPES.iter().fold(cell.to_owned(), |it, (plain, escape)| it.replace(escape, plain))))
    }

    /// Whether a whole cell is the display name of one group, though it looks like a list.
    pub(super) fn is_one_group(&self, cell: &str) -> bool {
        let has_name = |id: &String| self.written[id][0].to_lowercase() == tidy(cell).to_lowercase();
        self.named.get(&(Kind::Group, fold(cell))).is_some_and(|ids| ids.iter().any(has_name))
            && cell.split(SEPARATORS).any(|part| self.exact(Kind::Group, part.trim()).is_none())
    }

    /// The entry that the cell means, or else a new ID, which later cells can then mean. Display names count only
    /// `by_name`: a sheet with a column of names has call signs in this one.
    pub(super) fn claim(&mut self, kind: Kind, cell: &str, by_name: bool) -> Result<Found, Fault> {
        let found = self.find(kind, cell, by_name)?;
        let spellings = self.spellings.entry((kind, identity(&found.id).to_lowercase())).or_default();
        if spellings.is_empty() {
            spellings.push(found.id.clone());
            self.is_new.insert(found.id.clone());
        }
        let written = self.written.entry(found.id.clone()).or_default();
        written.extend(Some(tidy(cell)).filter(|cell| !written.contains(cell)));
        Ok(found)
    }

    fn find(&self, kind: Kind, cell: &str, by_name: bool) -> Result<Found, Fault> {
        if let Some(id) = self.exact(kind, cell) {
            return Ok(Found { id: id.clone(), name: None, is_doubtful: false });
        }
        self.refuse_damage(cell)?;
        let cell = &tidy(cell);
        let one_of = |ids: Option<&Vec<String>>, made: &str| match ids.map_or(&[][..], Vec::as_slice) {
            [] => Ok(None),
            [only] => Ok(Some(only.clone())),
            several => several
                .iter()
                .find(|it| identity(it) == identity(made))
                .cloned()
                .map(Some)
                .ok_or_else(|| (format!("\"{cell}\" could be {}", several.join(" or ")), "spell it as one")),
        };
        let spelled = |id: &str| self.spellings.get(&(kind, identity(id).to_lowercase()));
        let named = || one_of(self.named.get(&(kind, fold(cell))).filter(|_| by_name), "");
        let (made, known) = match self.plain(cell) {
            Some(made) => {
                // "Engine 7" also finds `engine7`.
                let joined = self.plain(&cell.replace(' ', "")).and_then(|id| spelled(&id));
                let known = one_of(spelled(&made).or(joined), &made)?.map_or_else(named, |id| Ok(Some(id)))?;
                (valid(made)?, known)
            }
            None => {
                let made = self.made_from(kind, cell)?;
                let known = named()?.map_or_else(|| one_of(spelled(&made), &made), |id| Ok(Some(id)))?;
                (made, known)
            }
        };
        let is_doubtful = known.as_ref().is_some_and(|id| {
            let is_as_written = self.written.get(id).into_iter().flatten().any(|it| dashed(it) == dashed(cell));
            let is_as_made = *id == made && (!by_name || self.plain(cell).is_some()) && !self.is_new.contains(id);
            !is_as_written && !is_as_made && dashed(cell) != local_part(id)
        });
        let id = known.unwrap_or(made);
        let is_id = cell.contains('@') && !cell.contains(' ') || cell.to_lowercase().starts_with("tel:");
        let name = (!is_id && cell.to_lowercase() != local_part(&id).to_lowercase()).then(|| cell.clone());
        Ok(Found { id, name, is_doubtful })
    }

    /// Many names are spelled alike in Latin letters. The second of two has a number that comes from its own letters.
    fn made_from(&self, kind: Kind, name: &str) -> Result<String, Fault> {
        let unfit = || (format!("\"{name}\" has no letter or digit to make an ID from"), "give it a name");
        let id = id_from_name(name, &self.domain).ok_or_else(unfit)?;
        let sum = fold(name).bytes().fold(0, |sum, byte| (sum * 257 + u32::from(byte)) % 9973);
        let numbered = id.replacen('@', &format!("-{sum:04}@"), 1);
        let spelled = |id: &str| self.spellings.get(&(kind, identity(id).to_lowercase()));
        let is_anothers = |other: &String| {
            !other.is_ascii()
                && fold(other) != fold(name)
                && id_from_name(other, &self.domain).is_some_and(|its| its.eq_ignore_ascii_case(&id))
        };
        let mut written = spelled(&id).into_iter().flatten().filter_map(|id| self.written.get(id)).flatten();
        valid(if spelled(&numbered).is_some() || written.any(is_anothers) { numbered } else { id })
    }

    /// The plainest spelling that means this group and survives any code page.
    pub(crate) fn spell_group(&self, group: &Group) -> String {
        let makes_its_id =
            |name: &String| self.plain(name).or(id_from_name(name, &self.domain)).as_ref() == Some(&group.id);
        let means_it = |cell: &String| {
            let is_one_cell = cell.is_ascii() && !cell.contains(SEPARATORS) && !is_nothing(cell);
            is_one_cell && self.find(Kind::Group, cell, true).is_ok_and(|it| it.id == group.id && !it.is_doubtful)
        };
        let local = Some(local_part(&group.id)).filter(|it| self.exact(Kind::Group, it).is_some());
        let whole = || ESCAPES.iter().fold(group.id.clone(), |it, (plain, escape)| it.replace(plain, escape));
        group.name.clone().filter(makes_its_id).into_iter().chain(local).find(means_it).unwrap_or_else(whole)
    }
}

fn valid(id: String) -> Result<String, Fault> {
    match crate::value::is_uri(&id) {
        true => Ok(id),
        false => Err((format!("id has \"{id}\", which is not a SIP or tel URI"), "write it like name@county.example")),
    }
}
