//! The checks on a handset's group call (10.1.1.3.1.1-2, 10.1.1.3.5, 10.1.2.3.1.1, 10.1.2.3.2.1).

use bodies::{McpttInfo, SessionType};

use super::CallsCx;
use super::originating::{Admitted, Attempt, Callee};
use crate::boundary::{ClientId, Content, Lane, Party};
use crate::config::Right;
use crate::headers;
use crate::id::Id;
use crate::participating::clients::Sender;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

impl CallsCx<'_, '_> {
    pub(super) fn admit_group_call(&mut self, attempt: Attempt, mut content: Content) -> Result<Admitted, Refusal> {
        let Attempt { sender, by_refer, .. } = attempt;
        let is_chat = content.info.session_type == Some(SessionType::Chat);
        let (clause, right, warning) = match (is_chat, by_refer) {
            (false, false) => ("10.1.1.3.1.1", Right::PrearrangedGroupCall, Warning::NO_PREARRANGED_CALLS),
            (false, true) => ("10.1.1.3.1.2", Right::PrearrangedGroupCall, Warning::NO_PREARRANGED_CALLS),
            (true, false) => ("10.1.2.3.1.1", Right::ChatGroupCall, Warning::NO_CHAT_CALLS),
            (true, true) => ("10.1.2.3.2.1", Right::ChatGroupCall, Warning::NO_CHAT_CALLS),
        };
        let group = self.called_group(&attempt, &content.info)?;
        let wish = Wish::read(&content.info, Urgency::Normal);
        let is_priority_call = wish.as_ref().is_ok_and(|wish| sender.user.may_raise(wish.urgency(), &group));

        self.cx.require_capacity(Lane::for_call(is_priority_call), clause)?;
        sender.require_right(right, warning, clause)?;
        self.clients.require_protection(self.cx.directory, sender.client, Some(&group))?;
        let offer = attempt.offer?;
        if !is_priority_call {
            self.require_call_to_spare(sender, &group, clause)?;
        }
        if by_refer {
            require_wish_allowed(sender, wish?, &group, clause)?;
        }
        let mut affiliates = false;
        if attempt.rejoins.is_none() {
            self.cx.require_controlling_function(&group, clause)?;
            affiliates =
                (is_chat || is_priority_call) && self.affiliate_implicitly(sender.client, &group, clause)?.is_some();
        }
        let party = self.clients.party(sender, &group);
        if let Some(listed) = attempt.targets.first().filter(|_| by_refer && attempt.rejoins.is_none()) {
            content.info.request_uri = Some(listed.to_string());
        }
        let callee =
            Callee::Group { party, session: attempt.rejoins, features: headers::features(attempt.request), affiliates };
        Ok(Admitted { callee, content, offer })
    }

    /// 9.2.2.2.12 for a call. Returns `None` if the client is affiliated already.
    fn affiliate_implicitly(
        &mut self,
        id: ClientId,
        group: &Id,
        clause: &'static str,
    ) -> Result<Option<Party>, Refusal> {
        let party = self.clients.begin_affiliation(self.cx.directory, id, group, clause)?;
        Ok(party.inspect(|party| self.take_over_invitations(party)))
    }

    /// The group's ID as the directory spells it. A rejoin need not name one.
    fn called_group(&self, attempt: &Attempt, info: &McpttInfo) -> Result<Id, Refusal> {
        let (named, listed) = (
            info.request_uri.as_ref().map(Id::new),
            attempt.targets.first().filter(|_| attempt.rejoins.is_none()).cloned(),
        );
        // 6.3.2.1.10: a call to a temporary group goes through the caller's own constituent group.
        let target = info
            .associated_group_id
            .as_ref()
            .map(Id::new)
            .or(if attempt.by_refer { listed.or(named) } else { named.or(listed) })
            .unwrap_or_else(|| Id::new(""));
        if let Some(index) = self.cx.directory.find_group(&target) {
            return Ok(self.cx.directory.group_identities(index).group.clone());
        }
        let is_group_call = matches!(info.session_type, Some(SessionType::Prearranged | SessionType::Chat));
        require(is_group_call || attempt.rejoins.is_some(), || match attempt.by_refer {
            true => {
                Refusal::new(403, "11.1.1.3.1.2", "the REFER names no kind of call").warning(Warning::NO_CALLED_PARTY)
            }
            false => Refusal::new(403, "6.3.1", "local policy: this session type is not served")
                .warning(Warning::FUNCTION_NOT_ALLOWED),
        })?;
        Ok(self.cx.directory.group_id(&target).unwrap_or(target))
    }

    /// N6. A new call of a group replaces the handset's old one, so that one does not count.
    pub(super) fn require_call_to_spare(
        &self,
        sender: Sender,
        group: &Id,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        let Some(limit) = sender.user.max_calls.filter(|_| !sender.client.is_console()) else { return Ok(()) };
        let sessions = self.clients.radios(sender.index).flat_map(|client| &client.dialogs);
        let dialogs = sessions.filter_map(|&session| self.dialogs.get(session));
        let groups = dialogs.filter_map(|dialog| {
            Some((dialog.client, dialog.call.as_ref().filter(|call| !call.is_invitation())?.group.as_ref()?))
        });
        let calls = groups.filter(|&in_call| in_call != (sender.client, group)).count();
        require(calls < limit, || {
            Refusal::new(486, clause, format!("the user is already in {calls} group calls"))
                .warning(Warning::TOO_MANY_CALLS)
                .setting("user.max_calls")
        })
    }
}

/// 10.1.1.3.1.2 step 8. Rights are checked here too for a REFER, which is answered before the controlling function
/// has spoken.
fn require_wish_allowed(sender: Sender, wish: Wish, group: &Id, clause: &'static str) -> Result<(), Refusal> {
    let may_call = !wish.is_urgent() || sender.user.may_raise(wish.urgency(), group);
    let may_alert = wish != Wish::Emergency { alert: true } || sender.user.may_alert(group);
    require(may_call && may_alert, || {
        Refusal::new(403, clause, "the user may not make this priority call, or raise an alert with it")
            .setting("user.deny")
    })
}
