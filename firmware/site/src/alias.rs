//! `[[alias]]` and `[[user.alias]]`.

use mcptt::config::{Alias, AliasLimits, MAX_USERS};

use super::{
    Result,
    names::{Names, Roster},
    table::Table,
    value::Value,
};

pub(super) fn read(table: &Table<'_>, roster: &Roster<'_>) -> Result<Alias> {
    let id = table.require("id")?.uri()?.to_owned();
    let mut alias = Alias { id, users: Vec::new(), max_activations: None, allow_takeover: false };
    table.set("users", &mut alias.users, |list| list.list(|item| roster.resolve_anywhere(&roster.users, item)))?;
    table.set_some("max_activations", &mut alias.max_activations, |value| value.number(1..=MAX_USERS))?;
    table.set("allow_takeover", &mut alias.allow_takeover, Value::flag)?;
    if let Some(value) = table.get("allow_takeover").filter(|_| alias.allow_takeover && alias.max_activations.is_none())
    {
        return Err(value.problem("allow_takeover has no effect without a limit").suggest("add max_activations = 1"));
    }
    Ok(alias)
}

/// A table for an alias that is already in `all`, from a profile, changes only the lists that it gives.
pub(super) fn apply_limits(tables: &[Table<'_>], all: &mut Vec<AliasLimits>, roster: &Roster<'_>) -> Result<()> {
    Names::of(tables, "alias of this user")?;
    let resolve = |value: &Value<'_>| roster.resolve_anywhere(&roster.aliases, value);
    for table in tables {
        let alias = resolve(&table.require("id")?)?;
        let index = all.iter().position(|limits| limits.alias == alias).unwrap_or_else(|| {
            all.push(AliasLimits { alias, may_call: Vec::new(), callable_from: Vec::new() });
            all.len() - 1
        });
        table.set("may_call", &mut all[index].may_call, |list| list.nonempty_list(resolve))?;
        table.set("callable_from", &mut all[index].callable_from, |list| list.nonempty_list(resolve))?;
    }
    Ok(())
}
