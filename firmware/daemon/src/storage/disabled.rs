//! Copies of the list of disabled users, so that a lost radio stays shut out whatever becomes of the state file.
//!
//! One is beside the site file, where it outlasts the state folder. It also shows that a start is not the first.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use mcptt::{Changes, Saved};
use serde::{Deserialize, Serialize};
use site::edit::write_atomically;

/// The key of the core's row, whose value is a [`List`] with no folder.
const ROW: &str = "Disabled";

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct List {
    disabled: BTreeSet<String>,
    /// Where state has been stored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    state_dir: Option<String>,
}

impl List {
    fn read(path: &Path) -> Option<Self> {
        path.is_file().then(|| serde_json::from_slice(&fs::read(path).ok()?).ok())?
    }

    fn in_row(value: Option<&String>) -> BTreeSet<String> {
        value.and_then(|value| serde_json::from_str::<Self>(value).ok()).unwrap_or_default().disabled
    }
}

/// The list in the core's changes, if they touch it.
pub(crate) fn disabled_in(changes: &Changes) -> Option<BTreeSet<String>> {
    let row = changes.rows.iter().rfind(|(key, _)| key == ROW);
    (row.is_some() || changes.replaces_all).then(|| List::in_row(row.and_then(|(_, value)| value.as_ref())))
}

pub(crate) fn set_disabled_in(saved: &mut Saved, disabled: &BTreeSet<String>) {
    saved.rows.insert(ROW.into(), serde_json::json!({ "disabled": disabled }).to_string());
}

#[derive(Clone)]
pub struct DisabledUsers {
    state_dir: PathBuf,
    /// Each file, and what it is known to hold.
    copies: Vec<(PathBuf, Option<List>)>,
    list: List,
}

impl DisabledUsers {
    /// Reads the copy beside the site file. The state folder is not touched yet, since its disk may hang.
    pub fn beside(site_file: Option<&Path>, state_dir: &Path) -> Self {
        let mut users = Self { state_dir: state_dir.to_owned(), copies: Vec::new(), list: List::default() };
        if let Some(site_file) = site_file {
            let mut name = site_file.as_os_str().to_owned();
            name.push(".disabled");
            users.read(name.into());
        }
        users
    }

    pub fn read_state_folder(&mut self) {
        self.read(self.state_dir.join("disabled.json"));
    }

    fn read(&mut self, path: PathBuf) {
        let list = List::read(&path);
        self.list.disabled.extend(list.iter().flat_map(|list| list.disabled.clone()));
        self.list.state_dir = self.list.state_dir.take().or_else(|| list.as_ref()?.state_dir.clone());
        self.copies.push((path, list));
    }

    pub(crate) fn has_run_before(&self) -> bool {
        self.list.state_dir == Some(self.whole_state_dir())
    }

    fn whole_state_dir(&self) -> String {
        std::path::absolute(&self.state_dir).unwrap_or_default().display().to_string()
    }

    /// Disables in `saved` whom any copy has as disabled, and returns those who were not already.
    pub fn add_to(&self, saved: &mut Saved) -> Vec<String> {
        let mut disabled = List::in_row(saved.rows.get(ROW));
        let added: Vec<_> = self.list.disabled.iter().filter(|&it| disabled.insert(it.clone())).cloned().collect();
        if !added.is_empty() {
            set_disabled_in(saved, &disabled);
        }
        added
    }

    /// Takes the list from the core's changes, if they touch it.
    pub fn follow(&mut self, changes: &Changes) {
        if let Some(disabled) = disabled_in(changes) {
            self.list.disabled = disabled;
        }
    }

    pub(super) fn note_stored(&mut self) {
        self.list.state_dir = Some(self.whole_state_dir());
    }

    /// Each copy's path, and what belongs in it.
    pub fn files(&self) -> impl Iterator<Item = (&Path, Vec<u8>)> {
        self.copies.iter().map(|(path, _)| (path.as_path(), self.text()))
    }

    fn text(&self) -> Vec<u8> {
        format!("{:#}\n", serde_json::json!(self.list)).into_bytes()
    }

    /// Writes the copies that are out of date or gone. Returns the fault, if it leaves a user at risk.
    pub(super) fn keep(&mut self) -> Option<String> {
        let mut failure = None;
        for index in 0..self.copies.len() {
            let (path, held) = &self.copies[index];
            let is_current = held.as_ref() == Some(&self.list) && path.metadata().is_ok_and(|file| file.len() > 0);
            if is_current || (held.is_none() && self.list == List::default()) {
                continue;
            }
            match write_atomically(path, &self.text()) {
                Ok(()) => self.copies[index].1 = Some(self.list.clone()),
                Err(error) if held.as_ref().map_or(&BTreeSet::new(), |it| &it.disabled) != &self.list.disabled => {
                    failure.get_or_insert(format!("the copy of the list of disabled users is out of date: {error:#}"));
                }
                Err(_) => {}
            }
        }
        failure
    }
}
