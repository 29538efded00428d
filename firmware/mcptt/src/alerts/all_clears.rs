//! The operator's last all-clears, for handsets that have missed them. They are not stored.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use bodies::McpttInfo;

use super::{Alert, Place};
use crate::boundary::{ClientId, Content, Delivery, Lane, ToParticipating};
use crate::context::Context;
use crate::id::Id;
use crate::status::AlertKind;

const MOST_KEPT: usize = 256;

struct AllClear {
    user: Id,
    kind: AlertKind,
    place: Place,
    given: Instant,
    /// The user's own handset is off, and may still show it when it signs on.
    awaits_sign_on: bool,
}

#[derive(Default)]
pub(crate) struct AllClears(VecDeque<AllClear>);

impl AllClears {
    pub(crate) fn note(&mut self, now: Instant, user: &Id, alert: &Alert, awaits_sign_on: bool) {
        let (kind, place) = (alert.kind, alert.place.clone());
        if kind != AlertKind::StuckButton {
            self.0.retain(|it| (it.kind, &it.user, &it.place) != (kind, user, &place));
            self.0.drain(..self.0.len().saturating_sub(MOST_KEPT - 1));
            self.0.push_back(AllClear { user: user.clone(), kind, place, given: now, awaits_sign_on });
        }
    }

    /// A handset of `user` is signed off, and has heard nothing `since`.
    pub(crate) fn await_sign_on(&mut self, user: &Id, since: Instant) {
        self.0.iter_mut().filter(|it| it.user == *user && it.given >= since).for_each(|it| it.awaits_sign_on = true);
    }
}

impl Context<'_> {
    /// A handset of `user`, affiliated to `groups`, is heard again.
    pub(crate) fn repeat_all_clears(&mut self, (user, client): (&Id, ClientId), groups: &[&Id], since: Instant) {
        let concerns = |it: &AllClear| match &it.place {
            _ if it.user == *user => true,
            Place::Group(group) | Place::Beyond(group) => groups.contains(&group),
            Place::Private(other) => other == user,
        };
        self.send_all_clears(user, Some(client), |it| it.given >= since && concerns(it));
    }

    /// A handset of `user` has signed on.
    pub(crate) fn give_awaited_all_clears(&mut self, user: &Id, client: ClientId) {
        self.send_all_clears(user, Some(client), |it| it.awaits_sign_on && it.user == *user);
        self.alerts.all_clears.0.iter_mut().filter(|it| it.user == *user).for_each(|it| it.awaits_sign_on = false);
    }

    /// No group will tell the user's handsets that `alert` has just been cleared.
    pub(crate) fn give_all_clear(&mut self, user: &Id, alert: &Alert) {
        self.send_all_clears(user, None, |it| (it.kind, &it.user, &it.place) == (alert.kind, user, &alert.place));
    }

    /// One is left out if it would end a call for help that still stands, or has been made since.
    fn send_all_clears(&mut self, to: &Id, client: Option<ClientId>, wanted: impl Fn(&AllClear) -> bool) {
        let mut wanted = self.alerts.all_clears.0.iter().filter(|it| wanted(it)).peekable();
        if wanted.peek().is_none() {
            return;
        }
        let urgent = self.alerts.iter().filter(|(_, alert)| alert.is_urgency());
        let in_trouble: BTreeSet<_> = urgent.flat_map(|(user, it)| [user, it.place.id()]).collect();
        for AllClear { user, kind, place, .. } in wanted {
            let mut info = McpttInfo {
                request_uri: Some(to.to_string()),
                calling_user_id: Some(self.directory.own_identity()),
                calling_group_id: place.group().map(Id::to_string),
                ..McpttInfo::default()
            };
            match kind {
                AlertKind::Alert if self.alerts.of(user).iter().any(|it| it.kind == AlertKind::Alert) => continue,
                AlertKind::Alert => (info.alert_ind, info.originated_by) = (Some(false), Some(user.to_string())),
                _ if in_trouble.contains(user) || in_trouble.contains(place.id()) => continue,
                AlertKind::Emergency => info.emergency_ind = Some(false),
                AlertKind::ImminentPeril | AlertKind::StuckButton => info.imminentperil_ind = Some(false),
            }
            let content = Content { info, ..Content::default() };
            let delivery = Delivery { user: to.clone(), client, content, exchange: None };
            self.roles.fan_out(Lane::Notices, ToParticipating::Deliver(Box::new(delivery)));
        }
    }
}
