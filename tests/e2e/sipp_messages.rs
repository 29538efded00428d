//! SIPp at both ends of a short message, and the operator's commands for messages.

use serde_json::json;

use crate::gateway::{Gateway, id};
use crate::process::eventually;
use crate::sipp::Sipp;

fn with_messaging<'a>(gateway: &'a Gateway, user: &'a str) -> Sipp<'a> {
    let sipp = Sipp::signed_on(gateway, user);
    sipp.start("publish-data-settings", &[]).assert_passes();
    sipp
}

#[test]
fn sipp_sends_a_message_that_waits_for_sipp_and_is_told_that_it_was_read() {
    let gateway = Gateway::on_loopback("");
    let [chief, ladder] = ["chief", "ladder"].map(|user| with_messaging(&gateway, user));
    chief.start("send-message", &[("peer", "ladder")]).assert_passes();
    let message = &gateway.ask("messages")[0];
    assert_eq!([&message["text"], &message["recipients"][0]["state"]], ["Water is on.", "waiting"]);

    assert!(ladder.start("take-message", &[]).assert_passes().contains(&id("chief")));
    ladder.start("report-read", &[("peer", "chief")]).assert_passes();
    assert!(chief.start("take-message", &[]).assert_passes().contains(&id("ladder")));
    assert_eq!(gateway.ask("messages ladder")[0]["tally"], json!({ "read": 1, "got": 0, "waiting": 0, "failed": 0 }));

    let ladder_of_message = format!("ladder {}", &message["id"].as_str().unwrap()[..8]);
    eventually("the ladder had the last response", || {
        let rungs = gateway.ask(&ladder_of_message)["rungs"].clone();
        let last = rungs.as_array().unwrap().last().unwrap();
        last["party"] == id("chief") && last["summary"] == "200 OK (MESSAGE)"
    });
    let shown = gateway.ask(&ladder_of_message).to_string();
    assert!(shown.contains("MESSAGE, report: delivered and read") && !shown.contains("Water"), "{shown}");
}
