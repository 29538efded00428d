//! Ambient listening that a peer controls (11.1.6). The gateway of the user at this end keeps its own record of it,
//! and ends it for the reasons of 11.1.6.4.3 that the peer cannot see.

use bodies::info::{AmbientType, ReleaseReason};
use bodies::{McpttInfo, SessionType};
use sip::SessionId;

use super::trunk::TrunksCx;
use crate::boundary::{Invitation, RoleDialogId, ToControlling, ToParticipating};
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AuditEvent;
use crate::warning::Warning;

/// The Alert-Info that keeps a listened-to handset from ringing.
pub(super) const SILENT_ALERT: &str = "<file:///dev/null>";

pub(super) struct Listening {
    pub(super) kind: AmbientType,
    initiator: Id,
    called: Id,
}

fn kind_of(info: &McpttInfo) -> Option<AmbientType> {
    let untyped = (info.session_type == Some(SessionType::AmbientListening)).then_some(AmbientType::RemoteInit);
    info.ambient_listening_type.or(untyped)
}

impl TrunksCx<'_, '_> {
    /// A peer checks its own users' rights, but opens a microphone here only if the site lets it.
    pub(super) fn require_may_listen(
        &mut self,
        session: SessionId,
        peer: PeerIndex,
        info: &McpttInfo,
    ) -> Result<(), Refusal> {
        let peer = self.cx.directory.peer(peer);
        if peer.allow_ambient_listening || kind_of(info) != Some(AmbientType::RemoteInit) {
            return Ok(());
        }
        let cause = format!("{} may not listen to this gateway's users", peer.domain);
        self.note_listening(session, info);
        self.audit(session, AuditEvent::Refused, Some(&cause));
        Err(Refusal::new(403, "11.1.6", cause)
            .warning(Warning::NO_AMBIENT_LISTENING)
            .setting("peer.allow_ambient_listening"))
    }

    /// Puts a peer's invitation on record if it is to listen, or to be listened to.
    pub(super) fn note_listening(&mut self, session: SessionId, info: &McpttInfo) {
        let Some(kind) = kind_of(info) else { return };
        let [initiator, called] = [&info.calling_user_id, &info.request_uri].map(|id| Id::or_empty(id.as_ref()));
        self.trunks.listening.insert(session, Listening { kind, initiator, called });
        self.audit(session, AuditEvent::Requested, None);
    }

    pub(super) fn audit(&mut self, session: SessionId, event: AuditEvent, reason: Option<&str>) {
        if let Some(Listening { kind, initiator, called }) = self.trunks.listening.get(&session) {
            self.cx.journal.audit(event, *kind, [initiator, called].map(Id::as_str), reason);
        }
        if matches!(event, AuditEvent::Refused | AuditEvent::Ended) {
            self.trunks.listening.remove(&session);
        }
    }

    /// Ends peers' listening to a user, other than on the dialog `except`. Returns whether there was any.
    pub(crate) fn stop_listening_to(&mut self, user: &Id, reason: ReleaseReason, except: Option<RoleDialogId>) -> bool {
        let to_user = |call: &Listening| call.kind == AmbientType::RemoteInit && call.called == *user;
        let calls = self.trunks.listening.iter().filter(|(_, call)| to_user(call));
        let links = calls.filter_map(|(&session, _)| Some((session, self.trunks.get(session)?.role_dialog)));
        let ending: Vec<_> = links.filter(|&(_, role_dialog)| Some(role_dialog) != except).collect();
        for &(session, role_dialog) in &ending {
            let by_operator = reason == ReleaseReason::AdministratorAction;
            let why = if by_operator { "the operator ended it" } else { "the listened-to user has another call" };
            self.audit(session, AuditEvent::Ended, Some(why));
            self.send_bye(session, Some(reason));
            self.cx.roles.tell_participating(ToParticipating::Release(role_dialog, None));
        }
        !ending.is_empty()
    }

    /// A user here is invited. A call that never reaches the handset ends no listening.
    pub(crate) fn disturb_called(&mut self, role_dialog: RoleDialogId, invitation: &Invitation) {
        let is_far = self.trunks.relay_of(role_dialog).is_some();
        if !is_far && self.trunks.listening.is_empty() {
            return;
        }
        let (info, Some(user)) = (&invitation.content.info, self.cx.directory.profile_of(&invitation.user)) else {
            return;
        };
        if invitation.focus.is_some() && (invitation.is_to_group_call() || user.accepts_private_call(info).is_ok()) {
            self.stop_listening_to(&invitation.user, ReleaseReason::CallForListenedTo, Some(role_dialog));
            if is_far {
                self.cx
                    .roles
                    .tell_controlling(ToControlling::Busy(invitation.user.clone(), ReleaseReason::CallForListenedTo));
            }
        }
    }
}
