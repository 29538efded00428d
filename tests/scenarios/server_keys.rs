//! The key under which two servers protect their XML.

use ::keys::{Key, Purpose};
use mcptt::config::Protection;
use talkgate_tests::sim::keys::spk;
use talkgate_tests::sim::*;

use crate::calls_for_help::listed;
use crate::client_keys::{assert_no_id_in, crew};

/// The county's captain is a member of the city's group, and calls it.
fn call_across(city: Option<Key>, county: Option<Key>, protection: Protection) -> (Incident, Outcome, [Phone; 2]) {
    let mut incident = Incident::with(|one, other| {
        one.group().members.push(mcptt::config::Member::new(&id("captain@county.example")));
        one.add_keys(protection);
        other.add_keys(Protection::Optional);
        (one.0.peers[0].spk, other.0.peers[0].spk) = (city, county);
    });
    let ([chief], captain) = (crew(&mut incident.city, ["chief"]), incident.county.signed_on("captain@county.example"));
    incident.county.affiliate(captain, &[GROUP]).assert_ok();
    incident.advance_secs(1);
    let call = incident.county.call(captain);
    incident.advance_secs(1);
    let call = incident.county.outcome(captain, &call);
    (incident, call, [chief, captain])
}

#[test]
fn between_servers_everything_is_under_the_agreed_key() {
    let (mut incident, call, [chief, captain]) = call_across(Some(spk()), Some(spk()), Protection::Required);
    call.assert_ok();
    incident.county.watch_roster(captain, &incident.county[captain].dialog().target.clone(), 3600);
    incident.county.alert(captain, true);
    incident.county.press(captain);
    incident.advance_secs(1);
    assert_eq!(incident.city.floor_of(chief), Floor::Taken(id("captain@county.example")));
    assert_eq!(listed(&incident.city).len(), 1);
    assert_no_id_in(incident.crossed.iter().map(|it| &it.payload));
}

#[test]
fn a_peer_with_another_key_or_none_is_refused_and_why_names_the_setting() {
    let other = Key::derive(Purpose::Spk, b"misheard", &[]);
    for (city, county, protection) in [
        (Some(spk()), Some(other), Protection::Optional),
        (Some(spk()), None, Protection::Optional),
        (None, Some(spk()), Protection::Optional),
        (None, None, Protection::Required),
    ] {
        let (incident, call, _) = call_across(city, county, protection);
        call.assert_status(403);
        let why = incident.city.core.refusals(incident.city.now).pop().unwrap();
        assert_eq!((why.user, why.setting), (COUNTY.into(), Some("peer.spk".into())));
    }
}
