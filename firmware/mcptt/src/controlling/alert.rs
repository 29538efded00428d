//! Emergency alerts, and cancellations by MESSAGE (12.1.3).

use std::time::Duration;

use bodies::McpttInfo;

use super::emergency::Audience;
use super::{GroupCx, GroupRef, MaybeCall, View};
use crate::boundary::{ClientId, Content, ExchangeId, GroupMessage, ToParticipating};
use crate::config::Right;
use crate::directory::MemberIndex;
use crate::fleet::HelpKind;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, EventKind, Urgency};
use crate::warning::Warning;

/// A held button repeats an alert. The group hears of it again no sooner than this.
const REPEAT_INTERVAL: Duration = Duration::from_secs(5);

const CLAUSE: &str = "12.1.3.1";

impl GroupCx<'_, '_> {
    /// 12.1.3.1.
    pub(super) fn handle_notification(&mut self, exchange: ExchangeId, message: &GroupMessage) -> Result<(), Refusal> {
        let GroupMessage { party, content, .. } = message;
        message.features.require_icsi(CLAUSE)?;
        self.read().require_usable(CLAUSE).map_err(|refusal| refusal.warning(Warning::PRECONFIGURED_ALERT))?;
        let member = self.read().eligible(party, CLAUSE).map_err(|refusal| refusal.warning(Warning::NOT_AFFILIATED))?;
        self.note_alias(member, &content.info);
        let mut receipt = match content.info.alert_ind {
            Some(true) => self.raise_alert(member, message)?,
            _ => self.cancel_by_message(member, message)?,
        };
        self.tell(ToParticipating::Outcome(exchange, Ok(())));
        // 6.3.3.1.20.
        receipt.client_id = Some(content.info.client_id.clone().unwrap_or_else(|| party.label.clone()));
        self.notify_client(member, party.client, Content { info: receipt, ..Content::default() });
        Ok(())
    }

    /// 12.1.3.1 step 4. Returns the receipt for the sender.
    fn raise_alert(&mut self, member: MemberIndex, message: &GroupMessage) -> Result<McpttInfo, Refusal> {
        require(self.read().may_alert(member), || {
            Refusal::new(403, CLAUSE, format!("the user may not raise an alert on {}", self.config.id))
                .setting(if self.config.allow_emergency_alert { "user.deny" } else { "group.allow_emergency_alert" })
                .info(McpttInfo { alert_ind: Some(false), ..McpttInfo::default() })
        })?;
        self.affiliate_implicitly(member, &message.party);
        self.in_call(|call| call.offer_late_entry(member, message.party.client));
        self.alert_members(member, message.party.client, &message.content);
        Ok(McpttInfo { alert_ind: Some(true), alert_ind_rcvd: Some(true), ..McpttInfo::default() })
    }

    pub(super) fn alert_members(&mut self, member: MemberIndex, sender: ClientId, content: &Content) {
        let is_new = self.record_alert(member, content);
        let alerted_at = &mut self.state.emergency.alerted_at;
        if is_new || alerted_at.get(&member).is_none_or(|&at| self.cx.now >= at + REPEAT_INTERVAL) {
            alerted_at.insert(member, self.cx.now);
            let user = self.read().speaker(member).clone();
            self.cx.alerts.renew(&user, AlertKind::Alert);
            self.spread_alert(member, sender, is_new);
        }
    }

    fn spread_alert(&mut self, member: MemberIndex, sender: ClientId, is_new: bool) {
        if let Some(content) = self.read().alert_content(member) {
            self.notify_members(Audience::Everyone, Some(sender), &content);
            // A new one was shared when it was recorded.
            if !is_new {
                self.share_alert(member, content);
            }
        }
    }

    /// 12.1.3.2 and 12.1.3.3: ends an alert, the group's emergency, or both, as far as the sender may. Returns the
    /// receipt, which says what still stands.
    fn cancel_by_message(&mut self, member: MemberIndex, message: &GroupMessage) -> Result<McpttInfo, Refusal> {
        let info = &message.content.info;
        let in_call = self.call.is_some();
        let clause = if in_call || info.emergency_ind != Some(false) { "12.1.3.2" } else { "12.1.3.3" };
        let alert = (info.alert_ind == Some(false)).then(|| {
            require(self.read().has_right(member, Right::CancelEmergencyAlert), || {
                Refusal::new(403, clause, "the user may not cancel alerts").setting("user.deny")
            })
        });
        let emergency =
            (info.emergency_ind == Some(false)).then(|| self.read().authorise_emergency_cancellation(member, clause));
        let in_emergency = self.state.emergency.urgency == Urgency::Emergency;
        let standing = McpttInfo {
            alert_ind: alert.as_ref().map(Result::is_err),
            emergency_ind: emergency.as_ref().map(|allowed| allowed.is_err() && in_emergency),
            ..McpttInfo::default()
        };
        let (ends_alert, ends_emergency) = (matches!(alert, Some(Ok(()))), matches!(emergency, Some(Ok(()))));
        if !ends_alert && !ends_emergency {
            let refusal = alert.or(emergency).and_then(Result::err);
            let nothing = || Refusal::new(403, CLAUSE, "the MESSAGE neither raises nor cancels anything");
            return Err(refusal.map_or_else(nothing, |refusal| refusal.info(standing)));
        }

        let mut told = self.read().in_name_of(member);
        if ends_alert {
            self.clear_alert(member, info, &mut told);
        }
        if ends_emergency && in_emergency {
            self.stand_down(&told, None);
        } else if ends_alert {
            self.notify_members(Audience::Everyone, None, &Content { info: told, ..Content::default() });
        }
        if ends_emergency {
            self.unlist_own(member, AlertKind::Emergency);
        }
        self.affiliate_implicitly(member, &message.party);
        Ok(McpttInfo { alert_ind_rcvd: alert.map(|_| true), emergency_ind_rcvd: emergency.map(|_| true), ..standing })
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// Returns whether the alert is new.
    pub(super) fn record_alert(&mut self, member: MemberIndex, content: &Content) -> bool {
        let user = self.read().speaker(member).clone();
        if self.list_call_for_help(AlertKind::Alert, member, content) {
            let text = format_args!("{user} raises an emergency alert");
            self.call_log().record_alarm(EventKind::Alert, Some(user.as_str()), text);
        }
        let is_new = self.state.emergency.alerts.insert(member, content.location.clone()).is_none();
        self.share_call_for_help(HelpKind::Alert, member, content);
        if let Some(alert) = self.read().alert_content(member).filter(|_| is_new) {
            self.share_alert(member, alert);
        }
        is_new
    }

    /// Ends the alert that `request` names, or else the sender's own, and adds that to what the members are `told`.
    /// Returns whether there was one.
    pub(super) fn clear_alert(&mut self, sender: MemberIndex, request: &McpttInfo, told: &mut McpttInfo) -> bool {
        let owner = request.originated_by.as_ref().map(Id::new).map_or(Some(sender), |user| {
            let spoken_for = self.state.speakers.iter().find(|(_, speaker)| **speaker == user).map(|(&focus, _)| focus);
            self.read().find_member(&user).or(spoken_for).or(self.is_focus(sender).then_some(sender))
        });
        let by = self.read().speaker(sender).clone();
        let user = request.originated_by.as_ref().map_or_else(|| by.clone(), Id::new);
        if !self.is_focus(sender) {
            self.share_end_of_alert(&user, Some(&by));
        } else if !self.share_relayed_cancellation(&user, Some(&by)) {
            return false;
        }
        let stood = owner.filter(|owner| self.state.emergency.alerts.remove(owner).is_some());
        // A patch may have brought the same alert, and may be gone before it could bring the cancellation.
        self.drop_alerts_of(&user);
        let was_listed = self.cx.cancel_emergency_alert(&user, Some(self.id()), &by);
        self.unlist_echoes_of(&user, AlertKind::Alert);
        let stood = stood.map(|owner| self.read().speaker(owner).clone());
        let cancelled = stood.or(was_listed.then_some(user));
        if let Some(user) = &cancelled {
            self.call_log().record_alarm(
                EventKind::AlertCancelled,
                Some(user.as_str()),
                format_args!("the alert of {user} is cancelled by {by}"),
            );
        }
        told.alert_ind = Some(false);
        told.originated_by.clone_from(&request.originated_by);
        self.share_alert(sender, Content { info: told.clone(), ..Content::default() });
        cancelled.is_some()
    }
}

impl GroupRef<'_> {
    /// 6.3.3.1.13.1.
    pub(super) fn may_alert(&self, member: MemberIndex) -> bool {
        self.config.allow_emergency_alert
            && self.profile(member).is_some_and(|user| self.profile_allows_alert(member, user))
    }

    /// 6.3.3.1.12, if the user has an outstanding alert.
    pub(super) fn alert_content(&self, user: MemberIndex) -> Option<Content> {
        let location = self.state.emergency.alerts.get(&user)?.clone();
        let mc_org = self.profile(user).and_then(|profile| profile.organisation.clone());
        let info = McpttInfo { alert_ind: Some(true), mc_org, ..self.in_name_of(user) };
        Some(Content { info, location, ..Content::default() })
    }
}
