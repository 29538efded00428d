//! The commands that read the lasting records, whether or not the gateway is running.

use std::time::SystemTime;

use anyhow::Result;
use control::terminal::{printable, word};
use daemon::records::{Record, RecordFiles};
use mcptt::status::{Audit, Event};
use site::Site;

use super::{
    Common, logging,
    query::{names, or_dash, show_list},
    show,
};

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
        let damaged = match self {
            Self::Log { common, csv, since, user, group } => {
                let wanted = |Record { time, what }: &Record<Event>| {
                    let is_theirs =
                        is_named(what.user.as_ref(), user.as_ref()) && is_named(what.group.as_ref(), group.as_ref());
                    is_theirs && since.as_ref().is_none_or(|since| time >= since)
                };
                let (records, damaged) = RecordFiles::events(&Site::state_dir(&common.config)?).read(wanted)?;
                match csv.then(|| as_csv(&records)).transpose()? {
                    Some(text) => show(false, &(), |()| text)?,
                    None => show_events(&common, &records)?,
                }
                damaged
            }
            Self::Audit(common) => {
                let (records, damaged) = RecordFiles::audit(&Site::state_dir(&common.config)?).read(|_| true)?;
                show_audits(&common, &records)?;
                damaged
            }
        };
        if !damaged.is_empty() {
            let warning = |place: &String| format!("talkgate: {} is damaged, and is left out\n", printable(place));
            logging::last_words(damaged.iter().map(warning).collect());
        }
        Ok(())
    }
}

fn seconds(event: &Event) -> Option<String> {
    event.duration_ms.map(|ms| format!("{}.{}", ms / 1000, ms % 1000 / 100))
}

fn show_events(common: &Common, records: &[Record<Event>]) -> Result<()> {
    let headings = ["TIME", "EVENT", "GROUP", "USER", "SECONDS", "DETAIL"];
    show_list(common, records, (headings, "no records"), |Record { time, what }| {
        let [group, user] = [&what.group, &what.user].map(|id| names(id.as_slice()));
        vec![[time.clone(), word(&what.event), group, user, or_dash(seconds(what)), or_dash(what.detail.as_ref())]]
    })
}

fn show_audits(common: &Common, records: &[Record<Audit>]) -> Result<()> {
    let headings = ["TIME", "EVENT", "LISTENER", "LISTENED TO", "STARTED BY", "REASON"];
    show_list(common, records, (headings, "no audit records"), |Record { time, what }| {
        let Audit { event, listener, listened_to, initiator, reason } = what.clone();
        vec![[time.clone(), word(&event), listener, listened_to, initiator, or_dash(reason)]]
    })
}

fn as_csv(records: &[Record<Event>]) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["time", "event", "group", "user", "call", "seconds", "detail"])?;
    for Record { time, what } in records {
        let Event { event, group, user, call, detail, .. } = what.clone();
        let cells = [Some(time.clone()), Some(word(&event)), group, user, call, seconds(what), detail];
        writer.write_record(cells.map(|cell| as_text(&cell.unwrap_or_default())))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// A cell that no spreadsheet takes for a formula, even one that splits the line at semicolons.
fn as_text(cell: &str) -> String {
    let guarded = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    printable(cell).split(';').map(guarded).collect::<Vec<_>>().join(";")
}
