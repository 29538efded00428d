//! What a record's newest file held, kept beside it so that the next start can tell what has gone.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
};

use serde::{Deserialize, Serialize};

use crate::{Gap, Mark, RecordFiles, RecordName};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Tally {
    pub entries: u64,
    /// The earliest and the latest time. The clock may have been set back, so these need not be the first and last.
    pub span: Option<(String, String)>,
    /// Of the gaps in the record of events that the file marks, the one that begins first.
    pub earliest_gap: Option<Gap>,
    /// There were older files too.
    pub has_older: bool,
    /// It was saved as the gateway stopped, so no later entry is left out of it.
    pub is_final: bool,
    /// Gaps that the last run could not write down.
    pub unmarked: Vec<Mark>,
}

impl Tally {
    pub fn add(&mut self, time: &str) {
        let (earliest, latest) = self.span.get_or_insert_with(|| (time.to_owned(), time.to_owned()));
        if time < earliest.as_str() {
            time.clone_into(earliest);
        } else if time > latest.as_str() {
            time.clone_into(latest);
        }
        self.entries += 1;
    }

    pub fn add_gap(&mut self, gap: &Gap) {
        if gap.record == RecordName::Events && self.earliest_gap.as_ref().is_none_or(|it| gap.from < it.from) {
            self.earliest_gap = Some(gap.clone());
        }
    }

    pub fn covers(&self, time: &str) -> bool {
        self.span.as_ref().is_some_and(|(earliest, latest)| (earliest.as_str()..=latest.as_str()).contains(&time))
    }

    pub fn load(files: &RecordFiles) -> Option<Self> {
        serde_json::from_slice(&fs::read(files.tally_path()).ok()?).ok()
    }

    pub fn save(&self, files: &RecordFiles) -> io::Result<()> {
        let (path, draft) = (files.tally_path(), files.tally_path().with_extension("tally.new"));
        // One that is left over may be another user's.
        let _ = fs::remove_file(&draft);
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(&serde_json::to_vec(self)?)?;
        file.sync_data()?;
        fs::rename(draft, path)
    }
}
