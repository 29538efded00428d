//! What a gateway does to find out whether a handset is still there, and to bring it back.

use bodies::sdp::Direction;
use bodies::{Body, McpttInfo, Sdp};
use handset::{AnswerMode, Call, Channel, Config, Event, Frame, Handset, SessionType, Urgency};
use sip::digest::Credentials;
use sip::{Cause, Method, Request, Response, SessionId};
use wire::floor::Kind;

use crate::rig::{AUDIO, GROUP, Rig, SIP, answer, config, gateway, granted, part, sdp};

const PUMP: &str = "sip:pump@county.example";

fn manual() -> Config {
    Config { answer_mode: AnswerMode::Manual, ..config() }
}

fn group_call(kind: SessionType) -> McpttInfo {
    McpttInfo { session_type: Some(kind), calling_group_id: Some(GROUP.into()), ..Default::default() }
}

fn taken_at_once() -> [Event; 2] {
    [
        Event::Incoming { group: Some(GROUP.into()), caller: None, urgency: Urgency::Normal, ringing: false },
        Event::Connected,
    ]
}

#[track_caller]
fn response(rig: &mut Rig) -> Response {
    let sip::Event::Response { response, .. } = rig.at_gateway() else { panic!("no response came") };
    response
}

#[track_caller]
fn ask(rig: &mut Rig, session: SessionId, request: Request) -> Response {
    rig.gateway.session_request(rig.now, session, request);
    response(rig)
}

/// Challenges what the handset sends next, and returns the request that it sends instead.
#[track_caller]
fn challenge(rig: &mut Rig, nonce: &str) -> Request {
    let first = Request::parse(&rig.handset.poll_transmit().unwrap().bytes).unwrap();
    let demand = format!("Digest realm=\"county.example\", nonce=\"{nonce}\", qop=\"auth\"");
    rig.gateway.turn_away(rig.flow, &first, Response::new(401).with("WWW-Authenticate", demand));
    let refusal = rig.gateway.poll_transmit().unwrap().bytes;
    rig.handset.handle_datagram(rig.now, Channel::Sip, gateway(SIP), &refusal);
    let mut sent = std::iter::from_fn(|| rig.handset.poll_transmit()).map(|it| Request::parse(&it.bytes).unwrap());
    let second = sent.find(|request| request.method() != Method::Ack).expect("the request is sent again");
    assert_eq!((second.method(), second.cseq()), (first.method(), first.cseq() + 1));
    let proof = second.header("Authorization").unwrap();
    assert!(proof.contains(nonce) && Credentials::parse(proof).unwrap().proves(second.method().as_str(), "secret"));
    rig.gateway.handle_message(rig.now, rig.flow, &second.to_bytes());
    second
}

#[test]
fn it_answers_options_in_a_call_and_out_of_one() {
    let (mut rig, session) = Rig::in_call(config());
    assert_eq!(ask(&mut rig, session, Request::in_dialog(Method::Options)).status(), 200);
    let mut rig = Rig::new(config());
    rig.gateway.request(rig.now, rig.flow, Request::new(Method::Options, config().id));
    assert!(response(&mut rig).has_token("Allow", "UPDATE"));
}

#[test]
fn it_answers_update_and_reinvite_with_and_without_an_offer() {
    let (mut rig, session) = Rig::in_call(config());
    for method in [Method::Update, Method::Invite] {
        let bare = Request::in_dialog(method);
        let informing = bare.clone().with_body(McpttInfo::CONTENT_TYPE, McpttInfo::default().to_bytes());
        let offering = bare.clone().with_body(Sdp::CONTENT_TYPE, sdp(""));
        for (request, has_offer) in [(bare.clone(), false), (informing, false), (offering, true)] {
            let response = ask(&mut rig, session, request);
            let has_sdp = response.content_type() == Some(Sdp::CONTENT_TYPE);
            assert_eq!((response.status(), has_sdp), (200, has_offer || method == Method::Invite));
            assert_eq!(response.contacts().next().unwrap().param("+g.3gpp.mcptt"), Some(""));
        }
        assert_eq!(ask(&mut rig, session, bare.with_body(Sdp::CONTENT_TYPE, "v=0\r\n")).status(), 488);
    }
    assert_eq!((rig.events(), rig.handset.in_call()), (vec![], true));
}

#[test]
fn a_reinvite_without_an_offer_ends_a_hold() {
    let (mut rig, session) = Rig::in_call(config());
    let hold = sdp("").replace("m=application", "a=inactive\r\nm=application");
    let held = ask(&mut rig, session, Request::in_dialog(Method::Invite).with_body(Sdp::CONTENT_TYPE, hold));
    let resumed = ask(&mut rig, session, Request::in_dialog(Method::Invite));
    assert_eq!([held, resumed].map(|it| part::<Sdp>(&it).speech.direction), [Direction::Inactive, Direction::SendRecv]);
}

#[test]
fn after_a_restart_it_knows_nothing_of_its_old_dialog() {
    for method in [Method::Update, Method::Invite, Method::Options, Method::Info] {
        let (mut rig, session) = Rig::in_call(config());
        rig.handset = Handset::new(config(), rig.handset.addresses(), [3; 32]);
        assert_eq!(ask(&mut rig, session, Request::in_dialog(method)).status(), 481, "{method}");
    }
}

#[test]
fn it_answers_a_challenge_to_a_call_and_to_each_request_in_it() {
    let mut rig = Rig::new(config());
    rig.handset.call(rig.now, Call::prearranged(GROUP));
    challenge(&mut rig, "first");
    let sip::Event::Invite { session, .. } = rig.at_gateway() else { panic!("no INVITE came") };
    rig.gateway.accept(rig.now, session, answer(""));
    assert!(matches!(rig.at_gateway(), sip::Event::Confirmed { .. }));

    rig.handset.change_urgency(rig.now, Urgency::Emergency, false);
    challenge(&mut rig, "second");
    rig.serve(Method::Invite, answer(""));
    assert_eq!(rig.events(), [Event::Connected, Event::UrgencyChanged(Urgency::Emergency)]);

    rig.handset.hang_up(rig.now);
    challenge(&mut rig, "third");
    assert!(matches!(rig.at_gateway(), sip::Event::Ended { cause: Cause::Bye(_), .. }));
}

#[test]
fn an_invitation_to_its_own_call_replaces_the_session_without_ringing() {
    let (mut rig, old) = Rig::in_call(manual());
    let new = rig.invite(&group_call(SessionType::Prearranged), &[("Answer-Mode", "Manual")]);
    assert_eq!(rig.events(), taken_at_once());
    assert!(matches!(rig.at_gateway(), sip::Event::Answered { session, .. } if session == new));
    assert!(matches!(rig.at_gateway(), sip::Event::Ended { session, cause: Cause::Bye(_) } if session == old));
    rig.gateway.end(rig.now, new);
    assert_eq!(rig.events(), [Event::CallEnded]);
}

#[test]
fn a_talker_whose_session_is_replaced_asks_for_the_floor_again_and_speaks_on() {
    let mut rig = Rig::talking(config());
    rig.handset.speak(rig.now, (0..5).map(Frame::numbered));
    rig.invite(&group_call(SessionType::Prearranged), &[]);
    rig.wait(100);
    assert_eq!((rig.events(), rig.floor_kinds()), (taken_at_once().to_vec(), vec![Kind::Request]));
    assert_eq!(rig.sent_to(AUDIO).len(), 1);
    rig.send_kind(Kind::Granted);
    rig.wait(100);
    assert_eq!((rig.events(), rig.sent_to(AUDIO).len()), (vec![granted(100), Event::Spoken], 4));
}

#[test]
fn a_private_call_is_replaced_only_by_the_same_user_and_only_once_it_is_up() {
    for (caller, is_up, status) in [(PUMP, true, 200), ("sip:ladder@county.example", true, 486), (PUMP, false, 486)] {
        let mut rig = Rig::new(config());
        let (session, _) = rig.dial(Call::private(PUMP));
        if is_up {
            rig.gateway.accept(rig.now, session, answer(""));
            assert!(matches!(rig.at_gateway(), sip::Event::Confirmed { .. }));
        }
        let (session_type, calling_user_id) = (Some(SessionType::Private), Some(caller.into()));
        rig.invite(&McpttInfo { session_type, calling_user_id, ..Default::default() }, &[]);
        match rig.at_gateway() {
            sip::Event::Answered { response, .. } | sip::Event::Ended { cause: Cause::Refused(response), .. } => {
                assert_eq!(response.status(), status);
            }
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn an_invitation_to_a_chat_group_is_taken_at_once_even_in_manual_mode() {
    let mut rig = Rig::new(manual());
    rig.invite(&group_call(SessionType::Chat), &[]);
    assert_eq!(rig.events(), taken_at_once());
}

#[test]
fn voice_follows_the_answer_to_its_own_refresh() {
    let mut rig = Rig::new(config());
    let (session, _) = rig.dial(Call::prearranged(GROUP));
    rig.gateway.accept(rig.now, session, answer("").with("Allow", "INVITE, ACK, BYE"));
    assert!(matches!(rig.at_gateway(), sip::Event::Confirmed { .. }));
    rig.wait(900_000);
    let moved = sdp("").replace(&AUDIO.to_string(), "20010");
    rig.serve(Method::Invite, Response::new(200).with_body(Sdp::CONTENT_TYPE, moved));
    assert_eq!(rig.handset.streams().unwrap().audio, gateway(20010));
}
