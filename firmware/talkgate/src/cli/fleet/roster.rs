//! The commands that carry the roster on a stick, and that show and settle its conflicts.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use control::terminal::{printable, table};
use daemon::fleet_roster::{self as roster, Conflict};
use serde_json::json;
use site::{Directory, identity, record::put_on_record, source::read_bytes};

use super::{Change, enrolling::save_secret, folder};
use crate::cli::{Common, show};

#[derive(clap::Subcommand)]
pub(super) enum Roster {
    /// Write the roster and the revocations to a file, for a vehicle that is out of reach
    Export {
        #[command(flatten)]
        common: Common,
        /// The file to create. Only a vehicle of the fleet can read it
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Merge what another vehicle has exported
    Import {
        #[command(flatten)]
        common: Common,
        /// What `talkgate fleet export` wrote
        #[arg(value_name = "FILE")]
        file: PathBuf,
    },
    /// List the changes of the roster that were made apart and do not agree
    Conflicts {
        #[command(flatten)]
        common: Common,
        /// Only those of this user, group or alias
        #[arg(value_name = "NAME")]
        name: Vec<String>,
        /// Keep what is in use, which ends these conflicts on every vehicle
        #[arg(long)]
        settle: bool,
    },
}

impl Roster {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Export { common, out } => export(&common, &out),
            Self::Import { common, file } => import(&common, &file),
            Self::Conflicts { common, name, settle } => conflicts(&common, &name.join(" "), settle),
        }
    }
}

fn export(common: &Common, out: &Path) -> Result<()> {
    let (folder, file) = (folder(&common.config)?, out.display().to_string());
    folder.require_identity()?;
    ensure!(out.symlink_metadata().is_err(), "{file} exists, and is left as it is; name a new file");
    save_secret(out, &folder.seal(&roster::export(&common.config)?)?)
        .with_context(|| format!("cannot write {file}"))?;
    let notes = Vec::from_iter(put_on_record(&common.config, &format!("wrote {file}")).map(|problem| problem.cause));
    show(common.json, &json!({ "file": file, "notes": notes }), |_| {
        let notes = notes.iter().map(|note| format!("note: {note}"));
        let done = format!("Wrote {file}. Take it to another vehicle, and run there: talkgate fleet import FILE");
        notes.chain([done]).map(|line| printable(&line) + "\n").collect()
    })
}

fn import(common: &Common, file: &Path) -> Result<()> {
    let folder = folder(&common.config)?;
    folder.require_identity()?;
    let opened = folder.open(&read_bytes(file)?).with_context(|| format!("cannot import {}", file.display()))?;
    // The revocations are stored by now, and must come into force even if the roster cannot.
    let imported = roster::import(&common.config, &opened.bytes)
        .inspect_err(|_| drop(crate::cli::query::ask::<()>(common, &control::Request::FleetChanged)))
        .with_context(|| format!("the revocations in {} are taken, but its roster is not in use", file.display()))?;
    let (maker, version, conflicts) = (&opened.maker, &imported.summary.version, imported.summary.conflicts.len());
    let vehicles = Vec::from_iter(imported.vehicles.iter().map(String::as_str));
    let news = match vehicles.join(", ") {
        names if names.is_empty() => "no change of the roster that is new here".to_owned(),
        names => format!("changes of the roster that were made on {names}"),
    };
    let mut lines = vec![format!("The file from {maker} had {news}. The roster's version is {version}.")];
    lines.extend(conflicts_line(conflicts));
    let json = json!({ "maker": maker, "vehicles": vehicles, "roster": version, "conflicts": conflicts });
    let (what, notes) = (format!("the file from {maker} had {news}"), [opened.notes, imported.notes].concat());
    Change { what, json, lines, notes }.announce(common)
}

pub(super) fn conflicts_line(count: usize) -> Option<String> {
    (count > 0).then(|| format!("Conflicts in the roster: {count}. `talkgate fleet conflicts` lists them."))
}

fn conflicts(common: &Common, typed: &str, should_settle: bool) -> Result<()> {
    folder(&common.config)?.require_identity()?;
    let names = Directory::read(&common.config);
    let mut conflicts = roster::summary(&common.config)?.conflicts;
    let id = (!typed.is_empty()).then(|| find(&names, &conflicts, typed)).transpose()?;
    conflicts.retain(|conflict| id.as_ref().is_none_or(|id| conflict.id == *id));
    let mut note = None;
    if should_settle && !conflicts.is_empty() {
        conflicts = roster::settle(&common.config, id.as_deref())?;
        let settled = Vec::from_iter(conflicts.iter().map(|it| format!("{} of {}: {}", it.key, it.id, it.text)));
        note = put_on_record(&common.config, &format!("settled {}", settled.join("; ")));
    }
    note.iter().for_each(|note| eprintln!("note: {}", printable(&note.cause)));
    show(common.json, &conflicts, |conflicts| {
        if conflicts.is_empty() {
            return "There is no conflict.\n".to_owned();
        }
        let row = |it: &Conflict| [it.kind.clone(), names.show(&it.id), it.key.clone(), it.text.clone()];
        let rows =
            std::iter::once(["KIND", "NAME", "KEY", "CONFLICT"].map(String::from)).chain(conflicts.iter().map(row));
        table(rows)
            + match should_settle {
                true => "\nThese are settled, and what was in use stays.\n",
                false => "\nTo settle one, change that key. To keep what is in use, run this again with --settle.\n",
            }
    })
}

/// What is in conflict may have been left out of the site file, so that the directory does not have it.
fn find(names: &Directory, conflicts: &[Conflict], typed: &str) -> Result<String> {
    let id = identity(&control::full_id(typed, names.domain()));
    if conflicts.iter().any(|conflict| conflict.id == id) { Ok(id) } else { Ok(identity(&names.user_or_group(typed)?)) }
}
