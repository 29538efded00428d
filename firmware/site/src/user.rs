//! `[[user]]`.

use std::collections::{HashMap, HashSet};

use floor::Profile;
use mcptt::config::{AnswerMode, Config, MAX_ALIASES, MAX_GROUPS, Right, Rights, User};

use super::{
    Problem, Result, alias, documents, forwarding, keys,
    names::{Names, Roster},
    own_groups, password,
    table::Table,
    value::Value,
};

const ANSWER_MODES: &[(&str, AnswerMode)] = &[("automatic", AnswerMode::Automatic), ("manual", AnswerMode::Manual)];
const PROFILES: &[(&str, Profile)] = &[("standard", Profile::Standard), ("mcop", Profile::Mcop)];

pub(super) fn read_all(
    tables: &[Table<'_>],
    roster: &Roster<'_>,
    core: &Config,
    notes: &mut Vec<Problem>,
) -> Result<Vec<User>> {
    let members: HashMap<_, HashSet<_>> =
        core.groups.iter().map(|group| (&group.id, group.members.iter().map(|member| &member.id).collect())).collect();
    let mut public_identities = Names::new("public identity of the user");
    let mut users = Vec::new();
    for table in tables {
        public_identities.add(&table.get("sip").map_or_else(|| table.require("id"), Ok)?)?;
        let user = read(table, roster, core, notes)?;
        let named = [&user.emergency_group, &user.imminent_peril_group, &user.alert_group].into_iter().flatten();
        let excludes_user = |group: &&String| members.get(group).is_some_and(|ids| !ids.contains(&user.id));
        if let Some(group) = named.chain(&user.implicit_affiliations).find(excludes_user) {
            let cause = format!("{} is set to use {group} but is not a member, and will be refused", user.id);
            notes.push(table.problem(cause).suggest("add the user to the group's members"));
        }
        users.push(user);
    }
    forwarding::advise(tables, &users, roster, notes);
    Ok(users)
}

fn read(table: &Table<'_>, roster: &Roster<'_>, core: &Config, notes: &mut Vec<Problem>) -> Result<User> {
    let Roster { users, groups, .. } = roster;
    let mut user = User::new(table.require("id")?.uri()?);
    table.set("sip", &mut user.sip, Value::string)?;
    password::read(table, &mut user, core, notes)?;
    if let Some(profile) = table.get("profile") {
        documents::apply_profile(&profile, &mut user, roster, notes)?;
    }
    table.set_some("name", &mut user.name, Value::name)?;
    table.set("labels", &mut user.labels, Value::labels)?;
    private_calls(table, &mut user, roster, notes)?;
    forwarding::read(table, &mut user, roster)?;
    user.rights = rights(table, user.rights)?;
    table.set("priority", &mut user.priority, Value::priority)?;
    table.set_some("organisation", &mut user.organisation, Value::string)?;
    table.set_some("answer_mode", &mut user.answer_mode, |value| value.choice(ANSWER_MODES))?;
    table.set_some("compatibility", &mut user.compatibility, |value| value.choice(PROFILES))?;
    table.set_some("max_affiliations", &mut user.max_affiliations, |value| value.number(0..=MAX_GROUPS))?;
    table.set_some("max_calls", &mut user.max_calls, |value| value.number(1..=MAX_GROUPS))?;
    table.set_some("max_authorisations", &mut user.max_authorisations, |value| value.number(1..=1000))?;
    table.set("max_groups", &mut user.max_groups, |value| value.number(0..=own_groups::MOST_IN_ALL))?;
    table.set("implicit_affiliations", &mut user.implicit_affiliations, |list| {
        list.list(|item| roster.resolve_reachable(groups, item))
    })?;
    table.set_some("emergency_group", &mut user.emergency_group, |value| groups.resolve(value))?;
    table.set_some("imminent_peril_group", &mut user.imminent_peril_group, |value| groups.resolve(value))?;
    table.set_some("alert_group", &mut user.alert_group, |value| groups.resolve(value))?;
    table.set("remote_group_selection", &mut user.remote_group_selection, |it| it.list(|it| users.resolve(it)))?;
    Ok(user)
}

/// Comes before `allow` is applied, which can give back a right that a list withdraws.
fn private_calls(table: &Table<'_>, user: &mut User, roster: &Roster<'_>, notes: &mut Vec<Problem>) -> Result<()> {
    let resolve = |value: &Value<'_>| roster.resolve_anywhere(&roster.users, value);
    for (key, list, any_user, at_all) in [
        ("may_call", &mut user.may_call, Right::PrivateCallToAnyUser, Right::PrivateCall),
        (
            "callable_from",
            &mut user.callable_from,
            Right::ToReceivePrivateCallFromAnyUser,
            Right::PrivateCallParticipation,
        ),
    ] {
        let Some(value) = table.get(key) else { continue };
        *list = value.list(resolve)?;
        // It reads as "nobody", and the core takes it as "anybody".
        if list.is_empty() {
            let ways = format!("take it out for anybody, or put \"{}\" in deny for nobody", at_all.name());
            return Err(value.problem(format!("{key} is empty")).suggest(ways));
        }
        user.rights = user.rights.with(any_user, false);
        if named_rights(table, "allow")?.contains(&any_user) {
            let cause = format!("{key} has no effect while allow has \"{}\"", any_user.name());
            notes.push(value.problem(cause).suggest("take one of them out"));
        }
    }
    for (key, recipient) in
        [("emergency_recipient", &mut user.emergency_recipient), ("alert_recipient", &mut user.alert_recipient)]
    {
        table.set_some(key, recipient, resolve)?;
        if let Some(absent) =
            recipient.as_ref().filter(|id| roster.users.find(id).is_none() && !roster.is_at_a_peer(id))
        {
            let cause =
                format!("the {key} of {} is {absent}, who is not a user of this site and cannot be reached", user.id);
            notes.push(table.problem(cause).suggest(format!("set {key} to a user of this site")));
        }
    }
    alias::apply_limits(&table.tables(&keys::USER_ALIAS, MAX_ALIASES)?, &mut user.alias_limits, roster)
}

fn named_rights(table: &Table<'_>, key: &'static str) -> Result<Vec<Right>> {
    table.items(key)?.iter().map(right).collect()
}

fn rights(table: &Table<'_>, mut rights: Rights) -> Result<Rights> {
    let allowed = named_rights(table, "allow")?;
    for item in table.items("deny")? {
        if allowed.contains(&right(&item)?) {
            let cause = format!("\"{}\" is in both allow and deny", item.text()?);
            return Err(item.problem(cause).suggest("take it out of one"));
        }
        rights = rights.with(right(&item)?, false);
    }
    Ok(allowed.into_iter().fold(rights, |rights, right| rights.with(right, true)))
}

fn right(item: &Value<'_>) -> Result<Right> {
    let name = item.text()?;
    Right::from_name(name).ok_or_else(|| {
        let names = || Right::ALL.iter().map(|right| right.name());
        let all = format!("the rights are {}", names().collect::<Vec<_>>().join(", "));
        item.is_not("a right").suggest_nearest(name.trim_start_matches("allow-"), names(), all)
    })
}
