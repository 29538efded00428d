//! A participant's re-INVITE: new media, an upgrade or a cancellation (10.1.1.4.7, 10.1.1.4.8, 10.1.2.4.1.2-3).

use bodies::McpttInfo;

use super::call::Owed;
use super::emergency::{Audience, Declared};
use super::floor_control::Entry;
use super::{CallCx, GroupRef};
use crate::boundary::{ClientId, Content, Media, ToParticipating};
use crate::config::Right;
use crate::directory::MemberIndex;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, Urgency};

const CLAUSE: &str = "10.1.1.4.7";

impl CallCx<'_, '_> {
    pub(super) fn update(&mut self, client: ClientId, content: &Content, media: Media) {
        if self.passes_announcement(client, content, &media) {
            return;
        }
        let Some(participant) = self.call.participants.get(&client) else {
            return;
        };
        let (role_dialog, member) = (participant.role_dialog, participant.member);
        if let Err(refusal) = self.try_update(member, client, content, media) {
            self.list_refused(member, content, &refusal);
            let refusal =
                if self.state.kind.adhoc().is_some() { crate::adhoc::in_both_forms(refusal) } else { refusal };
            self.tell(ToParticipating::Refuse(role_dialog, refusal));
            // A focus has stood down before it asks, so it must be told anew.
            if self.is_focus(member) && self.state.emergency.urgency > Urgency::Normal {
                let participant = self.call.participants.get_mut(&client);
                participant.into_iter().for_each(|participant| participant.told = Urgency::Normal);
                self.update_urgency_of(client, None);
            }
        }
    }

    fn try_update(
        &mut self,
        member: MemberIndex,
        client: ClientId,
        content: &Content,
        media: Media,
    ) -> Result<(), Refusal> {
        let before = self.state.emergency.urgency;
        let voice = self.read().choose_voice_for(self.read().far_end(member, client), &media.voice, CLAUSE)?;
        let wish = Wish::read(&content.info, before)?;
        self.read().authorise(member, wish, CLAUSE)?;
        if !self.is_focus(member) {
            self.read().check_resource_priority(content, wish, CLAUSE)?;
        }
        let behind_until = self.call.participants.get(&client).and_then(|participant| participant.far.behind_until);
        let cancels =
            matches!(wish, Wish::CancelEmergency { .. } | Wish::CancelImminentPeril) && before > Urgency::Normal;
        require(!cancels || behind_until.is_none_or(|until| until <= self.cx.now), || {
            Refusal::new(403, CLAUSE, "another user has just called for help")
        })?;

        self.note_alias(member, &content.info);
        require(!cancels || !self.outlasts_cancellation_by(member), || {
            Refusal::new(403, CLAUSE, "a user of this group is still in trouble")
        })?;
        let mut owed = Owed::default();
        let mut declared = Declared::Nothing;
        match (wish, before) {
            (Wish::CancelEmergency { alert }, Urgency::Emergency) => {
                self.cancel_emergency(member, client, content, alert, &mut owed)?;
            }
            // The emergency is over already, but its alert may not be.
            (Wish::CancelEmergency { alert: true }, _)
                if self.read().has_right(member, Right::CancelEmergencyAlert) =>
            {
                let mut told = self.read().in_name_of(member);
                if self.clear_alert(member, &content.info, &mut told) {
                    self.notify_members(
                        Audience::Everyone,
                        Some(client),
                        &Content { info: told, ..Content::default() },
                    );
                }
            }
            (Wish::CancelImminentPeril, Urgency::ImminentPeril) => self.cancel_imminent_peril(member, client)?,
            _ => declared = self.declare(member, wish, content, &mut owed),
        }
        match wish {
            Wish::CancelEmergency { .. } if self.read().authorise_emergency_cancellation(member, CLAUSE).is_ok() => {
                self.unlist_own(member, AlertKind::Emergency)
            }
            Wish::CancelImminentPeril if self.read().has_right(member, Right::CancelImminentPeril) => {
                self.unlist_own(member, AlertKind::ImminentPeril)
            }
            _ => {}
        }
        let after = self.state.emergency.urgency;
        owed.resource_priority = wish != Wish::Nothing
            && !self.is_focus(member)
            && self.read().needs_priority_corrected(content, after < before);
        if let Some(participant) = self.call.participants.get_mut(&client) {
            participant.media = Some(Media { voice, ..media });
            participant.owed = owed;
            if wish.is_urgent() || after != before {
                participant.told = after;
            }
        }
        self.announce(declared, member, client);
        let entry = if wish.is_urgent() && wish.urgency() == after { Entry::Upgrading } else { Entry::Changing };
        self.accept(client, entry, Vec::new(), false);
        Ok(())
    }

    /// 10.1.1.4.7 steps 7 to 8, and 11.1.1.4.4. With `alert`, the request also cancels an alert.
    fn cancel_emergency(
        &mut self,
        member: MemberIndex,
        client: ClientId,
        content: &Content,
        alert: bool,
        owed: &mut Owed,
    ) -> Result<(), Refusal> {
        let alert_stands = alert && self.state.emergency.alerts.contains_key(&member);
        let still =
            McpttInfo { emergency_ind: Some(true), alert_ind: alert_stands.then_some(true), ..McpttInfo::default() };
        self.read().authorise_emergency_cancellation(member, CLAUSE).map_err(|refusal| refusal.info(still))?;

        let is_private = self.rules().has_private_emergency;
        let values = &self.cx.directory.config.resource_priority;
        require(!is_private || !values.is_claimed(content.resource_priority.as_deref(), Urgency::Emergency), || {
            Refusal::new(403, "11.1.1.4.4", "a cancellation cannot have the emergency Resource-Priority")
        })?;

        let mut told = self.read().in_name_of(member);
        if alert && self.read().has_right(member, Right::CancelEmergencyAlert) {
            self.clear_alert(member, &content.info, &mut told);
        } else if alert {
            owed.info.push(McpttInfo { alert_ind: Some(true), ..McpttInfo::default() });
            told.alert_ind = is_private.then_some(true);
        }
        self.stand_down(&told, Some(client));
        Ok(())
    }

    /// 10.1.1.4.8 steps 2 and 3.
    fn cancel_imminent_peril(&mut self, member: MemberIndex, client: ClientId) -> Result<(), Refusal> {
        require(self.read().has_right(member, Right::CancelImminentPeril), || {
            Refusal::new(403, "10.1.1.4.8", "the user may not cancel imminent peril")
                .setting("user.deny")
                .info(McpttInfo { imminentperil_ind: Some(false), ..McpttInfo::default() })
        })?;
        self.stand_down(&self.read().in_name_of(member), Some(client));
        Ok(())
    }
}

impl GroupRef<'_> {
    /// 6.3.3.1.13.4, and 10.1.1.4.7 step 7a: no one is cut off while calling for help.
    pub(super) fn authorise_emergency_cancellation(
        &self,
        member: MemberIndex,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        let right = if self.state.kind.rules().has_private_emergency {
            Right::CancelPrivateEmergencyCall
        } else {
            Right::CancelGroupEmergency
        };
        require(self.has_right(member, right), || {
            Refusal::new(403, clause, "the user may not cancel an emergency").setting("user.deny")
        })?;
        // By name, since a focus stands for users who are in no trouble too.
        let talkers = self.call.map(|call| call.floor.talker_names()).unwrap_or_default();
        let mut others = self.state.emergency.raised_by.iter().filter(|&&raiser| raiser != member);
        require(!others.any(|&raiser| self.speaker(raiser).is_listed_in(&talkers)), || {
            Refusal::new(403, clause, "another user in emergency is talking")
        })
    }
}
