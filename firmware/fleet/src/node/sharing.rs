//! Passing invitations and revocations on, and acting on them.

use std::{sync::Arc, time::Instant};

use quinn_proto::ConnectionHandle;

use super::Node;
use crate::{
    session::control::Control,
    trust::{Dispute, MOST_RECORDS, Record, RecordId},
};

const MOST_DISPUTES: usize = 16;
/// What another vehicle can honestly hold: a full list, and a revocation of everyone on it.
const MOST_HELD: usize = MOST_RECORDS * 2;

impl Node {
    pub(super) fn learn_holdings(&mut self, now: Instant, handle: ConnectionHandle, records: Vec<RecordId>) {
        if let Some(peer) = self.sessions.get_mut(&handle).and_then(|it| it.peer.as_mut()) {
            peer.holds = Some(records.into_iter().take(MOST_HELD).collect());
            self.share_records(now);
        }
    }

    pub(super) fn learn_record(&mut self, now: Instant, from: ConnectionHandle, record: Record) {
        let holds = self.sessions.get_mut(&from).and_then(|it| it.peer.as_mut()?.holds.as_mut());
        holds.into_iter().filter(|it| it.len() < MOST_HELD).for_each(|it| _ = it.insert(record.id()));
        for dispute in self.learn(now, [record]) {
            let peer = self.sessions.get_mut(&from).and_then(|it| it.peer.as_mut());
            peer.into_iter().filter(|it| it.disputes.len() < MOST_DISPUTES).for_each(|it| it.disputes.push(dispute));
            self.has_changed = true;
        }
    }

    /// From a vehicle that is not known to be a member, which can prove that it is and say nothing else.
    pub(crate) fn learn_invitations(&mut self, now: Instant, records: Vec<Record>) {
        // Signatures are slow to check and this thread carries voice, so the first false one is the last.
        for record in records.into_iter().filter(Record::is_invitation) {
            if self.trust.is_member(&record.by) && !self.trust.holds(record.id()) {
                let id = record.id();
                self.learn(now, [record]);
                if !self.trust.holds(id) {
                    break;
                }
            }
        }
    }

    pub(crate) fn learn(&mut self, now: Instant, records: impl IntoIterator<Item = Record>) -> Vec<Dispute> {
        let before = self.trust.ids().len();
        let disputes = Arc::make_mut(&mut self.trust).merge(records);
        if self.trust.ids().len() > before {
            self.trust.revocations_after(before).for_each(|text| tracing::warn!("fleet: {text}"));
            self.has_changed = true;
            self.cut_off_the_revoked(now);
            self.has_records_to_share = true;
        }
        disputes
    }

    fn cut_off_the_revoked(&mut self, now: Instant) {
        for handle in self.handles(|it| it.peer.as_ref().is_some_and(|peer| !self.trust.is_member(&peer.key))) {
            let Some(peer) = self.sessions.get(&handle).and_then(|it| it.peer.as_ref()) else { continue };
            let whom = format!("the vehicle at {}", peer.vehicle.address);
            self.refuse(now, handle, &whom, &self.trust.objection(&peer.key).unwrap_or_default());
        }
    }

    /// Records go in the order in which they were taken, so each finds its author known.
    pub(super) fn share_records(&mut self, now: Instant) {
        for session in self.sessions.values_mut() {
            let Some(holds) = session.peer.as_mut().and_then(|it| it.holds.as_mut()) else { continue };
            let lacking: Vec<_> =
                self.trust.ids().iter().zip(self.trust.records()).filter(|(id, _)| holds.insert(**id)).collect();
            lacking.into_iter().for_each(|(_, record)| session.say(now, &Control::Record(record.clone())));
        }
    }
}
