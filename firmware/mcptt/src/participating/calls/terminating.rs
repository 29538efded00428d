//! A handset is invited to a call (10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2, 11.1.6.3.2.1), and the commencement modes
//! (6.3.2.2.5, 6.3.2.2.6).

use bodies::info::AmbientType;
use bodies::{Builder, Sdp, SessionType};
use sip::{Method, Request, Response, SessionId};

use super::CallsCx;
use super::dialog::{Call, HandsetDialog, Phase};
use super::redirection::PrivateEnd;
use crate::boundary::{ClientId, Commencement, Invitation, Progress, RoleDialogId, ToControlling, Voice};
use crate::config::{AnswerMode, Right};
use crate::directory::UserIndex;
use crate::headers;
use crate::id::Id;
use crate::keys::require_private_key;
use crate::leg::read_answer;
use crate::names::Reader;
use crate::participating::clients::Client;
use crate::priority::claims_priority;
use crate::redirection::{self, dialog_named_in};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "10.1.1.3.2";

/// An invitation that has passed its checks.
pub(in crate::participating) struct Offered<'i> {
    pub(super) role_dialog: RoleDialogId,
    pub(super) invitation: &'i Invitation,
    pub(super) focus: &'i str,
    pub(super) client: ClientId,
    pub(super) mode: AnswerMode,
    /// The handset is known to answer by itself, so the caller need not wait for it (6.3.2.2.5.2 step 1).
    pub(super) will_answer: bool,
}

impl CallsCx<'_, '_> {
    pub(in crate::participating) fn terminate(&mut self, role_dialog: RoleDialogId, invitation: &Invitation) {
        // The IDs in the forwarding lists cannot be encrypted, and the handset that is called can do without them.
        if self.cx.directory.config.keys.is_some() && !redirection::earlier(&invitation.content.info).is_empty() {
            let mut invitation = invitation.clone();
            invitation.content.info.redirection.get_or_insert_default().earlier.clear();
            return self.terminate(role_dialog, &invitation);
        }
        let Some(value) = redirection::replaces(&invitation.content.info) else {
            return self.invite_handset(role_dialog, invitation);
        };
        // A transferred call goes to the handset that it was announced to. If that call is over, it rings as any other.
        let user = self.cx.directory.find_user(&invitation.user);
        let replaced = user.and_then(|user| self.dialog_to_replace(user, value));
        let (client, value) = replaced.filter(|(it, _)| invitation.client.is_none_or(|only| only == *it)).unzip();
        let mut invitation = Invitation { client: client.or(invitation.client), ..invitation.clone() };
        invitation.content.info.redirection.get_or_insert_default().replaces = value;
        self.invite_handset(role_dialog, &invitation);
    }

    fn invite_handset(&mut self, role_dialog: RoleDialogId, invitation: &Invitation) {
        let user = self.cx.directory.find_user(&invitation.user);
        let handsets = user.into_iter().flat_map(|user| self.clients.authorised(user)).map(|client| client.id);
        let mut handsets: Vec<_> = handsets.filter(|&id| invitation.client.is_none_or(|only| id == only)).collect();
        handsets.retain(|id| !id.is_console() || user.is_some_and(|user| self.console_takes(user, invitation)));
        // A peer invites a user to a group's call, and the handsets that chose that group are the ones meant.
        let info = &invitation.content.info;
        let group = info
            .associated_group_id
            .as_ref()
            .or(info.calling_group_id.as_ref())
            .and_then(|group| self.cx.directory.group_id(&Id::new(group)));
        let chose = |id: &ClientId| {
            self.clients.get(*id).is_some_and(|client| client.groups().any(|own| Some(own) == group.as_ref()))
        };
        if handsets.iter().any(chose) {
            handsets.retain(chose);
        }
        if handsets.len() > 1 {
            // Where only one can be invited, it is the last.
            handsets.sort_by_key(|&id| (self.clients.get(id).is_some_and(|it| !it.reach.is_silent), !id.is_console()));
            return self.cx.roles.tell_controlling(ToControlling::Forked(role_dialog, handsets));
        }
        let client = handsets.first().and_then(|&id| self.clients.get(id));
        if let Err(refusal) =
            self.admit_invitation(role_dialog, invitation, client).and_then(|offered| self.commence(&offered))
        {
            self.refuse_invitation(role_dialog, (&invitation.user, handsets.first().copied(), group.as_ref()), refusal);
        }
    }

    /// A private call needs somebody who may answer it, and a console has no microphone to open by itself.
    fn console_takes(&self, user: UserIndex, invitation: &Invitation) -> bool {
        let may_answer = self.cx.directory.user(user).rights.allows(Right::ConsoleDispatch);
        let is_ambient = invitation.content.info.session_type == Some(SessionType::AmbientListening);
        invitation.is_to_group_call() || (may_answer && !is_ambient)
    }

    pub(super) fn refuse_invitation(
        &mut self,
        role_dialog: RoleDialogId,
        (user, client, group): (&Id, Option<ClientId>, Option<&Id>),
        refusal: Refusal,
    ) {
        if client.is_none_or(|client| self.note_miss(client, group, &refusal)) {
            let recorded =
                Refusal { cause: format!("not brought into the call: {}", refusal.cause), ..refusal.clone() };
            self.cx.journal.refused(self.cx.now, user.as_str(), Method::Invite.as_str(), &recorded);
        }
        self.cx.roles.tell_controlling(ToControlling::Refused(role_dialog, refusal));
    }

    /// The settings are checked before the binding, except in a private call between two users of this gateway.
    fn admit_invitation<'i>(
        &self,
        role_dialog: RoleDialogId,
        invitation: &'i Invitation,
        client: Option<&Client>,
    ) -> Result<Offered<'i>, Refusal> {
        let (info, directory) = (&invitation.content.info, self.cx.directory);
        let is_group_call = invitation.is_to_group_call();
        let clause = if is_group_call { CLAUSE } else { "11.1.1.3.2" };
        require(!self.is_stopping, || Refusal::new(480, clause, "the gateway is stopping"))?;
        let no_focus = || Refusal::new(403, clause, "the inviter is no focus").warning(Warning::NOT_A_FOCUS);
        let no_settings = || {
            Refusal::new(480, clause, "the handset has published no answer mode")
                .warning(Warning::NO_SETTINGS)
                .setting("user.answer_mode")
        };
        let focus = invitation.focus.as_deref().ok_or_else(no_focus)?;
        let published = match client {
            Some(client) => client.answer_mode(directory.user(client.user), self.cx.now),
            None => directory.profile_of(&invitation.user).and_then(|user| user.answer_mode),
        };
        let is_private = info.session_type == Some(SessionType::Private);
        let from_peer =
            || info.calling_user_id.as_deref().and_then(|caller| directory.find_user(&Id::new(caller))).is_none();
        if matches!(info.session_type, Some(SessionType::Prearranged | SessionType::Adhoc))
            || (is_private && from_peer())
        {
            published.ok_or_else(no_settings)?;
        }
        let client =
            client.ok_or_else(|| Refusal::new(404, clause, format!("{} is not registered", invitation.user)))?;
        if directory.config.keys.is_some() {
            let group = info.associated_group_id.as_ref().or(info.calling_group_id.as_ref()).map(Id::new);
            self.clients.require_protection(directory, client.id, group.as_ref())?;
        }
        if is_private {
            published.ok_or_else(no_settings)?;
        }
        if invitation.is_relayed && crate::adhoc::is_adhoc(info) {
            self.admit_to_adhoc_call(invitation, directory.user(client.user), client.id)?;
        }
        if !is_group_call {
            directory.user(client.user).accepts_private_call(info)?;
            // A peer or another vehicle may control the call, and demand less.
            if info.session_type != Some(SessionType::FirstToAnswer) {
                require_private_key(&directory.config, invitation.voice.key_mgmt.is_some())?;
            }
        }
        // A chat group invites only in an emergency, and asks for no settings.
        let own = published.unwrap_or(AnswerMode::Automatic);
        let Commencement { asked, forced } = invitation.commencement;
        // Nobody may be at a console, so it must not take a private call from the user's radio.
        let rings = client.id.is_console() && !is_group_call;
        let mode = if rings { AnswerMode::Manual } else { forced.or(asked).unwrap_or(own) };
        let will_answer = mode == AnswerMode::Automatic && (forced.is_some() || own == AnswerMode::Automatic);
        Ok(Offered { role_dialog, invitation, focus, client: client.id, mode, will_answer })
    }

    /// 6.3.2.2.5.1 and 6.3.2.2.6.1.
    fn commence(&mut self, offered: &Offered) -> Result<(), Refusal> {
        let Invitation { content, commencement, .. } = offered.invitation;
        // Connect has no field for these, so they need SIP.
        let needs_invite = commencement.forced.is_some()
            || claims_priority(&content.info)
            || (content.info.preconfigured_group_id.is_some() && offered.mode == AnswerMode::Automatic);
        self.watch_legs(offered.client);
        // A re-INVITE that is to ring would wait behind one that is under way.
        let is_ready = |&session: &SessionId| offered.mode == AnswerMode::Automatic || self.sip.may_change(session);
        let client = self.clients.get(offered.client);
        let pre_established = client
            .and_then(|client| self.dialogs.free_pre_established(self.cx.now, client, offered.invitation))
            .filter(|session| is_ready(session) && redirection::replaces(&content.info).is_none());
        let session = match pre_established {
            Some(session) if !needs_invite => self.invite_over(session, offered),
            replaced => self.invite_on_demand(offered, replaced)?,
        };
        self.on_dialog(session, |me, session| {
            if let Some(dialog) = me.dialogs.get_mut(session) {
                dialog.expires = Some(me.cx.now + me.cx.directory.config.no_answer_timeout);
                if let Some(call) = &mut dialog.call {
                    call.second_try = pre_established.map(|_| Box::new(offered.invitation.clone()));
                    let is_silent = me.clients.get(offered.client).is_some_and(|client| client.reach.is_silent);
                    if is_silent && call.group.as_ref().is_some_and(|group| me.cx.directory.peer_of(group).is_some()) {
                        call.second_try = Some(Box::new(Invitation { client: None, ..offered.invitation.clone() }));
                    }
                    call.urgency = me.cx.directory.config.resource_priority.urgency_of(content);
                }
            }
            // A connection that is known to be gone promises no answer.
            if offered.will_answer && me.sip.session_flow(session).is_some() {
                me.cx.roles.tell_controlling(ToControlling::Progress(offered.role_dialog, Progress::Unconfirmed, None));
            }
        });
        Ok(())
    }

    /// 6.3.2.2.5.2 and 6.3.2.2.6.2. An INVITE that replaces a pre-established session offers that session's media.
    fn invite_on_demand(
        &mut self,
        offered: &Offered,
        replaces: Option<SessionId>,
    ) -> Result<Option<SessionId>, Refusal> {
        let (directory, invitation) = (self.cx.directory, offered.invitation);
        let Some(client) = self.clients.get(offered.client) else { return Ok(None) };
        let (user, flow) = (client.user, client.registration.flow);
        let mut request =
            headers::to_handset(directory, Method::Invite, directory.user(user), client.contact(self.cx.now));
        request = self.cx.with_names(Reader::Handset, request, &invitation.content.info);
        let urgent = claims_priority(&invitation.content.info);
        let (mut leg, voice) =
            match replaces.and_then(|session| Some((self.dialogs.get(session)?, self.sip.replaces(session)?))) {
                Some((dialog, usage)) => {
                    request = request.with("Replaces", usage);
                    (dialog.leg.clone(), Voice { formats: dialog.leg.negotiated_formats(), ..invitation.voice.clone() })
                }
                None => (self.take_leg(offered.client, urgent, CLAUSE)?, invitation.voice.clone()),
            };
        let offer = leg.offer(&directory.config, &voice, invitation.floor);
        let request = offered.complete(headers::as_focus(self.cx, flow, offered.focus, request), &offer);
        let session = self.sip.invite(self.cx.now, flow, request);
        let mut dialog = HandsetDialog::new(offered.client, user, leg);
        dialog.replaces = replaces;
        self.add_dialog(session, dialog);
        self.dialogs.begin_call(session, offered.call(Phase::Invited { offered: voice }));
        Ok(Some(session))
    }

    pub(in crate::participating) fn ringing(&mut self, session: SessionId, response: &Response) {
        let progress = if response.status() == 180 { Progress::Ringing } else { Progress::Proceeding };
        let Some(HandsetDialog { call, expires, .. }) = self.dialogs.get_mut(session) else { return };
        if let Some(call) = call.as_mut().filter(|call| call.is_invitation()) {
            // An invitation that was long in getting through must still ring for the whole time.
            if progress == Progress::Ringing && !call.has_rung && call.group.is_some() {
                *expires = Some(self.cx.now + self.cx.directory.config.no_answer_timeout);
            }
            call.has_rung |= progress == Progress::Ringing;
            let role_dialog = call.role_dialog;
            self.cx.roles.tell_controlling(ToControlling::Progress(
                role_dialog,
                progress,
                headers::handset_warning(response),
            ));
        }
    }

    pub(in crate::participating) fn answered(&mut self, session: SessionId, response: &Response) {
        self.retire_replaced(session);
        if let (Some(call), Some(warning)) = (self.dialogs.call_mut(session), headers::handset_warning(response)) {
            self.cx.roles.tell_controlling(ToControlling::Warned(call.role_dialog, warning));
        }
        if let Some(call) = self.dialogs.call_mut(session).filter(|call| call.private.is_some())
            && let named @ Some(_) = dialog_named_in(response)
        {
            self.cx.roles.tell_controlling(ToControlling::Named(call.role_dialog, named));
        }
        match read_answer(&self.cx.directory.config, response) {
            Ok(answer) => self.take_answer(session, answer),
            Err(refusal) => self.give_up(session, refusal),
        }
    }

    /// The invited handset is in the call, with this description of its side.
    pub(super) fn take_answer(&mut self, session: SessionId, answer: Sdp) {
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        let Some(call) = &mut dialog.call else { return };
        let (Phase::Invited { offered } | Phase::Connecting { offered, .. }) = &call.phase else { return };
        let media = dialog.leg.media(&answer);
        // In a first-to-answer call the key comes from whoever answers.
        let brings_key = call.kind == Some(SessionType::FirstToAnswer) && answer.key_mgmt.is_some();
        if call.kind == Some(SessionType::FirstToAnswer)
            && let Err(refusal) =
                require_private_key(&self.cx.directory.config, brings_key || offered.key_mgmt.is_some())
        {
            return self.give_up(session, refusal);
        }
        dialog.leg.adopt(answer, &Voice { protected: offered.protected || brings_key, ..media.voice.clone() });
        (call.phase, call.second_try, dialog.expires) = (Phase::Established, None, None);
        let role_dialog = call.role_dialog;
        if let Some((reach, group)) = self.clients.reach_mut(dialog.client).zip(call.group.as_ref()) {
            reach.forget_miss(group);
        }
        self.sync_leg(session);
        self.cx.roles.tell_controlling(ToControlling::Answered(role_dialog, Box::new(media)));
    }
}

impl Offered<'_> {
    pub(in crate::participating) fn call(&self, phase: Phase) -> Call {
        let info = &self.invitation.content.info;
        Call {
            focus: Some(self.focus.to_owned()),
            will_answer: self.will_answer,
            private: PrivateEnd::of_called(info),
            ..Call::new(
                self.role_dialog,
                info.session_type,
                info.associated_group_id.as_ref().or(info.calling_group_id.as_ref()).map(Id::new),
                phase,
            )
        }
    }

    /// Adds the answer mode and the bodies to the request that invites the handset.
    pub(super) fn complete(&self, request: Request, offer: &Sdp) -> Request {
        let mode = headers::mode_name(self.mode);
        let request = match self.invitation.commencement.forced {
            Some(AnswerMode::Automatic) => request.with("Priv-Answer-Mode", mode),
            Some(AnswerMode::Manual) => request.with("Priv-Answer-Mode", mode).with("Answer-Mode", mode),
            None => request.with("Answer-Mode", mode),
        };
        // 11.1.6.4.1 steps 6 and 7.
        let request = match self.invitation.content.info.ambient_listening_type {
            Some(AmbientType::RemoteInit) => request.with("Alert-Info", "<file:///dev/null>"),
            Some(AmbientType::LocalInit) => headers::with_ambient_release(request),
            None => request,
        };
        headers::with_invitation(request, Builder::new().with(offer), &self.invitation.content)
    }
}
