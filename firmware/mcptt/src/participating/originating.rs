//! A handset calls a group (10.1.1.3.1.1, 10.1.1.3.5.1, 10.1.2.3.1.1).

use std::collections::BTreeSet;

use bodies::{McpttInfo, Parts, ResourceLists, Sdp, SessionType};
use sip::{Flow, Request, Response, SessionId, Uri};

use super::dialog::{Dialog, Phase};
use super::leg::check_addresses;
use super::{Sender, Service, headers, session_of};
use crate::boundary::{CallRequest, Content, LinkId, Progress, ToControlling};
use crate::config::Right;
use crate::directory::same_identity;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

/// Bounds the legs that one user can hold when the site sets no N6.
const MAX_CALLS_PER_USER: usize = 256;

impl Service<'_, '_> {
    pub(super) fn originate(&mut self, session: SessionId, flow: Flow, request: &Request) -> Result<(), Refusal> {
        let sender = self.bound(flow, request, "10.1.1.3.1.1")?;
        let parts = headers::parts(request)?;
        require(parts.parts.is_empty() || parts.parts.iter().any(|part| is_understood(&part.media_type)), || {
            Refusal::new(415, "RFC 3261 8.2.3", "the body is neither SDP nor MCPTT information")
                .header("Accept", "application/sdp, application/vnd.3gpp.mcptt-info+xml, multipart/mixed")
        })?;
        let content = self.read_content(sender, request, &parts)?;
        let rejoins = session_of(request.uri()).map(str::to_owned);
        let is_chat = content.info.session_type == Some(SessionType::Chat);
        let clause = if is_chat { "10.1.2.3.1.1" } else { "10.1.1.3.1.1" };
        let urgency = Wish::read(&content.info, Urgency::Normal).map_or(Urgency::Normal, Wish::urgency);
        let group = self.called_group(&content.info, &parts, rejoins.is_some())?;
        let is_priority_call = sender.user.may_raise(urgency, &group);

        self.require_capacity(is_priority_call, clause)?;
        require_right_to_call(sender, is_chat, clause)?;
        let offer = parts.get::<Sdp>()?.ok_or_else(|| Refusal::new(488, clause, "the INVITE has no SDP offer"))?;
        check_addresses(&self.cx.directory.config, &offer, clause)?;
        self.require_call_to_spare(sender, &group, is_priority_call, clause)?;
        if rejoins.is_none() {
            self.require_controlling_function(&content.info, &group, clause)?;
        }
        let mut leg = self.take_leg(sender.client, clause)?;
        let affiliates = rejoins.is_none() && (is_chat || is_priority_call);
        let implicit_affiliation = match affiliates {
            true => self.affiliate_implicitly(sender.client, &group, clause),
            false => Ok(None),
        };
        let implicit_affiliation = implicit_affiliation.inspect_err(|_| self.state.legs.free(self.cx.now, leg.id.0))?;

        let media = leg.media(&offer);
        leg.adopt(offer.clone(), &media.voice);
        let link = LinkId(self.cx.ids.serial());
        if let Some(party) = self.client(sender).map(|client| client.party(sender.user, &group)) {
            let call = CallRequest { party, session: rejoins, features: headers::features(request), content, media };
            self.tell(ToControlling::Call(link, Box::new(call)));
        }
        let phase = Phase::Calling { offer: Box::new(offer), implicit_affiliation };
        let (client, user) = (sender.client, sender.index);
        self.add_dialog(
            link,
            Dialog { client, user, group, session, focus: None, leg, phase, reinvites: BTreeSet::new() },
        );
        Ok(())
    }

    /// 6.3.2.1.3 and 6.3.2.1.9: what a handset's request passes on. No functional alias is active, so none is kept.
    pub(super) fn read_content(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Content, Refusal> {
        let info = McpttInfo {
            calling_user_id: Some(sender.user.id.clone()),
            access_token: None,
            functional_alias_uri: None,
            ..headers::info(parts)?
        };
        let location = self.location_for_request(sender, parts)?;
        Ok(Content { info, location, resource_priority: headers::resource_priority(request) })
    }

    /// The group's ID as the directory spells it. A rejoin need not name one.
    fn called_group(&self, info: &McpttInfo, parts: &Parts, rejoins: bool) -> Result<String, Refusal> {
        let listed = parts.get::<ResourceLists>()?.and_then(|lists| lists.uris.into_iter().next());
        let target = info.request_uri.clone().or(listed);
        let known = target.as_deref().and_then(|target| self.cx.directory.find_group(target));
        if let Some(index) = known {
            return Ok(self.cx.directory.group(index).id.clone());
        }
        let is_group_call = matches!(info.session_type, Some(SessionType::Prearranged | SessionType::Chat));
        require(is_group_call || rejoins, || {
            Refusal::new(403, "10.1.1.3.1.1", "local policy: only group calls are served")
                .warning(Warning::FUNCTION_NOT_ALLOWED)
        })?;
        Ok(target.unwrap_or_default())
    }

    /// Step 5. A new call of a group replaces the handset's old one, and a priority call is let past the limit.
    fn require_call_to_spare(
        &self,
        sender: Sender,
        group: &str,
        priority: bool,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        let links = self.state.clients.of(sender.index).flat_map(|client| &client.calls);
        let replaced = |dialog: &Dialog| dialog.client == sender.client && dialog.group == group;
        let counts = |dialog: &&Dialog| !replaced(dialog) && !matches!(dialog.phase, Phase::Invited { .. });
        let calls = links.filter_map(|link| self.state.dialogs.get(link)).filter(counts).count();
        let limit = sender.user.max_calls.filter(|_| !priority).unwrap_or(MAX_CALLS_PER_USER);
        require(calls < limit, || {
            Refusal::new(486, clause, format!("the user is already in {calls} group calls"))
                .warning(Warning::TOO_MANY_CALLS)
                .setting("user.max_calls")
        })
    }

    /// This gateway controls its own groups and its own domain. There are no temporary groups, so a call that names an
    /// associated group has no controlling function either.
    pub(super) fn require_controlling_function(
        &self,
        info: &McpttInfo,
        group: &str,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        let domain = &self.cx.directory.config.domain;
        let in_our_domain = Uri::parse(group).is_ok_and(|uri| uri.host().eq_ignore_ascii_case(domain));
        let is_temporary =
            info.associated_group_id.as_deref().is_some_and(|associated| !same_identity(associated, group));
        require(!is_temporary && (in_our_domain || self.cx.directory.find_group(group).is_some()), || {
            Refusal::new(404, clause, format!("no known server controls the group \"{group}\""))
                .warning(Warning::NO_CONTROLLING_FUNCTION)
                .setting("group.id")
        })
    }

    /// 6.3.2.1.5.1.
    pub(super) fn relay_progress(&mut self, link: LinkId, progress: Progress, focus: &str) {
        let (Some(dialog), Some(flow)) = (self.state.dialogs.get(&link), self.flow_of(link)) else { return };
        let response = Response::new(if progress == Progress::Ringing { 180 } else { 183 });
        let response = headers::as_focus(self.cx, flow, focus, headers::asserted(self.cx.directory, response));
        self.sip.progress(self.cx.now, dialog.session, response);
    }
}

/// Step 3.
fn require_right_to_call(sender: Sender, is_chat: bool, clause: &'static str) -> Result<(), Refusal> {
    let (right, warning) = match is_chat {
        true => (Right::ChatGroupCall, Warning::NO_CHAT_CALLS),
        false => (Right::PrearrangedGroupCall, Warning::NO_PREARRANGED_CALLS),
    };
    require(sender.user.rights.allows(right), || {
        Refusal::new(403, clause, format!("the user lacks the right {}", right.name()))
            .warning(warning)
            .setting("user.deny")
    })
}

fn is_understood(media_type: &str) -> bool {
    use bodies::Body;
    [Sdp::CONTENT_TYPE, McpttInfo::CONTENT_TYPE].contains(&media_type)
}
