//! The commands that read the lasting records, whether or not the gateway is running.

use std::{
    io::{BufWriter, Write, stderr},
    time::SystemTime,
};

use anyhow::Result;
use control::terminal::{Print, printable, show_in_parts, word};
use mcptt::status::{Audit, Event};
use records::{Record, RecordFiles};
use serde::de::DeserializeOwned;
use site::Site;

use super::{
    Common,
    query::{names, or_dash},
};
use crate::listing::Listing;

#[derive(clap::Subcommand)]
pub(super) enum History {
    /// Print the record of calls, talk bursts, emergencies, ambient listening and operator actions
    Log {
        #[command(flatten)]
        common: Common,
        /// Print CSV, for a spreadsheet
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        /// Only from this long ago, such as 2h, or from this time in UTC, such as "2026-12-21 06:00:00"
        #[arg(long, value_name = "TIME", value_parser = start)]
        since: Option<String>,
        /// Only what this user did: an MCPTT ID, or just its name
        #[arg(long, value_name = "USER")]
        user: Option<String>,
        /// Only what happened in this group: its ID, or just its name
        #[arg(long, value_name = "GROUP")]
        group: Option<String>,
    },
    /// Print the record of ambient listening, whether or not the gateway is running
    Audit(Common),
}

/// In the records' own form, which sorts as text.
fn start(text: &str) -> Result<String, String> {
    let ago =
        humantime::parse_duration(text).map(|ago| SystemTime::now().checked_sub(ago).unwrap_or(SystemTime::UNIX_EPOCH));
    let time = ago.or_else(|_| humantime::parse_rfc3339_weak(text));
    let time = time.map_err(|_| "it is neither a duration such as 2h nor a time such as \"2026-12-21 06:00:00\"")?;
    Ok(humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string())
}

fn is_named(id: Option<&String>, wanted: Option<&String>) -> bool {
    let Some(wanted) = wanted.map(|wanted| wanted.trim_start_matches("sip:")) else { return true };
    let id = id.map_or("", |id| id.trim_start_matches("sip:"));
    id == wanted || id.split('@').next() == Some(wanted)
}

impl History {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Log { common, csv, since, user, group } => {
                let wanted = |Record { time, what, .. }: &Record<Event>| {
                    let is_theirs =
                        is_named(what.user.as_ref(), user.as_ref()) && is_named(what.group.as_ref(), group.as_ref());
                    is_theirs && since.as_ref().is_none_or(|since| time >= since)
                };
                let mut events = Listing::of(&RecordFiles::events(&Site::state_dir(&common.config)?), &wanted)?;
                show_in_parts(|print| match () {
                    () if csv => print_csv(&mut events, print),
                    () if common.json => events.print_json(print),
                    () => print_events(&mut events, print),
                })?;
                name_damage(&mut events)
            }
            Self::Audit(common) => {
                let mut audits = Listing::of(&RecordFiles::audit(&Site::state_dir(&common.config)?), &|_| true)?;
                show_in_parts(
                    |print| if common.json { audits.print_json(print) } else { print_audits(&mut audits, print) },
                )?;
                name_damage(&mut audits)
            }
        }
    }
}

fn name_damage<T: DeserializeOwned>(records: &mut Listing<T>) -> Result<()> {
    let mut out = BufWriter::new(stderr());
    // The records matter more than a warning that nobody reads.
    records.for_each_damaged(|place| _ = writeln!(out, "talkgate: {} is damaged, and is left out", printable(place)))
}

fn seconds(event: &Event) -> Option<String> {
    event.duration_ms.map(|ms| format!("{}.{}", ms / 1000, ms % 1000 / 100))
}

fn print_events(events: &mut Listing<Event>, print: Print) -> Result<()> {
    let headings = ["TIME", "EVENT", "GROUP", "USER", "SECONDS", "DETAIL"];
    events.print_table(print, (headings, "no records"), |Record { time, what, .. }| {
        let [group, user] = [&what.group, &what.user].map(|id| names(id.as_slice()));
        [time, word(&what.event), group, user, or_dash(seconds(&what)), or_dash(what.detail)]
    })
}

fn print_audits(audits: &mut Listing<Audit>, print: Print) -> Result<()> {
    let headings = ["TIME", "EVENT", "LISTENER", "LISTENED TO", "STARTED BY", "REASON"];
    audits.print_table(print, (headings, "no audit records"), |Record { time, what, .. }| {
        let Audit { event, listener, listened_to, initiator, reason } = what;
        [time, word(&event), listener, listened_to, initiator, or_dash(reason)]
    })
}

fn print_csv(events: &mut Listing<Event>, print: Print) -> Result<()> {
    let mut print_row = |cells: [String; 7]| {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
        writer.write_record(cells)?;
        print(&String::from_utf8(writer.into_inner()?)?)
    };
    print_row(["time", "event", "group", "user", "call", "seconds", "detail"].map(String::from))?;
    events.for_each(|Record { time, what, .. }| {
        let (seconds, Event { event, group, user, call, detail, .. }) = (seconds(&what), what);
        let cells = [Some(time), Some(word(&event)), group, user, call, seconds, detail];
        print_row(cells.map(|cell| as_text(&cell.unwrap_or_default())))
    })
}

/// A cell that no spreadsheet takes for a formula, even one that splits the line at semicolons.
fn as_text(cell: &str) -> String {
    let guarded = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    printable(cell).split(';').map(guarded).collect::<Vec<_>>().join(";")
}
