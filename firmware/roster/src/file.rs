//! Reads the shared part of a site file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use site::{Site, edit::fleet::Style, identity};
use toml_edit::{DocumentMut, Item, TableLike, Value};

use crate::{
    entry::{Entries, Entry, Fact, ID, KINDS, LIST, TABLE, joined},
    password,
    stamp::Stamp,
    values::{item_key, of_item, of_name, of_table, of_value, table_key},
};

/// A site file that `talkgate check` accepts.
pub struct SiteFile {
    pub(crate) path: PathBuf,
    pub(crate) style: Style,
    pub(crate) stamp: Option<Stamp>,
    /// Without the stamp.
    pub(crate) document: DocumentMut,
    pub(crate) domain: String,
    pub(crate) entries: Entries,
}

impl SiteFile {
    /// `path` is where `bytes` belong, and where their relative paths start.
    pub fn read(path: &Path, bytes: &[u8]) -> Result<Self> {
        Site::parse(path, bytes)?;
        Self::read_checked(path, bytes)
    }

    /// The same, for bytes that [`Site::parse`] has accepted.
    pub fn read_checked(path: &Path, bytes: &[u8]) -> Result<Self> {
        let (style, mut text) = Style::read(path, bytes)?;
        let stamp = Stamp::take_from(&mut text);
        // The parser's message may quote a password.
        let document: DocumentMut = text.parse().ok().with_context(|| format!("{} is not TOML", path.display()))?;
        let domain = document.get("gateway").and_then(|gateway| gateway.get("domain")?.as_str());
        let domain = domain.with_context(|| format!("{} has no domain", path.display()))?.to_owned();
        let (mut entries, mut order) = (Entries::new(), 0);
        for kind in KINDS {
            for table in tables(&document, kind) {
                entries.insert(name_of(kind, table), read_entry(table, &mut order));
            }
        }
        Ok(Self { path: path.to_owned(), style, stamp, document, domain, entries })
    }

    /// Whether it says which state of a fleet's roster it was written from.
    pub fn is_stamped(&self) -> bool {
        self.stamp.is_some()
    }

    /// Whether the two differ in nothing but the roster and their comments.
    pub fn has_settings_of(&self, other: &Self) -> bool {
        let settings = |file: &Self| -> Vec<_> {
            let own = file.document.iter().filter(|(key, _)| !KINDS.contains(key));
            own.map(|(key, item)| (key.to_owned(), of_item(item))).collect()
        };
        settings(self) == settings(other)
    }
}

/// The tables of a list, however it is written.
pub(crate) fn tables<'a>(document: &'a DocumentMut, key: &str) -> impl Iterator<Item = &'a dyn TableLike> + use<'a> {
    let list = document.get(key);
    (0..).map_while(move |place: usize| list?.get(place)?.as_table_like())
}

pub(crate) fn name_of(kind: &str, table: &dyn TableLike) -> String {
    joined(kind, &identity(table.get(ID).and_then(Item::as_str).unwrap_or_default()))
}

fn read_entry(table: &dyn TableLike, order: &mut u64) -> Entry {
    let mut entry = Entry::default();
    let mut add = |key: String, text: String| {
        *order += 1;
        entry.facts.insert(key, Fact { text, order: *order });
    };
    for (field, item) in table.iter() {
        match (item, item.as_table_like()) {
            (Item::Value(Value::Array(items)), _) => {
                add(field.into(), LIST.into());
                items.iter().for_each(|item| add(joined(field, &item_key(item)), of_value(item)));
            }
            (Item::ArrayOfTables(items), _) => {
                add(field.into(), LIST.into());
                items.iter().for_each(|item| add(joined(field, &table_key(item)), of_table(item)));
            }
            (_, Some(items)) => {
                add(field.into(), TABLE.into());
                items.iter().for_each(|(key, item)| add(joined(field, key), of_name(item)));
            }
            _ if password::FORMS.contains(&field) => add(password::KEY.into(), password::fact(field, &of_item(item))),
            _ if field == "name" => add(field.into(), of_name(item)),
            _ => add(field.into(), of_item(item)),
        }
    }
    entry
}
