//! How a handset's part in a call ends (6.3.2.1.6, 6.3.2.2.8), and how its dialog does (8.4.2).

use bodies::McpttInfo;
use bodies::info::ReleaseReason;
use sip::{Cause, Method, Response, SessionId};

use super::CallsCx;
use super::dialog::{Call, HandsetDialog, Phase};
use crate::boundary::{ClientId, ToControlling, ToParticipating};
use crate::directory::UserIndex;
use crate::headers;
use crate::participating::clients::Sender;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

const CLAUSE: &str = "10.1.1.3.2";

fn is_pre_established_and_invited(dialog: &HandsetDialog) -> bool {
    let is_to_group = |call: &Call| call.is_invitation() && call.group.is_some() && call.second_try.is_some();
    dialog.pre_established.is_some() && dialog.call.as_ref().is_some_and(is_to_group)
}

fn pre_established_session_ended() -> Refusal {
    Refusal { cause: "the handset ended its pre-established session".into(), ..Refusal::forgotten() }
}

impl CallsCx<'_, '_> {
    /// 6.3.2.2.8: the controlling function has ended this client's part.
    pub(in crate::participating) fn hang_up(&mut self, session: SessionId, reason: Option<ReleaseReason>) {
        let Some(call) = self.dialogs.take_call(session) else { return };
        let info = reason.map(|reason| McpttInfo { release_reason: Some(reason), ..McpttInfo::default() });
        let client = self.dialogs.get(session).map(|dialog| dialog.client);
        self.clear_dialog(session, &call, info.as_ref());
        client
            .filter(|_| !call.is_invitation())
            .into_iter()
            .for_each(|client| self.clients.report_free(self.cx, client));
        call.implicit_affiliation.into_iter().for_each(|party| self.clients.cancel_affiliation(self.cx, party));
    }

    /// Ends the calls of a user's handsets, whoever controls them. Returns how many there were.
    pub(in crate::participating) fn hang_up_user(&mut self, user: UserIndex) -> usize {
        let dialogs = self.clients.of(user).flat_map(|client| &client.dialogs).copied();
        let role_dialog_of = |session| Some((session, self.dialogs.get(session)?.call.as_ref()?.role_dialog));
        let calls: Vec<_> = dialogs.filter_map(role_dialog_of).collect();
        for &(session, role_dialog) in &calls {
            self.on_dialog(Some(session), |me, session| me.hang_up(session, None));
            self.cx.roles.tell_controlling(ToControlling::Left { role_dialog, deliberate: true, reason: None });
        }
        calls.len()
    }

    /// The controlling function has refused a handset's call, or a change to it.
    pub(in crate::participating) fn refuse_call(&mut self, session: SessionId, refusal: &Refusal) {
        let refusal = &*self.cx.with_contact(self.flow_of(session), refusal);
        let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.call_mut(session)) else {
            return;
        };
        if let Some(help) = call.help.take() {
            self.cx.list_refused(&help, &Default::default(), refusal);
        }
        if let Phase::Updating { tx, method, .. } = call.phase {
            call.phase = Phase::Established;
            let response = self.cx.refuse(&sender.user.id, method, refusal);
            return self.sip.respond(self.cx.now, tx, response);
        }
        let Some(mut call) = self.dialogs.take_call(session) else { return };
        call.private.take().into_iter().for_each(|end| self.note_refused_call(sender.client, *end));
        if let Phase::Referred { held } = call.phase {
            let response = self.cx.refuse(&sender.user.id, Method::Refer, refusal);
            self.refuse_referred(session, held.map(|tx| (tx, response)), refusal);
        } else {
            let response = self.cx.refuse(&sender.user.id, Method::Invite, refusal);
            self.sip.reject(self.cx.now, session, response);
            self.remove_dialog(session);
        }
        call.implicit_affiliation.into_iter().for_each(|party| self.clients.cancel_affiliation(self.cx, party));
    }

    /// Ends a call that cannot go on, toward both sides.
    pub(super) fn give_up(&mut self, session: SessionId, why: Refusal) {
        let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.take_call(session)) else {
            return;
        };
        self.clear_dialog(session, &call, None);
        self.report_end(sender, call, Err(why));
    }

    /// Ends a dialog, pre-established or not, and any call on it.
    pub(super) fn cut_dialog(&mut self, session: SessionId, why: Refusal) {
        self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, None));
        self.drop_dialog(session, Err(why));
    }

    pub(in crate::participating) fn cut_dialogs_of(&mut self, client: ClientId, why: &Refusal) {
        self.dialogs_of(client).into_iter().for_each(|session| self.cut_dialog(session, why.clone()));
    }

    /// 6.3.2.1.6 and 8.4.2.1, and every other way in which SIP ends a session.
    pub(in crate::participating) fn ended(&mut self, session: SessionId, cause: &Cause) {
        let how = match cause {
            Cause::Bye(bye) if headers::says_lost(bye) => {
                Err(Refusal::unreachable(CLAUSE, "the handset gave the call up for want of contact"))
            }
            // Its user cannot have hung up a call that it does not know of.
            Cause::Bye(_) if self.dialogs.call_mut(session).is_some_and(|call| call.is_unknown_to_handset) => {
                Err(Refusal::forgotten())
            }
            // That declines no call: the user may know nothing of it, or have answered with a 200 that was lost.
            Cause::Bye(_) if self.dialogs.get(session).is_some_and(is_pre_established_and_invited) => {
                Err(pre_established_session_ended())
            }
            Cause::Bye(bye) => {
                self.pass_on_release_for_all(session, bye);
                let reason = headers::parts(bye)
                    .and_then(|parts| headers::info(&parts))
                    .ok()
                    .and_then(|info| info.release_reason);
                // The other reasons are the server's to give.
                Ok(reason.filter(|&reason| reason == ReleaseReason::MikeyFailed))
            }
            Cause::Cancelled => Ok(None),
            Cause::Refused(response) => match self.dialogs.get(session).and_then(|dialog| dialog.replaces) {
                Some(replaced) if response.status() == 481 => {
                    self.drop_dialog(session, Err(Refusal::forgotten()));
                    return self.forget_dialog(replaced);
                }
                _ if response.status() == 481 && self.sip.is_closing(session) => return self.forget_dialog(session),
                _ => Err(self.invitation_refusal(session, response, CLAUSE)),
            },
            _ => Err(Refusal::unreachable(CLAUSE, "the handset cannot be reached")),
        };
        self.drop_dialog(session, how);
    }

    pub(super) fn invitation_refusal(&self, session: SessionId, response: &Response, clause: &'static str) -> Refusal {
        let is_missed = |dialog: &HandsetDialog| {
            self.clients.has_missed(self.cx, dialog.client, response)
                && !dialog.call.as_ref().is_some_and(|call| call.has_rung)
        };
        match self.dialogs.get(session).is_some_and(is_missed) && !response.is_local() {
            true => Refusal::unreachable(clause, "the SIP core cannot reach the handset"),
            false => headers::invitation_refusal(response, clause),
        }
    }

    pub(in crate::participating) fn expire_dialog(&mut self, session: SessionId) {
        self.chase_connect(session);
        self.check_after_restart(session);
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        if let Some(pre_established) = &mut dialog.pre_established {
            pre_established.control.handle_timeout(self.cx.now);
        }
        if dialog.check.as_mut().and_then(|check| check.until.take_if(|at| *at <= self.cx.now)).is_some()
            && dialog.call.is_some()
        {
            self.cut_dialog(session, Refusal::forgotten());
        } else if dialog.expires.is_some_and(|at| at <= self.cx.now) {
            let why = Refusal::new(480, "6.3.2.2.6.2", "no answer").setting("gateway.no_answer_timeout");
            // No user has let it ring out, so the handset's 200 must have been lost.
            let is_automatic = dialog.call.as_ref().is_some_and(|call| call.will_answer);
            let is_unreachable = is_automatic || self.sip.is_unanswered(session);
            let why = why.absence(if is_unreachable { AbsenceReason::Unreachable } else { AbsenceReason::Ringing });
            if dialog.call.is_some() { self.give_up(session, why) } else { self.cut_dialog(session, why) }
        }
    }

    /// Tells the controlling function that the handset has left, with any reason that it gave, or was lost.
    pub(super) fn report_end(&mut self, sender: Sender, mut call: Call, how: Result<Option<ReleaseReason>, Refusal>) {
        let (role_dialog, group) = (call.role_dialog, call.group.as_ref());
        if call.is_invitation() {
            // A user who ends a pre-established session may know nothing of a call whose Connect is under way.
            let is_unaware = call.group.is_some()
                && call.second_try.is_some()
                && (!call.has_rung || matches!(call.phase, Phase::Connecting { .. }));
            let hung_up = || match is_unaware {
                true => pre_established_session_ended(),
                false => Refusal::new(480, CLAUSE, "the handset hung up").absence(AbsenceReason::Declined),
            };
            let why = how.err().unwrap_or_else(hung_up);
            return match call.second_try.take().filter(|_| why.is_forgotten()) {
                Some(invitation) => self.cx.roles.tell_participating(ToParticipating::Invite(role_dialog, invitation)),
                None => {
                    // A peer would wait before it invites the handset again.
                    let is_there =
                        why.is_forgotten() && group.is_some_and(|it| self.cx.directory.peer_of(it).is_some());
                    self.refuse_invitation(role_dialog, (sender.id, Some(sender.client), group), why);
                    if is_there {
                        self.clients.report_reachable(self.cx, sender.client);
                    }
                }
            };
        }
        match how {
            Ok(reason) => {
                self.cx.roles.tell_controlling(ToControlling::Left { role_dialog, deliberate: true, reason });
                self.clients.report_free(self.cx, sender.client);
            }
            Err(why) => {
                self.note_miss(sender.client, group, &why);
                let lost = Refusal { status: 0, cause: format!("lost from a call: {}", why.cause), ..why.clone() };
                self.cx.journal.floor_trouble(self.cx.now, &sender.user.id, "voice", &lost);
                self.cx.roles.tell_controlling(ToControlling::Lost(role_dialog, why));
            }
        }
        call.implicit_affiliation.into_iter().for_each(|party| self.clients.cancel_affiliation(self.cx, party));
    }

    fn drop_dialog(&mut self, session: SessionId, how: Result<Option<ReleaseReason>, Refusal>) {
        if let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.take_call(session)) {
            self.answer_held_request(&call);
            self.report_end(sender, call, how);
        }
        self.remove_dialog(session);
    }

    /// Tells the handset that its call is over. A pre-established dialog stays.
    fn clear_dialog(&mut self, session: SessionId, call: &Call, info: Option<&McpttInfo>) {
        if self.dialogs.get(session).is_some_and(|dialog| dialog.pre_established.is_some()) {
            return self.disconnect(session, call, info);
        }
        self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, info));
        self.remove_dialog(session);
    }
}
