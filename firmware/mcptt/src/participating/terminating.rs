//! A handset is invited to a group call (10.1.1.3.2, 10.1.2.3.1.3, 6.3.2.2.5.2, 6.3.2.2.6.2).

use std::collections::BTreeSet;

use bodies::{Builder, Sdp, SessionType};
use sip::{Method, Response};

use super::clients::Client;
use super::dialog::{Dialog, Phase};
use super::leg::check_addresses;
use super::{Service, headers};
use crate::boundary::{Invitation, LinkId, Progress, ToControlling, Voice};
use crate::config::AnswerMode;
use crate::refusal::Refusal;
use crate::warning::Warning;

const CLAUSE: &str = "10.1.1.3.2";

impl Service<'_, '_> {
    pub(super) fn terminate(&mut self, link: LinkId, invitation: &Invitation) {
        if let Err(refusal) = self.invite(link, invitation) {
            self.refuse_invitation(link, &invitation.user, refusal);
        }
    }

    pub(super) fn refuse_invitation(&mut self, link: LinkId, user: &str, refusal: Refusal) {
        let recorded = Refusal { cause: format!("not brought into the call: {}", refusal.cause), ..refusal.clone() };
        self.cx.journal.refused(self.cx.now, user, Method::Invite.as_str(), &recorded);
        self.tell(ToControlling::Refused(link, refusal));
    }

    /// 10.1.1.3.2 steps 2 to 5.
    fn admit<'i>(&self, invitation: &'i Invitation) -> Result<(&'i str, &Client, AnswerMode), Refusal> {
        let no_focus = || Refusal::new(403, CLAUSE, "the inviter is no focus").warning(Warning::NOT_A_FOCUS);
        let focus = invitation.focus.as_deref().ok_or_else(no_focus)?;
        let client = self.state.clients.get(invitation.client);
        let published = client.and_then(|client| client.answer_mode(self.cx.directory.user(client.user), self.cx.now));
        // A chat group invites only in an emergency, and 10.1.2.3.1.3 does not ask for settings.
        let is_chat = invitation.content.info.session_type == Some(SessionType::Chat);
        let mode = published.or(is_chat.then_some(AnswerMode::Automatic)).ok_or_else(|| {
            Refusal::new(480, CLAUSE, "the handset has published no answer mode")
                .warning(Warning::NO_SETTINGS)
                .setting("user.answer_mode")
        })?;
        let client = client.filter(|client| client.authorised);
        Ok((focus, client.ok_or_else(|| Refusal::new(404, CLAUSE, "the user has logged off"))?, mode))
    }

    fn invite(&mut self, link: LinkId, invitation: &Invitation) -> Result<(), Refusal> {
        let directory = self.cx.directory;
        let (focus, client, mode) = self.admit(invitation)?;
        let (user, flow) = (client.user, client.registration.flow);
        let request =
            headers::to_handset(directory, Method::Invite, directory.user(user), &client.registration.contact);
        let mut leg = self.take_leg(invitation.client, CLAUSE)?;

        let offer = leg.offer(&directory.config, &invitation.voice, invitation.floor);
        let request = headers::as_focus(self.cx, flow, focus, request)
            .with("Answer-Mode", if mode == AnswerMode::Automatic { "Auto" } else { "Manual" });
        let request = headers::with_content(request, Builder::new().with(&offer), &invitation.content);
        let dialog = Dialog {
            client: invitation.client,
            user,
            group: invitation.group.clone(),
            session: self.sip.invite(self.cx.now, flow, request),
            focus: Some(focus.to_owned()),
            leg,
            phase: Phase::Invited { offered: invitation.voice.clone() },
            reinvites: BTreeSet::new(),
        };
        // A connection that is known to be gone promises no answer.
        let is_sent = self.sip.session_flow(dialog.session).is_some();
        self.add_dialog(link, dialog);
        self.state.no_answer.set(link, Some(self.cx.now + directory.config.no_answer_timeout));
        if mode == AnswerMode::Automatic && is_sent {
            self.tell(ToControlling::Progress(link, Progress::Unconfirmed));
        }
        Ok(())
    }

    pub(super) fn ringing(&mut self, link: LinkId, response: &Response) {
        let progress = if response.status() == 180 { Progress::Ringing } else { Progress::Proceeding };
        self.tell(ToControlling::Progress(link, progress));
    }

    pub(super) fn answered(&mut self, link: LinkId, response: &Response) {
        let answer = match self.read_answer(response) {
            Ok(answer) => answer,
            Err(refusal) => return self.give_up(link, refusal),
        };
        let Some(dialog) = self.state.dialogs.get_mut(&link) else { return };
        let Phase::Invited { offered } = std::mem::replace(&mut dialog.phase, Phase::Established) else { return };
        let media = dialog.leg.media(&answer);
        dialog.leg.adopt(answer, &Voice { protected: offered.protected, ..media.voice.clone() });
        self.state.no_answer.set(link, None);
        self.sync_leg(link);
        self.tell(ToControlling::Answered(link, Box::new(media)));
    }

    /// Only the SDP is read, so whatever else a handset puts beside it cannot cost it the call.
    pub(super) fn read_answer<Start>(&self, message: &sip::Message<Start>) -> Result<Sdp, Refusal> {
        let unusable =
            |cause: &dyn std::fmt::Display| Refusal::new(488, CLAUSE, format!("the handset's answer: {cause}"));
        let answer = bodies::Parts::parse(message.content_type(), message.body()).and_then(|parts| parts.get::<Sdp>());
        let answer = answer.map_err(|error| unusable(&error))?.ok_or_else(|| unusable(&"it has no SDP"))?;
        check_addresses(&self.cx.directory.config, &answer, CLAUSE)?;
        Ok(answer)
    }
}
