//! The commands about peers and patches.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use control::{
    Peer, Request,
    terminal::{printable, table},
};
use mcptt::status::Patch;
use site::{Directory, is_in};

use super::{
    Common, names,
    query::{ask, list, or_dash, word},
    show,
};

/// How long peers have to take up their part before the patch is shown with its problems.
const PEER_WAIT: Duration = Duration::from_secs(2);
const PEER_POLL: Duration = Duration::from_millis(50);

const HEADINGS: [&str; 4] = ["PATCH", "GROUP", "USERS", "PROBLEM"];

pub(super) fn peers(common: &Common) -> Result<()> {
    let headings = ["PEER", "ADDRESS", "TRANSPORT", "MUTUAL AID", "LINK", "PROBLEM"];
    list(common, &Request::Peers, (headings, "no peers"), |Peer { core, .. }| {
        vec![[
            core.domain.clone(),
            core.address.clone(),
            core.transport.clone(),
            word(&core.mutual_aid),
            word(&core.state),
            or_dash(core.problem.as_ref()),
        ]]
    })
}

pub(super) fn patch(common: &Common, groups: Vec<String>, id: Option<String>) -> Result<()> {
    let names = names::load(common);
    let rows = |patch: &Patch| rows(patch, &names);
    if groups.is_empty() {
        return list(common, &Request::Patches, (HEADINGS, "no patches"), rows);
    }
    let groups = groups
        .iter()
        .map(|typed| Ok(names.short(&names::found(common, names.group(typed))?)))
        .collect::<Result<_>>()?;
    let mut patch: Patch = ask(common, &Request::Patch { groups, id })?;
    let made = Instant::now();
    while !patch.problems.is_empty() && made.elapsed() < PEER_WAIT {
        std::thread::sleep(PEER_POLL);
        let current = ask::<Vec<Patch>>(common, &Request::Patches)?.into_iter().find(|it| it.id == patch.id);
        patch = current.with_context(|| format!("{} was made, and has already been ended", patch.id))?;
    }
    show(common.json, &patch, |patch| {
        let outlook = if patch.problems.is_empty() { "" } else { "\nthe patch stands, and the gateway keeps trying\n" };
        table(std::iter::once(HEADINGS.map(String::from)).chain(rows(patch))) + outlook
    })
}

pub(super) fn unpatch(common: &Common, name: String) -> Result<()> {
    let patch = names::or_as_typed(&names::load(common), &name, |name| ask(common, &Request::Unpatch { name }))?;
    show(common.json, &patch, |patch: &Patch| format!("ended {}\n", printable(&patch.id)))
}

/// A row for each group, one for a regroup's users, and one for each problem that is no group's.
fn rows(patch: &Patch, names: &Directory) -> Vec<[String; 4]> {
    let row = |group: Option<&String>, users: &[String], problem: Option<String>| {
        [patch.id.clone(), or_dash(group.map(|group| names.show_or_id(group))), names.show_all(users), or_dash(problem)]
    };
    let problem_of = |group| patch.problems.iter().find(|(domain, _)| is_in(group, domain)).map(|(_, it)| it.clone());
    let groups = patch.groups.iter().map(|group| row(Some(group), &[], problem_of(group)));
    let users = (!patch.users.is_empty()).then(|| row(None, &patch.users, None));
    let others = patch.problems.iter().filter(|(domain, _)| !patch.groups.iter().any(|group| is_in(group, domain)));
    groups.chain(users).chain(others.map(|(domain, it)| row(None, &[], Some(format!("{domain}: {it}"))))).collect()
}
