//! Incidents that are kept past the limits of age and size.

use std::fs::File;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::{Recordings, Time, disk};

const VERSION: u32 = 1;
const MOST: usize = 1000;
const LONGEST_NAME: usize = 100;

/// It keeps all that was recorded in a period, in any group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hold {
    pub name: String,
    pub since: Time,
    /// `None` also keeps all that is yet to be said.
    pub until: Option<Time>,
    pub by: String,
}

impl Hold {
    pub fn new(name: &str, since: SystemTime, until: Option<SystemTime>, by: &str) -> Self {
        Self { name: name.trim().to_owned(), since: since.into(), until: until.map(Time::from), by: by.to_owned() }
    }

    pub(crate) fn overlaps(&self, (first, last): (Time, Time)) -> bool {
        self.since <= last && self.until.is_none_or(|until| first <= until)
    }
}

#[derive(Serialize, Deserialize)]
struct Holds {
    version: u32,
    holds: Vec<Hold>,
}

/// Refuses JSON of a newer release before anything else in it is judged.
pub(crate) fn require_version(json: &[u8], newest: u32) -> Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let Versioned { version } = serde_json::from_slice(json).context("it is damaged")?;
    ensure!(version <= newest, "it is version {version}, and this release reads up to {newest}; upgrade talkgate");
    Ok(())
}

impl Recordings {
    fn holds_path(&self) -> PathBuf {
        self.folder().join("holds.json")
    }

    pub fn holds(&self) -> Result<Vec<Hold>> {
        let read = || {
            let Some(json) = disk::if_there(std::fs::read(self.holds_path()))? else { return Ok(Vec::new()) };
            require_version(&json, VERSION)?;
            anyhow::Ok(serde_json::from_slice::<Holds>(&json).context("it is damaged")?.holds)
        };
        read().with_context(|| format!("cannot read {}", self.holds_path().display()))
    }

    /// A name can be used once, so that no hold is narrowed by mistake.
    pub fn hold(&self, hold: Hold) -> Result<()> {
        let is_fit = (1..=LONGEST_NAME).contains(&hold.name.chars().count()) && !hold.name.contains(char::is_control);
        ensure!(is_fit, "a hold needs a name of one line, with up to {LONGEST_NAME} characters");
        ensure!(hold.until.is_none_or(|until| hold.since <= until), "the hold ends before it begins");
        self.change_holds(|holds| {
            let name = &hold.name;
            ensure!(holds.iter().all(|it| it.name != *name), "there is already a hold called \"{name}\"");
            ensure!(holds.len() < MOST, "there are {MOST} holds, which is the limit; release some");
            holds.push(hold);
            Ok(())
        })
    }

    /// Returns whether there was such a hold.
    pub fn release(&self, name: &str) -> Result<bool> {
        self.change_holds(|holds| Ok(holds.extract_if(.., |it| it.name == name.trim()).count() > 0))
    }

    fn change_holds<T>(&self, change: impl FnOnce(&mut Vec<Hold>) -> Result<T>) -> Result<T> {
        let cannot_write = || format!("cannot write {}", self.holds_path().display());
        let folder = disk::make_folder(&self.folder()).and_then(|()| File::open(self.folder()));
        // The limits delete nothing while this is held.
        let _locked = folder.and_then(|folder| folder.lock().map(|()| folder)).with_context(cannot_write)?;
        let mut holds = self.holds()?;
        let outcome = change(&mut holds)?;
        let json = serde_json::to_vec_pretty(&Holds { version: VERSION, holds })?;
        disk::replace(&self.holds_path(), &json, true).with_context(cannot_write)?;
        Ok(outcome)
    }
}
