//! Shows each vehicle of the fleet, and the link to it.

use anyhow::{Context, Result};
use control::{
    NotRunning, Request,
    terminal::{printable, table},
};
use fleet::{Reach, Status, VehicleStatus};

use super::folder;
use crate::cli::{
    Common,
    query::{ask, or_dash, word},
    show,
};

const HEADINGS: [&str; 7] = ["VEHICLE", "LINK", "ADDRESS", "RELEASE", "ROSTER", "HANDSETS", "KEY"];
const MOST_NAMED: usize = 5;

pub(super) fn show_fleet(common: &Common) -> Result<()> {
    let mut status = status(common)?;
    // A roster that cannot be read is an alarm of `talkgate status`, and must not hide the links.
    let roster = daemon::fleet_roster::summary(&common.config).ok();
    let conflicts = roster.as_ref().map_or(0, |roster| roster.conflicts.len());
    if let Some(own) = status.vehicles.first_mut() {
        own.roster = roster.map(|roster| roster.version).or(own.roster.take());
    }
    let mut json = serde_json::to_value(&status)?;
    json["conflicts"] = conflicts.into();
    show(common.json, &json, |_| describe(&status, conflicts))
}

/// For a command that has shut a radio out: the lines that say where it is not shut out yet. A gateway with no fleet
/// has none.
pub(in crate::cli) fn where_a_radio_still_works(common: &Common) -> String {
    let has_no_fleet = folder(&common.config).is_ok_and(|it| it.path().try_exists().is_ok_and(|exists| !exists));
    let Some(Ok(status)) = (!has_no_fleet).then(|| status(common)) else { return String::new() };
    let names = |reach: &[Reach]| {
        let all = Vec::from_iter(status.vehicles.iter().filter(|it| reach.contains(&it.link)).map(|it| &*it.name));
        let more = (all.len() > MOST_NAMED).then(|| format!(" and {} more", all.len() - MOST_NAMED));
        (!all.is_empty()).then(|| all[..all.len().min(MOST_NAMED)].join(", ") + &more.unwrap_or_default())
    };
    let near = names(&[Reach::Direct, Reach::Relayed]).map(|it| format!("This is passed on to {it}."));
    let far = names(&[Reach::OutOfReach])
        .map(|it| format!("The radio STILL WORKS at vehicles that are out of reach, until they hear of this: {it}."));
    near.into_iter().chain(far).map(|line| printable(&line) + "\n").collect()
}

fn status(common: &Common) -> Result<Status> {
    match ask::<Option<Status>>(common, &Request::Fleet) {
        Ok(Some(status)) => Ok(status),
        Ok(None) => {
            let mut status = from_files(common)?;
            status.alarms.push("the gateway runs, but its link does not; `talkgate status` says why".to_owned());
            Ok(status)
        }
        Err(error) if error.is::<NotRunning>() => from_files(common),
        Err(error) => Err(error),
    }
}

fn from_files(common: &Common) -> Result<Status> {
    let mut status = folder(&common.config)?.status()?;
    let own = status.vehicles.first_mut().context("this vehicle is not listed")?;
    own.release = Some(env!("CARGO_PKG_VERSION").to_owned());
    Ok(status)
}

fn describe(status: &Status, conflicts: usize) -> String {
    let mut lines: Vec<_> = status.alarms.iter().map(|alarm| format!("ALARM: {alarm}")).collect();
    lines.extend(super::roster::conflicts_line(conflicts));
    lines.extend(status.meet.iter().map(|meeting| match (&meeting.vehicle, status.running) {
        (Some(name), _) => format!("meets {name} at {}", meeting.address),
        (None, true) => format!("no vehicle is reached at {}", meeting.address),
        (None, false) => format!("will look for a vehicle at {}", meeting.address),
    }));
    lines.extend((!status.running).then(|| "The link is not running, so no vehicle is in reach.".to_owned()));
    let gap = if lines.is_empty() { "" } else { "\n" };
    let rows = std::iter::once(HEADINGS.map(String::from)).chain(status.vehicles.iter().map(row));
    table(rows) + gap + &lines.iter().map(|line| printable(line) + "\n").collect::<String>()
}

fn row(vehicle: &VehicleStatus) -> [String; 7] {
    let VehicleStatus { name, key, link, through, revoked_by, .. } = vehicle;
    [
        vehicle.stands_in_for.as_ref().map_or_else(|| name.clone(), |dead| format!("{name}, standing in for {dead}")),
        match (link, revoked_by) {
            (Reach::Relayed, _) if !through.is_empty() => format!("through {}", through.join(", ")),
            (Reach::Revoked, Some(by)) => format!("revoked by {by}"),
            _ => word(link).replace('-', " "),
        },
        or_dash(vehicle.address),
        or_dash(vehicle.release.as_ref()),
        or_dash(vehicle.roster.as_ref()),
        or_dash(vehicle.handsets),
        key.clone(),
    ]
}
