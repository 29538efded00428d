//! The controlling function's state, for operators.

use std::time::Instant;

use super::Controlling;
use crate::config::{Group, GroupKind};
use crate::context::session_uri;
use crate::directory::{Directory, MemberIndex};
use crate::status::{self, CallKind, Urgency};

impl Controlling {
    pub(crate) fn summarise(&self, summary: &mut status::Summary) {
        summary.calls = self.routes.sessions.len();
        summary.emergencies = self.groups.iter().filter(|group| group.emergency.urgency == Urgency::Emergency).count();
        summary.alerts = self.groups.iter().map(|group| group.emergency.alerts.len()).sum();
    }

    pub(crate) fn groups(&self, directory: &Directory) -> Vec<status::Group> {
        let groups = directory.config.groups.iter().zip(&self.groups);
        groups
            .map(|(config, state)| status::Group {
                id: config.id.clone(),
                kind: config.kind,
                disabled: config.disabled,
                members: config.members.iter().map(|member| member.id.clone()).collect(),
                affiliated: names(config, state.affiliated.keys().copied()),
                in_call: state.call.is_some(),
                urgency: state.emergency.urgency,
                alerts: names(config, state.emergency.alerts.keys().copied()),
            })
            .collect()
    }

    pub(crate) fn calls(&self, directory: &Directory, now: Instant) -> Vec<status::Call> {
        let groups = directory.config.groups.iter().zip(&self.groups).chain(self.private_calls.iter());
        groups
            .filter_map(|(config, state)| {
                let call = state.call.as_ref()?;
                let seated = |present| {
                    let seats = call.seats.values().filter(|seat| seat.media.is_some() == present);
                    names(config, seats.map(|seat| seat.member))
                };
                Some(status::Call {
                    group: state.private.is_none().then(|| config.id.clone()),
                    session: session_uri(&call.session, directory.config.address),
                    kind: match (&state.private, config.kind) {
                        (Some(private), _) => private.call_kind(),
                        (None, GroupKind::Prearranged) => CallKind::Prearranged,
                        (None, GroupKind::Chat) => CallKind::Chat,
                    },
                    broadcast: call.broadcast,
                    urgency: state.emergency.urgency,
                    initiator: config.members[call.initiator.0.0].id.clone(),
                    duration_s: now.saturating_duration_since(call.started).as_secs(),
                    participants: seated(true),
                    invited: seated(false),
                    talkers: names(config, call.talkers()),
                    queue: names(config, call.queue()),
                })
            })
            .collect()
    }
}

fn names(group: &Group, members: impl IntoIterator<Item = MemberIndex>) -> Vec<String> {
    members.into_iter().map(|member| group.members[member.0].id.clone()).collect()
}
