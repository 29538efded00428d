//! The names by which commands find users and groups, and by which tables show them.

use anyhow::Result;
use control::{Names, Request};
use site::{Directory, NotFound, edit::Kind};

use super::{Common, query::ask};

/// Those of the running gateway, which the file may have moved on from, or else those of the file.
pub(super) fn load(common: &Common) -> Directory {
    match ask(common, &Request::Names) {
        Ok(names) => directory(names).with_file(&common.config),
        Err(_) => Directory::read(&common.config),
    }
}

pub(super) fn directory(names: Names) -> Directory {
    let mut directory = Directory::new(&names.domain, names.peers);
    for (kind, entries) in [(Kind::User, &names.users), (Kind::Group, &names.groups)] {
        entries.iter().for_each(|(id, name)| directory.add(kind, id, name.as_deref()));
    }
    names.patches.iter().for_each(|id| directory.add(Kind::Patch, id, None));
    directory
}

/// Finds a name for a request to the gateway. If none is running, that is the thing to be told, and not the name.
pub(super) fn find(common: &Common, how: impl FnOnce(&Directory) -> Result<String, NotFound>) -> Result<String> {
    let names = load(common);
    found(common, how(&names)).map(|id| names.short(&id))
}

/// The same, for one who has the names already. It gives the whole ID.
pub(super) fn found(common: &Common, outcome: Result<String, NotFound>) -> Result<String> {
    outcome.or_else(|unknown| {
        ask::<serde::de::IgnoredAny>(common, &Request::Patches)?;
        Err(unknown.into())
    })
}

/// For what may also be something that only the gateway knows, such as a call's ID. `request` is tried with `typed`
/// first, and then with the user or group that it means.
pub(super) fn or_as_typed<T>(names: &Directory, typed: &str, request: impl Fn(String) -> Result<T>) -> Result<T> {
    request(typed.to_owned()).or_else(|error| match names.user_or_group(typed) {
        _ if !error.is::<control::Error>() => Err(error),
        Ok(id) => request(id),
        Err(unknown) if unknown.has_candidates() => Err(unknown.into()),
        Err(_) => Err(error),
    })
}
