//! The state that consoles are shown, each entry encoded once, and what has changed since they were last told.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::entries::Dates;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum List {
    Users,
    Groups,
    Calls,
    Alerts,
    Patches,
    Links,
    Alarms,
    Areas,
    Messages,
    RollCalls,
    Announcements,
    Bursts,
}

/// In the order of the variants.
const NAMES: [&str; 12] = [
    "users",
    "groups",
    "calls",
    "alerts",
    "patches",
    "links",
    "alarms",
    "areas",
    "messages",
    "roll_calls",
    "announcements",
    "bursts",
];

struct Entry {
    json: String,
    dates: Dates,
}

#[derive(Default)]
struct Entries {
    by_id: BTreeMap<String, Entry>,
    /// Those that are new, different or gone.
    untold: BTreeSet<String>,
}

#[derive(Default)]
pub(super) struct Board {
    lists: [Entries; NAMES.len()],
    gateway: Value,
    is_gateway_untold: bool,
}

impl Board {
    /// `make` returns the entry without its `id`.
    pub(super) fn put(&mut self, list: List, id: &str, make: impl FnOnce(&mut Dates) -> Value) {
        let Entries { by_id, untold } = &mut self.lists[list as usize];
        let known = by_id.get(id);
        let mut dates = known.map(|it| it.dates).unwrap_or_default();
        let mut entry = make(&mut dates);
        entry["id"] = id.into();
        let json = entry.to_string();
        if known.is_none_or(|known| known.json != json) {
            by_id.insert(id.to_owned(), Entry { json, dates });
            untold.insert(id.to_owned());
        }
    }

    pub(super) fn retain(&mut self, list: List, is_kept: impl Fn(&str) -> bool) {
        let Entries { by_id, untold } = &mut self.lists[list as usize];
        untold.extend(by_id.extract_if(.., |id, _| !is_kept(id)).map(|(id, _)| id));
    }

    /// `all` is the whole list, each with its ID.
    pub(super) fn replace<T>(
        &mut self,
        list: List,
        all: impl IntoIterator<Item = (String, T)>,
        make: impl Fn(T, &mut Dates) -> Value,
    ) {
        let mut present = BTreeSet::new();
        for (id, item) in all {
            // The second with one ID would be news each time.
            if !present.contains(&id) {
                self.put(list, &id, |dates| make(item, dates));
                present.insert(id);
            }
        }
        self.retain(list, |id| present.contains(id));
    }

    pub(super) fn set_gateway(&mut self, gateway: Value) {
        self.is_gateway_untold |= gateway != self.gateway;
        self.gateway = gateway;
    }

    /// Frees all that can be read from the gateway again.
    pub(super) fn clear(&mut self) {
        let announcements = std::mem::take(&mut self.lists[List::Announcements as usize]);
        *self = Self::default();
        self.lists[List::Announcements as usize] = announcements;
    }

    pub(super) fn snapshot(&self, now: i64) -> String {
        let mut json = format!("{{\"now\":{now},\"gateway\":{}", self.gateway);
        for (name, list) in NAMES.iter().zip(&self.lists) {
            add_list(&mut json, name, list.by_id.values());
        }
        json + "}"
    }

    /// `None` if nothing has changed.
    pub(super) fn take_changes(&mut self, now: i64) -> Option<String> {
        let (mut json, mut removed) = (String::new(), BTreeMap::new());
        if std::mem::take(&mut self.is_gateway_untold) {
            json += &format!(",\"gateway\":{}", self.gateway);
        }
        for (name, Entries { by_id, untold }) in NAMES.iter().zip(&mut self.lists) {
            let (present, gone): (Vec<_>, Vec<_>) =
                std::mem::take(untold).into_iter().partition(|id| by_id.contains_key(id));
            if !present.is_empty() {
                add_list(&mut json, name, present.iter().filter_map(|id| by_id.get(id)));
            }
            removed.extend((!gone.is_empty()).then_some((*name, gone)));
        }
        if !removed.is_empty() {
            json += &format!(",\"removed\":{}", serde_json::json!(removed));
        }
        (!json.is_empty()).then(|| format!("{{\"now\":{now}{json}}}"))
    }
}

fn add_list<'a>(json: &mut String, name: &str, entries: impl Iterator<Item = &'a Entry>) {
    json.extend([",\"", name, "\":["]);
    for (at, entry) in entries.enumerate() {
        json.extend([if at == 0 { "" } else { "," }, &entry.json]);
    }
    json.push(']');
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_is_new_different_or_gone_is_told_and_only_once() {
        let mut board = Board::default();
        let mut tell = |all: &[(&str, u64)]| {
            let all = all.iter().map(|&(id, size)| (id.to_owned(), size));
            board.replace(List::Calls, all, |size, _| json!({ "size": size }));
            board.take_changes(7).map(|text| serde_json::from_str::<Value>(&text).unwrap())
        };
        assert_eq!(
            tell(&[("a", 1), ("b\n", 1)]).unwrap()["calls"],
            json!([{ "id": "a", "size": 1 }, { "id": "b\n", "size": 1 }])
        );
        assert_eq!(tell(&[("a", 1), ("b\n", 1), ("a", 2)]), None);
        let changes = json!({ "now": 7, "calls": [{ "id": "a", "size": 2 }], "removed": { "calls": ["b\n"] } });
        assert_eq!(tell(&[("a", 2)]), Some(changes));
    }
}
