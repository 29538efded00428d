//! Subscriptions to the keys of groups (TS 24.481 7.7, TS 33.180 5.7.2).
//!
//! A key is sealed for each handset away from the core, so a SUBSCRIBE is answered only when its first NOTIFY can follow.

use std::time::{Duration, Instant};

use ::keys::{KeyId, Parameters};
use bodies::GroupKeys;
use serde::{Deserialize, Serialize};
use sip::SubscriptionId;

use super::DocumentsCx;
use crate::boundary::ClientId;
use crate::directory::{MemberIndex, UserIndex};
use crate::group_keys::FarEnd;
use crate::id::Id;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "TS 24.481 7.7";
/// With so many keys and a full list of documents, a NOTIFY is within the 64 KiB of a SIP message.
const MAX_GROUPS: usize = 12;
/// No more keys than this are being sealed at once, so that the most pressing of a long list can go next.
const MAX_JOBS: usize = 32;
/// A handset may answer a NOTIFY, and then refuse a key that was sealed longer ago than its tolerance for clocks.
const FRESH: Duration = Duration::from_secs(60);
const LONGEST_SELECTOR: usize = 512;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FollowedKey {
    selector: String,
    group: Id,
    /// What the NOTIFYs carry.
    sealed: Option<Sealed>,
    /// The key in the last NOTIFY that the handset accepted.
    taken: Option<u32>,
    /// The tag of the job that seals the next.
    #[serde(skip)]
    job: Option<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Sealed {
    key: u32,
    activation: u64,
    /// Only the user can open it.
    message: Vec<u8>,
    /// Without it the key is sealed again. After a restart that makes it the latest: the stored state may be behind the
    /// handset, which would then go on talking under a key that the gateway does not know.
    #[serde(skip)]
    at: Option<Instant>,
}

/// Why a key is to be sealed, the most pressing first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    First,
    Replacement,
    Repeat,
}

/// A key that is being sealed.
pub(super) struct Job {
    subscription: SubscriptionId,
    key: KeyId,
    activation: u64,
}

impl FollowedKey {
    /// Takes the selectors of keys out of `paths`. What is `known` of one stays.
    pub(super) fn take_from(paths: &mut Vec<String>, known: &[Self]) -> Result<Vec<Self>, Refusal> {
        let mut keys = Vec::<Self>::new();
        paths.retain(|selector| {
            let Some(group) = GroupKeys::group_of(selector).filter(|_| selector.len() <= LONGEST_SELECTOR) else {
                return true;
            };
            let new =
                || Self { selector: selector.clone(), group: Id::new(group), sealed: None, taken: None, job: None };
            if keys.len() <= MAX_GROUPS && keys.iter().all(|it| it.selector != *selector) {
                keys.push(known.iter().find(|it| it.selector == *selector).cloned().unwrap_or_else(new));
            }
            false
        });
        require(keys.len() <= MAX_GROUPS, || {
            Refusal::new(413, CLAUSE, format!("one subscription is limited to the keys of {MAX_GROUPS} groups"))
        })?;
        Ok(keys)
    }

    fn note_accepted(&mut self, now: Instant) {
        match self.sealed.as_mut().filter(|sealed| self.taken != Some(sealed.key)) {
            Some(sealed) if sealed.at.is_some_and(|at| now < at + FRESH) => self.taken = Some(sealed.key),
            Some(stale) => stale.at = None,
            None => {}
        }
    }

    pub(super) fn group(&self) -> &Id {
        &self.group
    }

    pub(super) fn element(&self) -> GroupKeys {
        GroupKeys::new(&self.selector, self.sealed.iter().map(|it| (it.key.to_string(), it.message.clone())))
    }
}

impl DocumentsCx<'_, '_> {
    /// 7.7.12: only a member has the key. So has a radio check on the gateway, for the group that it checks.
    pub(super) fn may_have_key(&self, client: ClientId, user: UserIndex, group: &Id, reads_groups: bool) -> bool {
        let (directory, is_checked) = (self.cx.directory, self.clients.checked_group(client) == Some(group));
        let (user, index) = (directory.user_id(user), directory.find_group(group));
        let is_member = index.is_some_and(|index| directory.find_member(index, user).is_some());
        let reads_groups = reads_groups || client.is_console();
        let is_checker = index.is_some() && *user == directory.own_member(MemberIndex::RadioCheck).1;
        directory.config.keys.is_some() && ((is_member && reads_groups) || (is_checked && (is_member || is_checker)))
    }

    /// Has each key that the handset is owed sealed, and withdraws those that it may no longer have. Returns whether
    /// one was withdrawn.
    pub(super) fn review_keys(&mut self, id: SubscriptionId) -> bool {
        let mut has_withdrawn = false;
        for at in 0..self.followers.all.get(&id).map_or(0, |follower| follower.keys.len()) {
            has_withdrawn |= self.review_key(id, at).unwrap_or(false);
        }
        has_withdrawn
    }

    fn review_key(&mut self, id: SubscriptionId, at: usize) -> Option<bool> {
        let follower = self.followers.all.get(&id)?;
        let (client, group) = (self.clients.get(follower.client)?, follower.keys[at].group.clone());
        if !self.may_have_key(client.id, client.user, &group, follower.interest.reads_groups) {
            self.cx.note_key_unfollowed(client.id, &group, id);
            let followed = &mut self.followers.all.get_mut(&id)?.keys[at];
            (followed.taken, followed.job) = (None, None);
            return Some(followed.sealed.take().is_some());
        }
        let key = self.cx.group_key(&group)?;
        let followed = &mut self.followers.all.get_mut(&id)?.keys[at];
        let in_hand = followed.job.and_then(|tag| self.followers.jobs.get(&tag)).map(|job| job.key);
        let sealed = followed.sealed.as_ref();
        if in_hand.or(sealed.filter(|it| it.at.is_some()).map(|it| KeyId(it.key))) == Some(key.id()) {
            return Some(false);
        }
        let is_held = followed.taken == Some(key.id().0);
        let need = sealed.map_or(Need::First, |_| if is_held { Need::Repeat } else { Need::Replacement });
        followed.job = None;
        if self.followers.jobs.len() >= MAX_JOBS {
            self.followers.awaiting_room.insert((need, id));
            return Some(false);
        }
        let directory = self.cx.directory;
        let date = self.cx.key_time();
        let after_last = followed.sealed.as_ref().map_or(0, |it| it.activation + 1);
        let mut parameters = Parameters::default();
        parameters.activation = self.cx.group_keys.activation(&group, date).max(after_last);
        parameters.groups.extend(directory.group_id(&group).map(|id| id.to_string()));
        parameters.is_shared_with_gateway = directory.config.keys.as_ref().is_some_and(|keys| keys.reseal);
        let tag = *followed.job.insert(self.cx.ids.serial());
        self.followers.jobs.insert(tag, Job { subscription: id, key: key.id(), activation: parameters.activation });
        let (from, to) = (directory.own_identity(), directory.user_id(client.user).as_str());
        self.cx.key_jobs.seal_group_key(tag, client.keys.sealing(&from, to, key, date, Some(parameters)));
        Some(false)
    }

    /// Whether a key that the handset may have is not in its NOTIFY yet.
    pub(super) fn awaits_keys(&self, id: SubscriptionId) -> bool {
        let Some(follower) = self.followers.all.get(&id) else { return false };
        let Some(client) = self.clients.get(follower.client) else { return false };
        let may_have = |group| self.may_have_key(client.id, client.user, group, follower.interest.reads_groups);
        follower.keys.iter().any(|it| it.sealed.is_none() && may_have(&it.group))
    }

    pub(in crate::participating) fn key_sealed(&mut self, tag: u64, outcome: Result<Vec<u8>, ::keys::Error>) {
        if let Some(job) = self.followers.jobs.remove(&tag) {
            self.pass_on_key(tag, job, outcome);
        }
        while self.followers.jobs.len() < MAX_JOBS
            && let Some((_, id)) = self.followers.awaiting_room.pop_first()
        {
            self.review(id, self.sip.is_informed(id));
        }
    }

    fn pass_on_key(&mut self, tag: u64, job: Job, outcome: Result<Vec<u8>, ::keys::Error>) -> Option<()> {
        let Job { subscription: id, key, activation } = job;
        let follower = self.followers.all.get_mut(&id)?;
        let (client, at) = (follower.client, follower.keys.iter().position(|it| it.job == Some(tag))?);
        let group = follower.keys[at].group.clone();
        follower.keys[at].job = None;
        match outcome {
            // The handset's user may be the very one whom the new key shuts out.
            Ok(_) if self.cx.group_key(&group).map(|it| it.id()) != Some(key) => {
                self.review(id, self.sip.is_informed(id));
            }
            Ok(message) => {
                self.followers.all.get_mut(&id)?.keys[at].sealed =
                    Some(Sealed { key: key.0, activation, message, at: Some(self.cx.now) });
                // First, since the handset may talk under the key before its answer arrives.
                self.cx.rekey_legs_to(&group, FarEnd::Handset(client));
                self.tell(id);
            }
            Err(error) => {
                let refusal = Refusal::new(500, CLAUSE, format!("the key of {group} cannot be sealed for it: {error}"));
                self.give_up(id, &refusal);
            }
        }
        Some(())
    }

    /// The handset has accepted its latest NOTIFY, or has refused it or not answered.
    pub(in crate::participating) fn notify_answered(&mut self, id: SubscriptionId, is_accepted: bool) {
        let Some(follower) = self.followers.all.get_mut(&id) else { return };
        if is_accepted {
            follower.keys.iter_mut().for_each(|it| it.note_accepted(self.cx.now));
            self.note_keys_taken(id);
            self.review_keys(id);
            return;
        }
        let client = follower.client;
        follower.keys.iter().for_each(|it| self.cx.note_key_unfollowed(client, &it.group, id));
        self.note_setback(client, "the handset did not accept a NOTIFY with its group's key");
    }

    pub(super) fn note_keys_taken(&mut self, id: SubscriptionId) {
        let Some(follower) = self.followers.all.get(&id) else { return };
        for (group, key) in follower.keys.iter().filter_map(|it| Some((&it.group, KeyId(it.taken?)))) {
            self.cx.note_key_taken(follower.client, group, key, id);
        }
    }

    /// A handset that only fetches is sent one last NOTIFY, whose answer nobody waits for.
    pub(super) fn note_keys_left(
        &mut self,
        id: SubscriptionId,
        client: ClientId,
        keys: &[FollowedKey],
        were_sent: bool,
    ) {
        for FollowedKey { group, sealed, .. } in keys {
            if let Some(sealed) = sealed.as_ref().filter(|_| were_sent) {
                self.cx.note_key_taken(client, group, KeyId(sealed.key), id);
            }
            self.cx.note_key_unfollowed(client, group, id);
        }
    }
}
