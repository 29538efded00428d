//! What a handset has missed, and telling its groups when it can be reached again (10.1.1.4.6).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use sip::{Endpoint, Flow, Method, RequestId, Response};

use super::{Client, Clients};
use crate::boundary::{ClientId, ToControlling};
use crate::context::Context;
use crate::directory::Directory;
use crate::headers;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

/// A peer that still has the call invites the handset again within this time.
const MISS_KEPT: Duration = Duration::from_secs(70);

/// A request takes 32 s to fail, and so may the BYE that follows a re-INVITE.
const TIME_TO_NOTICE: Duration = Duration::from_secs(70);

/// What is known of whether a handset can be reached. None of it is stored.
pub(in crate::participating) struct Reach {
    /// False from the close of its connection until it has another.
    pub(in crate::participating) is_connected: bool,
    pub(in crate::participating) last_heard: Option<Instant>,
    /// Something has failed to reach it since it was last heard from.
    pub(in crate::participating) is_silent: bool,
    /// From when on it may have missed something in its last silence.
    pub(in crate::participating) missed_from: Option<Instant>,
    /// When that silence ended.
    returned: Option<Instant>,
    /// What failed was a MESSAGE.
    pub(in crate::participating) missed_notices: bool,
    /// The earliest that a packet may next have its missed requests sent anew.
    pub(in crate::participating) next_recovery: Option<Instant>,
    /// For each of its groups, how it last failed to get into a call, or dropped out of one.
    misses: BTreeMap<Id, (Instant, Refusal)>,
}

impl Reach {
    pub(in crate::participating) fn new(is_connected: bool) -> Self {
        Self {
            is_connected,
            last_heard: None,
            is_silent: false,
            missed_from: None,
            returned: None,
            missed_notices: false,
            next_recovery: None,
            misses: BTreeMap::new(),
        }
    }

    pub(in crate::participating) fn fall_silent(&mut self, now: Instant) {
        // What it was told on a short return may be lost too.
        if !self.is_silent && self.returned.is_none_or(|at| at + TIME_TO_NOTICE <= now) {
            self.missed_from = Some(now.checked_sub(TIME_TO_NOTICE).unwrap_or(now));
        }
        self.is_silent = true;
    }

    pub(in crate::participating) fn last_miss(&self, now: Instant, group: &Id) -> Option<&Refusal> {
        self.misses.get(group).filter(|(at, _)| now < *at + MISS_KEPT).map(|(_, why)| why)
    }

    /// Those run here whose calls it has missed. It has no affiliation by which they would hear of it.
    fn adhoc_groups(&self, directory: &Directory) -> impl Iterator<Item = &Id> {
        self.misses.keys().filter(|group| group.is_adhoc_group() && directory.peer_of(group).is_none())
    }

    fn has_missed_nothing(&self) -> bool {
        self.misses.is_empty()
    }

    pub(in crate::participating) fn note_miss(&mut self, now: Instant, group: &Id, why: &Refusal) {
        self.misses.retain(|_, (at, _)| now < *at + MISS_KEPT);
        self.misses.insert(group.clone(), (now, why.clone()));
    }

    pub(in crate::participating) fn forget_miss(&mut self, group: &Id) {
        self.misses.remove(group);
    }
}

impl Client {
    /// Asks the handset whether it is there.
    pub(in crate::participating) fn probe(&self, cx: &Context, sip: &mut Endpoint) -> RequestId {
        let request =
            headers::to_handset(cx.directory, Method::Options, cx.directory.user(self.user), self.contact(cx.now));
        sip.request(cx.now, self.registration.flow, request)
    }
}

impl Clients {
    /// Whether a request never got to the handset. Only a SIP core says that with a status.
    pub(in crate::participating) fn has_missed(&self, cx: &Context, id: ClientId, response: &Response) -> bool {
        let is_behind_core = self.get(id).is_some_and(|it| cx.is_sip_core(it.registration.flow));
        response.is_local() || (is_behind_core && response.is_undelivered() && response.header("Warning").is_none())
    }

    pub(in crate::participating) fn invite_again(&mut self, cx: &mut Context, id: ClientId) {
        if self.get(id).is_some_and(|client| !client.reach.has_missed_nothing()) {
            self.report_reachable(cx, id);
        }
    }

    /// The user has picked up, but word of that came only after the gateway had taken the call to have rung out.
    pub(in crate::participating) fn answered_late(&mut self, cx: &mut Context, flow: Flow) {
        if !cx.is_sip_core(flow) {
            self.ids_on(flow).collect::<Vec<_>>().into_iter().for_each(|client| self.invite_again(cx, client));
        }
    }

    /// Has each of the handset's groups make good what it has missed.
    pub(in crate::participating) fn report_reachable(&mut self, cx: &mut Context, id: ClientId) {
        let Some(reach) = self.reach_mut(id) else { return };
        let was_silent = std::mem::take(&mut reach.is_silent);
        let missed_from = reach.missed_from.filter(|_| was_silent).inspect(|_| reach.returned = Some(cx.now));
        let missed_notices = std::mem::take(&mut reach.missed_notices);
        // Messages may wait for it.
        self.changed.extend(was_silent.then_some(id));
        let Some(client) = self.get(id) else { return };
        if let Some(since) = missed_from {
            cx.repeat_all_clears((cx.directory.user_id(client.user), id), &client.groups().collect::<Vec<_>>(), since);
        }
        for group in client.groups().chain(client.reach.adhoc_groups(cx.directory)) {
            let party = client.party(cx.directory, group);
            cx.roles.tell_controlling(ToControlling::Reachable { party, missed_notices });
        }
    }

    /// One of the handset's calls is over, so it may have time for those that it was too busy for.
    pub(in crate::participating) fn report_free(&self, cx: &mut Context, id: ClientId) {
        let Some(client) = self.get(id) else { return };
        let is_busy = |(_, why): &(_, Refusal)| why.absence_reason() == AbsenceReason::Busy;
        // Only groups that it still wants: to a peer, the report is an affiliation.
        for group in client
            .groups()
            .chain(client.reach.adhoc_groups(cx.directory))
            .filter(|&group| client.reach.misses.get(group).is_some_and(is_busy))
        {
            let party = client.party(cx.directory, group);
            cx.roles.tell_controlling(ToControlling::Reachable { party, missed_notices: false });
        }
    }
}
