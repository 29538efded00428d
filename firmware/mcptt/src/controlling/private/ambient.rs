//! What is particular to ambient listening (11.1.6.4): who is listened to, what ends it, and its audit trail.

use bodies::info::{AmbientType, ReleaseReason};

use super::{CALLER, CallType, Private};
use crate::context::Context;
use crate::controlling::{CallCx, Controlling, GroupCx, MaybeCall, View};
use crate::directory::MemberIndex;
use crate::id::Id;
use crate::status::AuditEvent;

const CALLED: MemberIndex = MemberIndex::Listed(1);

impl Private {
    pub(super) fn ambient(&self) -> Option<AmbientType> {
        if let CallType::Ambient(ambient) = self.kind { Some(ambient) } else { None }
    }

    pub(in crate::controlling) fn listened_to(&self) -> Option<MemberIndex> {
        self.ambient().map(|ambient| if ambient == AmbientType::RemoteInit { CALLED } else { CALLER })
    }

    pub(in crate::controlling) fn floor_ambient(&self) -> Option<floor::Ambient> {
        self.ambient().map(|ambient| match ambient {
            AmbientType::RemoteInit => floor::Ambient::RemoteInit,
            AmbientType::LocalInit => floor::Ambient::LocalInit,
        })
    }

    pub(in crate::controlling) fn may_release_ambient(&self, is_caller: bool) -> bool {
        self.ambient().is_some_and(|ambient| ambient == AmbientType::LocalInit || is_caller)
    }
}

impl Controlling {
    /// 11.1.6.4.3. Returns whether anyone was listening to the user.
    pub(crate) fn stop_listening_to(&mut self, cx: &mut Context, user: &Id, reason: ReleaseReason) -> bool {
        let index = cx.directory.site_user_id(user).and_then(|user| self.routes.listened_to.get(user));
        let release = |group: &mut GroupCx| group.in_call_or_release(|call| call.release_because(reason));
        index.copied().and_then(|index| self.visit(cx, index, release)).is_some()
    }
}

impl GroupCx<'_, '_> {
    pub(in crate::controlling) fn end_listening(&mut self, reason: &str) {
        let Some(user) = self.state.kind.listened_to().map(|member| self.member_id(member)) else { return };
        // A newer call to the same user may have taken the entry.
        if self.routes.listened_to.get(user) == Some(&self.index) {
            self.routes.listened_to.remove(user);
        }
        self.audit(AuditEvent::Ended, Some(reason));
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    fn audit(&mut self, event: AuditEvent, reason: Option<&str>) {
        if let Some(ambient) = self.state.kind.private().and_then(Private::ambient) {
            self.cx.journal.audit(event, ambient, [&self.member(CALLER).id, &self.member(CALLED).id], reason);
        }
    }
}

impl CallCx<'_, '_> {
    /// A call to or from a member ends any other call that listens to them.
    pub(in crate::controlling) fn disturb(&mut self, member: MemberIndex, reason: ReleaseReason) {
        let ambient = self.routes.listened_to.get(self.member_id(member)).filter(|&&index| index != self.index);
        self.routes.disturbed.extend(ambient.map(|&index| (index, reason)));
    }

    pub(super) fn request_listening(&mut self) {
        if let Some(member) = self.state.kind.listened_to() {
            self.routes.listened_to.insert(self.member_id(member).clone(), self.index);
            self.audit(AuditEvent::Requested, None);
        }
    }

    pub(super) fn begin_listening(&mut self) {
        self.audit(AuditEvent::Started, None);
    }
}
