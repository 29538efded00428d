//! Alerts cross a temporary group by MESSAGE, since they need no call. So does the end of an emergency when no merged
//! call can carry it.
//!
//! A constituent tells the temporary group, which tells the other constituents. Nothing goes back the way it came.

use std::collections::{BTreeMap, BTreeSet};

use bodies::McpttInfo;

use crate::alerts::{Alert, Place};
use crate::boundary::{ClientId, Content, ToControlling};
use crate::config::MAX_MEMBERS;
use crate::controlling::emergency::Audience;
use crate::controlling::{GroupCx, MaybeCall, View};
use crate::directory::MemberIndex;
use crate::id::Id;
use crate::status::{AlertKind, EventKind, Urgency};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    AlertOf(Id),
    /// The emergency or imminent peril that this user raised is over. An earlier release names no one.
    AllClear(Id),
}

struct RelayedNotice {
    /// The focus that brought it, unless it is this group's own.
    from: Option<MemberIndex>,
    content: Content,
}

/// The last notice on each subject, which is said again to a side that was out of reach.
#[derive(Default)]
pub(in crate::controlling) struct AlertRelay(BTreeMap<Subject, RelayedNotice>);

impl AlertRelay {
    pub(super) fn notices(&self) -> impl Iterator<Item = (Option<MemberIndex>, &Content)> {
        self.0.values().map(|notice| (notice.from, &notice.content))
    }

    pub(super) fn restore(&mut self, from: Option<MemberIndex>, content: Content) {
        let notice = RelayedNotice { from, content };
        let subject = match notice.content.info.alert_ind {
            Some(_) => Subject::AlertOf(notice.user()),
            None => Subject::AllClear(notice.user()),
        };
        self.0.insert(subject, notice);
    }

    /// The outstanding alerts of the other groups' users.
    pub(in crate::controlling) fn far_alerts(&self) -> impl Iterator<Item = (&Id, &Content)> {
        self.0.iter().filter_map(|(subject, notice)| match subject {
            Subject::AlertOf(user) if notice.from.is_some() && notice.raises() => Some((user, &notice.content)),
            _ => None,
        })
    }

    pub(in crate::controlling) fn retract_all_clear(&mut self) {
        self.0.retain(|subject, _| !matches!(subject, Subject::AllClear(_)));
    }

    pub(super) fn forget_far_sides(&mut self) {
        self.0.retain(|_, notice| matches!(notice.from, None | Some(MemberIndex::FarPatch)));
    }

    /// Returns whether an alert was outstanding. A cancellation is kept only if it comes from the side that raised the
    /// alert: said again by another, it could end a later one.
    fn record(&mut self, subject: Subject, notice: RelayedNotice) -> bool {
        let earlier = self.0.remove(&subject);
        let is_kept = notice.raises()
            || matches!(subject, Subject::AllClear(_))
            || earlier.as_ref().is_some_and(|it| it.from == notice.from);
        if self.0.len() >= MAX_MEMBERS {
            self.0.retain(|_, notice| notice.raises());
        }
        if is_kept && self.0.len() < MAX_MEMBERS {
            self.0.insert(subject, notice);
        }
        earlier.is_some_and(|earlier| earlier.raises())
    }
}

impl RelayedNotice {
    fn raises(&self) -> bool {
        self.content.info.alert_ind == Some(true)
    }

    /// Whose alert it raises or cancels.
    fn user(&self) -> Id {
        let McpttInfo { originated_by, calling_user_id, .. } = &self.content.info;
        Id::or_empty(originated_by.as_ref().or(calling_user_id.as_ref())).to_canonical()
    }
}

impl GroupCx<'_, '_> {
    /// Tells the groups that are `wanted` what they may have missed.
    pub(super) fn repeat_relayed_alerts(&mut self, wanted: impl Fn(&Id) -> bool) {
        let notices = self.state.alert_relay.notices().filter(|&(from, _)| from != Some(MemberIndex::FarPatch));
        let notices: Vec<_> = notices.map(|(from, content)| (from, content.clone())).collect();
        for (from, content) in notices {
            self.pass_on(from, &content, &wanted);
        }
    }

    /// Takes a notice from a group that this one is joined to. The rights of its user were checked there.
    pub(in crate::controlling) fn take_relayed_alert(&mut self, content: Content) {
        let sender = Id::or_empty(content.info.calling_group_id.as_ref());
        let Some((focus, _)) = self.joined_groups().into_iter().find(|(_, id)| *id == sender) else {
            return;
        };
        self.take_alert_from(focus, content);
    }

    pub(in crate::controlling) fn take_alert_from(&mut self, focus: MemberIndex, content: Content) {
        let notice = RelayedNotice { from: Some(focus), content };
        if notice.content.info.alert_ind.is_none() {
            return self.withdraw_urgency_of(focus, notice);
        }
        let (user, raises, content) = (notice.user(), notice.raises(), notice.content.clone());
        if !raises
            && !self.share_relayed_cancellation(&user, content.info.calling_user_id.as_ref().map(Id::new).as_ref())
        {
            return;
        }
        // The vehicle that it has come to passes it on through the patch.
        if focus != MemberIndex::FarPatch {
            self.pass_on(Some(focus), &content, |_| true);
        }
        let place = Place::Beyond(self.id().clone());
        if !raises {
            self.cx.cancel_alerts_of(&user, |it| it.kind == AlertKind::Alert && it.place.group() == place.group());
        }
        let is_repeat = raises && !self.list_at(place, AlertKind::Alert, &user, &content);
        let mut is_news = self.state.alert_relay.record(Subject::AlertOf(user.clone()), notice) || raises;
        if !raises {
            is_news |= self.drop_alerts_of(&user);
        } else if !is_repeat {
            self.share_relayed_alert(&user, &content);
        }
        if is_news && !is_repeat {
            let (kind, done) =
                if raises { (EventKind::Alert, "raised") } else { (EventKind::AlertCancelled, "cancelled") };
            self.call_log().record_alarm(kind, Some(user.as_str()), format_args!("the alert of {user} is {done}"));
        }
        if is_news && !(is_repeat && focus == MemberIndex::FarPatch) {
            self.notify_members(Audience::Everyone, None, &content);
        }
    }

    /// What this side's own users raised stands.
    fn withdraw_urgency_of(&mut self, focus: MemberIndex, notice: RelayedNotice) {
        let place = Place::Beyond(self.id().clone());
        let is_over = |alert: &Alert| alert.is_urgency() && alert.place == place;
        // A patch may join a third group, whose emergency stands.
        let was_listed = match notice.content.info.originated_by.is_some() {
            true => self.cx.cancel_alerts_of(&notice.user(), is_over),
            false => self.cx.cancel_alerts(|_, alert| is_over(alert)),
        };
        let emergency = &mut self.state.emergency;
        if emergency.raised_by.remove(&focus) && emergency.raised_by.is_empty() {
            self.stand_down(&McpttInfo::default(), Some(ClientId::Focus(focus)));
        } else if was_listed {
            self.call_log().record_alarm(
                EventKind::AllClear,
                None,
                format_args!("a patched group's emergency is over"),
            );
        }
        if self.state.emergency.urgency == Urgency::Normal && self.state.kind.temporary().is_some() {
            self.pass_on(Some(focus), &notice.content, |_| true);
            self.state.alert_relay.record(Subject::AllClear(notice.user()), notice);
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// A member has raised or cancelled an alert.
    pub(in crate::controlling) fn share_alert(&mut self, member: MemberIndex, content: Content) {
        if self.rules().is_standing && !self.is_focus(member) {
            self.share_notice(content);
        }
    }

    pub(in crate::controlling) fn share_notice(&mut self, content: Content) {
        self.pass_on(None, &content, |_| true);
        let notice = RelayedNotice { from: None, content };
        self.state.alert_relay.record(Subject::AlertOf(notice.user()), notice);
    }

    /// The group is about to stand down.
    pub(in crate::controlling) fn share_all_clear(&mut self) {
        if self.state.regrouped.is_none()
            || self.state.emergency.raised_by.iter().all(|&by| by == MemberIndex::Upstream)
        {
            return;
        }
        let place = Place::Group(self.id().clone());
        let listed = self.cx.alerts.iter().filter(|(_, it)| it.is_urgency() && it.place == place).map(|(user, _)| user);
        let raisers = self.state.emergency.raised_by.iter().filter(|&&by| by != MemberIndex::Upstream);
        let users: BTreeSet<_> = raisers.map(|&by| self.read().speaker(by)).chain(listed).cloned().collect();
        for user in users {
            let originated_by = Some(user.to_string());
            let info = McpttInfo { emergency_ind: Some(false), originated_by, ..McpttInfo::default() };
            let content = Content { info, ..Content::default() };
            if !self.call.running().is_some_and(|call| call.floor.is_merged()) {
                self.pass_on(None, &content, |_| true);
            }
            self.state.alert_relay.record(Subject::AllClear(user), RelayedNotice { from: None, content });
        }
    }

    fn pass_on(&mut self, from: Option<MemberIndex>, content: &Content, wanted: impl Fn(&Id) -> bool) {
        let others = self.joined_groups().into_iter().filter(|(focus, id)| Some(*focus) != from && wanted(id));
        for (_, id) in others {
            let mut content = content.clone();
            (content.info.request_uri, content.info.calling_group_id) =
                (Some(id.to_string()), Some(self.config.id.clone()));
            self.cx.roles.tell_controlling(ToControlling::AlertRelay(Box::new(content)));
        }
    }

    fn joined_groups(&self) -> Vec<(MemberIndex, Id)> {
        let constituents = self.state.kind.constituents().iter().cloned().enumerate();
        let upstream = self.state.regrouped.iter().map(|regrouped| (MemberIndex::Upstream, regrouped.id.clone()));
        constituents.map(|(index, id)| (MemberIndex::Listed(index), id)).chain(upstream).collect()
    }

    pub(in crate::controlling) fn tell_of_far_alerts(&mut self, member: MemberIndex, client: ClientId) {
        for content in self.state.alert_relay.far_alerts().map(|(_, content)| content.clone()).collect::<Vec<_>>() {
            self.notify_client(member, client, content);
        }
    }
}
