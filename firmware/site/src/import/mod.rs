//! Brings a roster from a spreadsheet into the site file.

mod columns;
mod roster;
mod sheet;

use std::{
    collections::{HashMap, HashSet},
    path::Path,
};

use anyhow::Result;
use encoding_rs::Encoding;

use self::roster::{Roster, Row};
use crate::{
    Problem,
    edit::{Draft, Invalid, Kind, Outcome},
    identity, is_in,
};

pub struct Import<'a> {
    pub roster: &'a Path,
    pub encoding: Option<&'static Encoding>,
    pub remove_missing: bool,
    pub dry_run: bool,
}

impl Import<'_> {
    pub fn into_site(self, site_file: &Path) -> Result<Outcome> {
        // A roster on a pipe may be slow to come, so it is read before the site file is locked.
        let sheet = sheet::read(self.roster, self.encoding)?;
        let mut draft = Draft::open(site_file)?;
        let peers: Vec<_> = draft.site()?.core.peers.iter().map(|peer| peer.domain.clone()).collect();
        let roster = Roster::read(&sheet, &draft)?;
        // A peer's user can be a member here, and has its password there.
        let is_ours = |row: &&Row| !peers.iter().any(|domain| is_in(&row.id, domain));
        roster.rows.iter().filter(is_ours).try_for_each(|row| apply(&mut draft, row))?;
        if self.remove_missing {
            let listed: HashSet<_> = roster.rows.iter().map(|row| identity(&row.id)).collect();
            let mut missing = draft.ids(Kind::User);
            missing.retain(|id| !listed.contains(&identity(id)));
            draft.remove(Kind::User, &missing)?;
        }
        self.apply_groups(&mut draft, &roster)?;
        let mut outcome = draft.finish(self.dry_run).map_err(|error| self.blame_row(&roster.rows, error))?;
        outcome.notes.splice(..0, roster.notes);
        Ok(outcome)
    }

    fn apply_groups(&self, draft: &mut Draft, roster: &Roster) -> Result<()> {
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
        for group in draft.ids(Kind::Group) {
            let rows = members.remove(group.as_str()).unwrap_or_default();
            let users: Vec<_> = rows.iter().map(|row| row.id.clone()).collect();
            draft.add_members(&group, &users).map_err(|error| {
                let row = rows.iter().find(|row| error.to_string().contains(&format!(" {} ", row.id)));
                Problem::new(self.roster, row.map(|row| row.line), error.to_string())
            })?;
            if self.remove_missing && roster.has_groups {
                let stay: HashSet<_> = users.iter().map(|id| identity(id)).collect();
                draft.remove_members(&group, |id| listed.contains(&identity(id)) && !stay.contains(&identity(id)))?;
            }
        }
        Ok(())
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

/// An empty cell leaves the key as it is.
fn apply(draft: &mut Draft, row: &Row) -> Result<()> {
    let is_new = !draft.has(Kind::User, &row.id);
    if is_new {
        draft.add(Kind::User, &row.id)?;
    }
    row.sip.iter().try_for_each(|sip| draft.set(Kind::User, &row.id, "sip", sip))?;
    if is_new || row.password.is_some() {
        draft.set_password(&row.id, row.password.as_deref())?;
    }
    for (key, text) in [("organisation", &row.organisation), ("answer_mode", &row.answer_mode)] {
        text.iter().try_for_each(|text| draft.set(Kind::User, &row.id, key, text))?;
    }
    row.priority.iter().try_for_each(|&priority| draft.set(Kind::User, &row.id, "priority", i64::from(priority)))
}
