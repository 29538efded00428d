//! Writes that a power cut leaves either whole or undone.

use std::{
    fs::{self, File, Metadata, OpenOptions, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt, fchown},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail};
use rustix::fs::{CWD, RenameFlags, renameat_with};

/// A new file may hold passwords. The umask can only take more away.
const NEW_FILE_MODE: u32 = 0o640;
/// As many as the kernel follows.
const MAX_LINKS: usize = 40;
const LOCK_WAIT: Duration = Duration::from_secs(30);
const LOCK_POLL: Duration = Duration::from_millis(25);

/// Replaces or creates the file that `path` leads to, and returns once that is on disk.
///
/// Symbolic links stay links, and a file keeps its owner and mode. It takes no [`Lock`].
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    publish(path, bytes, |draft, target| fs::rename(draft, target))
}

/// The same for a file that must not exist yet.
pub fn create_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    publish(path, bytes, |draft, target| Ok(renameat_with(CWD, draft, CWD, target, RenameFlags::NOREPLACE)?))
}

/// Keeps other operators from changing a file between this one's reading and writing it, until it is dropped.
///
/// It is held on the file's folder, because the file itself is replaced. So it leaves nothing behind, and a process
/// that holds one must not ask for another in the same folder.
pub struct Lock {
    _folder: File,
}

impl Lock {
    pub fn take(path: &Path) -> Result<Self> {
        let lock = Self::take_within(path, LOCK_WAIT)?;
        lock.with_context(|| format!("another command is changing {}; try again", path.display()))
    }

    /// `None` if another still holds it after `patience`.
    pub fn take_within(path: &Path, patience: Duration) -> Result<Option<Self>> {
        let open = || File::open(folder_of(&follow_links(path)?));
        let folder = open().with_context(|| format!("cannot open the folder of {}", path.display()))?;
        let asked = Instant::now();
        loop {
            match folder.try_lock() {
                Ok(()) => return Ok(Some(Self { _folder: folder })),
                Err(TryLockError::WouldBlock) if asked.elapsed() < patience => std::thread::sleep(LOCK_POLL),
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => bail!("cannot lock the folder of {}: {error}", path.display()),
            }
        }
    }
}

/// Writes a draft beside the target, has `put` give it the target's name, and makes both lasting.
fn publish(path: &Path, bytes: &[u8], put: impl FnOnce(&Path, &Path) -> io::Result<()>) -> Result<()> {
    let attempt = || {
        let target = follow_links(path)?;
        let old = fs::metadata(&target).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not an ordinary file"));
        }
        let folder = folder_of(&target);
        let draft = folder.join(format!(".talkgate-{:016x}.new", getrandom::u64()?));
        let mode = if old.is_some() { 0o600 } else { NEW_FILE_MODE };
        let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
        let outcome = fill(file, bytes, old.as_ref()).and_then(|()| put(&draft, &target));
        // After a rename it is gone already.
        let _ = fs::remove_file(&draft);
        outcome.and_then(|()| File::open(folder)?.sync_all())
    };
    attempt().map_err(|error| {
        let advice = match error.kind() {
            ErrorKind::PermissionDenied => "; run as the owner of the file and its folder, or with sudo",
            _ => "",
        };
        anyhow!("cannot write {}: {error}{advice}", path.display())
    })
}

fn fill(mut file: File, bytes: &[u8], old: Option<&Metadata>) -> io::Result<()> {
    if let Some(old) = old {
        // With another owner, the gateway might be unable to read its own site at the next start.
        let new = file.metadata()?;
        if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
            fchown(&file, Some(old.uid()), Some(old.gid()))?;
        }
        file.set_permissions(old.permissions())?;
    }
    file.write_all(bytes)?;
    file.sync_all()
}

/// Unlike `canonicalize`, this follows a link to a file that does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(next) => path = folder_of(&path).join(next),
            Err(_) => return Ok(path),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_link_stays_a_link_and_a_file_keeps_its_mode() {
        let folder = tempfile::tempdir().unwrap();
        let [data, file, link] = ["data", "data/site.toml", "site.toml"].map(|name| folder.path().join(name));
        fs::create_dir(&data).unwrap();
        symlink("data/site.toml", &link).unwrap();
        write_atomically(&link, b"first").unwrap();
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o137, 0);

        fs::set_permissions(&file, fs::Permissions::from_mode(0o664)).unwrap();
        let reader = File::open(&file).unwrap();
        write_atomically(&link, b"second").unwrap();
        assert_eq!(io::read_to_string(reader).unwrap(), "first");
        assert_eq!(fs::read(&file).unwrap(), b"second");
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o777, 0o664);
        assert!(link.is_symlink());
        assert_eq!(data.read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_failure_leaves_the_old_file_and_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("site.toml");
        fs::write(&file, "old").unwrap();
        publish(&file, b"new", |_, _| Err(ErrorKind::StorageFull.into())).unwrap_err();
        assert_eq!(fs::read(&file).unwrap(), b"old");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_loop_of_links_and_a_folder_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        let link = folder.path().join("loop");
        symlink("loop", &link).unwrap();
        assert!(write_atomically(&link, b"").unwrap_err().to_string().ends_with("form a loop"));
        assert!(write_atomically(folder.path(), b"").unwrap_err().to_string().ends_with("not an ordinary file"));
    }
}
