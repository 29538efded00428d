//! How a handset's part in a call ends (6.3.2.1.6, 6.3.2.2.8), and how its line does (8.4.2).

use bodies::McpttInfo;
use bodies::info::ReleaseReason;
use sip::{Cause, Method, SessionId};

use super::Service;
use super::line::{Call, Phase};
use crate::boundary::ToControlling;
use crate::headers;
use crate::refusal::Refusal;

const CLAUSE: &str = "10.1.1.3.2";

impl Service<'_, '_> {
    /// 6.3.2.2.8: the controlling function has ended this client's part.
    pub(super) fn hang_up(&mut self, session: SessionId, reason: Option<ReleaseReason>) {
        let Some(call) = self.state.lines.take_call(session) else { return };
        let info = reason.map(|reason| McpttInfo { release_reason: Some(reason), ..McpttInfo::default() });
        self.clear_line(session, &call, info.as_ref());
        call.implicit_affiliation.into_iter().for_each(|party| self.cancel_affiliation(party));
    }

    /// The controlling function has refused a handset's call, or a change to it.
    pub(super) fn refuse_call(&mut self, session: SessionId, refusal: &Refusal) {
        let (Some(sender), Some(call)) = (self.sender_on(session), self.state.lines.call_mut(session)) else { return };
        if let Phase::Updating { tx, method, .. } = call.phase {
            call.phase = Phase::Established;
            let response = self.refuse(&sender.user.id, method, refusal);
            return self.sip.respond(self.cx.now, tx, response);
        }
        let Some(call) = self.state.lines.take_call(session) else { return };
        if let Phase::Referred { held } = call.phase {
            let response = self.refuse(&sender.user.id, Method::Refer, refusal);
            self.refuse_referred(session, held.map(|tx| (tx, response)), refusal);
        } else {
            let response = self.refuse(&sender.user.id, Method::Invite, refusal);
            self.sip.reject(self.cx.now, session, response);
            self.remove_line(session);
        }
        call.implicit_affiliation.into_iter().for_each(|party| self.cancel_affiliation(party));
    }

    /// Ends a call that cannot go on, toward both sides.
    pub(super) fn give_up(&mut self, session: SessionId, why: Refusal) {
        let (Some(sender), Some(call)) = (self.sender_on(session), self.state.lines.take_call(session)) else { return };
        self.clear_line(session, &call, None);
        self.report_end(&sender.user.id, call, Err(why));
    }

    /// Ends a line, pre-established or not, and any call on it.
    pub(super) fn cut_line(&mut self, session: SessionId, why: Refusal) {
        self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, None));
        self.drop_line(session, Err(why));
    }

    /// 6.3.2.1.6 and 8.4.2.1, and every other way in which SIP ends a session.
    pub(super) fn ended(&mut self, session: SessionId, cause: &Cause) {
        let how = match cause {
            Cause::Bye(bye) => {
                let reason = headers::parts(bye)
                    .and_then(|parts| headers::info(&parts))
                    .ok()
                    .and_then(|info| info.release_reason);
                // The other reasons are the server's to give.
                Ok(reason.filter(|&reason| reason == ReleaseReason::MikeyFailed))
            }
            Cause::Cancelled => Ok(None),
            Cause::Refused(response) => Err(headers::invitation_refusal(response, CLAUSE)),
            _ => Err(Refusal::new(480, CLAUSE, "the handset cannot be reached")),
        };
        self.drop_line(session, how);
    }

    pub(super) fn expire_line(&mut self, session: SessionId) {
        let Some(line) = self.state.lines.get_mut(session) else { return };
        if let Some(standing) = &mut line.standing {
            standing.control.handle_timeout(self.cx.now);
        }
        if line.expires.is_some_and(|at| at <= self.cx.now) {
            let why = Refusal::new(480, "6.3.2.2.6.2", "no answer").setting("gateway.no_answer_timeout");
            if line.call.is_some() { self.give_up(session, why) } else { self.cut_line(session, why) }
        }
    }

    /// Tells the controlling function that the handset has left, with any reason that it gave, or was lost.
    pub(super) fn report_end(&mut self, user: &str, call: Call, how: Result<Option<ReleaseReason>, Refusal>) {
        if call.is_invitation() {
            let why = how.err().unwrap_or_else(|| Refusal::new(480, CLAUSE, "the handset hung up"));
            return self.refuse_invitation(call.link, user, why);
        }
        self.tell(ToControlling::Left { link: call.link, deliberate: how.is_ok(), reason: how.ok().flatten() });
        call.implicit_affiliation.into_iter().for_each(|party| self.cancel_affiliation(party));
    }

    fn drop_line(&mut self, session: SessionId, how: Result<Option<ReleaseReason>, Refusal>) {
        if let (Some(sender), Some(call)) = (self.sender_on(session), self.state.lines.take_call(session)) {
            self.answer_held_request(&call);
            self.report_end(&sender.user.id, call, how);
        }
        self.remove_line(session);
    }

    /// Tells the handset that its call is over. A pre-established line stays.
    fn clear_line(&mut self, session: SessionId, call: &Call, info: Option<&McpttInfo>) {
        if self.state.lines.get(session).is_some_and(|line| line.standing.is_some()) {
            return self.disconnect(session, call, info);
        }
        self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, info));
        self.remove_line(session);
    }
}
