//! `[[area]]`.

use std::collections::HashMap;

use mcptt::config::{Area, MAX_AREAS, MAX_USERS};

use super::{Problem, Result, is_in, keys, names::Roster, table::Table, value::Value};

pub(super) fn read_all(root: &Table<'_>, roster: &Roster<'_>, notes: &mut Vec<Problem>) -> Result<Vec<Area>> {
    let (mut areas, mut lines) = (Vec::new(), HashMap::new());
    for table in root.tables(&keys::AREA, MAX_AREAS)? {
        let (id, shape) = (table.require("id")?, table.require("shape")?);
        let name = id.name()?;
        if name.contains(':') || name != id.text()? {
            return Err(id.problem("an area's name cannot have a colon or spare spaces"));
        }
        if let Some(line) = lines.insert(name.clone(), id.line()) {
            let cause = format!("duplicate: \"{name}\" is already the area on line {line}");
            return Err(id.problem(cause).suggest("change or remove one of the two"));
        }
        let mut area = Area::new(&name, shape.text()?.parse().map_err(|cause: String| shape.problem(cause))?, None);
        table.set_some("group", &mut area.group, Value::owned_uri)?;
        table.set_some("users", &mut area.users, |list| {
            list.items_up_to(MAX_USERS, "users in this area")?.iter().map(Value::owned_uri).collect()
        })?;
        // A group may be removed on another vehicle, and that must not make the file unusable.
        let is_missing = |id: &&String| is_in(id, roster.domain) && roster.groups.find(id).is_none();
        if let Some(group) = area.group.as_ref().filter(is_missing) {
            notes.push(id.problem(format!("the area \"{name}\" has no effect, since there is no group {group}")));
        }
        areas.push(area);
    }
    Ok(areas)
}
