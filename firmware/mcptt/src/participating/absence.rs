//! What the participating function knows of why a handset is not hearing a group.

use std::net::SocketAddr;
use std::time::Instant;

use sip::SessionId;

use super::Participating;
use super::calls::Phase;
use super::clients::{Affiliation, Client};
use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::fast_path::FastPath;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

/// One handset's affiliation to one group.
pub(crate) struct Listener<'a> {
    pub(crate) client: ClientId,
    pub(crate) address: String,
    pub(crate) group: &'a Id,
    /// The group's server has accepted the affiliation.
    pub(crate) is_confirmed: bool,
    /// What its side of the group's call keeps it from.
    pub(crate) obstacle: Option<String>,
    /// The same, if that is from hearing.
    pub(crate) obstacle_to_hearing: Option<String>,
    /// It is in the call as far as the gateway knows, but does not confirm that.
    pub(crate) is_in_doubt: bool,
    /// The dialog of an invitation that it has yet to answer.
    pub(crate) invitation: Option<SessionId>,
    /// Why it is not in the call, for a group whose controlling function is elsewhere and cannot be asked.
    pub(crate) miss: Option<Refusal>,
}

impl Participating {
    pub(crate) fn listeners<'a>(
        &'a self,
        now: Instant,
        user: UserIndex,
        fast_path: &FastPath,
    ) -> impl Iterator<Item = Listener<'a>> {
        self.clients.of(user).flat_map(move |client| self.listeners_of(now, client.id, fast_path))
    }

    pub(crate) fn listeners_of<'a>(
        &'a self,
        now: Instant,
        client: ClientId,
        fast_path: &FastPath,
    ) -> impl Iterator<Item = Listener<'a>> {
        let client = self.clients.get(client).filter(|client| client.authorised).into_iter();
        client.flat_map(move |client| client.groups().map(move |group| self.listener(now, client, group, fast_path)))
    }

    fn is_in_call(&self, client: &Client, group: &Id) -> bool {
        let mut calls = client.dialogs.iter().filter_map(|&session| self.dialogs.get(session)?.call.as_ref());
        calls.any(|call| call.group.as_ref() == Some(group))
    }

    fn listener<'a>(&self, now: Instant, client: &Client, group: &'a Id, fast_path: &FastPath) -> Listener<'a> {
        let mut dialogs = client.dialogs.iter().filter_map(|&session| Some((session, self.dialogs.get(session)?)));
        let (session, dialog) = dialogs
            .rfind(|(_, dialog)| dialog.call.as_ref().is_some_and(|call| call.group.as_ref() == Some(group)))
            .unzip();
        let invitation = dialog.and_then(|dialog| dialog.call.as_ref()).filter(|call| call.is_invitation());
        let joined = dialog.filter(|_| invitation.is_none());
        let absent = |reason, cause| Refusal::new(0, "10.1.1.3.2", cause).absence(reason);
        Listener {
            client: client.id,
            address: client.registration.flow.remote.to_string(),
            group,
            is_confirmed: client.affiliations.get(group) == Some(&Affiliation::Affiliated),
            is_in_doubt: joined.and_then(|dialog| dialog.check.as_ref()).is_some_and(|check| check.is_overdue(now)),
            invitation: session.filter(|_| {
                invitation.is_some_and(|call| matches!(call.phase, Phase::Invited { .. } | Phase::Ringing { .. }))
            }),
            obstacle: joined
                .and_then(|dialog| fast_path.obstacle(&dialog.leg).or_else(|| dialog.unproved.map(describe_unproved))),
            obstacle_to_hearing: joined.and_then(|dialog| {
                let of_leg = dialog.leg.obstacle_to_hearing(fast_path.has_voice_keys(dialog.leg.id));
                of_leg.map(str::to_owned).or_else(|| dialog.unproved.map(describe_unproved))
            }),
            miss: match invitation {
                Some(call) if call.has_rung => {
                    Some(absent(AbsenceReason::Ringing, "it is ringing, and the user has not answered"))
                }
                Some(_) => Some(absent(AbsenceReason::Unreachable, "it has not responded to an invitation")),
                None if joined.is_some() => None,
                None if self.clients.of(client.user).any(|other| self.is_in_call(other, group)) => Some(absent(
                    AbsenceReason::NoRoom,
                    "another of the user's handsets is in the call, and a peer's call has one place for each user",
                )),
                None => client.reach.last_miss(now, group).cloned(),
            },
        }
    }
}

fn describe_unproved(address: SocketAddr) -> String {
    match address.ip().is_unspecified() {
        true => "its SDP gives a host name, so it is sent no voice until it has sent a packet itself".to_owned(),
        false => format!(
            "its voice goes to {address}, which is not the host that it signals from, and no packet has come from it; \
             behind a NAT it hears nothing until it sends one"
        ),
    }
}
