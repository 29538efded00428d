//! Remembers the passwords that users no longer have, so that an old sheet cannot bring one back.
//!
//! They are in a file beside the site file, as fingerprints, with which nobody can register.

use std::{
    collections::HashMap,
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use mcptt::config::{Config, User};
use sip::digest::Algorithm;

use super::copies::{beside, write_beside};
use crate::{identity, password::usernames};

const SUFFIX: &str = ".retired";
/// Past this the oldest are forgotten, those of lost radios last.
const MAX_KEPT: usize = 50_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Retirement {
    Old,
    Lost,
}

pub(crate) struct Retired {
    realm: String,
    fingerprints: HashMap<String, Retirement>,
}

/// Where a site's retired passwords are remembered.
pub fn retired_path(site: &Path) -> PathBuf {
    beside(site, SUFFIX)
}

fn fingerprint(id: &str, hash: &str) -> String {
    Algorithm::Sha256.password_hash(&identity(id), "retired", hash)
}

fn fingerprint_of(user: &User, realm: &str) -> Option<String> {
    let clear = user.password.as_ref().zip(usernames(&user.id, realm).into_iter().next());
    let clear = clear.map(|(password, name)| Algorithm::Sha256.password_hash(&name, realm, &password.0));
    Some(fingerprint(&user.id, clear.as_ref().or(user.password_hashes.first().map(|it| &it.hash.0))?))
}

fn lines(site: &Path) -> Result<Vec<String>> {
    let path = retired_path(site);
    match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        read => {
            let bytes = read.with_context(|| format!("cannot read the old passwords in {}", path.display()))?;
            Ok(String::from_utf8_lossy(&bytes).lines().map(Into::into).collect())
        }
    }
}

impl Retired {
    pub(crate) fn read(site: &Path, realm: &str) -> Result<Self> {
        let mut fingerprints = HashMap::new();
        for line in lines(site)? {
            let Some((why, print)) = line.split_once(' ') else { continue };
            let why = if why == "lost" { Retirement::Lost } else { Retirement::Old };
            fingerprints.entry(print.to_owned()).and_modify(|it| *it = why.max(*it)).or_insert(why);
        }
        Ok(Self { realm: realm.to_owned(), fingerprints })
    }

    /// Whether the user's present password is that of a lost radio, as after an old site file has been put back.
    pub(crate) fn was_lost(&self, user: &User) -> bool {
        let is_lost = |print| self.fingerprints.get(&print) == Some(&Retirement::Lost);
        !self.fingerprints.is_empty() && fingerprint_of(user, &self.realm).is_some_and(is_lost)
    }

    pub(crate) fn find(&self, id: &str, sip: &str, password: &str) -> Option<Retirement> {
        if self.fingerprints.is_empty() {
            return None;
        }
        let usernames = [id, sip].into_iter().flat_map(|uri| usernames(uri, &self.realm));
        let hashes = usernames.flat_map(|name| {
            [Algorithm::Md5, Algorithm::Sha256].map(|algorithm| algorithm.password_hash(&name, &self.realm, password))
        });
        hashes.filter_map(|hash| self.fingerprints.get(&fingerprint(id, &hash)).copied()).max()
    }
}

/// Adds the passwords that `before` has and `after` has not.
pub(super) fn remember(site: &Path, before: &Config, after: &Config, lost: Option<&str>) -> Result<()> {
    let now: HashMap<_, _> = after.users.iter().map(|it| (&it.id, (&it.password, &it.password_hashes))).collect();
    let why = |user: &User| if lost == Some(&user.id) { "lost" } else { "old" };
    let line = |user: &User| Some(format!("{} {}", why(user), fingerprint_of(user, &before.domain)?));
    let changed = before.users.iter().filter(|it| now.get(&it.id) != Some(&(&it.password, &it.password_hashes)));
    let new: Vec<_> = changed.filter_map(line).collect();
    if new.is_empty() {
        return Ok(());
    }
    let mut all = [lines(site)?, new].concat();
    all.sort_by_key(|line| line.starts_with("lost"));
    write_beside(site, SUFFIX, (all[all.len().saturating_sub(MAX_KEPT)..].join("\n") + "\n").as_bytes()).map(drop)
}
