//! What the commands say of a user whose handset is at another vehicle of the fleet.

use std::collections::BTreeSet;

use anyhow::Result;
use control::{Request, terminal::printable};
use fleet::Reach;
use mcptt::status::{Alert, Elsewhere, User};
use serde_json::Value;

use super::{Common, query::ask, show};

fn names(handsets: &[Elsewhere], wanted: impl Fn(&Elsewhere) -> bool) -> Vec<String> {
    let names: BTreeSet<_> = handsets.iter().filter(|it| wanted(it)).map(|it| it.vehicle.clone()).collect();
    names.into_iter().collect()
}

/// The vehicles in reach at which `name` has a handset. A group has none.
pub(super) fn vehicles_of(common: &Common, name: &str) -> Vec<String> {
    let user = ask::<User>(common, &Request::User { user: name.to_owned() });
    user.map(|user| names(&user.elsewhere, |it| it.in_reach)).unwrap_or_default()
}

/// All the other vehicles in reach, if `name` is a user: any of them may run the floor of the user's call.
pub(super) fn vehicles_with_floors(common: &Common, name: &str) -> Vec<String> {
    let fleet = ask::<User>(common, &Request::User { user: name.to_owned() })
        .and_then(|_| ask::<Option<fleet::Status>>(common, &Request::Fleet));
    let vehicles = fleet.ok().flatten().into_iter().flat_map(|status| status.vehicles);
    vehicles.filter(|it| matches!(it.link, Reach::Direct | Reach::Relayed)).map(|it| it.name).collect()
}

/// Shows what a command has done `here`, and that it has gone on to `vehicles`, whose outcome is not waited for.
pub(super) fn show_outcome(common: &Common, mut json: Value, here: Option<String>, vehicles: &[String]) -> Result<()> {
    let mut lines = Vec::from_iter(here);
    if !vehicles.is_empty() {
        json["passed_to"] = vehicles.into();
        lines.push(printable(&format!("passed on to {}", vehicles.join(" and "))));
    }
    show(common.json, &json, |_| lines.join("\n") + "\n")
}

/// Whether the radio of a user who needs help is on, and where.
pub(super) fn radio(alert: &Alert) -> Option<String> {
    let on = names(&alert.elsewhere, |it| it.in_reach && it.authorised);
    let lost = names(&alert.elsewhere, |it| !it.in_reach);
    Some(match alert.registered? {
        true if on.is_empty() => "signed on".to_owned(),
        true => format!("signed on at {}", on.join(" and ")),
        false if lost.is_empty() => "OFF".to_owned(),
        false => format!("OUT OF REACH; it was last at {}", lost.join(" and ")),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_radio_at_a_lost_vehicle_is_not_said_to_be_off() {
        let radio_at = |in_reach: bool| {
            let handset = json!({
                "vehicle": "engine-2", "in_reach": in_reach, "authorised": true, "affiliations": [], "aliases": [],
            });
            let alert = json!({
                "kind": "alert", "user": "sip:chief@fire.example", "agency": "fire.example", "neighbour": false,
                "registered": in_reach, "elsewhere": [handset],
            });
            radio(&serde_json::from_value(alert).unwrap()).unwrap()
        };
        assert_eq!([true, false].map(radio_at), ["signed on at engine-2", "OUT OF REACH; it was last at engine-2"]);
    }
}
