//! The recorded MCOP conversation, replayed. Only what the gateway chooses is filled in: nonces, tags and the session.

use std::path::PathBuf;

use bodies::pidf::AffiliationStatus;
use mcptt::config::{Config, Group, Member, Password, User};
use pipeline::control::PortPlan;
use sip::{Method, Request};
use talkgate_tests::reference::shared;
use talkgate_tests::sim::*;
use wire::amr::Packing;
use wire::floor::{Kind, Text};

const MCPTT_ID: &str = "sip:mcptt_id_test_A@organization.org";
const GROUP_A: &str = "sip:groupA@organization.org";
const SERVICE: &str = "sip:mcptt-server-orig-part.organization.org";

struct Replay {
    net: Net,
    folder: PathBuf,
    mcop: Phone,
    engine: Phone,
    digest: sip::digest::Client,
}

impl Replay {
    /// The recorded handset has registered. A scripted one is affiliated to its group.
    fn registered() -> Option<Self> {
        let folder = shared("interop/mcop")?;
        let ports = PortPlan::new(20000, 20999).unwrap();
        let mut config = Config::new("organization.org", "127.0.0.1:15060".parse().unwrap(), ports);
        config.service_identities = vec![SERVICE.into(), format!("sip:mcptt@{DOMAIN}")];
        let (sip, password) = ("sip:mcptt-test-A@organization.org".into(), Some(Password("test".into())));
        config.users =
            vec![User { sip, password, priority: 200, ..User::new(MCPTT_ID) }, Site::default().user("engine").clone()];
        let members = vec![Member::new(MCPTT_ID), Member::new(&id("engine"))];
        config.groups = vec![Group { members, preemptive_priority: Some(200), ..Group::new(GROUP_A) }];

        let mut net = Net::new(config);
        let (engine, mcop) = (net.signed_on("engine"), net.phone("mcop"));
        net.affiliate(engine, &[GROUP_A]).assert_ok();
        let handset = &mut net[mcop];
        handset.address = "127.0.0.2:59308".parse().unwrap();
        let (host, packing) = (handset.address.ip(), Packing::BandwidthEfficient);
        handset.offer = Offer {
            host,
            rtp_port: 24168,
            floor_port: Some(20666),
            payload_type: 114,
            packing,
            ..handset.offer.clone()
        };

        let digest = sip::digest::Client::new("mcptt-test-A@organization.org", "test", [2; 32]);
        let mut replay = Self { net, folder, mcop, engine, digest };
        let challenge = replay.send("0001-REGISTER.sip");
        // MCOP keeps the last challenge and repeats its algorithm, but has MD5 alone.
        let last = challenge.assert_status(401).header_lines("WWW-Authenticate").last().unwrap();
        assert!(last.contains("algorithm=SHA-256") && last.contains("qop=\"auth\""));
        replay.digest.challenged(&sip::Response::new(401).with("WWW-Authenticate", last.replace("SHA-256", "MD5")));
        let registered = replay.send_with_digest("0003-REGISTER.sip");
        assert_eq!(registered.assert_ok().contacts().next().unwrap().expires(), Some(1700));
        Some(replay)
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.join(file)).unwrap()
    }

    fn send(&mut self, file: &str) -> Outcome {
        self.net.send_request(self.mcop, self.read(file).as_bytes())
    }

    fn send_with_digest(&mut self, file: &str) -> Outcome {
        let request = self.digest.authorize(Request::parse(self.read(file).as_bytes()).unwrap());
        let mislabelled = request.header("Authorization").unwrap().replace("algorithm=MD5", "algorithm=SHA-256");
        self.net
            .send_request(self.mcop, &request.without("Authorization").with("Authorization", mislabelled).to_bytes())
    }

    fn send_floor(&mut self, line: usize) {
        let hex = self.read("floor-packets.hex").lines().nth(line).unwrap().to_owned();
        let packet: Vec<_> =
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        self.net.send_floor_bytes(self.mcop, &packet);
    }
}

const RELEASE: usize = 0;
const REQUEST: usize = 2;

#[test]
fn the_recorded_conversation_gets_the_answers_that_mcop_needs() {
    let Some(mut replay) = Replay::registered() else { return };
    let (mcop, engine) = (replay.mcop, replay.engine);
    let settings = replay.send("0005-PUBLISH.sip");
    assert!(settings.assert_ok().header("SIP-ETag").is_some());
    assert_eq!(settings.response().expires(), Some(3600));
    assert_eq!(replay.send("0007-SUBSCRIBE.sip").assert_ok().expires(), Some(3600));
    for file in ["0011-PUBLISH.sip", "0013-PUBLISH.sip"] {
        replay.send(file).assert_ok();
        let document = replay.net.last_presence(mcop);
        assert_eq!((document.entity.as_str(), document.tuples[0].id.as_str()), (MCPTT_ID, MCPTT_ID));
        assert_eq!(document.p_id.unwrap(), format!("{MCPTT_ID}1797822707000"));
        let affiliation = &document.tuples[0].affiliations[0];
        assert_eq!(
            (affiliation.group.as_deref(), affiliation.status),
            (Some(GROUP_A), Some(AffiliationStatus::Affiliated))
        );
    }

    let call = replay.send("0015-INVITE.sip");
    let answer = String::from_utf8_lossy(call.assert_ok().body()).into_owned();
    assert!(answer.contains(" RTP/AVP 114\r\n") && answer.contains("a=fmtp:114 octet-align=0\r\n"), "{answer}");
    assert!(answer.ends_with("a=fmtp:MCPTT mc_priority=7;mc_granted;mc_implicit_request\r\n"), "{answer}");
    replay.net.talk(mcop, 2);
    assert_eq!(replay.net.heard(engine, mcop), [0, 1]);
    for (line, floor) in [(RELEASE, Floor::Idle), (1, Floor::Idle), (REQUEST, Floor::Taken(MCPTT_ID.into()))] {
        replay.send_floor(line);
        assert_eq!(replay.net.floor_of(engine), floor);
    }

    let tag = format!("tag={}", call.response().to_address().tag().unwrap());
    let bye = replay.read("0098-BYE.sip").replace("tag=srv", &tag);
    let bye = bye.replace("sip:session1@127.0.0.1:15060", &replay.net[mcop].dialog().target);
    replay.net.send_request(mcop, bye.as_bytes()).assert_ok();
    replay.send("0101-PUBLISH.sip").assert_ok();
    assert!(replay.net.last_presence(mcop).tuples[0].affiliations.is_empty());
    replay.send("0103-PUBLISH.sip").assert_ok();
    replay.send_with_digest("0105-REGISTER.sip").assert_ok();
    assert!(!replay.net.core.users(replay.net.now)[0].registered);
    replay.net.assert_nothing_left();
}

#[test]
fn mcop_is_invited_and_denied_in_the_only_forms_that_it_survives() {
    let Some(mut replay) = Replay::registered() else { return };
    let (mcop, engine) = (replay.mcop, replay.engine);
    // With no identity server it publishes no settings.
    replay.send("0011-PUBLISH.sip").assert_ok();
    replay.net[engine].offer.add("mc_implicit_request");
    replay.net.send(engine, replay.net.invite_draft(engine, "prearranged", GROUP_A)).assert_ok();

    let invite = replay.net[mcop].last(Method::Invite);
    assert!(!invite.content_type().unwrap().contains('"'));
    assert_eq!(invite.header("Answer-Mode"), Some("Auto"));
    assert!(String::from_utf8_lossy(invite.body()).contains("a=fmtp:MCPTT mc_queueing;mc_priority=9\r\n"));

    replay.send_floor(REQUEST);
    let deny = replay.net[mcop].floor_messages.last().unwrap();
    assert_eq!((deny.kind, deny.indicator), (Kind::Deny, None));
    assert!(deny.long.text(Text::RejectPhrase).is_some_and(|phrase| !phrase.starts_with(['i', 'm', 'p', 'r'])));

    // The one digit that it can repeat stands for its user's whole priority.
    replay.net.press_at(mcop, 9);
    assert_eq!(replay.net.floor_of(engine), Floor::Revoked(4));
}
