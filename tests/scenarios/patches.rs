//! Patches between two gateways.

use talkgate_tests::sim::{COUNTY_GROUP, Floor, Incident, PATCH, id};

#[test]
fn two_running_calls_merge_keep_one_talker_and_part() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, engine], [captain, tanker]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.city.call(chief).assert_ok();
    at.county.send(captain, at.county.invite_draft(captain, "prearranged", COUNTY_GROUP)).assert_ok();
    at.city.press(engine);
    at.county.press(tanker);
    at.talk(&[engine], &[tanker], 5);

    at.patch();
    at.talk(&[engine], &[tanker], 10);
    assert_eq!(at.city.floor_of(engine), Floor::Granted);
    assert_eq!(at.county.floor_of(captain), Floor::Taken(id("engine")));
    assert_eq!(at.county[captain].heard(&at.city[engine]), (5..15).collect::<Vec<_>>());
    assert_eq!(at.county[captain].heard(&at.county[tanker]), (0..5).collect::<Vec<_>>());

    at.city.release(engine);
    at.county.release(tanker);
    at.settle();
    at.county.press(tanker);
    at.talk(&[], &[tanker], 1);
    at.talk(&[], &[tanker], 3);
    assert_eq!(at.city.floor_of(chief), Floor::Taken(id("tanker@county.example")));
    assert_eq!(at.city[chief].heard(&at.county[tanker]), [16, 17, 18]);

    at.city.core.unpatch(at.city.now, PATCH).unwrap();
    at.settle();
    at.city.press(engine);
    assert_eq!((at.city.floor_of(engine), at.county.floor_of(tanker)), (Floor::Granted, Floor::Granted));
}
