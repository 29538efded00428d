//! Brings a roster from a spreadsheet into the site file.

mod changes;
pub(crate) mod columns;
pub(crate) mod ids;
mod layout;
mod roster;
mod sheet;

use std::{
    collections::{HashMap, HashSet},
    fmt,
    path::Path,
};

use anyhow::Result;
use encoding_rs::Encoding;
use mcptt::config::Config;

use self::{
    changes::{Changes, is_better_spelling},
    roster::{Roster, Row},
};
use crate::{
    Problem,
    edit::{Draft, Invalid, Kind, Outcome, Retired},
    identity, is_in,
    twins::Twins,
};

pub struct Import<'a> {
    pub roster: &'a Path,
    pub encoding: Option<&'static Encoding>,
    pub remove_missing: bool,
    pub allow_large_removal: bool,
    pub replace_passwords: bool,
    pub dry_run: bool,
}

/// All that is wrong with the rows of a sheet, in their order.
#[derive(Debug)]
#[non_exhaustive]
pub struct BadRows(pub Vec<Problem>);

impl fmt::Display for BadRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "nothing was written: the roster has {} mistakes", self.0.len())
    }
}

impl std::error::Error for BadRows {}

impl Import<'_> {
    pub fn into_site(self, site_file: &Path) -> Result<Outcome> {
        // A roster on a pipe may be slow to come, so it is read before the site file is locked.
        let sheet = sheet::read(self.roster, self.encoding)?;
        let mut draft = Draft::open(site_file)?;
        let site = draft.site()?.core.clone();
        let mut roster = Roster::read(&sheet, &site)?;
        let mut changes = Changes {
            draft: &mut draft,
            sheet: self.roster,
            is_encoding_assumed: sheet.is_encoding_assumed,
            replace_passwords: self.replace_passwords,
            retired: Retired::read(site_file, &site.domain)?,
            notes: std::mem::take(&mut roster.notes),
        };
        let users: HashMap<_, _> = site.users.iter().map(|user| (&user.id, user)).collect();
        // A peer's user can be a member here, and has its password there.
        let is_ours =
            |row: &&Row| users.contains_key(&row.id) || !site.peers.iter().any(|it| is_in(&row.id, &it.domain));
        for row in roster.rows.iter().filter(is_ours) {
            changes.user(row, users.get(&row.id).copied())?;
        }
        let mut notes = changes.notes;
        if self.remove_missing {
            let listed: HashSet<_> = roster.rows.iter().map(|row| identity(&row.id)).collect();
            let mut missing = draft.ids(Kind::User);
            missing.retain(|id| !listed.contains(&identity(id)));
            notes.extend(self.replacements(&missing, roster.rows.iter().filter(|row| !users.contains_key(&row.id))));
            draft.remove(Kind::User, &missing)?;
        }
        let (leavers, faults) = self.apply_groups(&mut draft, &site, &roster)?;
        roster.faults.extend(faults);
        if !roster.faults.is_empty() {
            roster.faults.sort_by_key(|fault| fault.line);
            return Err(BadRows(roster.faults).into());
        }
        notes.sort_by_key(|note| note.line);
        let warning = draft.guard_removal(leavers, self.allow_large_removal, self.dry_run).map_err(|refusal| {
            match notes.iter().find(|note| note.cause.contains(REPLACES)) {
                Some(twin) => anyhow::anyhow!("{refusal}; note that {}", twin.cause),
                None => refusal,
            }
        })?;
        let mut outcome = draft.finish(self.dry_run).map_err(|error| self.blame_row(&roster.rows, error))?;
        outcome.notes.splice(..0, warning.into_iter().chain(notes));
        Ok(outcome)
    }

    /// A radio whose number the spreadsheet has changed would be removed, and added again under the wrong ID.
    fn replacements<'a>(&self, missing: &'a [String], added: impl Iterator<Item = &'a Row>) -> Vec<Problem> {
        let mut twins = Twins::default();
        missing.iter().for_each(|id| _ = twins.add(id, None));
        let note = |row: &'a Row| {
            let old = twins.add(&row.id, None).filter(|old| missing.iter().any(|id| id == old))?;
            let problem = Problem::new(self.roster, Some(row.line), format!("{} {REPLACES} {old}", row.id));
            Some(problem.suggest("a radio with the old ID cannot register, so mend the cell if they are one"))
        };
        added.filter_map(note).collect()
    }

    /// Returns how many users leave a group, and the rows that ask what cannot be done.
    fn apply_groups(&self, draft: &mut Draft, site: &Config, roster: &Roster) -> Result<(usize, Vec<Problem>)> {
        let mut members: HashMap<&str, Vec<&Row>> = HashMap::new();
        for row in &roster.rows {
            for group in &row.groups {
                if !draft.has(Kind::Group, group) {
                    draft.add(Kind::Group, group)?;
                }
                members.entry(group).or_default().push(row);
            }
        }
        let listed: HashSet<_> = roster.rows.iter().map(|row| identity(&row.id)).collect();
        let before: HashMap<_, _> = site.groups.iter().map(|group| (&group.id, group)).collect();
        let (mut leavers, mut faults) = (HashSet::new(), Vec::new());
        for group in draft.ids(Kind::Group) {
            let (rows, old) = (members.remove(group.as_str()).unwrap_or_default(), before.get(&group));
            let old_name = old.and_then(|old| old.name.as_deref());
            if let Some(name) = roster.group_names.get(&group).filter(|name| is_better_spelling(name, old_name)) {
                draft.set(Kind::Group, &group, "name", name)?;
            }
            let users: Vec<_> = rows.iter().map(|row| row.id.clone()).collect();
            if draft.add_members(&group, &users).is_err() {
                faults.extend(rows.iter().filter_map(|row| {
                    let error = draft.add_members(&group, std::slice::from_ref(&row.id)).err()?;
                    Some(Problem::new(self.roster, Some(row.line), error.to_string()))
                }));
            }
            match old {
                None => draft.let_command_through(&group)?,
                Some(old) if self.remove_missing && roster.has_groups && roster.faults.is_empty() => {
                    let stay: HashSet<_> = users.iter().map(|id| identity(id)).collect();
                    let leaves = |id: &str| listed.contains(&identity(id)) && !stay.contains(&identity(id));
                    leavers.extend(old.members.iter().map(|member| &member.id).filter(|id| leaves(id)));
                    draft.remove_members(&group, leaves)?;
                }
                Some(_) => {}
            }
        }
        Ok((leavers.len(), faults))
    }

    /// The loader knows rules that span entries. Its message quotes the ID at fault, which leads back to the row.
    fn blame_row(&self, rows: &[Row], error: anyhow::Error) -> anyhow::Error {
        let Some(Invalid(problem)) = error.downcast_ref() else { return error };
        let is_quoted = |id: &String| problem.cause.contains(&format!("\"{id}\""));
        let Some(row) = rows.iter().rfind(|row| row.groups.iter().chain(&row.sip).chain([&row.id]).any(is_quoted))
        else {
            return error;
        };
        let cause = problem.cause.split(" on line ").next().unwrap_or_default();
        Problem { suggestion: problem.suggestion.clone(), ..Problem::new(self.roster, Some(row.line), cause) }.into()
    }
}

const REPLACES: &str = "is new, and takes the place of its near twin";
