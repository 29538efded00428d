//! The core's side of storage: what changed, and when the responses that wait for it may leave.

use std::collections::BTreeSet;
use std::time::Instant;

use sip::Transmit;

use super::Core;
use crate::id::Id;
use crate::storage::{Changes, Key, Record};

/// How many records are encoded before the floor gets a turn, unless the caller says.
const SLICE: usize = 128;

impl Core {
    /// When to call [`Core::take_changes`]. There is no deadline until the last changes are stored.
    pub fn changes_deadline(&self) -> Option<Instant> {
        self.ledger.as_ref().filter(|_| !self.reloading.is_partial())?.deadline()
    }

    /// Give the core [`Input::Saved`](super::Input::Saved) once these are stored, or given up, and before taking more. Until then a 2xx to
    /// REGISTER, PUBLISH, SUBSCRIBE or MESSAGE is held back. Call this about once a minute in any case, for the clock.
    ///
    /// Many changes take several calls, of which all but the last return none.
    pub fn take_changes(&mut self, now: Instant) -> Changes {
        self.take_changes_in_slices(now, SLICE)
    }

    /// The same, encoding at most `records` in this call, and at least one.
    pub fn take_changes_in_slices(&mut self, now: Instant, records: usize) -> Changes {
        // A row would pair a handset with an identity that it has not proved.
        if self.reloading.is_partial() {
            return Changes::default();
        }
        let group_keys = &self.group_keys;
        let (messages, roll_calls) = (&self.messages, &self.roll_calls);
        let Self { ledger: Some(ledger), directory, sip, participating, controlling, peers, alerts, clock, .. } = self
        else {
            return Changes::default();
        };
        let (timeline, indexes) = (ledger.timeline, &self.fast_path.keys.indexes);
        let stamp = |deadline: Option<Instant>| deadline.map(|at| timeline.stamp(at));
        ledger.take(now, records.max(1), |key| match key {
            Key::Client(id) => participating.save_client(directory, timeline, *id).map(Record::Client),
            Key::Session(id) => match participating.save_dropped(sip, timeline, *id) {
                Some(dropped) => Some(Record::Dropped(Box::new(dropped))),
                None => sip.save_session(*id).map(|saved| Record::Session {
                    sip: saved.state,
                    timer: stamp(saved.deadline),
                    dialog: participating.save_dialog(*id).map(Box::new),
                }),
            },
            Key::Subscription(id) => sip.save_subscription(*id).map(|saved| Record::Subscription {
                sip: saved.state,
                expires: stamp(saved.deadline),
                interest: participating.save_interest(directory, *id),
                documents: participating.save_follower(*id).map(Box::new),
            }),
            Key::Group(index) => controlling.save_group(directory, timeline, *index).map(Box::new).map(Record::Group),
            Key::Alias(id) => {
                let [far, withdrawn] = peers.aliases.save(id);
                let holders = controlling.save_alias(id).unwrap_or(far);
                let is_blank = holders.is_empty() && withdrawn.is_empty();
                (!is_blank).then(|| Record::Alias { id: id.to_string(), holders, withdrawn })
            }
            Key::Bindings(user) => controlling.bindings.save(user).map(|it| Record::Bindings(user.clone(), it)),
            Key::UserRegroup(id) => participating.save_user_regroup(directory, id).map(Record::UserRegroup),
            Key::Alerts(user) => alerts.save(timeline, (now, *clock), user).map(Record::Alerts),
            Key::Edition(group) => group_keys.save(group).map(|edition| Record::GroupKey(group.clone(), edition)),
            Key::Disabled => Some(participating.disabled.iter().map(Id::to_string).collect::<BTreeSet<_>>())
                .filter(|all| !all.is_empty())
                .map(Record::Disabled),
            Key::Remains => {
                let (groups, peer_runs) = (controlling.save_remains(), peers.save_runs());
                let far_agencies: Vec<_> = directory.far_agencies().into_keys().collect();
                let is_blank = groups.is_blank() && peer_runs.is_empty() && far_agencies.is_empty();
                (!is_blank).then_some(Record::Remains { groups, peer_runs, far_agencies })
            }
            Key::Message(serial) => messages.save(timeline, *serial).map(Record::Message),
            Key::MessageEntry(serial, user) => messages.save_entry(timeline, *serial, user).map(Record::MessageEntry),
            Key::Roll(id) => roll_calls.save(timeline, *id).map(Record::Roll),
            Key::RollMember(id, user) => roll_calls.save_member(*id, user).map(Record::RollMember),
            Key::Index(fingerprint) => indexes.save(*fingerprint).map(Record::Index),
            Key::Withdrawals => Some(peers.save_withdrawals()).filter(|all| !all.is_empty()).map(Record::Withdrawals),
        })
    }

    /// Makes the next changes hold the whole state, for storage that has lost some.
    pub fn save_everything(&mut self, now: Instant) {
        let Some(ledger) = &mut self.ledger else { return };
        ledger.start_afresh(now);
        [Key::Disabled, Key::Remains, Key::Withdrawals].into_iter().for_each(|key| ledger.note(now, key));
        self.sip.change_all();
        self.participating.change_all();
        self.controlling.change_all();
        self.peers.aliases.change_all();
        self.alerts.change_all();
        self.messages.change_all();
        self.roll_calls.change_all();
        self.fast_path.keys.indexes.change_all();
        self.group_keys.change_all();
        self.collect_changes(now);
    }

    pub(super) fn collect_changes(&mut self, now: Instant) {
        let mut note = |key| {
            if let Some(ledger) = &mut self.ledger {
                ledger.note(now, key);
            }
        };
        self.sip.changed_sessions().map(Key::Session).for_each(&mut note);
        self.sip.changed_subscriptions().map(Key::Subscription).for_each(&mut note);
        self.participating.take_changes().for_each(&mut note);
        self.controlling.take_changes().for_each(&mut note);
        self.alerts.changed.drain(..).map(Key::Alerts).for_each(&mut note);
        if !self.fast_path.keys.indexes.changed.is_empty() {
            self.fast_path.keys.indexes.changed.drain(..).map(Key::Index).for_each(&mut note);
        }
        while let Some(group) = self.group_keys.changed.pop() {
            note(Key::Edition(group));
        }
        while let Some(key) = self.messages.next_change().or_else(|| self.roll_calls.next_change()) {
            note(key);
        }
        while let Some(user) = self.controlling.bindings.changed.pop() {
            note(Key::Bindings(user));
        }
        while let Some(alias) = self.peers.aliases.changed.pop() {
            note(Key::Alias(alias));
        }
        self.peers.take_changes().for_each(note);
        for key in self.participating.take_spent_rows() {
            self.ledger.iter_mut().for_each(|ledger| ledger.note_for_later(key.clone()));
        }
    }

    pub(super) fn next_transmit(&mut self) -> Option<Transmit> {
        let Some(ledger) = &mut self.ledger else { return self.sip.poll_transmit() };
        let is_newcomer = |is_written: &dyn Fn(&Key) -> bool, flow| {
            let mut clients = self.participating.clients_on(flow).peekable();
            let is_shared = self.directory.config.sip_core == Some(flow);
            !is_shared
                && clients.peek().is_some()
                && clients.all(|id| !id.is_console() && !is_written(&Key::Client(id)))
        };
        ledger.next_transmit(|| self.sip.poll_transmit(), is_newcomer)
    }
}
