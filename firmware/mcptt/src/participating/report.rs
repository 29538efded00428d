//! The participating function's state, for operators.

use std::time::Instant;

use bodies::alias::Status;
use contract::LegId;

use super::Participating;
use super::clients::Client;
use super::timers::Timer;
use crate::boundary::ClientId;
use crate::config::{AnswerMode, User};
use crate::directory::{Directory, UserIndex};
use crate::id::Id;
use crate::status;

impl Participating {
    pub(crate) fn summarise(&self, summary: &mut status::Summary) {
        summary.registrations = self.clients.len();
        summary.legs = self.dialogs.open_legs();
    }

    pub(crate) fn leg_use<'a>(&'a self, directory: &'a Directory, leg: LegId) -> Option<status::LegUse<'a>> {
        let dialog = self.dialogs.get(self.dialogs.of_leg(leg)?)?;
        let (session, group) =
            dialog.call.as_ref().map_or((None, None), |it| (it.focus.as_deref(), it.group.as_ref().map(Id::as_str)));
        Some(status::LegUse { party: &directory.user(dialog.user).id, session, group })
    }

    pub(crate) fn has_handset(&self, user: UserIndex) -> bool {
        self.clients.authorised(user).next().is_some()
    }

    pub(crate) fn has_radio(&self, user: UserIndex) -> bool {
        self.clients.authorised_radios(user).next().is_some()
    }

    /// Those that are signed on, and affiliated to `group` if there is one, each with whether it has fallen silent.
    pub(crate) fn handsets_for(&self, user: UserIndex, group: Option<&Id>) -> Vec<(ClientId, bool)> {
        let is_meant = |client: &&Client| group.is_none_or(|group| client.groups().any(|own| own == group));
        self.clients.authorised(user).filter(is_meant).map(|client| (client.id, client.reach.is_silent)).collect()
    }

    pub(crate) fn user_after(&self, last: Option<UserIndex>) -> Option<UserIndex> {
        self.clients.user_after(last)
    }

    /// Those whose handsets may have changed during this input.
    pub(crate) fn changed_users(&self) -> impl Iterator<Item = UserIndex> {
        let present = self.clients.changed.iter().filter_map(|&id| Some(self.clients.get(id)?.user));
        present.chain(self.clients.users_of_removed.iter().copied())
    }

    /// When a handset of the user last signalled, or kept its flow alive.
    pub(crate) fn last_heard(&self, user: UserIndex) -> Option<Instant> {
        self.clients.radios(user).filter_map(|client| client.reach.last_heard).max()
    }

    pub(crate) fn last_sign_off(&self, user: UserIndex) -> Option<&(Instant, String)> {
        self.clients.last_sign_off.get(&user)
    }

    pub(crate) fn user_on(&self, leg: LegId) -> Option<UserIndex> {
        Some(self.dialogs.get(self.dialogs.of_leg(leg)?)?.user)
    }

    pub(crate) fn legs_of(&self, user: UserIndex) -> impl Iterator<Item = LegId> {
        let sessions = self.clients.of(user).flat_map(|client| &client.dialogs);
        sessions.filter_map(|&session| Some(self.dialogs.get(session)?.leg.id))
    }

    pub(crate) fn report_user(&self, directory: &Directory, index: UserIndex, now: Instant) -> status::User {
        let user = directory.user(index);
        let clients: Vec<_> = self.clients.of(index).map(|client| self.describe(client, user, now)).collect();
        let active = self.aliases.of(index).filter(|&(_, &status)| status == Status::Activated);
        status::User {
            id: user.id.clone(),
            name: user.name.clone(),
            labels: user.labels.clone(),
            sip: user.sip.clone(),
            priority: user.priority,
            registered: !clients.is_empty(),
            disabled: self.disabled.contains(directory.user_id(index)),
            aliases: active.map(|(alias, _)| alias.to_string()).collect(),
            clients,
            elsewhere: Vec::new(),
        }
    }

    fn describe(&self, client: &Client, user: &User, now: Instant) -> status::Client {
        let flow = client.registration.flow;
        let expires = self.timers.get(Timer::Registration(client.id));
        status::Client {
            address: flow.remote.to_string(),
            transport: flow.transport.to_string().to_ascii_lowercase(),
            user_agent: client.registration.user_agent.clone(),
            client_id: client.label.clone(),
            expires_in_s: expires.map_or(0, |at| at.saturating_duration_since(now).as_secs()),
            authorised: client.authorised,
            unresponsive: client.reach.missed_notices || client.reach.is_silent,
            answer_mode: client.answer_mode(user, now).map(|mode| match mode {
                AnswerMode::Automatic => "automatic".to_owned(),
                AnswerMode::Manual => "manual".to_owned(),
            }),
            affiliations: client.groups().map(Id::to_string).collect(),
            pre_established_sessions: client
                .dialogs
                .iter()
                .filter_map(|&session| self.dialogs.get(session)?.pre_established.as_ref())
                .count(),
            protection: client.keys.current().map(|csk| status::ClientProtection {
                key_id: csk.key.id().to_string(),
                key_server: csk.kms.clone(),
                xml_encrypted: client.keys.style.encrypted.is_some(),
                xml_signed: client.keys.style.signed.is_some(),
            }),
            location: client.location.as_ref().and_then(|location| {
                let (coordinate, age) = (location.coordinate?, now.saturating_duration_since(location.at));
                Some(status::Location {
                    latitude: coordinate.latitude,
                    longitude: coordinate.longitude,
                    age_s: age.as_secs(),
                })
            }),
        }
    }
}
