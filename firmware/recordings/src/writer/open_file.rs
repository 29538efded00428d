//! A recording that is being written.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::format::{Fact, Salt, Voice};
use crate::key::random;
use crate::{Recordings, disk};

pub(super) struct OpenFile {
    pub(super) number: u64,
    path: PathBuf,
    /// Its lock tells readers that it is being written, and ends with the process.
    file: File,
    salt: Salt,
    waiting: Vec<u8>,
    written: u64,
    pub(super) opened: Instant,
    pub(super) bursts: u32,
    /// It has something that a power cut must not take.
    pub(super) needs_sync: bool,
}

impl OpenFile {
    /// It is on the disk with `first` in it, or else it is gone again.
    pub(super) fn create(recordings: &Recordings, number: u64, opened: Instant, first: &[Fact]) -> Result<Self> {
        let (path, salt) = (recordings.recording_path(number), Salt(u32::from_be_bytes(random()?)));
        let cannot_write = || format!("cannot write {}", path.display());
        let file = File::options().append(true).create_new(true).mode(0o600).open(&path).with_context(cannot_write)?;
        let waiting = salt.header();
        let mut open =
            Self { number, path: path.clone(), file, salt, waiting, written: 0, opened, bursts: 0, needs_sync: true };
        first.iter().for_each(|fact| open.put(fact));
        let locked = open.file.lock().and_then(|()| disk::sync_folder_of(&path)).with_context(cannot_write);
        locked.and_then(|()| open.sync()).map(|()| open).inspect_err(|_| drop(std::fs::remove_file(&path)))
    }

    pub(super) fn bytes(&self) -> u64 {
        self.written + self.waiting.len() as u64
    }

    pub(super) fn put(&mut self, fact: &Fact) {
        self.needs_sync |= !matches!(fact, Fact::Mark { ending: None, .. });
        self.salt.put_fact(&mut self.waiting, fact);
    }

    pub(super) fn put_voice(&mut self, voice: Voice<'_>) {
        self.needs_sync = true;
        self.salt.put_voice(&mut self.waiting, voice);
    }

    /// Readers see it from then on.
    pub(super) fn write(&mut self) -> Result<()> {
        let outcome = self.file.metadata().and_then(|file| match file.nlink() == 0 || file.len() != self.written {
            true => Err(io::Error::other("it has been deleted or changed")),
            false => self.file.write_all(&self.waiting),
        });
        self.written = self.bytes();
        self.waiting.clear();
        outcome.with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub(super) fn sync(&mut self) -> Result<()> {
        self.write()?;
        if std::mem::take(&mut self.needs_sync) {
            self.file.sync_data().with_context(|| format!("cannot write {}", self.path.display()))?;
        }
        Ok(())
    }

    /// Whether what was written to it is no longer there.
    pub(super) fn is_gone(&self) -> bool {
        !self.path.metadata().is_ok_and(|file| file.len() > 0)
    }
}
