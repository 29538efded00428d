use bodies::{Builder, Error, Part, Parts, ResourceLists};

use crate::samples;

const MIXED: Option<&str> = Some("multipart/mixed;boundary=b");

#[test]
fn empty_and_bare_bodies_have_the_same_view() {
    assert_eq!(Parts::parse(None, b""), Ok(Parts::default()));
    assert_eq!(Parts::parse(MIXED, b"\r\n"), Ok(Parts::default()));
    let bare = Parts::parse(Some("Application/SDP ; charset=utf-8"), b"v=0").unwrap();
    assert_eq!(bare.find("application/sdp"), Some(&b"v=0"[..]));
}

#[test]
fn odd_layouts_and_unknown_parts_are_read() {
    let body = "preamble\n--a;b \nContent-type:\n application/vnd.3gpp.x1+xml\n\n--a;bc\n--a;b\n\nplain\n--a;b\n\
                Content-Type: application/sdp\nContent-Length: 4\n\nv=0\n\n--a;b--\nepilogue";
    for body in [body.to_owned(), body.replace('\n', "\r\n")] {
        let parts =
            Parts::parse(Some("multipart/mixed; x=\"boundary=no\"; Boundary=\"a;b\""), body.as_bytes()).unwrap();
        assert_eq!(parts.parts.len(), 3);
        assert_eq!(parts.find("application/vnd.3gpp.x1+xml"), Some(&b"--a;bc"[..]));
        assert_eq!(parts.find("text/plain"), Some(&b"plain"[..]));
        assert_eq!(parts.find("application/sdp").unwrap().trim_ascii_end(), b"v=0");
    }
}

#[test]
fn the_closing_delimiter_may_be_missing() {
    for body in ["--b\r\n\r\nx", "--b\r\n\r\nx\r\n--b\r\n"] {
        let parts = Parts::parse(MIXED, body.as_bytes()).unwrap().parts;
        assert_eq!(parts.iter().map(|part| &part.content[..]).collect::<Vec<_>>(), [b"x"]);
    }
}

#[test]
fn there_are_at_most_16_parts() {
    let parse = |count| Parts::parse(MIXED, ("--b\r\n\r\nx\r\n".repeat(count) + "--b--").as_bytes());
    assert_eq!(parse(16).unwrap().parts.len(), 16);
    assert_eq!(parse(17), Err(Error::TooManyParts));
}

#[test]
fn a_broken_layout_is_named() {
    let message = |content_type, body: &str| Parts::parse(content_type, body.as_bytes()).unwrap_err().to_string();
    assert!(message(None, "x").contains("no Content-Type"));
    assert!(message(Some("multipart/mixed"), "x").contains("no boundary"));
    assert!(message(MIXED, "--c\r\n\r\nx\r\n--c--").contains("does not occur"));
    assert!(message(MIXED, "--b\r\nContent-Type: a/b\r\nv=0\r\n--b--").contains("no empty line"));
}

#[test]
fn a_signature_part_is_seen() {
    let signed = |media_type| {
        let (content_type, body) = Builder::new().with(&samples::info()).with_bytes(media_type, "<a/>").build();
        Parts::parse(Some(&content_type), &body).unwrap().is_signed()
    };
    assert!(signed("application/vnd.3gpp.mcptt-signed+xml"));
    assert!(!signed("application/xml"));
}

#[test]
fn one_part_is_sent_bare() {
    assert_eq!(Builder::new().with_bytes("a/b", "x").build(), ("a/b".into(), b"x".into()));
    assert_eq!(Builder::new().build(), (String::new(), Vec::new()));
}

#[test]
fn the_boundary_is_unquoted_repeatable_and_in_no_part() {
    let inner = Builder::new().with_bytes("a/b", "x").with_part(samples::lists().to_recipient_list());
    let (inner_type, inner_body) = inner.clone().build();
    assert_eq!(inner.clone().build(), (inner_type, inner_body.clone()));

    let (content_type, body) = inner.with_bytes("c/d\r\nInjected: 1", inner_body.clone()).build();
    let boundary = content_type.strip_prefix("multipart/mixed;boundary=").unwrap();
    assert!(boundary.chars().all(|c| c.is_ascii_alphanumeric()));
    let text = String::from_utf8(body.clone()).unwrap();
    assert_eq!(text.matches(boundary).count(), 4);
    assert!(!text.contains("\nInjected"));

    let parts = Parts::parse(Some(&content_type), &body).unwrap();
    assert_eq!(parts.get::<ResourceLists>(), Ok(Some(samples::lists())));
    assert_eq!(parts.parts[1].disposition.as_deref(), Some("recipient-list"));
    assert_eq!(parts.parts[2].content, inner_body);
}

#[test]
fn a_content_id_has_its_brackets_only_on_the_wire() {
    let body = b"--b\r\ncontent-id: <a@b>\r\n\r\n1\r\n--b\r\nContent-ID: bare\r\n\r\n2\r\n--b\r\n\r\n3\r\n--b--";
    let ids: Vec<_> = Parts::parse(MIXED, body).unwrap().parts.into_iter().map(|part| part.content_id).collect();
    assert_eq!(ids, [crate::some("a@b"), crate::some("bare"), None]);

    let part = Part { content_id: crate::some("a@b\r\nX: y"), ..Part::default() };
    let (_, body) = Builder::new().with_part(part).with_bytes("a/b", "").build();
    assert!(String::from_utf8(body).unwrap().contains("\r\nContent-ID: <a@bX: y>\r\n\r\n"));
}
