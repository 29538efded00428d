//! Requests that one user makes of another's handset: a change of selected group (10.1.4.4) and a remotely initiated
//! group call (10.1.5.4), and the replies to them.

use bodies::McpttInfo;
use bodies::info::{RequestType, ResponseType};

use super::GroupCx;
use crate::boundary::{Content, Delivery, ExchangeId, GroupMessage, ToParticipating};
use crate::id::Id;
use crate::refusal::{Refusal, require};

impl GroupCx<'_, '_> {
    pub(super) fn relay(&mut self, exchange: ExchangeId, target: &Id, message: &GroupMessage) -> Result<(), Refusal> {
        let info = &message.content.info;
        let selects = info.request_type == Some(RequestType::GroupSelectionChange);
        let about_selection = selects || info.response_type == Some(ResponseType::GroupSelectionChange);
        let clause = if about_selection { "10.1.4.4" } else { "10.1.5.4" };
        message.features.require_icsi(clause)?;
        self.read().require_usable(clause)?;

        let member = self.read().find_member(target);
        let affiliated = member.is_some_and(|member| self.state.affiliated.contains_key(&member))
            || self.cx.fleet.users.elsewhere.is_affiliated(target, self.id());
        let may_be_asked = affiliated || (selects && member.is_some());
        require(may_be_asked || info.request_type.is_none(), || self.read().not_affiliated(target, clause))?;

        let info = McpttInfo {
            request_uri: Some(target.to_string()),
            calling_group_id: Some(self.config.id.clone()),
            affiliation_required: (selects && !affiliated).then_some(true),
            ..relayable(info)
        };
        let content = Content { info, ..Content::default() };
        let delivery = Delivery { user: target.clone(), client: None, content, exchange: Some(exchange) };
        self.tell(ToParticipating::Deliver(Box::new(delivery)));
        Ok(())
    }
}

/// What of one user's request or reply reaches another. Anyone may send a reply, and must not be able to dress it as an
/// alert or as a request.
pub(super) fn relayable(info: &McpttInfo) -> McpttInfo {
    McpttInfo {
        calling_user_id: info.calling_user_id.clone(),
        functional_alias_uri: info.functional_alias_uri.clone(),
        called_party_id: info.called_party_id.clone(),
        request_type: info.request_type,
        response_type: info.response_type.filter(|_| info.request_type.is_none()),
        selected_group_change_outcome: info.selected_group_change_outcome,
        remotely_initiated_call_outcome: info.remotely_initiated_call_outcome,
        notify_remote_user: info.notify_remote_user,
        urgency_ind: info.urgency_ind,
        time_of_request: info.time_of_request.clone(),
        ric_app_level_priority: info.ric_app_level_priority.clone(),
        ric_commencement_mode: info.ric_commencement_mode.clone(),
        ..McpttInfo::default()
    }
}
