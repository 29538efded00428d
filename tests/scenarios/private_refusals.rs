//! Why a private, first-to-answer or ambient listening call is refused, and which reason comes first.
//!
//! Each ladder starts with a call that fails every check, and mends one fault at a time.

use mcptt::config::Right;
use talkgate_tests::sim::*;

const NO_PRIVATE_CALLS: &str = "107 user not authorised to make private calls";
const NO_AUTOMATIC: &str = "125 user not authorised to make private call with automatic commencement";
const NO_MANUAL: &str = "126 user not authorised to make private call with manual commencement";
const NOT_CALLABLE: &str = "127 user not authorised to be called in private call";
pub(crate) const UNKNOWN: &str = "141 user unknown to the participating function";
const NO_FORCING: &str = "143 not authorised to force auto answer";
const NOT_THIS_USER: &str = "144 user not authorised to call this particular user";
pub(crate) const NO_PARTY: &str = "145 unable to determine called party";
const NO_SETTINGS: &str = "146 T-PF unable to determine the service settings for the called user";
const NONE_OF_THEM: &str = "153 user not authorised to call any of the users requested in the first-to-answer call";
pub(crate) const NO_AMBIENT: &str = "154 user not authorised to make ambient listening call";
const NO_FIRST_TO_ANSWER: &str = "156 user not authorised to originate a first-to-answer call";
const NOT_FROM_THIS_USER: &str = "159 user not authorised to be called by this originating user";
const NO_TRANSFER: &str = "170 user not authorised to make a private call transfer request";
const NO_FORWARDING: &str = "173 user not authorised to make a private call forwarding request";
/// Stands for the 488, which has no code.
const NO_CODEC: &str = "488";

/// The chief calls the engine, with the faults that lead to each of `faults`.
fn attempt(session_type: &str, by_refer: bool, faults: &[&str]) -> (Net, Outcome) {
    let has = |fault| faults.contains(&fault);
    let mut site = Site::default();
    site.user("chief").may_call = vec![id("medic")];
    site.user("engine").callable_from = vec![id("medic")];
    for (user, right, fault) in [
        ("chief", Right::PrivateCall, NO_PRIVATE_CALLS),
        ("chief", Right::AutomaticCommencement, NO_AUTOMATIC),
        ("chief", Right::ManualCommencement, NO_MANUAL),
        ("chief", Right::ForceAutoAnswer, NO_FORCING),
        ("chief", Right::RequestFirstToAnswerCall, NO_FIRST_TO_ANSWER),
        ("chief", Right::RequestRemoteInitiatedAmbientListening, NO_AMBIENT),
        ("engine", Right::PrivateCallParticipation, NOT_CALLABLE),
        ("engine", Right::ToReceivePrivateCallFromAnyUser, NOT_FROM_THIS_USER),
    ] {
        site.set_right(user, right, !has(fault));
    }
    site.set_right("chief", Right::PrivateCallToAnyUser, !has(NOT_THIS_USER) && !has(NONE_OF_THEM));
    let (mut net, [_engine]) = site.signed_on(["engine"]);
    let chief = if has(UNKNOWN) { net.phone("chief") } else { net.signed_on("chief") };

    let called: &[&str] = match (session_type, has(NO_PARTY)) {
        (FIRST_TO_ANSWER, true) => &[],
        (FIRST_TO_ANSWER, false) | (_, true) => &["engine", "ladder"],
        _ => &["engine"],
    };
    let mut draft =
        if by_refer { Draft::session(session_type) } else { net.private_draft(chief, session_type, called) };
    if session_type == AMBIENT {
        draft = draft.extension("ambient-listening-type", "remote-init");
    }
    if has(NO_CODEC) {
        draft = draft.sdp(net[chief].offer.to_string().replace("AMR-WB/16000", "PCMU/8000"));
    }
    let draft = draft
        .header("Answer-Mode", if has(NO_AUTOMATIC) { "Auto" } else { "Manual" })
        .header("Priv-Answer-Mode", "Auto")
        .extension("call-transfer-ind", has(NO_TRANSFER))
        .extension("call-forwarding-ind", has(NO_FORWARDING));
    let outcome = match (by_refer, has(UNKNOWN)) {
        (false, _) => net.send(chief, draft),
        (true, true) => net.send(chief, draft.referred(called)),
        (true, false) => {
            net.pre_establish(chief).assert_ok();
            net.refer(chief, draft, called)
        }
    };
    (net, outcome)
}

fn climb(session_type: &str, by_refer: bool, ladder: &[&str]) {
    for step in 0..=ladder.len() {
        let (net, outcome) = attempt(session_type, by_refer, &ladder[step..]);
        match ladder.get(step).copied() {
            None => outcome.assert_ok(),
            Some(NO_CODEC) => outcome.assert_status(488),
            Some(UNKNOWN) => outcome.assert_warning(404, UNKNOWN),
            Some(warning) => outcome.assert_warning(403, warning),
        };
        net.assert_nothing_left();
    }
}

#[test]
fn a_private_invite_is_refused_in_the_order_of_its_steps() {
    let first = [UNKNOWN, NO_PARTY, NO_PRIVATE_CALLS, NO_AUTOMATIC, NO_MANUAL, NO_TRANSFER, NO_FORWARDING];
    climb(
        PRIVATE,
        false,
        &[&first[..], &[NOT_THIS_USER, NO_CODEC, NO_FORCING, NOT_CALLABLE, NOT_FROM_THIS_USER]].concat(),
    );
}

#[test]
fn a_private_refer_is_refused_in_the_order_of_its_steps() {
    let first = [UNKNOWN, NO_PARTY, NO_PRIVATE_CALLS, NO_AUTOMATIC, NO_MANUAL];
    climb(PRIVATE, true, &[&first[..], &[NO_FORCING, NO_TRANSFER, NO_FORWARDING, NOT_THIS_USER]].concat());
}

#[test]
fn a_first_to_answer_call_is_refused_in_the_order_of_its_steps() {
    let ladder = [UNKNOWN, NO_PARTY, NO_PRIVATE_CALLS, NO_FIRST_TO_ANSWER, NONE_OF_THEM];
    climb(FIRST_TO_ANSWER, false, &[&ladder[..], &[NO_CODEC]].concat());
    climb(FIRST_TO_ANSWER, true, &ladder);
}

#[test]
fn ambient_listening_is_refused_in_the_order_of_its_steps() {
    climb(AMBIENT, false, &[UNKNOWN, NO_AMBIENT, NO_PARTY, NO_PRIVATE_CALLS, NOT_THIS_USER, NO_CODEC, NOT_CALLABLE]);
    climb(AMBIENT, true, &[UNKNOWN, NO_PARTY, NO_AMBIENT, NO_PRIVATE_CALLS, NOT_THIS_USER]);
}

/// 11.1.1.3.2 steps 7, 7a and 8.
#[test]
fn a_called_user_is_checked_for_a_binding_then_settings_then_the_right() {
    let site = Site::with(|site| site.set_right("engine", Right::PrivateCallParticipation, false));
    let (mut net, [chief]) = site.signed_on(["chief"]);
    for absent in ["engine", "nobody"] {
        net.call_user(chief, absent).assert_status(404);
    }
    let engine = net.phone("engine");
    net.register_with(engine, net.register_draft(engine).info(text("mcptt-access-token", "token")), PASSWORD)
        .assert_ok();
    net.call_user(chief, "engine").assert_warning(480, NO_SETTINGS);
    net.publish_settings(engine, Answer::Automatic).assert_ok();
    net.call_user(chief, "engine").assert_warning(403, NOT_CALLABLE);
    net.assert_nothing_left();
}

#[test]
fn users_on_each_others_lists_may_call() {
    let mut site = Site::default();
    site.set_right("chief", Right::PrivateCallToAnyUser, false);
    site.set_right("engine", Right::ToReceivePrivateCallFromAnyUser, false);
    site.user("chief").may_call = vec![id("medic"), id("engine")];
    site.user("engine").callable_from = vec![id("medic"), id("chief")];
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    net.call_user(chief, "engine").assert_ok();
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn a_private_call_to_no_one_or_to_oneself_gets_145() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    net.send(chief, Draft::session(PRIVATE).sdp(&net[chief].offer)).assert_warning(403, NO_PARTY);
    net.call_user(chief, "chief").assert_warning(403, NO_PARTY);
    net.assert_nothing_left();
}
