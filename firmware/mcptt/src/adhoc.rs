//! What both roles and the links know of ad hoc group calls (TS 24.379 clause 17).

use std::hash::{DefaultHasher, Hash, Hasher};

use bodies::{McpttInfo, Parts, ResourceLists, SessionType};

use crate::boundary::ClientId;
use crate::config::Config;
use crate::context::Context;
use crate::fleet::users::FarHandset;
use crate::fleet::{Fleet, Slot};
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// `<max-no-participants>`: how many can be invited besides the caller.
pub(crate) const MAX_PARTICIPANTS: usize = 199;
/// The Reason of a BYE that ends the call for everyone (17.2.3.1.1).
pub(crate) const RELEASE_FOR_ALL: &str = "SIP;cause=200;text=\"User requested release\"";
const FAR_GROUPS_KEPT: usize = 256;
const GROUP_PREFIX: &str = "sip:adhoc-";

/// What a MESSAGE between two servers says of a search for participants (6.3.1.3).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Ask,
    List,
    Add,
    Remove,
    Stop,
}

impl Step {
    const WORDS: [(Self, &str); 5] = [
        (Self::Ask, "get-userlist-adhoc-group-call-request"),
        (Self::List, "get-userlist-adhoc-group-call-response"),
        (Self::Add, "adhoc-group-call-add-participants-request"),
        (Self::Remove, "adhoc-group-call-remove-participants-request"),
        (Self::Stop, "adhoc-group-call-release-notification-request"),
    ];

    /// 17.3.5.2.1 and 17.4.5.2.1 disagree on which element has it, so either will do.
    pub(crate) fn of(info: &McpttInfo) -> Option<Self> {
        let word = info.req_type.as_deref().or(info.resp_type.as_deref())?;
        Self::WORDS.iter().find(|(_, known)| *known == word).map(|&(step, _)| step)
    }

    pub(crate) fn write(self, info: &mut McpttInfo) {
        let element = if self == Self::List { &mut info.resp_type } else { &mut info.req_type };
        *element = Some(Self::WORDS[self as usize].1.to_owned());
    }
}

impl Context<'_> {
    /// 17.4.2.2 step 10. It is made as soon as the request arrives, so that a call for help is listed under one name
    /// wherever it fails.
    pub(crate) fn new_adhoc_group(&mut self) -> Id {
        Id::new(format!("{GROUP_PREFIX}{}@{}", self.ids.token(), self.directory.config.domain))
    }
}

impl Id {
    /// Whether a Talkgate has made it for an ad hoc group.
    pub(crate) fn is_adhoc_group(&self) -> bool {
        let token = self.canonical().strip_prefix(GROUP_PREFIX).and_then(|rest| rest.split_once('@'));
        token.is_some_and(|(token, _)| token.len() == 16 && token.bytes().all(|it| it.is_ascii_hexdigit()))
    }
}

impl Fleet {
    /// An alert has come from the vehicle that has its ad hoc group, which users here may now call.
    pub(crate) fn note_adhoc_group(&mut self, group: &Id, slot: Slot) {
        let known = &mut self.users.adhoc_groups;
        known.retain(|(other, _)| other != group);
        known.push_front((group.clone(), slot));
        known.truncate(FAR_GROUPS_KEPT);
    }

    pub(crate) fn vehicle_with(&self, adhoc_group: &Id) -> Option<Slot> {
        self.users.adhoc_groups.iter().find(|(group, _)| group == adhoc_group).map(|&(_, slot)| slot)
    }

    /// The user's handsets at other vehicles, each under a client ID that outlasts a break in the link.
    pub(crate) fn far_clients<'a>(&'a self, user: &'a Id) -> impl Iterator<Item = (ClientId, FarHandset, &'a [Id])> {
        self.users.elsewhere.handsets_of(user).map(move |(far, handset)| {
            let mut hasher = DefaultHasher::new();
            (user.canonical(), self.name_of(far.slot), far.number).hash(&mut hasher);
            (ClientId::guest(hasher.finish()), far, &handset.groups[..])
        })
    }
}

impl Config {
    pub(crate) fn require_adhoc_calls(&self, clause: &'static str) -> Result<(), Refusal> {
        require(self.adhoc_calls, || {
            Refusal::new(403, clause, "this site has no ad hoc calls")
                .warning(Warning::ADHOC_NOT_SUPPORTED)
                .setting("gateway.adhoc_calls")
        })
    }
}

pub(crate) fn may_not_take_part(clause: &'static str) -> Refusal {
    Refusal::new(403, clause, "the user may not take part in ad hoc calls")
        .warning(Warning::MAY_NOT_TAKE_PART_IN_ADHOC)
        .setting("user.deny")
}

pub(crate) fn is_adhoc(info: &McpttInfo) -> bool {
    info.session_type == Some(SessionType::Adhoc)
}

/// The entries of a request's resource list, as they were written.
pub(crate) fn listed(parts: &Parts) -> Result<Vec<String>, Refusal> {
    Ok(parts.get::<ResourceLists>()?.unwrap_or_default().uris)
}

/// 6.3.3.2.4 step 3A.
pub(crate) fn asks_release_for_all<Start>(request: &sip::Message<Start>) -> bool {
    request.header_values("Reason").any(|reason| {
        let text = sip::param(reason, "text").map(|text| text.trim_matches('"'));
        sip::param(reason, "cause") == Some("200")
            && text.is_some_and(|text| text.eq_ignore_ascii_case("User requested release"))
    })
}

/// A refusal says in both forms that there is no emergency, since either may have asked for one.
pub(crate) fn in_both_forms(mut refusal: Refusal) -> Refusal {
    refusal.info.iter_mut().for_each(|info| info.adhoc_emergency_ind = info.emergency());
    refusal
}
