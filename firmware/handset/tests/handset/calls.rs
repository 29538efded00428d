//! TS 24.379 10.1.1.2 and 10.1.2.2.

use bodies::{McpttInfo, Sdp};
use handset::{AnswerMode, Call, Config, Event, Procedure, Refusal, SessionType, Urgency};
use sip::{Cause, Method, Request, Response, SessionId};
use wire::floor::{Indicator, Kind};

use crate::rig::{GROUP, Rig, answer, config, granted, part, with_offer};

fn invite_handset(rig: &mut Rig) -> SessionId {
    let info = McpttInfo { calling_group_id: Some(GROUP.to_owned()), emergency_ind: Some(true), ..Default::default() };
    rig.invite(&info, &[("Answer-Mode", "Auto")])
}

fn incoming(ringing: bool) -> Event {
    Event::Incoming { group: Some(GROUP.to_owned()), caller: None, urgency: Urgency::Emergency, ringing }
}

#[test]
fn an_invite_has_what_the_clause_lists_and_exceeds_one_frame() {
    let (_, invite) = Rig::new(Config { payload_type: 114, ..config() }).dial(Call::prearranged(GROUP));
    assert!(invite.to_bytes().len() > 1500);
    assert_eq!(invite.header_values("Accept-Contact").filter(|value| value.ends_with(";require;explicit")).count(), 2);
    assert_eq!(invite.header("P-Preferred-Service"), Some("urn:urn-7:3gpp-service.ims.icsi.mcptt"));
    assert!(invite.has_token("Supported", "timer") && invite.header("Resource-Priority").is_none());
    let (info, offer): (McpttInfo, Sdp) = (part(&invite), part(&invite));
    assert_eq!((info.session_type, info.request_uri.as_deref()), (Some(SessionType::Prearranged), Some(GROUP)));
    assert!(info.client_id.unwrap().starts_with("urn:uuid:") && !offer.floor.unwrap().implicit_request);
    assert_eq!(offer.speech.formats[0].payload_type, 114);
    assert!(offer.floor.is_some_and(|floor| floor.granted && floor.floor_ssrc.is_some()));
    assert_eq!(invite.header("Session-Expires"), Some("1800"));
}

#[test]
fn an_implicit_request_is_granted_in_the_answer_or_by_a_message_that_overtakes_it() {
    for in_answer in [true, false] {
        let mut rig = Rig::new(config());
        let (session, _) = rig.dial(Call::prearranged(GROUP).talking());
        if !in_answer {
            rig.send_kind(Kind::Granted);
        }
        rig.wait(30);
        let parameters = if in_answer { "mc_implicit_request;mc_granted" } else { "mc_implicit_request" };
        rig.gateway.accept(rig.now, session, answer(parameters));
        assert_eq!(rig.events(), [Event::Connected, granted(30)]);
        rig.wait(2000);
        assert_eq!(rig.floor_kinds(), []);
    }
}

#[test]
fn a_press_that_the_answer_does_not_take_up_becomes_a_request() {
    let mut rig = Rig::new(config());
    let (session, invite) = rig.dial(Call::chat(GROUP).with_urgency(Urgency::Emergency).talking());
    let info: McpttInfo = part(&invite);
    assert_eq!((info.session_type, info.emergency_ind), (Some(SessionType::Chat), Some(true)));
    rig.gateway.accept(rig.now, session, answer(""));
    let [request] = rig.floor_messages().try_into().unwrap();
    assert_eq!((request.kind, request.indicator), (Kind::Request, Some(Indicator::EMERGENCY)));
}

#[test]
fn a_button_let_go_during_set_up_gives_the_floor_back() {
    let mut rig = Rig::new(config());
    let (session, _) = rig.dial(Call::prearranged(GROUP).talking());
    rig.handset.release(rig.now);
    rig.gateway.accept(rig.now, session, answer("mc_implicit_request;mc_granted"));
    assert_eq!((rig.events(), rig.floor_kinds()), (vec![Event::Connected], vec![Kind::Release]));
}

#[test]
fn a_refusal_or_an_unusable_answer_fails_the_call() {
    for (response, status) in [(Response::new(403), 403), (Response::new(200), 488)] {
        let mut rig = Rig::new(config());
        let (session, _) = rig.dial(Call::prearranged(GROUP));
        rig.gateway.accept(rig.now, session, response);
        assert!(matches!(&rig.events()[..], [Event::Failed(Procedure::Call, refusal)] if refusal.status == status));
        assert_eq!(rig.gateway.counts().sessions, 0);
    }
}

#[test]
fn it_answers_by_itself_is_busy_meanwhile_and_hears_the_end() {
    let mut rig = Rig::new(config());
    let session = invite_handset(&mut rig);
    assert_eq!(rig.events(), [incoming(false), Event::Connected]);
    let sip::Event::Answered { response, .. } = rig.at_gateway() else { panic!("no answer came") };
    assert_eq!(response.header("Session-Expires"), Some("1800;refresher=uas"));
    let sdp: Sdp = part(&response);
    assert_eq!((sdp.speech.formats[0].payload_type, sdp.floor.unwrap().priority), (101, Some(9)));

    rig.invite(&McpttInfo { calling_group_id: Some("sip:other@county.example".into()), ..Default::default() }, &[]);
    assert!(matches!(rig.at_gateway(), sip::Event::Ended { cause: Cause::Refused(busy), .. } if busy.status() == 486));
    rig.gateway.end(rig.now, session);
    assert_eq!((rig.events(), rig.handset.in_call()), (vec![Event::CallEnded], false));
}

#[test]
fn in_manual_mode_the_user_declines_or_answers() {
    let mut rig = Rig::new(Config { answer_mode: AnswerMode::Manual, ..config() });
    invite_handset(&mut rig);
    assert!(matches!(rig.at_gateway(), sip::Event::Progress { response, .. } if response.status() == 183));
    rig.handset.hang_up(rig.now);
    let sip::Event::Ended { cause: Cause::Refused(declined), .. } = rig.at_gateway() else { panic!("no refusal came") };
    assert_eq!((declined.status(), declined.warning().unwrap()), (480, "110 user declined the call invitation".into()));

    invite_handset(&mut rig);
    assert_eq!(rig.events(), [incoming(true), incoming(true)]);
    rig.handset.answer(rig.now);
    assert_eq!(rig.events(), [Event::Connected]);
}

#[test]
fn an_upgrade_asks_for_the_floor_and_a_cancellation_may_be_refused() {
    let (mut rig, _) = Rig::in_call(config());
    rig.handset.change_urgency(rig.now, Urgency::Emergency, true);
    let upgrade = rig.serve(Method::Invite, answer("mc_implicit_request"));
    let (info, offer): (McpttInfo, Sdp) = (part(&upgrade), part(&upgrade));
    assert_eq!((info.emergency_ind, upgrade.header("Resource-Priority")), (Some(true), Some("mcpttp.15")));
    assert!(offer.floor.is_some_and(|floor| floor.implicit_request && !floor.granted) && offer.origin.version == 2);
    rig.wait(40);
    rig.send_kind(Kind::Granted);
    assert_eq!(rig.events(), [Event::UrgencyChanged(Urgency::Emergency), granted(40)]);

    let refused = Event::Failed(Procedure::UrgencyChange, Refusal { status: 403, warning: None });
    for (response, event) in [(Response::new(403), refused), (answer(""), Event::UrgencyChanged(Urgency::Normal))] {
        rig.handset.change_urgency(rig.now, Urgency::Normal, false);
        assert_eq!(part::<McpttInfo>(&rig.serve(Method::Invite, response)).emergency_ind, Some(false));
        assert_eq!((rig.events(), rig.handset.has_floor()), (vec![event], true));
    }
}

#[test]
fn the_gateway_changes_the_urgency_by_reinvite() {
    let (mut rig, session) = Rig::in_call(config());
    for (emergency_ind, imminentperil_ind, urgency) in [
        (None, Some(true), Urgency::ImminentPeril),
        (Some(true), Some(false), Urgency::Emergency),
        (Some(false), None, Urgency::Normal),
    ] {
        let info = McpttInfo { emergency_ind, imminentperil_ind, ..Default::default() };
        rig.gateway.session_request(rig.now, session, with_offer(Request::in_dialog(Method::Invite), &info));
        assert_eq!(rig.events(), [Event::UrgencyChanged(urgency)]);
        assert!(matches!(rig.at_gateway(), sip::Event::Response { response, .. } if response.is_success()));
    }
}

#[test]
fn bodies_hold_no_more_than_their_clauses_list() {
    let (_, private) = Rig::new(config()).dial(Call::private("sip:pump@county.example"));
    assert_eq!(
        part::<McpttInfo>(&private),
        McpttInfo { session_type: Some(SessionType::Private), ..Default::default() }
    );

    let (mut rig, _) = Rig::in_call(config());
    rig.handset.change_urgency(rig.now, Urgency::Emergency, false);
    let upgrade = McpttInfo { emergency_ind: Some(true), alert_ind: Some(false), ..Default::default() };
    assert_eq!(part::<McpttInfo>(&rig.serve(Method::Invite, answer(""))), upgrade);
    rig.handset.change_urgency(rig.now, Urgency::Normal, false);
    let (session_type, request_uri) = (Some(SessionType::Prearranged), Some(GROUP.to_owned()));
    let cancellation = McpttInfo { session_type, request_uri, emergency_ind: Some(false), ..Default::default() };
    assert_eq!(part::<McpttInfo>(&rig.serve(Method::Invite, answer(""))), cancellation);
}

#[test]
fn a_private_call_rings_when_either_field_asks_for_that() {
    for field in ["Answer-Mode", "Priv-Answer-Mode"] {
        let mut rig = Rig::new(config());
        rig.invite(&McpttInfo { session_type: Some(SessionType::Private), ..Default::default() }, &[(field, "Manual")]);
        let sip::Event::Progress { response, .. } = rig.at_gateway() else { panic!("it did not ring") };
        assert_eq!((response.status(), response.header("Require")), (180, Some("timer")));
    }
}
