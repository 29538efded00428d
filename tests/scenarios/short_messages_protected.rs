//! Short messages where there are keys and tokens, and what the documents say of messages.

use bodies::management::{GroupDocument, InitialConfiguration};
use bodies::protection::MIKEY;
use mcptt::config::{Protection, Right, Service, TokenKeys, Tokens};
use mcptt::documents::{Catalogue, Document, Form};
use mcptt::messages::{self, Saying};
use mcptt::tokens::Scope;
use talkgate_tests::sim::documents::{own_keys, token_until};
use talkgate_tests::sim::sds::{self, PAYLOAD, READ, SIGNALLING};
use talkgate_tests::sim::security::Security;
use talkgate_tests::sim::*;

use crate::across_groups::{TANKER, from_city, from_county};
use crate::group_keys::{key_of, member};
use crate::schemas::assert_valid;
use crate::short_messages::{crew, listed, send_own, to};

/// A handset with keys, whose MCData client uses the key of its calls.
fn keyed(net: &mut Net, name: &str) -> Phone {
    let phone = member(net, name, GROUP);
    net.send(phone, net.data_settings_draft(phone, "token")).assert_ok();
    phone
}

fn holds(packets: &[Vec<u8>], wanted: &[u8]) -> bool {
    packets.iter().any(|packet| packet.windows(wanted.len()).any(|window| window == wanted))
}

#[test]
fn a_protected_payload_and_its_key_pass_whole_and_no_id_can_be_read() {
    let mut net = Site::with_keys(Protection::Required).start();
    let [chief, engine] = ["chief", "engine"].map(|name| keyed(&mut net, name));
    net[engine].keys().takes_new_keys = false;
    net[engine].keys().style.seals_signalling = true;
    net.send(engine, net.data_settings_draft(engine, "token")).assert_ok();
    net.write(engine, to("chief"), 1, "KeyName>AAAAAA==< Encrypted").assert_status(202);
    assert_eq!(net[chief].inbox(), ["KeyName>AAAAAA==< Encrypted"]);
    net.restart(std::time::Duration::from_secs(1));

    let (sealed, key) = ([&[0x43][..], &[0xa5; 80]].concat(), b"\x01\x1a a key for the engine \0\xff".to_vec());
    let bodies = [(SIGNALLING, sds::signalling(2)), (PAYLOAD, sealed.clone()), (MIKEY, key.clone())];
    net.send_binary(chief, to("engine"), &bodies).assert_status(202);
    let got = net[engine].messages().pop().unwrap();
    assert_eq!((&got.signalling, got.payload), (&sds::signalling(2), Some(sealed)));
    assert!(holds(&[got.request.body().to_vec()], &key));
    net.report(engine, READ).assert_status(202);
    assert_eq!(net[chief].reports(), [(id("engine"), READ)]);

    // Only the handset that encrypts its signalling is sent it encrypted.
    assert!(!holds(&net[engine].capture, &sds::ids(2)[0]) && holds(&net[chief].capture, &sds::ids(2)[0]));
    assert!(
        !holds(&net[engine].capture, id("chief").as_bytes()) && !holds(&net[chief].capture, id("engine").as_bytes())
    );
    assert_eq!(listed(&net)[1].content.to_string(), "(protected)");
    let plain = sds::with_binary(net.compose(chief, &to("engine")).as_bytes(), &bodies[..2]);
    assert_eq!(net.send_unprotected(chief, &plain).response().status(), 403);
}

#[test]
fn an_mcdata_clients_own_key_does_not_displace_the_key_of_calls() {
    let mut net = Site::with_keys(Protection::Required).start();
    let (chief, engine) = (keyed(&mut net, "chief"), member(&mut net, "engine", GROUP));
    let data = Security::new(&id("engine"), &format!("sip:mcdata@{DOMAIN}"), 77);
    let of_calls = net[engine].security.replace(Box::new(data));
    net.send(engine, net.data_settings_draft(engine, "token")).assert_ok();
    net.restart(std::time::Duration::from_secs(1));
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    assert_eq!(net[engine].inbox(), ["one"]);

    net[engine].security = of_calls;
    net.call(chief).assert_ok();
    net.press(chief);
    assert_eq!(net.floor_of(engine), Floor::Taken(id("chief")));
}

#[test]
fn where_protection_is_required_the_operators_words_go_under_the_groups_key_or_not_at_all() {
    let mut net = Site::with_keys(Protection::Required).start();
    let engine = keyed(&mut net, "engine");
    send_own(&mut net, GROUP, "Withdraw");
    let sealed = net[engine].messages().pop().unwrap().payload.unwrap();
    assert_eq!(key_of(&mut net, engine).open_message(&sealed), Some(sds::payload(1, b"Withdraw")));
    assert!(!holds(&net.sent, b"Withdraw") && listed(&net)[0].content.protected);
    assert_eq!(listed(&net)[0].content.text.as_deref(), Some("Withdraw"));

    let mut draft = messages::Draft::new(&id("engine"), Saying::Text("Call me".into()));
    assert!(net.core.send_message(net.now, &draft).unwrap_err().contains("--plain"));
    draft.may_go_plain = true;
    net.core.send_message(net.now, &draft).unwrap();
    net.settle();
    assert_eq!(net[engine].messages().pop().unwrap().words(), "Call me");
}

#[test]
fn between_servers_a_message_is_under_the_agreed_key() {
    let mut at = Incident::with(|city, county| {
        for site in [city, county] {
            site.add_keys(Protection::Optional);
            site.0.peers[0].spk = Some(keys::spk());
        }
    });
    let (chief, tanker) = (at.city.with_messaging("chief"), at.county.with_messaging(TANKER));
    from_city(&mut at, chief, |net, phone| net.write(phone, to(TANKER), 1, "one")).assert_status(202);
    from_county(&mut at, tanker, |net, phone| net.report(phone, READ)).assert_status(202);
    assert_eq!(at.city[chief].reports(), [(id(TANKER), READ)]);
    let crossed: Vec<_> = at.crossed.iter().map(|it| it.payload.clone()).collect();
    assert!(!holds(&crossed, b"tanker@") && !holds(&crossed, b"chief@"));
}

#[test]
fn messages_cross_only_where_they_are_among_a_peers_services() {
    let mut at = Incident::with(|city, _| city.0.peers[0].services = Some(vec![Service::Groups]));
    let (chief, tanker) = (at.city.with_messaging("chief"), at.county.with_messaging(TANKER));
    let refused = from_city(&mut at, chief, |net, phone| net.write(phone, to(TANKER), 1, "one"));
    refused.assert_warning(403, "179 service not authorized with the interconnected system");
    from_county(&mut at, tanker, |net, phone| net.write(phone, to("chief").at("county.example"), 2, "two"))
        .assert_status(202);
    assert_eq!((at.city[chief].inbox(), at.county[tanker].reports()), (vec![], vec![(id("chief"), sds::UNDELIVERED)]));
}

#[test]
fn a_token_for_mcdata_alone_gives_messages_and_no_calls() {
    let mut site = Site::with(|site| site.0.tokens = Some(Tokens::new(TokenKeys::default())));
    site.user("engine").implicit_affiliations = vec![GROUP.into()];
    let mut net = site.start();
    net.core.set_own_keys(own_keys());
    let engine = net.phone("engine");
    net[engine].has_messaging = true;
    net.register(engine).assert_ok();
    let token = |net: &Net, scope| token_until(&net.core.site_in_use(), &id("engine"), &[scope], 2_000_000_000);
    send_own(&mut net, &id("engine"), "one");
    net.write(engine, to("chief"), 1, "early").assert_status(404);
    net.send(engine, net.data_settings_draft(engine, &token(&net, Scope::Keys))).assert_status(403);
    assert!(net[engine].inbox().is_empty());

    net.send(engine, net.data_settings_draft(engine, &token(&net, Scope::Data))).assert_ok();
    send_own(&mut net, GROUP, "two");
    assert_eq!(net[engine].inbox(), ["one", "two"]);
    net.call(engine).assert_status(404);
}

#[test]
fn the_documents_give_an_mcdata_client_what_it_needs() {
    let mut site = Site::default();
    site.0.web_origin = Some("https://192.0.2.1:8443".into());
    site.group().statuses = vec![(4, "In <&> out".into())];
    site.set_right("engine", Right::TransmitData, false);
    let catalogue = Catalogue::new(&site.0).unwrap();
    let get = |reader: &str, path: &str| {
        let rendered = catalogue.render(Some(&id(reader)), &Document::at(path).unwrap(), Form::default());
        rendered.map(|it| String::from_utf8(it.body).unwrap())
    };
    let initial =
        InitialConfiguration::parse(get("chief", "org.3gpp.mcptt.ue-init-config/users/a/b").unwrap().as_bytes());
    assert_eq!(initial.unwrap().data_identity.as_deref(), Some("sip:mcdata@fire.example"));
    let group =
        GroupDocument::parse(get("chief", &Document::path_of_group(GROUP)).unwrap().as_bytes()).unwrap().remove(0);
    assert_eq!(group.messaging.unwrap().statuses, site.group().statuses);
    let service = get("chief", "org.3gpp.mcdata.service-config/global/service-config.xml").unwrap();
    assert!(service.contains("<max-payload-size-sds-cplane-bytes>4000<"));
    let profile = |name| format!("org.3gpp.mcdata.user-profile/users/{}/mcdata-user-profile-1.xml", id(name));
    for (name, may_send) in [("chief", true), ("engine", false)] {
        let text = get(name, &profile(name)).unwrap();
        assert!(text.contains(&format!("<allow-transmit-data>{may_send}<")) && text.contains(GROUP), "{text}");
    }
    assert!(get("engine", &profile("chief")).is_err());
}

#[test]
fn every_xml_body_of_short_messages_is_valid() {
    let mut at = Incident::with(|_, county| county.group().members.push(mcptt::config::Member::new(&id("chief"))));
    let ([chief, engine, _], tanker) =
        (crew(&mut at.city, ["chief", "engine", "engine"]), at.county.with_messaging(TANKER));
    at.county.affiliate(tanker, &[COUNTY_GROUP]);
    at.city.affiliate(chief, &[GROUP, COUNTY_GROUP]);
    at.city.send(engine, at.city.data_settings_draft(engine, "token")).assert_ok();
    at.city.send(engine, Draft::mcdata("SUBSCRIBE").header("Event", "presence")).assert_ok();
    at.settle();
    let urgent = "<request-type>one-to-one-sds</request-type><anyExt><user-requested-priority>3</user-requested-priority></anyExt>";
    let drafts = [
        to("engine").part(sds::INFO, sds::info(urgent)),
        Draft::sds_to_group(GROUP),
        Draft::sds_to_group(COUNTY_GROUP),
    ];
    for (number, draft) in (1..).zip(drafts) {
        from_city(&mut at, chief, |net, phone| net.write(phone, draft, number, "text")).assert_status(202);
    }
    assert_eq!(at.city[engine].messages()[0].info.used_priority, Some(3));
    from_city(&mut at, engine, |net, phone| net.report(phone, READ));
    from_county(&mut at, tanker, |net, phone| net.report(phone, READ));
    let mut sent = [at.city.sent, at.county.sent].concat();
    // One gateway subscribes at the other with a filter, which has no schema here.
    sent.retain(|message| !message.starts_with(b"SUBSCRIBE "));
    assert_valid(&sent, 3, "sent-short-message-xml");
}

#[test]
fn a_third_mcdata_client_gets_228() {
    let mut net = Site::with(|site| site.user("chief").max_authorisations = Some(2)).start();
    let [_first, _second, third] = [(); 3].map(|()| net.phone("chief")).map(|phone| {
        net[phone].has_messaging = true;
        net.register(phone).assert_ok();
        phone
    });
    net.send(third, net.data_settings_draft(third, "none"))
        .assert_warning(486, "228 maximum number of service authorizations reached");
}
