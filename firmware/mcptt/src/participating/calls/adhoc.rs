//! The checks on an ad hoc group call, for the caller (17.3.2.1.1, 17.3.2.2.1, 17.3.4) and for the user called (17.3.2.1.2).

use bodies::McpttInfo;

use super::CallsCx;
use super::originating::{Admitted, Attempt, Callee};
use crate::boundary::{ClientId, Content, Invitation, Lane};
use crate::config::{Right, User};
use crate::headers;
use crate::id::Id;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::{AbsenceReason, Urgency};
use crate::warning::Warning;

impl CallsCx<'_, '_> {
    pub(super) fn admit_adhoc_call(&mut self, attempt: Attempt, mut content: Content) -> Result<Admitted, Refusal> {
        let Attempt { sender, by_refer, targets, rejoins, .. } = attempt;
        let clause = match (rejoins.is_some(), by_refer) {
            (false, false) => "17.3.2.1.1",
            (false, true) => "17.3.2.2.1",
            (true, false) => "17.3.4.1.1",
            (true, true) => "17.3.4.2.1",
        };
        let existing = existing_group(&content.info, &targets, rejoins.is_some());
        let urgency = Wish::read(&content.info, Urgency::Normal)?.urgency();
        let is_priority_call = sender.user.may_raise_adhoc(urgency);
        self.cx.require_capacity(Lane::for_call(is_priority_call), clause)?;
        let has_criteria = content.info.participants_criteria.is_some();
        require(existing.is_some() || sender.user.may_call_adhoc(targets.iter(), has_criteria), || {
            Refusal::new(403, clause, "the user may call only certain users, and so must list only those")
                .warning(Warning::NO_ADHOC_CALLS)
                .setting("user.may_call")
        })?;
        self.clients.require_protection(self.cx.directory, sender.client, None)?;
        let offer = attempt.offer?;
        let is_new = existing.is_none();
        let group = existing.unwrap_or_else(|| self.cx.new_adhoc_group());
        if !is_priority_call {
            self.require_call_to_spare(sender, &group, clause)?;
        }
        let (party, features) = (self.clients.party(sender, &group), headers::features(attempt.request));
        let callee = if is_new {
            sender.require_right(Right::AdhocGroupCall, Warning::MAY_NOT_INITIATE_ADHOC, clause)?;
            content.listed = targets.iter().map(Id::to_string).collect();
            Callee::Adhoc { party, features }
        } else {
            // A peer has no profile of the user, and only it knows whether this starts the call.
            if rejoins.is_none() && self.cx.directory.peer_of(&group).is_some() {
                for right in [Right::AdhocGroupCall, Right::ToSetupAdhocGroupCallUsingEmergencyAlertAdhocGroup] {
                    sender.require_right(right, Warning::MAY_NOT_INITIATE_ADHOC, clause)?;
                }
            }
            Callee::Group { party, session: rejoins, features, affiliates: false }
        };
        Ok(Admitted { callee, content, offer })
    }

    /// 17.3.3: the Reason of a BYE, or of the REFER that stands for one, goes to the controlling function.
    pub(super) fn pass_on_release_for_all(&mut self, session: sip::SessionId, request: &sip::Request) {
        let call = self.dialogs.get(session).and_then(|dialog| dialog.call.as_ref());
        let call = call.filter(|call| call.kind == Some(bodies::SessionType::Adhoc) && !call.is_invitation());
        if let Some(call) = call.filter(|_| crate::adhoc::asks_release_for_all(request)) {
            self.cx.roles.tell_controlling(crate::boundary::ToControlling::ReleaseForAll(call.role_dialog));
        }
    }

    /// 17.3.2.1.2 step 6, for a call that runs elsewhere. One that runs here invites only those who would pass.
    /// Another vehicle cannot tell whether a handset here has the key that it names.
    pub(super) fn admit_to_adhoc_call(
        &self,
        invitation: &Invitation,
        user: &User,
        client: ClientId,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "17.3.2.1.2";
        let (directory, info) = (self.cx.directory, &invitation.content.info);

        directory.config.require_adhoc_calls(CLAUSE)?;

        require(user.rights.allows(Right::AdhocGroupCallParticipation), || crate::adhoc::may_not_take_part(CLAUSE))?;
        let is_peers = info.calling_group_id.as_ref().is_none_or(|group| directory.peer_of(&Id::new(group)).is_some());
        if is_peers && !crate::priority::claims_priority(info) {
            user.require_callable_adhoc(&Id::or_empty(info.calling_user_id.as_ref()))?;
        }
        let is_ours = |group: &Id| directory.config.keys.is_some() && directory.find_group(group).is_some();
        let key_group = info.preconfigured_group_id.as_ref().map(Id::new).filter(is_ours);
        match key_group.filter(|group| self.cx.group_keys.taken_by(client, group).is_none()) {
            Some(group) => Err(Refusal::new(488, CLAUSE, format!("the handset has not taken the key of {group}"))
                .absence(AbsenceReason::Media)),
            None => Ok(()),
        }
    }
}

/// The ad hoc group that a request names instead of making one. A rejoin need not name it.
fn existing_group(info: &McpttInfo, targets: &[Id], rejoins: bool) -> Option<Id> {
    let named = info.request_uri.as_ref().map(Id::new);
    match targets {
        _ if rejoins => Some(named.unwrap_or_else(|| Id::new(""))),
        [only] if only.is_adhoc_group() => Some(only.clone()),
        _ if info.adhoc_alert_group_ind == Some(true) => named.or(targets.first().cloned()),
        [] if info.participants_criteria.is_none() => named.filter(Id::is_adhoc_group),
        _ => None,
    }
}

impl User {
    /// By local policy, an ad hoc call is no way round the list of those who may call this one, unless it is a call for help.
    pub(crate) fn require_callable_adhoc(&self, caller: &Id) -> Result<(), Refusal> {
        let is_open = self.callable_from.is_empty() || self.rights.allows(Right::ToReceivePrivateCallFromAnyUser);
        require(is_open || caller.is_listed_in(&self.callable_from), || {
            Refusal::new(403, "17.3.2.1.2", format!("the user takes no calls from {caller}"))
                .warning(Warning::NOT_FROM_THIS_USER)
                .setting("user.callable_from")
        })
    }

    /// Nor is it a way round the list of those whom this one may call.
    pub(crate) fn may_call_adhoc<'a>(&self, mut users: impl Iterator<Item = &'a Id>, has_criteria: bool) -> bool {
        let is_free = self.may_call.is_empty() || self.rights.allows(Right::PrivateCallToAnyUser);
        is_free || (!has_criteria && users.all(|user| self.may_call_user(user)))
    }
}
