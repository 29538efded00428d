//! The bodies of regrouping and of merging calls.

use bodies::{Body, Builder, FloorRequest, Parts, Regroup, regroup::Action};

use crate::{samples, some};

pub(crate) fn regroups() -> [Regroup; 3] {
    let bare = Regroup { uri: "sip:patch@x?a=1&b=2".into(), ..Regroup::default() };
    let two = vec!["sip:a@x".into(), "sip:b@y".into()];
    [
        Regroup { action: Some(Action::Create), preconfigured: some("sip:p@x"), groups: two.clone(), ..bare.clone() },
        Regroup { action: Some(Action::Remove), users: two, ..bare.clone() },
        bare,
    ]
}

pub(crate) fn talkers() -> [FloorRequest; 2] {
    let dual = FloorRequest {
        dual: true,
        ssrc: u32::MAX,
        priority: 200,
        user: "sip:chief@x".into(),
        queueing: true,
        participant_type: "<chief>".into(),
        references: vec![7, u32::MAX],
        indicator: Some(0x1000),
    };
    [FloorRequest { references: vec![1], ..FloorRequest::default() }, dual]
}

#[test]
fn regroups_are_read_as_written() {
    regroups().into_iter().for_each(|regroup| assert_eq!(Regroup::parse(&regroup.to_bytes()), Ok(regroup)));
}

#[test]
fn a_regroup_is_read_without_its_wrappers() {
    let flat = "<mcpttregroup><preconfigured-group>sip:p@x</preconfigured-group>\
                <mcptt-regroup-uri>sip:t@x</mcptt-regroup-uri></mcpttregroup>";
    let expected = Regroup { uri: "sip:t@x".into(), preconfigured: some("sip:p@x"), ..Regroup::default() };
    assert_eq!(Regroup::parse(flat.as_bytes()), Ok(expected));
}

#[test]
fn every_talker_of_a_body_is_read() {
    let [general, dual] = talkers();
    let (content_type, body) = Builder::new().with(&general).with(&samples::info()).with(&dual).build();
    assert_eq!(Parts::parse(Some(&content_type), &body).unwrap().all(), Ok(vec![general, dual]));
}

#[test]
fn a_body_that_names_nobody_is_refused() {
    let error = FloorRequest::parse(&FloorRequest::default().to_bytes()).unwrap_err();
    assert_eq!(error.to_string(), "XML line 2: <track-info> has no <floor-participant-reference>");
    let error = Regroup::parse(&Regroup::default().to_bytes()).unwrap_err();
    assert_eq!(error.to_string(), "XML line 2: <mcpttregroup-Params> has no <mcptt-regroup-uri>");
}
