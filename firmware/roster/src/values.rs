//! TOML values in one spelling, so that equal values are equal text on every vehicle and in every release.

use site::{identity, tidy};
use toml_edit::{Item, Key, TableLike, Value};

use crate::entry::ID;

pub(crate) fn quoted(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    quoted.push('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            _ if c.is_control() => quoted += &format!("\\u{:04X}", u32::from(c)),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}

pub(crate) fn unquoted(text: &str) -> Option<String> {
    let inner = text.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { parsed(text)?.as_str().map(str::to_owned) } else { Some(inner.to_owned()) }
}

pub(crate) fn parsed(text: &str) -> Option<Value> {
    text.parse().ok()
}

pub(crate) fn of_value(value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text.value()),
        Value::Integer(number) => number.value().to_string(),
        Value::Array(items) => list(items.iter().map(of_value)),
        Value::InlineTable(table) => of_table(table),
        other => other.clone().decorated("", "").to_string(),
    }
}

pub(crate) fn of_item(item: &Item) -> String {
    match item {
        Item::Value(value) => of_value(value),
        Item::Table(table) => of_table(table),
        Item::ArrayOfTables(tables) => list(tables.iter().map(|table| of_table(table))),
        Item::None => String::new(),
    }
}

/// A name or a label as the gateway reads it, so that an editor which respells accents or spaces makes no change.
pub(crate) fn of_name(item: &Item) -> String {
    item.as_str().map_or_else(|| of_item(item), |text| quoted(&tidy(text)))
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

pub(crate) fn of_table(table: &dyn TableLike) -> String {
    let mut keys: Vec<_> = table.iter().collect();
    keys.sort_by_key(|&(key, _)| (key != ID, key));
    let pairs: Vec<_> = keys.into_iter().map(|(key, item)| format!("{} = {}", Key::new(key), of_item(item))).collect();
    format!("{{ {} }}", pairs.join(", "))
}

/// What tells an item of a list from the others.
pub(crate) fn item_key(value: &Value) -> String {
    match value {
        Value::String(text) => identity(text.value()),
        Value::InlineTable(table) => table_key(table),
        other => of_value(other),
    }
}

pub(crate) fn table_key(table: &dyn TableLike) -> String {
    table.get(ID).and_then(Item::as_str).map_or_else(|| of_table(table), identity)
}
