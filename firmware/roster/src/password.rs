//! A user's password, which is one fact whether it is in the clear or a hash.

use mcptt::config::User;
use site::edit::fleet::password_hash;

use crate::{
    digest::digest,
    entry::{Entry, ID, joined, parts},
    values::unquoted,
};

pub(crate) const KEY: &str = "password";
const HASH: &str = "password_hash";
/// The keys of the site file that hold it.
pub(crate) const FORMS: [&str; 2] = [KEY, HASH];

pub(crate) fn fact(form: &str, value: &str) -> String {
    format!("{form} {value}")
}

/// The key of the site file, and its value.
pub(crate) fn form_and_value(fact: &str) -> (&str, &str) {
    fact.split_once(' ').unwrap_or((fact, ""))
}

/// Equal for a password and its hash. Nobody can register with it.
pub(crate) fn fingerprint(fact: &str, user: &Entry, realm: &str) -> String {
    let (form, value) = form_and_value(fact);
    let value = unquoted(value).unwrap_or_default();
    let hashes = if form == KEY { password_hash(&user.public_identity(), realm, &value) } else { None };
    let first = hashes.as_ref().unwrap_or(&value).split_whitespace().next();
    let hash = first.filter(|_| form != KEY || hashes.is_some()).and_then(|first| first.rsplit(':').next());
    digest(12, [hash.map_or_else(|| value.clone(), str::to_ascii_lowercase)])
}

/// The replica's key for the fact that a user's password has been replaced.
pub(crate) fn retirement(name: &str, fingerprint: &str) -> String {
    joined(&joined(RETIRED, parts(name).1), fingerprint)
}

pub(crate) const RETIRED: &str = "retired";

/// A hash is made for a username, which another vehicle may have changed.
pub(crate) fn fits(user: &Entry, realm: &str) -> bool {
    let Some((HASH, value)) = user.text(KEY).map(form_and_value) else { return true };
    let mut named = User::new(&user.string(ID).unwrap_or_default());
    named.sip = user.public_identity();
    let realm = format!(":{realm}:");
    let is_for_user = |hash: &str| hash.rsplit_once(&realm).is_some_and(|(username, _)| named.has_username(username));
    unquoted(value).is_some_and(|hashes| hashes.split_whitespace().all(is_for_user))
}
