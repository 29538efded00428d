//! A call for help that is refused. Its user is in no less trouble for that, and no group knows of it.

use std::time::Instant;

use bodies::{McpttInfo, SessionType};

use super::Place;
use crate::boundary::Content;
use crate::context::Context;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::priority::Wish;
use crate::refusal::Refusal;
use crate::status::{AlertKind, EventKind, Urgency};

/// A request that calls for help, from someone who may, until it has been answered.
pub(crate) struct CallForHelp {
    user: Id,
    kind: AlertKind,
    place: Place,
    made: Instant,
    /// It repeats one that was not refused, which a refusal does not take back.
    is_repeat: bool,
}

impl Context<'_> {
    pub(crate) fn call_for_help(&self, kind: AlertKind, user: &Id, place: Place) -> CallForHelp {
        let place = place.shortened();
        let is_repeat = self.alerts.of(user).iter().any(|it| it.kind == kind && it.place == place && !it.is_refused);
        CallForHelp { user: user.clone(), kind, place, made: self.now, is_repeat }
    }

    /// What a user of ours asks for in a call, if the site file allows it. A group's other checks do not count.
    pub(crate) fn help_by_call(&self, user: &Id, info: &McpttInfo, place: Place) -> Option<Box<CallForHelp>> {
        let urgency = Wish::read(info, Urgency::Normal).ok()?.urgency();
        let kind = match urgency {
            _ if info.session_type == Some(SessionType::AmbientListening) => return None,
            Urgency::Normal => return None,
            Urgency::ImminentPeril => AlertKind::ImminentPeril,
            Urgency::Emergency => AlertKind::Emergency,
        };
        let profile = self.directory.profile_of(user)?;
        let may = match &place {
            Place::Private(other) => kind == AlertKind::Emergency && profile.may_call_in_emergency(other),
            Place::Group(group) if crate::adhoc::is_adhoc(info) || group.is_adhoc_group() => {
                profile.may_raise_adhoc(urgency)
            }
            Place::Group(group) | Place::Beyond(group) => {
                profile.may_raise(urgency, group) && self.group_allows(group, user, kind)
            }
        };
        may.then(|| Box::new(self.call_for_help(kind, user, place)))
    }

    /// The same for a MESSAGE.
    pub(crate) fn help_by_alert(&self, user: &Id, info: &McpttInfo) -> Option<Box<CallForHelp>> {
        let named = Id::new(info.request_uri.as_ref().filter(|_| info.alert_ind == Some(true))?);
        let group = self.directory.group_id(&named).unwrap_or(named);
        let may =
            self.directory.profile_of(user)?.may_alert(&group) && self.group_allows(&group, user, AlertKind::Alert);
        may.then(|| Box::new(self.call_for_help(AlertKind::Alert, user, Place::Group(group))))
    }

    /// A group that is not in the site file, as when a radio still has one that was removed, forbids nothing.
    fn group_allows(&self, group: &Id, user: &Id, kind: AlertKind) -> bool {
        self.directory.find_group(group).is_none_or(|index| {
            let group = self.directory.group(index);
            self.directory.find_member(index, user).is_some()
                && match kind {
                    AlertKind::Emergency => group.allow_emergency_call,
                    AlertKind::ImminentPeril => group.allow_imminent_peril_call,
                    AlertKind::Alert | AlertKind::StuckButton => {
                        group.allow_emergency_alert && !group.preconfigured_only
                    }
                }
        })
    }

    pub(crate) fn list_refused(&mut self, help: &CallForHelp, content: &Content, refusal: &Refusal) {
        let CallForHelp { user, kind, place, made, is_repeat } = help;
        // A call to an alias, or to several users, is listed under the first who was rung.
        let is_rung = |it: &super::Alert| it.kind == *kind && it.place.group().is_none() && it.repeated >= *made;
        let has_rung = place.group().is_none() && self.alerts.of(user).iter().any(|it| is_rung(it) && !it.is_refused);
        // A 300 tells the handset whom to call instead.
        if *is_repeat || has_rung || refusal.status < 400 {
            return;
        }
        let text = format!("the call for help was refused: {}", refusal.cause);
        if self.raise_alert(*kind, user, place.clone(), content) {
            let event = match kind {
                AlertKind::Emergency => EventKind::Emergency,
                AlertKind::ImminentPeril => EventKind::ImminentPeril,
                AlertKind::Alert | AlertKind::StuckButton => EventKind::Alert,
            };
            self.record_about(Level::Warn, event, user, place.group(), format!("{user}: {text}"));
        }
        let alerts = self.alerts.by_user.get_mut(user).into_iter().flat_map(|it| &mut it.alerts);
        for alert in alerts.filter(|it| it.kind == *kind && it.place == *place) {
            (alert.is_refused, alert.remark) = (true, Some(shortened(&text)));
        }
    }
}
