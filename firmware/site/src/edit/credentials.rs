//! What a lost radio and an old sheet need to know of a user's password.

use std::path::Path;

use anyhow::{Context, Result};
use sip::digest::Algorithm;
use toml_edit::{DocumentMut, Item, TableLike};

use super::{Action, Draft, Kind, layout, style::Style};
use crate::{Site, identity};

const KEYS: [&str; 2] = ["password", "password_hash"];

impl Draft {
    /// Whether the user has this password, or without one, any.
    pub(crate) fn has_password(&mut self, id: &str, password: Option<&str>) -> Result<bool> {
        let realm = self.domain.clone();
        let entry = self.entry(Kind::User, id)?;
        let [clear, hashes] = KEYS.map(|key| entry.get(key).and_then(Item::as_str));
        let Some(password) = password else { return Ok(clear.or(hashes).is_some()) };
        let is_its_hash = |entry: &str| {
            let Some((username, hashes)) = entry.split_once(&format!(":{realm}:")) else { return false };
            let made = [Algorithm::Md5, Algorithm::Sha256].map(|it| it.password_hash(username, &realm, password));
            made.iter().any(|hash| hashes.to_lowercase().contains(hash))
        };
        Ok(clear == Some(password) || hashes.is_some_and(|hashes| hashes.split_whitespace().any(is_its_hash)))
    }

    /// Whether a SIP core checks the user's password, so that changing one here would shut nobody out.
    pub fn is_known_only_to_a_sip_core(&mut self, id: &str) -> Result<bool> {
        Ok(self.document.contains_key("sip_core") && !self.has_password(id, None)?)
    }

    /// Generates another, and sees that no sheet brings the old one back.
    pub fn replace_lost_password(&mut self, id: &str) -> Result<()> {
        self.record(Action::Change, Kind::User, id, Some("its radio is lost".into()));
        self.lost = Some(id.to_owned());
        self.set_password(id, None)
    }
}

fn user<'a>(document: &'a mut DocumentMut, id: &str) -> Option<&'a mut dyn TableLike> {
    let (users, wanted) = (document.get_mut("user")?, identity(id));
    let is_wanted = |entry: &Item| entry.get("id").and_then(Item::as_str).is_some_and(|it| identity(it) == wanted);
    let place = (0..).map_while(|place: usize| users.get(place)).position(is_wanted)?;
    users.get_mut(place)?.as_table_like_mut()
}

/// The site file `old` with one user's password as `new` has it, and nothing else of `new`. It is `None` if that
/// changes nothing. `path` is where both belong.
pub fn with_password_of(path: &Path, old: &[u8], new: &[u8], id: &str) -> Result<Option<Vec<u8>>> {
    let open = |bytes: &[u8]| -> Result<(Style, DocumentMut)> {
        let (style, text) = Style::read(path, bytes)?;
        // The loader's message never quotes a password.
        let unusable =
            |_| Site::parse(path, bytes).err().map_or(anyhow::anyhow!("cannot read the site file"), Into::into);
        Ok((style, text.parse().map_err(unusable)?))
    };
    if old == new {
        return Ok(None);
    }
    let ((style, mut document), (_, mut source)) = (open(old)?, open(new)?);
    let Some(target) = user(&mut document, id) else { return Ok(None) };
    let source = user(&mut source, id).with_context(|| format!("{} no longer has {id}", path.display()))?;
    let written = |entry: &dyn TableLike| KEYS.map(|key| entry.get(key).and_then(Item::as_value).map(layout::bare));
    if written(source) == written(target) {
        return Ok(None);
    }
    for key in KEYS {
        match source.get(key).and_then(Item::as_value) {
            Some(value) => layout::set(target, key, value.clone()),
            None => drop(target.remove(key)),
        }
    }
    Ok(Some(style.write(&document.to_string())))
}
