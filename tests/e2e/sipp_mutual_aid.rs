//! SIPp as another system's controlling function, and the DPDK gateway as the non-controlling one
//! (TS 24.379 10.1.1.5.2, 10.1.2.5.1). The scenario checks the headers that 6.3.4 prescribes.

use std::time::{Duration, Instant};

use handset::{AnswerMode, Call, Event, Frame, Handset, Runner, Urgency};
use serde_json::json;

use crate::gateway::{Driver, Family, GROUP, Gateway, id};
use crate::process::{PATIENCE, eventually, in_own_network};
use crate::sipp::{Playing, Sipp};

/// The partner has the address of this user, who has no handset here.
const PARTNER: &str = "pump";
const CHAT: &str = "sip:chat@fire.example";
/// The ladder is a required member.
const ROLL_CALL: &str = "sip:roll-call@fire.example";

const TO_CHAT: [(&str, &str); 2] = [("called", CHAT), ("kind", "chat")];

fn gateway(mutual_aid: &str, keys: &str) -> Gateway {
    let members = ["chief", "ladder"].map(id);
    let tables = format!(
        "{keys}\n\
         [[peer]]\ndomain = 'partner.example'\naddress = '192.0.2.13'\nprobe = false\nmutual_aid = '{mutual_aid}'\n\
         [[group]]\nid = '{CHAT}'\nkind = 'chat'\nmembers = {members:?}\n\
         [[group]]\nid = '{ROLL_CALL}'\nmembers = {members:?}\nrequired = ['{}']\nrequired_timeout = '5m'\n",
        members[1]
    );
    Gateway::start(Driver::Dpdk, Family::V4, &tables)
}

fn member(gateway: &Gateway, user: &str, answer_mode: AnswerMode) -> Runner {
    let handset = gateway.handset(user, |config| config.answer_mode = answer_mode);
    handset.join(&[GROUP, CHAT, ROLL_CALL], PATIENCE).unwrap();
    handset
}

fn crew(gateway: &Gateway, answer_mode: AnswerMode) -> [Runner; 2] {
    ["chief", "ladder"].map(|user| member(gateway, user, answer_mode))
}

fn invite_from(gateway: &Gateway, host: &str, changes: &[(&str, &str)]) -> Playing {
    let usual = [
        ("called", GROUP),
        ("kind", "prearranged"),
        ("codec", "AMR-WB/16000"),
        ("feature", "+g.3gpp.mcptt"),
        ("icsi", "mcptt"),
    ];
    let keys = usual.map(|usual| changes.iter().copied().find(|change| change.0 == usual.0).unwrap_or(usual));
    Sipp::new(gateway, host).start("foreign-focus", &keys)
}

#[track_caller]
fn invite(gateway: &Gateway, changes: &[(&str, &str)]) -> Received {
    Received::by(invite_from(gateway, PARTNER, changes))
}

/// The messages that SIPp got, in order and without repeats.
#[derive(Debug)]
struct Received(Vec<String>);

impl Received {
    #[track_caller]
    fn by(playing: Playing) -> Self {
        let trace = playing.assert_passes();
        let entries = trace.split("\n-----------------------------------------------");
        let message = |entry: &str| Some(entry.split_once("message received")?.1.split_once("\n\n")?.1.trim().into());
        let mut messages: Vec<String> = entries.filter_map(message).collect();
        messages.retain(|message| !message.starts_with("SIP/2.0 100 "));
        messages.dedup();
        Self(messages)
    }

    /// Each message is given by its status or method, and texts that it holds.
    #[track_caller]
    fn are(&self, expected: &[(&str, &[&str])]) {
        let kind = |message: &String| message.trim_start_matches("SIP/2.0 ").split(' ').next().unwrap().to_owned();
        let kinds: Vec<_> = expected.iter().map(|&(kind, _)| kind).collect();
        assert_eq!(Vec::from_iter(self.0.iter().map(kind)), kinds, "{}", self.0.join("\n\n"));
        for (message, (_, texts)) in self.0.iter().zip(expected) {
            texts.iter().for_each(|text| assert!(message.contains(text), "no {text} in {message}"));
        }
    }

    #[track_caller]
    fn lack(&self, text: &str) {
        assert!(self.0.iter().all(|message| !message.contains(text)), "{text} in {}", self.0.join("\n\n"));
    }
}

const FOCUS_ASSIGNED: (&str, &[&str]) = ("403", &["\"128 isfocus already assigned\""]);
const PROGRESS: (&str, &[&str]) = ("183", &[]);
const BYE_ANSWERED: (&str, &[&str]) = ("200", &["CSeq: 2 BYE"]);

fn uri_in(element: &str, uri: &str) -> String {
    format!(">{uri}</mcpttURI></{element}>")
}

#[track_caller]
fn expect(handset: &Runner, wanted: impl FnMut(&Event) -> bool) {
    handset.wait_for(PATIENCE, wanted).unwrap();
}

#[track_caller]
fn when_it_rings(handset: &Runner, act: fn(&mut Handset, Instant)) {
    expect(handset, |event| matches!(event, Event::Incoming { ringing: true, .. }));
    handset.act(act);
}

/// The chief has the floor in a call with the ladder.
fn start_call([chief, ladder]: &[Runner; 2], call: Call, is_chat: bool) {
    if is_chat {
        ladder.act(|handset, now| handset.call(now, Call::chat(CHAT)));
        expect(ladder, |event| *event == Event::Connected);
    }
    chief.act(|handset, now| handset.call(now, call.talking()));
    expect(chief, |event| matches!(event, Event::Granted { .. }));
    expect(ladder, |event| *event == Event::Taken { talker: Some(id("chief")) });
}

#[track_caller]
fn bad_offers_are_refused(gateway: &Gateway, group: &[(&str, &str)]) {
    for (change, status) in [(("codec", "PCMA/8000"), "488"), (("feature", "audio"), "403"), (("icsi", "mmtel"), "403")]
    {
        let received = invite(gateway, &[group, &[change]].concat());
        received.are(&[(status, &[])]);
        received.lack("128 isfocus");
    }
}

/// The media and the feature tags are checked first, so their refusals come even with no mutual aid.
#[test]
fn a_bad_codec_gets_488_a_missing_tag_403_and_no_mutual_aid_128() {
    in_own_network(|| {
        let gateway = gateway("none", "");
        let crew = crew(&gateway, AnswerMode::Automatic);
        for (keys, call) in [(&[][..], Call::prearranged(GROUP)), (&TO_CHAT, Call::chat(CHAT))] {
            let refusals = || {
                bad_offers_are_refused(&gateway, keys);
                invite(&gateway, keys).are(&[FOCUS_ASSIGNED]);
            };
            refusals();
            start_call(&crew, call, !keys.is_empty());
            refusals();
        }
    });
}

#[test]
fn a_trusted_partner_gets_the_list_of_affiliated_members() {
    in_own_network(|| {
        let gateway = gateway("trusted", "");
        let _chief = member(&gateway, "chief", AnswerMode::Automatic);
        let received = invite(&gateway, &[]);
        let (header, entry) =
            (format!("P-Refused-URI-List: <{GROUP}>;members=<cid:"), format!("uri=\"{}\"", id("chief")));
        received.are(&[("403", &["\"128 ", &header, "application/resource-lists+xml", &entry])]);
        received.lack("ladder");
        // RFC 5318 5: the header names the body part by its Content-ID.
        let part = received.0[0].split_once("<cid:").unwrap().1.split_once('>').unwrap().0;
        assert!(received.0[0].contains(&format!("Content-ID: <{part}>")), "{received:?}");
        assert_eq!(gateway.ask("calls"), json!([]));
    });
}

#[test]
fn an_unknown_group_gets_113_and_a_host_that_is_no_peer_403() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "");
        invite(&gateway, &[("called", "sip:nobody@fire.example")]).are(&[("404", &["\"113 "])]);
        let _chief = member(&gateway, "chief", AnswerMode::Automatic);
        Received::by(invite_from(&gateway, "ladder", &[])).are(&[("403", &[])]);
        assert_eq!(gateway.ask("calls"), json!([]));
    });
}

#[test]
fn a_group_in_an_emergency_call_gets_166() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "");
        let crew = crew(&gateway, AnswerMode::Automatic);
        for (keys, call) in [(&[][..], Call::prearranged(GROUP)), (&TO_CHAT, Call::chat(CHAT))] {
            start_call(&crew, call.with_urgency(Urgency::Emergency), !keys.is_empty());
            invite(&gateway, keys).are(&[("403", &["\"166 constituent group is in an emergency call state\""])]);
        }
    });
}

#[test]
fn a_ringing_member_brings_183_and_the_first_answer_200() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "");
        let [chief, _ladder] = crew(&gateway, AnswerMode::Manual);
        let playing = invite_from(&gateway, PARTNER, &[]);
        when_it_rings(&chief, Handset::answer);
        let received = Received::by(playing);
        received.are(&[PROGRESS, ("200", &[&uri_in("mcptt-called-party-id", GROUP), ">floor-idle<"]), BYE_ANSWERED]);
        received.lack("<required");
        received.lack("Unconfirmed");
    });
}

#[test]
fn a_required_member_brings_183_and_is_waited_for() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "");
        let [chief, ladder] = crew(&gateway, AnswerMode::Manual);
        let playing = invite_from(&gateway, PARTNER, &[("called", ROLL_CALL)]);
        when_it_rings(&chief, Handset::answer);
        // SIPp would have hung up by now, had it been answered.
        let call = || gateway.ask("calls")[0].clone();
        eventually("the call had waited", || call()["duration_s"].as_u64() >= Some(2));
        assert_eq!((call()["participants"].as_array().unwrap().len(), &call()["invited"]), (2, &json!([id("ladder")])));
        when_it_rings(&ladder, Handset::answer);
        let received = Received::by(playing);
        received.are(&[("183", &[">true</mcpttBoolean></required>"]), ("200", &[">floor-idle<"]), BYE_ANSWERED]);
        received.lack("Warning:");
    });
}

#[test]
fn an_automatic_answerer_brings_an_unconfirmed_200() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "");
        // Its battery goes flat, so no handset can confirm.
        drop(member(&gateway, "chief", AnswerMode::Automatic));
        invite(&gateway, &[]).are(&[("200", &["P-Answer-State: Unconfirmed", ">floor-idle<"]), BYE_ANSWERED]);
    });
}

#[test]
fn when_all_members_refuse_the_best_refusal_is_passed_on_in_either_order() {
    in_own_network(|| {
        let gateway = gateway("untrusted", "media_buffering = false");
        let (chief, ladder) = (member(&gateway, "chief", AnswerMode::Manual), Sipp::signed_on(&gateway, "ladder"));
        let only_waits_for =
            |user| eventually("one had refused", || gateway.ask("calls")[0]["invited"] == json!([id(user)]));
        for ladder_is_first in [true, false] {
            let playing = invite_from(&gateway, PARTNER, &[]);
            if ladder_is_first {
                ladder.start("decline-call", &[]).assert_passes();
                only_waits_for("chief");
                when_it_rings(&chief, Handset::hang_up);
            } else {
                when_it_rings(&chief, Handset::hang_up);
                only_waits_for("ladder");
                ladder.start("decline-call", &[]).assert_passes();
            }
            Received::by(playing).are(&[PROGRESS, ("603", &[])]);
        }
    });
}

/// 10.1.1.5.2.3 and 10.1.1.5.2.4, or their twins for chat.
fn merges_and_splits(group: &str, keys: &[(&str, &str)], call: Call) {
    let gateway = gateway("untrusted", "");
    let crew = crew(&gateway, AnswerMode::Automatic);
    let [chief, ladder] = &crew;
    start_call(&crew, call, group == CHAT);
    let session = gateway.ask("calls")[0]["session"].clone();

    let called = uri_in("mcptt-called-party-id", group);
    let groups = [uri_in("mcptt-request-uri", "sip:incident@partner.example"), uri_in("mcptt-calling-group-id", group)];
    let talker = format!("<user-id>{}</user-id>", id("chief"));
    let report = [&groups[0], &groups[1], &talker, "<queueing-capability>1<"];
    invite(&gateway, keys).are(&[("200", &[&called, ">floor-taken<"]), ("INFO", &report), BYE_ANSWERED]);

    chief.act(Handset::release);
    expect(ladder, |event| *event == Event::Idle);
    invite(&gateway, keys).are(&[("200", &[&called, ">floor-idle<"]), BYE_ANSWERED]);

    ladder.act(Handset::press);
    expect(ladder, |event| matches!(event, Event::Granted { .. }));
    ladder.act(|handset, now| handset.speak(now, [Frame::numbered(1)]));
    assert_eq!(chief.listen(PATIENCE, 1)[0].frame, Frame::numbered(1));
    assert_eq!(gateway.ask("calls")[0]["session"], session);
}

#[test]
fn a_running_call_reports_its_talker_and_goes_on_after_the_bye() {
    in_own_network(|| merges_and_splits(GROUP, &[], Call::prearranged(GROUP)));
}

#[test]
fn a_running_chat_reports_its_talker_and_goes_on_after_the_bye() {
    in_own_network(|| merges_and_splits(CHAT, &TO_CHAT, Call::chat(CHAT)));
}

/// 10.1.2.5.1.2 has no step for a list of members.
#[test]
fn an_empty_chat_answers_at_once_and_invites_nobody_even_for_a_trusted_partner() {
    in_own_network(|| {
        let gateway = gateway("trusted", "");
        let crew = crew(&gateway, AnswerMode::Automatic);
        invite(&gateway, &TO_CHAT)
            .are(&[("200", &[&uri_in("mcptt-called-party-id", CHAT), ">floor-idle<"]), BYE_ANSWERED]);
        for handset in crew {
            let invitation = handset.wait_for(Duration::ZERO, |event| matches!(event, Event::Incoming { .. }));
            assert!(invitation.is_err(), "{invitation:?}");
        }
    });
}
