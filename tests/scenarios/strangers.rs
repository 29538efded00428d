//! What someone who knows every tag, port and SSRC still cannot do from an address of its own.
//!
//! Each intruder copies a rightful handset, which then does the same thing to show that the copy was good.

use sip::Method;
use talkgate_tests::sim::*;
use wire::floor::{Kind, Message, Text};

/// Runs `test` in a call of the chief, the engine and the ladder, with each kind of intruder: a host that has not
/// registered, a user who is no member, and a member who is in the call.
fn with_each_intruder(test: impl Fn(&mut Net, [Phone; 2], Phone)) {
    for name in ["nobody", "visitor", "ladder"] {
        println!("the intruder is {name}");
        let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
        let intruder = match name {
            "nobody" => net.phone(name),
            "visitor" => net.signed_on(name),
            _ => ladder,
        };
        test(&mut net, [chief, engine], intruder);
    }
}

/// From now on the intruder uses the victim's dialog, gateway ports and SSRC.
fn copy_call(net: &mut Net, intruder: Phone, victim: Phone) {
    net[intruder].dialogs = net[victim].dialogs.clone();
    net[intruder].offer.ssrc = net[victim].offer.ssrc;
}

/// The status that an intruder gets in the end. It answers a challenge with the only password that it has, its own.
fn insists(net: &mut Net, intruder: Phone, send: impl FnOnce(&mut Net) -> Outcome) -> u16 {
    let first = send(net);
    net.answer_challenge(intruder, first).response().status()
}

fn claiming_to_be(net: &Net, victim: Phone, draft: Draft) -> Draft {
    let identity = format!("<{}>", net[victim].public_identity());
    let draft = draft.header("P-Asserted-Identity", &identity).header("P-Preferred-Identity", &identity);
    draft.header("From", format!("{identity};tag=1"))
}

#[test]
fn no_request_counts_under_another_users_name() {
    with_each_intruder(|net, [_, engine], intruder| {
        let medic = net.signed_on("medic");
        let watch = Draft::new("SUBSCRIBE").header("Event", "presence").info(uri("mcptt-request-uri", &id("medic")));
        let drafts = [
            net.settings_draft(medic, Answer::Manual),
            net.affiliation_draft(medic, &[GROUP]),
            watch,
            net.private_draft(medic, PRIVATE, &["engine"]),
            net.pre_establish_draft(medic),
            net.message_draft(medic).flag("alert-ind", true),
        ];
        for draft in drafts {
            let draft = claiming_to_be(net, medic, draft);
            let state =
                |net: &Net| (format!("{:?}", (net.core.users(net.now), net.core.groups())), net[engine].requests.len());
            let before = state(net);
            let status = insists(net, intruder, |net| net.send(intruder, draft.clone()));
            assert!(matches!(status, 403 | 404), "{draft:?}");
            assert_eq!(state(net), before);
            net.send(medic, draft).assert_ok();
        }
    });
}

#[test]
fn a_caller_is_shown_as_who_it_is_whatever_its_body_says() {
    let (mut net, [chief, engine, visitor]) = Site::default().signed_on(["chief", "engine", "visitor"]);
    for caller in [visitor, chief] {
        let draft = net.private_draft(caller, PRIVATE, &["engine"]).info(uri("mcptt-calling-user-id", &id("chief")));
        net.send(caller, draft).assert_ok();
        assert_eq!(info_of(net[engine].last(Method::Invite)).calling_user_id, Some(net[caller].id()));
        net.hang_up(caller).assert_ok();
    }
}

#[test]
fn no_one_else_ends_a_registration_a_publication_or_an_affiliation() {
    with_each_intruder(|net, [_, engine], intruder| {
        let tag = net.publish_settings(engine, Answer::Automatic).assert_ok().header("SIP-ETag").unwrap().to_owned();
        let log_off =
            Draft::new("PUBLISH").header("Event", "poc-settings").header("SIP-If-Match", tag).header("Expires", 0);
        let (leave, deregister) = (net.affiliation_draft(engine, &[]), net.register_draft(engine).header("Expires", 0));
        let deregister = deregister.header("Contact", "*");
        assert!(!net.send(intruder, leave.clone()).response().is_success());
        assert!(!net.send(intruder, log_off.clone()).response().is_success());
        net.register_with(intruder, deregister.clone(), PASSWORD).assert_status(403);
        assert!(net[engine].is_in_call() && net.core.groups()[0].affiliated.contains(&id("engine")));

        let registered = net.core.summary().registrations;
        net.send(engine, leave).assert_ok();
        assert!(!net[engine].is_in_call());
        net.send(engine, log_off).assert_ok();
        net.register_with(engine, deregister, PASSWORD).assert_ok();
        assert_eq!(net.core.summary().registrations, registered - 1);
    });
}

#[test]
fn no_one_else_ends_a_handsets_call() {
    with_each_intruder(|net, [chief, engine], intruder| {
        copy_call(net, intruder, engine);
        assert_eq!(insists(net, intruder, |net| net.hang_up(intruder)), 403);
        net.assert_conversation(chief, engine);
        net.hang_up(engine).assert_ok();
        assert_eq!(net.core.summary().legs, 2);
    });
}

#[test]
fn no_one_else_cancels_a_call_that_rings() {
    with_each_intruder(|net, [chief, _], intruder| {
        let medic = net.signed_on("medic");
        net[medic].on_invite = OnInvite::Ring;
        let call = net.send(chief, net.private_draft(chief, PRIVATE, &["medic"]).header("Answer-Mode", "Manual"));
        net.cancel(intruder, &call).assert_status(481);
        assert!(net.outcome(chief, &call).is_pending());
        net.cancel(chief, &call).assert_ok();
        net.outcome(chief, &call).assert_status(487);
    });
}

#[test]
fn no_one_else_answers_or_declines_a_call_that_rings() {
    for status in [200, 486] {
        with_each_intruder(|net, [chief, _], intruder| {
            let medic = net.signed_on("medic");
            net[medic].on_invite = OnInvite::Ring;
            let call = net.send(chief, net.private_draft(chief, PRIVATE, &["medic"]).header("Answer-Mode", "Manual"));
            let invite = net[medic].last(Method::Invite).clone();
            let copy = |name| format!("{name}: {}\r\n", invite.header(name).unwrap());
            let copied = ["Via", "From", "Call-ID", "CSeq"].map(copy).concat();
            for (phone, counts) in [(intruder, false), (medic, true)] {
                let (to, address, sdp) = (invite.header("To").unwrap(), net[phone].address, &net[phone].offer);
                let rest = format!("Contact: <sip:{address}>\r\nContent-Type: application/sdp\r\n\r\n{sdp}");
                net.send_bytes(phone, format!("SIP/2.0 {status} Reason\r\n{copied}To: {to};tag=callee\r\n{rest}"));
                assert_eq!(net.outcome(chief, &call).statuses().contains(&status), counts);
            }
        });
    }
}

#[test]
fn only_a_member_joins_a_call_or_sees_who_is_in_it() {
    let (mut net, [chief, _engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.hang_up(ladder).assert_ok();
    let session = net[chief].dialog().target.clone();
    let (nobody, visitor) = (net.phone("nobody"), net.signed_on("visitor"));
    for (phone, status) in [(nobody, 404), (visitor, 403)] {
        for draft in [net.call_draft(phone), net.call_draft(phone).to(&session)] {
            net.send(phone, draft).assert_status(status);
        }
        assert_eq!(insists(&mut net, phone, |net| net.send(phone, net.call_draft(phone).emergency(true))), 403);
        net.watch_roster(phone, &session, 60).assert_status(status);
    }
    net.send(ladder, net.call_draft(ladder).to(&session)).assert_ok();
    net.watch_roster(ladder, &session, 60).assert_ok();
    net.press(chief);
    assert_eq!([nobody, visitor, ladder].map(|listener| net.carried(chief, listener)), [0, 0, 3]);
}

#[test]
fn no_third_user_joins_a_private_call() {
    let (mut net, [chief, engine, visitor]) = Site::default().signed_on(["chief", "engine", "visitor"]);
    net.call_user(chief, "engine").assert_ok();
    let session = net[chief].dialog().target.clone();
    for draft in [net.call_draft(visitor), Draft::session("prearranged").sdp(&net[visitor].offer)] {
        assert!(!net.send(visitor, draft.to(&session)).response().is_success());
    }
    net.press(chief);
    assert_eq!([visitor, engine].map(|listener| net.carried(chief, listener)), [0, 3]);
}

#[test]
fn no_one_else_calls_through_a_handsets_pre_established_session() {
    with_each_intruder(|net, [_, engine], intruder| {
        let medic = net.signed_on("medic");
        net.pre_establish(medic).assert_ok();
        copy_call(net, intruder, medic);
        let invitations = net[engine].received(Method::Invite).len();
        assert!(!net.refer(intruder, Draft::session(PRIVATE), &["engine"]).response().is_success());
        assert_eq!(net[engine].received(Method::Invite).len(), invitations);
        net.refer(medic, Draft::session(PRIVATE), &["engine"]).assert_ok();
        assert_eq!(net[engine].received(Method::Invite).len(), invitations + 1);
    });
}

#[test]
fn no_one_else_takes_or_releases_the_floor_on_a_handsets_leg() {
    with_each_intruder(|net, [chief, engine], intruder| {
        copy_call(net, intruder, engine);
        net.press(intruder);
        assert_eq!(net.floor_of(chief), Floor::Idle);
        net.press(engine);
        net.release(intruder);
        assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
        net.release(engine);
        assert_eq!(net.floor_of(chief), Floor::Idle);
    });
}

#[test]
fn a_floor_message_speaks_for_its_leg_whatever_user_ssrc_and_priority_it_names() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    let [request, release] = [Kind::Request, Kind::Release].map(|kind| {
        let mut message = Message { priority: Some(200), ..Message::new(kind, net[chief].offer.ssrc) };
        message.long.set_text(Text::UserId, &id("chief")).unwrap();
        message
    });
    net.send_floor(ladder, &request);
    assert_eq!(net.floor_of(engine), Floor::Taken(id("ladder")));
    net.release(ladder);

    net.press(engine);
    net.send_floor(ladder, &request);
    assert_eq!(net.floor_of(engine), Floor::Granted);
    net.send_floor(chief, &request);
    net.release(engine);
    net.send_floor(ladder, &release);
    assert_eq!(net.floor_of(engine), Floor::Taken(id("chief")));
    net.send_floor(chief, &release);
    assert_eq!(net.floor_of(engine), Floor::Idle);
}

#[test]
fn no_one_else_is_heard_through_the_talkers_gate() {
    with_each_intruder(|net, [chief, engine], intruder| {
        copy_call(net, intruder, engine);
        net.press(engine);
        // Before the talker's first packet, and after it.
        assert_eq!([intruder, engine, intruder].map(|talker| net.carried(talker, chief)), [0, 3, 0]);
    });
}

#[test]
fn a_member_without_the_floor_is_not_heard_under_the_talkers_ssrc() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net[ladder].offer.ssrc = net[engine].offer.ssrc;
    net.press(engine);
    assert_eq!([ladder, engine].map(|talker| net.carried(talker, chief)), [0, 3]);
}

#[test]
fn no_one_else_draws_a_handsets_voice_to_itself() {
    with_each_intruder(|net, [chief, engine], intruder| {
        copy_call(net, intruder, engine);
        net[intruder].offer.rtp_port = 6000;
        let draw = |net: &mut Net, phone: Phone| {
            net.send_rtp(phone, &[]);
            net.talk(phone, 1);
            ["INVITE", "UPDATE"].map(|method| {
                let offer = Draft::new(method).sdp(&net[phone].offer);
                insists(net, phone, |net| net.send_in_call(phone, offer))
            })
        };
        // The second try comes when the engine has been silent for long enough to have moved.
        for silence in [0, 16] {
            net.advance_secs(silence);
            assert_eq!(draw(net, intruder), [403; 2]);
            net.press(chief);
            assert_eq!([intruder, engine].map(|listener| net.carried(chief, listener)), [0, 3]);
            net.release(chief);
        }
        net[engine].offer.rtp_port = 6000;
        assert_eq!(draw(net, engine), [200; 2]);
        net.press(chief);
        assert_eq!(net.carried(chief, engine), 3);
    });
}
