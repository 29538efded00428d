//! Bodies past the stated limits, through the whole gateway.

use talkgate_tests::sim::*;

#[test]
fn a_body_past_a_limit_is_refused_at_once_by_name_and_leaves_nothing() {
    let (mut net, [chief, _engine]) = Site::default().affiliated(["chief", "engine"]);
    let call = net.call_draft(chief);
    let nested = |depth: usize| call.clone().info("<a>".repeat(depth - 2) + &"</a>".repeat(depth - 2));
    let parts = |count: usize| (2..count).fold(call.clone(), |draft, index| draft.part(&format!("a/b{index}"), "c"));
    let entity = |level: u8| format!(r#"<!ENTITY e{level} "{}">"#, format!("&e{};", level - 1).repeat(10));
    let entities: String = (1..10).map(entity).collect();
    let laughs = format!(r#"<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><mcpttinfo>&e9;</mcpttinfo>"#);
    let laughs = Draft::mcptt("INVITE").sdp(&net[chief].offer).part("application/vnd.3gpp.mcptt-info+xml", laughs);
    for (draft, limit) in [(nested(33), "32"), (nested(8000), "32"), (parts(17), "16"), (laughs, "DTD")] {
        let refused = net.send(chief, draft);
        refused.assert_status(400);
        assert!(refused.warnings()[0].contains(limit), "{:?}", refused.warnings());
        net.assert_no_calls();
    }
    for draft in [nested(32), parts(16)] {
        net.send(chief, draft).assert_ok();
        net.hang_up(chief).assert_ok();
    }
    net.assert_nothing_left();
}
