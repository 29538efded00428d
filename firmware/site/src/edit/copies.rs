//! Guards against removing much by mistake, and keeps the file as it was before a removal.

use std::{
    fs,
    os::unix::fs::{MetadataExt, chown},
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Result, ensure};

use super::{Action, Draft, Kind, write_atomically};
use crate::Problem;

const COPY: &str = ".before-";
const COPIES_KEPT: usize = 10;

pub(super) fn beside(site: &Path, suffix: &str) -> PathBuf {
    let mut name = site.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// It tells of passwords, so no more users may read it than the site file.
pub(super) fn write_beside(site: &Path, suffix: &str, bytes: &[u8]) -> Result<PathBuf> {
    let (path, original) = (beside(site, suffix), fs::metadata(site)?);
    if !path.exists() {
        write_atomically(&path, b"")?;
        fs::set_permissions(&path, original.permissions())?;
        // Only root can, and only root's would be in the owner's way.
        let _ = chown(&path, Some(original.uid()), Some(original.gid()));
    }
    write_atomically(&path, bytes).map(|()| path)
}

/// Returns the copy's path.
pub fn keep(site: &Path, bytes: &[u8]) -> Result<PathBuf> {
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string().replace([':', '-'], "");
    let copy = write_beside(site, &format!("{COPY}{time}"), bytes)?;
    let prefix = std::path::absolute(beside(site, COPY))?;
    let entries = prefix.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let is_a_copy = |path: &PathBuf| {
        let rest = path.as_os_str().as_encoded_bytes().strip_prefix(prefix.as_os_str().as_encoded_bytes());
        rest.is_some_and(|rest| rest.len() == time.len() && rest.ends_with(b"Z") && rest != time.as_bytes())
    };
    let mut older: Vec<_> = entries.map(|entry| entry.path()).filter(is_a_copy).collect();
    older.sort();
    // One that stays only takes room.
    older.iter().rev().skip(COPIES_KEPT - 1).for_each(|path| _ = fs::remove_file(path));
    Ok(copy)
}

/// Whether removing `count` entries `of` so many needs the operator's word.
pub fn is_large(count: usize, of: usize) -> bool {
    count >= 10 || count >= 4 && count * 4 > of
}

impl Draft {
    /// Refuses a large removal that was not allowed. A dry run gets a note instead. `leavers` stay in the site, and
    /// are taken out of groups.
    pub fn guard_removal(&mut self, leavers: usize, is_allowed: bool, dry_run: bool) -> Result<Option<Problem>> {
        let count = |action, kind| self.changes.iter().filter(|it| it.action == action && it.kind == kind).count();
        let before = |kind| self.ids(kind).len() + count(Action::Remove, kind) - count(Action::Add, kind);
        let [users, groups] = [Kind::User, Kind::Group].map(|kind| (count(Action::Remove, kind), before(kind)));
        let harms = [
            ("remove", users, "users"),
            ("remove", groups, "groups"),
            ("take", (leavers, users.1), "users out of groups"),
        ];
        let large = harms.into_iter().filter(|&(_, (count, of), _)| is_large(count, of));
        let harms: Vec<_> = large.map(|(verb, (count, of), what)| format!("{verb} {count} of {of} {what}")).collect();
        self.keeps_copy = users.0 + groups.0 + leavers > 0;
        if harms.is_empty() || is_allowed {
            return Ok(None);
        }
        let (cause, remedy) =
            (format!("this would {}", harms.join(" and ")), "add --allow-large-removal if that is meant");
        ensure!(dry_run, "nothing was written: {cause}; see which with --dry-run, and {remedy}");
        Ok(Some(Problem::new(&self.path, None, cause).suggest(remedy)))
    }
}
