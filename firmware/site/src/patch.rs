//! `[[patch]]`.

use mcptt::config::{MAX_CONSTITUENTS, MAX_REGROUPS, Patch};

use super::{
    Result, keys,
    names::{Names, Roster},
    table::Table,
};

pub(super) fn read_all(root: &Table<'_>, roster: &Roster<'_>) -> Result<Vec<Patch>> {
    let tables = root.tables(&keys::PATCH, MAX_REGROUPS)?;
    Names::of(&tables, "patch")?;
    let mut patched = Names::new("patched group");
    tables.iter().map(|table| read(table, roster, &mut patched)).collect()
}

fn read<'a>(table: &Table<'a>, roster: &Roster<'_>, patched: &mut Names<'a>) -> Result<Patch> {
    let id = table.require("id")?;
    if !roster.is_in_domain(id.uri()?) {
        let example = format!("write it like \"sip:incident@{}\"", roster.domain);
        return Err(id.is_not("in this gateway's domain").suggest(example));
    }
    [&roster.users, &roster.groups, &roster.aliases].iter().try_for_each(|names| names.refuse_reuse(&id))?;

    let list = table.get("groups");
    let items =
        list.as_ref().map_or(Ok(Vec::new()), |list| list.items_up_to(MAX_CONSTITUENTS, "groups in this patch"))?;
    if items.len() < 2 {
        let cause = "a patch needs two or more groups";
        let problem = list.map_or_else(|| table.problem(cause), |list| list.problem(cause));
        return Err(problem.suggest(format!("write it like groups = [\"sip:a@{0}\", \"sip:b@{0}\"]", roster.domain)));
    }
    let groups =
        items.iter().map(|item| patched.add(item).and_then(|()| roster.resolve_reachable(&roster.groups, item)));
    Ok(Patch { id: id.string()?, groups: groups.collect::<Result<_>>()? })
}
