//! What is written is checked by xmllint against the published schemas.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use bodies::{
    AffiliationCommand, Body, ConferenceInfo, McpttInfo,
    info::{AmbientType, CallBackUrgency, ReleaseReason},
};
use prerequisites::{has, shared};

use crate::{mutual_aid, samples, some};

/// xmllint's complaints, or `None` if it cannot be asked.
fn complaints(name: &str, schemas: &[(&str, &str)], document: &[u8]) -> Option<String> {
    let folder = shared("schemas").filter(|_| has("xmllint"))?;
    // Extensions are validated only when their schema is loaded beside the main one.
    let imports: String = schemas
        .iter()
        .map(|(namespace, file)| {
            format!("<import namespace='{namespace}' schemaLocation='{}'/>", folder.join(file).display())
        })
        .collect();
    let all = format!("{}/{name}.xsd", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&all, format!("<schema xmlns='http://www.w3.org/2001/XMLSchema'>{imports}</schema>")).unwrap();
    let mut command = Command::new("xmllint");
    command.args(["--nonet", "--noout", "--schema", &all, "-"]).stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut xmllint = command.spawn().unwrap();
    xmllint.stdin.take().unwrap().write_all(document).unwrap();
    let output = xmllint.wait_with_output().unwrap();
    Some(if output.status.success() { String::new() } else { String::from_utf8_lossy(&output.stderr).into() })
}

fn assert_valid(name: &str, schemas: &[(&str, &str)], documents: &[impl Body]) {
    for document in documents {
        assert_eq!(complaints(name, schemas, &document.to_bytes()).unwrap_or_default(), "");
    }
}

const INFO: &[(&str, &str)] = &[("urn:3gpp:ns:mcpttInfo:1.0", "mcpttinfo.xsd")];

#[test]
fn mcptt_info_is_valid() {
    let unprintable = McpttInfo { mc_org: some("\0\x1b[2J\u{ffff}"), ..McpttInfo::default() };
    assert_valid("info", INFO, &[samples::info(), McpttInfo::default(), unprintable]);
}

#[test]
fn the_validator_sees_a_bad_extension() {
    let document = String::from_utf8(samples::info().to_bytes()).unwrap().replace(">success<", ">maybe<");
    assert!(complaints("bad-info", INFO, document.as_bytes()).is_none_or(|text| text.contains("maybe")));
}

#[test]
fn presence_is_valid() {
    let schemas = [("urn:ietf:params:xml:ns:pidf", "pidf.xsd"), ("urn:3gpp:ns:mcpttPresInfo:1.0", "mcpttPresInfo.xsd")];
    assert_valid("presence", &schemas, &[samples::presence()]);
}

#[test]
fn alias_presence_is_valid() {
    let schemas =
        [("urn:ietf:params:xml:ns:pidf", "pidf.xsd"), ("urn:3gpp:ns:mcpttPresInfoFA:1.0", "mcpttPresInfoFA.xsd")];
    assert_valid("aliases", &schemas, &[samples::aliases()]);
}

#[test]
fn every_private_call_keyword_is_valid() {
    use {AmbientType::*, CallBackUrgency::*, ReleaseReason::*};
    let reasons =
        [PrivateCallExpiry, AdministratorAction, NotSelected, CallForListenedTo, CallByListenedTo, MikeyFailed];
    let info = |(at, reason): (usize, _)| McpttInfo {
        release_reason: Some(reason),
        urgency_ind: [Low, Normal, High].get(at).copied(),
        ambient_listening_type: [RemoteInit, LocalInit].get(at).copied(),
        ..McpttInfo::default()
    };
    assert_valid("keywords", INFO, &reasons.into_iter().enumerate().map(info).collect::<Vec<_>>());
}

#[test]
fn affiliation_commands_are_valid() {
    let only_join = AffiliationCommand { de_affiliate: vec![], ..samples::command() };
    let schemas = [("urn:3gpp:ns:affiliationCommand:1.0", "affiliationCommand.xsd")];
    assert_valid("command", &schemas, &[samples::command(), only_join]);
}

#[test]
fn resource_lists_are_valid() {
    assert_valid("lists", &[("urn:ietf:params:xml:ns:resource-lists", "resource-lists.xsd")], &[samples::lists()]);
}

#[test]
fn conference_info_is_valid() {
    let schemas = [
        ("urn:ietf:params:xml:ns:conference-info", "conference-info.xsd"),
        ("urn:3gpp:ns:mcpttConfInfo:1.0", "mcpttConfInfo.xsd"),
    ];
    let full = ConferenceInfo { state: Default::default(), ..samples::conference() };
    assert_valid("conference", &schemas, &[samples::conference(), full]);
}

#[test]
fn location_info_is_valid() {
    assert_valid("location", &[("urn:3gpp:ns:mcpttLocationInfo:1.0", "mcpttLocationInfo.xsd")], &samples::locations());
}

#[test]
fn regroups_and_floor_requests_are_valid() {
    let schemas = [("urn:3gpp:ns:preconfiguredRegroup:1.0", "preconfiguredRegroup.xsd")];
    assert_valid("regroup", &schemas, &mutual_aid::regroups());
    assert_valid("talker", &[("urn:3gpp:ns:mcpttFloorRequest:1.0", "mcpttFloorRequest.xsd")], &mutual_aid::talkers());
}
