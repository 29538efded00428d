//! A user's `password` or `password_hash`. No message quotes either.

use mcptt::config::{Config, Password, PasswordHash, User};
use sip::digest::Algorithm;

use super::{Problem, Result, table::Table, text::local_part, value::Value};

/// The digest usernames that a handset may send for an identity: its user part, and `NAME@REALM`, as IMS clients do.
/// Letters beyond ASCII come escaped or as they are.
pub(crate) fn usernames(uri: &str, realm: &str) -> Vec<String> {
    let Some(user) = uri.parse::<sip::Uri>().ok().and_then(|uri| uri.user().map(str::to_owned)) else {
        return Vec::new();
    };
    let unescaped = Some(local_part(uri)).filter(|name| !name.is_ascii() && !name.contains(char::is_whitespace));
    let forms = |name: String| [(!name.contains('@')).then(|| format!("{name}@{realm}")), Some(name)].into_iter().rev();
    [user].into_iter().chain(unescaped).flat_map(forms).flatten().collect()
}

/// The value of `password_hash`. A hash fits one spelling of the username, so each gets an entry.
pub(crate) fn hash(uri: &str, realm: &str, password: &str) -> Option<String> {
    let entry = |name: &String| {
        let [md5, sha_256] = [Algorithm::Md5, Algorithm::Sha256].map(|it| it.password_hash(name, realm, password));
        format!("{name}:{realm}:{md5}:{sha_256}")
    };
    Some(usernames(uri, realm).iter().map(entry).collect::<Vec<_>>().join(" ")).filter(|hash| !hash.is_empty())
}

pub(super) fn read(table: &Table<'_>, user: &mut User, core: &Config, notes: &mut Vec<Problem>) -> Result<()> {
    table.set_some("password", &mut user.password, |value| value.string().map(Password))?;
    let Some(value) = table.get("password_hash") else {
        if user.password.is_none() && core.sip_core.is_none() {
            let cause = format!("{} has no password and cannot register", user.id);
            notes.push(table.problem(cause).suggest("add a password"));
        }
        return Ok(());
    };
    if user.password.is_some() {
        return Err(value.problem(format!("{} has both password and password_hash", user.id)).suggest("take one out"));
    }
    user.password_hashes = hashes(&value, user, &core.domain)?;
    let is_missing = |offered: &&Algorithm| user.password_hashes.iter().all(|it| it.algorithm != **offered);
    if let Some(algorithm) = core.digest_algorithms.iter().find(is_missing) {
        let cause = format!("{} has no {algorithm} hash, so a handset that chooses {algorithm} is refused", user.id);
        notes.push(value.problem(cause).suggest("add the hash, or take the algorithm out of digest_algorithms"));
    }
    Ok(())
}

fn hashes(value: &Value<'_>, user: &User, realm: &str) -> Result<Vec<PasswordHash>> {
    let malformed = || {
        let problem = value.problem("password_hash has an entry with no MD5 or SHA-256 hash in hexadecimal");
        problem.suggest("write it like \"USERNAME:REALM:MD5:SHA-256\"")
    };
    let mut hashes = Vec::new();
    for entry in value.text()?.split_whitespace() {
        let (rest, last) = split_hash(entry).ok_or_else(malformed)?;
        let (rest, first) = split_hash(rest).map_or((rest, None), |(rest, first)| (rest, Some(first)));
        let username = rest.strip_suffix(realm).and_then(|rest| rest.strip_suffix(':')).ok_or_else(|| {
            value.problem(format!("password_hash was not made for the realm {realm}")).suggest("make it again")
        })?;
        if !user.has_username(username) {
            let cause = format!("password_hash was made for a username that {} does not have", user.id);
            return Err(value.problem(cause).suggest("use the user part of sip or id"));
        }
        let stored = |(algorithm, hash)| PasswordHash { username: username.to_owned(), algorithm, hash };
        hashes.extend(first.into_iter().chain([last]).map(stored));
    }
    if hashes.is_empty() { Err(malformed()) } else { Ok(hashes) }
}

/// Takes a hash off the end. Its length tells its algorithm.
fn split_hash(entry: &str) -> Option<(&str, (Algorithm, Password))> {
    let (rest, hash) = entry.rsplit_once(':').filter(|(_, hash)| hash.bytes().all(|it| it.is_ascii_hexdigit()))?;
    let algorithm = match hash.len() {
        32 => Algorithm::Md5,
        64 => Algorithm::Sha256,
        _ => return None,
    };
    Some((rest, (algorithm, Password(hash.to_ascii_lowercase()))))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_hash_is_what_md5sum_and_sha256sum_give_for_both_usernames() {
        assert_eq!(
            super::hash("sip:chief@fire.example", "fire.example", "hunter2").unwrap(),
            "chief:fire.example:5c97a71386603b0684e001de78db6eb9:\
             0773f3acf3544efcdc21900673a3063f66231fd9063091c7dc1f822c2f080d91 \
             chief@fire.example:fire.example:23ee7aa31b9be24d21a0c8e9b65c12f2:\
             ed936dcf8abafb492b78a96efbd38f2cd99cbf3585c3e5137850f518af8739d1"
        );
    }
}
