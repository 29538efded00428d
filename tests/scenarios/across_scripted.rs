//! A foreign server, written out as text, calls on the gateway's server-side identities.

use mcptt::config::{AnswerMode, Member, Right};
use sip::Method;
use talkgate_tests::sim::*;

pub(crate) const TERMINATING: &str = "sip:mcptt-term@fire.example";
pub(crate) const CONTROLLING: &str = "sip:mcptt-ctrl@fire.example";
pub(crate) const FOREIGNER: &str = "sip:officer@foreign.example";
pub(crate) const FOREIGN_GROUP: &str = "sip:tac@foreign.example";
const OTHER_PEERS_USER: &str = "sip:captain@county.example";
const NO_SETTINGS: &str = "146 T-PF unable to determine the service settings for the called user";

/// A gateway with two peers, each with a member in its group. The first is the script that is returned.
pub(crate) fn with_peer(mut site: Site) -> (Net, Phone) {
    let address = ([203, 0, 113, 1], 5060).into();
    site.add_peer("foreign.example", address).probe = false;
    site.add_peer(COUNTY, ([198, 51, 100, 1], 5060).into()).probe = false;
    site.group().members.extend([FOREIGNER, OTHER_PEERS_USER].map(Member::new));
    let mut net = site.start();
    let peer = net.phone("server@foreign.example");
    (net[peer].address, net[peer].offer.host) = (address, address.ip());
    (net, peer)
}

pub(crate) fn naming(draft: Draft, target: &str, caller: &str) -> Draft {
    draft.info(uri("mcptt-request-uri", target) + &uri("mcptt-calling-user-id", caller))
}

/// An INVITE from a focus to the terminating participating function.
pub(crate) fn invitation(net: &Net, peer: Phone, session_type: &str, called: &str, caller: &str) -> Draft {
    let contact = format!("<sip:call-1@{}>;+g.3gpp.mcptt;isfocus", net[peer].address);
    let draft = Draft::session(session_type).to(TERMINATING).header("Contact", contact).sdp(&net[peer].offer);
    let draft = naming(draft, &id(called), caller);
    match session_type {
        "prearranged" | "chat" => draft.info(uri("mcptt-calling-group-id", FOREIGN_GROUP)),
        AMBIENT => draft.extension("ambient-listening-type", "remote-init"),
        _ => draft,
    }
}

fn invite(net: &mut Net, peer: Phone, session_type: &str, called: &str) -> Outcome {
    net.send(peer, invitation(net, peer, session_type, called, FOREIGNER))
}

fn publication(user: &str) -> Draft {
    publication_of_clients(user, &["urn:uuid:1"])
}

fn publication_of_clients(user: &str, clients: &[&str]) -> Draft {
    let affiliations: String = clients.iter().map(|id| format!(r#"<m:affiliation client="{id}"/>"#)).collect();
    let pidf = format!(
        r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="{GROUP}">
        <tuple id="{user}"><status>{affiliations}</status></tuple></presence>"#
    );
    let draft = Draft::new("PUBLISH").to(CONTROLLING).header("Event", "presence").header("Expires", u32::MAX);
    naming(draft, GROUP, user).part("application/pidf+xml", pidf)
}

/// One request of each kind that a peer makes for `user`.
fn requests_for(net: &Net, peer: Phone, user: &str) -> [Draft; 6] {
    let subscription = Draft::new("SUBSCRIBE").to(CONTROLLING).header("Event", "presence").header("Expires", u32::MAX);
    let call_back = naming(Draft::mcptt("MESSAGE").to(TERMINATING), &id("engine"), user);
    [
        publication(user),
        naming(subscription, GROUP, user),
        naming(Draft::session("prearranged").to(CONTROLLING).sdp(&net[peer].offer), GROUP, user),
        naming(Draft::mcptt("MESSAGE").to(CONTROLLING), GROUP, user).flag("alert-ind", true),
        invitation(net, peer, PRIVATE, "engine", user),
        call_back.extension("request-type", "private-call-call-back-request"),
    ]
}

/// Each step mends the one fault that was just refused, and leaves all the later ones.
#[test]
fn a_peers_private_call_is_checked_for_104_146_404_127_and_159_in_that_order() {
    let attempt = |mended: usize| {
        let (mut net, peer) = with_peer(Site::with(|site| {
            site.user("engine").answer_mode = (mended > 1).then_some(AnswerMode::Automatic);
            site.set_right("engine", Right::PrivateCallParticipation, mended > 3);
            site.set_right("engine", Right::ToReceivePrivateCallFromAnyUser, mended > 4);
            site.user("engine").callable_from = vec![id("chief")];
        }));
        if mended > 2 {
            net.signed_on("engine");
        }
        let draft = invitation(&net, peer, PRIVATE, "engine", FOREIGNER);
        // Naming a group does not make it a group call.
        let draft = draft.info(uri("mcptt-calling-group-id", FOREIGN_GROUP));
        let outcome = net.send(peer, if mended > 0 { draft } else { draft.without("Contact") });
        if mended < 5 {
            net.assert_no_calls();
        }
        outcome
    };
    attempt(0).assert_warning(403, "104 isfocus not assigned");
    attempt(1).assert_warning(480, NO_SETTINGS);
    attempt(2).assert_status(404);
    attempt(3).assert_warning(403, "127 user not authorised to be called in private call");
    attempt(4).assert_warning(403, "159 user not authorised to be called by this originating user");
    attempt(5).assert_ok();
}

#[test]
fn a_peers_other_invitations_have_the_checks_of_their_own_clauses() {
    let (mut net, peer) = with_peer(Site::with(|site| {
        site.user("ladder").answer_mode = Some(AnswerMode::Automatic);
        site.set_right("engine", Right::PrivateCallParticipation, false);
    }));
    let [engine, medic] = ["engine", "medic"].map(|name| net.phone(name));
    net.sign_on(engine);
    net.register(medic).assert_ok();
    for kind in ["prearranged", "chat", FIRST_TO_ANSWER, AMBIENT] {
        let draft = invitation(&net, peer, kind, "nobody", FOREIGNER).without("Contact");
        net.send(peer, draft).assert_warning(403, "104 isfocus not assigned");
        invite(&mut net, peer, kind, "ladder").assert_status(404);
    }
    for called in ["medic", "nobody"] {
        invite(&mut net, peer, "prearranged", called).assert_warning(480, NO_SETTINGS);
    }
    invite(&mut net, peer, AMBIENT, "engine")
        .assert_warning(403, "127 user not authorised to be called in private call");
    invite(&mut net, peer, AMBIENT, "medic").assert_ok();
    assert_eq!(net[medic].last(Method::Invite).header("Priv-Answer-Mode"), Some("Auto"));
    invite(&mut net, peer, "prearranged", "engine").assert_ok();
}

#[test]
fn a_peer_is_notified_of_each_client_that_it_has_published_for_its_user() {
    let (mut net, peer) = with_peer(Site::default());
    let [_, subscription, call, ..] = requests_for(&net, peer, FOREIGNER);
    net.send(peer, publication(FOREIGNER)).assert_ok();
    net.send(peer, subscription).assert_ok();
    let notified = |net: &mut Net| -> Vec<String> {
        net.advance_secs(1);
        let document: bodies::Presence = part_of(net[peer].last(Method::Notify));
        let tuple = document.tuples.into_iter().find(|tuple| tuple.id == FOREIGNER).unwrap();
        tuple.affiliations.into_iter().filter_map(|it| it.client).collect()
    };
    let both = ["urn:uuid:2", "urn:uuid:1"];
    net.send(peer, publication_of_clients(FOREIGNER, &both)).assert_ok();
    assert_eq!(notified(&mut net), both);

    let engine = net.signed_on("engine");
    net.affiliate(engine, &[GROUP]).assert_ok();
    net.send(peer, call).assert_ok();
    assert_eq!(notified(&mut net), both);
    net.send(peer, publication_of_clients(FOREIGNER, &both[..1])).assert_ok();
    assert_eq!(notified(&mut net), both[..1]);
}

#[test]
fn group_keys_for_multicast_are_not_passed_on() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    let keys = r#"<MKFC-GKTPs><GKTP xmlns="urn:3gpp:ns:mcpttGKTP:1.0" id="1">c2VjcmV0</GKTP></MKFC-GKTPs>"#;
    let call = net.send(peer, invitation(&net, peer, "prearranged", "engine", FOREIGNER).info(keys));
    assert_eq!(call.statuses(), [183, 200]);
    let body = String::from_utf8_lossy(net[engine].last(Method::Invite).body());
    assert!(body.contains(FOREIGN_GROUP) && !body.contains("GKTP") && !body.contains("c2VjcmV0"), "{body}");
    net.hang_up(peer).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn a_peer_speaks_for_its_own_users_and_for_no_one_elses() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    net.affiliate(engine, &[GROUP]).assert_ok();
    for user in [&id("chief"), OTHER_PEERS_USER] {
        let from_group = |draft: Draft| draft.info(uri("mcptt-calling-group-id", user));
        let alert = from_group(Draft::mcptt("MESSAGE").to(TERMINATING).info(uri("mcptt-request-uri", &id("engine"))));
        for draft in requests_for(&net, peer, user).into_iter().chain([alert.flag("alert-ind", true)]) {
            net.send(peer, draft).assert_warning(403, &format!("foreign.example cannot speak for {user}"));
        }
    }
    assert!(net[engine].requests.is_empty());
    net.assert_no_calls();
    for draft in requests_for(&net, peer, FOREIGNER) {
        net.send(peer, draft).assert_ok();
    }
}

#[test]
fn a_host_that_is_no_peer_can_neither_use_the_server_identities_nor_assert_one() {
    let (mut net, _) = with_peer(Site::default());
    let [engine, _chief] = ["engine", "chief"].map(|name| net.signed_on(name));
    for host in [net.phone("stranger"), net.signed_on("visitor")] {
        for draft in requests_for(&net, host, FOREIGNER) {
            let outcome = net.send(host, draft.header("P-Asserted-Identity", "<sip:mcptt-ctrl@foreign.example>"));
            outcome.assert_status(403);
            assert!(outcome.warnings()[0].ends_with("is not a peer of this gateway"));
        }
        let chief = format!("<{}>", id("unit-chief"));
        let draft = net.private_draft(host, PRIVATE, &["engine"]).header("P-Asserted-Identity", &chief);
        net.send(host, draft.header("From", chief + ";tag=1"))
            .assert_warning(404, "141 user unknown to the participating function");
    }
    assert!(net[engine].requests.is_empty());
}

#[test]
fn a_peers_request_is_never_passed_on_to_a_peer() {
    let (mut net, peer) = with_peer(Site::default());
    for group in [FOREIGN_GROUP, COUNTY_GROUP] {
        let call = naming(Draft::session("prearranged").to(CONTROLLING).sdp(&net[peer].offer), group, FOREIGNER);
        net.send(peer, call).assert_warning(404, "113 group document does not exist");
    }
    for called in ["officer@foreign.example", "captain@county.example"] {
        invite(&mut net, peer, "chat", called).assert_status(404);
    }
    let call = Draft::session(PRIVATE).to(CONTROLLING).sdp(&net[peer].offer);
    for draft in [call, crate::call_back::call_back().to(CONTROLLING)] {
        let draft = draft.info(uri("mcptt-calling-user-id", FOREIGNER)).recipients(&[OTHER_PEERS_USER]);
        net.send(peer, draft).assert_warning(403, "145 unable to determine called party");
    }
    assert!(net.sent.iter().all(|sent| sent.starts_with(b"SIP/2.0")));
    net.assert_nothing_left();
}

#[test]
fn a_peer_has_its_users_private_call_controlled_here() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    let call = net.private_draft(peer, PRIVATE, &["engine"]).to(CONTROLLING);
    net.send(peer, call.info(uri("mcptt-calling-user-id", FOREIGNER))).assert_ok();
    net.press(peer);
    assert_eq!((net.floor_of(engine), net.carried(peer, engine)), (Floor::Taken(FOREIGNER.into()), 3));
    net.hang_up(engine).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn an_ambient_listening_invitation_tells_the_peer_not_to_ring_or_who_may_hang_up() {
    for (kind, header, value) in [
        ("remote-init", "Alert-Info", "<file:///dev/null>"),
        ("local-init", "Feature-Caps", "*;+g.3gpp.mcptt.ambient-listening-call-release"),
    ] {
        let (mut net, peer) = with_peer(Site::with(|site| {
            site.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
            site.set_right("chief", Right::RequestLocallyInitiatedAmbientListening, true);
        }));
        let chief = net.signed_on("chief");
        net.send(chief, net.ambient_draft(chief, kind, "officer@foreign.example")).assert_ok();
        assert_eq!(net[peer].last(Method::Invite).header(header), Some(value));
    }
}

#[test]
fn the_terminating_function_rings_silently_only_when_listened_to_and_refreshes_the_session() {
    for (kind, alert) in [(AMBIENT, Some("<file:///dev/null>")), ("prearranged", None)] {
        let (mut net, peer) = with_peer(Site::default());
        net.signed_on("engine");
        let draft = invitation(&net, peer, kind, "engine", FOREIGNER).header("Supported", "timer");
        let outcome = net.send(peer, draft.header("Session-Expires", 600));
        assert_eq!(outcome.responses.iter().find(|it| it.status() == 183).unwrap().header("Alert-Info"), alert);
        assert_eq!(outcome.assert_ok().header("Session-Expires"), Some("600;refresher=uas"));
    }
}

#[test]
fn a_connect_for_an_invitation_that_names_no_caller_says_anonymous() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    net.pre_establish(engine).assert_ok();
    let contact = format!("<sip:call-1@{}>;isfocus", net[peer].address);
    let draft = Draft::session("prearranged").to(TERMINATING).header("Contact", contact).sdp(&net[peer].offer);
    let names = uri("mcptt-request-uri", &id("engine")) + &uri("mcptt-calling-group-id", FOREIGN_GROUP);
    net.send(peer, draft.info(names)).assert_ok();
    let connect = net[engine].last_signal(wire::call_control::Kind::Connect);
    assert_eq!(connect.inviter, Some("anonymous@anonymous.invalid"));
}

#[test]
fn the_mcptt_info_of_a_peers_200_reaches_the_caller() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    net[peer].on_invite = OnInvite::Stall;
    let call = net.send(engine, net.invite_draft(engine, "chat", FOREIGN_GROUP));
    net.respond(peer, 200, Draft::new("").sdp(&net[peer].offer).info(uri("mcptt-called-party-id", FOREIGN_GROUP)));
    assert_eq!(info_of(net.outcome(engine, &call).assert_ok()).called_party_id.as_deref(), Some(FOREIGN_GROUP));
}

#[test]
fn a_peer_ends_a_hold_and_moves_by_a_re_invite_without_an_offer() {
    for is_relayed in [true, false] {
        let (mut net, peer) = with_peer(Site::default());
        let engine = net.signed_on("engine");
        let seated = net.private_draft(peer, PRIVATE, &["engine"]).to(CONTROLLING);
        let draft = match is_relayed {
            true => invitation(&net, peer, "prearranged", "engine", FOREIGNER),
            false => seated.info(uri("mcptt-calling-user-id", FOREIGNER)),
        };
        net.send(peer, draft).assert_ok();
        net.press(engine);
        net[peer].offer.direction = "inactive";
        net.send_in_call(peer, net.reinvite_draft(peer)).assert_ok();
        net.talk(engine, 3);
        assert!(net.heard(peer, engine).is_empty());

        net[peer].acknowledges = false;
        let outcome = net.send_in_call(peer, Draft::new("INVITE"));
        assert_eq!(sdp_of(outcome.assert_ok()).speech.direction, bodies::sdp::Direction::SendRecv);
        (net[peer].offer.direction, net[peer].offer.rtp_port) = ("sendrecv", 4100);
        let ack = Draft::new("ACK").header("CSeq", format!("{} ACK", outcome.request.cseq()));
        net.send_in_call(peer, ack.sdp(&net[peer].offer));
        net.talk(engine, 3);
        assert_eq!(net.heard(peer, engine), [3, 4, 5]);
    }
}

#[test]
fn a_peer_moves_in_its_answer_to_our_session_refresh() {
    let (mut net, peer) = with_peer(Site::default());
    let engine = net.signed_on("engine");
    let draft = invitation(&net, peer, "prearranged", "engine", FOREIGNER).header("Allow", "INVITE, ACK, BYE");
    net.send(peer, draft.header("Session-Expires", 90)).assert_ok();
    net[peer].offer.rtp_port = 4100;
    net.advance_secs(60);
    assert_eq!(net[peer].received(Method::Invite).len(), 1);
    net.talk(engine, 3);
    assert_eq!(net.heard(peer, engine), [0, 1, 2]);
}
