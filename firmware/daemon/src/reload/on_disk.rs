//! Tells whether the site file on disk, and the files that it names, are the ones that the gateway runs.
//!
//! It looks when it is asked, so the answer holds the moment after an edit. That blocks, and is never done on the loop.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use control::Alarm;
use site::{Tls, named, source::read_bytes};

/// Two changes in quick succession may leave a file with the same time, so one this fresh is read again.
const FRESH: Duration = Duration::from_secs(1);

pub(crate) struct OnDisk {
    pub(crate) path: PathBuf,
    running: Mutex<Running>,
}

/// What the gateway runs. Finding the files that it names is left for later, so that a start does not wait for it.
pub(crate) struct Running {
    text: Arc<[u8]>,
    read_at: SystemTime,
    tls: Option<Tls>,
    files: Vec<Watched>,
}

struct Watched {
    path: PathBuf,
    /// The hash of what the gateway read. `None` if the file changed before that was taken, or could not be read.
    in_use: Option<u64>,
    /// The file's inode, length and time of change when it was last read, and its hash then.
    seen: Option<((u64, u64, SystemTime), u64)>,
}

impl Running {
    pub(crate) fn new(text: Arc<[u8]>, read_at: SystemTime, tls: Option<Tls>) -> Self {
        Self { text, read_at, tls, files: Vec::new() }
    }

    fn find_files(&mut self, site_file: &Path) {
        if !self.files.is_empty() {
            return;
        }
        self.files.push(Watched { path: site_file.to_owned(), in_use: Some(hash(&self.text)), seen: None });
        for named in named::files(site_file, &self.text).into_iter().filter(named::File::is_read_by_reload) {
            let mut file = Watched { path: named.path, in_use: None, seen: None };
            let hash = file.hash();
            let was_overtaken = stamp(&file.path).is_some_and(|(.., at)| self.read_at < at && at <= SystemTime::now());
            self.files.push(Watched { in_use: hash.filter(|_| !was_overtaken), ..file });
        }
    }

    /// The gateway takes up new TLS files by itself, unless it cannot use them.
    fn refused_tls(&mut self) -> Option<String> {
        let tls = self.tls.as_mut().filter(|tls| tls.present_stamps() != tls.stamps)?;
        let problem = tls.reload().map(|new| *tls = new).err()?;
        Some(format!("the TLS files on disk are not the ones that are running, since they cannot be used: {problem}"))
    }
}

impl OnDisk {
    pub(crate) fn new(path: &Path, running: Running) -> Arc<Self> {
        Arc::new(Self { path: path.to_owned(), running: Mutex::new(running) })
    }

    /// Notes what is in the named files now. With `reloaded`, it does so for a new site.
    pub(crate) fn take_stock(&self, reloaded: Option<Running>) {
        let mut running = self.lock();
        reloaded.into_iter().for_each(|new| *running = new);
        running.find_files(&self.path);
    }

    pub(crate) fn alarms(&self) -> Vec<Alarm> {
        let mut running = self.lock();
        running.find_files(&self.path);
        let read_at = running.read_at;
        let mut changed = running.files.iter_mut().filter_map(|file| file.has_changed(read_at).then_some(&file.path));
        let text = changed.next().map(|first| {
            let is_gone = matches!(first.try_exists(), Ok(false));
            let (site, more) = (self.path.display(), changed.count());
            let file = match *first == self.path {
                true => format!("the site file {site}"),
                false => format!("{}, which the site file names,", first.display()),
            };
            let more = if more > 0 { format!(" (other files that differ: {more})") } else { String::new() };
            match is_gone {
                true => format!("{file} is running, but is not on disk{more}; put it back before the next start"),
                false => format!("{file} has changed, and is not the one running{more}; `talkgate reload` applies it"),
            }
        });
        text.into_iter().chain(running.refused_tls()).map(|text| Alarm { kind: "site-file".into(), text }).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Running> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Watched {
    fn has_changed(&mut self, read_at: SystemTime) -> bool {
        let now = stamp(&self.path);
        let last_known = self.seen.filter(|&(then, _)| now == Some(then)).map(|(_, hash)| hash);
        match (self.hash().or(last_known), self.in_use) {
            (Some(hash), Some(in_use)) => hash != in_use,
            // With no descriptor to read it by, now or at the start, its time must tell.
            _ => now.is_none_or(|(.., changed_at)| changed_at > read_at),
        }
    }

    fn hash(&mut self) -> Option<u64> {
        let stamp = stamp(&self.path)?;
        let is_settled = stamp.2.elapsed().unwrap_or(Duration::MAX) > FRESH;
        if let Some((_, hash)) = self.seen.filter(|(then, _)| *then == stamp && is_settled) {
            return Some(hash);
        }
        let hash = hash(&read_bytes(&self.path).ok()?);
        self.seen = Some((stamp, hash));
        Some(hash)
    }
}

fn stamp(path: &Path) -> Option<(u64, u64, SystemTime)> {
    let file = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
    let changed = Duration::new(file.ctime().try_into().unwrap_or(0), file.ctime_nsec().try_into().unwrap_or(0));
    Some((file.ino(), file.len(), SystemTime::UNIX_EPOCH + changed))
}

fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_could_not_be_read_at_the_start_is_judged_by_its_time() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (.., written_at) = stamp(file.path()).unwrap();
        let unread = || Watched { path: file.path().to_owned(), in_use: None, seen: None };
        assert!(!unread().has_changed(written_at + FRESH));
        assert!(unread().has_changed(written_at - FRESH));
    }
}
