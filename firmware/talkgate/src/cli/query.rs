//! The commands that ask the running daemon.

use std::time::Duration;

use anyhow::Result;
pub(super) use control::terminal::word;
use control::{
    Alarm, Request, Status,
    terminal::{printable, table},
    watch::{Call, Leg},
};
use mcptt::status::{Client, Elsewhere, Group, User};
use serde::{Serialize, de::DeserializeOwned};
use site::Site;

use super::{Common, show};

pub(super) fn ask<T: DeserializeOwned>(common: &Common, request: &Request) -> Result<T> {
    control::ask(&Site::control_socket(&common.config)?, request)
}

pub(super) fn list<T: Serialize + DeserializeOwned, const COLUMNS: usize>(
    common: &Common,
    request: &Request,
    layout: ([&str; COLUMNS], &str),
    rows: impl Fn(&T) -> Vec<[String; COLUMNS]>,
) -> Result<()> {
    show_list(common, &ask::<Vec<T>>(common, request)?, layout, rows)
}

/// Shows a list as a table, or says that it is empty.
pub(super) fn show_list<T: Serialize, const COLUMNS: usize>(
    common: &Common,
    items: &[T],
    (headings, if_empty): ([&str; COLUMNS], &str),
    rows: impl Fn(&T) -> Vec<[String; COLUMNS]>,
) -> Result<()> {
    show(common.json, &items, |items| match items.is_empty() {
        true => format!("{if_empty}\n"),
        false => table(std::iter::once(headings.map(String::from)).chain(items.iter().flat_map(rows))),
    })
}

pub(super) fn status(common: &Common) -> Result<()> {
    show(common.json, &ask(common, &Request::Status)?, |status: &Status| {
        let Status { version, domain, address, driver, core, .. } = status;
        let heading = format!("talkgate {version} serves {domain} on {address} with the {driver} driver");
        let counts = [
            ("users", core.users),
            ("registrations", core.registrations),
            ("groups", core.groups),
            ("calls", core.calls),
            ("call legs", core.legs),
            ("emergencies", core.emergencies),
            ("alerts", core.alerts),
            ("SIP transactions", core.sip_transactions),
            ("SIP dialogs", core.sip_dialogs),
            ("TCP connections", status.tcp_connections),
        ];
        let totals = [["uptime".into(), time(status.uptime_s)]].into_iter();
        let totals = totals.chain(counts.map(|(name, count)| [name.into(), count.to_string()]));
        let away = [("peers down", &status.peers_down), ("peers yet to answer", &status.peers_unknown)].into_iter();
        let away = away.filter(|(_, domains)| !domains.is_empty()).map(|(name, it)| [name.into(), it.join(", ")]);
        let away = away.chain(status.peer_problems.iter().map(|(domain, it)| [format!("peer {domain}"), it.clone()]));
        let load = [
            ["refusals".into(), core.refusals.to_string()],
            ["refusals for congestion".into(), core.congestion_refusals.to_string()],
            ["congested".into(), if status.congested { "yes" } else { "no" }.into()],
        ];
        let buffers = status.mbufs_in_use.zip(status.mbufs_total);
        let buffers = buffers.map(|(in_use, total)| ["packet buffers in use".into(), format!("{in_use} of {total}")]);
        let port = status.port.as_ref().and_then(|port| {
            let (driver, mtu) = (port.dpdk_driver.as_ref()?, or_dash(port.mtu));
            Some(["port".into(), format!("{driver}, MTU {mtu}, woken by {}", port.wakes_by)])
        });
        let priority = [["real-time priority".into(), if status.real_time { "yes" } else { "no" }.into()]];
        let recording = status.recording.as_ref().map(|it| {
            let (state, [used, most]) =
                (if it.working { "yes" } else { "NO" }, [it.bytes, it.max_bytes].map(|it| it as f64 / 1e6));
            ["recording".into(), format!("{state}, {used:.1} of {most:.1} MB")]
        });
        let totals = table(totals.chain(load).chain(recording).chain(priority).chain(port).chain(buffers).chain(away));
        let alarm = |alarm: &Alarm| printable(&format!("ALARM {}: {}", alarm.kind, alarm.text)) + "\n";
        let alarms: String = status.alarms.iter().map(alarm).collect();
        let counters = status.fast_path.iter().filter(|&(_, &count)| count > 0);
        let counters = table(counters.map(|(name, count)| [format!("  {name}"), count.to_string()]));
        let counters = if counters.is_empty() { "  no packets yet\n" } else { &counters };
        let stages = status.stages.iter().map(|stage| {
            let figures = [stage.packets, stage.drops, stage.cycles].map(|figure| figure.to_string());
            let [packets, drops, cycles] = figures;
            [stage.name.clone(), packets, drops, cycles, or_dash(stage.cycles.checked_div(stage.packets))]
        });
        let headings = ["STAGE", "PACKETS", "DROPS", "CYCLES", "EACH"].map(String::from);
        let stages = table(std::iter::once(headings).chain(stages));
        format!("{}\n{alarms}\n{totals}\nfast path\n{counters}\n{stages}", printable(&heading))
    })
}

pub(super) fn users(common: &Common, user: Option<String>) -> Result<()> {
    let (is_about_one, names) = (user.is_some(), super::names::load(common));
    let user = user.map(|typed| super::names::found(common, names.user(&typed))).transpose()?;
    let users: Vec<User> = ask(common, &Request::Users { user })?;
    let first = id_and_name(users.iter().map(|user| (&user.id, &user.name)));
    let heading = first("USER", Some("NAME"));
    // A site without keys has no use for the column.
    let has_keys = users.iter().flat_map(|user| &user.clients).any(|client| client.protection.is_some());
    let last = |protected: &str, handset: &str| {
        if has_keys { format!("{protected:20}  {handset}") } else { handset.to_owned() }
    };
    let last_heading = last("PROTECTED", "HANDSET");
    let headings =
        [&heading, "PRIORITY", "STATE", "ADDRESS", "ANSWER", "AFFILIATED", "ALIASES", "PRE-ESTABLISHED", &last_heading];
    show_list(common, &users, (headings, "no users"), |user: &User| {
        let row = |state: &str, client: Option<&Client>| {
            [
                first(&user.id, user.name.as_deref()),
                user.priority.to_string(),
                state.to_owned(),
                or_dash(client.map(|client| format!("{} {}", client.transport, client.address))),
                or_dash(client.and_then(|client| client.answer_mode.as_ref())),
                names.show_all(client.map_or(&[], |client| &client.affiliations)),
                names.show_all(&user.aliases),
                or_dash(client.map(|client| client.pre_established_sessions)),
                last(client.map_or("-", protected), &or_dash(client.and_then(|client| client.user_agent.as_ref()))),
            ]
        };
        let online = |client: &Client| row(if client.authorised { "authorised" } else { "registered" }, Some(client));
        let far = |handset: &Elsewhere| {
            let state = if handset.authorised { "authorised" } else { "registered" };
            let mut row = row(if handset.in_reach { state } else { "out of reach" }, None);
            (row[3], row[5]) = (format!("at {}", handset.vehicle), names.show_all(&handset.affiliations));
            row
        };
        let mut rows: Vec<_> = user.clients.iter().map(online).collect();
        rows.extend(user.elsewhere.iter().filter(|it| it.in_reach || !user.disabled).map(far));
        if rows.is_empty() {
            rows.push(row(if user.disabled { "disabled" } else { "offline" }, None));
        }
        rows
    })?;
    let labels = users.iter().filter(|_| is_about_one && !common.json).flat_map(|user| &user.labels);
    let labels = table(labels.map(|(key, text)| [format!("  {key}"), text.clone()]));
    show(false, &labels, |labels| if labels.is_empty() { String::new() } else { format!("\nlabels\n{labels}") })
}

fn protected(client: &Client) -> &'static str {
    match client.protection.as_ref().map(|it| (it.xml_encrypted, it.xml_signed)) {
        None => "nothing",
        Some((true, true)) => "floor, XML",
        Some((true, false)) => "floor, XML unsigned",
        Some((false, true)) => "floor, XML readable",
        Some((false, false)) => "floor",
    }
}

/// Makes a row's first cell: its ID, and beside that its display name if any row has one.
fn id_and_name<'a, R>(rows: R) -> impl Fn(&str, Option<&str>) -> String + use<R>
where
    R: Iterator<Item = (&'a String, &'a Option<String>)>,
{
    let (width, has_names) =
        rows.fold((0, false), |(width, any), (id, name)| (id.chars().count().max(width), any || name.is_some()));
    move |id, name| if has_names { format!("{id:width$}  {}", name.unwrap_or("-")) } else { id.to_owned() }
}

pub(super) fn groups(common: &Common) -> Result<()> {
    let (groups, names): (Vec<Group>, _) = (ask(common, &Request::Groups)?, super::names::load(common));
    let first = id_and_name(groups.iter().map(|group| (&group.id, &group.name)));
    let heading = first("GROUP", Some("NAME"));
    let headings = [&heading, "KIND", "STATE", "URGENCY", "MEMBERS", "AFFILIATED", "ALERTS", "PATCHED INTO"];
    show_list(common, &groups, (headings, "no groups"), |group: &Group| {
        let state = match group {
            Group { disabled: true, .. } => "disabled",
            Group { in_call: true, .. } => "in call",
            _ => "idle",
        };
        vec![[
            first(&group.id, group.name.as_deref()),
            word(&group.kind),
            state.to_owned(),
            word(&group.urgency),
            group.members.len().to_string(),
            group.affiliated.len().to_string(),
            names.show_all(&group.alerts),
            or_dash(group.patched_into.as_ref()),
        ]]
    })
}

pub(super) fn calls(common: &Common) -> Result<()> {
    let names = super::names::load(common);
    let headings = ["TO", "KIND", "URGENCY", "TIME", "STARTED BY", "IN CALL", "INVITED", "TALKING", "QUEUE", "ID"];
    let row = |Call { core: call, id, .. }: &Call| {
        [
            match (&call.criteria, call.group.as_ref().filter(|_| call.kind != mcptt::status::CallKind::Adhoc)) {
                (Some(criteria), _) => criteria.clone(),
                (None, Some(group)) => names.show_or_id(group),
                (None, None) => names.show_all(&others(call)),
            },
            if call.broadcast { "broadcast".to_owned() } else { word(&call.kind) }
                + if call.forwarded_by.is_empty() { "" } else { ", forwarded" }
                + if call.transferred { ", transferred" } else { "" }
                + if call.protected { ", protected" } else { "" }
                + if call.recorded { ", recorded" } else { "" },
            word(&call.urgency),
            time(call.duration_s),
            names.show_all(std::slice::from_ref(&call.initiator)),
            call.participants.len().to_string(),
            call.invited.len().to_string(),
            names.show_all(&call.talkers),
            names.show_all(&call.queue),
            id.clone(),
        ]
    };
    let leg_row = |id: &String, leg: &Leg| {
        let (loss, jitter) = (format!("{} ({:.1}%)", leg.lost, leg.loss_percent), format!("{:.1} ms", leg.jitter_ms));
        [id.clone(), names.show_or_id(&leg.party), leg.packets.to_string(), loss, jitter]
    };
    show(common.json, &ask(common, &Request::Calls)?, |calls: &Vec<Call>| {
        if calls.is_empty() {
            return "no calls\n".to_owned() + &super::messages::note_of_waiting(common);
        }
        let mut text = table(std::iter::once(headings.map(String::from)).chain(calls.iter().map(row)));
        for Call { core: call, id, .. } in calls.iter().filter(|call| !call.core.without_key.is_empty()) {
            let users = control::terminal::printable(&names.show_all(&call.without_key));
            text += &format!("In call {id} these have not taken the group's key, and may not hear: {users}\n");
        }
        for (id, missing) in calls.iter().flat_map(|call| call.core.missing.iter().map(move |it| (&call.id, it))) {
            let line = format!("{} is asked for and does not hear: {}", names.show_or_id(&missing.user), missing.cause);
            text += &format!("In call {id} {}\n", control::terminal::printable(&line));
        }
        let mut legs: Vec<_> =
            calls.iter().flat_map(|call| call.legs.iter().map(|leg| leg_row(&call.id, leg))).collect();
        if !legs.is_empty() {
            legs.insert(0, ["ID", "VOICE FROM", "PACKETS", "LOST", "JITTER"].map(String::from));
            text.extend(["\n", &table(legs)]);
        }
        text + &super::messages::note_of_waiting(common)
    })
}

/// Everyone in a call but its initiator.
pub(super) fn others(call: &mcptt::status::Call) -> Vec<String> {
    call.participants.iter().chain(&call.invited).filter(|&user| *user != call.initiator).cloned().collect()
}

pub(super) fn stop_listening(common: &Common, user: &str) -> Result<()> {
    let id = super::names::find(common, |names| names.user(user))?;
    let vehicles = super::elsewhere::vehicles_of(common, &id);
    let stopped: bool = ask(common, &Request::StopListening { user: id })?;
    let outcome = if stopped { "ended the listening to" } else { "nobody is listening to" };
    let here = (stopped || vehicles.is_empty()).then(|| format!("{outcome} {}", printable(user)));
    super::elsewhere::show_outcome(common, serde_json::json!({ "stopped": stopped }), here, &vehicles)
}

pub(super) fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

pub(super) fn time(seconds: u64) -> String {
    humantime::format_duration(Duration::from_secs(seconds)).to_string()
}
