//! RTCP on the audio line, end-to-end encrypted voice, and XML that the gateway has no key for (6.6).

use talkgate_tests::sim::*;
use webrtc_srtp::context::Context;
use webrtc_srtp::protection_profile::ProtectionProfile;
use wire::amr::Packing;

/// A sender report, or a receiver report, with no report blocks.
fn report(net: &Net, phone: Phone, sender: bool) -> Vec<u8> {
    let (kind, info) = if sender { (200, &[7; 20][..]) } else { (201, &[][..]) };
    [&[0x80, kind, 0, 1 + info.len() as u8 / 4][..], &net[phone].offer.ssrc.to_be_bytes(), info].concat()
}

fn srtp(profile: ProtectionProfile) -> Context {
    Context::new(&[0x5a; 16], &vec![0xc3; profile.salt_len()], profile, None, None).unwrap()
}

#[test]
fn the_talkers_rtcp_reaches_listeners_and_theirs_stops_at_the_gateway() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.press(engine);
    for (phone, sender) in [(engine, true), (ladder, false), (ladder, true)] {
        net.send_rtcp(phone, &report(&net, phone, sender));
    }
    net.send_rtp(engine, &report(&net, engine, false));
    assert_eq!(net[chief].rtcp, [report(&net, engine, true)]);
    assert!(net[engine].rtcp.is_empty() && net[chief].rtp.is_empty());
}

/// The offer or the group says that voice is protected. The listener answers late, so the first packets are buffered.
#[test]
fn srtp_passes_untouched_and_still_decrypts() {
    for (protocol, profile) in
        [("RTP/SAVP", ProtectionProfile::Aes128CmHmacSha1_80), ("RTP/AVP", ProtectionProfile::AeadAes128Gcm)]
    {
        let site = Site::with(|site| site.group().protect_media = protocol == "RTP/AVP");
        let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
        (net[chief].offer.protocol, net[engine].offer.protocol) = (protocol, protocol);
        net[engine].on_invite = OnInvite::Stall;
        net[chief].offer.add("mc_implicit_request");
        net.call(chief).assert_ok();

        let (mut talker, mut listener, ssrc) = (srtp(profile), srtp(profile), net[chief].offer.ssrc.to_be_bytes());
        let packet = |n: u8| {
            [&[0x80, 104, 0, n, 0, 0, n, 0][..], &ssrc, &speech_frame(n.into(), Packing::OctetAligned)].concat()
        };
        let sent: Vec<_> = (0..6).map(|n| talker.encrypt_rtp(&packet(n)).unwrap().to_vec()).collect();
        sent[..3].iter().for_each(|packet| net.send_rtp(chief, packet));
        net.answer(engine);
        sent[3..].iter().for_each(|packet| net.send_rtp(chief, packet));
        net.advance_secs(1);
        assert_eq!(net[engine].rtp, sent);
        for (n, received) in (0..).zip(&net[engine].rtp) {
            assert_eq!(listener.decrypt_rtp(received).unwrap(), packet(n));
        }

        let plain = report(&net, chief, true);
        net.send_rtcp(chief, &talker.encrypt_rtcp(&plain).unwrap());
        assert_eq!(listener.decrypt_rtcp(&net[engine].rtcp[0]).unwrap(), plain);
    }
}

#[test]
fn an_encrypted_call_refuses_a_format_that_it_cannot_convert() {
    let (mut net, [chief, engine]) =
        Site::with(|site| site.group().protect_media = true).chat().signed_on(["chief", "engine"]);
    net.join_chat(chief).assert_ok();
    net[engine].offer.packing = Packing::BandwidthEfficient;
    net.join_chat(engine).assert_status(488);
}

#[test]
fn one_handsets_encryption_does_not_keep_an_emergency_out_of_a_plain_group() {
    let (mut net, [medic, engine]) = Site::default().chat().affiliated(["medic", "engine"]);
    net[medic].offer.protocol = "RTP/SAVP";
    net.join_chat(medic);
    net.send(engine, net.chat_draft(engine).emergency(false)).assert_ok();
}

/// Every kind of request that carries XML, changed by `protect`, is refused with `warning` and changes nothing.
fn assert_all_refused(protect: impl Fn(Draft) -> Draft, warning: &str) {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let subscribe = Draft::new("SUBSCRIBE").header("Event", "presence").info(uri("mcptt-request-uri", &id("chief")));
    for draft in [
        net.call_draft(chief),
        net.settings_draft(chief, Answer::Manual),
        net.affiliation_draft(chief, &[]),
        net.message_draft(chief).flag("alert-ind", true),
        subscribe,
    ] {
        net.send(chief, protect(draft)).assert_warning(403, warning);
    }
    net.reinvite(chief, protect).assert_warning(403, warning);
    assert!(net[chief].is_in_call() && net[engine].is_in_call() && net.core.summary().alerts == 0);
}

#[test]
fn encrypted_xml_gets_140() {
    let element = r#"<emergency-ind type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">
        <CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></emergency-ind>"#;
    assert_all_refused(|draft| draft.info(element), "140 unable to decrypt XML content");
}

#[test]
fn signed_xml_gets_139() {
    let signatures = r#"<signatures><Signature xmlns="http://www.w3.org/2000/09/xmldsig#"/></signatures>"#;
    let sign = |draft: Draft| draft.part("application/vnd.3gpp.mcptt-signed+xml", signatures);
    assert_all_refused(sign, "139 integrity protection check failed");
}

#[test]
fn a_kind_of_call_that_is_not_served_gets_100() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    let outcome =
        net.send(chief, Draft::mcptt("INVITE").sdp(&net[chief].offer).info(uri("mcptt-request-uri", &id("anyone"))));
    outcome.assert_status(403);
    assert!(outcome.warnings()[0].starts_with("100 function not allowed due to local policy"));
}
