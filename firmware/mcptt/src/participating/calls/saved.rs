//! Handsets' dialogs across a restart.

use bodies::SessionType;
use serde::{Deserialize, Serialize};
use sip::SessionId;

use super::dialog::{Call, HandsetDialog, HandsetDialogs, Phase};
use super::redirection::PrivateEnd;
use super::{CallsCx, pre_established};
use crate::boundary::{ClientId, Resumption, RoleDialogId, ToControlling};
use crate::headers;
use crate::id::Id;
use crate::leg::{Leg, SavedLeg};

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
    /// The other user of a private call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    other: Option<Id>,
}

impl SavedDialog {
    pub(crate) fn client(&self) -> u64 {
        self.client
    }

    pub(crate) fn leg_number(&self) -> u16 {
        self.leg.number
    }
}

impl HandsetDialogs {
    /// `None` for one that is being replaced.
    pub(in crate::participating) fn save(&self, session: SessionId) -> Option<SavedDialog> {
        let dialog = self.get(session).filter(|dialog| self.of_leg(dialog.leg.id) == Some(session))?;
        let call = dialog.call.as_ref().map(|call| SavedCall {
            kind: call.kind.map(|kind| kind.as_str().to_owned()),
            group: call.group.as_ref().map(Id::to_string),
            focus: call.focus.clone(),
            other: call.private.as_ref().map(|end| end.other.clone()),
            is_established: matches!(call.phase, Phase::Established | Phase::Updating { .. }),
        });
        let pre_established = dialog
            .pre_established
            .as_ref()
            .map(|pre_established| (pre_established.name.clone(), pre_established.implicit_request));
        Some(SavedDialog { client: dialog.client.to_stored(), leg: dialog.leg.save()?, pre_established, call })
    }
}

impl CallsCx<'_, '_> {
    /// A session whose dialog cannot come back gets a BYE.
    pub(in crate::participating) fn restore_dialog(&mut self, session: SessionId, saved: Option<SavedDialog>) {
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
        let client = self.clients.get(ClientId::from_stored(saved.client))?;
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
        let call = Call {
            focus: saved.focus.clone(),
            private: saved.other.map(PrivateEnd::with),
            ..Call::new(role_dialog, kind, saved.group.map(Id::new), Phase::Established)
        };
        self.dialogs.begin_call(session, call);
        let flow = self.flow_of(session);
        let dialog = self.dialogs.get_mut(session)?;
        if let Some(pre_established) = &mut dialog.pre_established {
            let uri = saved.focus.as_ref().map(|focus| self.cx.session_uri_over(flow, focus));
            pre_established.control.resume(pre_established::kind(kind), uri.unwrap_or_default());
            pre_established.restored = Some(role_dialog);
        }
        let resumption = Resumption {
            session: saved.focus.filter(|_| saved.is_established)?,
            user: self.cx.directory.user_id(dialog.user).clone(),
            client: dialog.client,
            media: dialog.leg.agreed_media()?,
        };
        self.cx.roles.tell_controlling(ToControlling::Resume(role_dialog, Box::new(resumption)));
        Some(())
    }
}
