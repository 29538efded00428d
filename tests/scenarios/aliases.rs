//! Functional aliases (9A.2.2), and calls to and from them.

use bodies::AliasPresence;
use bodies::alias::Status;
use mcptt::config::{Alias, AliasLimits, Right};
use sip::Method;
use talkgate_tests::sim::*;
use wire::floor::{Kind, Text};

use crate::private_refusals::NO_PARTY;

/// The chief or the engine may be `command`, one at a time. The engine and the ladder may both be `pump`.
pub(crate) fn with_roles() -> Site {
    Site::with(|site| {
        site.0.aliases = vec![
            Alias {
                id: id("command"),
                users: vec![id("chief"), id("engine")],
                max_activations: Some(1),
                allow_takeover: true,
            },
            Alias {
                id: id("pump"),
                users: vec![id("engine"), id("ladder")],
                max_activations: None,
                allow_takeover: false,
            },
        ];
    })
}

pub(crate) fn watch(net: &mut Net, phone: Phone, user: &str) -> Outcome {
    let draft = Draft::new("SUBSCRIBE").header("Event", "presence").header("Expires", u32::MAX);
    let draft = draft.info(uri("mcptt-request-uri", &id(user)));
    net.send(phone, draft.extension("request-type", "functional-alias-status-determination"))
}

pub(crate) fn notified(net: &Net, phone: Phone) -> Vec<(String, Status)> {
    let document: AliasPresence = part_of(net[phone].last(Method::Notify));
    document.aliases.into_iter().map(|alias| (alias.id, alias.status.unwrap())).collect()
}

/// The alias in the Floor Taken that the listener gets when the talker presses.
fn shown(net: &mut Net, talker: Phone, listener: Phone) -> Option<String> {
    net.press(talker);
    let taken = net[listener].floor_messages.last().unwrap().clone();
    assert_eq!(taken.kind, Kind::Taken);
    net.release(talker);
    taken.long.text(Text::FunctionalAlias).map(str::to_owned)
}

#[test]
fn each_publish_is_the_whole_set_of_aliases_and_is_notified() {
    let (mut net, [engine]) = with_roles().signed_on(["engine"]);
    watch(&mut net, engine, "engine").assert_ok();
    assert_eq!(notified(&net, engine), []);
    net.activate(engine, &["command", "pump"], false).assert_ok();
    assert_eq!(notified(&net, engine), [(id("command"), Status::Activated), (id("pump"), Status::Activated)]);
    assert_eq!(part_of::<AliasPresence, _>(net[engine].last(Method::Notify)).p_id.as_deref(), Some("fa-1"));
    net.activate(engine, &["pump"], false).assert_ok();
    assert_eq!(notified(&net, engine), [(id("pump"), Status::Activated)]);
    net.send(engine, net.alias_draft(engine, &["pump"], false).header("Expires", 0)).assert_ok();
    assert_eq!(notified(&net, engine), []);
    net.assert_nothing_left();
}

#[test]
fn an_alias_is_published_for_oneself_and_for_ever_and_only_by_its_users() {
    let (mut net, [chief, engine]) = with_roles().signed_on(["chief", "engine"]);
    net.send(chief, net.alias_draft(engine, &["pump"], false).header("Expires", 60)).assert_status(403);
    let draft = net.alias_draft(engine, &["pump"], false);
    for draft in [draft.clone().header("Expires", 60), draft.without("Expires")] {
        assert_eq!(net.send(engine, draft).assert_status(423).header("Min-Expires"), Some("4294967295"));
    }
    watch(&mut net, chief, "chief").assert_ok();
    net.activate(chief, &["pump", "unheard-of"], false).assert_ok();
    assert_eq!(notified(&net, chief), []);
    net.assert_nothing_left();
}

#[test]
fn watching_anothers_aliases_takes_a_right() {
    let mut site = with_roles();
    site.set_right("chief", Right::QueryFunctionalAliasOtherUser, true);
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    watch(&mut net, engine, "chief").assert_status(403);
    watch(&mut net, chief, "engine").assert_ok();
    net.activate(engine, &["pump"], false).assert_ok();
    assert_eq!(notified(&net, chief), [(id("pump"), Status::Activated)]);
    net.assert_nothing_left();
}

#[test]
fn a_take_over_needs_the_right_the_aliass_consent_and_the_wish() {
    for (has_right, allowed) in [(true, true), (true, false), (false, true)] {
        let mut site = with_roles();
        site.set_right("chief", Right::TakeoverFunctionalAliasOtherUser, has_right);
        site.0.aliases[0].allow_takeover = allowed;
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        for (phone, name) in [(engine, "engine"), (chief, "chief")] {
            watch(&mut net, phone, name).assert_ok();
            net.activate(phone, &["command"], false).assert_ok();
        }
        let (possible, only_if) =
            (has_right && allowed, |so: bool, status| Vec::from_iter(so.then(|| (id("command"), status))));
        assert_eq!(notified(&net, chief), only_if(possible, Status::TakeOverPossible));
        assert_eq!(notified(&net, engine), only_if(true, Status::Activated));
        net.activate(chief, &["command"], true).assert_ok();
        assert_eq!(notified(&net, chief), only_if(possible, Status::Activated));
        assert_eq!(notified(&net, engine), only_if(!possible, Status::Activated));
        net.assert_nothing_left();
    }
}

#[test]
fn an_alias_is_free_again_when_its_holder_signs_off() {
    let (mut net, [chief, engine]) = with_roles().signed_on(["chief", "engine"]);
    net.activate(engine, &["command"], false).assert_ok();
    net.register_with(engine, net.register_draft(engine).header("Expires", 0), PASSWORD).assert_ok();
    watch(&mut net, chief, "chief").assert_ok();
    net.activate(chief, &["command"], false).assert_ok();
    assert_eq!(notified(&net, chief), [(id("command"), Status::Activated)]);
    net.assert_nothing_left();
}

#[test]
fn an_active_alias_is_in_the_invite_and_floor_taken_and_any_other_is_stripped() {
    for (is_private, active) in [(true, true), (true, false), (false, true), (false, false)] {
        let (mut net, [chief, engine]) = with_roles().affiliated(["chief", "engine"]);
        net.activate(if active { chief } else { engine }, &["command"], false).assert_ok();
        let draft = if is_private { net.private_draft(chief, PRIVATE, &["engine"]) } else { net.call_draft(chief) };
        net.send(chief, draft.acting_as("command")).assert_ok();
        let expected = active.then(|| id("command"));
        assert_eq!(info_of(net[engine].last(Method::Invite)).functional_alias_uri, expected);
        assert_eq!(shown(&mut net, chief, engine), expected);
        net.activate(chief, &[], false).assert_ok();
        assert_eq!(shown(&mut net, chief, engine), None);
        net.assert_nothing_left();
    }
}

#[test]
fn a_private_call_to_an_alias_gets_300_with_its_holder_or_145() {
    let (mut net, [chief, engine]) = with_roles().signed_on(["chief", "engine"]);
    net.pre_establish(chief).assert_ok();
    let call = |net: &mut Net| {
        let invited = net.send(chief, net.private_draft(chief, PRIVATE, &["pump"]).to_alias());
        [invited, net.refer(chief, Draft::session(PRIVATE).to_alias(), &["pump"])]
    };
    for refused in call(&mut net) {
        refused.assert_warning(403, NO_PARTY);
    }
    net.activate(engine, &["pump"], false).assert_ok();
    for redirected in call(&mut net) {
        let response = redirected.assert_status(300);
        assert_eq!((info_of(response).request_uri, response.contacts().count()), (Some(id("engine")), 1));
    }
    assert!(net[engine].received(Method::Invite).is_empty());
    net.assert_only_sessions(1);
    net.assert_nothing_left();
}

#[test]
fn a_first_to_answer_call_to_an_alias_rings_its_holders() {
    let (mut net, [chief, engine, ladder]) = with_roles().signed_on(["chief", "engine", "ladder"]);
    let draft = net.private_draft(chief, FIRST_TO_ANSWER, &["pump"]).to_alias();
    net.send(chief, draft.clone()).assert_warning(403, NO_PARTY);
    for phone in [engine, ladder] {
        net.activate(phone, &["pump"], false).assert_ok();
    }
    net[engine].on_invite = OnInvite::Ring;
    assert_eq!(info_of(net.send(chief, draft).assert_ok()).called_party_id, Some(id("ladder")));
    assert_eq!(info_of(net[engine].last(Method::Invite)).called_functional_alias_uri, Some(id("pump")));
    assert_eq!(shown(&mut net, ladder, chief), Some(id("pump")));
    net.assert_nothing_left();
}

#[test]
fn an_alias_given_up_while_ringing_is_not_shown() {
    let (mut net, [chief, engine]) = with_roles().signed_on(["chief", "engine"]);
    net.activate(engine, &["pump"], false).assert_ok();
    net[engine].on_invite = OnInvite::Ring;
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["pump"]).to_alias());
    net.activate(engine, &[], false).assert_ok();
    net.answer(engine);
    assert_eq!(shown(&mut net, engine, chief), None);
    net.assert_nothing_left();
}

#[test]
fn the_two_lists_of_allowed_aliases_give_171_and_then_172() {
    for (may_call, callable_from, warning) in [
        ("other", "other", Some("171 functional alias not allowed to call this particular functional alias")),
        ("pump", "other", Some("172 functional alias not allowed to be called from this functional alias")),
        ("pump", "command", None),
    ] {
        let mut site = with_roles();
        site.user("chief").alias_limits =
            vec![AliasLimits { alias: id("command"), may_call: vec![id(may_call)], callable_from: vec![] }];
        site.user("engine").alias_limits =
            vec![AliasLimits { alias: id("pump"), may_call: vec![], callable_from: vec![id(callable_from)] }];
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        net.activate(chief, &["command"], false).assert_ok();
        net.activate(engine, &["pump"], false).assert_ok();
        net.pre_establish(chief).assert_ok();
        let referred = net.refer(chief, Draft::session(FIRST_TO_ANSWER).to_alias().acting_as("command"), &["pump"]);
        let invited =
            net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["pump"]).to_alias().acting_as("command"));
        for outcome in [referred, invited] {
            warning.map_or_else(|| outcome.assert_ok(), |warning| outcome.assert_warning(403, warning));
        }
        net.assert_nothing_left();
    }
}
