//! An entry of the record as a row of the table, of CSV or of JSON.

use std::{cell::RefCell, collections::HashMap};

use anyhow::Result;
pub(in crate::cli) use control::terminal::spreadsheet_text as as_text;
use control::terminal::word;
use jiff::tz::TimeZone;
use mcptt::status::{Event, Location};
use records::Record;
use serde::Serialize;
use site::Directory;

use crate::{
    cli::query::{or_dash, time},
    times,
};

pub(super) const HEADINGS: [&str; 6] = ["TIME", "EVENT", "GROUP", "USER", "SECONDS", "DETAIL"];

/// Programs read these by position, so new ones go last.
pub(super) const CSV_HEADINGS: [&str; 13] = [
    "time",
    "event",
    "group",
    "user",
    "call",
    "seconds",
    "detail",
    "login",
    "latitude",
    "longitude",
    "local_time",
    "group_name",
    "user_name",
];

/// How many IDs are remembered with their names, since looking one up costs more than the rest of a row.
const REMEMBERED: usize = 32_768;

pub(super) struct Rows<'a> {
    names: &'a Directory,
    zone: &'a TimeZone,
    is_local: bool,
    known: RefCell<HashMap<String, Named>>,
}

#[derive(Clone)]
struct Named {
    shown: String,
    name: Option<String>,
}

#[derive(Serialize)]
pub(super) struct JsonRow {
    #[serde(flatten)]
    record: Record<Event>,
    #[serde(skip_serializing_if = "Option::is_none")]
    local_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_name: Option<String>,
}

impl<'a> Rows<'a> {
    pub(super) fn new(names: &'a Directory, zone: &'a TimeZone, is_local: bool) -> Self {
        Self { names, zone, is_local, known: RefCell::default() }
    }

    pub(super) fn for_table(&self, record: Record<Event>) -> [String; 6] {
        let Record { time, what, login, .. } = record;
        let [group, user] = self.named(&what).map(|named| or_dash(named.map(|it| it.shown)));
        let seconds = or_dash(seconds(&what));
        let parts = [what.detail, what.position.map(place), login.map(|login| format!("(by {login})"))];
        let detail = parts.into_iter().flatten().reduce(|all, part| format!("{all} {part}"));
        let time = self.is_local.then(|| self.local(&time)).flatten().unwrap_or(time);
        [time, word(&what.event), group, user, seconds, or_dash(detail)]
    }

    pub(super) fn for_json(&self, record: Record<Event>) -> JsonRow {
        let [group_name, user_name] = self.named(&record.what).map(|named| named?.name);
        let local_time = self.is_local.then(|| self.local(&record.time)).flatten();
        JsonRow { record, local_time, group_name, user_name }
    }

    pub(super) fn for_csv(&self, record: Record<Event>) -> [String; 13] {
        let Record { time, what, login, .. } = record;
        let [group_name, user_name] = self.named(&what).map(|named| named?.name);
        let (seconds, local_time) = (seconds(&what), self.local(&time));
        let text = |cell: Option<String>| as_text(&cell.unwrap_or_default());
        // A minus sign here belongs to a number.
        let degrees = |of: fn(Location) -> f64| what.position.map(|it| format!("{:.5}", of(it))).unwrap_or_default();
        [
            as_text(&time),
            word(&what.event),
            text(what.group),
            text(what.user),
            text(what.call),
            text(seconds),
            text(what.detail),
            text(login.map(|login| login.to_string())),
            degrees(|it| it.latitude),
            degrees(|it| it.longitude),
            text(local_time),
            text(group_name),
            text(user_name),
        ]
    }

    fn local(&self, time: &str) -> Option<String> {
        Some(times::in_zone(time.parse().ok()?, self.zone))
    }

    /// The group and the user.
    fn named(&self, event: &Event) -> [Option<Named>; 2] {
        let mut known = self.known.borrow_mut();
        if known.len() >= REMEMBERED {
            known.clear();
        }
        let look_up = |id: &String| Named { shown: self.names.show(id), name: self.names.name(id).map(String::from) };
        [&event.group, &event.user].map(|id| Some(known.entry(id.clone()?).or_insert_with_key(look_up).clone()))
    }
}

fn seconds(event: &Event) -> Option<String> {
    event.duration_ms.map(|ms| format!("{}.{}", ms / 1000, ms % 1000 / 100))
}

fn place(Location { latitude, longitude, age_s }: Location) -> String {
    let age = if age_s > 0 { format!(", {} earlier", time(age_s)) } else { String::new() };
    format!("(at {latitude:.5}, {longitude:.5}{age})")
}

pub(in crate::cli) fn csv_line<const CELLS: usize>(cells: [impl AsRef<[u8]>; CELLS]) -> Result<String> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells)?;
    Ok(String::from_utf8(writer.into_inner()?)?)
}
