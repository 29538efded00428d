//! `talkgate recordings`. All of it works whether or not the gateway is running.

mod exporting;
mod holding;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use control::terminal::{printable, show, table, word};
use jiff::Timestamp;
use recordings::{Burst, Found, Gap, Query, Recordings, State, Time};
use site::{Directory, NotFound, Site};

use super::{
    Common,
    history::{Filters, Selection},
    names,
    query::or_dash,
};
use crate::times;

const USER_HELP: &str = "Only what this user said, and the user's private calls: its name or ID";
const GROUP_HELP: &str = "Only what was said in this group, or in one that was patched with it: its name or ID";

#[derive(Args)]
#[command(mut_arg("config", |it| it.global(true)), mut_arg("json", |it| it.global(true)))]
#[command(mut_arg("user", |it| it.help(USER_HELP)), mut_arg("group", |it| it.help(GROUP_HELP)))]
pub(super) struct Command {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    filters: Filters,
    /// Only the newest so many bursts
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Write WAV files, a time line, a CSV, a report and a signed list of hashes
    #[command(mut_arg("user", |it| it.help(USER_HELP)), mut_arg("group", |it| it.help(GROUP_HELP)))]
    Export {
        /// A new or empty folder
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        filters: Filters,
    },
    /// Check that nothing in an export was changed, removed or added, and say whose key signed it
    Verify {
        /// The export
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The key that must have signed it, as `recordings key` prints it on that gateway [default: this gateway's]
        #[arg(long, value_name = "FINGERPRINT")]
        signer: Option<String>,
    },
    /// Make one export of several vehicles' exports, with each burst once
    Merge {
        /// The exports. The clock of the first counts
        #[arg(value_name = "EXPORT", required = true)]
        exports: Vec<PathBuf>,
        /// The key of another vehicle, as `recordings key` prints it there. Give one for each
        #[arg(long = "signer", value_name = "FINGERPRINT")]
        signers: Vec<String>,
        /// A new or empty folder
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Keep all that was said in a period past the limits of age and size
    Hold(holding::NewHold),
    /// List the holds
    Holds,
    /// End a hold, after which the limits apply again
    Release {
        /// The hold's name
        #[arg(required = true)]
        name: Vec<String>,
    },
    /// Print the fingerprint of the key with which this gateway signs exports
    Key,
}

impl Command {
    pub(super) fn run(self) -> Result<()> {
        let (common, before) = (&self.common, &self.filters);
        if self.action.is_some() && (self.limit.is_some() || before.is_any_given()) {
            let text =
                "--since, --until, --user and --group go after the subcommand, and --limit is only for a search\n";
            clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, text).exit();
        }
        match self.action {
            None => search(common, before, self.limit),
            Some(Action::Export { out, filters }) => exporting::export(common, &filters, &out),
            Some(Action::Verify { folder, signer }) => exporting::verify(common, &folder, signer.as_deref()),
            Some(Action::Merge { exports, signers, out }) => exporting::merge(common, &exports, &signers, &out),
            Some(Action::Hold(hold)) => hold.run(common),
            Some(Action::Holds) => holding::list(common),
            Some(Action::Release { name }) => holding::release(common, &name.join(" ")),
            Some(Action::Key) => exporting::key(common),
        }
    }
}

fn recordings_of(common: &Common) -> Result<Recordings> {
    Ok(Recordings::of(&Site::state_dir(&common.config)?))
}

fn warn(text: &str) {
    use std::io::Write;
    // What was asked for matters more than a warning that nobody reads.
    let _ = writeln!(std::io::stderr(), "talkgate: {}", printable(text));
}

/// The command goes on if the record cannot be written, since a full disk is when an export is most needed.
fn put_on_record(common: &Common, action: &str) -> Result<()> {
    let (state_dir, socket) = (Site::state_dir(&common.config)?, Site::control_socket(&common.config)?);
    if let Err(error) = records::put_on_record(&common.config, &state_dir, &socket, &format!("recordings {action}")) {
        warn(&format!("this is not on record: {error:#}"));
    }
    Ok(())
}

/// A name that the site lacks is still looked for, since its owner may have been removed.
fn query_of(filters: &Filters, names: &Directory) -> Result<(Query, Selection)> {
    let selection = Selection::of_period(filters).unwrap_or_else(|error| error.exit());
    selection.warnings(true).iter().for_each(|text| warn(text));
    let id = |found: Result<String, NotFound>| match found {
        Err(unknown) if !unknown.is_ambiguous => {
            warn(&unknown.to_string());
            Ok(unknown.id)
        }
        found => found,
    };
    let mut query = Query::default();
    (query.since, query.until) = selection.period();
    query.user = filters.user.as_deref().map(|typed| id(names.user(typed))).transpose()?;
    query.group = filters.group.as_deref().map(|typed| id(names.group(typed))).transpose()?;
    Ok((query, selection))
}

fn search(common: &Common, filters: &Filters, limit: Option<usize>) -> Result<()> {
    let (recordings, names) = (recordings_of(common)?, names::load(common));
    let (mut query, selection) = query_of(filters, &names)?;
    query.limit = limit;
    let found = recordings.search(&query)?;
    found.unreadable.iter().for_each(|cause| warn(&format!("bursts may be missing: {cause}")));
    let time = |time: Time| match Timestamp::from_millisecond(time.millis() as i64) {
        Ok(at) if selection.is_local => times::in_zone(at, &selection.zone),
        _ => time.to_string(),
    };
    show(common.json, &found, |Found { bursts, gaps, .. }| {
        let headings = ["TIME", "SECONDS", "USER", "GROUP", "URGENCY", "DETAIL"].map(String::from);
        let rows = bursts.iter().map(|burst| row(burst, time(burst.start), &names));
        let gap = |Gap { start, end, detail, .. }: &Gap| {
            printable(&format!("gap from {} to {}: {detail}", time(*start), end.map_or("now".into(), time))) + "\n"
        };
        let listed = match (bursts.is_empty(), recordings.folder().exists()) {
            (false, _) => table(std::iter::once(headings).chain(rows)),
            (true, true) => "no recordings\n".to_owned(),
            (true, false) => "no recordings; [recording] in the site file turns the recorder on\n".to_owned(),
        };
        listed + &gaps.iter().map(gap).collect::<String>()
    })
}

fn row(burst: &Burst, time: String, names: &Directory) -> [String; 6] {
    let about = &burst.about;
    let details = [
        about.position.map(|it| format!("at {:.5}, {:.5}", it.latitude, it.longitude)),
        about.inferred.then(|| "talker inferred".into()),
        burst.protected.then(|| "protected".into()),
        (burst.state != State::Whole).then(|| word(&burst.state)),
        (burst.lost_packets > 0).then(|| format!("{} packets lost", burst.lost_packets)),
    ];
    [
        time,
        format!("{:.1}", f64::from(burst.duration_ms) / 1000.0),
        or_dash(about.user.as_ref().map(|user| names.show(user))),
        match about.groups.is_empty() {
            true => format!("{}: {}", word(&about.kind), names.show_all(&about.parties)),
            false => names.show_all(&about.groups),
        },
        word(&about.urgency),
        or_dash(details.into_iter().flatten().reduce(|all, next| format!("{all}, {next}"))),
    ]
}
