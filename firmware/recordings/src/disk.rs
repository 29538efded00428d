//! The room on a disk, and small files that are written whole.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::Path;

use tempfile::NamedTempFile;

/// Twice what the two lasting records can come to.
const RESERVE: u64 = 256 << 20;

/// In bytes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Room {
    pub size: u64,
    pub free: u64,
}

impl Room {
    pub fn at(path: &Path) -> io::Result<Self> {
        let disk = rustix::fs::statvfs(path)?;
        Ok(Self {
            size: disk.f_blocks.saturating_mul(disk.f_frsize),
            free: disk.f_bavail.saturating_mul(disk.f_frsize),
        })
    }

    /// What recordings and exports leave free for the state and the logs.
    pub fn reserve(self) -> u64 {
        RESERVE.min(self.size / 4)
    }
}

pub(crate) fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// What root makes must be the gateway's. Anyone else may not give a file away, and need not.
fn give_to_owner_of_folder(path: &Path) {
    if let Ok(folder) = folder_of(path).metadata() {
        let _ = chown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

pub(crate) fn make_folder(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        made => made.map(|()| give_to_owner_of_folder(path)).and_then(|()| sync_folder_of(path)),
    }
}

pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// A file with mode 0600 beside `path`, which is yet to be given that name.
pub(crate) fn draft(path: &Path, bytes: &[u8], must_last: bool) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    give_to_owner_of_folder(file.path());
    file.as_file_mut().write_all(bytes)?;
    if must_last {
        file.as_file().sync_all()?;
    }
    Ok(file)
}

pub(crate) fn replace(path: &Path, bytes: &[u8], must_last: bool) -> io::Result<()> {
    draft(path, bytes, must_last)?.persist(path)?;
    if must_last { sync_folder_of(path) } else { Ok(()) }
}
