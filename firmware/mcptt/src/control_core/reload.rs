//! Takes a new configuration while calls go on.
//!
//! Indexing it and comparing it with the old one need no core, so another thread can do both. The core then replaces
//! its directory at once, and brings the users, groups and aliases that differ into line a slice at a time.
//!
//! No decision is made on a mixture of the two. Until the last slice, SIP, timers and storage wait. What arrives on a
//! leg is served at once, after the leg's call and everyone in it have been taken out of turn. Anything else finishes
//! the reload first.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use contract::{Event, LegId};
use sip::Flow;

use super::{Core, Dispatch, Input, Wait};
use crate::config::{Config, Group, Member, Patch, Peer, User};
use crate::directory::{Differences, Directory, MemberIndex, UserIndex};
use crate::documents::Catalogue;
use crate::fleet;
use crate::id::Id;
use crate::storage::Key;

/// How many users, members or holders of an alias are dealt with before the caller can bring in floor messages.
const SLICE: usize = 16;
/// The same for the messages that have waited.
const MESSAGE_SLICE: usize = 4;
/// While more than this waits, the floor waits too.
const MAX_WAITING_BYTES: usize = 8 << 20;

/// The configuration that a core has, for use on any thread. It is large, so a caller in a hurry keeps this until the
/// reload is over, and drops it on another thread.
#[derive(Clone)]
pub struct SiteInUse(Arc<Directory>);

/// A configuration that is ready for [`Core::begin_reload`].
pub struct PreparedReload {
    new: Arc<Directory>,
    work: Work,
}

/// What is left to do.
struct Work {
    old: Arc<Directory>,
    differences: Differences,
    /// To end before the directory is replaced.
    dropped_patches: Vec<Id>,
    /// Each with whether the old configuration had it too.
    patches: VecDeque<(Patch, bool)>,
}

#[derive(Default)]
pub(super) struct Reloading {
    work: Option<Work>,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
}

enum Waiting {
    Message(Flow, Vec<u8>, Wait),
    Closed(Flow),
    Fleet(fleet::Event),
    Key(crate::keys::Done),
}

impl Waiting {
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Message(_, bytes, _) | Self::Fleet(fleet::Event::Message { bytes, .. }) => bytes.len(),
                Self::Closed(_) | Self::Fleet(_) | Self::Key(_) => 0,
            }
    }
}

impl Reloading {
    /// Whether some state is still in line with the old configuration.
    pub(super) fn is_partial(&self) -> bool {
        self.work.is_some()
    }
}

impl PreparedReload {
    /// What the core will have.
    pub fn site(&self) -> SiteInUse {
        SiteInUse(self.new.clone())
    }
}

impl SiteInUse {
    pub fn domain(&self) -> &str {
        &self.0.config.domain
    }

    /// Its lists of users, groups and peers also hold what a reload has removed.
    pub fn settings(&self) -> &Config {
        &self.0.config
    }

    /// By any spelling of the MCPTT ID.
    pub fn user(&self, id: &str) -> Option<&User> {
        self.0.profile_of(&Id::new(id))
    }

    /// This and the next three leave out what a reload has removed.
    pub fn users(&self) -> impl Iterator<Item = &User> {
        self.0.users_from(0).map(|(_, index)| self.0.user(index))
    }

    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.0.groups_from(0).map(|(_, index)| self.0.group(index))
    }

    /// Those of every group.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.0.groups_from(0).flat_map(move |(_, group)| {
            let members = self.0.group(group).members.iter().enumerate();
            members.filter(move |&(at, _)| self.0.has_member(group, MemberIndex::Listed(at))).map(|(_, it)| it)
        })
    }

    /// Each group, with its members' IDs.
    pub fn groups_with_members(&self) -> impl Iterator<Item = (&Group, Vec<&str>)> {
        self.0.groups_from(0).map(|(_, index)| {
            let (group, is_kept) =
                (self.0.group(index), |&(at, _): &_| self.0.has_member(index, MemberIndex::Listed(at)));
            (group, group.members.iter().enumerate().filter(is_kept).map(|(_, member)| &*member.id).collect())
        })
    }

    pub fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.0.config.peers.iter().filter(|peer| !peer.domain.is_empty())
    }

    pub(crate) fn directory(&self) -> &Directory {
        &self.0
    }

    /// The documents that handsets fetch, if the site has `[web]`.
    pub fn catalogue(&self) -> Option<Arc<Catalogue>> {
        self.0.catalogue.clone()
    }

    /// Reloads can remove only so much between two restarts. The second half of that is kept for the operator.
    pub fn has_room_for_users_changes(&self) -> bool {
        !self.0.is_half_cluttered()
    }

    /// Whether no reload has come between the two.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// A copy for a second gateway on the same box. It has no peers, SIP core or patches, which are this gateway's own.
    pub fn config_for_stand_in(&self) -> Config {
        let groups = self.0.groups_from(0).map(|(_, index)| {
            let (mut group, mut positions) = (self.0.group(index).clone(), 0..);
            group
                .members
                .retain(|_| positions.next().is_some_and(|at| self.0.has_member(index, MemberIndex::Listed(at))));
            group
        });
        let (users, groups) = (self.users().cloned().collect(), groups.collect());
        let (peers, patches) = (Vec::new(), Vec::new());
        Config { users, groups, peers, sip_core: None, patches, second_address: None, ..self.0.config.clone() }
    }

    /// Does the slow part of a reload. The error is that of [`Core::restart_needed_for`].
    pub fn prepare_reload(&self, config: Config) -> Result<PreparedReload, &'static str> {
        self.restart_needed_for(&config).map_or(Ok(()), Err)?;
        let (old, new) = (self.0.clone(), self.0.successor(config));
        let (before, after) = (&old.config.patches, &new.config.patches);
        let dropped_patches = before.iter().filter(|it| !after.contains(it)).map(|it| Id::new(&it.id)).collect();
        let patches = after.iter().map(|patch| (patch.clone(), before.contains(patch))).collect();
        let work = Work { differences: Differences::between(&old, &new), old, dropped_patches, patches };
        Ok(PreparedReload { new: Arc::new(new), work })
    }

    /// The first setting in `config` that a reload cannot change. It is quick.
    pub fn restart_needed_for(&self, config: &Config) -> Option<&'static str> {
        let own = &self.0.config;
        let differences = [
            (own.domain != config.domain, "gateway.domain"),
            (own.address != config.address, "network.address or network.sip_port"),
            (own.second_address != config.second_address, "network.second_address"),
            (own.ports != config.ports, "network.media_ports"),
            (own.tls_port != config.tls_port, "tls.listen_port"),
            (own.sip_core != config.sip_core, "sip_core"),
            (own.challenge_every_request != config.challenge_every_request, "gateway.challenge_every_request"),
            (own.digest_algorithms != config.digest_algorithms, "gateway.digest_algorithms"),
            (own.no_answer_timeout != config.no_answer_timeout, "gateway.no_answer_timeout"),
            (self.0.is_cluttered(), "so many entries"),
        ];
        differences.into_iter().find_map(|(differs, key)| differs.then_some(key))
    }
}

impl Core {
    /// Why [`Core::reload`] cannot take `config`, usually the site file's key that differs.
    pub fn restart_needed_for(&self, config: &Config) -> Option<&'static str> {
        self.site_in_use().restart_needed_for(config)
    }

    /// Takes a new configuration, unless it needs a restart. Only those who have lost the right to be in a call leave it.
    ///
    /// With a large site this takes long. [`Core::begin_reload`] does the same without holding up the floor.
    pub fn reload(&mut self, now: Instant, config: Config) -> Result<(), &'static str> {
        self.replace_directory(now, self.site_in_use().prepare_reload(config)?);
        self.finish_reload(now);
        Ok(())
    }

    pub fn site_in_use(&self) -> SiteInUse {
        SiteInUse(self.directory.clone())
    }

    /// Does one slice of a reload, and leaves the rest to [`Input::Timeout`]. Returns false, and changes nothing, if
    /// another reload has come since this one's [`SiteInUse`] was taken.
    #[must_use]
    pub fn begin_reload(&mut self, now: Instant, prepared: PreparedReload) -> bool {
        let is_current = Arc::ptr_eq(&prepared.work.old, &self.directory);
        if is_current {
            self.replace_directory(now, prepared);
            self.advance_reload(now, SLICE);
        }
        is_current
    }

    /// Whether a reload, or the SIP that has waited for it, is still being worked off.
    pub fn is_reloading(&self) -> bool {
        self.reloading.is_partial() || !self.reloading.waiting.is_empty()
    }

    fn replace_directory(&mut self, now: Instant, PreparedReload { new, mut work }: PreparedReload) {
        for id in &work.dropped_patches {
            // The operator may have ended it already.
            let _ = self.unpatch(now, id.as_str());
        }
        // One that could not be made gets another try.
        work.patches.retain(|(patch, is_old)| !(*is_old && self.controlling.has_had_patch(&Id::new(&patch.id))));
        work.patches.extend(self.end_mutual_aid(now, &new.config.peers).into_iter().map(|patch| (patch, false)));
        self.dispatch(now, |dispatch| dispatch.peers_cx().prepare_for(&new.config.peers));
        self.spk_uses.prepare_for(&self.directory.config.peers, &new.config.peers);
        if !(self.directory.config.areas.is_empty() && new.config.areas.is_empty()) {
            self.participating.review_areas(now);
        }
        let records_otherwise = self.directory.config.recording != new.config.recording;
        self.directory = new;
        let config = &self.directory.config;
        if config.keys.is_some() || config.groups.iter().any(|group| config.requires_protection_in(group)) {
            self.participating.review_keys(now);
        }
        self.review_group_keys(now);
        self.journal.know_users_of(&self.directory);
        self.controlling.add_groups_of(&self.directory);
        if records_otherwise {
            self.dispatch(now, |dispatch| dispatch.controlling.review_recording(&mut dispatch.cx));
        }
        if work.differences.may_break_patches {
            self.dispatch(now, |dispatch| dispatch.controlling.end_broken_patches(&mut dispatch.cx));
        }
        // These rows name peers. Every other row is noted by the step that changes it.
        for key in [Key::Remains, Key::Withdrawals] {
            self.ledger.iter_mut().for_each(|ledger| ledger.note(now, key.clone()));
        }
        self.reloading.work = Some(work);
    }

    pub(super) fn finish_reload(&mut self, now: Instant) {
        while self.reloading.is_partial() {
            self.advance_reload(now, usize::MAX);
        }
    }

    fn advance_reload(&mut self, now: Instant, most: usize) {
        // Taken out, or `dispatch` would finish it.
        let Some(mut work) = self.reloading.work.take() else { return };
        if self.dispatch(now, |dispatch| dispatch.reload_slice(&mut work, most)) {
            work.patches.pop_front().into_iter().for_each(|(patch, _)| self.make_configured_patch(now, patch));
            if work.patches.is_empty() {
                return;
            }
        }
        self.reloading.work = Some(work);
    }

    pub(super) fn handle_while_reloading(&mut self, now: Instant, input: Input<'_>) {
        match input {
            Input::FastPath(Event::Sip { from, message }, wait) => {
                self.postpone(now, Waiting::Message(Flow::udp(from), message, wait))
            }
            Input::Message(flow, message, wait) => self.postpone(now, Waiting::Message(flow, message.to_vec(), wait)),
            Input::Closed(flow) => self.postpone(now, Waiting::Closed(flow)),
            Input::Key(done) => self.postpone(now, Waiting::Key(done)),
            Input::Fleet(event) => self.postpone(now, Waiting::Fleet(event)),
            Input::FastPath(
                Event::Floor { leg, .. }
                | Event::Voice { leg }
                | Event::CallControl { leg, .. }
                | Event::Stun { leg, .. }
                | Event::Heard { leg }
                | Event::Verified { leg, .. }
                | Event::PortTaken { leg },
                _,
            ) => {
                let mut work = self.reloading.work.take();
                if let Some(work) = &mut work {
                    self.dispatch(now, |dispatch| dispatch.reload_call_on(work, leg));
                }
                self.serve(now, input);
                self.reloading.work = work;
            }
            Input::Timeout => self.work_off_reload(now),
            Input::Saved | Input::Date(_) => self.serve(now, input),
        }
    }

    fn postpone(&mut self, now: Instant, input: Waiting) {
        self.reloading.waiting_bytes += input.bytes();
        self.reloading.waiting.push_back(input);
        // So the queue empties however fast SIP comes.
        if !self.reloading.is_partial() {
            self.serve_waiting(now);
        }
        while self.reloading.waiting_bytes > MAX_WAITING_BYTES {
            self.work_off_reload(now);
        }
    }

    fn work_off_reload(&mut self, now: Instant) {
        if self.reloading.is_partial() {
            return self.advance_reload(now, SLICE);
        }
        (0..MESSAGE_SLICE).for_each(|_| self.serve_waiting(now));
        self.serve(now, Input::Timeout);
    }

    fn serve_waiting(&mut self, now: Instant) {
        let Some(input) = self.reloading.waiting.pop_front() else { return };
        self.reloading.waiting_bytes -= input.bytes();
        match input {
            Waiting::Message(flow, message, wait) => self.serve(now, Input::Message(flow, &message, wait)),
            Waiting::Closed(flow) => self.serve(now, Input::Closed(flow)),
            Waiting::Key(done) => self.serve(now, Input::Key(done)),
            Waiting::Fleet(event) => self.serve(now, Input::Fleet(event)),
        }
    }
}

impl Dispatch<'_> {
    /// Returns whether nothing differs any more.
    fn reload_slice(&mut self, Work { old, differences, .. }: &mut Work, mut most: usize) -> bool {
        while most > 0 {
            let done = if let Some(&group) = differences.groups.first() {
                let step = self.controlling.reload_group(&mut self.cx, group, most);
                step.is_last.then(|| differences.groups.pop_first());
                step.done
            } else if let Some(alias) = differences.aliases.first() {
                let step = self.controlling.reload_alias(&mut self.cx, alias, most);
                step.is_last.then(|| differences.aliases.pop_first());
                step.done
            } else if let Some(user) = differences.users.pop_first() {
                self.reload_user(old, user);
                1
            } else {
                self.controlling.copy_waiting_regroups(&mut self.cx);
                self.controlling.take_early_calls(&mut self.cx);
                return true;
            };
            most = most.saturating_sub(done.max(1));
        }
        false
    }

    fn reload_call_on(&mut self, Work { old, differences, .. }: &mut Work, leg: LegId) {
        let (groups, legs) = self.controlling.sharing_floor_with(self.cx.directory, leg);
        for group in groups.into_iter().filter(|group| differences.groups.remove(group)) {
            self.controlling.reload_group(&mut self.cx, group, usize::MAX);
        }
        for leg in legs.into_iter().chain([leg]) {
            if let Some(user) = self.participating.user_on(leg).filter(|user| differences.users.remove(user)) {
                self.reload_user(old, user);
            }
        }
    }

    fn reload_user(&mut self, old: &Directory, user: UserIndex) {
        for leg in self.participating.legs_of(user) {
            self.controlling.reload_participant(&mut self.cx, leg);
        }
        self.participating_cx().reload_user(old, user);
    }
}
