//! The officer's commands about a user whose handset is at another vehicle.

use std::net::UdpSocket;

use bodies::{
    Builder, LocationInfo,
    location::{Coordinate, Report},
};
use serde_json::json;

use crate::{
    fleet::enrol,
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

#[test]
fn a_user_at_another_vehicle_is_shown_located_called_and_hung_up() {
    let (first, first_address) = Folder::runnable("");
    first.talkgate("fleet init engine1").success();
    let (second, second_address) = enrol(&first, "engine2");
    second.talkgate(&format!("fleet meet {first_address}")).success();
    let (_first, mut daemon) = (first.start(), second.start());
    let mut chief = Handset::udp(second_address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    eventually(|| first.json("users chief")[0]["registered"] == true);
    assert_documented(&first.json("users chief")[0]);
    assert_has(&first.talkgate("users").success(), "at engine2");
    assert_has(&first.talkgate("why chief").success(), "a handset is registered at engine2");

    std::thread::scope(|scope| {
        let locating = scope.spawn(|| first.talkgate("locate chief").success());
        chief.await_request("MESSAGE");
        let coordinate = Some(Coordinate { latitude: 45.0, longitude: -22.5, ..Coordinate::default() });
        let report = LocationInfo::Report(Report { coordinate, ..Report::default() });
        assert_eq!(chief.ask("MESSAGE", Builder::new().with(&report)), 200);
        let shown = locating.join().unwrap();
        assert!(shown.contains("45.00000  -22.50000") && !shown.contains("LAST KNOWN"), "{shown}");
    });

    let mut pump = Handset::udp(first_address, "pump");
    assert_eq!(pump.register("hunter2"), 200);
    let media = [first_address, second_address].map(|at| UdpSocket::bind((at.ip(), 0)).unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| chief.answer(&media[1]));
        assert_eq!(pump.call("chief", &media[0]), 200);
    });
    assert_eq!(second.json("revoke chief"), json!({ "calls": 0, "passed_to": ["engine1"] }));
    assert_eq!(first.talkgate("hangup chief").success(), "passed on to engine2\n");
    pump.await_request("BYE");

    daemon.kill();
    eventually(|| first.talkgate("users").success().contains("out of reach"));
    assert_has(&first.talkgate("locate chief").success(), "was last at a vehicle that is out of reach");
}
