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

pub(super) fn show_fleet(common: &Common) -> Result<()> {
    let mut status = match ask::<Option<Status>>(common, &Request::Fleet) {
        Ok(Some(status)) => status,
        Ok(None) => {
            let mut status = from_files(common)?;
            status.alarms.push("the gateway runs, but its link does not; `talkgate status` says why".to_owned());
            status
        }
        Err(error) if error.is::<NotRunning>() => from_files(common)?,
        Err(error) => return Err(error),
    };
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
