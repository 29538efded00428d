//! The commands that read the lasting records, whether or not the gateway is running.

mod commands;
mod rows;
mod selection;

use std::io::{BufWriter, Write, stderr};

use anyhow::Result;
use control::terminal::{JsonList, printable, show_in_parts, word};
use mcptt::status::{Audit, Event};
use records::{Record, RecordFiles, RecordName};
use serde::de::DeserializeOwned;
use site::Site;

use self::rows::Rows;
pub(super) use self::{
    rows::{as_text, csv_line},
    selection::{Filters, Selection, zone},
};
use super::{Common, names, query::or_dash};
use crate::listing::{Listing, flush_records};

#[derive(clap::Subcommand)]
pub(super) enum History {
    /// Print the record of calls, talk bursts, emergencies, sign-ons, ambient listening and operator actions
    Log {
        #[command(flatten)]
        common: Common,
        /// Print CSV, for a spreadsheet
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        #[command(flatten)]
        filters: Filters,
    },
    /// Print the record of ambient listening, whether or not the gateway is running
    Audit(Common),
}

impl History {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Log { common, csv, filters } => log(&common, csv, &filters),
            Self::Audit(common) => audit(&common),
        }
    }
}

fn log(common: &Common, csv: bool, filters: &Filters) -> Result<()> {
    let mut selection = Selection::of_period(filters).unwrap_or_else(|error| error.exit());
    flush_records(&common.config);
    let (files, mut names) = (RecordFiles::events(&Site::state_dir(&common.config)?), names::load(common));
    selection.find_names(filters, &mut names, &files)?;
    let wanted = |record: &Record<Event>| selection.takes(record);
    let (mut events, rows) = (Listing::of(&files, &wanted)?, Rows::new(&names, &selection.zone, selection.is_local));
    show_in_parts(|print| match () {
        () if csv => {
            print(&rows::csv_line(rows::CSV_HEADINGS)?)?;
            events.for_each(|record| print(&rows::csv_line(rows.for_csv(record))?))
        }
        () if common.json => {
            let mut list = JsonList::default();
            events.for_each(|record| list.add(&rows.for_json(record), print))?;
            list.end(print)
        }
        () => events
            .print_table(print, (rows::HEADINGS, "no records"), |record| rows.for_table(selection.abridged(record))),
    })?;
    selection.warnings(!csv && !common.json).iter().for_each(|text| warn(&mut stderr(), text));
    name_damage(&mut events)
}

fn audit(common: &Common) -> Result<()> {
    let state_dir = Site::state_dir(&common.config)?;
    flush_records(&common.config);
    let mut audits = Listing::<Audit>::of(&RecordFiles::audit(&state_dir), &|_| true)?;
    show_in_parts(|print| {
        if common.json {
            return audits.print_json(print);
        }
        let (headings, names) =
            (["TIME", "EVENT", "LISTENER", "LISTENED TO", "STARTED BY", "REASON"], names::load(common));
        audits.print_table(print, (headings, "no audit records"), |Record { time, what, .. }| {
            let [listener, listened_to, initiator] =
                [what.listener, what.listened_to, what.initiator].map(|id| names.show_or_id(&id));
            [time, word(&what.event), listener, listened_to, initiator, or_dash(what.reason)]
        })?;
        // Its gaps are marked in the other record, and `log` says so if that cannot be read.
        let is_ours = |record: &Record<Event>| record.gap.as_ref().is_some_and(|gap| gap.record == RecordName::Audit);
        let Ok(mut gaps) = Listing::of(&RecordFiles::events(&state_dir), &is_ours) else { return Ok(()) };
        gaps.for_each(|mark| print(&(printable(&or_dash(mark.what.detail)) + "\n")))
    })?;
    name_damage(&mut audits)
}

fn name_damage<T: DeserializeOwned>(records: &mut Listing<T>) -> Result<()> {
    let mut out = BufWriter::new(stderr());
    records.for_each_damaged(|place| warn(&mut out, &format!("{place} is damaged, and is left out")))
}

fn warn(out: &mut impl Write, text: &str) {
    // The records matter more than a warning that nobody reads.
    let _ = writeln!(out, "talkgate: {}", printable(text));
}
