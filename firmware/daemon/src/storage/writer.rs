//! Keeps a database open through whatever the disk does. Everything here may block.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use mcptt::{Changes, Saved};

use super::{
    database::{self, Database, Fault},
    disabled::DisabledUsers,
};
use crate::faults::{Faults, SHOWN_AFTER_MENDING};

pub(super) struct Writer {
    path: PathBuf,
    database: Option<Database>,
    /// What became of the last damaged file.
    damage: Option<String>,
    /// What another program did to the file, until it has been written again.
    disturbance: Option<&'static str>,
    disabled: DisabledUsers,
    faults: Faults,
}

/// How the disk stands after a write.
#[derive(Clone, Default)]
pub(super) struct Report {
    /// Why nothing is being stored.
    pub(super) failure: Option<String>,
    pub(super) damage: Option<String>,
    /// The disk is sound, but the file must be written again, whole.
    pub(super) wants_all: bool,
}

impl Writer {
    /// A loss of the state is shown for `recovery`, by when every handset has had to register again.
    pub(super) fn open(state_dir: &Path, disabled: DisabledUsers, faults: Faults, recovery: Duration) -> (Self, Saved) {
        let path = state_dir.join(database::NAME);
        let found = path.metadata().ok();
        let mut writer = Self { path, database: None, damage: None, disturbance: None, disabled, faults };
        writer.disabled.read_state_folder();
        let (file, was_emptied) = (writer.path.display().to_string(), found.as_ref().is_some_and(|it| it.len() == 0));
        let has_run_before = writer.disabled.has_run_before();
        let (mut saved, loss) = match Database::open(&writer.path).and_then(|database| Ok((database.read()?, database)))
        {
            Ok((saved, database)) => {
                writer.database = Some(database);
                // Every run stores at least its clock.
                let is_lost = saved.rows.is_empty() && (was_emptied || has_run_before);
                (saved, is_lost.then_some(if found.is_some() { "was empty" } else { "was missing" }))
            }
            Err(fault) => {
                let mut saved = Saved::default();
                let is_unread = database::read_only(&writer.path, &mut saved).is_err();
                // The alarm for the disk ends when it works again, but what was not read is then overwritten.
                let loss = match found.filter(std::fs::Metadata::is_file) {
                    _ if !matches!(fault, Fault::Disk(_)) => None,
                    Some(_) if was_emptied => has_run_before.then_some("was empty"),
                    Some(_) => is_unread.then_some("could not be read"),
                    None => has_run_before.then_some("was missing"),
                };
                // The first write finds any fault that remains.
                writer.note_fault(fault);
                (saved, loss)
            }
        };
        if let Some(fate) = loss {
            let text = format!(
                "{file} {fate} at the start, so standing alerts, patches and calls are lost, \
                 and handsets must register again"
            );
            writer.faults.raise_for(("storage", "lost"), recovery, text);
        }
        writer.disabled.add_to(&mut saved);
        (writer, saved)
    }

    /// After a failure, only changes that replace all rows may follow.
    pub(super) fn write(&mut self, changes: &Changes) -> Report {
        self.disabled.follow(changes);
        let was_disturbed = self.disturbance.is_some();
        let written = self.store(changes);
        let wants_all = !was_disturbed && self.disturbance.is_some();
        if written.is_ok() {
            self.disabled.note_stored();
        }
        self.keep_disabled();
        let failure = written.err().map(|fault| self.note_fault(fault));
        Report { failure, damage: self.damage.clone(), wants_all }
    }

    fn store(&mut self, changes: &Changes) -> Result<(), Fault> {
        if let Some(disturbance) = self.database.as_ref().and_then(Database::disturbance) {
            self.disturbance = Some(disturbance);
            self.database.take().into_iter().for_each(Database::discard);
            if !changes.replaces_all {
                return Err(Fault::Disk(format!("it was {disturbance}")));
            }
        }
        let mut database = self.database.take().map_or_else(|| Database::open(&self.path), Ok)?;
        database.write(changes)?;
        self.database = Some(database);
        if let Some(disturbance) = self.disturbance.take() {
            let file = self.path.display();
            let text = format!("{file} was {disturbance} while the gateway ran; state is being stored again, whole");
            self.faults.raise_for(("storage", "disturbed"), SHOWN_AFTER_MENDING, text);
        }
        Ok(())
    }

    /// For when there is nothing to write. Returns whether all rows must be written again.
    pub(super) fn look(&mut self) -> bool {
        self.keep_disabled();
        self.database.as_ref().and_then(Database::disturbance).is_some()
    }

    fn keep_disabled(&mut self) {
        self.faults.set(("storage", "disabled"), self.disabled.keep());
    }

    /// Closes the database, and returns the fault in words.
    pub(super) fn note_fault(&mut self, fault: Fault) -> String {
        self.database = None;
        let file = self.path.display();
        match fault {
            Fault::Disk(cause) => format!("cannot write {file}: {cause}"),
            Fault::Newer(version) => {
                format!("{file} is in format {version}, of a later release; upgrade talkgate, or move the file away")
            }
            Fault::Damaged(cause) => {
                let fate = match database::set_aside(&self.path) {
                    Ok(kept) => format!("is kept as {}", kept.display()),
                    Err(error) => format!("cannot be set aside: {error}"),
                };
                let words =
                    format!("{file} was damaged ({cause}) and {fate}; some handsets may have to register again");
                self.damage.insert(words).clone()
            }
        }
    }
}
