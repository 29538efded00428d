//! Service authorisation and service settings (7.3).

use std::time::Duration;

use bodies::{Builder, McpttInfo, PocSettings, settings};
use sip::{Flow, Request, Response};

use super::RegistryCx;
use crate::boundary::ClientId;
use crate::config::AnswerMode;
use crate::headers;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::participating::clients::{Sender, Settings, check_precondition};
use crate::refusal::{Refusal, require};
use crate::status::EventKind;
use crate::tokens::Scope;
use crate::warning::Warning;

/// What a PUBLISH of service settings holds.
pub(in crate::participating) struct SettingsPublication {
    pub(in crate::participating) info: McpttInfo,
    pub(in crate::participating) document: Option<PocSettings>,
}

/// What has to happen before a handset that is not refused can be authorised.
pub(in crate::participating) enum Admission {
    Now,
    /// Its access token may follow in a PUBLISH.
    AfterToken,
    /// It is this client after a restart, and takes its place.
    InPlaceOf(ClientId),
}

impl RegistryCx<'_, '_> {
    /// 7.3.3 and 7.3.4. Returns `None` if the PUBLISH logs the handset off (7.3.5).
    pub(in crate::participating) fn admit_settings(
        &self,
        sender: Sender,
        request: &Request,
    ) -> Result<Option<SettingsPublication>, Refusal> {
        let parts = headers::parts(request)?;
        let info = headers::info(&parts)?;
        let document = parts.get::<PocSettings>()?;
        if let Some(client) = self.clients.get(sender.client) {
            let tag = client.current_settings(self.cx.now).map(|settings| settings.tag.as_str());
            check_precondition(request, client, tag, document.is_some())?;
        }
        if request.expires() == Some(0) {
            return Ok(None);
        }
        require(document.is_some() || request.header("SIP-If-Match").is_some(), || {
            Refusal::new(400, "RFC 3903 6", "a first PUBLISH needs a poc-settings body")
        })?;
        if info.access_token.is_none() {
            self.senders().require_binding(sender, "7.3.4")?;
            require(names_only(sender, &info), || {
                Refusal::new(404, "7.3.4", "the body names another user's MCPTT ID")
                    .warning(Warning::USER_UNKNOWN)
                    .setting("user.id")
            })?;
        }
        Ok(Some(SettingsPublication { info, document }))
    }

    /// An application that has restarted publishes afresh, even if its registration has lasted.
    pub(in crate::participating) fn publishes_afresh(&self, sender: Sender, request: &Request) -> bool {
        request.header("SIP-If-Match").is_none()
            && self.clients.get(sender.client).is_some_and(|client| client.settings.is_some())
    }

    /// Returns the response to the PUBLISH. With no document, that refreshes the settings as they are.
    pub(in crate::participating) fn keep_settings(
        &mut self,
        sender: Sender,
        request: &Request,
        document: Option<&PocSettings>,
    ) -> Response {
        let tag = self.cx.ids.token();
        let granted = self.cx.grant(request.expires());
        // A handset that asked for longer than it was granted may not notice, and must stay reachable.
        let asked = request.expires().map_or(granted, |seconds| Duration::from_secs(seconds.into()));
        let until = (asked <= granted).then(|| self.cx.now + granted);
        if let Some(client) = self.clients.get_mut(sender.client) {
            let (answer_mode, profile_index) = match (document, &client.settings) {
                (Some(document), _) => read_settings(document, client.label.as_deref()),
                (None, old) => old.as_ref().map(|old| (old.answer_mode, old.profile_index)).unwrap_or_default(),
            };
            client.settings = Some(Settings { tag: tag.clone(), answer_mode, profile_index, until });
        }
        Response::new(200).with("SIP-ETag", tag).with("Expires", granted.as_secs())
    }

    /// 7.3.2 steps 2 to 4, 7.3.3 steps 3a to 6. The access token is read only if the site asks for tokens, and a
    /// binding outlasts its token, which cannot be renewed without a backhaul.
    pub(in crate::participating) fn admit_authorisation(
        &self,
        sender: Sender,
        info: &McpttInfo,
        clause: &'static str,
    ) -> Result<Admission, Refusal> {
        match self.clients.require_protection(self.cx.directory, sender.client, None) {
            // Its key may follow in a PUBLISH.
            Err(_) if *info == McpttInfo::default() => return Ok(Admission::AfterToken),
            verdict => verdict?,
        }
        if self.cx.directory.config.tokens.is_some() {
            let is_authorised = self.clients.get(sender.client).is_some_and(|client| client.authorised);
            match info.access_token.as_ref().map(|token| self.cx.check_token(token, sender.id, &[Scope::Service])) {
                Some(Ok(_)) => {}
                // Some handsets present their first token for ever, and a refusal would take them off the air.
                Some(Err(refused)) if is_authorised && refused.has_lapsed() => {}
                Some(Err(refused)) => return Err(refused.into()),
                None if is_authorised => {}
                None if self.clients.needs_no_token(sender.client) => {}
                None => return Ok(Admission::AfterToken),
            }
        }
        let label = info.client_id.as_deref().map(shortened);
        let others = || self.clients.authorised_radios(sender.index).filter(|client| client.id != sender.client);
        // The same client ID on another flow is the same handset after a restart.
        let former = others().find(|client| label.is_some() && client.label == label).map(|client| client.id);
        let former = former.filter(|&id| self.clients.may_move(id));
        let count = others().count() - usize::from(former.is_some());
        require(
            sender.client.is_console() || sender.user.max_authorisations.is_none_or(|limit| count < limit),
            || {
                Refusal::new(486, clause, format!("the user is already authorised on {count} handsets"))
                    .warning(Warning::TOO_MANY_AUTHORISATIONS)
                    .setting("user.max_authorisations")
            },
        )?;
        require(names_only(sender, info), || {
            Refusal::new(403, clause, "the handset asks for an MCPTT ID that is not this user's")
                .warning(Warning::AUTHORISATION_FAILED)
                .setting("user.id")
        })?;
        Ok(former.map_or(Admission::Now, Admission::InPlaceOf))
    }

    /// Binds the handset to its user's MCPTT ID. Returns whether the binding is new.
    pub(in crate::participating) fn authorise(&mut self, id: ClientId, info: &McpttInfo) -> bool {
        let Some(client) = self.clients.get_mut(id) else { return false };
        client.label = info.client_id.as_deref().map(shortened).or(client.label.take());
        let is_new = !std::mem::replace(&mut client.authorised, true);
        if is_new {
            let (user, flow) = (self.cx.directory.user_id(client.user), client.registration.flow);
            let text = match id.is_console() {
                true => format!("{user} signs on at a console"),
                false => format!("{user} signs on from {flow}"),
            };
            self.cx.record_about(Level::Info, EventKind::SignOn, user, None, text);
        }
        is_new
    }

    pub(super) fn record_sign_off(&mut self, user: &Id, flow: Flow, reason: &str) {
        let text = format!("{user} at {flow} is signed off: {reason}");
        self.cx.record_about(Level::Info, EventKind::SignOff, user, None, text);
    }

    /// 7.3.2 step 6, 7.3.3 step 9.
    pub(in crate::participating) fn mention_other_devices(&self, sender: Sender, response: Response) -> Response {
        if self.clients.authorised(sender.index).count() < 2 {
            return response;
        }
        let info = McpttInfo { multiple_devices_ind: Some(true), ..McpttInfo::default() };
        headers::with_parts(response, Builder::new().with(&info))
    }

    /// 7.3.5: removes a handset's binding, and with it what the handset has published.
    pub(in crate::participating) fn unbind(&mut self, id: ClientId, reason: &str) {
        let Some(client) = self.clients.get_mut(id) else { return };
        let (user, flow, was_bound) = (client.user, client.registration.flow, std::mem::take(&mut client.authorised));
        client.settings = None;
        client.affiliation_tag = None;
        client.location = None;
        client.alias_tag = None;
        client.roaming.has_logged_off = true;
        if was_bound {
            if !id.is_console() {
                self.clients.last_sign_off.insert(user, (self.cx.now, reason.to_owned()));
            }
            self.record_sign_off(self.cx.directory.user_id(user), flow, reason);
        }
    }
}

/// Whether the body names no MCPTT ID but the sender's.
fn names_only(sender: Sender, info: &McpttInfo) -> bool {
    info.request_uri.as_deref().is_none_or(|id| sender.id.is_named_by(id))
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
