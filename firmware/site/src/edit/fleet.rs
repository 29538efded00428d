//! What a fleet's roster needs in order to rewrite a site file as the editing commands do.

use std::ops::Range;

pub use super::{
    copies::{is_large, keep as keep_copy},
    layout::{append_entry, push, remove_entry, retain, set},
    removal::RESTRICTIONS,
    style::Style,
};
use crate::keys;
pub use crate::text::MAX_LABELS;

/// How the comment starts that says which state of the roster a file was written from.
pub const STAMP: &str = "# Fleet roster (keep this line):";
/// At the end of that comment, it says that the removals in the file are meant.
pub const LARGE_REMOVAL: &str = "allow-large-removal";

/// Where the stamp's line is, without its end. It comes before the first table.
pub fn find_stamp(text: &str) -> Option<Range<usize>> {
    let mut start = 0;
    for line in text.split('\n').take_while(|line| !line.trim_start().starts_with('[')) {
        if line.trim_start().starts_with(STAMP) {
            return Some(start..start + line.len());
        }
        start += line.len() + 1;
    }
    None
}

/// A command names what it removes, or has asked already, so the fleet need not ask again.
pub(super) fn allow_large_removal(mut text: String) -> String {
    if let Some(line) = find_stamp(&text).filter(|line| !text[line.clone()].contains(LARGE_REMOVAL)) {
        text.insert_str(line.end, &format!(" {LARGE_REMOVAL}"));
    }
    text
}

/// Whether this release knows `key` in a `[[user]]`, a `[[group]]`, an `[[alias]]` or an `[[area]]`.
pub fn has_key(table: &str, key: &str) -> bool {
    [&keys::USER, &keys::GROUP, &keys::ALIAS, &keys::AREA]
        .iter()
        .any(|section| section.key == table && section.keys.contains(&key))
}

/// The `password_hash` of a password, for the user with this public identity.
pub fn password_hash(uri: &str, realm: &str, password: &str) -> Option<String> {
    crate::password::hash(uri, realm, password)
}
