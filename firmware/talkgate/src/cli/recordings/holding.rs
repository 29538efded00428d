//! Keeping an incident past the limits.

use anyhow::{Context, Result, ensure};
use clap::Args;
use control::{
    login::Login,
    terminal::{printable, show, table},
};
use jiff::tz::TimeZone;
use recordings::{Hold, Query};

use super::{put_on_record, recordings_of};
use crate::cli::{
    Common,
    history::{Filters, Selection, zone},
    query::or_dash,
};

#[derive(Args)]
pub(super) struct NewHold {
    /// A name for the incident
    #[arg(required = true)]
    name: Vec<String>,
    /// From this time on, such as 2h, 14:30 or "yesterday 6pm"
    #[arg(long, value_name = "TIME")]
    since: String,
    /// Up to this time [default: all that is yet to be said too]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Read the times in this zone, such as America/Denver or UTC
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    zone: Option<TimeZone>,
}

impl NewHold {
    pub(super) fn run(self, common: &Common) -> Result<()> {
        let filters = Filters { since: Some(self.since), until: self.until, zone: self.zone, ..Filters::default() };
        let selection = Selection::of_period(&filters).unwrap_or_else(|error| error.exit());
        selection.warnings(true).iter().for_each(|text| super::warn(text));
        let (recordings, mut query) = (recordings_of(common)?, Query::default());
        (query.since, query.until) = selection.period();
        let since = query.since.context("--since is not a time that the record can have")?;
        let hold = Hold::new(&self.name.join(" "), since, query.until, &Login::own().to_string());
        recordings.hold(hold.clone())?;
        let until = hold.until.map(|until| format!(" --until {until}")).unwrap_or_default();
        put_on_record(common, &format!("hold {} --since {}{until}", hold.name, hold.since))?;
        let bursts = recordings.search(&query)?.bursts.len();
        show(common.json, &hold, |Hold { name, since, until, .. }| {
            let until = until.map_or("on, until it is released".into(), |until| format!("to {until}"));
            printable(&format!("\"{name}\" holds all that is said from {since} {until}. Talk bursts so far: {bursts}"))
                + "\n"
        })
    }
}

pub(super) fn list(common: &Common) -> Result<()> {
    let row = |hold: &Hold| [hold.name.clone(), hold.since.to_string(), or_dash(hold.until), hold.by.clone()];
    show(common.json, &recordings_of(common)?.holds()?, |holds| match holds.is_empty() {
        true => "no holds\n".to_owned(),
        false => {
            table(std::iter::once(["HOLD", "SINCE", "UNTIL", "BY"].map(String::from)).chain(holds.iter().map(row)))
        }
    })
}

pub(super) fn release(common: &Common, name: &str) -> Result<()> {
    ensure!(
        recordings_of(common)?.release(name)?,
        "there is no hold called \"{name}\"; `talkgate recordings holds` lists them"
    );
    put_on_record(common, &format!("release {name}"))?;
    show(common.json, &serde_json::json!({ "released": name }), |_| {
        printable(&format!("\"{name}\" is released, and what only it held is deleted when it is past the limits"))
            + "\n"
    })
}
