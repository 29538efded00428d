//! Requests across the role boundary that this gateway's own controlling function never makes.

use bodies::{McpttInfo, SessionType, sdp};
use contract::PortPlan;

use super::*;
use crate::boundary::{ClientId, Content, Invitation, RoleDialogId, ToParticipating, Voice};
use crate::config::User;

fn refusal_of_invitation(focus: Option<&str>) -> status::Refused {
    let ports = PortPlan::new(20000, 20099).unwrap();
    let mut config = Config::new("fire.example", "127.0.0.1:5060".parse().unwrap(), ports);
    config.users.push(User::new("sip:chief@fire.example"));
    let now = Instant::now();
    let mut core = Core::new(config, [0; 32], now, SystemTime::UNIX_EPOCH);
    let invitation = Invitation {
        vehicle: None,
        client: Some(ClientId::Local(1)),
        user: Id::new("sip:chief@fire.example"),
        commencement: Default::default(),
        to_group: false,
        is_relayed: false,
        fast_path_call: contract::CallId(0),
        focus: focus.map(Into::into),
        content: Content {
            info: McpttInfo { session_type: Some(SessionType::Prearranged), ..McpttInfo::default() },
            ..Content::default()
        },
        voice: Voice { formats: Vec::new(), profile: sdp::Profile::Avp, protected: false, key_mgmt: None },
        floor: None,
    };
    core.dispatch(now, |dispatch| {
        dispatch.participating_cx().handle(ToParticipating::Invite(RoleDialogId(1), Box::new(invitation)))
    });
    core.refusals(now).pop().unwrap()
}

#[test]
fn an_invitation_from_no_focus_gets_104() {
    let refused = refusal_of_invitation(None);
    assert_eq!((refused.status, refused.warning), (403, Some(104)));
}

#[test]
fn an_invitation_for_a_user_who_never_registered_gets_146() {
    let refused = refusal_of_invitation(Some("session-1"));
    assert_eq!((refused.status, refused.warning), (480, Some(146)));
}
