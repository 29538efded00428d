//! Handsets and their dialogs across a restart.

use std::time::Duration;

use bodies::SessionType;
use serde::{Deserialize, Serialize};
use sip::{Flow, SessionId, Transport};

use super::calls::dialog::{Call, HandsetDialog, Phase};
use super::calls::pre_established;
use super::clients::contacts::{Binding, Contacts};
use super::clients::reach::Reach;
use super::clients::{Affiliation, Client, Registration, Settings};
use super::timers::Timer;
use super::{Participating, ParticipatingCx};
use crate::boundary::{ClientId, Resumption, RoleDialogId, ToControlling};
use crate::config::{AnswerMode, Config};
use crate::directory::{Directory, same_identity};
use crate::headers;
use crate::leg::{Leg, SavedLeg};
use crate::storage::{Key, Stamp, Timeline};

/// Its location is left out: that changes often, and is stale after a restart.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedClient {
    id: u64,
    user: String,
    /// The public identity that it proved, or that a SIP core vouched for.
    identity: String,
    behind_core: bool,
    registration: Registration,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    contacts: Vec<Binding<Stamp>>,
    expires: Stamp,
    authorised: bool,
    label: Option<String>,
    settings: Option<SavedSettings>,
    groups: Vec<String>,
    affiliation_tag: Option<String>,
    alias_tag: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct SavedSettings {
    tag: String,
    answer_mode: Option<AnswerMode>,
    profile_index: Option<u32>,
    until: Option<Stamp>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedDialog {
    client: u64,
    leg: SavedLeg,
    /// A pre-established session's name, and whether its calls ask for the floor.
    #[serde(rename = "standing")]
    pre_established: Option<(String, bool)>,
    call: Option<SavedCall>,
}

#[derive(Serialize, Deserialize)]
struct SavedCall {
    kind: Option<String>,
    group: Option<String>,
    focus: Option<String>,
    is_established: bool,
}

/// Numbers from here on would run into those of focuses and of peers' users.
const CLIENT_ID_LIMIT: u64 = 1 << 61;

impl SavedClient {
    /// The earliest that it can have registered. A SIP core grants what it likes.
    pub(crate) fn registered_after(&self, config: &Config) -> Option<Stamp> {
        (!self.behind_core).then(|| self.expires.earlier_by(config.max_expires))
    }

    /// Its user, with each of its groups that is a peer's.
    pub(crate) fn far_affiliations(&self, directory: &Directory) -> Vec<(String, String)> {
        let far = self.groups.iter().filter(|group| directory.peer_of(group).is_some());
        far.map(|group| (self.user.clone(), group.clone())).collect()
    }
}

impl SavedDialog {
    pub(crate) fn leg_number(&self) -> u16 {
        self.leg.number
    }
}

impl Participating {
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = Key> {
        let (clients, dialogs) = (self.clients.changed.drain(..), self.dialogs.changed.drain(..));
        let regroups = self.regroups.changed.drain(..);
        clients.map(Key::Client).chain(dialogs.map(Key::Session)).chain(regroups.map(Key::UserRegroup))
    }

    /// Dialogs and subscriptions are saved with their dialogs.
    pub(crate) fn change_all(&mut self) {
        self.clients.changed = self.clients.ids().collect();
        self.regroups.change_all();
    }

    pub(crate) fn clients_on(&self, flow: Flow) -> impl Iterator<Item = ClientId> {
        self.clients.on(flow).map(|client| client.id)
    }

    pub(crate) fn save_client(&self, directory: &Directory, timeline: Timeline, id: ClientId) -> Option<SavedClient> {
        let client = self.clients.get(id)?;
        let settings = client.settings.as_ref().map(|settings| SavedSettings {
            tag: settings.tag.clone(),
            answer_mode: settings.answer_mode,
            profile_index: settings.profile_index,
            until: settings.until.map(|until| timeline.stamp(until)),
        });
        Some(SavedClient {
            id: id.to_stored(),
            user: directory.user(client.user).id.clone(),
            identity: directory.user(client.user).sip.clone(),
            behind_core: directory.config.sip_core == Some(client.registration.flow),
            registration: client.registration.clone(),
            contacts: client.contacts.save(timeline),
            expires: timeline.stamp(self.timers.get(Timer::Registration(id))?),
            authorised: client.authorised,
            label: client.label.clone(),
            settings,
            groups: client.groups().cloned().collect(),
            affiliation_tag: client.affiliation_tag.clone(),
            alias_tag: client.alias_tag.clone(),
        })
    }

    /// `None` for one that is being replaced.
    pub(crate) fn save_dialog(&self, session: SessionId) -> Option<SavedDialog> {
        let dialog = self.dialogs.get(session).filter(|dialog| self.dialogs.of_leg(dialog.leg.id) == Some(session))?;
        let call = dialog.call.as_ref().map(|call| SavedCall {
            kind: call.kind.map(|kind| kind.as_str().to_owned()),
            group: call.group.clone(),
            focus: call.focus.clone(),
            is_established: matches!(call.phase, Phase::Established | Phase::Updating { .. }),
        });
        let pre_established = dialog
            .pre_established
            .as_ref()
            .map(|pre_established| (pre_established.name.clone(), pre_established.implicit_request));
        Some(SavedDialog { client: dialog.client.to_stored(), leg: dialog.leg.save()?, pre_established, call })
    }
}

impl ParticipatingCx<'_, '_> {
    /// `None` if it has expired, or the site file no longer allows it. Its affiliations wait for
    /// [`Self::affiliate_restored_clients`].
    pub(crate) fn restore_client(&mut self, saved: SavedClient, timeline: Timeline, grace: Duration) -> Option<()> {
        let (directory, now, id) = (self.cx.directory, self.cx.now, ClientId::from_stored(saved.id));
        (saved.id < CLIENT_ID_LIMIT && self.state.clients.get(id).is_none()).then_some(())?;
        self.cx.ids.skip(saved.id);
        let expires = timeline.instant(saved.expires).max(now + grace);
        let user = directory.find_user(&saved.user).filter(|_| expires > now)?;
        let is_vouched_for = !saved.behind_core || directory.config.sip_core == Some(saved.registration.flow);
        (is_vouched_for && same_identity(&directory.user(user).sip, &saved.identity)).then_some(())?;
        let settings = saved.settings.map(|SavedSettings { tag, answer_mode, profile_index, until }| Settings {
            tag,
            answer_mode,
            profile_index,
            until: until.map(|at| timeline.instant(at).max(now + grace)),
        });
        self.open_flow(saved.registration.flow);
        self.state.clients.insert(Client {
            contacts: Contacts::restore(saved.contacts, timeline, &saved.registration.contact, expires),
            // No connection outlives the process.
            reach: Reach::new(saved.registration.flow.transport == Transport::Udp),
            compatibility: saved.registration.compatibility(directory.user(user)),
            authorised: saved.authorised,
            label: saved.label,
            settings,
            affiliations: saved.groups.into_iter().map(|group| (group, Affiliation::Affiliating)).collect(),
            affiliation_tag: saved.affiliation_tag,
            alias_tag: saved.alias_tag,
            ..Client::new(id, user, saved.registration)
        });
        self.state.timers.set(Timer::Registration(id), Some(expires));
        Some(())
    }

    pub(crate) fn affiliate_restored_clients(&mut self) {
        let clients = &self.state.clients;
        for client in clients.ids().filter_map(|id| clients.get(id)) {
            for group in client.groups() {
                let party = client.party(self.cx.directory.user(client.user), group);
                self.cx.roles.tell_controlling(ToControlling::Affiliate(party));
            }
        }
    }

    pub(crate) fn restore_alias(&mut self, alias: &str, holders: &[String]) {
        let is_on = |user| self.state.clients.authorised(user).next().is_some();
        for user in holders.iter().filter(|user| self.cx.directory.find_user(user).is_some_and(is_on)) {
            let (user, alias) = (user.clone(), alias.to_owned());
            self.cx.roles.tell_controlling(ToControlling::ActivateAlias { user, alias, take_over: false });
        }
    }

    /// A session whose dialog cannot come back gets a BYE.
    pub(crate) fn restore_dialog(&mut self, session: SessionId, saved: Option<SavedDialog>) {
        let Some(call) = saved.and_then(|saved| self.reopen_dialog(session, saved)) else {
            return self.sip.end_with(self.cx.now, session, headers::bye(self.cx.directory, None));
        };
        self.on_dialog(call.is_some().then_some(session), |me, session| {
            if call.and_then(|call| me.resume_call(session, call)).is_none() {
                me.hang_up(session, None);
            }
        });
        self.on_dialog(Some(session), Self::plan_check_after_restart);
    }

    /// Returns the call that was on the dialog.
    fn reopen_dialog(&mut self, session: SessionId, saved: SavedDialog) -> Option<Option<SavedCall>> {
        let client = self.state.clients.get(ClientId::from_stored(saved.client))?;
        let leg = Leg::restore(&self.cx.directory.config, saved.leg, client.compatibility)?;
        let mut dialog = HandsetDialog::new(client.id, client.user, leg);
        let has_a_use = saved.pre_established.is_some() || saved.call.is_some();
        (has_a_use && self.cx.fast_path.claim_leg(dialog.leg.id)).then_some(())?;
        dialog.pre_established =
            saved.pre_established.map(|(name, implicit_request)| self.new_pre_established(name, implicit_request));
        let nominations = dialog.leg.nominations();
        self.add_dialog(session, dialog);
        nominations.into_iter().for_each(|command| self.cx.fast_path.send(command));
        Some(saved.call)
    }

    fn resume_call(&mut self, session: SessionId, saved: SavedCall) -> Option<()> {
        let (role_dialog, kind) =
            (RoleDialogId(self.cx.ids.serial()), saved.kind.as_deref().and_then(SessionType::from_word));
        let call = Call { focus: saved.focus.clone(), ..Call::new(role_dialog, kind, saved.group, Phase::Established) };
        self.state.dialogs.begin_call(session, call);
        let dialog = self.state.dialogs.get_mut(session)?;
        if let Some(pre_established) = &mut dialog.pre_established {
            let uri = saved.focus.as_ref().map(|focus| self.cx.session_uri(focus));
            pre_established.control.resume(pre_established::kind(kind), uri.unwrap_or_default());
        }
        let resumption = Resumption {
            session: saved.focus.filter(|_| saved.is_established)?,
            user: self.cx.directory.user(dialog.user).id.clone(),
            client: dialog.client,
            media: dialog.leg.agreed_media()?,
        };
        self.tell(ToControlling::Resume(role_dialog, Box::new(resumption)));
        Some(())
    }
}
