//! Which call for help a handset's request makes, so that the officer sees it even if it is refused.

use bodies::{McpttInfo, Parts, ResourceLists, SessionType};
use sip::Request;

use super::CallsCx;
use super::originating::{Admitted, Callee};
use crate::alerts::{CallForHelp, Place};
use crate::headers;
use crate::id::Id;
use crate::participating::clients::Sender;
use crate::participating::content::read_content;
use crate::priority::{claims_priority, may_claim_priority};
use crate::refusal::Refusal;

impl CallsCx<'_, '_> {
    /// For a call that goes on to the controlling function.
    pub(super) fn help_in(&self, sender: Sender, admitted: &Admitted) -> Option<Box<CallForHelp>> {
        let info = Some(&admitted.content.info).filter(|info| claims_priority(info))?;
        let place = match &admitted.callee {
            Callee::Group { party, .. } => self.group_place(sender, Some(party.group.clone())),
            Callee::Adhoc { party, .. } => Place::Group(party.group.clone()),
            Callee::Users { targets, .. } => Place::Private(targets.first()?.clone()),
        };
        self.cx.help_by_call(sender.id, info, place)
    }

    /// An INVITE is refused here. In a call, `group` is the call's.
    pub(in crate::participating) fn list_refused_invite(
        &mut self,
        sender: Sender,
        request: &Request,
        group: Option<Id>,
        why: &Refusal,
    ) {
        if may_claim_priority(request.body())
            && let Ok(parts) = headers::parts(request)
        {
            let listed = || Id::all(&parts.get::<ResourceLists>().ok().flatten().unwrap_or_default().uris);
            self.list_refused_call(sender, request, &parts, &group.map_or_else(listed, |it| vec![it]), why);
        }
    }

    pub(super) fn list_refused_call(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
        targets: &[Id],
        why: &Refusal,
    ) {
        let Ok(content) = read_content(self.cx, self.clients, self.aliases, sender, request, parts) else { return };
        let McpttInfo { session_type, associated_group_id, request_uri, .. } = &content.info;
        let is_private = matches!(session_type, Some(SessionType::Private | SessionType::FirstToAnswer));
        let named = associated_group_id.as_ref().or(request_uri.as_ref()).map(Id::new);
        let place = match targets.first() {
            _ if crate::adhoc::is_adhoc(&content.info) && !targets.first().is_some_and(Id::is_adhoc_group) => {
                Place::Group(named.filter(Id::is_adhoc_group).unwrap_or_else(|| self.cx.new_adhoc_group()))
            }
            Some(group) if self.cx.directory.find_group(group).is_some() && associated_group_id.is_none() => {
                self.group_place(sender, Some(group.clone()))
            }
            Some(user) if is_private => Place::Private(user.clone()),
            listed => self.group_place(sender, named.or(listed.cloned())),
        };
        if let Some(help) = self.cx.help_by_call(sender.id, &content.info, place) {
            self.cx.list_refused(&help, &content, why);
        }
    }

    /// A handset that rejoins a call need not name its group, and is then taken to mean one that it is affiliated to.
    fn group_place(&self, sender: Sender, named: Option<Id>) -> Place {
        let affiliated = || self.clients.get(sender.client)?.groups().next().cloned();
        let group = named.filter(|it| !it.as_str().is_empty()).or_else(affiliated).unwrap_or_else(|| Id::new(""));
        Place::Group(self.cx.directory.group_id(&group).unwrap_or(group))
    }
}
