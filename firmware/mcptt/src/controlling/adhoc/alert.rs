//! An emergency alert to whoever meets criteria (12.1A.3). Its ad hoc group stands until it is cancelled, and can be called.

use std::time::{Duration, Instant};

use bodies::McpttInfo;

use super::criteria::Criteria;
use super::placing::undetermined;
use super::{Adhoc, CALLER, Handsets};
use crate::alerts::{Alert, Place};
use crate::boundary::{CallRequest, Content, Delivery, ExchangeId, GroupMessage, Lane, Party, ToParticipating};
use crate::config::Right;
use crate::context::Context;
use crate::controlling::{Controlling, GroupCx};
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, EventKind};
use crate::warning::Warning;

const CLAUSE: &str = "12.1A.3.1";
const CHANGE_OF_CRITERIA: &str = "ad-hoc-emergency-alert-participant-criteria-modification";
/// After this, an alert that a user's handsets did not take is sent again.
const REPEAT_INTERVAL: Duration = Duration::from_secs(5);

/// Where the alert stands with one member.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Alerted {
    #[default]
    No,
    Sent,
    /// It may have arrived all the same.
    FailedAt(Instant),
}

impl Controlling {
    /// A MESSAGE with `<adhoc-alert-ind>`.
    pub(crate) fn handle_adhoc_alert(
        &mut self,
        cx: &mut Context,
        handsets: &mut Handsets,
        exchange: ExchangeId,
        message: &GroupMessage,
    ) -> Result<(), Refusal> {
        let GroupMessage { party, content, .. } = message;
        let raises = content.info.adhoc_alert_ind == Some(true);
        let is_change = is_change(&content.info);
        let (right, what) = match raises {
            true => (Right::ActivateAdhocGroupEmergencyAlert, "raise"),
            false => (Right::CancelAdhocGroupEmergencyAlert, "cancel"),
        };
        require(cx.directory.profile_of(&party.user).is_none_or(|user| user.rights.allows(right)), || {
            let refusal = Refusal::new(403, CLAUSE, format!("the user may not {what} an alert to an ad hoc group"))
                .setting("user.deny");
            let state = McpttInfo { adhoc_alert_ind: Some(!raises), ..McpttInfo::default() };
            if is_change { refusal } else { refusal.info(state) }
        })?;
        if !raises {
            message.features.require_icsi(CLAUSE)?;
            return self.cancel_adhoc_alert(cx, exchange, message);
        }
        let standing = self.alert_of(&party.user);
        require(standing.is_some() || !is_change, || {
            Refusal::new(404, "12.1A.3.7", "the user has no alert to change")
        })?;
        let group = standing.as_ref().map_or_else(|| cx.new_adhoc_group(), |(_, group)| group.clone());
        let help = cx.call_for_help(AlertKind::Alert, &party.user, Place::Group(group.clone()));
        self.raise_adhoc_alert(cx, handsets, exchange, message, (standing.map(|it| it.0), &group))
            .inspect_err(|refusal| cx.list_refused(&help, content, refusal))
    }

    /// A user has one such alert, so another repeats it or changes its criteria (12.1A.3.7).
    fn alert_of(&self, user: &Id) -> Option<(GroupIndex, Id)> {
        let mut all =
            self.groups.made().filter(|(_, _, entry)| entry.state.kind.adhoc().is_some_and(|it| it.has_alert));
        all.find(|(_, group, _)| group.member(CALLER) == user).map(|(index, group, _)| (index, group.group.clone()))
    }

    fn raise_adhoc_alert(
        &mut self,
        cx: &mut Context,
        handsets: &mut Handsets,
        exchange: ExchangeId,
        GroupMessage { party, content, features, .. }: &GroupMessage,
        (standing, id): (Option<GroupIndex>, &Id),
    ) -> Result<(), Refusal> {
        features.require_icsi(CLAUSE)?;
        cx.directory.config.require_adhoc_calls(CLAUSE)?;
        let text = content.info.participants_criteria.as_deref().unwrap_or_default();
        let criteria = Criteria::parse(text).map_err(|cause| undetermined(CLAUSE, cause))?;
        let index = match standing {
            Some(index) => index,
            None => {
                self.require_room_for_adhoc(&party.user, true)?;
                self.make_adhoc_group(id, &party.user, Adhoc::default())
            }
        };
        if let Some(roll) = self.roll(index) {
            roll.adhoc.used_priority = content.info.user_requested_priority;
            roll.adhoc.set_criteria(criteria);
        }
        self.search(cx, handsets, index);
        self.try_visit(cx, index, |group| {
            group.read().no_one_found(group.cx.now).map_or(Ok(()), Err)?;
            group.state.kind.adhoc_mut().into_iter().for_each(|adhoc| adhoc.has_alert = true);
            group.note_alias(CALLER, &content.info);
            group.record_alert(CALLER, content);
            group.tell(ToParticipating::Outcome(exchange, Ok(())));
            let is_change = is_change(&content.info);
            let receipt = McpttInfo {
                adhoc_alert_ind: (!is_change).then_some(true),
                resp_type: is_change.then(|| CHANGE_OF_CRITERIA.to_owned()),
                ..group.about_alert()
            };
            send_receipt(group.cx, party, &content.info, receipt);
            group.review(handsets);
            Ok(())
        })
    }

    /// 12.1A.3.2.
    fn cancel_adhoc_alert(
        &mut self,
        cx: &mut Context,
        exchange: ExchangeId,
        message: &GroupMessage,
    ) -> Result<(), Refusal> {
        let GroupMessage { party, content, .. } = message;
        let owner = content.info.originated_by.as_ref().map_or_else(|| party.user.clone(), Id::new);
        // Another agency's user must name the group, which only those who were alerted know.
        // One who names the group of an earlier alert does not mean this one.
        let means_any = owner == party.user || !(party.client.is_guest() || party.group.is_adhoc_group());
        let may_cancel = |group: &Id| means_any || *group == party.group;
        let is_meant = |it: &Alert| {
            it.kind == AlertKind::Alert && it.place.group().is_some_and(|it| it.is_adhoc_group() && may_cancel(it))
        };
        let standing = self.alert_of(&owner).filter(|(_, group)| may_cancel(group));
        let was_listed = cx.cancel_alerts_of(&owner, is_meant);
        require(standing.is_some() || was_listed, || {
            Refusal::new(404, "12.1A.3.2", format!("{owner} has no such alert"))
        })?;
        let (index, group) = standing.unzip();
        let text = format!("the alert of {owner} is cancelled by {}", party.user);
        cx.record_about(Level::Warn, EventKind::AlertCancelled, &owner, group.as_ref(), text);
        cx.roles.tell_participating(ToParticipating::Outcome(exchange, Ok(())));
        if let Some(index) = index {
            self.visit(cx, index, |group| group.end_adhoc_alert(&party.user, content.info.originated_by.clone()));
        }
        let calling_group_id = Some(group.unwrap_or_else(|| party.group.clone()).to_string());
        let receipt = McpttInfo { adhoc_alert_ind: Some(false), calling_group_id, ..McpttInfo::default() };
        send_receipt(cx, party, &content.info, receipt);
        Ok(())
    }

    /// Returns whether the exchange was one of an alert.
    pub(in crate::controlling) fn adhoc_alert_delivered(
        &mut self,
        cx: &mut Context,
        exchange: ExchangeId,
        has_arrived: bool,
    ) -> bool {
        let Some((index, at)) = self.routes.adhoc_alerts.remove(&exchange) else { return false };
        let invitee = self.roll(index).map(|roll| &mut roll.adhoc.invitees[at]);
        if let Some(invitee) = invitee.filter(|it| !has_arrived && it.alerted == Alerted::Sent) {
            invitee.alerted = Alerted::FailedAt(cx.now);
        }
        true
    }

    /// 17.4.2.2 step 7A: the call that is about to start on an alert's group has a key, and invitations, of its own.
    pub(in crate::controlling) fn prepare_call_after_alert(
        &mut self,
        cx: &Context,
        index: GroupIndex,
        request: &CallRequest,
    ) -> Result<(), Refusal> {
        let is_idle = self.groups.entry(index).is_some_and(|entry| entry.call.is_none());
        let Some(mut roll) = self.roll(index).filter(|_| is_idle) else { return Ok(()) };
        require(roll.adhoc.has_alert, || undetermined("17.4.2.2", "the ad hoc group has no alert"))?;
        let rights = [Right::AdhocGroupCall, Right::ToSetupAdhocGroupCallUsingEmergencyAlertAdhocGroup];
        let user = cx.directory.profile_of(&request.party.user);
        require(user.is_none_or(|user| rights.iter().all(|&right| user.rights.allows(right))), || {
            Refusal::new(403, "17.4.2.2", "the user may not call the ad hoc group of an alert")
                .warning(Warning::MAY_NOT_INITIATE_ADHOC)
                .setting("user.deny")
        })?;
        roll.choose_key_group(cx, request)?;
        (roll.adhoc.awaits_review, roll.adhoc.review_at) = (true, Some(cx.now));
        self.groups.get_mut(cx.directory, index).into_iter().for_each(|(_, _, entry)| entry.state.affiliated.clear());
        Ok(())
    }
}

fn is_change(info: &McpttInfo) -> bool {
    info.req_type.as_deref() == Some(CHANGE_OF_CRITERIA)
}

/// 6.3.3.1.20.
fn send_receipt(cx: &mut Context, party: &Party, request: &McpttInfo, receipt: McpttInfo) {
    let info = McpttInfo {
        request_uri: Some(party.user.to_string()),
        client_id: Some(request.client_id.clone().unwrap_or_else(|| party.label.clone())),
        adhoc_alert_ind_rcvd: Some(true),
        ..receipt
    };
    let content = Content { info, ..Content::default() };
    let delivery = Delivery { user: party.user.clone(), client: Some(party.client), content, exchange: None };
    cx.roles.fan_out(Lane::Notices, ToParticipating::Deliver(Box::new(delivery)));
}

impl GroupCx<'_, '_> {
    fn about_alert(&self) -> McpttInfo {
        McpttInfo {
            calling_group_id: Some(self.config.id.clone()),
            participants_criteria: self.read().report_criteria(),
            used_priority: self.state.kind.adhoc().and_then(|adhoc| adhoc.used_priority),
            ..McpttInfo::default()
        }
    }

    /// 12.1A.3.3: alerts those who have come to meet the criteria, and withdraws it from those who no longer do.
    pub(super) fn review_alert(&mut self) {
        if !self.state.kind.adhoc().is_some_and(|adhoc| adhoc.has_alert) {
            return;
        }
        let Some(alert) = self.read().alert_content(CALLER) else {
            let (operator, owner) = (Id::new(self.cx.directory.own_identity()), self.member_id(CALLER).to_string());
            return self.end_adhoc_alert(&operator, Some(owner));
        };
        let McpttInfo { calling_user_id, functional_alias_uri, mc_org, .. } = alert.info;
        let info = McpttInfo { calling_user_id, functional_alias_uri, mc_org, ..self.about_alert() };
        for at in 1..self.config.members.len() {
            let Some(invitee) = self.state.kind.adhoc_mut().map(|adhoc| &mut adhoc.invitees[at]) else { return };
            // One who may not be called, or has no key, can still be alerted.
            let is_on = invitee.obstacle.as_ref().is_none_or(|why| why.status != 480);
            let is_raised = match (invitee.basis.is_wanted(), invitee.alerted) {
                (true, Alerted::No) if is_on => true,
                (true, Alerted::FailedAt(then)) if is_on && self.cx.now >= then + REPEAT_INTERVAL => true,
                // A handset that signs on again may have forgotten it.
                (true, Alerted::Sent) if !is_on => {
                    invitee.alerted = Alerted::FailedAt(self.cx.now);
                    continue;
                }
                (false, Alerted::Sent | Alerted::FailedAt(_)) => false,
                _ => continue,
            };
            invitee.alerted = if is_raised { Alerted::Sent } else { Alerted::No };
            let info = McpttInfo { adhoc_alert_ind: Some(is_raised), ..info.clone() };
            let location = alert.location.clone().filter(|_| is_raised);
            let exchange = self.tell_user(MemberIndex::Listed(at), Content { info, location, ..Content::default() });
            self.routes.adhoc_alerts.insert(exchange, (self.index, at));
        }
    }

    /// 12.1A.3.2 step 4d.
    fn end_adhoc_alert(&mut self, by: &Id, originated_by: Option<String>) {
        self.state.emergency.alerts.remove(&CALLER);
        let info = McpttInfo {
            calling_user_id: Some(by.to_string()),
            originated_by,
            adhoc_alert_ind: Some(false),
            ..self.about_alert()
        };
        let Some(adhoc) = self.state.kind.adhoc_mut() else { return };
        adhoc.has_alert = false;
        let alerted = adhoc.invitees.iter_mut().map(|invitee| std::mem::take(&mut invitee.alerted) != Alerted::No);
        let told: Vec<_> = alerted.enumerate().filter(|&(at, is_alerted)| at == 0 || is_alerted).collect();
        for (at, _) in told {
            self.tell_user(MemberIndex::Listed(at), Content { info: info.clone(), ..Content::default() });
        }
    }
}

impl<C: crate::controlling::MaybeCall> crate::controlling::View<'_, '_, C> {
    /// A MESSAGE to all of a member's handsets. One that is awaited also goes to those at other vehicles.
    pub(in crate::controlling) fn tell_user(&mut self, member: MemberIndex, mut content: Content) -> ExchangeId {
        let (user, exchange) = (self.member_id(member).clone(), ExchangeId(self.cx.ids.serial()));
        content.info.request_uri = Some(user.to_string());
        content.info.calling_group_id = Some(self.config.id.clone());
        let delivery = Delivery { user, client: None, content, exchange: Some(exchange) };
        self.cx.roles.fan_out(Lane::Notices, ToParticipating::Deliver(Box::new(delivery)));
        exchange
    }
}
