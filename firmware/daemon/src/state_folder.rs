//! Holds the state folder's lock, and makes the folder, the lock and the control socket again if they are removed.

use std::{
    fs::{DirBuilder, File, TryLockError},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result};
use site::Site;
use tokio::sync::oneshot;

use crate::{
    control_socket::ControlSocket,
    faults::{Faults, SHOWN_AFTER_MENDING},
    limits,
    storage::DisabledUsers,
};

const LOOK: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct AlreadyRunning(PathBuf);

impl std::fmt::Display for AlreadyRunning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "another talkgate is already running with state_dir {}", self.0.display())
    }
}

impl std::error::Error for AlreadyRunning {}

/// Keeps any other gateway out of the folder, which it creates, or fails with [`AlreadyRunning`].
///
/// The kernel releases the lock however the process ends. A disk that cannot hold the lock has nothing to protect.
pub fn lock(state_dir: &Path) -> Result<Option<File>> {
    let cannot = || format!("cannot use state_dir {}", state_dir.display());
    // Not the folder itself, which may be the site file's and is then locked by the commands that edit that.
    let path = state_dir.join("lock");
    let open = |()| File::open(&path).or_else(|_| File::create(&path));
    let file = match create(state_dir).and_then(open) {
        Err(error) if is_disk_trouble(&error) => return Ok(None),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && state_dir.is_dir() => return Ok(None),
        file => file.with_context(cannot)?,
    };
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(AlreadyRunning(state_dir.to_owned()).into()),
        Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
    }
}

fn create(state_dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(state_dir)
}

/// Whether the disk is at fault, and not the site file. The gateway then serves all the same.
pub(crate) fn is_disk_trouble(error: &io::Error) -> bool {
    use rustix::io::Errno;
    matches!(Errno::from_io_error(error), Some(Errno::ROFS | Errno::NOSPC | Errno::DQUOT | Errno::IO | Errno::UCLEAN))
}

pub(crate) struct StateFolder {
    path: PathBuf,
    /// It was gone at the last look, and could not be made again.
    is_lost: bool,
    pub(crate) control: ControlSocket,
    /// Last, so that a successor cannot start until the socket is released.
    lock: Option<File>,
}

/// The thread that looks after a [`StateFolder`]. Dropping it lets go of the folder.
pub(crate) struct Upkeep {
    running: mpsc::Sender<()>,
    finished: oneshot::Receiver<()>,
}

impl Upkeep {
    pub(crate) async fn finish(self, by: Instant) {
        drop(self.running);
        // If the disk hangs, the end of the process lets go of the folder.
        let _ = tokio::time::timeout_at(by.into(), self.finished).await;
    }
}

impl StateFolder {
    pub(crate) fn open(site_file: Option<&Path>, site: &Site) -> Result<Self> {
        let path = site.state_dir.clone();
        let lock = lock(&path);
        let is_lost = !path.is_dir() && DisabledUsers::beside(site_file, &path).has_run_before();
        let lock = if is_lost { None } else { lock? };
        let control = ControlSocket::bind(&site.control_socket, is_lost && site.control_socket.starts_with(&path))?;
        Ok(Self { path, is_lost, control, lock })
    }

    /// The thread also watches the process's [`limits`].
    pub(crate) fn keep_up(mut self, faults: Faults) -> io::Result<Upkeep> {
        let ((running, stopped), (finish, finished)) = (mpsc::channel(), oneshot::channel());
        limits::check(&faults);
        thread::Builder::new().name("upkeep".into()).spawn(move || {
            while stopped.recv_timeout(LOOK) == Err(RecvTimeoutError::Timeout) {
                limits::check(&faults);
                self.mend(&faults);
            }
            drop(self);
            finish.send(())
        })?;
        Ok(Upkeep { running, finished })
    }

    fn mend(&mut self, faults: &Faults) {
        let folder = self.path.display().to_string();
        let mut mended = Vec::new();
        let mut failure = None;
        let mut note = |what: String, outcome: Result<()>| match outcome {
            Ok(()) => mended.push(what),
            Err(error) => _ = failure.get_or_insert(format!("{what} is gone, and cannot be made again: {error:#}")),
        };
        if !self.path.is_dir() {
            note(format!("the state folder {folder}"), create(&self.path).map_err(Into::into));
        }
        let was_lost = std::mem::replace(&mut self.is_lost, !self.path.is_dir());
        let is_back = was_lost && !self.is_lost;
        if self.has_lost_lock() || (is_back && self.lock.is_none()) {
            let taken = lock(&self.path).and_then(|lock| lock.context("the disk refuses it"));
            note(format!("the lock in the state folder {folder}"), taken.map(|lock| self.lock = Some(lock)));
        }
        if self.control.is_gone() || (is_back && self.control.is_spare()) {
            note("the control socket".to_owned(), self.control.bind_again());
        }
        faults.set(("state-folder", "gone"), failure);
        if let Some(what) = mended.first() {
            let time = humantime::format_rfc3339_seconds(SystemTime::now().max(SystemTime::UNIX_EPOCH));
            let text = format!("{what} was removed, and was made again at {time}");
            faults.raise_for(("state-folder", "removed"), SHOWN_AFTER_MENDING, text);
        }
    }

    fn has_lost_lock(&self) -> bool {
        let held = self.lock.as_ref().and_then(|file| file.metadata().ok());
        held.is_some_and(|held| !is_at(&self.path.join("lock"), held.ino()))
    }
}

/// A file that cannot be examined is taken to be there still.
pub(crate) fn is_at(path: &Path, inode: u64) -> bool {
    match path.metadata() {
        Ok(found) => found.ino() == inode,
        Err(error) => !is_missing(&error),
    }
}

pub(crate) fn is_missing(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}
