//! Every XML body that the gateway sends in a busy scene is checked by xmllint against the published schemas.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use bodies::Parts;
use mcptt::config::Right;
use sip::{Request, Response};
use talkgate_tests::reference::shared;
use talkgate_tests::sim::*;

use crate::calls_for_help::{clear, mayday};
use crate::remote_requests::{INITIATE, SELECT, ask, commanded, recommend};

const SCHEMAS: [(&str, &str); 8] = [
    ("urn:ietf:params:xml:ns:resource-lists", "resource-lists.xsd"),
    ("urn:3gpp:ns:mcpttInfo:1.0", "mcpttinfo.xsd"),
    ("urn:3gpp:ns:mcpttLocationInfo:1.0", "mcpttLocationInfo.xsd"),
    ("urn:3gpp:ns:affiliationCommand:1.0", "affiliationCommand.xsd"),
    ("urn:3gpp:ns:mcpttPresInfo:1.0", "mcpttPresInfo.xsd"),
    ("urn:3gpp:ns:mcpttPresInfoFA:1.0", "mcpttPresInfoFA.xsd"),
    ("urn:ietf:params:xml:ns:pidf", "pidf.xsd"),
    ("urn:ietf:params:xml:ns:conference-info", "conference-info.xsd"),
];

fn busy_scene() -> Net {
    let mut site = commanded();
    site.0.location_interval = Some(Duration::from_secs(30));
    site.member("medic").required = true;
    (site.user("chief").name, site.group().name) = (Some("José <\"Chief\"> & Co".into()), Some("Tac <1>".into()));
    site.user("engine").organisation = Some("Station <7> & 8".into());
    site.set_right("chief", Right::ToReceiveNonAcknowledgedUsersInformation, true);
    site.set_right("ladder", Right::EmergencyGroupCall, false);
    let (mut net, [chief, engine, ladder, medic]) = site.affiliated(["chief", "engine", "ladder", "medic"]);
    net.signed_on("chief");
    net.core.locate(net.now, &id("engine"));
    for about in [GROUP, &id("chief")] {
        net.subscribe(chief, "presence", about).assert_ok();
    }
    net.affiliate(chief, &[GROUP]).assert_ok();
    for request in [SELECT, INITIATE] {
        ask(&mut net, chief, "engine", request).assert_ok();
    }
    recommend(&mut net, chief, "engine").assert_ok();

    net[medic].on_invite = OnInvite::Refuse(486, None);
    net.call(chief).assert_ok();
    let session = net[chief].dialog().target.clone();
    net.watch_roster(chief, &session, u32::MAX).assert_ok();
    net.reinvite(ladder, Draft::imminent_peril).assert_ok();
    net.reinvite(ladder, |draft| draft.emergency(true)).assert_status(403);
    net.reinvite(engine, |draft| draft.emergency(true).located()).assert_ok();
    net.reinvite(ladder, Draft::imminent_peril).assert_ok();
    net.alert(medic, true).assert_ok();
    net.advance_secs(1);
    let cancel = net.message_draft(chief).flag("emergency-ind", false).flag("alert-ind", false);
    net.send(chief, cancel.info(uri("originated-by", &id("engine")))).assert_ok();
    net.hang_up(chief).assert_ok();
    net.call(chief).assert_ok();
    net
}

fn private_scene() -> Net {
    let mut site = crate::aliases::with_roles();
    for right in [
        Right::RequestRemoteInitiatedAmbientListening,
        Right::RequestRemoteInitPrivateCall,
        Right::LocationInfoWhenTalking,
    ] {
        site.set_right("chief", right, true);
    }
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    crate::aliases::watch(&mut net, chief, "chief").assert_ok();
    for (phone, alias) in [(chief, "command"), (engine, "pump"), (ladder, "pump")] {
        net.activate(phone, &[alias], false).assert_ok();
    }
    net.send(chief, net.private_draft(chief, PRIVATE, &["pump"]).to_alias()).assert_status(300);
    let draft = net.private_draft(chief, FIRST_TO_ANSWER, &["pump"]).to_alias().acting_as("command");
    net.send(chief, draft.emergency(true).located()).assert_ok();
    net.reinvite(chief, |draft| draft.flag("emergency-ind", false).flag("alert-ind", false)).assert_ok();
    net.hang_up(chief).assert_ok();
    net.send(chief, net.ambient_draft(chief, "remote-init", "engine")).assert_ok();
    assert!(net.core.stop_listening_to(net.now, &id("engine")));
    for draft in [crate::call_back::call_back(), crate::call_back::remote_call()] {
        net.send(chief, draft.recipients(&[&id("engine")])).assert_ok();
    }
    net
}

/// The distinct XML parts, each with its type.
fn documents(sent: &[Vec<u8>]) -> BTreeSet<(String, Vec<u8>)> {
    let parts = |bytes: &Vec<u8>| match Request::parse(bytes) {
        Ok(request) => Parts::parse(request.content_type(), request.body()),
        Err(_) => {
            Response::parse(bytes).map(|response| Parts::parse(response.content_type(), response.body())).unwrap()
        }
    };
    let all = sent.iter().flat_map(|bytes| parts(bytes).unwrap().parts);
    all.filter(|part| part.media_type.ends_with("+xml")).map(|part| (part.media_type, part.content)).collect()
}

#[test]
fn every_xml_body_that_is_sent_is_valid() {
    assert_valid(&busy_scene().sent, 5, "sent-xml");
}

#[test]
fn every_xml_body_of_private_calls_and_aliases_is_valid() {
    let net = private_scene();
    assert_valid(&net.sent, 3, "sent-private-xml");
    net.assert_nothing_left();
}

pub(crate) fn assert_valid(sent: &[Vec<u8>], type_count: usize, folder: &str) {
    let Some(schemas) = shared("schemas") else { return };
    let documents = documents(sent);
    let types: BTreeSet<_> = documents.iter().map(|(media_type, _)| media_type).collect();
    assert_eq!(types.len(), type_count, "{types:?}");
    // The folder need not have the schema of TS 24.282 D.1.2.
    let of_data = schemas.join("mcdatainfo.xsd").exists().then_some(("urn:3gpp:ns:mcdataInfo:1.0", "mcdatainfo.xsd"));
    let has_schema = |media_type: &String| of_data.is_some() || media_type != sds::INFO;

    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
    std::fs::create_dir_all(&folder).unwrap();
    let import = |(namespace, file)| {
        format!("<import namespace='{namespace}' schemaLocation='{}'/>", schemas.join(file).display())
    };
    let all = format!(
        "<schema xmlns='http://www.w3.org/2001/XMLSchema'>{}</schema>",
        SCHEMAS.into_iter().chain(of_data).map(import).collect::<String>()
    );
    std::fs::write(folder.join("all.xsd"), all).unwrap();
    let mut xmllint = Command::new("xmllint");
    xmllint.current_dir(&folder).args(["--nonet", "--noout", "--schema", "all.xsd"]);
    for (number, (media_type, content)) in documents.iter().enumerate() {
        std::fs::write(folder.join(format!("{number}.xml")), content).unwrap();
        xmllint.args(has_schema(media_type).then(|| format!("{number}.xml")));
    }
    if !prerequisites::has("xmllint") {
        return;
    }
    let output = xmllint.output().unwrap();

    let report = String::from_utf8_lossy(&output.stderr);
    let (verdicts, remarks): (Vec<_>, Vec<_>) =
        report.lines().partition(|line| line.ends_with(" validates") || line.ends_with(" fails to validate"));
    // PIDF makes a tuple's id an xs:ID, and TS 24.379 puts a URI there.
    let is_tuple_id = |line: &str| line.contains("}tuple', attribute 'id'") && line.contains("xs:ID");
    let complaints: Vec<_> = remarks.into_iter().filter(|line| line.contains("error") && !is_tuple_id(line)).collect();
    assert!(complaints.is_empty(), "in {}: {complaints:#?}", folder.display());
    assert_eq!(verdicts.len(), documents.iter().filter(|(it, _)| has_schema(it)).count(), "{report}");
}

#[test]
fn every_xml_body_of_the_all_clear_is_valid() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.member_of("medic", "fireground");
    net.hang_up(ladder).assert_ok();
    net.reinvite(chief, Draft::imminent_peril).assert_ok();
    assert_eq!(clear(&mut net, "chief"), 1);
    mayday(&mut net, engine).assert_ok();
    assert_eq!(clear(&mut net, "fireground"), 2);
    net.send(ladder, net.private_draft(ladder, PRIVATE, &["visitor"]).emergency(true));
    assert_eq!(clear(&mut net, "ladder"), 2);
    assert_valid(&net.sent, 2, "sent-all-clear-xml");
}
