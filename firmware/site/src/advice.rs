//! What is probably not meant, though it works as written. `check` and the commands that edit the file say it.

use std::{collections::HashMap, path::Path};

use mcptt::config::{Config, FloorMode, Group, User};

use crate::{
    Problem,
    edit::Retired,
    table::Table,
    twins::{Misspellings, Twins},
};

/// From this priority up a user counts as command, unless a group's members show otherwise.
const COMMAND: u8 = 100;

/// The tables are in the order of the site's lists.
pub(crate) fn of(site: &Config, users: &[Table<'_>], groups: &[Table<'_>]) -> Vec<Problem> {
    let (mut notes, mut twins, mut spellings) = (Vec::new(), Twins::default(), Misspellings::default());
    let entries = site.users.iter().map(|it| (&it.id, &it.name)).chain(site.groups.iter().map(|it| (&it.id, &it.name)));
    for (place, ((id, name), table)) in entries.zip(users.iter().chain(groups)).enumerate() {
        let misspelt = if place < users.len() { None } else { spellings.add(id, name.as_deref()) };
        if let Some(twin) = twins.add(id, name.as_deref()).or(misspelt) {
            let problem = table.problem(format!("{id} is a near twin of {twin}"));
            notes.push(problem.suggest("if they are meant to be one, remove the wrong one"));
        }
    }
    for (user, table) in site.users.iter().zip(users) {
        if !user.sip.is_ascii() {
            let problem = table.problem(format!("{} has letters that some handsets cannot be given", user.sip));
            notes.push(problem.suggest("an ID in plain letters works on all, and its name can have any"));
        }
    }
    let priorities: HashMap<_, _> = site.users.iter().map(|user| (user.id.as_str(), user.priority)).collect();
    for (group, table) in site.groups.iter().zip(groups) {
        notes.extend(why_nothing_preempts(group, &priorities).map(|(cause, remedy)| {
            let harm = "so command waits behind a stuck button";
            table.problem(format!("nothing pre-empts in {}, {harm}: {cause}", group.id)).suggest(remedy)
        }));
    }
    notes
}

/// An old copy of the site file lets a lost radio in again, so a reload and `doctor` say this too.
pub(crate) fn lost_passwords(path: &Path, site: &Config, users: &[Table<'_>]) -> Vec<Problem> {
    let Ok(retired) = Retired::read(path, &site.domain) else { return Vec::new() };
    let note = |(user, table): (&User, &Table<'_>)| {
        let problem = table.problem(format!("{} has the password of a lost radio again", user.id));
        problem.suggest("run `talkgate lost` for it")
    };
    site.users.iter().zip(users).filter(|(user, _)| retired.was_lost(user)).map(note).collect()
}

/// The cause and the remedy.
fn why_nothing_preempts(group: &Group, of_users: &HashMap<&str, u8>) -> Option<(String, String)> {
    let talkers = group.members.iter().filter(|member| !member.receive_only);
    let priorities: Vec<_> = talkers.map(|it| it.priority.or(of_users.get(&*it.id).copied()).unwrap_or(0)).collect();
    if priorities.len() < 2 || group.disabled || group.preconfigured_only || group.floor_mode == FloorMode::AudioCutIn {
        return None;
    }
    let (&lowest, &highest) = (priorities.iter().min()?, priorities.iter().max()?);
    let fitting = preemptive_priority_for(priorities);
    let set = format!("run `talkgate group change {} --set preemptive_priority={fitting}`", group.id);
    match group.preemptive_priority {
        None if lowest == highest => {
            Some(("it has no preemptive_priority".into(), format!("{set}, and give its officer that priority")))
        }
        None => Some(("it has no preemptive_priority".into(), set)),
        Some(least) if lowest == highest => Some((
            "its members all have the same priority".into(),
            format!("give its officer a higher one, and at least its preemptive_priority of {least}"),
        )),
        Some(least) if highest < least => Some((format!("no member has its preemptive_priority of {least}"), set)),
        Some(_) => None,
    }
}

/// One that lets the highest of these members through, and keeps the lowest quarter from cutting anybody off.
pub(crate) fn preemptive_priority_for(mut priorities: Vec<u8>) -> u8 {
    priorities.sort_unstable();
    let [lowest, .., highest] = priorities[..] else { return COMMAND };
    let above_crew = priorities[(priorities.len() - 1) / 4].saturating_add(1).max(COMMAND);
    if lowest == highest { above_crew } else { above_crew.min(highest) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_highest_member_pre_empts_whatever_the_scale() {
        for (members, least) in [
            (&[200, 50, 50][..], 100),
            (&[100, 0], 100),
            (&[200, 100, 50], 100),
            (&[150, 100, 100], 101),
            (&[10, 5, 1, 1], 10),
            (&[50, 50], 100),
            (&[], 100),
        ] {
            assert_eq!(super::preemptive_priority_for(members.to_vec()), least, "{members:?}");
        }
    }
}
