//! SIPp, a SIP stack that we did not write, as the handsets of the DPDK gateway.

use std::collections::BTreeSet;

use handset::{Event, Urgency};
use serde_json::json;

use crate::gateway::{Driver, Family, GROUP, Gateway, id};
use crate::process::{PATIENCE, eventually, in_own_network};
use crate::sipp::Sipp;

/// Without buffering, the caller's 200 shows that somebody has answered.
fn gateway() -> Gateway {
    Gateway::start(Driver::Dpdk, Family::V4, "media_buffering = false")
}

#[test]
fn sipp_calls_the_group_and_sipp_answers() {
    in_own_network(|| {
        let gateway = gateway();
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        assert_eq!(gateway.ask("groups")[0]["affiliated"], json!([id("chief"), id("ladder")]));
        assert_eq!(gateway.ask("users ladder")[0]["clients"][0]["answer_mode"], "automatic");

        let answering = ladder.start("answer-group-call", &[]);
        chief.start("group-call", &[]).assert_passes();
        answering.assert_passes();
        eventually("the call was over", || gateway.ask("calls") == json!([]));
        assert_eq!(gateway.ask("why"), json!([]));
    });
}

#[test]
fn sipp_calls_the_group_and_a_soft_handset_answers() {
    in_own_network(|| {
        let gateway = gateway();
        let pump = gateway.handset("pump", |_| {});
        Sipp::signed_on(&gateway, "chief").start("group-call", &[]).assert_passes();
        let (group, caller) = (Some(GROUP.to_owned()), Some(id("chief")));
        for wanted in [Event::Incoming { group, caller, urgency: Urgency::Normal, ringing: false }, Event::CallEnded] {
            pump.wait_for(PATIENCE, |event| *event == wanted).unwrap();
        }
    });
}

#[test]
fn sipp_places_an_adhoc_call_and_sipp_answers() {
    in_own_network(|| {
        let gateway = gateway();
        let pump = gateway.handset("pump", |_| {});
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        let answering = ladder.start("answer-adhoc-call", &[]);
        chief.start("adhoc-call", &[("first", "ladder"), ("second", "pump")]).assert_passes();
        answering.assert_passes();
        let is_from_chief =
            |event: &Event| matches!(event, Event::Incoming { caller, .. } if *caller == Some(id("chief")));
        pump.wait_for(PATIENCE, is_from_chief).unwrap();
        pump.wait_for(PATIENCE, |event| *event == Event::CallEnded).unwrap();
        assert_eq!([gateway.ask("calls"), gateway.ask("why")], [json!([]), json!([])]);
        let drawn = gateway.ask("ladder pump");
        let invites = drawn["rungs"].as_array().unwrap().iter().filter(|rung| rung["summary"] == "INVITE");
        let parties: BTreeSet<_> = invites.map(|rung| rung["party"].as_str().unwrap().to_owned()).collect();
        assert_eq!(parties, ["chief", "ladder", "pump"].map(id).into());
    });
}

#[test]
fn a_soft_handset_places_an_adhoc_call_by_criteria_in_an_emergency() {
    in_own_network(|| {
        let gateway = gateway();
        let [chief, pump] = ["chief", "pump"].map(|user| gateway.handset(user, |_| {}));
        let call = handset::Call::adhoc_by_criteria(format!("group={GROUP}")).with_urgency(Urgency::Emergency);
        chief.act(|handset, now| handset.call(now, call));
        pump.wait_for(PATIENCE, |event| matches!(event, Event::Incoming { urgency: Urgency::Emergency, .. })).unwrap();
        chief.wait_for(PATIENCE, |event| *event == Event::Connected).unwrap();
        let call = &gateway.ask("calls")[0];
        assert_eq!([&call["kind"], &call["missing"][0]["reason"]], ["adhoc", "unreachable"]);
        assert_eq!(gateway.ask("alerts")[0]["user"], id("chief"));
    });
}

#[test]
fn sipp_with_the_wrong_password_is_not_registered() {
    in_own_network(|| {
        let gateway = gateway();
        let mut chief = Sipp::new(&gateway, "chief");
        chief.password = "guess";
        let (passed, messages) = chief.start("register", &[]).outcome();
        assert!(!passed && messages.contains("Authorization: Digest"), "{messages}");
        assert_eq!(gateway.ask("status")["registrations"], 0);
    });
}
