//! The state machine of a pre-established session (TS 24.380 9.3.2).

use std::iter;
use std::time::{Duration, Instant};

use floor::{CallControl, Connect, PreEstablished, SessionKind, Timers};
use wire::call_control::{AnswerState, Kind, Message, ReasonCause, Session};

const SESSION: Option<Session> = Some(Session { kind: SessionKind::Prearranged, uri: "sip:call7@gw" });
const DISCONNECT: Message = Message { ack_required: true, session: SESSION, ..Message::new(Kind::Disconnect, 9) };

pub(crate) fn invitation() -> Connect {
    Connect {
        session: "sip:call7@gw".into(),
        kind: SessionKind::Prearranged,
        group: Some("sip:crew@x".into()),
        inviter: Some("sip:chief@x".into()),
        warning: Some("122 too many participants".into()),
        unconfirmed: Some(true),
    }
}

fn outputs(session: &mut PreEstablished) -> Vec<CallControl> {
    iter::from_fn(|| session.poll_output()).collect()
}

#[track_caller]
pub(crate) fn sent(session: &mut PreEstablished) -> Vec<u8> {
    let Some(CallControl::Send(packet)) = session.poll_output() else { panic!("nothing was sent") };
    packet
}

fn connecting(timers: Timers) -> (PreEstablished, Instant, Vec<u8>) {
    let (mut session, now) = (PreEstablished::new(9, timers), Instant::now());
    assert!(session.is_free());
    session.connect(now, &invitation());
    let packet = sent(&mut session);
    (session, now, packet)
}

/// Runs every timer out, and returns the seconds at which each expired with what came of it.
fn run_out(session: &mut PreEstablished, start: Instant) -> Vec<(u64, Vec<CallControl>)> {
    let next = || {
        let deadline = session.next_deadline()?;
        session.handle_timeout(deadline - Duration::from_millis(1));
        assert_eq!(session.next_deadline(), Some(deadline));
        session.handle_timeout(deadline);
        Some(((deadline - start).as_secs(), outputs(session)))
    };
    iter::from_fn(next).collect()
}

#[test]
fn a_call_is_connected_once_and_disconnected_and_the_session_serves_another() {
    let (mut session, now, packet) = connecting(Timers::default());
    let connect = Message {
        kind: Kind::Connect,
        group: Some("sip:crew@x"),
        inviter: Some("sip:chief@x"),
        warning: Some("122 too many participants"),
        answer_state: Some(AnswerState::Unconfirmed),
        ..DISCONNECT
    };
    assert_eq!(Message::decode(&packet), Some(connect));
    for reason in [Some(0), None] {
        session.handle_acknowledge(now, reason);
        session.handle_acknowledge(now, reason);
        assert_eq!(outputs(&mut session), [CallControl::Accepted]);
        assert_eq!((session.is_free(), session.next_deadline()), (false, None));

        session.disconnect(now, None);
        assert_eq!(Message::decode(&sent(&mut session)), Some(DISCONNECT));
        assert!(session.is_releasing());
        session.handle_acknowledge(now, reason);
        assert_eq!((session.is_free(), session.next_deadline(), session.poll_output()), (true, None, None));
        session.connect(now, &invitation());
        assert_eq!(sent(&mut session), packet);
    }
}

#[test]
fn a_refusal_is_disconnected_with_the_matching_cause() {
    for (code, reason_cause, verdict) in [
        (1, Some(ReasonCause::Busy), CallControl::Busy),
        (2, None, CallControl::Rejected),
        (3, Some(ReasonCause::KeyNotAuthentic), CallControl::Rejected),
        (4, Some(ReasonCause::IntegrityFailed), CallControl::Rejected),
        (5, Some(ReasonCause::DecryptionFailed), CallControl::Rejected),
        (99, None, CallControl::Rejected),
    ] {
        let (mut session, now, _) = connecting(Timers::default());
        session.handle_acknowledge(now, Some(code));
        assert_eq!(Message::decode(&sent(&mut session)), Some(Message { reason_cause, ..DISCONNECT }));
        session.disconnect(now, None);
        assert_eq!((outputs(&mut session), session.is_releasing()), (vec![verdict], true));
    }
}

#[test]
fn t55_repeats_the_connect_and_then_gives_up() {
    let (mut session, now, packet) = connecting(Timers::default());
    let again = vec![CallControl::Send(packet)];
    assert_eq!(run_out(&mut session, now), [(2, again.clone()), (4, again), (6, vec![CallControl::NoAnswer])]);
    assert!(session.is_free());
}

#[test]
fn t56_repeats_the_disconnect_and_then_frees_the_session() {
    let timers = Timers { t56_disconnect: Duration::from_secs(3), c56_disconnect: 2, ..Timers::default() };
    let (mut session, now, _) = connecting(timers);
    session.disconnect(now, None);
    let again = outputs(&mut session);
    assert_eq!(run_out(&mut session, now), [(3, again), (6, vec![])]);
    assert!(session.is_free());
}

#[test]
fn a_release_by_the_client_stops_t55_and_sends_nothing() {
    let (mut session, now, _) = connecting(Timers::default());
    session.released_by_client();
    session.handle_acknowledge(now, Some(1));
    session.disconnect(now, None);
    assert_eq!((session.is_free(), session.next_deadline(), session.poll_output()), (true, None, None));
}

#[test]
fn a_refer_while_releasing_starts_afresh_and_its_refusal_names_no_old_call() {
    let (mut session, now, _) = connecting(Timers::default());
    session.disconnect(now, None);
    sent(&mut session);
    session.reserve();
    session.handle_acknowledge(now, Some(0));
    assert_eq!((session.is_free(), session.next_deadline(), session.poll_output()), (false, None, None));

    let warning = Some("107 user not authorised to make private calls");
    session.disconnect(now, warning);
    assert_eq!(Message::decode(&sent(&mut session)), Some(Message { session: None, warning, ..DISCONNECT }));
}

#[test]
fn overlong_identities_are_withheld_and_a_warning_is_cut_between_characters() {
    let (mut session, now, _) = connecting(Timers::default());
    let long = || Some("é".repeat(40_000));
    let connect = Connect { session: "s".repeat(255), group: long(), inviter: long(), warning: long(), ..invitation() };
    session.connect(now, &connect);
    let packet = sent(&mut session);
    let message = Message::decode(&packet).unwrap();
    assert_eq!(message.session, Some(Session { kind: SessionKind::Prearranged, uri: "" }));
    assert_eq!((message.group, message.inviter), (None, Some("anonymous@anonymous.invalid")));
    assert_eq!(message.warning, Some("é".repeat(127).as_str()));
}
