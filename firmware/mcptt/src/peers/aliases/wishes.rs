//! Our users' wishes for a peer's aliases (9A.2.2.2.6, 9A.2.2.2.7).
//!
//! A wish is published, and then followed by a subscription. Whenever that fails for want of an answer it is published
//! again, so the owner's present word decides after a lost link or a restart on either side.

use std::collections::BTreeSet;
use std::time::Duration;

use bodies::{AliasHolders, Builder, McpttInfo};
use sip::{Method, RequestId, Response, SubscriptionCause, SubscriptionId, TransactionId};

use super::{AliasesCx, Holding, MAY_BE_TAKEN, MOST_KEPT, PeerAliases, too_many};
use crate::boundary::{AliasRequest, AliasState, ToParticipating};
use crate::config::{Right, Service};
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::journal::Level;
use crate::names::Reader;
use crate::peers::links::unreachable;
use crate::peers::{Role, peers_refusal};
use crate::refusal::Refusal;

const CLAUSE: &str = "9A.2.2.2.6";
const RETRY_WAIT: Duration = Duration::from_secs(5);
/// How many are published again before the floor gets a turn.
const SLICE: usize = 16;

/// With no asker, it is a withdrawal that the owner has yet to confirm.
#[derive(Default)]
pub(super) struct Wish {
    /// `None` for the user's handsets here, and otherwise another vehicle.
    askers: BTreeSet<Option<PeerIndex>>,
    /// It is sent once. A take-over that came when a link returned would surprise both users.
    take_over: bool,
    /// The askers have been told that the user has the alias.
    is_held: bool,
    /// The present subscription has said so.
    is_confirmed: bool,
    /// The `<p-id-fa>` of the last PUBLISH.
    p_id: String,
    /// Whether the PUBLISH that awaits its response activates. There is only one, so none overtakes another.
    in_flight: Option<bool>,
    subscription: Option<SubscriptionId>,
    /// Other vehicles' PUBLISHes.
    waiting: Vec<TransactionId>,
    is_queued: bool,
    /// `why` has said that the owner cannot be reached.
    is_delay_noted: bool,
}

fn is_passing(response: &Response) -> bool {
    response.is_local() || matches!(response.status(), 408 | 480 | 500 | 503 | 504)
}

impl PeerAliases {
    /// The users here who want a peer's alias, and the others whom the peer may take to have it.
    pub(crate) fn save(&self, alias: &Id) -> [Vec<String>; 2] {
        let all = self.wishes.range((alias.clone(), Id::new(""))..).take_while(|((of, _), _)| of == alias);
        let users = |here| all.clone().filter(move |(_, wish)| wish.askers.contains(&None) == here);
        [true, false].map(|here| users(here).map(|((_, user), _)| user.to_string()).collect())
    }

    pub(crate) fn change_all(&mut self) {
        self.changed = self.wishes.keys().map(|(alias, _)| alias.clone()).collect();
    }

    /// Whether a peer has said that the user has its alias.
    pub(crate) fn holds(&self, alias: &Id, user: &Id) -> bool {
        self.wishes.get(&(alias.clone(), user.clone())).is_some_and(|wish| wish.is_held)
    }
}

impl AliasesCx<'_, '_> {
    /// It is withdrawn, unless a handset that comes back from storage wants it.
    pub(crate) fn restore_wish(&mut self, alias: &Id, user: Id) {
        if self.cx.directory.owner_of_alias(alias).is_some() {
            self.aliases.wishes.entry((alias.clone(), user.clone())).or_default();
            self.retry_later((alias.clone(), user));
        }
    }

    pub(crate) fn activate(&mut self, user: Id, alias: Id, take_over: bool) {
        let may_take = |it: &crate::config::User| it.rights.allows(Right::TakeoverFunctionalAliasOtherUser);
        let take_over = take_over && self.cx.directory.profile_of(&user).is_some_and(may_take);
        if let Err(refusal) = self.want((alias.clone(), user.clone()), None, take_over) {
            self.cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome: Err(refusal) });
        }
    }

    pub(crate) fn deactivate(&mut self, user: Id, alias: Id) {
        self.withdraw(&(alias.clone(), user.clone()), None);
        self.cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome: Ok(AliasState::Inactive) });
    }

    /// `asker` is a vehicle and its PUBLISH, which waits for the owner's word.
    pub(super) fn want(
        &mut self,
        key: Holding,
        asker: Option<(PeerIndex, TransactionId)>,
        take_over: bool,
    ) -> Result<(), Refusal> {
        if self.aliases.wishes.len() >= MOST_KEPT && !self.aliases.wishes.contains_key(&key) {
            return Err(too_many(CLAUSE));
        }
        self.aliases.changed.push(key.0.clone());
        let wish = self.aliases.wishes.entry(key.clone()).or_default();
        wish.askers.insert(asker.map(|(vehicle, _)| vehicle));
        wish.waiting.extend(asker.map(|(_, tx)| tx));
        wish.take_over |= take_over && !wish.is_confirmed;
        if wish.is_confirmed {
            self.grant(&key)
        } else {
            self.publish(&key)
        }
        Ok(())
    }

    pub(super) fn withdraw(&mut self, key: &Holding, asker: Option<PeerIndex>) {
        let Some(wish) = self.aliases.wishes.get_mut(key) else { return };
        if !wish.askers.remove(&asker) {
            return;
        }
        self.aliases.changed.push(key.0.clone());
        if wish.askers.is_empty() {
            (wish.is_held, wish.take_over) = (false, false);
            self.answer_vehicles(key, &Response::new(480));
            self.stop_following(key);
            self.publish(key);
        }
    }

    pub(super) fn withdraw_for(&mut self, vehicle: PeerIndex) {
        let asked = self.aliases.wishes.iter().filter(|(_, wish)| wish.askers.contains(&Some(vehicle)));
        asked.map(|(key, _)| key.clone()).collect::<Vec<_>>().iter().for_each(|key| self.withdraw(key, Some(vehicle)));
    }

    /// The owner knows the fleet as one server. If the user has the alias at a vehicle with a link of its own, a
    /// withdrawal from here would end that too.
    fn is_held_by_another_link(&self, (alias, user): &Holding) -> bool {
        let users = &self.cx.fleet.users;
        let has_link =
            |slot| users.agencies.get(&slot).zip(alias.domain()).is_some_and(|(all, it)| all.contains_key(it));
        !self.cx.directory.is_behind_vehicle(alias)
            && users.elsewhere.of(user).any(|(slot, presence)| presence.aliases.contains_key(alias) && has_link(slot))
    }

    fn publish(&mut self, key: &Holding) {
        let (directory, (alias, user)) = (self.cx.directory, key);
        let is_held_elsewhere = self.is_held_by_another_link(key);
        let Some(wish) = self.aliases.wishes.get_mut(key).filter(|wish| wish.in_flight.is_none()) else { return };
        let activates = !wish.askers.is_empty();
        let Some(peer) = directory.owner_of_alias(alias).filter(|_| activates || !is_held_elsewhere) else {
            return self.end_wish(key, Refusal::new(403, CLAUSE, format!("no known server owns {alias}")));
        };
        if activates && let Err(refusal) = directory.require_service_with(peer, Service::Aliases) {
            return self.end_wish(key, refusal);
        }
        let mut document = AliasHolders::new(alias.as_str(), activates.then(|| user.to_string()).into_iter().collect());
        document.take_over = std::mem::take(&mut wish.take_over);
        let (flow, request) =
            match self.links.request_to(directory, peer, Method::Publish, Role::Terminating, Role::Controlling, None) {
                Ok(addressed) => addressed,
                Err(why) => return self.put_off(key, &why),
            };
        (wish.in_flight, wish.p_id) = (Some(activates), self.cx.ids.token());
        (document.about, document.p_id) = (Some(user.to_string()), Some(wish.p_id.clone()));
        let info = McpttInfo {
            request_uri: Some(alias.to_string()),
            calling_user_id: Some(user.to_string()),
            ..McpttInfo::default()
        };
        let request = request.with("Event", "presence").with("Expires", if activates { u32::MAX } else { 0 });
        let request = self.cx.with_names(Reader::Peer, request, &info);
        let request = headers::with_parts(request, Builder::new().with(&info).with(&document));
        self.aliases.publications.insert(self.sip.request(self.cx.now, flow, request), key.clone());
    }

    pub(in crate::peers) fn publication_answered(&mut self, id: RequestId, response: &Response) {
        let Some(key) = self.aliases.publications.remove(&id) else { return };
        let Some(wish) = self.aliases.wishes.get_mut(&key) else { return };
        let activates = !wish.askers.is_empty();
        let is_outdated = wish.in_flight.take() != Some(activates) || wish.take_over;
        let Some(peer) = self.cx.directory.owner_of_alias(&key.0).filter(|_| !is_outdated) else {
            return self.publish(&key);
        };
        if is_passing(response) {
            self.put_off(&key, &unreachable(self.cx.directory, peer));
        } else if activates && response.is_success() {
            self.stop_following(&key);
            match self.subscribe(peer, &key.0, Some(&key.1)) {
                Ok(id) => {
                    self.aliases.wishes.entry(key.clone()).and_modify(|wish| wish.subscription = Some(id));
                    self.aliases.followed.insert(id, key);
                }
                Err(why) => self.put_off(&key, &why),
            }
        } else {
            self.end_wish(
                &key,
                Refusal { status: 403, clause: CLAUSE, ..peers_refusal(self.cx.directory, peer, response) },
            );
        }
    }

    /// 9A.2.2.2.7 steps 1 to 3.
    pub(super) fn wish_notified(&mut self, id: SubscriptionId, document: &AliasHolders) {
        let Some(key) = self.aliases.followed.get(&id).cloned() else { return };
        let Some(wish) = self.aliases.wishes.get_mut(&key) else { return };
        if key.1.is_listed_in(&document.users) {
            wish.is_confirmed = true;
            self.grant(&key);
        } else if wish.is_confirmed || document.p_id.as_ref() == Some(&wish.p_id) {
            self.end_wish(
                &key,
                Refusal::new(0, "9A.2.2.2.7", format!("the owner of {} has taken it from the user", key.0)),
            );
        } else {
            // The owner may have yet to act on the PUBLISH.
            self.retry_later(key);
        }
    }

    pub(super) fn following_ended(&mut self, id: SubscriptionId, cause: &SubscriptionCause) {
        let Some(key) = self.aliases.followed.remove(&id) else { return };
        self.aliases
            .wishes
            .entry(key.clone())
            .and_modify(|wish| (wish.subscription, wish.is_confirmed) = (None, false));
        // An owner that takes the PUBLISH and no subscription is asked again and again instead.
        if matches!(cause, SubscriptionCause::Refused(response) if !is_passing(response) && response.status() != 481) {
            self.grant(&key);
        }
        self.retry_later(key);
    }

    fn grant(&mut self, key: &Holding) {
        let Some(wish) = self.aliases.wishes.get_mut(key) else { return };
        let (alias, user) = key.clone();
        if !std::mem::replace(&mut wish.is_held, true) {
            self.cx.journal.log(Level::Info, format!("{user} acts as {alias}"));
        }
        wish.is_delay_noted = false;
        if wish.askers.contains(&None) {
            self.cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome: Ok(AliasState::Active) });
        }
        let accepted = Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", u32::MAX);
        self.answer_vehicles(key, &accepted);
    }

    fn end_wish(&mut self, key: &Holding, why: Refusal) {
        self.stop_following(key);
        let refused = headers::refusal(self.cx.directory, &Refusal { status: 403, ..why.clone() });
        self.answer_vehicles(key, &refused);
        let Some(wish) = self.aliases.wishes.remove(key) else { return };
        let (alias, user) = key.clone();
        self.aliases.changed.push(alias.clone());
        self.cx.roles.tell_controlling(AliasRequest::Changed { user: user.clone(), alias: alias.clone() }.into());
        if wish.askers.contains(&None) {
            let may_take = |it: &crate::config::User| it.rights.allows(Right::TakeoverFunctionalAliasOtherUser);
            let is_offered = !wish.is_held
                && why.cause.ends_with(MAY_BE_TAKEN)
                && self.cx.directory.profile_of(&user).is_some_and(may_take);
            let outcome = if is_offered { Ok(AliasState::TakeOverPossible) } else { Err(why) };
            self.cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome });
        }
    }

    fn answer_vehicles(&mut self, key: &Holding, response: &Response) {
        let waiting = self.aliases.wishes.get_mut(key).map(|wish| std::mem::take(&mut wish.waiting));
        waiting.into_iter().flatten().for_each(|tx| self.sip.respond(self.cx.now, tx, response.clone()));
    }

    fn stop_following(&mut self, key: &Holding) {
        let Some(wish) = self.aliases.wishes.get_mut(key) else { return };
        wish.is_confirmed = false;
        if let Some(id) = wish.subscription.take() {
            self.aliases.followed.remove(&id);
            self.sip.end_subscription(self.cx.now, id, "noresource");
        }
    }

    /// The owner cannot be asked now. What the user has been told stands meanwhile.
    fn put_off(&mut self, key: &Holding, why: &Refusal) {
        let Some(wish) = self.aliases.wishes.get_mut(key) else { return };
        if wish.askers.contains(&None) && !std::mem::replace(&mut wish.is_delay_noted, true) {
            let why = Refusal::new(0, CLAUSE, format!("the alias {} waits for its owner: {}", key.0, why.cause));
            self.cx.journal.refused(self.cx.now, key.1.as_str(), Method::Publish.as_str(), &why);
        }
        self.answer_vehicles(key, &Response::new(480));
        self.retry_later(key.clone());
    }

    fn retry_later(&mut self, key: Holding) {
        if self.aliases.wishes.get_mut(&key).is_some_and(|wish| !std::mem::replace(&mut wish.is_queued, true)) {
            self.aliases.retries.push_back((self.cx.now + RETRY_WAIT, key));
            self.aliases.wake_at(self.cx.now + RETRY_WAIT);
        }
    }

    pub(super) fn retry_wishes(&mut self) {
        for _ in 0..SLICE {
            let Some((_, key)) = self.aliases.retries.pop_front_if(|(at, _)| *at <= self.cx.now) else { return };
            let Some(wish) = self.aliases.wishes.get_mut(&key) else { continue };
            if std::mem::take(&mut wish.is_queued) && !wish.is_confirmed {
                self.publish(&key);
            }
        }
    }

    pub(super) fn hasten_retries(&mut self) {
        self.aliases.retries.iter_mut().for_each(|(at, _)| *at = self.cx.now);
        if !self.aliases.retries.is_empty() {
            self.aliases.wake_at(self.cx.now);
        }
    }

    /// What the peer has said may no longer be true.
    pub(crate) fn doubt_wishes(&mut self, peer: PeerIndex) {
        let is_its = |(alias, _): &&Holding| {
            self.cx.directory.owner_of_alias(alias).is_none_or(|it| it == peer || it == PeerIndex::ABSENT_VEHICLE)
        };
        for key in self.aliases.wishes.keys().filter(is_its).cloned().collect::<Vec<_>>() {
            self.stop_following(&key);
            self.retry_later(key);
        }
    }
}
