//! A user's keys for the forwarding and transfer of private calls.

use std::collections::HashMap;

use mcptt::config::{Forwarding, MAX_FORWARDINGS, Right, User};

use super::{Problem, Result, names::Roster, table::Table, value::Value};

#[derive(Clone, Copy, PartialEq)]
enum When {
    Immediate,
    NoAnswer,
    Never,
}

const WHEN: &[(&str, When)] = &[("immediate", When::Immediate), ("no-answer", When::NoAnswer), ("never", When::Never)];

/// Comes after the profile, which each key overrides, and before `allow`, which can give back what a list withdraws.
pub(super) fn read(table: &Table<'_>, user: &mut User, roster: &Roster<'_>) -> Result<()> {
    for (key, list, names) in [
        ("may_transfer_to", &mut user.may_transfer_to, &roster.users),
        ("may_transfer_to_aliases", &mut user.may_transfer_to_aliases, &roster.aliases),
    ] {
        if let Some(value) = table.get(key) {
            *list = value.list(|item| roster.resolve_anywhere(names, item))?;
            user.rights = user.rights.with(Right::CallTransferToAnyUser, false);
        }
    }
    if let Some(alias) = table.get("forward_to").and(table.get("forward_to_alias")) {
        return Err(alias.problem("calls can go to forward_to or to forward_to_alias").suggest("take one of them out"));
    }
    for (key, names, is_alias) in [("forward_to", &roster.users, false), ("forward_to_alias", &roster.aliases, true)] {
        if let Some(value) = table.get(key) {
            let target = roster.resolve_anywhere(names, &value)?;
            let forwarding = user.forwarding.get_or_insert_with(|| Forwarding::to(&target));
            (forwarding.target, forwarding.target_is_alias) = (target, is_alias);
        }
    }
    let when = table.get("forward_when").map(|value| value.choice(WHEN)).transpose()?;
    let after = table.get("forward_after").as_ref().map(Value::duration).transpose()?;
    user.forwarding.take_if(|_| when == Some(When::Never));
    if let Some(forwarding) = &mut user.forwarding {
        let usual = (when == Some(When::NoAnswer)).then_some(Forwarding::USUAL_WAIT);
        forwarding.after = after.or(forwarding.after).or(usual).filter(|_| when != Some(When::Immediate));
    }
    Ok(())
}

/// None of these is an error, since two vehicles' changes can bring one about together.
pub(super) fn advise(tables: &[Table<'_>], users: &[User], roster: &Roster<'_>, notes: &mut Vec<Problem>) {
    let targets: HashMap<_, _> =
        users.iter().filter_map(|it| Some((&it.id, &it.forwarding.as_ref()?.target))).collect();
    for (table, user) in tables.iter().zip(users) {
        let id = &user.id;
        let Some(&target) = targets.get(id) else {
            let is_off = table.get("forward_when").is_some_and(|value| value.text().is_ok_and(|it| it == "never"));
            if table.get("forward_when").or(table.get("forward_after")).is_some() && !is_off {
                let cause = format!("the calls of {id} are not forwarded, since nothing says where to");
                notes.push(table.problem(cause).suggest("add forward_to or forward_to_alias"));
            }
            continue;
        };
        let mut onward = std::iter::successors(Some(target), |at| targets.get(at).copied()).take(MAX_FORWARDINGS);
        let is_known = roster.users.find(target).or(roster.aliases.find(target)).is_some();
        let (fault, fix) = if !user.rights.allows(Right::CallForwarding) {
            ("are not forwarded, since the user lacks the right".to_owned(), "put \"call-forwarding\" in allow")
        } else if onward.any(|at| at == id) {
            ("are forwarded in a circle, so the last forwarding is refused".to_owned(), "change one forward_to")
        } else if !is_known && !roster.is_at_a_peer(target) {
            (format!("are forwarded to {target}, who is neither here nor at a peer"), "name a user of this site")
        } else {
            continue;
        };
        notes.push(table.problem(format!("the calls of {id} {fault}")).suggest(fix));
    }
}
