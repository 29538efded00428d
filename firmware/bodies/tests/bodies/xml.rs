//! The reading rules that all documents share.

use bodies::{Body, Error, McpttInfo, Presence, ResourceLists, SessionType};

use crate::some;

fn params(inner: &str) -> Result<McpttInfo, Error> {
    let xml =
        format!("<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'>\n<mcptt-Params>\n{inner}</mcptt-Params></mcpttinfo>");
    McpttInfo::parse(xml.as_bytes())
}

#[test]
fn values_may_be_plain_or_wrapped_and_in_any_order() {
    let info = params(
        "<anyExt><mc-org>A&amp;B &#x43;<![CDATA[<D>]]></mc-org></anyExt>
         <emergency-ind> 1 </emergency-ind> <notify-remote-user>false</notify-remote-user>
         <mcptt-client-id type='Normal'> <mcpttString/> </mcptt-client-id>
         <mcptt-request-uri>sip:g@a</mcptt-request-uri> <!-- comment --> <unknown>x</unknown>
         <session-type><mcpttString> pre-arranged </mcpttString></session-type>",
    );
    let expected = McpttInfo {
        mc_org: some("A&B C<D>"),
        emergency_ind: Some(true),
        notify_remote_user: Some(false),
        request_uri: some("sip:g@a"),
        session_type: Some(SessionType::Prearranged),
        ..McpttInfo::default()
    };
    assert_eq!(info, Ok(expected));
}

#[test]
fn elements_are_matched_by_namespace_and_not_by_prefix() {
    let info = params(
        "<emergency-ind xmlns='urn:vendor'>true</emergency-ind>
         <imminentperil-ind><v:flag xmlns:v='urn:vendor'>true</v:flag></imminentperil-ind>
         <m:alert-ind xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'>true</m:alert-ind>",
    );
    assert_eq!(info, Ok(McpttInfo { alert_ind: Some(true), ..McpttInfo::default() }));
}

#[test]
fn encrypted_content_is_never_taken_for_absent_content() {
    assert_eq!(params("<emergency-ind type='Encrypted'/>"), Err(Error::Encrypted));
    let data = "<x:EncryptedData xmlns:x='http://www.w3.org/2001/04/xmlenc#'/>";
    assert_eq!(params(&format!("<unknown xmlns='urn:vendor'>{data}</unknown>")), Err(Error::Encrypted));

    let uri = "sip:AAAA;iv=BBBB;key-id=CC;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org ";
    assert_eq!(Presence::parse(format!("<presence entity='{uri}'/>").as_bytes()), Err(Error::Encrypted));
    let list = format!("<resource-lists><list><entry uri='{uri}'/></list></resource-lists>");
    assert_eq!(ResourceLists::parse(list.as_bytes()), Err(Error::Encrypted));
}

#[test]
fn a_signature_element_is_reported() {
    assert_eq!(params("<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/>"), Err(Error::Signed));
}

#[test]
fn group_keys_are_not_passed_on() {
    let info = params("<MKFC-GKTPs><GKTP>secret</GKTP></MKFC-GKTPs>").unwrap();
    assert!(!String::from_utf8(info.to_bytes()).unwrap().contains("GKTP"));
}

#[test]
fn depth_is_limited_to_32() {
    let nested = |depth: usize| params(&("<a>".repeat(depth - 2) + &"</a>".repeat(depth - 2)));
    assert_eq!(nested(32), Ok(McpttInfo::default()));
    assert_eq!(nested(33), Err(Error::TooDeep));
}

#[test]
fn an_error_names_line_and_cause() {
    let message = |bytes: &[u8]| McpttInfo::parse(bytes).unwrap_err().to_string();
    assert_eq!(
        params("<alert-ind>ye\u{9b}s</alert-ind>").unwrap_err().to_string(),
        "XML line 3: <alert-ind> is \"ye\\u{9b}s\", which is not true or false"
    );
    assert_eq!(message(b"<!DOCTYPE a [<!ENTITY b 'c'>]><mcpttinfo/>"), "XML line 1: a DTD is not accepted");
    assert_eq!(message(b"<mcpttinfo>\n&b;</mcpttinfo>"), "XML line 2: &b; is not defined");
    assert_eq!(message(b"<mcpttinfo>&#27;</mcpttinfo>"), "XML line 1: U+001B is not allowed in XML");
    assert_eq!(message(b"<mcpttinfo>\n<mcptt-Params>"), "XML line 2: <mcptt-Params> is never closed");
    assert_eq!(message(b"<mcpttinfo>\n\xe9</mcpttinfo>"), "XML line 2: the text is not UTF-8");
    assert_eq!(message(b"<mcpttinfo/><mcpttinfo/>"), "XML line 1: there is a second root element");
    assert_eq!(message(b"<presence/>"), "XML line 1: <presence> is the root, where <mcpttinfo> is expected");
    assert_eq!(message(b""), "XML line 1: there is no root element");
    assert!(message(b"<mcpttinfo xmlns='urn:other'/>").contains("namespace \"urn:other\""));
}
