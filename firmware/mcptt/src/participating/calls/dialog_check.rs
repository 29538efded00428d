//! Finds out whether a handset that seems to have restarted still has its sessions. SIP has no other way to tell than
//! to send a request in each (RFC 3261 12.2.1.2).

use std::time::{Duration, Instant};

use bodies::Builder;
use sip::{Method, Request, RequestId, Response, SessionId};

use super::CallsCx;
use super::dialog::{Call, HandsetDialog, Phase};
use crate::boundary::ClientId;
use crate::headers;
use crate::refusal::Refusal;

/// Three tries. A handset that ignores them all is invited to its group's call anew, which does it no harm.
const PATIENCE: Duration = Duration::from_millis(1700);

const OVERDUE: Duration = Duration::from_secs(1);
/// After a restart the checks wait for the floor to be announced, and are spread over as many seconds as they need.
const AFTER_RESTART: Duration = Duration::from_millis(250);
const BETWEEN_CHECKS: Duration = Duration::from_micros(200);

pub(in crate::participating) struct Check {
    requests: Vec<RequestId>,
    /// Set if the dialog is in a group's call, from when the requests can be sent.
    pub(in crate::participating) until: Option<Instant>,
    /// When it began, until the handset responds.
    unanswered_since: Option<Instant>,
}

impl Check {
    /// Whether the handset has had time to respond to a repeat, and has not.
    pub(in crate::participating) fn is_overdue(&self, now: Instant) -> bool {
        self.unanswered_since.is_some_and(|since| now >= since + OVERDUE)
    }
}

impl CallsCx<'_, '_> {
    /// A handset that has started afresh knows nothing of its invitations, and would let them ring out.
    pub(in crate::participating) fn repeat_invitations(&mut self, client: ClientId) {
        let is_to_group = |call: &Call| call.is_invitation() && call.group.is_some();
        for session in self.dialogs_of(client) {
            if self.dialogs.get(session).is_some_and(|dialog| dialog.call.as_ref().is_some_and(is_to_group)) {
                self.on_dialog(Some(session), |me, session| me.give_up(session, Refusal::forgotten()));
            }
        }
    }

    /// With `has_moved` the check is an offer, since the answer may have a new address for the media.
    pub(in crate::participating) fn check_dialogs(&mut self, client: ClientId, has_moved: bool) {
        for session in self.dialogs_of(client) {
            self.on_dialog(Some(session), |me, session| me.check_dialog(session, has_moved));
        }
    }

    pub(super) fn check_dialog(&mut self, session: SessionId, has_moved: bool) {
        let Some(dialog) = self.dialogs.get(session) else { return };
        let is_being_offered =
            dialog.pre_established.is_none() && dialog.call.as_ref().is_some_and(Call::is_invitation);
        // A check with no limit may be waiting for a handset that has restarted since.
        let is_in_group = dialog.call.as_ref().is_some_and(|call| call.group.is_some());
        let is_under_way = dialog.check.as_ref().is_some_and(|check| check.until.is_some() || !is_in_group);
        if is_being_offered || (is_under_way && !has_moved) {
            return;
        }
        // OPTIONS goes at once when a change would have to wait, but many stacks accept it in any dialog.
        let options = (!self.sip.may_change(session)).then(|| Request::in_dialog(Method::Options));
        let change = match self.sip.allows_update(session) && !has_moved {
            true => Some(Request::in_dialog(Method::Update)),
            false => self
                .reinvite_request(session)
                .map(|(request, offer)| headers::with_parts(request, Builder::new().with(&offer))),
        };
        let requests = options.into_iter().chain(change).map(|request| self.request_on(session, request)).collect();
        if let Some(dialog) = self.dialogs.get_mut(session) {
            dialog.check = Some(Check { requests, until: None, unanswered_since: Some(self.cx.now) });
        }
        self.time_check(session);
    }

    /// A caller cannot be asked until its INVITE has been answered.
    pub(super) fn time_check(&mut self, session: SessionId) {
        if let Some(HandsetDialog { check: Some(check), call: Some(call), .. }) = self.dialogs.get_mut(session)
            && call.group.is_some()
            && !matches!(call.phase, Phase::Calling { .. })
        {
            check.until = Some(self.cx.now + PATIENCE);
        }
    }

    /// What was stored may be behind: the handset may have left the session, never had its 200, or changed its media.
    pub(super) fn plan_check_after_restart(&mut self, session: SessionId) {
        if let Some(dialog) = self.dialogs.get_mut(session) {
            dialog.check_due = Some(self.cx.now + AFTER_RESTART + BETWEEN_CHECKS * dialog.leg.id.0.into());
        }
    }

    /// Nothing says that this handset has restarted, so it has as long to answer as for any request.
    pub(super) fn check_after_restart(&mut self, session: SessionId) {
        let (now, Some(dialog)) = (self.cx.now, self.dialogs.get_mut(session)) else { return };
        if dialog.check_due.take_if(|at| *at <= now).is_none() || dialog.check.is_some() {
            return;
        }
        if self.clients.get(dialog.client).is_some_and(|client| !client.reach.is_connected) {
            return dialog.check_due = Some(now + AFTER_RESTART);
        }
        self.check_dialog(session, true);
        self.dialogs
            .get_mut(session)
            .and_then(|dialog| dialog.check.as_mut())
            .into_iter()
            .for_each(|it| it.until = None);
    }

    /// Returns whether the response shows that the handset has lost the session.
    pub(super) fn fails_check(&mut self, session: SessionId, id: RequestId, response: &Response) -> bool {
        let Some(dialog) = self.dialogs.get_mut(session) else { return false };
        let Some(check) = dialog.check.as_mut().filter(|check| check.requests.contains(&id)) else {
            return response.status() == 481;
        };
        check.requests.retain(|&waiting| waiting != id);
        (check.until, check.unanswered_since) = (None, None);
        dialog.check.take_if(|check| check.requests.is_empty());
        if response.is_success() {
            self.trust_pre_established(session);
            self.reconnect_restored_call(session);
        }
        let is_private = self.dialogs.call_mut(session).is_some_and(|call| call.group.is_none());
        // No one is invited back into a private call, so it ends only for a status that denies the dialog.
        if is_private {
            return matches!(response.status(), 404 | 410 | 481 | 604);
        }
        let is_about_the_request = matches!(response.status(), 405 | 415 | 420 | 422 | 488 | 491 | 500 | 501 | 606);
        !(response.is_success() || response.is_undelivered() || is_about_the_request)
    }

    /// The handset has lost one session, and so probably all.
    pub(super) fn forget_dialog(&mut self, session: SessionId) {
        let Some(client) = self.dialogs.get(session).map(|dialog| dialog.client) else { return };
        self.cut_dialog(session, Refusal::forgotten());
        self.check_dialogs(client, false);
    }
}
