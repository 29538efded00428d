//! Private calls across a restart. Ambient listening does not come back: no one may be heard unknowingly by accident.

use bodies::info::AmbientType;
use serde::{Deserialize, Serialize};

use super::placing::group_for;
use super::{CallType, Origin, Private, Redirected};
use crate::boundary::Commencement;
use crate::config::Group;
use crate::context::Context;
use crate::controlling::kind::Kind;
use crate::controlling::{Controlling, GroupState};
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;
use crate::status::AuditEvent;

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedPrivate {
    /// The caller first.
    users: Vec<String>,
    first_to_answer: bool,
    ambient: Option<String>,
    floor_control: bool,
    answerer: Option<usize>,
    #[serde(default, skip_serializing_if = "Origin::is_direct")]
    origin: Origin,
}

impl Private {
    pub(in crate::controlling) fn save(&self, group: &Group) -> SavedPrivate {
        SavedPrivate {
            users: group.members.iter().map(|member| member.id.clone()).collect(),
            first_to_answer: self.kind == CallType::FirstToAnswer,
            ambient: self.ambient().map(|ambient| ambient.as_str().to_owned()),
            floor_control: self.floor_control,
            answerer: self.answerer.and_then(MemberIndex::position),
            origin: self.origin().clone(),
        }
    }
}

impl Controlling {
    pub(in crate::controlling) fn restore_private(
        &mut self,
        cx: &mut Context,
        saved: SavedPrivate,
    ) -> Option<GroupIndex> {
        let (caller, callees) = saved.users.split_first()?;
        if let Some(ambient) = saved.ambient {
            let (ambient, ends) = (AmbientType::from_word(&ambient)?, [caller.as_str(), callees.first()?]);
            cx.journal.audit(AuditEvent::Ended, ambient, ends, Some("the gateway restarted"));
            return None;
        }
        let kind = if saved.first_to_answer { CallType::FirstToAnswer } else { CallType::OneToOne };
        let private = Private {
            kind,
            floor_control: saved.floor_control,
            commencement: Commencement::default(),
            called_alias: None,
            location: None,
            answerer: saved.answerer.filter(|&member| member < saved.users.len()).map(MemberIndex::Listed),
            refused: false,
            redirected: Redirected::restored(saved.origin),
        };
        let (settings, identities) = group_for(&cx.directory.config, &Id::new(caller), &Id::all(callees), kind);
        Some(self.groups.make(settings, identities, GroupState::new(Kind::Private(Box::new(private)))))
    }
}
