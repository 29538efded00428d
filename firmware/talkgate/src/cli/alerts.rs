//! The commands for a mayday: who needs help and where, and the all-clear.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use control::{
    Request,
    terminal::{printable, table, word},
};
use jiff::{Timestamp, tz::TimeZone};
use mcptt::status::{Acknowledgement, Alert, AlertKind, Location, User};
use site::{Directory, edit::Kind, is_in};

use super::{
    AboutUser, Common, names,
    query::{ask, time},
    show,
};

const STILL_STANDS: &str = "It stands until it is cancelled, or until `talkgate clear`.\n";
const LOCATE_WAIT: Duration = Duration::from_secs(5);
const LOCATE_POLL: Duration = Duration::from_millis(250);

#[derive(clap::Subcommand)]
pub(super) enum Mayday {
    /// List every alert, emergency and stuck button that stands: who, where, since when, in which group
    Alerts(Common),
    /// Say that someone is dealing with a user's call for help. It cancels nothing
    Acknowledge(AboutUser),
    /// Give the all-clear: cancel the alerts and emergencies of a user or a group, and tell the handsets
    Clear {
        #[command(flatten)]
        common: Common,
        /// A user, a group or a patch; NAME@DOMAIN for a neighbour's
        #[arg(value_name = "USER-OR-GROUP", required = true)]
        name: Vec<String>,
    },
    /// Ask a user's handsets where they are, or show where the user last was
    Locate(AboutUser),
}

impl Mayday {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Alerts(common) => show(common.json, &ask(&common, &Request::Alerts)?, |alerts: &Vec<Alert>| {
                if alerts.is_empty() { "no alerts\n".into() } else { describe(alerts, &names::load(&common)) }
            }),
            Self::Acknowledge(AboutUser { common, user }) => acknowledge(&common, &user.join(" ")),
            Self::Clear { common, name } => clear(&common, &name.join(" ")),
            Self::Locate(AboutUser { common, user }) => locate(&common, &user.join(" ")),
        }
    }
}

/// What one user has raised in one place. An emergency call with an alert is one of these.
pub(super) struct CallForHelp<'a> {
    /// The gravest, and for all else the same as the others.
    pub(super) first: &'a Alert,
    kinds: Vec<AlertKind>,
    /// `None` while any of them has none.
    acknowledged: Option<&'a Acknowledgement>,
}

impl<'a> CallForHelp<'a> {
    /// In the order of `alerts`.
    pub(super) fn gather(alerts: &'a [Alert]) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for alert in alerts {
            match all.iter_mut().find(|it| (&it.first.user, &it.first.group) == (&alert.user, &alert.group)) {
                Some(known) if !known.kinds.contains(&alert.kind) => {
                    known.kinds.push(alert.kind);
                    known.acknowledged = alert.acknowledged.as_ref().and(known.acknowledged);
                }
                _ => {
                    all.push(Self { first: alert, kinds: vec![alert.kind], acknowledged: alert.acknowledged.as_ref() })
                }
            }
        }
        all
    }

    pub(super) fn what(&self) -> String {
        let kinds: Vec<_> = self.kinds.iter().map(|kind| word(kind).replace('-', " ").to_uppercase()).collect();
        kinds.join(", ")
    }

    pub(super) fn who(&self, names: &Directory) -> String {
        let Alert { user, name, .. } = self.first;
        let shown = names.show_with_call_sign(user);
        // The names that `top` has may be a few seconds old.
        name.as_ref().filter(|_| names.name(user).is_none()).map_or(shown.clone(), |name| format!("{name} ({shown})"))
    }

    pub(super) fn place(&self, names: &Directory) -> String {
        match (&self.first.group, &self.first.private_call_with) {
            (Some(group), _) => format!("in {}", names.show(group)),
            (None, other) => format!("calling {}", other.as_ref().map_or("-".into(), |other| names.show(other))),
        }
    }
}

pub(super) fn degrees(at: &Location) -> String {
    format!("{:.5}, {:.5}", at.latitude, at.longitude)
}

fn local_time(utc: &str) -> Option<String> {
    let time = utc.parse::<Timestamp>().ok()?.to_zoned_datetime(TimeZone::system());
    Some(time.strftime("%F %T %Z").to_string())
}

/// A few short lines for each, which suit 80 columns better than a table would.
pub(super) fn describe(alerts: &[Alert], names: &Directory) -> String {
    let one = |call: &CallForHelp| {
        let alert = call.first;
        let since = alert.since.as_deref().and_then(local_time).zip(alert.age_s);
        let since = since.map(|(since, age)| format!("{since} ({} ago)", time(age)));
        let position = alert.location.map(|at| format!("{} ({} old)", degrees(&at), time(at.age_s)));
        let agency = alert.organisation.as_ref().map_or(alert.agency.clone(), |it| format!("{}, {it}", alert.agency));
        let rows = [
            ("since", Some(since.unwrap_or("a time that was not stored".into()))),
            ("position", Some(position.unwrap_or("unknown; `talkgate locate` asks for one".into()))),
            ("agency", alert.neighbour.then_some(agency)),
            ("radio", super::elsewhere::radio(alert)),
            (
                "seen",
                call.acknowledged.map(|it| format!("acknowledged by {} ({} ago)", names.show(&it.by), time(it.age_s))),
            ),
            ("note", alert.remark.clone()),
        ];
        let rows = table(rows.into_iter().filter_map(|(label, text)| Some([format!("  {label}"), text?])));
        format!("{}\n{rows}", printable(&format!("{}: {} {}", call.what(), call.who(names), call.place(names))))
    };
    CallForHelp::gather(alerts).iter().map(one).collect::<Vec<_>>().join("\n")
}

/// With those who are known only by their alerts: a neighbour's users, and what has been removed since.
pub(super) fn names_with_alerts(common: &Common) -> Result<Directory> {
    let (alerts, mut names): (Vec<Alert>, _) = (ask(common, &Request::Alerts)?, names::load(common));
    for alert in &alerts {
        names.add(Kind::User, &alert.user, None);
        alert.group.iter().for_each(|group| names.add(Kind::Group, group, None));
    }
    Ok(names)
}

fn acknowledge(common: &Common, typed: &str) -> Result<()> {
    let names = names_with_alerts(common)?;
    let id = names.user(typed)?;
    let acknowledged: Vec<Alert> = ask(common, &Request::Acknowledge { user: names.short(&id) })?;
    show(common.json, &serde_json::json!({ "acknowledged": acknowledged }), |_| {
        let line = |call: &CallForHelp| {
            printable(&format!("acknowledged {}: {} {}", call.what(), call.who(&names), call.place(&names))) + "\n"
        };
        match acknowledged.is_empty() {
            true => printable(&format!("{} has nothing to acknowledge", names.show_with_call_sign(&id))) + "\n",
            false => CallForHelp::gather(&acknowledged).iter().map(line).collect::<String>() + STILL_STANDS,
        }
    })
}

fn clear(common: &Common, typed: &str) -> Result<()> {
    let names = names_with_alerts(common)?;
    let id = names.user_or_group(typed)?;
    let cleared: Vec<Alert> = ask(common, &Request::Clear { name: names.short(&id) })?;
    let standing: Vec<Alert> = ask(common, &Request::Alerts)?;
    let domain = ask::<control::Status>(common, &Request::Status)?.domain;
    show(common.json, &serde_json::json!({ "cleared": cleared, "standing": standing }), |_| {
        let line = |call: &CallForHelp| {
            let far = call.first.group.as_ref().filter(|group| !is_in(group, &domain));
            let note = far.map_or("", |_| match call.first.neighbour {
                true => " (only on this list: its own gateway tells the handsets)",
                false => " (the group's own gateway is asked to tell the handsets)",
            });
            printable(&format!("cleared {}: {} {}{note}", call.what(), call.who(&names), call.place(&names))) + "\n"
        };
        let mut text: String = CallForHelp::gather(&cleared).iter().map(line).collect();
        if cleared.is_empty() {
            text = printable(&format!("{} has nothing to clear", names.show_with_call_sign(&id))) + "\n";
        }
        match standing.is_empty() {
            true => text + "no alerts stand\n",
            false => format!("{text}\nThese still stand:\n\n{}", describe(&standing, &names)),
        }
    })
}

/// Waits for a fresh report from each handset, and settles for the last known positions.
fn locate(common: &Common, typed: &str) -> Result<()> {
    let names = names_with_alerts(common)?;
    let id = names.user(typed)?;
    let user = names.short(&id);
    let asked_at = Instant::now();
    // A neighbour's handset cannot be asked.
    let asked = ask::<usize>(common, &Request::Locate { user: user.clone() });
    let (mut locations, mut answered) = (Vec::new(), 0);
    while let Some(&asked) = asked.as_ref().ok().filter(|&&asked| asked > 0) {
        std::thread::sleep(LOCATE_POLL);
        let User { clients, elsewhere, .. } = ask(common, &Request::User { user: user.clone() })?;
        locations = clients.iter().filter_map(|it| it.location).collect();
        // Of the handsets at other vehicles, only the user's latest position is known here.
        let far = elsewhere.iter().filter(|it| it.in_reach && it.authorised).count();
        let latest: Option<Location> =
            if far > 0 { ask(common, &Request::LastPosition { user: user.clone() })? } else { None };
        let waited = asked_at.elapsed();
        let is_fresh = |it: &Location| it.age_s <= waited.as_secs();
        answered = locations.iter().filter(|it| is_fresh(it)).count();
        answered += if latest.as_ref().is_some_and(is_fresh) { far } else { 0 };
        let is_at =
            |one: &Location, other: &Location| (one.latitude, one.longitude) == (other.latitude, other.longitude);
        locations.extend(latest.filter(|latest| !locations.iter().any(|it| is_at(it, latest))));
        if answered >= asked || waited >= LOCATE_WAIT {
            break;
        }
    }
    if locations.is_empty() {
        locations.extend(ask::<Option<Location>>(common, &Request::LastPosition { user: user.clone() })?);
    }
    let known = ask::<User>(common, &Request::User { user: user.clone() });
    let is_out_of_reach = known.is_ok_and(|known| known.elsewhere.iter().any(|it| !it.in_reach));
    let why_old = match asked {
        Ok(0) if is_out_of_reach => Some("was last at a vehicle that is out of reach"),
        Ok(0) => Some("has no radio signed on"),
        Ok(asked) => (answered < asked).then_some("has a radio that did not answer"),
        Err(_) => Some("cannot be asked from this gateway"),
    };
    let who = names.show_with_call_sign(&id);
    let note = why_old.map(|why| printable(&format!("{who} {why}, so this is the LAST KNOWN position")) + "\n");
    match asked {
        _ if !locations.is_empty() => {}
        Ok(0) => bail!("{user} has no handset to ask, and has not reported a position"),
        Ok(_) => bail!("{user} did not report a position within {}", time(LOCATE_WAIT.as_secs())),
        Err(_) if user.contains('@') => {
            bail!("{user} is a neighbour's, whose position comes only with a call for help")
        }
        Err(error) => return Err(error),
    }
    show(common.json, &locations, |locations| {
        let row = |at: &Location| [format!("{:.5}", at.latitude), format!("{:.5}", at.longitude), time(at.age_s)];
        table(std::iter::once(["LATITUDE", "LONGITUDE", "AGE"].map(String::from)).chain(locations.iter().map(row)))
            + note.as_deref().unwrap_or("")
    })
}
