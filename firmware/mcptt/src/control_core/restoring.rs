//! Starts a core from what the last run stored.
//!
//! Affiliations, aliases and regroups go through their procedures again, so the present site file has the last word.

use std::time::{Duration, Instant, SystemTime};

use super::{Core, Dispatch};
use crate::boundary::ToControlling;
use crate::config::Config;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::journal::Level;
use crate::storage::{Ledger, Record, Saved, Stamp, Timeline};

/// After a reboot each registration has at least this long: its handset has been failing to refresh it meanwhile.
const GRACE_AFTER_REBOOT: Duration = Duration::from_secs(300);

impl Core {
    /// As [`Core::new`], for a gateway that has storage. See [`Core::take_changes`].
    pub fn restore(config: Config, seed: [u8; 32], now: Instant, wall_clock: SystemTime, saved: Saved) -> Self {
        let mut records: Vec<Record> = saved.rows.values().filter_map(|row| serde_json::from_str(row).ok()).collect();
        let timeline = Timeline::new(now, clock(&records, &config), saved.downtime.unwrap_or_default());
        let grace = if saved.downtime.is_some() { Duration::ZERO } else { GRACE_AFTER_REBOOT };

        let mut core = Self::empty(config, seed, now, wall_clock);
        core.fast_path.scatter_legs(core.directory.config.ports, records.iter().filter_map(leg_of), core.ids.random());
        core.sip.note_changes();
        core.ledger = Some(Ledger::new(now, timeline, saved.rows.len() - records.len()));
        core.make_configured_patches(now);
        let (dialogs, was_empty) = (core.journal.lines.len(), records.len() <= 1);
        records.sort_by_key(order);
        core.dispatch(now, |dispatch| dispatch.restore(records, timeline, grace));
        core.participating.review_restored_areas(&core.directory, now);
        core.fast_path.keys.indexes.sweep(wall_clock);
        // Each affiliation has been logged once already.
        let repeated = core.journal.lines.split_off(dialogs);
        core.journal
            .lines
            .extend(repeated.into_iter().filter(|dialog| dialog.level == Level::Warn || dialog.event.is_some()));
        if !was_empty {
            let crate::status::Summary { registrations, calls, .. } = core.summary();
            core.journal
                .log(Level::Info, format!("restored from storage: registrations {registrations}, calls {calls}"));
        }
        core.save_everything(now);
        core
    }

    /// How many of the rows that the core was restored from made no sense. The first changes will delete them.
    pub fn unreadable_rows(&self) -> usize {
        self.ledger.as_ref().map_or(0, |ledger| ledger.unreadable_rows)
    }

    /// Ends only the calls that a restart would not bring back.
    pub fn suspend(&mut self, now: Instant) {
        self.participating.is_stopping = true;
        self.dispatch(now, |dispatch| dispatch.controlling.suspend(&mut dispatch.cx));
        self.dispatch(now, |dispatch| dispatch.peers_cx().trunks().shut_down());
    }
}

/// A damaged file loses the clock's row first, since it is written last. The registrations then tell roughly the time.
fn clock(records: &[Record], config: &Config) -> Stamp {
    let exact = records.iter().find_map(|it| if let Record::Clock(stamp) = it { Some(*stamp) } else { None });
    let bound = |it: &Record| if let Record::Client(client) = it { client.registered_after(config) } else { None };
    exact.or_else(|| records.iter().filter_map(bound).max()).unwrap_or_default()
}

fn leg_of(record: &Record) -> Option<u16> {
    match record {
        Record::Session { dialog: Some(dialog), .. } => Some(dialog.leg_number()),
        Record::Dropped(dropped) => Some(dropped.leg_number()),
        _ => None,
    }
}

/// Each kind needs those before it.
fn order(record: &Record) -> (u8, u16) {
    match record {
        Record::Clock(_) | Record::Client(_) | Record::Remains { .. } | Record::Disabled(_) => (0, 0),
        Record::Index(_) | Record::Alias { .. } | Record::Withdrawals(_) | Record::Alerts(_) => (1, 0),
        Record::GroupKey(..) => (1, 0),
        Record::Message(_) => (1, 0),
        Record::MessageEntry(_) => (1, 1),
        Record::Roll(_) => (1, 2),
        Record::RollMember(_) => (1, 3),
        Record::Group(group) => (2, u16::from(!group.is_temporary())),
        Record::UserRegroup(_) => (3, 0),
        Record::Bindings(..) => (3, 0),
        Record::Session { .. } | Record::Dropped(_) => (4, leg_of(record).unwrap_or(0)),
        Record::Subscription { .. } => (5, 0),
    }
}

impl Dispatch<'_> {
    fn restore(&mut self, mut records: Vec<Record>, timeline: Timeline, grace: Duration) {
        let subscriptions = records.split_off(records.partition_point(|it| !matches!(it, Record::Subscription { .. })));
        let (mut guests, mut orphans, mut has_lost_state) = (Vec::new(), Vec::new(), false);
        for record in records {
            match record {
                Record::Clock(_) | Record::Subscription { .. } => {}
                Record::Client(client) => {
                    let far = client.far_affiliations(self.cx.directory);
                    if self.participating_cx().restore_client(client, timeline, grace).is_none() {
                        has_lost_state = true;
                        orphans.extend(far);
                    }
                }
                Record::Alerts(alerts) => self.cx.restore_alerts(alerts, timeline, !grace.is_zero()),
                Record::Index(index) => self.cx.fast_path.keys.indexes.restore(index, !grace.is_zero()),
                Record::Message(message) => self.messages.restore(self.cx.now, timeline, *message),
                Record::MessageEntry(entry) => self.messages.restore_entry(self.cx.now, timeline, entry),
                Record::Roll(roll) => self.roll_call_cx().restore(timeline, *roll, !grace.is_zero()),
                Record::RollMember(member) => self.roll_call_cx().restore_member(*member),
                Record::GroupKey(group, edition) => self.cx.group_keys.restore(group, edition),
                Record::Disabled(users) => self.participating.disabled = users.iter().map(Id::new).collect(),
                Record::Remains { groups, peer_runs, far_agencies } => {
                    let routes = far_agencies.into_iter().map(|domain| (domain, PeerIndex::ABSENT_VEHICLE));
                    self.cx.directory.set_far_agencies(routes.collect());
                    self.controlling.restore_remains(groups);
                    self.peers.restore_runs(self.cx.directory, peer_runs);
                }
                Record::Alias { id, holders, withdrawn } => {
                    let alias = &Id::new(id);
                    for user in holders.iter().chain(&withdrawn) {
                        self.peers_cx().aliases().restore_wish(alias, Id::new(user));
                    }
                    self.participating_cx().restore_alias(alias, &holders);
                }
                Record::Bindings(user, bindings) => {
                    if self.cx.directory.find_user(&user).is_some() || self.cx.directory.peer_of(&user).is_some() {
                        self.take_bindings(&user, bindings);
                    }
                }
                Record::Withdrawals(all) => all
                    .into_iter()
                    .map(|(user, group)| (Id::new(user), Id::new(group)))
                    .for_each(|one| self.peers_cx().affiliations().restore_withdrawal(one)),
                Record::Group(group) => guests.extend(self.controlling.restore_group(&mut self.cx, *group, timeline)),
                Record::UserRegroup(regroup) => {
                    let id = Id::new(&regroup.id);
                    let is_ours = self.controlling.patches().iter().any(|patch| id.is_named_by(&patch.id));
                    if is_ours || self.cx.directory.peer_of(&id).is_some() {
                        self.participating.restore_user_regroup(self.cx.directory, regroup);
                    }
                }
                Record::Dropped(dropped) => self.participating_cx().restore_dropped(*dropped, timeline),
                Record::Session { sip, timer, dialog } => {
                    if let Some(session) = self.sip.restore_session(self.cx.now, timeline.timed(sip, timer))
                        && (dialog.is_some() || !self.peers_cx().trunks().end_restored_trunk(session))
                    {
                        self.participating_cx().restore_dialog(session, dialog.map(|dialog| *dialog));
                    }
                }
            }
            self.settle();
        }
        // After the calls, so that those who were not in one get their late entry, and all hear of standing alerts.
        self.participating_cx().affiliate_restored_clients();
        guests.into_iter().for_each(|party| self.cx.roles.tell_controlling(ToControlling::Affiliate(party)));
        self.settle();
        // A peer keeps an affiliation until it is withdrawn. One that another handset still wants is only repeated.
        orphans.into_iter().for_each(|orphan| self.peers_cx().affiliations().restore_withdrawal(orphan));
        self.controlling.finish_restoring(&mut self.cx);
        self.settle();

        has_lost_state |= self.cx.journal.refusal_count > 0;
        for record in subscriptions {
            let Record::Subscription { mut sip, expires, interest, documents } = record else { continue };
            if let Some(documents) = documents {
                self.participating_cx().restore_follower(timeline.timed(sip, expires), *documents);
                continue;
            }
            sip.is_informed &= !has_lost_state && interest.as_ref().is_some_and(|it| !it.is_roster());
            let id = self.sip.restore_subscription(self.cx.now, timeline.timed(sip, expires));
            self.participating_cx().restore_interest(id, interest);
        }
    }
}
