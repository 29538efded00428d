//! The entries of the event stream, as `docs/reference/api.md` gives them.

use control::terminal::word;
use fleet::{Reach, VehicleStatus};
use mcptt::{
    config::{Area, Group},
    messages::{Message, STATUSES},
    roll_call::RollCall,
    status::{Alert, CallOutline, Link, Location, Peer, Urgency, User},
};
use serde_json::{Value, json};

use crate::console::now;

/// The times that an entry was last given. The core tells ages in whole seconds, so a time that is worked out again
/// differs by up to one, and that must not count as a change.
#[derive(Clone, Copy, Default)]
pub(in crate::console) struct Dates([i64; 3]);

impl Dates {
    fn ago(&mut self, which: usize, age_s: u64) -> i64 {
        const SLACK_MS: u64 = 1500;
        let date = now().saturating_sub_unsigned(age_s.saturating_mul(1000));
        let known = &mut self.0[which];
        if known.abs_diff(date) > SLACK_MS {
            *known = date;
        }
        *known
    }
}

fn position(location: Option<Location>, dates: &mut Dates) -> Option<Value> {
    location
        .map(|at| json!({ "latitude": at.latitude, "longitude": at.longitude, "reported_at": dates.ago(0, at.age_s) }))
}

/// `own` is this vehicle's name.
pub(super) fn user(user: &User, location: Option<Location>, own: Option<&str>, dates: &mut Dates) -> Value {
    let here = || user.clients.iter().filter(|client| client.authorised && !client.is_console());
    let far = |in_reach| user.elsewhere.iter().filter(move |it| it.authorised && it.in_reach == in_reach);
    let (state, vehicle) = match (far(true).next(), far(false).next()) {
        _ if user.disabled => ("disabled", None),
        _ if here().any(|client| !client.unresponsive) => ("on", own),
        (Some(far), _) => ("on", Some(&*far.vehicle)),
        _ if here().next().is_some() => ("silent", own),
        (None, Some(lost)) => ("out-of-reach", Some(&*lost.vehicle)),
        (None, None) => ("off", None),
    };
    let groups =
        here().flat_map(|it| &it.affiliations).chain(far(state != "out-of-reach").flat_map(|it| &it.affiliations));
    json!({
        "name": user.name,
        "labels": user.labels,
        "priority": user.priority,
        "state": state,
        "console": user.clients.iter().any(|client| client.is_console()),
        "vehicle": vehicle,
        "groups": groups.collect::<std::collections::BTreeSet<_>>(),
        "aliases": user.aliases,
        "position": position(location, dates),
    })
}

pub(super) fn group(group: &Group, members: &[&str], urgency: Urgency, patch: Option<&str>) -> Value {
    let own: Vec<_> = group.statuses.iter().map(|(_, words)| words.as_str()).collect();
    json!({
        "name": group.name,
        "kind": group.kind,
        "disabled": group.disabled,
        "members": members,
        "statuses": if own.is_empty() { &STATUSES[..] } else { &own },
        "urgency": urgency,
        "patched_into": patch,
    })
}

pub(super) fn call(call: &CallOutline, dates: &mut Dates) -> Value {
    json!({
        "group": call.group,
        "kind": call.kind,
        "urgency": call.urgency,
        "initiator": call.initiator,
        "started_at": dates.ago(0, call.duration_s),
        "talkers": call.talkers,
        "queue": call.queue,
        "participant_count": call.participant_count,
        "participants": call.participants,
        "broadcast": call.broadcast,
        "protected": call.protected,
        "ending": call.ending,
    })
}

pub(super) fn alert_id(alert: &Alert) -> String {
    let place = alert.group.as_ref().or(alert.private_call_with.as_ref());
    format!("{} {} {}", word(&alert.kind), alert.user, place.map_or("", String::as_str))
}

pub(super) fn alert(alert: &Alert, dates: &mut Dates) -> Value {
    json!({
        "kind": alert.kind,
        "user": alert.user,
        "name": alert.name,
        "agency": alert.agency,
        "neighbour": alert.neighbour,
        "group": alert.group,
        "group_name": alert.group_name,
        "private_call_with": alert.private_call_with,
        "position": position(alert.location, dates),
        "raised_at": alert.age_s.map(|age| dates.ago(1, age)),
        "registered": alert.registered,
        "remark": alert.remark,
        "acknowledged": alert.acknowledged.as_ref().map(|it| json!({ "by": it.by, "given_at": dates.ago(2, it.age_s) })),
    })
}

pub(super) fn area(area: &Area) -> Value {
    json!({ "group": area.group, "users": area.users, "parts": area.shape.parts() })
}

pub(in crate::console) fn message(message: &Message, dates: &mut Dates) -> Value {
    json!({
        "id": message.id,
        "conversation": message.conversation,
        "in_reply_to": message.in_reply_to,
        "sent_at": dates.ago(0, message.age_s),
        "from": message.from,
        "to": message.to,
        "to_group": message.to_group,
        "text": message.content.text,
        "status": message.content.status,
        "protected": message.content.protected,
        "tally": message.tally,
    })
}

pub(in crate::console) fn roll_call(roll: &RollCall, dates: &mut Dates) -> Value {
    json!({
        "id": roll.id,
        "group": roll.group,
        "started_at": dates.ago(0, roll.age_s),
        "running": roll.remaining_s.is_some(),
        "speaking": roll.speaking,
        "faults": roll.faults,
        "tally": roll.tally,
    })
}

/// With its ID.
fn link(kind: &str, name: &str, state: Link, detail: String, problem: Option<&str>) -> (String, Value) {
    (
        format!("{kind} {name}"),
        json!({ "kind": kind, "name": name, "state": state, "detail": detail, "problem": problem }),
    )
}

pub(super) fn peer(peer: &Peer) -> (String, Value) {
    link("peer", &peer.domain, peer.link, word(&peer.state), peer.problem.as_deref().or(peer.media_problem.as_deref()))
}

/// `None` for this one, and for one that is no longer of the fleet.
pub(super) fn vehicle(vehicle: &VehicleStatus) -> Option<(String, Value)> {
    let (state, problem) = match vehicle.link {
        Reach::Direct | Reach::Relayed => (Link::Up, None),
        Reach::OutOfReach => (Link::Down, Some("the vehicle is out of reach")),
        Reach::Lapsed => (Link::Down, Some("the vehicle that invited it was revoked")),
        _ => return None,
    };
    Some(link("vehicle", &vehicle.name, state, word(&vehicle.link), problem))
}

/// `answering` of the `handsets` behind it answer.
pub(super) fn sip_core(address: &str, (answering, handsets): (usize, usize)) -> (String, Value) {
    let (state, problem) = match (answering, handsets) {
        (_, 0) => (Link::Unknown, Some("no handset is signed on through it")),
        (0, _) => (Link::Down, Some("no handset behind it answers")),
        _ => (Link::Up, None),
    };
    link("sip-core", address, state, word(&state), problem)
}
