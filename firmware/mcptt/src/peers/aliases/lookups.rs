//! Asks a peer who holds one of its aliases (9A.2.2.2.8), while a request waits.

use std::time::{Duration, Instant};

use sip::{Response, SubscriptionCause, SubscriptionId};

use super::{AliasesCx, MOST_KEPT, PeerAliases, too_many};
use crate::boundary::{AliasRequest, RoleDialogId, ToControlling};
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::peers::links::unreachable;
use crate::peers::peers_refusal;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "9A.2.2.2.8";
/// Long enough for three sendings.
const PATIENCE: Duration = Duration::from_secs(4);

pub(super) struct Lookup {
    alias: Id,
    pub(super) peer: PeerIndex,
    pub(super) until: Instant,
    waiter: Waiter,
}

pub(super) enum Waiter {
    /// With its dialog, if it has one.
    Request(Option<RoleDialogId>, Box<ToControlling>),
    /// Another vehicle's own lookup.
    Vehicle(SubscriptionId),
}

impl PeerAliases {
    /// The caller has given up.
    pub(crate) fn abandon_lookup(&mut self, dialog: RoleDialogId) {
        self.lookups.retain(|_, it| !matches!(it.waiter, Waiter::Request(Some(waiting), _) if waiting == dialog));
    }
}

impl AliasesCx<'_, '_> {
    /// `request` comes back in an [`AliasRequest::Resolved`].
    pub(crate) fn resolve_for(&mut self, alias: Id, dialog: Option<RoleDialogId>, request: ToControlling) {
        self.look_up(alias, Waiter::Request(dialog, Box::new(request)));
    }

    pub(super) fn look_up(&mut self, alias: Id, waiter: Waiter) {
        let owner = self.cx.directory.owner_of_alias(&alias);
        let owner = owner.ok_or_else(|| Refusal::new(404, CLAUSE, format!("no known server owns {alias}")));
        let asked = require(self.aliases.lookups.len() < MOST_KEPT, || too_many(CLAUSE))
            .and(owner)
            .and_then(|peer| Ok((peer, self.subscribe(peer, &alias, None)?)));
        match asked {
            Ok((peer, id)) => {
                let until = self.cx.now + PATIENCE;
                self.aliases.lookups.insert(id, Lookup { alias, peer, until, waiter });
                self.aliases.wake_at(until);
            }
            Err(refusal) => self.hand_back(alias, waiter, Err(refusal)),
        }
    }

    pub(super) fn conclude_lookup(&mut self, id: SubscriptionId, holders: Result<Vec<Id>, Refusal>) {
        if let Some(Lookup { alias, waiter, .. }) = self.aliases.lookups.remove(&id) {
            self.sip.end_subscription(self.cx.now, id, "noresource");
            self.hand_back(alias, waiter, holders);
        }
    }

    /// An alias that its owner does not know has no holder.
    pub(super) fn lookup_ended(&mut self, id: SubscriptionId, cause: &SubscriptionCause) {
        let Some(&Lookup { peer, .. }) = self.aliases.lookups.get(&id) else { return };
        let holders = match cause {
            SubscriptionCause::Refused(response)
                if matches!(response.status(), 403 | 404) && headers::first_warning(response).is_none() =>
            {
                Ok(Vec::new())
            }
            SubscriptionCause::Refused(response) => Err(peers_refusal(self.cx.directory, peer, response)),
            _ => Err(unreachable(self.cx.directory, peer)),
        };
        self.conclude_lookup(id, holders);
    }

    pub(super) fn give_up_lookups(&mut self, is_over: impl Fn(&Lookup, Instant) -> bool) {
        let over = self.aliases.lookups.iter().filter(|(_, lookup)| is_over(lookup, self.cx.now));
        for (id, peer) in over.map(|(&id, lookup)| (id, lookup.peer)).collect::<Vec<_>>() {
            self.conclude_lookup(id, Err(unreachable(self.cx.directory, peer)));
        }
    }

    fn hand_back(&mut self, alias: Id, waiter: Waiter, mut holders: Result<Vec<Id>, Refusal>) {
        holders.iter_mut().for_each(|holders| holders.truncate(super::watchers::MOST_LISTED));
        match (waiter, holders) {
            (Waiter::Request(_, request), holders) => {
                self.cx.roles.tell_controlling(AliasRequest::Resolved { alias, holders, request }.into())
            }
            (Waiter::Vehicle(id), Ok(holders)) => {
                self.sip.accept_subscription(self.cx.now, id, Duration::ZERO, Response::new(200));
                self.notify_holders(id, &alias, None, &holders, None);
            }
            (Waiter::Vehicle(id), Err(refusal)) => {
                self.sip.reject_subscription(self.cx.now, id, headers::refusal(self.cx.directory, &refusal))
            }
        }
    }
}
