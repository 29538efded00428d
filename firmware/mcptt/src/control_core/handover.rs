//! Moves registered handsets from one gateway to another that serves the same address.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use sip::Flow;

use super::{Core, Dispatch};
use crate::id::Id;
use crate::storage::{Record, Saved, Timeline};

impl Saved {
    /// Parts each handset's rows from the rest. Every part keeps the clock, and a handset's part has its user's aliases.
    /// Dialogs with peers and other vehicles are left out, and so are handsets behind a SIP core.
    pub fn split_by_handset(self) -> (Self, BTreeMap<Flow, Self>) {
        let Self { rows, downtime } = self;
        let read = |(key, row): (String, String)| Some((serde_json::from_str::<Record>(&row).ok()?, key, row));
        let rows: Vec<_> = rows.into_iter().filter_map(read).collect();
        let mut blank = Self { rows: BTreeMap::new(), downtime };
        let (mut flows, mut flows_of_user) = (HashMap::new(), HashMap::<Id, Vec<Flow>>::new());
        for (record, key, row) in &rows {
            match record {
                Record::Clock(_) => _ = blank.rows.insert(key.clone(), row.clone()),
                Record::Client(client) if !client.is_behind_core() => {
                    flows.insert(client.number(), client.flow());
                    flows_of_user.entry(client.user()).or_default().push(client.flow());
                }
                _ => {}
            }
        }
        let (mut rest, mut handsets) = (blank.clone(), BTreeMap::new());
        let mut give =
            |flow: &Flow, key, row| handsets.entry(*flow).or_insert_with(|| blank.clone()).rows.insert(key, row);
        for (record, key, row) in rows {
            let client = match &record {
                Record::Client(client) => Some(client.number()),
                Record::Session { dialog, .. } => dialog.as_ref().map(|dialog| dialog.client()),
                Record::Dropped(dropped) => Some(dropped.client),
                Record::Subscription { documents: Some(documents), .. } => Some(documents.client),
                Record::Subscription { interest, .. } => interest.as_ref().map(|interest| interest.client()),
                other => {
                    if let Record::Alias { holders, .. } = other {
                        let flows = holders.iter().filter_map(|user| flows_of_user.get(&Id::new(user))).flatten();
                        flows.for_each(|flow| _ = give(flow, key.clone(), row.clone()));
                    }
                    // The rest keeps it too, since the handset may come back by itself.
                    if let Record::Index(index) = other
                        && let Some(flow) = index.client.and_then(|client| flows.get(&client))
                    {
                        give(flow, key.clone(), row.clone());
                    }
                    rest.rows.insert(key, row);
                    continue;
                }
            };
            if let Some(flow) = client.and_then(|client| flows.get(&client)) {
                give(flow, key, row);
            }
        }
        (rest, handsets)
    }
}

impl Core {
    /// Registers a handset as another gateway had it, in place of what this one holds of it. `saved` is a part from
    /// [`Saved::split_by_handset`]. It keeps its subscriptions to documents. Its other dialogs are ended, and it is
    /// invited to its groups' calls here.
    pub fn adopt_handset(&mut self, now: Instant, saved: &Saved) {
        let records: Vec<Record> = saved.rows.values().filter_map(|row| serde_json::from_str(row).ok()).collect();
        let clock = records.iter().find_map(|it| if let Record::Clock(stamp) = it { Some(*stamp) } else { None });
        if let Some(clock) = clock {
            let timeline = Timeline::new(now, clock, saved.downtime.unwrap_or(Duration::ZERO));
            self.dispatch(now, |dispatch| dispatch.adopt(records, timeline));
        }
    }

    /// How many registered handsets are not known to be out of reach. It takes time in proportion to their number.
    pub fn reachable_handsets(&self) -> usize {
        self.participating.reachable_handsets()
    }
}

impl Dispatch<'_> {
    fn adopt(&mut self, records: Vec<Record>, timeline: Timeline) {
        let (mut clients, mut aliases, mut followers) = (Vec::new(), Vec::new(), Vec::new());
        let mut byes = Vec::new();
        // These end first, since this gateway may hold older copies whose requests the handset would refuse.
        for record in records {
            match record {
                Record::Client(client) => clients.push(client),
                Record::Index(index) => {
                    self.cx.fast_path.keys.indexes.adopt(index, self.cx.clock.at(self.cx.now), self.cx.ids.random());
                }
                Record::Alias { id, holders, .. } => aliases.push((Id::new(id), holders)),
                Record::Session { sip, timer, .. } => {
                    if let Some(session) = self.sip.restore_session(self.cx.now, timeline.timed(sip, timer)) {
                        self.participating_cx().restore_dialog(session, None);
                    }
                }
                Record::Dropped(dropped) => byes.push(dropped),
                Record::Subscription { sip, expires, documents: Some(documents), .. } => {
                    followers.push((timeline.timed(sip, expires), *documents));
                }
                Record::Subscription { sip, expires, .. } => {
                    let id = self.sip.restore_subscription(self.cx.now, timeline.timed(sip, expires));
                    self.participating_cx().restore_interest(id, None);
                }
                _ => {}
            }
        }
        for client in clients {
            let (user, old_number) = (client.user(), client.number());
            for bye in byes.iter().filter(|bye| bye.client == old_number) {
                bye.send(self.sip, self.cx.now, client.flow());
            }
            self.participating_cx().give_way_to(&client);
            self.settle();
            // No handset has the number 0, so the subscriptions of one that is not taken on are ended.
            let number = self.participating_cx().adopt_client(client, timeline).unwrap_or(0);
            for (dialog, mut follower) in followers.extract_if(.., |(_, follower)| follower.client == old_number) {
                follower.client = number;
                self.participating_cx().restore_follower(dialog, follower);
            }
            for (alias, holders) in &mut aliases {
                let own: Vec<_> = holders.extract_if(.., |holder| Id::new(&*holder) == user).collect();
                self.participating_cx().restore_alias(alias, &own);
            }
        }
    }
}
