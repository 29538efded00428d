//! What is made good when any packet comes from a handset that was silent (10.1.1.4.6).

use std::time::Duration;

use contract::LegId;
use sip::{Flow, SessionId};

use super::CallsCx;
use crate::boundary::ClientId;
use crate::participating::timers::Timer;
use crate::refusal::Refusal;

/// For a first INVITE, and for one in its place. A handset that is only slow must get in with the second.
const IGNORED: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(6)];
/// What a packet brings about may fail at once, and a talker sends 50 a second.
const RECOVERY_INTERVAL: Duration = Duration::from_millis(500);
/// A flow with more users than this is a proxy's or a console's. Its packets say nothing of any one of them, and looking
/// at them all for each packet would hold up the floor.
const MOST_ON_ONE_DEVICE: usize = 4;

impl CallsCx<'_, '_> {
    /// A SIP message or a keep-alive has come. One from the SIP core says nothing of any handset.
    pub(in crate::participating) fn heard_on_flow(&mut self, flow: Flow) {
        let flow = self.sip.main_flow(flow);
        let is_shared_widely = self.clients.ids_on(flow).nth(MOST_ON_ONE_DEVICE).is_some();
        if !is_shared_widely && !self.cx.is_sip_core(flow) {
            for client in self.clients.ids_on(flow).collect::<Vec<_>>() {
                self.retry_overdue_connects(client);
                self.heard(client);
            }
        }
    }

    pub(in crate::participating) fn heard_on_leg(&mut self, leg: LegId) {
        let session = self.dialogs.of_leg(leg);
        session.into_iter().for_each(|session| self.trust_pre_established(session));
        let is_unproved =
            |&session: &SessionId| self.dialogs.get(session).is_some_and(|dialog| dialog.unproved.is_some());
        if let Some(dialog) = session.filter(is_unproved).and_then(|session| self.dialogs.get_mut(session)) {
            dialog.proved = dialog.unproved.take();
        }
        let client = session.and_then(|session| Some(self.dialogs.get(session)?.client));
        if let Some(client) = client.or_else(|| self.dropped.client_on(leg)) {
            self.heard(client);
            self.timers.set(Timer::Watch(client), Some(self.cx.now + RECOVERY_INTERVAL));
        }
    }

    pub(in crate::participating) fn heard(&mut self, id: ClientId) {
        self.clients.reach_mut(id).into_iter().for_each(|reach| reach.last_heard = Some(self.cx.now));
        self.recover(id);
    }

    /// Makes up for what the handset has missed.
    pub(in crate::participating) fn recover(&mut self, id: ClientId) {
        let Some(client) = self.clients.get(id) else { return };
        let (flow, is_silent) = (client.registration.flow, client.reach.is_silent);
        let recovers = (is_silent || self.dropped.owes_bye(id)) && self.may_recover(id);
        // First, since a handset that thinks that it is still in a call may be too busy for the next.
        if recovers {
            self.repeat_byes(id, flow);
        }
        self.replace_ignored_invitations(id);
        if !self.cx.is_sip_core(flow) {
            self.sip.resend_overdue(self.cx.now, flow);
        }
        if recovers && is_silent {
            self.clients.report_reachable(self.cx, id);
        }
    }

    /// If it is too soon, [`Self::recover`] runs again when it is time.
    fn may_recover(&mut self, id: ClientId) -> bool {
        let Some(reach) = self.clients.reach_mut(id) else { return false };
        let later = reach.next_recovery.filter(|&at| at > self.cx.now);
        if later.is_none() {
            reach.next_recovery = Some(self.cx.now + RECOVERY_INTERVAL);
        }
        self.timers.set(Timer::Recovery(id), later);
        later.is_none()
    }

    /// A handset that is there, and goes on ignoring an INVITE, may take its repeats for those of a dead transaction.
    fn replace_ignored_invitations(&mut self, id: ClientId) {
        let (now, dialogs) = (self.cx.now, self.clients.get(id).into_iter().flat_map(|client| &client.dialogs));
        for session in dialogs.copied().filter(|&session| self.sip.is_unanswered(session)).collect::<Vec<_>>() {
            let Some(call) = self.dialogs.call_mut(session) else { continue };
            let Some((client, group)) = self.clients.get(id).zip(call.group.as_ref()) else { continue };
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
}
