//! Encrypted and signed XML, and what may be done to it on the way.

use bodies::protection::{self, Derivation, Fault, Style, XmlKey};
use bodies::{Body, Builder, DocumentVersion, McpttInfo, Part, Parts, ResourceLists, XcapDiff};
use keys::{Key, KeyId, Purpose, Secret};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use crate::{mutual_aid, samples};

pub(crate) const USER: &str = "sip:chief@fire.example";

pub(crate) fn csk() -> Key {
    Key::derive(Purpose::Csk, b"seed", &[])
}

pub(crate) fn key() -> XmlKey {
    XmlKey::new(&csk(), USER)
}

pub(crate) fn part<T: Body>(body: &T) -> Part {
    Part { media_type: T::CONTENT_TYPE.into(), content: body.to_bytes(), ..Part::default() }
}

pub(crate) fn protected(parts: Vec<Part>, style: Style) -> Parts {
    let sent = protection::protect(Parts { parts }, &key(), style, b"context").unwrap();
    let (content_type, body) = Builder::from(sent).build();
    Parts::parse(Some(&content_type), &body).unwrap()
}

pub(crate) fn only_encrypted(derivation: Derivation) -> Style {
    let mut style = Style::full(derivation);
    style.signed = None;
    style
}

pub(crate) fn text(part: &Part) -> &str {
    str::from_utf8(&part.content).unwrap()
}

/// SDP, the MCPTT information, a list and the signatures.
fn invitation() -> Parts {
    let sdp = Part { media_type: "application/sdp".into(), content: b"v=0\r\n".into(), ..Part::default() };
    protected(vec![sdp, part(&samples::info()), part(&samples::lists())], Style::full(Derivation::ForUser))
}

fn edit(part: &mut Part, from: &str, to: &str) {
    assert!(text(part).contains(from), "{from}");
    part.content = text(part).replacen(from, to, 1).into();
}

fn hides_its_ids_and_comes_back<T: Body + PartialEq + std::fmt::Debug>(body: T) {
    for derivation in [Derivation::ForUser, Derivation::Direct] {
        let sent = protected(vec![part(&body)], Style::full(derivation));
        assert!(
            !text(&sent.parts[0]).contains(".example") && !text(&sent.parts[0]).contains("urn:uuid"),
            "{}",
            text(&sent.parts[0])
        );
        assert_eq!(protection::named_key(&sent), Some(csk().id()));
        let opened = protection::open(sent, &key()).unwrap();
        assert_eq!(opened.parts.get::<T>(), T::parse(&body.to_bytes()).map(Some));
        assert_eq!((opened.style.signed, opened.parts.parts.len(), opened.exposed), (Some(derivation), 1, vec![]));
    }
}

#[test]
fn every_document_hides_its_ids_and_comes_back_under_either_derivation() {
    // The schema makes these three plain URIs, with no encrypted form.
    let (binding_fa_uri, unbinding_fa_uri, preconfigured_group_id) = (None, None, None);
    hides_its_ids_and_comes_back(McpttInfo {
        binding_fa_uri,
        unbinding_fa_uri,
        preconfigured_group_id,
        ..samples::info()
    });
    hides_its_ids_and_comes_back(samples::settings());
    hides_its_ids_and_comes_back(samples::presence());
    hides_its_ids_and_comes_back(samples::aliases());
    hides_its_ids_and_comes_back(samples::filter());
    hides_its_ids_and_comes_back(samples::command());
    hides_its_ids_and_comes_back(samples::lists());
    hides_its_ids_and_comes_back(samples::conference());
    hides_its_ids_and_comes_back(XcapDiff::new("/xcap", [DocumentVersion::new(&format!("users/{USER}"), None, None)]));
    samples::locations().into_iter().for_each(hides_its_ids_and_comes_back);
    mutual_aid::regroups().into_iter().for_each(hides_its_ids_and_comes_back);
    mutual_aid::talkers().into_iter().for_each(hides_its_ids_and_comes_back);
}

#[test]
fn equal_values_do_not_look_equal() {
    let list = part(&ResourceLists { uris: vec![USER.into(), USER.into()] });
    let uris = |context: &[u8]| {
        let style = only_encrypted(Derivation::Direct);
        let sent = protection::protect(Parts { parts: vec![list.clone()] }, &key(), style, context).unwrap();
        text(&sent.parts[0]).split("iv=").skip(1).map(|rest| rest[..16].to_owned()).collect::<Vec<_>>()
    };
    let all: std::collections::BTreeSet<_> = [uris(b"one"), uris(b"two")].concat().into_iter().collect();
    assert_eq!(all.len(), 4);
}

#[test]
fn whatever_is_done_to_signed_parts_is_found() {
    type Change = fn(&mut Vec<Part>);
    let cases: [(Change, &str); 10] = [
        (|parts| edit(&mut parts[1], "<mcptt-Params>", "<mcptt-Params> "), "was changed after it was signed"),
        (|parts| parts.insert(0, part(&samples::info())), "is not signed"),
        (|parts| parts.insert(0, Part { content: b"<a/>".into(), ..parts[1].clone() }), "not exactly one part"),
        (|parts| drop(parts.remove(2)), "not exactly one part"),
        (|parts| parts[2].media_type = "text/plain".into(), "the signed XML has the type text/plain"),
        (|parts| parts.push(parts[3].clone()), "two parts with signatures"),
        (|parts| parts[3].content = b"<signatures/>".into(), "is not signed"),
        (|parts| edit(&mut parts[3], "cid:0@", "cid:1@"), "changed on the way"),
        (|parts| edit(&mut parts[3], "hmac-sha256", "hmac-md5"), "its <SignatureMethod> is"),
        (
            // A true signature stands beside a reference that it does not cover.
            |parts| {
                let other = protected(vec![part(&McpttInfo::default())], Style::full(Derivation::Direct)).parts;
                let forged =
                    text(&other[1]).split_once("<SignedInfo>").unwrap().1.split_once("</SignedInfo>").unwrap().0;
                let forged = format!("</SignedInfo><SignedInfo>{}</SignedInfo>", forged.replace("cid:0@", "cid:9@"));
                edit(&mut parts[3], "</SignedInfo>", &forged);
                parts.insert(0, Part { content_id: Some("9@signed.invalid".into()), ..other[0].clone() });
            },
            "is not signed",
        ),
    ];
    assert!(protection::open(invitation(), &key()).is_ok());
    for (change, cause) in cases {
        let mut sent = invitation();
        change(&mut sent.parts);
        let fault = protection::open(sent, &key()).unwrap_err();
        assert!(matches!(&fault, Fault::Integrity(text) if text.contains(cause)), "{cause}: {fault}");
    }
}

#[test]
fn another_key_opens_nothing() {
    let same_name = Key::new(csk().id(), Secret::new([1; 16]), &[]);
    let other_name = Key::new(KeyId(0x2000_0001), csk().secret().clone(), &[]);
    for wrong in [XmlKey::new(&same_name, USER), XmlKey::new(&other_name, USER), XmlKey::new(&csk(), "sip:b@b")] {
        assert!(matches!(protection::open(invitation(), &wrong), Err(Fault::Integrity(_))));
        for body in [part(&samples::info()), part(&samples::lists())] {
            let sent = protected(vec![body], only_encrypted(Derivation::ForUser));
            assert!(matches!(protection::open(sent, &wrong), Err(Fault::Decryption(_))));
        }
    }
}

#[test]
fn plain_parts_pass_and_say_what_they_expose() {
    let info = McpttInfo { client_id: Some("urn:uuid:1".into()), ..McpttInfo::default() };
    let opened = protection::open(Parts { parts: vec![part(&info)] }, &key()).unwrap();
    assert!(opened.style.is_plain());
    assert_eq!((opened.parts.parts, opened.exposed), (vec![part(&info)], vec!["mcptt-client-id"]));

    let mut claimed = part(&info);
    edit(&mut claimed, "Normal", "Encrypted");
    assert!(matches!(protection::open(Parts { parts: vec![claimed] }, &key()), Err(Fault::Decryption(_))));
}

/// One maker encrypts the whole of a REFER's target, and another only what comes before its headers.
#[test]
fn the_body_in_a_target_is_opened_too() {
    let (content_type, body) =
        Builder::from(protected(vec![part(&samples::info())], Style::full(Derivation::Direct))).build();
    let [content_type, body] = [content_type.as_bytes(), &body].map(|it| percent_encode(it, NON_ALPHANUMERIC));
    let headers = format!("?Answer-Mode=Auto&Content-Type={content_type}&body={body}");
    let list =
        |uri: String| protected(vec![part(&ResourceLists { uris: vec![uri] })], only_encrypted(Derivation::Direct));
    let mut headers_outside = list(USER.into());
    edit(&mut headers_outside.parts[0], ".org\"", &format!(".org{}\"", headers.replace('&', "&amp;")));

    for sent in [list(format!("{USER}{headers}")), headers_outside] {
        let list: ResourceLists = protection::open(sent, &key()).unwrap().parts.get().unwrap().unwrap();
        let (target, body) = list.uris[0].split_once("&body=").unwrap();
        assert!(target.starts_with(&format!("{USER}?Answer-Mode=Auto&Content-Type=application")), "{target}");
        assert_eq!(McpttInfo::parse(&percent_decode_str(body).collect::<Vec<_>>()), Ok(samples::info()));
    }
}
