//! How a trunk ends (6.3.2.1.6, 6.3.2.2.8, 6.3.3.1.5, 6.3.3.2.4).

use bodies::McpttInfo;
use bodies::info::ReleaseReason;
use contract::LegId;
use sip::{Cause, Response, SessionId};

use super::links::unreachable;
use super::peers_refusal;
use super::trunk::{Phase, Trunk, TrunksCx};
use super::trust::peer_on;
use crate::boundary::{ToControlling, ToParticipating};
use crate::headers;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

/// RFC 3326: marks a BYE or a refusal that no user asked for, so that the focus invites the user back.
pub(super) const LOST: &str = "SIP;cause=408";

impl TrunksCx<'_, '_> {
    pub(super) fn send_bye(&mut self, session: SessionId, reason: Option<ReleaseReason>) {
        let info = reason.map(|reason| McpttInfo { release_reason: Some(reason), ..McpttInfo::default() });
        self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, info.as_ref()));
        self.remove_trunk(session);
    }

    pub(super) fn ended(&mut self, session: SessionId, cause: &Cause) {
        let Some(trunk) = self.remove_trunk(session) else { return };
        if trunk.relay.is_none() && matches!(cause, Cause::Bye(bye) if crate::adhoc::asks_release_for_all(bye)) {
            self.cx.roles.tell_controlling(ToControlling::ReleaseForAll(trunk.role_dialog));
        }
        let how = match cause {
            Cause::Bye(bye) if headers::says_lost(bye) => Err(unreachable(self.cx.directory, trunk.peer)),
            Cause::Bye(bye) => Ok(headers::parts(bye)
                .and_then(|parts| headers::info(&parts))
                .ok()
                .and_then(|info| info.release_reason)),
            Cause::Cancelled => Ok(None),
            Cause::Refused(response) if headers::says_lost(response) => {
                Err(peers_refusal(self.cx.directory, trunk.peer, response).absence(AbsenceReason::Unreachable))
            }
            Cause::Refused(response) => Err(peers_refusal(self.cx.directory, trunk.peer, response)),
            _ => Err(unreachable(self.cx.directory, trunk.peer)),
        };
        self.report_end(&trunk, how);
    }

    /// Tells the local end that the peer has left, with any reason that it gave, or was lost.
    fn report_end(&mut self, trunk: &Trunk, how: Result<Option<ReleaseReason>, Refusal>) {
        let role_dialog = trunk.role_dialog;
        match (matches!(trunk.phase, Phase::Inviting { .. }), how, trunk.relay.is_some()) {
            (true, Err(why), true) => self.cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, why)),
            (true, Err(why), false) => self.cx.roles.tell_controlling(ToControlling::Refused(role_dialog, why)),
            (_, how, true) => {
                self.cx.roles.tell_participating(ToParticipating::Release(role_dialog, how.ok().flatten()))
            }
            (_, how, false) => {
                let reason = how.clone().ok().flatten();
                self.cx.roles.tell_controlling(ToControlling::Left { role_dialog, deliberate: how.is_ok(), reason });
            }
        }
    }

    /// Tells the peer that the local end is lost.
    pub(super) fn abort_trunk(&mut self, session: SessionId) -> Option<Trunk> {
        match self.trunks.get(session).map(|trunk| &trunk.phase) {
            Some(Phase::Asked { tx: None, .. }) => {
                self.sip.reject(self.cx.now, session, Response::new(480).with("Reason", LOST))
            }
            _ => self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, None).with("Reason", LOST)),
        }
        self.remove_trunk(session)
    }

    /// No trunk outlasts a restart, and no user asked for that. Returns whether the session was with a peer.
    pub(crate) fn end_restored_trunk(&mut self, session: SessionId) -> bool {
        let is_trunk = self.sip.session_flow(session).is_some_and(|flow| peer_on(self.cx.directory, flow).is_some());
        if is_trunk {
            self.abort_trunk(session);
        }
        is_trunk
    }

    /// Ends a trunk that cannot go on, toward both sides.
    pub(super) fn cut_trunk(&mut self, session: SessionId, why: Refusal) {
        if let Some(trunk) = self.abort_trunk(session) {
            self.report_end(&trunk, Err(why));
        }
    }

    pub(super) fn cut_trunks(&mut self, which: impl Fn(&Trunk) -> bool) {
        let trunks = self.trunks.all.iter().filter(|(_, trunk)| which(trunk));
        for (session, peer) in trunks.map(|(&session, trunk)| (session, trunk.peer)).collect::<Vec<_>>() {
            self.cut_trunk(session, unreachable(self.cx.directory, peer));
        }
    }

    pub(crate) fn shut_down(&mut self) {
        self.cut_trunks(|_| true);
    }

    /// Ends the trunk whose leg has lost a port.
    pub(crate) fn abandon_leg(&mut self, leg: LegId, why: Refusal) {
        if let Some(&session) = self.trunks.by_leg.get(&leg) {
            self.cut_trunk(session, why);
        }
    }
}
