//! Patches and regroups across a restart.

use bodies::Regroup;
use serde::{Deserialize, Serialize};

use super::copies::Sharing;
use super::regroup::{Asked, is_patch};
use super::{AlertRelay, Regrouped, Temporary};
use crate::config::{Group, Patch};
use crate::context::Context;
use crate::controlling::saved::name_of;
use crate::controlling::{Controlling, GroupCx};
use crate::directory::{Directory, MemberIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::storage::{SavedContent, Text};

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedTemporary {
    request: Text,
    creator: Option<String>,
    #[serde(default, skip_serializing_if = "Sharing::is_unshared")]
    sharing: Sharing,
}

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedRegrouped {
    id: String,
    notice: Option<SavedContent>,
}

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedNotice {
    from: Option<String>,
    content: SavedContent,
}

impl Temporary {
    /// `None` for a patch of a site file, and for a regroup that its creator has not been told stands.
    pub(in crate::controlling) fn save(&self, directory: &Directory) -> Option<SavedTemporary> {
        (!self.is_configured(directory) && self.sharing.lender.is_none() && self.asked_in.is_none()).then(|| {
            SavedTemporary { request: Text::of(&self.request), creator: self.creator.clone(), sharing: self.sharing }
        })
    }
}

impl Regrouped {
    /// `None` unless the temporary group is a peer's. One of this gateway's takes in its constituents again.
    pub(in crate::controlling) fn save(&self, directory: &Directory) -> Option<SavedRegrouped> {
        directory.peer_of(&self.id)?;
        Some(SavedRegrouped { id: self.id.to_string(), notice: self.notice.as_ref().map(SavedContent::from) })
    }
}

impl AlertRelay {
    pub(in crate::controlling) fn save(&self, group: &Group) -> Vec<SavedNotice> {
        let named = |from: Option<_>| from.map(|member| name_of(group, member));
        self.notices().map(|(from, content)| SavedNotice { from: named(from), content: content.into() }).collect()
    }
}

impl Controlling {
    pub(in crate::controlling) fn restore_temporary(&mut self, cx: &mut Context, saved: SavedTemporary) {
        let Some(request) = saved.request.read::<Regroup>() else { return };
        let id = request.uri.clone();
        let outcome = match is_patch(&request) {
            true => self.patch_as(cx, Patch { id: request.uri, groups: request.groups }, saved.sharing),
            false => {
                self.regroup(cx, request, Asked { exchange: None, creator: saved.creator, sharing: saved.sharing })
            }
        };
        if let Err(refusal) = outcome {
            cx.journal.log(Level::Warn, format!("{id} cannot be restored: {}", refusal.cause));
        }
    }
}

impl GroupCx<'_, '_> {
    pub(in crate::controlling) fn restore_regrouping(
        &mut self,
        regrouped: Option<SavedRegrouped>,
        notices: Vec<SavedNotice>,
    ) {
        if let Some((id, notice)) = regrouped.map(|it| (Id::new(it.id), it.notice))
            && self.cx.directory.peer_of(&id).is_some()
        {
            self.state.regrouped.get_or_insert(Regrouped {
                id,
                notice: notice.map(Into::into),
                announced: None,
                is_copy: false,
            });
        }
        let is_joined = self.state.regrouped.is_some() || self.state.kind.temporary().is_some();
        for SavedNotice { from, content } in notices {
            match from
                .map(|name| self.read().member_named(&name).filter(|&it| is_joined || it == MemberIndex::FarPatch))
            {
                Some(None) => {}
                from => self.state.alert_relay.restore(from.flatten(), content.into()),
            }
        }
    }
}
