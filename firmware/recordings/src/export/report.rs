//! `report.html`. It has no script, and loads nothing but the sound files beside it.

use control::terminal::{printable, word};
use mcptt::status::Urgency;

use super::manifest::{Entry, Manifest, MarkedGap, Row, Selection};
use super::signing::{LIST, SIGNATURE, SIGNER};
use crate::{State, Time};

pub(super) const FILE: &str = "report.html";

fn text(plain: &str) -> String {
    printable(plain).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn time(time: Time) -> String {
    time.to_string().replace('T', " ")[..21].to_owned()
}

fn length(millis: i64) -> String {
    match millis / 1000 {
        ..60 => format!("{:.1} s", millis as f64 / 1000.0),
        seconds => format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
    }
}

fn player(file: &str) -> String {
    format!("<audio controls preload=\"none\" src=\"{0}\"></audio><small><a href=\"{0}\">{0}</a></small>", text(file))
}

fn selection(Selection { since, until, group, user }: &Selection) -> String {
    let parts = [
        since.map(|it| format!("from {}", time(it))),
        until.map(|it| format!("until {}", time(it))),
        group.as_ref().map(|it| format!("in {it}")),
        user.as_ref().map(|it| format!("of {it}")),
    ];
    parts.into_iter().flatten().fold("everything".to_owned(), |all, part| format!("{all} {}", text(&part)))
}

pub(super) fn html(manifest: &Manifest, signer: &str) -> String {
    let Manifest { gateway, by, made, sources, notes, timelines, bursts, gaps, .. } = manifest;
    let merged = sources.iter().map(|it| {
        let (gateway, by, signer) = (text(&it.gateway), text(&it.by), text(&it.signer));
        format!("{gateway}: {}<small>exported by {by}, signed by {signer}</small>", selection(&it.selection))
    });
    let contents = if sources.is_empty() { selection(&manifest.selection) } else { merged.collect() };
    let talk = length(bursts.iter().map(|entry| i64::from(entry.burst.duration_ms)).sum());
    let notes: String = notes.iter().map(|note| format!("<p class=\"note\">{}</p>\n", text(note))).collect();
    let timelines =
        timelines.iter().map(|it| format!("<p>{} to {}{}</p>\n", time(it.start), time(it.end), player(&it.file)));
    let rows = manifest.rows().into_iter().map(|row| {
        let place = manifest.place_of(row.start()).map(|(_, millis)| format!("<small>{} in</small>", length(millis)));
        let when = time(row.start()) + &place.unwrap_or_default();
        match row {
            Row::Burst(entry) => burst(entry, &when, !sources.is_empty()),
            Row::Gap(marked) => gap(marked, &when),
        }
    });
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Recorded voice of {gateway}</title>\n<style>\n{style}</style>\n<h1>Recorded voice</h1>\n\
         <dl><dt>Contents<dd>{contents}\n<dt>Talk bursts<dd>{bursts}, {talk} in all\n<dt>Gaps<dd>{gaps}\n\
         <dt>Exported<dd>{made} at {gateway}, by {by}\n<dt>Times<dd>in UTC, by the gateway's clock</dl>\n{notes}\
         <h2>Time line</h2>\n<p>Each burst lies at its true time. A gap is silent, so see the table for those.</p>\n{timelines}\
         <h2>Bursts and gaps</h2>\n<div class=\"wide\"><table>\n\
         <tr><th>Time<th>Talker<th>Call<th>Length<th>Position<th>Sound</tr>\n{rows}</table></div>\n\
         <h2>Checking that nothing has changed</h2>\n\
         <p>Run <code>talkgate recordings verify</code> on this folder, with the gateway's key as <code>--signer</code>, \
         or these commands in it:</p>\n\
         <pre>openssl dgst -sha256 -verify {SIGNER} -signature {SIGNATURE} {LIST}\nsha256sum --check {LIST}\n\
         openssl pkey -pubin -in {SIGNER} -outform DER | sha256sum</pre>\n\
         <p>The last should print <code>{signer}</code>. Whoever changes this folder can change that line too, so compare \
         it with what <code>talkgate recordings key</code> prints on the gateway.</p>\n</html>\n",
        style = include_str!("report.css"),
        gateway = text(gateway),
        by = text(by),
        made = time(*made),
        bursts = bursts.len(),
        gaps = gaps.len(),
        timelines = timelines.collect::<String>(),
        rows = rows.collect::<String>(),
    )
}

fn burst(Entry { burst, gateways, file, problem }: &Entry, when: &str, names_gateways: bool) -> String {
    let about = &burst.about;
    let user = text(about.user.as_deref().unwrap_or("unknown"));
    let talker = about.name.as_ref().map_or(user.clone(), |name| format!("{}<small>{user}</small>", text(name)));
    let urgency =
        (about.urgency != Urgency::Normal).then(|| format!("<strong>{}</strong>", word(&about.urgency).to_uppercase()));
    let kind = about.groups.is_empty().then(|| word(&about.kind));
    let recorded = names_gateways.then(|| format!("<small>recorded at {}</small>", text(&gateways.join(", "))));
    let ids = about.groups.iter().chain(&about.parties).map(|id| text(id));
    let call =
        urgency.into_iter().chain(kind).chain(ids).collect::<Vec<_>>().join("<br>") + &recorded.unwrap_or_default();
    let remarks = [
        about.inferred.then(|| "talker inferred".to_owned()),
        (burst.state == State::CutShort).then(|| "cut short".to_owned()),
        (burst.state == State::Running).then(|| "still running".to_owned()),
        (burst.lost_packets > 0).then(|| format!("{} packets lost", burst.lost_packets)),
    ];
    let remarks: String =
        remarks.into_iter().flatten().map(|remark| format!("<br><strong>{remark}</strong>")).collect();
    let position =
        about.position.map(|it| format!("{:.5}, {:.5}<small>{} s old</small>", it.latitude, it.longitude, it.age_s));
    let sound = problem
        .as_ref()
        .map_or_else(|| player(file), |cause| format!("No sound: {}<small>{}</small>", text(cause), text(file)));
    format!(
        "<tr class=\"{}\"><td>{when}<td>{talker}<td>{call}<td>{}{remarks}<td>{}<td>{sound}</tr>\n",
        word(&about.urgency),
        length(burst.duration_ms.into()),
        position.unwrap_or_default()
    )
}

fn gap(MarkedGap { gap, gateway }: &MarkedGap, when: &str) -> String {
    let lasted = gap
        .end
        .map_or("until the export".into(), |end| format!("of {}, until {}", length(end.since(gap.start)), time(end)));
    let (detail, gateway) = (text(&gap.detail), text(gateway));
    format!(
        "<tr class=\"gap\"><td>{when}<td colspan=\"5\"><strong>Gap</strong> {lasted}: {detail}<small>at {gateway}</small></tr>\n"
    )
}
