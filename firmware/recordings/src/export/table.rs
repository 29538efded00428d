//! `recordings.csv`: a row for each burst and each gap.

use anyhow::Result;
use control::terminal::{spreadsheet_text, word};

use super::manifest::{Entry, Manifest, MarkedGap, Row};

pub(super) const FILE: &str = "recordings.csv";

/// Programs read these by position, so new ones go last.
const HEADINGS: [&str; 22] = [
    "type",
    "start",
    "end",
    "seconds",
    "user",
    "name",
    "groups",
    "parties",
    "kind",
    "urgency",
    "latitude",
    "longitude",
    "state",
    "lost_packets",
    "protected",
    "file",
    "timeline",
    "timeline_seconds",
    "gateways",
    "call",
    "detail",
    "talker_inferred",
];

pub(super) fn seconds(millis: i64) -> String {
    format!("{:.3}", millis as f64 / 1000.0)
}

pub(super) fn csv(manifest: &Manifest) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADINGS)?;
    for row in manifest.rows() {
        let mut cells = match row {
            Row::Burst(entry) => of_burst(entry),
            Row::Gap(gap) => of_gap(gap),
        };
        if let Some((file, millis)) = manifest.place_of(row.start()) {
            cells.extend([("timeline", file.to_owned()), ("timeline_seconds", seconds(millis))]);
        }
        writer.write_record(HEADINGS.map(|heading| match cells.iter().find(|(name, _)| *name == heading) {
            // A minus sign there belongs to a number.
            Some(("latitude" | "longitude", number)) => number.clone(),
            cell => cell.map(|(_, text)| spreadsheet_text(text)).unwrap_or_default(),
        }))?;
    }
    Ok(writer.into_inner()?)
}

fn of_burst(Entry { burst, gateways, file, problem }: &Entry) -> Vec<(&'static str, String)> {
    let (about, degrees) = (&burst.about, |degrees: f64| format!("{degrees:.5}"));
    let cells = [
        ("type", "burst".into()),
        ("start", burst.start.to_string()),
        ("end", burst.end().to_string()),
        ("seconds", seconds(burst.duration_ms.into())),
        ("user", about.user.clone().unwrap_or_default()),
        ("name", about.name.clone().unwrap_or_default()),
        ("groups", about.groups.join(" ")),
        ("parties", about.parties.join(" ")),
        ("kind", word(&about.kind)),
        ("urgency", word(&about.urgency)),
        ("state", word(&burst.state)),
        ("lost_packets", burst.lost_packets.to_string()),
        ("protected", burst.protected.to_string()),
        ("file", file.clone()),
        ("gateways", gateways.join(", ")),
        ("call", about.call.clone()),
        ("detail", problem.clone().unwrap_or_default()),
        ("talker_inferred", about.inferred.to_string()),
    ];
    let position = about.position.map(|it| [("latitude", degrees(it.latitude)), ("longitude", degrees(it.longitude))]);
    cells.into_iter().chain(position.into_iter().flatten()).collect()
}

fn of_gap(MarkedGap { gap, gateway }: &MarkedGap) -> Vec<(&'static str, String)> {
    let cells = [
        ("type", "gap".into()),
        ("start", gap.start.to_string()),
        ("kind", word(&gap.cause)),
        ("gateways", gateway.clone()),
        ("detail", gap.detail.clone()),
    ];
    let end = gap.end.map(|end| [("end", end.to_string()), ("seconds", seconds(end.since(gap.start)))]);
    cells.into_iter().chain(end.into_iter().flatten()).collect()
}
