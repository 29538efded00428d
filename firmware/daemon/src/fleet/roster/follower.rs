//! Keeps the stored replica and the site file in step with the keeper. Every method here blocks.
//!
//! The replica is stored before the site file is written, so a crash leaves at worst a file that is merely old.

use std::{
    collections::BTreeSet,
    fs,
    path::Path,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Context, Result};
use roster::{Intake, Merged, Replica, SiteFile, Written};
use secrets::Secrets;
use site::{
    Site,
    edit::{Lock, fleet::keep_copy, write_atomically},
    source::read_bytes,
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Job, RosterHandle,
    keeper::{Keeper, Snapshot},
    locked,
    store::{Store, seed},
};
use crate::fleet::TIME_TO_READ_FOLDER;

/// How long to wait for a command that holds the site file's lock, and for a disk that has failed.
const AFTER_LOCK: Duration = Duration::from_millis(200);
const AFTER_FAILURE: Duration = Duration::from_secs(5);
/// More changes than these would push an incident out of the record.
const MOST_NAMED: usize = 20;

pub(crate) struct Follower {
    store: Store,
    handle: RosterHandle,
    /// The keeper's, until it starts.
    inbox: Option<mpsc::UnboundedReceiver<Job>>,
    /// What the start has found, until there is a gateway to tell.
    opened: Option<Opened>,
    /// Why the replica could not be loaded. The site file then runs as it is, until another vehicle is met.
    loss: Option<String>,
    /// Whether the replica has the edits of the site file that runs.
    has_taken_running: bool,
    /// The edition that the core has.
    applied: u64,
    /// The latest changes that `merged` has.
    merged: Option<(Vec<String>, Arc<Merged>)>,
    makers: BTreeSet<String>,
    is_stored: bool,
    /// Whether the file of secrets has all that the replica has.
    has_secrets: bool,
    /// The file of secrets, as it was before the link last read the revocations.
    safe_to_share: Secrets,
    unwritten: Option<Unwritten>,
    retry: Option<Duration>,
}

struct Opened {
    replica: Replica,
    is_applied: bool,
    refusal: Option<String>,
    shortfalls: Vec<String>,
}

/// A site file that waits for the disk.
struct Unwritten {
    /// It is written only if the disk still has this, so that no edit is lost.
    replaces: Vec<u8>,
    bytes: Vec<u8>,
    keeps_copy: bool,
    changes: Vec<String>,
}

/// A site file with the fleet's roster in it, for the core to take.
pub(crate) struct Rewrite {
    pub(crate) bytes: Vec<u8>,
    /// If not, only comments differ from the text that was given.
    pub(crate) has_changes: bool,
    pub(crate) edition: u64,
    /// For the record.
    pub(crate) entry: Option<String>,
}

impl Follower {
    /// Takes in what was edited while the gateway was stopped, and gives the text to start with if that is another.
    /// `bytes` must be a valid site. Nothing is written yet, since another gateway may hold the state folder.
    pub(crate) fn open(site_file: &Path, state_dir: &Path, bytes: &[u8]) -> (Self, Option<Vec<u8>>) {
        let (handle, inbox) = RosterHandle::new();
        let mut follower = Self {
            store: Store::new(site_file, state_dir),
            handle,
            inbox: Some(inbox),
            opened: None,
            loss: None,
            has_taken_running: false,
            applied: 0,
            merged: None,
            makers: BTreeSet::new(),
            is_stored: true,
            has_secrets: true,
            safe_to_share: Secrets::default(),
            unwritten: None,
            retry: None,
        };
        follower.opened = follower.load();
        // What fails here fails again in `follow`, which raises the alarm.
        let text = follower.merge_at_start(bytes).ok().flatten();
        (follower, text)
    }

    pub(crate) fn handle(&self) -> RosterHandle {
        self.handle.clone()
    }

    /// `None` if the gateway is in no fleet. A key that cannot be read has its own alarm.
    fn load(&mut self) -> Option<Opened> {
        let identity = self.store.folder.identity().ok()??;
        let mut replica = match self.store.load() {
            Ok(replica) => replica,
            Err(error) => {
                self.loss = Some(format!("{error:#}"));
                Replica::empty(identity.name(), seed().ok()?)
            }
        };
        let refusal = replica.take_in_disabled(&self.store.disabled_users()).err().map(|error| format!("{error:#}"));
        self.handle.shared.is_in_fleet.store(true, Relaxed);
        self.handle.shared.wake.notify_one();
        Some(Opened { replica, is_applied: false, refusal, shortfalls: Vec::new() })
    }

    fn merge_at_start(&mut self, bytes: &[u8]) -> Result<Option<Vec<u8>>> {
        let Some(opened) = self.opened.as_mut() else { return Ok(None) };
        let file = SiteFile::read_checked(&self.store.site_file, bytes)?;
        let intake = opened.replica.take_in(&file);
        let merged = Arc::new(opened.replica.merged());
        let written = merged.write(file)?;
        if !written.changes.is_empty() {
            Site::parse(&self.store.site_file, &written.bytes)?;
        }
        let refusals = intake.map_or_else(|error| vec![format!("{error:#}")], |intake| intake.notes);
        if !refusals.is_empty() {
            let fate = "it is rewritten from the fleet's roster, and kept beside itself as it was";
            opened.refusal =
                Some(format!("the site file had an edit that is refused, so {fate}: {}", some_of(&refusals)));
        }
        let (changes, keeps_copy) = (opened.replica.latest_changes(), !refusals.is_empty());
        (opened.is_applied, opened.shortfalls) = (true, written.shortfalls);
        self.handle.set_groups_without_document(written.without_document);
        (self.merged, self.has_taken_running) = (Some((changes.clone(), merged)), true);
        self.unwritten =
            Some(Unwritten { replaces: bytes.to_vec(), bytes: written.bytes.clone(), keeps_copy, changes });
        Ok(Some(written.bytes).filter(|written| written != bytes))
    }

    /// Returns whether the keeper runs, as it does once the gateway is in a fleet.
    fn start_keeper(&mut self) -> Result<bool> {
        if self.inbox.is_none() {
            return Ok(true);
        }
        let Some(opened) = self.opened.take().or_else(|| self.load()) else { return Ok(false) };
        if self.loss.is_some() {
            self.store.set_aside();
        }
        self.alarm("refused", opened.refusal);
        self.show_shortfalls(&opened.shortfalls);
        let inbox = self.inbox.take().context("the roster's thread has started before")?;
        Keeper::start(opened.replica, opened.is_applied, self.handle.shared.clone(), inbox)
            .context("cannot start the roster's thread")?;
        Ok(true)
    }

    fn ask<T: Send + 'static>(&self, job: impl FnOnce(&mut Keeper) -> T + Send + 'static) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        self.handle.tell(|keeper| drop(reply.send(job(keeper))));
        replied.blocking_recv().context("the roster's thread has stopped; restart talkgate")
    }

    fn alarm(&self, subject: &'static str, text: Option<String>) {
        self.handle.shared.set_alarm(subject, text);
    }

    fn show_shortfalls(&self, shortfalls: &[String]) {
        let text = || format!("this vehicle cannot use all of the fleet's roster: {}", some_of(shortfalls));
        self.alarm("shortfall", (!shortfalls.is_empty()).then(text));
    }

    /// Shares the edits of a valid site file that is about to be reloaded, and merges the fleet's into it. There is no
    /// rewrite while this vehicle has no roster.
    pub(crate) fn take_in(&mut self, bytes: &[u8]) -> Result<(Intake, Option<Rewrite>)> {
        let Some((intake, file)) = self.give(bytes, Replica::take_in)? else { return Ok(Default::default()) };
        self.has_taken_running = true;
        self.alarm("refused", None);
        let (edition, _) = self.store_replica()?;
        Ok((intake, Some(self.rewrite(file, Some(bytes), edition)?)))
    }

    /// Shares one user's password, which [`Self::follow`] then applies. `None` while this vehicle has no roster.
    pub(crate) fn take_in_password(&mut self, bytes: &[u8], user: String) -> Result<Option<Intake>> {
        let given = self.give(bytes, move |replica, file| replica.take_in_password(file, &user))?;
        Ok(given.map(|(intake, _)| intake))
    }

    fn give(
        &mut self,
        bytes: &[u8],
        take: impl FnOnce(&mut Replica, &SiteFile) -> Result<Intake> + Send + 'static,
    ) -> Result<Option<(Intake, SiteFile)>> {
        if !self.start_keeper()? {
            return Ok(None);
        }
        let file = SiteFile::read_checked(&self.store.site_file, bytes)?;
        self.ask(|keeper| {
            if keeper.replica.is_empty() {
                return Ok(None);
            }
            let intake = take(&mut keeper.replica, &file)?;
            if intake.has_changes {
                keeper.note_edit();
            }
            Ok(Some((intake, file)))
        })?
    }

    /// Merges what commands have left. The files go once the replica is stored.
    pub(crate) fn take_handed_over(&mut self) -> Result<()> {
        anyhow::ensure!(self.start_keeper()?, "this gateway is in no fleet");
        let paths = self.store.handed_over();
        for path in &paths {
            let bytes = read_bytes(path)?;
            self.ask(move |keeper| keeper.import(&bytes))?.inspect_err(|_| drop(fs::remove_file(path)))?;
        }
        self.store_replica()?;
        // One that stays is merged again, which changes nothing.
        paths.iter().filter(|_| self.is_stored).for_each(|path| drop(fs::remove_file(path)));
        Ok(())
    }

    /// Stores what has changed, and gives the `running` site file the fleet's roster if it lacks any of it.
    pub(crate) fn follow(&mut self, running: &[u8]) -> Result<Option<Rewrite>> {
        self.retry = None;
        if !self.start_keeper()? {
            return Ok(None);
        }
        if !self.has_taken_running {
            // A file with no stamp is from before the fleet. An edit that is refused was never the fleet's.
            let take = |replica: &mut Replica, file: &SiteFile| {
                Ok(file.is_stamped().then(|| replica.take_in(file).ok()).flatten().unwrap_or_default())
            };
            self.has_taken_running = self.give(running, take)?.is_some();
        }
        let (edition, is_empty) = self.store_replica()?;
        let loss = is_empty.then(|| self.loss.as_deref().unwrap_or("its copy is empty"));
        let text = |cause| {
            format!("this vehicle has lost the fleet's roster, and shares no edit until it meets another: {cause}")
        };
        self.alarm("lost", loss.map(text));
        if !self.has_taken_running || edition == self.applied {
            self.write_site_file();
            return Ok(None);
        }
        let path = &self.store.site_file;
        let in_use = SiteFile::read_checked(path, running)?;
        let on_disk = read_bytes(path).ok();
        let is_replaceable = |bytes: &Vec<u8>| {
            bytes == running || self.unwritten.as_ref().is_some_and(|it| it.replaces == *bytes && it.bytes == running)
        };
        if on_disk.as_ref().is_some_and(is_replaceable) {
            return self.rewrite(in_use, on_disk.as_deref(), edition).map(Some);
        }
        // An edit that waits for a reload stays as it is, and is merged then.
        let file = on_disk.as_ref().and_then(|bytes| SiteFile::read(path, bytes).ok());
        let file = file.filter(|file| file.has_settings_of(&in_use));
        match self.ask(|keeper| file.filter(|file| !keeper.replica.lacks_edits_of(file)))? {
            Some(file) => {
                self.rewrite(file, on_disk.as_deref(), edition).map(|it| Some(Rewrite { has_changes: true, ..it }))
            }
            None => self.rewrite(in_use, None, edition).map(Some),
        }
    }

    /// Returns the edition, and whether there is no roster. A failure of the disk only raises an alarm.
    fn store_replica(&mut self) -> Result<(u64, bool)> {
        let own = secrets::read(&self.store.state_dir).unwrap_or_default();
        let shared = match self.await_revocations_before(&own) {
            Ok(()) => self.ask(move |keeper| keeper.take_in_secrets(&own))?,
            Err(error) => Err(error),
        };
        let Snapshot { replica, edition, mut unstored } = self.ask(Keeper::snapshot)?;
        let failure = shared.and_then(|()| self.store.save_secrets(&replica, Secrets::merge)).err();
        self.has_secrets = failure.is_none();
        self.alarm("secrets", failure.map(|error| format!("the fleet's keys are not in use here: {error:#}")));
        self.makers.append(&mut unstored.makers);
        if unstored.has_changes || !self.is_stored {
            let failure = self.store.save(&replica).err();
            self.is_stored = failure.is_none();
            self.alarm("store", failure.map(|error| format!("the fleet's roster is not stored: {error:#}")));
        }
        drop(unstored);
        let changes = replica.latest_changes();
        let known = self.merged.take().filter(|(known, _)| *known == changes);
        let (_, merged) = self.merged.insert(known.unwrap_or_else(|| (changes, Arc::new(replica.merged()))));
        let version = if replica.is_empty() { "" } else { merged.version() };
        *locked(&self.handle.shared.version) = version.to_owned();
        let count = merged.conflicts().len();
        let text =
            format!("changes of the roster that were made apart conflict ({count}); see `talkgate fleet conflicts`");
        self.alarm("conflicts", (count > 0).then_some(text));
        Ok((edition, replica.is_empty()))
    }

    /// A revocation is in the folder before any key that follows it is made. So once the link has read the folder again,
    /// it has cut off every vehicle that must not get these secrets.
    fn await_revocations_before(&mut self, own: &Secrets) -> Result<()> {
        let link = locked(&self.handle.shared.link).clone().filter(|_| *own != self.safe_to_share);
        if let Some(link) = link {
            link.reload();
            anyhow::ensure!(link.wait_for_reloads(TIME_TO_READ_FOLDER), "the link has not read the fleet's folder");
            self.safe_to_share = own.clone();
        }
        Ok(())
    }

    /// Also writes the result to the disk, if that holds `replaces`.
    fn rewrite(&mut self, file: SiteFile, replaces: Option<&[u8]>, edition: u64) -> Result<Rewrite> {
        let (changes, merged) = self.merged.clone().context("the roster has not been read")?;
        let Written { bytes, changes: done, shortfalls, without_document, .. } = merged.write(file)?;
        if !done.is_empty() {
            Site::parse(&self.store.site_file, &bytes)
                .context("merged with this vehicle's settings, it is not valid")?;
        }
        self.show_shortfalls(&shortfalls);
        let keeps_copy = self.unwritten.as_ref().is_some_and(|it| it.keeps_copy);
        self.unwritten =
            replaces.map(|old| Unwritten { replaces: old.to_vec(), bytes: bytes.clone(), keeps_copy, changes });
        self.write_site_file();
        let makers = Vec::from_iter(self.makers.iter().map(String::as_str)).join(", ");
        let makers = if makers.is_empty() { "the fleet" } else { &makers };
        let entry = (!done.is_empty()).then(|| format!("roster from {makers}: {}", some_of(&done)));
        let has_changes = self.handle.set_groups_without_document(without_document) || !done.is_empty();
        Ok(Rewrite { bytes, has_changes, edition, entry })
    }

    fn write_site_file(&mut self) {
        let path = &self.store.site_file;
        let write = |file: &Unwritten| -> Result<bool> {
            // `talkgate apply` holds the lock while it waits for this very task.
            let Some(_lock) = Lock::take_within(path, Duration::ZERO)? else { return Ok(false) };
            if read_bytes(path).is_ok_and(|bytes| bytes == file.replaces) {
                file.keeps_copy.then(|| keep_copy(path, &file.replaces)).transpose()?;
                write_atomically(path, &file.bytes)?;
                let changes = file.changes.clone();
                self.handle.tell(|keeper| keeper.replica.note_written(changes));
            }
            Ok(true)
        };
        let outcome = self.unwritten.as_ref().filter(|it| it.bytes != it.replaces).map_or(Ok(true), write);
        match outcome {
            Ok(true) => self.unwritten = None,
            Ok(false) => self.retry = Some(AFTER_LOCK),
            Err(_) => self.retry = Some(AFTER_FAILURE),
        }
        let text = |error| format!("the fleet's roster is in use, but is not in the site file: {error:#}");
        self.alarm("site-file", outcome.err().map(text));
    }

    /// Takes what became of a rewrite, or of making one.
    pub(crate) fn note_outcome(&mut self, outcome: Result<Option<u64>, String>) {
        if let Ok(Some(edition)) = outcome {
            self.applied = edition;
            self.makers.clear();
            self.handle.tell(move |keeper| keeper.note_applied(edition));
        }
        if outcome.is_err() {
            self.retry = Some(AFTER_FAILURE);
        }
        let text = |cause| format!("the fleet's roster is not in use on this vehicle: {cause}");
        self.alarm("apply", outcome.err().map(text));
    }

    /// When [`Self::follow`] should be called though nothing changes.
    pub(crate) fn retry_in(&self) -> Option<Duration> {
        self.retry.or((!self.is_stored || !self.has_secrets).then_some(AFTER_FAILURE))
    }
}

pub(super) fn some_of(items: &[String]) -> String {
    let more = (items.len() > MOST_NAMED).then(|| format!("and {} more", items.len() - MOST_NAMED));
    Vec::from_iter(items.iter().take(MOST_NAMED).cloned().chain(more)).join("; ")
}
