//! A site file on trial: the last good one waits beside it, and comes back unless the operator confirms in time.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use site::edit::{with_password_of, write_atomically};

use crate::boot::{boot_id, uptime_ms};

/// How long a site that needs no confirming has to start in.
const TIME_TO_START: Duration = Duration::from_secs(120);

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    /// In any other boot the time is up.
    boot: String,
    ends_at_uptime_ms: i64,
    pub(crate) needs_confirming: bool,
}

fn beside(site: &Path, suffix: &str) -> PathBuf {
    let mut name = site.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// A copy holds passwords, so no more users may read it than the site file.
fn keep_copy(site: &Path, suffix: &str, bytes: &[u8]) -> Result<()> {
    let copy = beside(site, suffix);
    write_atomically(&copy, b"")?;
    if let Ok(original) = fs::metadata(site) {
        fs::set_permissions(&copy, original.permissions())?;
    }
    write_atomically(&copy, bytes)
}

impl Trial {
    /// The terms are written first, and mean nothing until the copy is there.
    pub(crate) fn begin(site: &Path, running: &[u8], confirm_within: Option<Duration>) -> Result<Self> {
        let length = confirm_within.unwrap_or(TIME_TO_START).as_millis().try_into().unwrap_or(i64::MAX);
        let ends_at_uptime_ms = uptime_ms().saturating_add(length);
        let trial = Self { boot: boot_id(), ends_at_uptime_ms, needs_confirming: confirm_within.is_some() };
        write_atomically(&beside(site, ".trial"), &serde_json::to_vec(&trial)?)?;
        keep_copy(site, ".rollback", running).inspect_err(|_| drop(end(site)))?;
        Ok(trial)
    }

    /// A trial whose terms cannot be read has no time left.
    pub fn find(site: &Path) -> Option<Self> {
        fs::metadata(last_good_path(site)).ok().filter(|copy| copy.len() > 0)?;
        let terms = fs::read(beside(site, ".trial")).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        terms.or(Some(Self { boot: String::new(), ends_at_uptime_ms: 0, needs_confirming: true }))
    }

    pub fn time_left(&self) -> Duration {
        let left = self.ends_at_uptime_ms.saturating_sub(uptime_ms()).try_into().unwrap_or(0);
        Duration::from_millis(if self.boot == boot_id() { left } else { 0 })
    }
}

pub fn last_good_path(site: &Path) -> PathBuf {
    beside(site, ".rollback")
}

pub(crate) fn last_good(site: &Path) -> Result<Vec<u8>> {
    let copy = last_good_path(site);
    fs::read(&copy).with_context(|| format!("cannot read {}", copy.display()))
}

/// Gives the last good file, if there is a trial, one user's password as the site file has it.
pub fn take_password(site: &Path, user: &str) -> Result<()> {
    let Some(_) = Trial::find(site) else { return Ok(()) };
    let good = with_password_of(site, &last_good(site)?, &fs::read(site)?, user)?;
    good.map_or(Ok(()), |good| write_atomically(&last_good_path(site), &good))
}

/// Whether a trial has been rolled back, and not yet [`end`]ed.
pub(crate) fn was_rolled_back(site: &Path) -> bool {
    beside(site, ".trial").exists() && Trial::find(site).is_none()
}

/// Keeps the site file as it is.
pub(crate) fn end(site: &Path) -> Result<()> {
    remove(site, &[".rollback", ".trial"])
}

fn remove(site: &Path, suffixes: &[&str]) -> Result<()> {
    for path in suffixes.iter().map(|suffix| beside(site, suffix)) {
        let removed =
            fs::remove_file(&path).or_else(|it| if it.kind() == ErrorKind::NotFound { Ok(()) } else { Err(it) });
        removed.with_context(|| format!("cannot remove {}", path.display()))?;
    }
    // A power cut must not bring the trial back.
    let folder = std::path::absolute(site)?;
    Ok(fs::File::open(folder.parent().unwrap_or(&folder))?.sync_all()?)
}

/// Puts the last good file back, and returns a sentence that says so.
pub fn roll_back(site: &Path) -> Result<String> {
    put_back(site, &last_good(site)?)
}

/// The same, for one who has the text.
///
/// Links and renames stand in for writing, which fails on a full disk, and if the site file is another user's.
pub(crate) fn put_back(site: &Path, good: &[u8]) -> Result<String> {
    let file = fs::canonicalize(site).unwrap_or_else(|_| site.to_owned());
    let (aside, rejected) = (beside(site, ".rejected"), fs::read(site).ok());
    let copy = || rejected.as_ref().is_some_and(|rejected| keep_copy(site, ".rejected", rejected).is_ok());
    let link = || remove(site, &[".rejected"]).is_ok() && fs::hard_link(&file, &aside).is_ok();
    let is_kept =
        file.exists() && rejected.as_deref() != Some(good) && (copy() || link() || fs::rename(&file, &aside).is_ok());
    write_atomically(site, good).or_else(|error| fs::rename(last_good_path(site), &file).map_err(|_| error))?;
    remove(site, &[".rollback"])?;
    let fate = is_kept.then(|| format!("; the other is kept as {}", aside.display()));
    Ok(format!("the last good site file is back{}", fate.unwrap_or_default()))
}
