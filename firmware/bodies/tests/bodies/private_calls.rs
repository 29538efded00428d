//! What private calls add to the documents, read from text that our writer did not make.

use bodies::{
    AliasPresence, Body, McpttInfo,
    alias::{Alias, Status},
    info::ReleaseReason,
    management::{AliasEntry, UserProfile},
};

use crate::{samples, some};

const FA: &str = "xmlns:fa='urn:3gpp:ns:mcpttPresInfoFA:1.0'";
const AFFILIATION: &str = "xmlns:pi='urn:3gpp:ns:mcpttPresInfo:1.0'";

fn pidf(namespaces: &str, status: &str, last: &str) -> Vec<u8> {
    let tuple = format!("<tuple id='urn:uuid:1'><status>{status}</status></tuple>");
    format!("<presence xmlns='urn:ietf:params:xml:ns:pidf' {namespaces} entity='sip:u@a'>{tuple}{last}</presence>")
        .into()
}

#[test]
fn aliases_are_told_from_affiliations() {
    let both = format!("{FA} {AFFILIATION}");
    for (namespaces, status, last, expected) in [
        (FA, "", "", true),
        (&both, "<fa:functionalAlias functionalAliasID='sip:f@a'/>", "", true),
        ("", "", "<p-id-fa xmlns='urn:3gpp:ns:mcpttPresInfoFA:1.0'>1</p-id-fa>", true),
        ("", "<undeclared:take-over>true</undeclared:take-over>", "", true),
        (&both, "<pi:affiliation group='sip:g@a'/>", "", false),
        (&both, "", "<pi:p-id>1</pi:p-id>", false),
        (AFFILIATION, "", "<!-- urn:3gpp:ns:mcpttPresInfoFA:1.0 -->", false),
        ("xmlns:v='urn:vendor'", "<v:functionalAlias/>", "", false),
        (FA, "<unclosed>", "", false),
    ] {
        assert_eq!(AliasPresence::is_in(&pidf(namespaces, status, last)), expected, "{namespaces} {status} {last}");
    }
    assert!(AliasPresence::is_in(&AliasPresence { entity: "sip:u@a".into(), ..Default::default() }.to_bytes()));
    assert!(!AliasPresence::is_in(&samples::presence().to_bytes()));
}

#[test]
fn an_activation_with_take_over_is_read() {
    let status = "<fa:functionalAlias functionalAliasID='sip:f@a' status='activating'/><fa:take-over>1</fa:take-over>";
    let expected = AliasPresence {
        entity: "sip:u@a".into(),
        tuple_id: "urn:uuid:1".into(),
        aliases: vec![Alias { id: "sip:f@a".into(), status: Some(Status::Activating) }],
        take_over: true,
        p_id: some("7"),
    };
    assert_eq!(AliasPresence::parse(&pidf(FA, status, "<fa:p-id-fa>7</fa:p-id-fa>")), Ok(expected));
    let nameless = AliasPresence::parse(&pidf(FA, "<fa:functionalAlias/>", "")).unwrap_err();
    assert!(nameless.to_string().contains("functionalAliasID"));
}

#[test]
fn the_spellings_of_the_procedures_are_read_beside_the_schemas() {
    let text = "<mcpttinfo><mcptt-Params><anyEXT><release-reason>private-call-timer-expiry</release-reason>
                <ric-application-level-priority>mcpttp.4</ric-application-level-priority></anyEXT>
                </mcptt-Params></mcpttinfo>";
    let info = McpttInfo::parse(text.as_bytes()).unwrap();
    assert_eq!(info.release_reason, Some(ReleaseReason::PrivateCallExpiry));
    assert_eq!(info.ric_app_level_priority, some("mcpttp.4"));
}

fn profile(usage: &str) -> UserProfile {
    let uri = |name: &str| format!("<uri-entry>sip:{name}@a</uri-entry>");
    let list = |tag: &str, item: &str, name: &str| format!("<{tag}><{item}>{}</{item}></{tag}>", uri(name));
    let used = |tag: &str, name: &str| format!("<{tag}><entry entry-info='{usage}'>{}</entry></{tag}>", uri(name));
    let text = [
        "<mcptt-user-profile xmlns='urn:3gpp:mcptt:user-profile:1.0'><Common><PrivateCall>",
        &list("PrivateCallList", "PrivateCallURI", "callee"),
        &format!("<EmergencyCall>{}</EmergencyCall>", used("MCPTTPrivateRecipient", "dispatch")),
        "</PrivateCall></Common><OnNetwork>",
        &used("PrivateEmergencyAlert", "safety"),
        "<anyExt>",
        &list("IncomingPrivateCallList", "PrivateCallURI", "caller"),
        &format!("<FunctionalAliasList><entry>{}<anyExt>", uri("commander")),
        &list("ListOfAllowedFAsToCall", "entry", "pump"),
        &list("ListOfAllowedFAsToBeCalledFrom", "entry", "ladder"),
        &format!("</anyExt></entry><entry>{}</entry><anyExt>", uri("medic")),
        &list("ListOfAllowedFAsToCall", "entry", "triage"),
        "</anyExt></FunctionalAliasList></anyExt></OnNetwork></mcptt-user-profile>",
    ];
    UserProfile::parse(text.concat().as_bytes()).unwrap()
}

#[test]
fn a_profile_gives_its_private_call_lists_and_aliases() {
    let one = |name: &str| vec![format!("sip:{name}@a")];
    let expected = UserProfile {
        enabled: true,
        private_call_list: one("callee"),
        incoming_private_call_list: one("caller"),
        emergency_private_recipient: some("sip:dispatch@a"),
        private_alert_recipient: some("sip:safety@a"),
        functional_aliases: vec![
            AliasEntry { id: "sip:commander@a".into(), may_call: one("pump"), may_be_called_from: one("ladder") },
            AliasEntry { id: "sip:medic@a".into(), may_call: one("triage"), may_be_called_from: vec![] },
        ],
        ..UserProfile::default()
    };
    assert_eq!(profile("UsePreConfigured"), expected);
    let free = UserProfile { emergency_private_recipient: None, private_alert_recipient: None, ..expected };
    assert_eq!(profile("LocallyDetermined"), free);
}
