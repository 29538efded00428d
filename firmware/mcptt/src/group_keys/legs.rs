//! Which group keys the far end of each leg holds, and what the fast path is told of that.
//!
//! Handsets take a new key at different moments. Until one has, voice is sealed again for it under the key that it had,
//! so a roll leaves no gap. That lasts only while its NOTIFY is under way, since the old key may be in the wrong hands.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use ::keys::{Key, KeyId};
use contract::{LegId, Slot, VoiceKey, VoiceKeys};
use sip::SubscriptionId;

use super::{GroupKeys, SLICE};
use crate::boundary::ClientId;
use crate::context::Context;
use crate::directory::{GroupIndex, PeerIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::status::{Event, EventKind};

pub(crate) const LACKS_KEY: &str =
    "it has not taken the group's present key from this gateway, and hears nothing without it";

/// How long a handset is taken to keep its former key, and how long one in a call is given to take the present one.
const GRACE: Duration = Duration::from_secs(5);

/// How long a handset that has restarted is given to fetch a key again, before it is brought into a call without.
pub(crate) const TIME_TO_FETCH: Duration = Duration::from_secs(2);

/// Who is behind a place in a call.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FarEnd {
    Handset(ClientId),
    Vehicle(Slot),
    /// One of its users, or as a focus its side of a patch.
    Peer {
        peer: PeerIndex,
        is_focus: bool,
    },
    /// Another call in this box, or the announcer.
    Gateway,
}

#[derive(Default)]
pub(super) struct Legs {
    all: BTreeMap<LegId, KeyedLeg>,
    by_group: BTreeMap<Id, BTreeSet<(FarEnd, LegId)>>,
    holdings: BTreeMap<ClientId, BTreeMap<Id, Holding>>,
    /// The fast path is yet to be told of these.
    outdated: BTreeSet<LegId>,
    /// Handsets in calls that have been without the key for [`GRACE`].
    without_key: BTreeSet<LegId>,
    /// In the order in which they fall due.
    checks: VecDeque<(Instant, Check)>,
}

struct KeyedLeg {
    /// The group whose call it is in.
    owner: GroupIndex,
    far_end: FarEnd,
    user: Id,
    /// Whose keys are used in the call. A handset uses the first of them that it has.
    groups: Vec<Id>,
    is_protected: bool,
}

struct Holding {
    taken: KeyId,
    former: Option<KeyId>,
    /// The subscription by which it will be given the next key.
    follows: Option<SubscriptionId>,
    /// The handset may have lost the key then.
    restarted: Option<Instant>,
}

enum Check {
    FormerKey { client: ClientId, group: Id, taken: KeyId },
    HasKey(LegId),
}

impl Legs {
    pub(super) fn next_deadline(&self, at_once: Instant) -> Option<Instant> {
        if self.outdated.is_empty() { self.checks.front().map(|&(at, _)| at) } else { Some(at_once) }
    }

    pub(super) fn key_changed(&mut self, group: &Id) {
        self.outdated.extend(self.by_group.get(group).into_iter().flatten().map(|&(_, leg)| leg));
    }

    fn remove(&mut self, id: LegId) -> Option<KeyedLeg> {
        let leg = self.all.remove(&id)?;
        self.outdated.remove(&id);
        self.without_key.remove(&id);
        for group in &leg.groups {
            let others = self.by_group.entry(group.clone()).or_default();
            others.remove(&(leg.far_end, id));
            if others.is_empty() {
                self.by_group.remove(group);
            }
        }
        Some(leg)
    }
}

impl GroupKeys {
    /// The keys of a group that a handset is known to open, the best first.
    fn held_by(&self, client: ClientId, group: &Id) -> Vec<&Key> {
        let holding = self.legs.holdings.get(&client).and_then(|holdings| holdings.get(group));
        let Some((holding, chain)) = holding.zip(self.chains.get(group)) else { return Vec::new() };
        let is_usable = holding.follows.is_some() || chain.keys.front().map(Key::id) == Some(holding.taken);
        let ids = [holding.taken].into_iter().chain(holding.former).filter(|_| is_usable);
        ids.map_while(|id| chain.keys.iter().find(|key| key.id() == id)).collect()
    }

    /// Empty if that is not known.
    fn held_on(&self, leg: &KeyedLeg) -> Vec<&Key> {
        let of_group = |group: &Id| match leg.far_end {
            FarEnd::Handset(client) => self.held_by(client, group),
            FarEnd::Vehicle(slot) => Vec::from_iter(self.elsewhere.get(&(slot, group.clone()))),
            FarEnd::Peer { .. } | FarEnd::Gateway => Vec::new(),
        };
        leg.groups.iter().map(of_group).find(|keys| !keys.is_empty()).unwrap_or_default()
    }

    /// Whether a leg leads to a handset that is in a protected call, and is not known to have its key.
    pub(crate) fn lacks_key(&self, leg: LegId) -> bool {
        let of_handset =
            |leg: &&KeyedLeg| leg.is_protected && matches!(leg.far_end, FarEnd::Handset(it) if !it.is_guest());
        self.legs.all.get(&leg).filter(of_handset).is_some_and(|leg| self.held_on(leg).is_empty())
    }

    /// The same by handset and group.
    pub(crate) fn is_without_key(&self, client: ClientId, group: &Id) -> bool {
        self.legs_to(group, FarEnd::Handset(client)).into_iter().any(|leg| self.lacks_key(leg))
    }

    /// The user and the group, for each such handset that has had time to take the key.
    pub(crate) fn left_without_key(&self) -> impl Iterator<Item = (&Id, &Id)> {
        let legs = self.legs.without_key.iter().filter_map(|leg| self.legs.all.get(leg));
        legs.filter_map(|leg| Some((&leg.user, leg.groups.last()?)))
    }

    /// The group's key that a handset last took.
    pub(crate) fn taken_by(&self, client: ClientId, group: &Id) -> Option<KeyId> {
        Some(self.legs.holdings.get(&client)?.get(group)?.taken)
    }

    pub(crate) fn holds(&self, client: ClientId, group: &Id) -> bool {
        !self.held_by(client, group).is_empty()
    }

    pub(crate) fn groups_held_by(&self, client: ClientId) -> impl Iterator<Item = &Id> {
        let taken = self.legs.holdings.get(&client).into_iter().flat_map(BTreeMap::keys);
        taken.filter(move |group| self.holds(client, group))
    }

    pub(crate) fn has_given_keys_to(&self, client: ClientId) -> bool {
        self.legs.holdings.contains_key(&client)
    }

    /// It is still taken to hold its keys, since some handsets keep them, and some only seem to have restarted.
    pub(crate) fn note_restart(&mut self, now: Instant, client: ClientId) {
        let holdings = self.legs.holdings.get_mut(&client).into_iter().flat_map(BTreeMap::values_mut);
        holdings.for_each(|holding| holding.restarted = Some(now));
    }

    pub(crate) fn is_fetching_key(&self, now: Instant, client: ClientId, group: &Id) -> bool {
        let restarted = self.legs.holdings.get(&client).and_then(|holdings| holdings.get(group)?.restarted);
        restarted.is_some_and(|at| now < at + TIME_TO_FETCH)
    }

    pub(crate) fn forget_handset(&mut self, client: ClientId) {
        self.legs.holdings.remove(&client);
    }

    fn legs_to(&self, group: &Id, far_end: FarEnd) -> Vec<LegId> {
        let legs = self.legs.by_group.get(group).into_iter();
        legs.flat_map(|legs| legs.range((far_end, LegId(0))..=(far_end, LegId(u16::MAX)))).map(|it| it.1).collect()
    }

    /// One that is not known to hold any key may have the present one from another vehicle, which derives the same.
    fn voice_keys(&self, leg: &KeyedLeg) -> VoiceKeys {
        let mut held = self.held_on(leg);
        held.extend(leg.groups.first().and_then(|group| self.present(group)).filter(|_| held.is_empty()));
        let chains = leg.groups.iter().filter_map(|group| self.chains.get(group));
        let others = chains.flat_map(|chain| &chain.keys).filter(|key| !held.contains(key));
        let user = matches!(leg.far_end, FarEnd::Handset(_)).then_some(&leg.user);
        let all = held.iter().map(|&key| (key, true)).chain(others.map(|key| (key, false)));
        VoiceKeys::new(all.filter_map(|(key, is_held)| voice_key(key, user, is_held)))
    }
}

fn voice_key(key: &Key, user: Option<&Id>, is_held: bool) -> Option<VoiceKey> {
    let guk_id = user.map(|user| key.guk_id(user.as_str()).0);
    Some(VoiceKey::new(srtp::GroupKey::new(key.id().0, key.secret().expose(), key.rand())?, guk_id, is_held))
}

impl Context<'_> {
    /// A leg has a place in the call of `owner`, which uses the keys of `groups`.
    pub(crate) fn key_leg(
        &mut self,
        (owner, id): (GroupIndex, LegId),
        (far_end, user): (FarEnd, Id),
        groups: Vec<Id>,
        is_protected: bool,
    ) {
        let groups = if is_protected { groups } else { Vec::new() };
        groups.iter().for_each(|group| _ = self.group_key(group));
        let legs = &mut self.group_keys.legs;
        legs.remove(id);
        groups.iter().for_each(|group| _ = legs.by_group.entry(group.clone()).or_default().insert((far_end, id)));
        legs.all.insert(id, KeyedLeg { owner, far_end, user, groups, is_protected });
        self.rekey_leg(id);
    }

    /// A pre-established session's leg goes on to other calls.
    pub(crate) fn unkey_leg(&mut self, owner: GroupIndex, id: LegId) {
        if self.group_keys.legs.all.get(&id).is_some_and(|leg| leg.owner == owner) {
            self.group_keys.legs.remove(id);
            self.fast_path.set_voice_keys(id, None);
        }
    }

    pub(crate) fn rekey_leg(&mut self, id: LegId) {
        let Some(leg) = self.group_keys.legs.all.get(&id) else { return };
        let keys = match leg.far_end {
            _ if !leg.is_protected => VoiceKeys::plain(),
            FarEnd::Peer { peer, .. } => {
                VoiceKeys::new(self.directory.peer(peer).spk.iter().filter_map(|key| voice_key(key, None, true)))
            }
            _ if self.group_keys.root.is_none() => return,
            _ => self.group_keys.voice_keys(leg),
        };
        self.fast_path.set_voice_keys(id, Some(keys));
        let (lacks_key, legs) = (self.group_keys.lacks_key(id), &mut self.group_keys.legs);
        legs.outdated.remove(&id);
        match lacks_key {
            true => legs.checks.push_back((self.now + GRACE, Check::HasKey(id))),
            false => _ = legs.without_key.remove(&id),
        }
    }

    pub(crate) fn rekey_legs_to(&mut self, group: &Id, far_end: FarEnd) {
        self.group_keys.legs_to(group, far_end).into_iter().for_each(|leg| self.rekey_leg(leg));
    }

    /// A handset has answered the NOTIFY that brought it a key.
    pub(crate) fn note_key_taken(&mut self, client: ClientId, group: &Id, taken: KeyId, by: SubscriptionId) {
        let legs = &mut self.group_keys.legs;
        let holdings = legs.holdings.entry(client).or_default();
        let before = holdings.get(group);
        let former = before.and_then(|it| if it.taken == taken { it.former } else { Some(it.taken) });
        holdings.insert(group.clone(), Holding { taken, former, follows: Some(by), restarted: None });
        if former.is_some() {
            legs.checks.push_back((self.now + GRACE, Check::FormerKey { client, group: group.clone(), taken }));
        }
        self.rekey_legs_to(group, FarEnd::Handset(client));
    }

    /// The subscription has ended, or its handset does not take what it is sent.
    pub(crate) fn note_key_unfollowed(&mut self, client: ClientId, group: &Id, by: SubscriptionId) {
        let holding = self.group_keys.legs.holdings.get_mut(&client).and_then(|holdings| holdings.get_mut(group));
        if holding.and_then(|holding| holding.follows.take_if(|it| *it == by)).is_some() {
            self.rekey_legs_to(group, FarEnd::Handset(client));
        }
    }

    pub(super) fn work_on_keyed_legs(&mut self) {
        for _ in 0..SLICE {
            let (now, legs) = (self.now, &mut self.group_keys.legs);
            if let Some(leg) = legs.outdated.pop_first() {
                self.rekey_leg(leg);
                continue;
            }
            match legs.checks.pop_front_if(|(at, _)| *at <= now) {
                Some((_, Check::HasKey(leg))) => self.report_if_without_key(leg),
                Some((_, Check::FormerKey { client, group, taken })) => {
                    let holding = legs.holdings.get_mut(&client).and_then(|holdings| holdings.get_mut(&group));
                    holding.filter(|it| it.taken == taken).into_iter().for_each(|it| it.former = None);
                    self.rekey_legs_to(&group, FarEnd::Handset(client));
                }
                None => return,
            }
        }
    }

    fn report_if_without_key(&mut self, id: LegId) {
        if self.group_keys.lacks_key(id)
            && self.group_keys.legs.without_key.insert(id)
            && let Some(leg) = self.group_keys.legs.all.get(&id)
        {
            let (user, group) = (leg.user.to_string(), leg.groups.last().map(Id::to_string));
            let detail = format!("a handset of {user} is in the call, but {LACKS_KEY}");
            let text = format!("{}: {detail}", group.as_deref().unwrap_or_default());
            let event = Event { group, user: Some(user), detail: Some(detail), ..Event::new(EventKind::Gateway) };
            self.journal.record(Level::Warn, text, event);
        }
    }
}
