//! A handset's MCData client goes into service and chooses its groups (TS 24.282 7.3 and 8.3.2).
//!
//! It has publications of its own, so nothing that it says changes the handset's settings or its groups for calls.

use std::collections::BTreeSet;

use bodies::mcdata::McdataInfo;
use bodies::{Body, Builder, McpttInfo, Parts, PocSettings, Presence};
use sip::{Flow, Method, Request, Response};

use crate::headers;
use crate::id::Id;
use crate::journal::shortened;
use crate::messages::is_for_data;
use crate::participating::ParticipatingCx;
use crate::participating::clients::{DataService, Sender, check_precondition};
use crate::participating::presence::check_publication;
use crate::refusal::{Refusal, require};
use crate::tokens::Scope;
use crate::warning::Warning;

const AUTHORISATION: &str = "TS 24.282 7.3.3";
const AFFILIATION: &str = "TS 24.282 8.3.2.3";
/// What another vehicle is told of a handset must fit in one message.
const MOST_GROUPS: usize = 128;

impl ParticipatingCx<'_, '_> {
    /// One that only refreshes a publication is known by its entity tag.
    pub(super) fn publishes_for_data(&self, flow: Flow, request: &Request) -> bool {
        let has_tag = |tag: &str| {
            let data = self.senders().claimant(flow, request).map(|client| &client.data);
            data.is_some_and(|it| [&it.settings_tag, &it.affiliation_tag].iter().any(|own| own.as_deref() == Some(tag)))
        };
        request.header("SIP-If-Match").is_some_and(has_tag)
            || (is_for_data(request)
                && !headers::parts(request).is_ok_and(|parts| parts.find(McpttInfo::CONTENT_TYPE).is_some()))
    }

    pub(super) fn publish_for_data(&mut self, flow: Flow, request: &Request) -> Result<Response, Refusal> {
        let parts = headers::parts(request)?;
        match headers::event(request).as_str() {
            "poc-settings" => {
                let sender = self.senders().registered(flow, request, AUTHORISATION)?;
                self.publish_data_settings(sender, request, &parts)
            }
            "presence" => {
                let sender = self.senders().bound_for_data(flow, request, AFFILIATION)?;
                self.publish_data_affiliation(sender, request, &parts)
            }
            _ => Err(headers::bad_event("RFC 3903 6").header("Allow-Events", "poc-settings, presence")),
        }
    }

    fn data_mut(&mut self, sender: Sender) -> Option<&mut DataService> {
        self.state.clients.get_mut(sender.client).map(|client| &mut client.data)
    }

    /// 7.3.3 to 7.3.5. The settings hold nothing that short messages need, and last as long as the registration.
    fn publish_data_settings(&mut self, sender: Sender, request: &Request, parts: &Parts) -> Result<Response, Refusal> {
        let (info, has_settings) = (headers::info(parts)?, parts.get::<PocSettings>()?.is_some());
        if let Some(client) = self.state.clients.get(sender.client) {
            check_precondition(request, client, client.data.settings_tag.as_deref(), has_settings)?;
        }
        let tag = self.cx.ids.token();
        let response = Response::new(200).with("SIP-ETag", &tag);
        if request.expires() == Some(0) {
            self.set_data_groups(sender, BTreeSet::new(), None);
            let logged_off = DataService { is_used: true, has_logged_off: true, ..DataService::default() };
            self.data_mut(sender).into_iter().for_each(|data| *data = logged_off.clone());
            return Ok(response.with("Expires", 0));
        }
        self.admit_for_data(sender, &info)?;
        // 8.3.2.15. A handset that is authorised for calls has these affiliations already.
        if self.state.clients.get(sender.client).is_some_and(|it| !it.authorised && !it.data.is_authorised) {
            let implicit = Id::all(&sender.user.implicit_affiliations);
            let admitted = implicit.iter().filter_map(|group| self.admit_to_data_group(sender, group).ok());
            let groups = admitted.take(sender.user.max_affiliations.unwrap_or(MOST_GROUPS).min(MOST_GROUPS)).collect();
            self.set_data_groups(sender, groups, None);
        }
        if let Some(data) = self.data_mut(sender) {
            (data.is_used, data.is_authorised, data.has_logged_off) = (true, true, false);
            data.label = info.client_id.as_deref().map(shortened).or(data.label.take());
            data.settings_tag = Some(tag);
        }
        let response = response.with("Expires", self.cx.grant(request.expires()).as_secs());
        if self.state.messaging_handsets(sender.index).count() < 2 {
            return Ok(response);
        }
        let mut info = McdataInfo::default();
        info.multiple_devices_ind = Some(true);
        Ok(headers::with_parts(response, Builder::new().with(&info)))
    }

    /// A token for MCData alone gives the handset no calls.
    fn admit_for_data(&self, sender: Sender, info: &McpttInfo) -> Result<(), Refusal> {
        let clients = &self.state.clients;
        clients.require_data_protection(self.cx.directory, sender.client, None)?;
        require(info.request_uri.as_deref().is_none_or(|id| sender.id.is_named_by(id)), || {
            Refusal::new(403, AUTHORISATION, "the handset asks for an MCData ID that is not this user's")
                .warning(Warning::AUTHORISATION_FAILED)
                .setting("user.id")
        })?;
        let is_known = clients.get(sender.client).is_some_and(|it| it.authorised || it.data.is_authorised);
        if self.cx.directory.config.tokens.is_some() {
            let scopes = [Scope::Data, Scope::Service];
            match info.access_token.as_ref().map(|token| self.cx.check_token(token, sender.id, &scopes)) {
                Some(Err(refused)) if !(is_known && refused.has_lapsed()) => return Err(refused.into()),
                None if !is_known => {
                    let refusal = Refusal::new(404, "TS 24.282 7.3.4", "the handset has shown no valid access token");
                    return Err(refusal.warning(Warning::USER_UNKNOWN).setting("gateway.authorisation"));
                }
                _ => {}
            }
        }
        let count = self.state.messaging_of(sender.index).count();
        require(is_known || sender.user.max_authorisations.is_none_or(|limit| count < limit), || {
            Refusal::new(486, AUTHORISATION, format!("the user is already authorised on {count} handsets"))
                .warning(Warning::DATA_TOO_MANY_AUTHORISATIONS)
                .setting("user.max_authorisations")
        })
    }

    /// 8.3.2.3, for the handset's own user.
    fn publish_data_affiliation(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Response, Refusal> {
        self.cx.served_user(sender, &headers::info(parts)?, &[], AFFILIATION)?;
        let is_of_aliases = |document| memchr::memmem::find(document, b"functionalAlias").is_some();
        require(!parts.find(Presence::CONTENT_TYPE).is_some_and(is_of_aliases), || {
            Refusal::new(403, "TS 24.282 22.2", "local policy: a functional alias is activated in MCPTT")
                .warning(Warning::FUNCTION_NOT_ALLOWED)
        })?;
        let document = parts.get::<Presence>()?;
        check_publication(request, document.is_some(), AFFILIATION)?;
        if let Some(client) = self.state.clients.get(sender.client) {
            check_precondition(request, client, client.data.affiliation_tag.as_deref(), document.is_some())?;
        }
        require(document.as_ref().is_none_or(|document| sender.id.is_named_by(&document.entity)), || {
            Refusal::new(403, AFFILIATION, "the document is about another user")
        })?;
        let (removes, tag) = (request.expires() == Some(0), self.cx.ids.token());
        let mut response =
            Response::new(200).with("SIP-ETag", &tag).with("Expires", self.cx.grant(request.expires()).as_secs());
        let label = document.as_ref().and_then(|it| it.tuples.first()).map(|tuple| shortened(&tuple.id));
        if removes || document.is_some() {
            let Presence { tuples, p_id, .. } = document.filter(|_| !removes).unwrap_or_default();
            let named = tuples.into_iter().take(1).flat_map(|tuple| tuple.affiliations).filter_map(|it| it.group);
            let (limit, mut groups) = (sender.user.max_affiliations.unwrap_or(MOST_GROUPS), BTreeSet::new());
            for group in named.map(Id::new) {
                match self.admit_to_data_group(sender, &group) {
                    Ok(group) if groups.len() < limit.min(MOST_GROUPS) => drop(groups.insert(group)),
                    Ok(_) => {
                        response = headers::with_warning(self.cx.directory, response, Warning::TOO_MANY_AFFILIATIONS);
                        break;
                    }
                    Err(why) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Publish.as_str(), &why),
                }
            }
            self.set_data_groups(sender, groups, p_id.as_deref().map(shortened));
        }
        if let Some(data) = self.data_mut(sender) {
            (data.is_used, data.affiliation_tag) = (true, (!removes).then_some(tag));
            data.label = label.filter(|label| !label.is_empty()).or(data.label.take());
        }
        Ok(response)
    }

    /// 8.3.3.3. Returns the group's one spelling. A peer decides on its own groups.
    fn admit_to_data_group(&self, sender: Sender, group: &Id) -> Result<Id, Refusal> {
        let directory = self.cx.directory;
        let is_member = directory.find_group(group).is_some_and(|at| directory.find_member(at, sender.id).is_some());
        let known = directory.group_id(group).filter(|_| is_member || directory.peer_of(group).is_some());
        let group = known.filter(|group| group.as_str().len() <= 256).ok_or_else(|| {
            let cause = format!("{} is not a member of {group}", sender.id);
            Refusal::new(403, "TS 24.282 8.3.3.3", cause).setting("group.members")
        })?;
        self.state.clients.require_data_protection(directory, sender.client, Some(&group))?;
        Ok(group)
    }

    /// A peer knows one kind of affiliation, so that to a group of its is the same as for calls.
    fn set_data_groups(&mut self, sender: Sender, groups: BTreeSet<Id>, p_id: Option<String>) {
        let (directory, Some(client)) = (self.cx.directory, self.state.clients.get_mut(sender.client)) else { return };
        let for_calls: Vec<_> =
            client.groups().filter(|it| !client.data.only_for_messages.contains(it)).cloned().collect();
        let data = &mut client.data;
        let left = data.left.union(&data.groups).filter(|group| !groups.contains(group));
        data.left = left.take(MOST_GROUPS).cloned().collect();
        data.groups = groups;
        let is_far = |group: &Id| directory.peer_of(group).is_some();
        if !data.only_for_messages.is_empty() || data.groups.iter().any(is_far) {
            let wanted = self.with_far_data_groups(sender.client, &for_calls);
            self.set_affiliations(sender.client, &wanted);
        }
        self.state.subscriptions.data_affiliation_changed(sender.index, p_id);
    }

    /// The groups that a handset wants for calls, and those of peers that it wants for messages.
    pub(super) fn with_far_data_groups(&mut self, id: crate::boundary::ClientId, for_calls: &[Id]) -> Vec<Id> {
        let (directory, Some(client)) = (self.cx.directory, self.state.clients.get_mut(id)) else {
            return for_calls.into();
        };
        let far = client.data.groups.iter().filter(|it| directory.peer_of(it).is_some() && !for_calls.contains(it));
        client.data.only_for_messages = far.cloned().collect();
        for_calls.iter().chain(&client.data.only_for_messages).cloned().collect()
    }
}
