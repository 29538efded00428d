//! Draws an area in the site file, or removes one.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use mcptt::config::Area;
use toml_edit::{Array, DocumentMut, Item, Value};

use super::{Lock, Stored, fleet, layout, style::Style, write_atomically};
use crate::{Site, source::read_bytes};

const KEY: &str = "area";
/// Short, since `talkgate apply` holds the lock while it waits for the task that calls this.
const LOCK_WAIT: Duration = Duration::from_millis(500);

/// Makes `area` the one that is called `id`, or with `None` removes that. `running` is the text that the gateway runs.
pub fn store_area(path: &Path, running: &[u8], id: &str, area: Option<&Area>) -> Result<Stored> {
    let Some(_lock) = Lock::take_within(path, LOCK_WAIT)? else { return Ok(Stored::BeingEdited) };
    if read_bytes(path)? != running {
        return Ok(Stored::BeingEdited);
    }
    let (style, text) = Style::read(path, running)?;
    // The parser's message may quote a password.
    let mut document: DocumentMut = text.parse().ok().context("the site file is not TOML")?;
    let mut entries = (0..).map_while(|place: usize| document.get(KEY)?.get(place));
    let place = entries.position(|entry| entry.get("id").and_then(Item::as_str) == Some(id));
    let (text, entry) = match (area, place) {
        (None, None) => return Ok(Stored::Unchanged),
        (None, Some(place)) => {
            layout::remove_entry(&mut document, KEY, place);
            (fleet::allow_large_removal(document.to_string()), format!("area remove {id}"))
        }
        (Some(area), place) => {
            let place = place.or_else(|| layout::append_entry(&mut document, KEY, ("id", id)));
            let table = place.and_then(|place| document.get_mut(KEY)?.get_mut(place)?.as_table_like_mut());
            let table = table.context("the site file's areas are not a list of tables")?;
            let values: [(_, Option<Value>); 3] = [
                ("group", area.group.as_deref().map(Value::from)),
                ("users", area.users.as_ref().map(|users| Array::from_iter(users).into())),
                ("shape", Some(area.shape.to_string().into())),
            ];
            for (key, value) in values {
                match value {
                    Some(value) => layout::set(table, key, value),
                    None => _ = table.remove(key),
                }
            }
            let purpose = area.group.as_deref().unwrap_or("an alert area");
            (document.to_string(), format!("area add {id} ({purpose}): {}", area.shape))
        }
    };
    let bytes = style.write(&text);
    if let Err(problem) = Site::parse(path, &bytes) {
        return Ok(Stored::Refused(problem.cause));
    }
    write_atomically(path, &bytes)?;
    Ok(Stored::Written { bytes, entry })
}
