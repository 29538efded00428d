//! Changes TOML as a tidy person would. toml_edit keeps a comment with whatever follows it, even one at the end of the
//! line before, so comments are moved here to stay beside what they are about.

use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, RawString, Table, TableLike, Value};

/// A list on one line is broken up when it grows longer than this.
const LONGEST_LIST: usize = 100;
const INDENT: &str = "    ";

fn text(raw: Option<&RawString>) -> String {
    raw.and_then(RawString::as_str).unwrap_or_default().to_owned()
}

/// A value without its comments, spelled the same however it was written.
pub(super) fn bare(value: &Value) -> String {
    match value {
        Value::String(text) => Value::from(text.value()).to_string(),
        Value::Integer(number) => number.value().to_string(),
        Value::Array(items) => format!("[{}]", items.iter().map(bare).collect::<Vec<_>>().join(", ")),
        other => other.clone().decorated("", "").to_string(),
    }
}

pub fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, value.into())),
    }
}

pub fn push(list: &mut Array, value: Value) {
    let mut tail = text(Some(list.trailing()));
    let mut lead = String::new();
    if let Some(last) = list.len().checked_sub(1).and_then(|last| list.get_mut(last)) {
        tail.insert_str(0, &text(last.decor().suffix()));
        last.decor_mut().set_suffix("");
        lead = text(last.decor().prefix());
    }
    let indent = lead.rsplit_once('\n').map(|(_, indent)| indent);
    let (prefix, tail) = match (tail.rsplit_once('\n'), indent) {
        (Some((comments, close)), _) => (format!("{comments}\n{}", indent.unwrap_or(INDENT)), format!("\n{close}")),
        (None, Some(indent)) => (format!("\n{indent}"), tail),
        (None, None) => (if list.is_empty() { "" } else { " " }.to_owned(), tail),
    };
    let is_on_one_line = |list: &Array| list.iter().all(|item| !text(item.decor().prefix()).contains('\n'));
    list.push_formatted(value.decorated(prefix, ""));
    list.set_trailing(tail);
    if is_on_one_line(list) && list.iter().map(|item| item.to_string().len() + 1).sum::<usize>() > LONGEST_LIST {
        list.iter_mut().for_each(|item| item.decor_mut().set_prefix(format!("\n{INDENT}")));
        list.set_trailing_comma(true);
        list.set_trailing("\n");
    }
}

pub fn retain(list: &mut Array, mut keeps: impl FnMut(&Value) -> bool) {
    let gone: Vec<_> = list.iter().enumerate().filter(|(_, item)| !keeps(item)).map(|(place, _)| place).collect();
    gone.into_iter().rev().for_each(|place| remove_item(list, place));
}

/// An item that has a line to itself takes that line's comment with it.
fn remove_item(list: &mut Array, place: usize) {
    let item = list.remove(place);
    let before = text(item.decor().prefix());
    let next = list.get(place).map(|next| text(next.decor().prefix()));
    let after = text(item.decor().suffix()) + &next.clone().unwrap_or_else(|| text(Some(list.trailing())));
    let joined = match (before.rsplit_once('\n'), after.split_once('\n')) {
        (Some((above, _)), Some((_, below))) => format!("{above}\n{below}"),
        (None, Some(_)) => after,
        (None, None) if next.is_none() => after,
        (_, None) => before,
    };
    match list.get_mut(place) {
        Some(next) => next.decor_mut().set_prefix(joined),
        None => list.set_trailing(joined),
    }
}

/// Adds an entry after the last of its kind, and gives its place. None if the key is not a list.
pub fn append_entry(document: &mut DocumentMut, key: &str, id: (&str, &str)) -> Option<usize> {
    if let Some(list) = document.get_mut(key).and_then(Item::as_array_mut) {
        push(list, InlineTable::from_iter([id]).into());
        return Some(list.len() - 1);
    }
    let tables = document.get(key).and_then(Item::as_array_of_tables);
    let last = tables.and_then(|tables| tables.get(tables.len().checked_sub(1)?));
    let position = last_position(last.unwrap_or(document.as_table()));
    let mut prefix = String::new();
    // Remarks that end the table before are not parted from it. An entry that was only just added has none, and has no
    // suffix as one that was read has.
    if last.is_none_or(|last| last.decor().suffix().is_some()) {
        change_text_after(document, position, |after, ends_file| {
            let length = match after.find("\n\n") {
                _ if after.starts_with('\n') => 0,
                Some(blank) => blank + 1,
                None if ends_file => after.len(),
                None => 0,
            };
            prefix = after.drain(..length).collect();
        });
    }
    if !prefix.is_empty() && !prefix.ends_with('\n') {
        prefix.push('\n');
    }
    let mut table = Table::from_iter([id]);
    table.set_position(Some(position));
    table.decor_mut().set_prefix(prefix + "\n");
    let tables = document.entry(key).or_insert(ArrayOfTables::new().into()).as_array_of_tables_mut()?;
    tables.push(table);
    Some(tables.len() - 1)
}

/// The comments that touch the entry go with it. Those that a blank line sets apart stay.
pub fn remove_entry(document: &mut DocumentMut, key: &str, place: usize) {
    match document.get_mut(key) {
        Some(Item::Value(Value::Array(list))) => remove_item(list, place),
        Some(Item::ArrayOfTables(tables)) => {
            let table = tables.remove(place);
            let above = text(table.decor().prefix());
            let Some((kept, _)) = above.rsplit_once("\n\n").filter(|(kept, _)| kept.contains('#')) else { return };
            change_text_after(document, last_position(&table), |after, _| {
                *after =
                    format!("{kept}\n{}{after}", if after.starts_with('\n') || after.is_empty() { "" } else { "\n" });
            });
        }
        _ => {}
    }
}

fn last_position(table: &Table) -> isize {
    let inner = table.iter().filter_map(|(_, item)| match item {
        Item::Table(table) => Some(last_position(table)),
        Item::ArrayOfTables(tables) => tables.iter().map(last_position).max(),
        _ => None,
    });
    inner.chain(table.position()).max().unwrap_or(0)
}

/// Changes the comments and blank lines that follow the table at `position`. `change` is told if they end the file.
fn change_text_after(document: &mut DocumentMut, position: isize, change: impl FnOnce(&mut String, bool)) {
    let tables = document.iter_mut().flat_map(|(_, item)| match item {
        Item::Table(table) => vec![table],
        Item::ArrayOfTables(tables) => tables.iter_mut().collect(),
        _ => Vec::new(),
    });
    match tables.filter(|table| table.position() > Some(position)).min_by_key(|table| table.position()) {
        Some(next) => {
            let mut after = text(next.decor().prefix());
            change(&mut after, false);
            next.decor_mut().set_prefix(after);
        }
        None => {
            let mut after = text(Some(document.trailing()));
            change(&mut after, true);
            document.set_trailing(after);
        }
    }
}
