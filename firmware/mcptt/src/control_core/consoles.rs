//! The soft handset behind each console. It speaks SIP as a radio does, over a connection within the gateway.

use std::time::Instant;

use sip::Flow;

use super::Core;
use crate::config::GroupKind;
use crate::directory::UserIndex;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

/// How a console stands with one group that it wants to hear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConsoleGroup {
    /// As the gateway spells it.
    pub id: String,
    pub is_chat: bool,
    /// Only its own server then knows whether it is a chat group.
    pub is_another_agencys: bool,
    pub needs_key: bool,
    pub is_affiliated: bool,
    /// Why it must not affiliate.
    pub bar: Option<String>,
    /// Why it does not hear the group although it is affiliated.
    pub trouble: Option<String>,
}

impl Core {
    /// Takes whatever comes over `flow` to be from a console of `user`, with no password and no token, until
    /// [`Input::Closed`](super::Input::Closed). So nothing from the network may be able to enter that flow.
    pub fn admit_console(&mut self, flow: Flow, user: &str) -> Result<(), String> {
        let index = self.directory.find_user(&Id::new(user)).ok_or_else(|| format!("there is no user {user}"))?;
        self.participating.admit_console(flow, index)
    }

    /// One answer for each of `groups`. `None` once the console has been signed off.
    pub fn console_groups(&self, now: Instant, flow: Flow, groups: &[String]) -> Option<Vec<ConsoleGroup>> {
        let (index, client) = self.participating.console_on(flow)?;
        let (user, link_trouble) = (self.directory.user_id(index), self.link_troubles());
        let listeners: Vec<_> =
            client.into_iter().flat_map(|it| self.participating.listeners_of(now, it, &self.fast_path)).collect();
        let describe = |named: &String| {
            let id = self.directory.group_id(&Id::new(named)).unwrap_or_else(|| Id::new(named));
            let group = self.directory.find_group(&id).map(|at| self.directory.group(at));
            let listener = listeners.iter().find(|it| *it.group == id);
            let absence = listener.and_then(|it| self.absence(now, user, it, link_trouble(user, &id)));
            ConsoleGroup {
                is_chat: group.is_some_and(|it| it.kind == GroupKind::Chat),
                is_another_agencys: group.is_none() && self.directory.peer_of(&id).is_some(),
                needs_key: group.is_some_and(|it| it.protect_media),
                is_affiliated: listener.is_some_and(|it| it.is_confirmed),
                bar: self.bar_to_console(index, &id),
                trouble: absence.filter(keeps_from_hearing).map(|why| why.cause),
                id: id.to_string(),
            }
        };
        Some(groups.iter().map(describe).collect())
    }

    fn bar_to_console(&self, user: UserIndex, group: &Id) -> Option<String> {
        let directory = &self.directory;
        let cause = match directory.find_group(group) {
            Some(at) if directory.group(at).disabled => "the group is disabled",
            Some(at) if directory.find_member(at, directory.user_id(user)).is_none() => {
                "the user is not a member of the group"
            }
            Some(at) if directory.group(at).protect_media && directory.config.keys.is_none() => {
                "the group's voice is encrypted, and the gateway has no [keys]"
            }
            None if directory.peer_of(group).is_none() && !self.controlling.has_group(directory, group) => {
                "there is no such group"
            }
            None if directory.peer_of(group).is_some() && self.participating.has_radio_in(user, group) => {
                "the user's radio is in the group, and another agency's call has one place for each user"
            }
            _ => return None,
        };
        Some(cause.to_owned())
    }
}

/// The other absences last only until the handset has answered, or are about talking.
fn keeps_from_hearing(why: &Refusal) -> bool {
    use AbsenceReason::{Busy, Declined, Link, Media};
    why.status != 0 || matches!(why.absence_reason(), Busy | Declined | Link | Media)
}
