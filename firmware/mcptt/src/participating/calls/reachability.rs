//! Handsets that fall silent, and what is made good when any packet comes from one again (10.1.1.4.6).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use contract::{Command, LegId};
use sip::{Flow, Response, SessionId};

use crate::boundary::{ClientId, ToControlling};
use crate::participating::ParticipatingCx;
use crate::participating::timers::Timer;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

/// A peer that still has the call invites the handset again within this time.
const MISS_KEPT: Duration = Duration::from_secs(70);
/// For a first INVITE, and for one in its place. A handset that is only slow must get in with the second.
const IGNORED: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(6)];
/// What a packet brings about may fail at once, and a talker sends 50 a second.
const RECOVERY_INTERVAL: Duration = Duration::from_millis(500);
/// A flow with more users than this is a proxy's or a console's. Its packets say nothing of any one of them, and looking
/// at them all for each packet would hold up the floor.
const MOST_ON_ONE_DEVICE: usize = 4;

/// What is known of whether a handset can be reached. None of it is stored.
pub(in crate::participating) struct Reach {
    /// False from the close of its connection until it has another.
    pub(in crate::participating) is_connected: bool,
    /// Something has failed to reach it since it was last heard from.
    pub(in crate::participating) is_silent: bool,
    /// That was a MESSAGE.
    pub(in crate::participating) missed_notices: bool,
    /// When a packet last had its missed requests sent anew.
    last_recovery: Option<Instant>,
    /// For each of its groups, how it last failed to get into a call, or dropped out of one.
    misses: BTreeMap<String, (Instant, Refusal)>,
}

impl Reach {
    pub(in crate::participating) fn new(is_connected: bool) -> Self {
        Self { is_connected, is_silent: false, missed_notices: false, last_recovery: None, misses: BTreeMap::new() }
    }

    pub(in crate::participating) fn last_miss(&self, now: Instant, group: &str) -> Option<&Refusal> {
        self.misses.get(group).filter(|(at, _)| now < *at + MISS_KEPT).map(|(_, why)| why)
    }

    pub(in crate::participating) fn has_missed_nothing(&self) -> bool {
        self.misses.is_empty()
    }

    pub(in crate::participating) fn forget_miss(&mut self, group: &str) {
        self.misses.remove(group);
    }
}

impl ParticipatingCx<'_, '_> {
    /// A SIP message or a keep-alive has come. One from the SIP core says nothing of any handset.
    pub(crate) fn heard_on_flow(&mut self, flow: Flow) {
        let flow = self.sip.main_flow(flow);
        let is_shared_widely = self.state.clients_on(flow).nth(MOST_ON_ONE_DEVICE).is_some();
        if !is_shared_widely && !self.is_sip_core(flow) {
            for client in self.state.clients_on(flow).collect::<Vec<_>>() {
                self.retry_overdue_connects(client);
                self.heard(client);
            }
        }
    }

    pub(crate) fn heard_on_leg(&mut self, leg: LegId) {
        let session = self.state.dialogs.of_leg(leg);
        session.into_iter().for_each(|session| self.trust_pre_established(session));
        let is_unproved =
            |&session: &SessionId| self.state.dialogs.get(session).is_some_and(|dialog| dialog.unproved.is_some());
        if let Some(dialog) = session.filter(is_unproved).and_then(|session| self.state.dialogs.get_mut(session)) {
            dialog.proved = dialog.unproved.take();
        }
        let client = session.and_then(|session| Some(self.state.dialogs.get(session)?.client));
        if let Some(client) = client.or_else(|| self.state.dropped.client_on(leg)) {
            self.heard(client);
            self.state.timers.set(Timer::Watch(client), Some(self.cx.now + RECOVERY_INTERVAL));
        }
    }

    /// A watch tells of one packet. What that packet brought about may be lost too, so another is needed.
    pub(in crate::participating) fn watch_if_awaited(&mut self, id: ClientId) {
        let is_awaited = |&session: &SessionId| {
            let dialog = self.state.dialogs.get(session);
            dialog.is_some_and(|dialog| {
                dialog.check.is_some() || dialog.call.as_ref().is_some_and(|it| it.is_invitation() && !it.has_rung)
            })
        };
        if self
            .state
            .clients
            .get(id)
            .is_some_and(|client| client.reach.is_silent || client.dialogs.iter().any(is_awaited))
        {
            self.watch_legs(id);
        }
    }

    pub(in crate::participating) fn heard(&mut self, id: ClientId) {
        let Some(client) = self.state.clients.get(id) else { return };
        let (flow, is_silent) = (client.registration.flow, client.reach.is_silent);
        let recovers = (is_silent || self.state.dropped.owes_bye(id)) && self.may_recover(id);
        // First, since a handset that thinks that it is still in a call may be too busy for the next.
        if recovers {
            self.repeat_byes(id, flow);
        }
        self.replace_ignored_invitations(id);
        if !self.is_sip_core(flow) {
            self.sip.resend_overdue(self.cx.now, flow);
        }
        if recovers && is_silent {
            self.report_reachable(id);
        }
    }

    /// If it is too soon, [`Self::heard`] runs again when it is time.
    fn may_recover(&mut self, id: ClientId) -> bool {
        let (now, Some(reach)) = (self.cx.now, self.state.clients.reach_mut(id)) else { return false };
        let later = reach.last_recovery.map(|last| last + RECOVERY_INTERVAL).filter(|&at| at > now);
        if later.is_none() {
            reach.last_recovery = Some(now);
        }
        self.state.timers.set(Timer::Recovery(id), later);
        later.is_none()
    }

    /// Whether a request never got to the handset. Only a SIP core says that with a status.
    pub(in crate::participating) fn has_missed(&self, id: ClientId, response: &Response) -> bool {
        let is_behind_core = self.state.clients.get(id).is_some_and(|it| self.is_sip_core(it.registration.flow));
        response.is_local() || (is_behind_core && response.is_undelivered() && response.header("Warning").is_none())
    }

    /// A handset that is there, and goes on ignoring an INVITE, may take its repeats for those of a dead transaction.
    fn replace_ignored_invitations(&mut self, id: ClientId) {
        let (now, dialogs) = (self.cx.now, self.state.clients.get(id).into_iter().flat_map(|client| &client.dialogs));
        for session in dialogs.copied().filter(|&session| self.sip.is_unanswered(session)).collect::<Vec<_>>() {
            let Some(call) = self.state.dialogs.call_mut(session) else { continue };
            let Some((client, group)) = self.state.clients.get(id).zip(call.group.as_deref()) else { continue };
            let is_repeat = client.reach.last_miss(now, group).is_some_and(Refusal::is_forgotten);
            if now >= *call.ignored_since.get_or_insert(now) + IGNORED[usize::from(is_repeat)] {
                let why = Refusal {
                    cause: "the handset is there, but did not respond to the INVITE".into(),
                    ..Refusal::forgotten()
                };
                self.on_dialog(Some(session), |me, session| me.give_up(session, why));
            }
        }
    }

    /// The user has picked up, but word of that came only after the gateway had taken the call to have rung out.
    pub(in crate::participating) fn answered_late(&mut self, flow: Flow) {
        if !self.is_sip_core(flow) {
            self.state.clients_on(flow).collect::<Vec<_>>().into_iter().for_each(|client| self.invite_again(client));
        }
    }

    pub(in crate::participating) fn invite_again(&mut self, id: ClientId) {
        if self.state.clients.get(id).is_some_and(|client| !client.reach.has_missed_nothing()) {
            self.report_reachable(id);
        }
    }

    /// Has each of the handset's groups make good what it has missed.
    pub(in crate::participating) fn report_reachable(&mut self, id: ClientId) {
        let Some(reach) = self.state.clients.reach_mut(id) else { return };
        reach.is_silent = false;
        let missed_notices = std::mem::take(&mut reach.missed_notices);
        let Some(client) = self.state.clients.get(id) else { return };
        for group in client.groups() {
            let party = client.party(self.cx.directory.user(client.user), group);
            self.cx.roles.tell_controlling(ToControlling::Reachable { party, missed_notices });
        }
    }

    pub(in crate::participating) fn fall_silent(&mut self, id: ClientId) {
        self.state.clients.reach_mut(id).into_iter().for_each(|reach| reach.is_silent = true);
        self.watch_legs(id);
    }

    /// An SDP address that is not the signalling's may be one behind a NAT. Behind a SIP core the two always differ,
    /// but there a host name stands for no address at all.
    pub(in crate::participating) fn question_address(&mut self, session: SessionId, flow: Flow) {
        let behind_core = self.is_sip_core(flow);
        let Some(dialog) = self.state.dialogs.get_mut(session) else { return };
        let Some((address, is_named)) = dialog.leg.declared_address() else { return };
        let is_doubtful = if behind_core { is_named } else { !is_named && address.ip() != flow.remote.ip() };
        dialog.unproved = Some(address).filter(|_| is_doubtful && dialog.proved != Some(address));
        if dialog.unproved.is_some() {
            self.cx.fast_path.send(Command::Watch { leg: dialog.leg.id });
        }
    }

    /// Asks for word of the handset's next packet, on whichever leg it comes.
    pub(in crate::participating) fn watch_legs(&mut self, id: ClientId) {
        let dialogs = self.state.clients.get(id).into_iter().flat_map(|client| &client.dialogs);
        let legs = dialogs.filter_map(|&session| Some(self.state.dialogs.get(session)?.leg.id));
        for leg in legs.chain(self.state.dropped.legs_of(id)) {
            self.cx.fast_path.send(Command::Watch { leg });
        }
    }

    /// Returns whether it is news: a handset that is invited again and again fails the same way each time.
    pub(in crate::participating) fn note_miss(&mut self, id: ClientId, group: Option<&str>, why: &Refusal) -> bool {
        if why.absence == Some(AbsenceReason::Unreachable) {
            self.fall_silent(id);
        }
        let (now, Some(client)) = (self.cx.now, self.state.clients.get(id)) else { return true };
        let Some(group) = group.filter(|group| client.affiliations.contains_key(*group)) else { return true };
        let is_news = client.reach.last_miss(now, group).is_none_or(|last| last.cause != why.cause);
        if let Some(reach) = self.state.clients.reach_mut(id) {
            reach.misses.retain(|_, (at, _)| now < *at + MISS_KEPT);
            reach.misses.insert(group.to_owned(), (now, why.clone()));
        }
        is_news
    }

    /// One of the handset's calls is over, so it may have time for those that it was too busy for.
    pub(in crate::participating) fn report_free(&mut self, id: ClientId) {
        let Some(client) = self.state.clients.get(id) else { return };
        let was_busy = |(_, (_, why)): &(&String, &(_, Refusal))| why.absence_reason() == AbsenceReason::Busy;
        for (group, _) in client.reach.misses.iter().filter(was_busy) {
            let party = client.party(self.cx.directory.user(client.user), group);
            self.cx.roles.tell_controlling(ToControlling::Reachable { party, missed_notices: false });
        }
    }
}
