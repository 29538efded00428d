//! Reports of delivery and of reading (12.2), and those that the gateway makes when it gives a message up.

use bodies::mcdata::{Disposition, McdataInfo, Notification, Wanted};
use sip::Response;

use super::accepting::{Source, accepted};
use super::saved::Octets;
use super::store::{FOR_GROUP, Item, Kept, Progress, Report, Stage};
use super::{REMEMBERED, ShortMessagesCx, is_operator};
use crate::config::MAX_MEMBERS;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::peers::require_own;
use crate::refusal::{Refusal, require};
use crate::status::EventKind;
use crate::warning::Warning;

const CLAUSE: &str = "TS 24.282 12.2.3";
/// How often a message is sent again to a handset that reports that it could not deliver it.
const MOST_ROUNDS: u8 = 3;
/// How many recipients are given up before the floor gets a turn.
const SLICE: usize = 64;

impl ShortMessagesCx<'_, '_> {
    /// 12.2.2.1, 12.2.2.2 and 12.2.3. One that cannot be taken does not keep the others of its request out.
    pub(super) fn take_reports(
        &mut self,
        source: Source,
        info: &McdataInfo,
        listed: &[Id],
        reports: Vec<(Notification, Vec<u8>)>,
    ) -> Result<Response, Refusal> {
        let sender = match (listed, &info.request_uri, source) {
            ([sender], ..) => sender.clone(),
            ([], Some(sender), Source::Peer(_)) => Id::new(sender),
            _ => {
                let refusal = Refusal::new(403, CLAUSE, "the report must name exactly one user, who sent the message");
                return Err(refusal.warning(Warning::NO_CALLED_PARTY));
            }
        };
        let mut outcome = Ok(if listed.is_empty() { Response::new(200) } else { accepted() });
        for (report, bytes) in reports {
            let reporter = match source {
                Source::Handset(_, user) => self.cx.directory.user_id(user).clone(),
                Source::Peer(_) => Id::or_empty(report.sender.as_ref().or(info.calling_user_id.as_ref())),
            };
            // A peer's group passes back what our own user has reported, which is known here already.
            if matches!(source, Source::Peer(_)) && self.cx.directory.find_user(&reporter).is_some() {
                continue;
            }
            match self.correlate(source, &sender, &reporter, &report) {
                Ok(serial)
                    if report.disposition == Disposition::Undelivered && matches!(source, Source::Handset(..)) =>
                {
                    self.deliver_again(serial, &reporter);
                    outcome = outcome.and(Ok(Response::new(200)));
                }
                Ok(serial) => self.note_report(serial, &reporter, report.disposition, bytes),
                Err(refusal) => outcome = Err(refusal),
            }
        }
        outcome
    }

    /// 12.2.3 steps 4, 5 and 15: the message that a report is on.
    fn correlate(&mut self, source: Source, sender: &Id, reporter: &Id, report: &Notification) -> Result<u64, Refusal> {
        let directory = self.cx.directory;
        require(report.sender.as_deref().is_none_or(|named| reporter.is_named_by(named)), || {
            Refusal::new(403, CLAUSE, "the report is in another user's name")
        })?;
        let is_peers = |peer, id: &Id| {
            directory.peer_of(id).is_some() && require_own(directory, peer, Some(&id.to_string())).is_ok()
        };
        let may_report = |kept: &Kept| match source {
            Source::Handset(..) => kept.entries.contains_key(reporter),
            // Only that peer knows who is in its group.
            Source::Peer(peer) if kept.original.is_to_group && is_peers(peer, &kept.original.target) => {
                let has_room = kept.entries.len() <= MAX_MEMBERS || kept.entries.contains_key(reporter);
                has_room && reporter.domain().is_some()
            }
            Source::Peer(peer) => kept.entries.contains_key(reporter) && is_peers(peer, reporter),
        };
        let store = &mut self.state.store;
        let found = store.with_id(report.message).find(|(_, kept)| kept.original.sender == *sender && may_report(kept));
        let found = found.map(|(serial, kept)| (serial, usize::from(!kept.entries.contains_key(reporter))));
        let (serial, more) = found.ok_or_else(|| {
            let cause = format!("no message {} from {sender} to {reporter} is known", report.message);
            Refusal::new(403, CLAUSE, cause).warning(Warning::DATA_UNKNOWN_MESSAGE)
        })?;
        require(store.make_room(0, more, Some(serial)), || Refusal::congested(CLAUSE, "too many messages wait"))?;
        Ok(serial)
    }

    fn note_report(&mut self, serial: u64, reporter: &Id, disposition: Disposition, bytes: Vec<u8>) {
        let (directory, is_told) = (self.cx.directory, self.is_operators(serial));
        let is_far = |id| directory.peer_of(id).is_some();
        let original = self.state.store.get(serial).map(|kept| &kept.original);
        let passes_group = original.is_some_and(|it| it.is_to_group && is_far(&it.target) && !is_far(&it.sender));
        let copy = (passes_group && !is_far(reporter)).then(|| Report { body: Octets(bytes.clone()), is_told: false });
        self.change(serial, reporter, |progress| {
            match disposition {
                Disposition::Delivered => _ = progress.advance(Stage::Delivered),
                Disposition::Read | Disposition::DeliveredAndRead => _ = progress.advance(Stage::Read),
                // It has overruled the peer's own acceptance.
                Disposition::Undelivered if progress.stage < Stage::Delivered => {
                    (progress.stage, progress.round) = (Stage::Refused, MOST_ROUNDS);
                    progress.cause = Some("the user's own gateway could not deliver it".into());
                }
                _ => _ = progress.advance(Stage::PassedOn),
            }
            if let Some(copy) = copy {
                progress.reports.entry(FOR_GROUP + disposition as u8).or_insert(copy);
            }
            if !is_told {
                progress.add_report(disposition, bytes);
            }
        });
    }

    /// 12.2.2.1 step 5: the message is sent again when TDP1 has run out.
    fn deliver_again(&mut self, serial: u64, user: &Id) {
        let item = Item { report: None, serial, recipient: user.clone() };
        let Some(entry) = self.state.store.get(serial).and_then(|kept| kept.entries.get(user)) else { return };
        let Progress { stage, round, .. } = entry.progress;
        // The report may overtake the 200.
        if stage != Stage::Received && (stage != Stage::Waiting || self.state.post.is_held(&item)) {
            return;
        }
        self.state.post.hold(self.cx.now, item);
        self.change(serial, user, |progress| (progress.stage, progress.round) = (Stage::Waiting, round + 1));
        if round >= MOST_ROUNDS {
            self.give_up(serial, user, Stage::Refused, "the handset keeps reporting that it cannot deliver it");
        }
    }

    /// The operator's list is where such a message is delivered. No one can say that it has been read.
    pub(super) fn deliver_to_operator(&mut self, serial: u64, operator: &Id) {
        let Some(kept) = self.state.store.get(serial) else { return };
        let is_wanted = matches!(kept.signalling.wanted, Some(Wanted::Delivery | Wanted::DeliveryAndRead));
        let report = is_wanted.then(|| self.own_report(kept, Disposition::Delivered));
        self.change(serial, operator, |progress| {
            progress.advance(Stage::Delivered);
            report.into_iter().for_each(|report| progress.add_report(Disposition::Delivered, report));
        });
    }

    /// Ends the wait for a recipient, and tells the sender: of one user always, and of a group's members if it asked
    /// for reports.
    pub(super) fn give_up(&mut self, serial: u64, user: &Id, stage: Stage, cause: &str) {
        let is_waiting = |kept: &&Kept| kept.entries.get(user).is_some_and(|it| it.progress.stage == Stage::Waiting);
        let Some(kept) = self.state.store.get(serial).filter(is_waiting) else { return };
        let original = &kept.original;
        let is_wanted = (kept.signalling.wanted.is_some() || original.target == *user) && !self.is_operators(serial);
        let report = is_wanted.then(|| self.own_report(kept, Disposition::Undelivered));
        // In a group of many such handsets, each message would fill the record.
        if stage != Stage::NoMessaging || !original.is_to_group {
            let text = format!(
                "the message {} of {} has not reached {user}: {cause}",
                kept.signalling.message, original.sender
            );
            let group = original.is_to_group.then_some(&original.target);
            self.cx.record_about(Level::Info, EventKind::MessageUndelivered, user, group, text);
        }
        self.change(serial, user, |progress| {
            (progress.stage, progress.cause) = (stage, Some(shortened(cause)));
            report.into_iter().for_each(|report| progress.add_report(Disposition::Undelivered, report));
        });
    }

    /// Whose it is goes in the XML alone, where it can be encrypted.
    fn own_report(&self, kept: &Kept, disposition: Disposition) -> Vec<u8> {
        kept.signalling.report(disposition, self.unix_time()).to_bytes()
    }

    /// The operator reads the entries, and is sent no reports. Nor is a user at a console, for whom the operator stands
    /// as the client.
    fn is_operators(&self, serial: u64) -> bool {
        self.state.store.get(serial).is_some_and(|kept| {
            let is_by_gateway = |client: &String| is_operator(self.cx.directory, &Id::new(client));
            is_operator(self.cx.directory, &kept.original.sender)
                || kept.original.client_id.as_ref().is_some_and(is_by_gateway)
        })
    }

    /// Changes an entry for the whole fleet.
    pub(super) fn change(&mut self, serial: u64, user: &Id, change: impl FnOnce(&mut Progress)) {
        if self.state.store.change(self.cx.now, serial, user, change) {
            self.share_entry(serial, user);
        }
    }

    pub(super) fn record_lost_reports(&mut self) {
        for (id, sender) in std::mem::take(&mut self.state.store.unreported) {
            let text = format!("a report on the message {id} has not reached {sender}: too many messages are kept");
            self.cx.record_about(Level::Info, EventKind::MessageUndelivered, &sender, None, text);
        }
    }

    /// Gives up a slice of what has waited too long, or forgets a message that is old enough.
    pub(super) fn expire(&mut self) {
        let (now, store) = (self.cx.now, &mut self.state.store);
        let Some(serial) = store.deadlines.take_first_due(now) else { return };
        let Some(kept) = store.get(serial) else { return };
        let waiting = kept.entries.iter().filter(|(_, entry)| entry.progress.stage == Stage::Waiting);
        let slice: Vec<_> = waiting.take(SLICE).map(|(user, _)| user.clone()).collect();
        let forgotten = kept.accepted + REMEMBERED;
        if slice.is_empty() && now >= forgotten {
            return store.remove(serial);
        }
        store.deadlines.set(serial, Some(if slice.is_empty() { forgotten } else { now }));
        for user in slice {
            self.give_up(serial, &user, Stage::Expired, "it expired before the user could be reached");
        }
    }
}

impl Progress {
    /// A report that is repeated is passed on once. Word of a failure is dropped if it is untrue before it is told.
    fn add_report(&mut self, disposition: Disposition, bytes: Vec<u8>) {
        self.reports.entry(disposition as u8).or_insert(Report { body: Octets(bytes), is_told: false });
        if self.stage >= Stage::Delivered {
            self.reports.entry(Disposition::Undelivered as u8).and_modify(|report| report.is_told = true);
        }
    }
}
