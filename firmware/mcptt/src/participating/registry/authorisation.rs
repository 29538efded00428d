//! Service authorisation and service settings (7.3).

use std::time::Duration;

use bodies::{Builder, McpttInfo, PocSettings, settings};
use sip::{Flow, Request, Response};

use crate::boundary::ClientId;
use crate::config::AnswerMode;
use crate::directory::same_identity;
use crate::headers;
use crate::journal::shortened;
use crate::participating::clients::{Client, Settings};
use crate::participating::{ParticipatingCx, Sender};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

impl ParticipatingCx<'_, '_> {
    /// 7.3.3, 7.3.4 and 7.3.5.
    pub(in crate::participating) fn publish_settings(
        &mut self,
        flow: Flow,
        request: &Request,
    ) -> Result<Response, Refusal> {
        let sender = self.registered(flow, request, "7.3.4")?;
        let parts = headers::parts(request)?;
        let info = headers::info(&parts)?;
        let document = parts.get::<PocSettings>()?;
        let Some(client) = self.client(sender) else { return Ok(Response::new(500)) };
        let tag = client.current_settings(self.cx.now).map(|settings| settings.tag.as_str());
        check_precondition(request, client, tag, document.is_some())?;
        if request.expires() == Some(0) {
            self.log_off(sender.client);
            return Ok(Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", 0));
        }
        require(document.is_some() || request.header("SIP-If-Match").is_some(), || {
            Refusal::new(400, "RFC 3903 6", "a first PUBLISH needs a poc-settings body")
        })?;
        if info.access_token.is_none() {
            self.require_binding(sender, "7.3.4")?;
            require(names_only(sender, &info), || {
                Refusal::new(404, "7.3.4", "the body names another user's MCPTT ID")
                    .warning(Warning::USER_UNKNOWN)
                    .setting("user.id")
            })?;
        }
        let (sender, is_new) = self.authorise(sender, &info, "7.3.3")?;
        // An application that has restarted publishes afresh, even if its registration has lasted.
        if request.header("SIP-If-Match").is_none()
            && self.client(sender).is_some_and(|client| client.settings.is_some())
        {
            self.check_dialogs(sender.client, false);
        }

        let tag = self.cx.ids.token();
        let granted = self.grant(request.expires());
        // A handset that asked for longer than it was granted may not notice, and must stay reachable.
        let asked = request.expires().map_or(granted, |seconds| Duration::from_secs(seconds.into()));
        let until = (asked <= granted).then(|| self.cx.now + granted);
        if let Some(client) = self.state.clients.get_mut(sender.client) {
            let (answer_mode, profile_index) = match (&document, &client.settings) {
                (Some(document), _) => read_settings(document, client.label.as_deref()),
                (None, old) => old.as_ref().map(|old| (old.answer_mode, old.profile_index)).unwrap_or_default(),
            };
            client.settings = Some(Settings { tag: tag.clone(), answer_mode, profile_index, until });
        }
        if document.is_some() {
            self.state.subscriptions.settings_changed(sender.index);
            self.affiliate_to_configured_groups(sender);
        }
        self.go_into_service(sender, is_new);
        let response = Response::new(200).with("SIP-ETag", tag).with("Expires", granted.as_secs());
        Ok(self.mention_other_devices(sender, response))
    }

    /// 7.3.2 steps 2 to 4, 7.3.3 steps 3a to 6. The access token is read only if the site asks for tokens, and a
    /// binding outlasts its token, which cannot be renewed without a backhaul. Returns the handset, which may prove
    /// to be one that is known, and whether the binding is new.
    pub(in crate::participating) fn authorise<'s>(
        &mut self,
        sender: Sender<'s>,
        info: &McpttInfo,
        clause: &'static str,
    ) -> Result<(Sender<'s>, bool), Refusal> {
        if let Some(tokens) = &self.cx.directory.config.tokens {
            match &info.access_token {
                Some(token) => tokens.validate(token, &sender.user.id, self.cx.clock.at(self.cx.now))?,
                None if self.client(sender).is_some_and(|client| client.authorised) => {}
                // The token may follow in a PUBLISH.
                None => return Ok((sender, false)),
            }
        }
        let label = info.client_id.as_deref().map(shortened);
        let others = || self.state.clients.authorised(sender.index).filter(|client| client.id != sender.client);
        // The same client ID on another flow is the same handset after a restart.
        let former = others().find(|client| label.is_some() && client.label == label).map(|client| client.id);
        let count = others().count() - usize::from(former.is_some());
        require(sender.user.max_authorisations.is_none_or(|limit| count < limit), || {
            Refusal::new(486, clause, format!("the user is already authorised on {count} handsets"))
                .warning(Warning::TOO_MANY_AUTHORISATIONS)
                .setting("user.max_authorisations")
        })?;
        require(names_only(sender, info), || {
            Refusal::new(403, clause, "the handset asks for an MCPTT ID that is not this user's")
                .warning(Warning::AUTHORISATION_FAILED)
                .setting("user.id")
        })?;
        match former {
            Some(former) if self.hand_registration_to(former, sender.client) => {
                return Ok((Sender { client: former, ..sender }, true));
            }
            Some(former) => self.log_off(former),
            None => {}
        }
        let Some(client) = self.state.clients.get_mut(sender.client) else { return Ok((sender, false)) };
        client.label = label.or(client.label.take());
        Ok((sender, !std::mem::replace(&mut client.authorised, true)))
    }

    /// What follows when an authorised handset is heard from. It may have missed an invitation (10.1.1.4.6).
    pub(in crate::participating) fn go_into_service(&mut self, sender: Sender, is_new: bool) {
        if is_new {
            self.affiliate_to_configured_groups(sender);
            self.configure_location(sender);
            self.recall_regroups(sender);
        }
        self.report_reachable(sender.client);
    }

    /// 7.3.2 step 6, 7.3.3 step 9.
    pub(in crate::participating) fn mention_other_devices(&self, sender: Sender, response: Response) -> Response {
        if self.state.clients.authorised(sender.index).count() < 2 {
            return response;
        }
        let info = McpttInfo { multiple_devices_ind: Some(true), ..McpttInfo::default() };
        headers::with_parts(response, Builder::new().with(&info))
    }

    /// 7.3.5: removes a handset's binding, and with it its settings, calls, affiliations and subscriptions.
    pub(in crate::participating) fn log_off(&mut self, id: ClientId) {
        self.set_affiliations(id, &[]);
        let Some(client) = self.state.clients.get_mut(id) else { return };
        client.authorised = false;
        client.settings = None;
        client.affiliation_tag = None;
        client.location = None;
        client.alias_tag = None;
        let (user, dialogs, subscriptions) = (client.user, client.dialogs.clone(), client.subscriptions.clone());
        for session in dialogs {
            self.cut_dialog(session, Refusal::new(404, "10.1.1.3.2", "the handset has logged off"));
        }
        for subscription in subscriptions {
            self.end_subscription(subscription);
        }
        self.state.subscriptions.settings_changed(user);
        if self.state.clients.authorised(user).next().is_none() {
            self.set_aliases(user, &[], false);
        }
    }
}

/// RFC 3903 6 step 3. MCOP is not known to recover from a 412, so a wrong tag from it is let by when the request does
/// not depend on the earlier state.
pub(in crate::participating) fn check_precondition(
    request: &Request,
    client: &Client,
    tag: Option<&str>,
    is_complete: bool,
) -> Result<(), Refusal> {
    let stands_alone = is_complete || request.expires() == Some(0);
    let forgiven = stands_alone && client.compatibility == floor::Profile::Mcop;
    require(forgiven || request.header("SIP-If-Match").is_none_or(|asked| Some(asked) == tag), || {
        Refusal::new(412, "RFC 3903 6", "SIP-If-Match names no current publication")
    })
}

/// Whether the body names no MCPTT ID but the sender's.
fn names_only(sender: Sender, info: &McpttInfo) -> bool {
    info.request_uri.as_deref().is_none_or(|id| same_identity(id, &sender.user.id))
}

/// The entity with the client's ID, or else the first: one handset puts a fresh UUID there.
fn read_settings(document: &PocSettings, label: Option<&str>) -> (Option<AnswerMode>, Option<u32>) {
    let own = document.entities.iter().find(|entity| Some(entity.id.as_str()) == label);
    let Some(entity) = own.or(document.entities.first()) else { return (None, None) };
    let answer_mode = entity.answer_mode.map(|mode| match mode {
        settings::AnswerMode::Automatic => AnswerMode::Automatic,
        settings::AnswerMode::Manual => AnswerMode::Manual,
    });
    (answer_mode, entity.user_profile_index)
}
