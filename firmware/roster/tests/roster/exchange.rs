//! What crosses a link.

use roster::Session;

use crate::vehicle::{CREW, exchange, fleet, fleet_of, id, meet, user};

#[test]
fn a_change_costs_its_own_size_and_idleness_nothing() {
    let crowd: String = (0..300).map(|it| user(&format!("u{it}"), &format!("password = \"{}\"", it * 7919))).collect();
    let [mut one, mut two] = fleet_of(&format!("{CREW}{crowd}"));
    let mut sessions = Default::default();
    assert!(exchange(&mut one.replica, &mut two.replica, &mut sessions) < 300);
    assert_eq!(exchange(&mut one.replica, &mut two.replica, &mut sessions), 0);
    one.replace("pump-0", "pump-1");
    one.replica.set_disabled(&id("pump"), true).unwrap();
    let bytes = exchange(&mut one.replica, &mut two.replica, &mut sessions);
    assert!(bytes < 1000 && one.version() == two.version(), "{bytes}");
}

#[test]
fn a_change_passes_on_by_way_of_a_third_and_names_its_maker() {
    let [mut one, mut two, mut three] = fleet();
    one.replica.set_disabled(&id("pump"), true).unwrap();
    meet(&mut one, &mut two);
    let arrival = three.replica.import(&two.replica.export()).unwrap();
    assert_eq!((arrival.vehicles, arrival.concerns_site_file), (["v0".into()].into(), false));
    assert!(three.replica.import(&two.replica.export()).unwrap().vehicles.is_empty());

    one.replace("pump-0", "pump-1");
    meet(&mut one, &mut two);
    meet(&mut two, &mut three);
    assert_eq!(three.password("pump").unwrap(), "pump-1");
}

#[test]
fn the_roster_of_another_fleet_is_not_imported() {
    let [mut one] = fleet();
    let other = roster::Replica::start(&one.file(), "v0", 77).unwrap();
    assert_eq!(one.replica.import(&other.export()).unwrap_err().to_string(), "it is the roster of another fleet");
}

#[test]
fn a_long_change_goes_in_parts() {
    let [mut one, mut two] = fleet();
    one.replace("pump-0", &"x".repeat(600_000));
    let mut sessions: [Session; 2] = Default::default();
    two.replica
        .messages(&mut sessions[1])
        .iter()
        .for_each(|it| drop(one.replica.receive(&mut sessions[0], it).unwrap()));
    let parts = one.replica.messages(&mut sessions[0]);
    assert!(parts.len() == 3 && parts.iter().all(|part| part.len() <= 256 << 10));
    parts.iter().for_each(|part| drop(two.replica.receive(&mut sessions[1], part).unwrap()));
    assert_eq!(one.version(), two.version());
}

#[test]
fn a_damaged_message_changes_nothing_or_just_what_it_should() {
    let [mut one, two] = fleet();
    one.replace("pump-0", "pump-1");
    let mut session = Session::default();
    one.replica.receive(&mut session, &two.replica.messages(&mut Session::default())[0]).unwrap();
    let message = one.replica.messages(&mut session).remove(0);
    let versions = [one.version(), two.version()];
    for at in 0..message.len() {
        let mut flipped = message.clone();
        flipped[at] ^= 0x55;
        for damaged in [&message[..at], &flipped] {
            let (mut replica, mut session) = (two.replica.clone(), Session::default());
            drop(replica.receive(&mut session, damaged));
            replica.messages(&mut session);
            assert!(versions.iter().any(|it| it == replica.merged().version()), "{at}");
        }
    }
}
