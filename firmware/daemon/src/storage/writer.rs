//! Keeps a database open through whatever the disk does. Everything here may block.

use std::path::{Path, PathBuf};

use mcptt::{Changes, Saved};

use super::database::{self, Database, Fault};

pub(super) struct Writer {
    path: PathBuf,
    database: Option<Database>,
    /// What became of the last damaged file.
    damage: Option<String>,
}

/// How the disk stands after a write.
#[derive(Clone, Default)]
pub(super) struct Report {
    /// Why nothing is being stored.
    pub(super) failure: Option<String>,
    pub(super) damage: Option<String>,
}

impl Writer {
    pub(super) fn open(state_dir: &Path) -> (Self, Saved) {
        let mut writer = Self { path: state_dir.join("state.db"), database: None, damage: None };
        match Database::open(&writer.path).and_then(|database| Ok((database.read()?, database))) {
            Ok((saved, database)) => (Self { database: Some(database), ..writer }, saved),
            Err(fault) => {
                let saved = database::salvage(&writer.path);
                // The first write finds any fault that remains.
                writer.note_fault(fault);
                (writer, saved)
            }
        }
    }

    /// After a failure, only changes that replace all rows may follow.
    pub(super) fn write(&mut self, changes: &Changes) -> Report {
        let database = self.database.take().map_or_else(|| Database::open(&self.path), Ok);
        let written = database.and_then(|mut database| database.write(changes).map(|()| database));
        let failure = written.map(|database| self.database = Some(database)).err().map(|fault| self.note_fault(fault));
        Report { failure, damage: self.damage.clone() }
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
