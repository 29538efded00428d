//! This vehicle's side of its own takeover: it chooses an heir, keeps it up to date, and takes its handsets back.

use std::collections::BTreeMap;

use fleet::Link;
use mcptt::Changes;

use super::{
    note::Note,
    rows::{Batch, Ports, Rows},
};
use crate::fleet::Member;

pub(super) struct Covered {
    member: Member,
    link: Link,
    /// `None` until the core has given them all, and while they are too many.
    rows: Option<Rows>,
    /// The ID of each vehicle that has offered, by slot.
    offers: BTreeMap<u8, u64>,
    heir: Option<u8>,
}

impl Covered {
    pub(super) fn new(member: Member, link: Link) -> Self {
        Self { member, link, rows: None, offers: BTreeMap::new(), heir: None }
    }

    pub(super) fn heir(&self) -> Option<u8> {
        self.heir
    }

    pub(super) fn offered(&mut self, slot: u8, id: u64) {
        self.offers.insert(slot, id);
        self.choose();
    }

    pub(super) fn lost(&mut self, slot: u8) {
        self.offers.remove(&slot);
        self.heir.take_if(|heir| *heir == slot);
        self.choose();
    }

    pub(super) fn stored(&mut self, changes: &Changes) {
        let batch = || Batch::of(changes, Ports::of(&self.member.site.core));
        self.rows = Rows::after(self.rows.take(), batch());
        if let Some(heir) = self.heir {
            Note::Stored(batch()).send(&self.link, heir);
        }
        self.choose();
    }

    /// The next ID after its own, going round, so that the vehicles of a link cover one each.
    fn choose(&mut self) {
        let own = self.link.vehicle().id;
        let next = self.offers.iter().min_by_key(|(_, id)| id.wrapping_sub(own)).map(|(&slot, _)| slot);
        let chosen = next.zip(self.rows.as_ref());
        if chosen.map(|(slot, _)| slot) != self.heir {
            self.heir.take().into_iter().for_each(|former| Note::Dismissal.send(&self.link, former));
            if let Some((slot, rows)) = chosen {
                Note::Stored(rows.whole()).send(&self.link, slot);
                self.heir = Some(slot);
            }
        }
    }

    /// Each handset takes a turn of its own, so that the floor is served in between.
    pub(super) fn take_back(&self, batch: Batch, from: &str) {
        let Some(rows) = Rows::after(None, batch) else { return };
        let ((_, handsets), requester) = (rows.into_saved().split_by_handset(), self.member.requester.clone());
        let text = format!("{from} stood in for this vehicle, and hands back its handsets: {}", handsets.len());
        tokio::spawn(async move {
            requester.take(|gateway| gateway.record_of_fleet(text)).await?;
            for handset in handsets.into_values() {
                requester.take(move |gateway| gateway.core.adopt_handset(gateway.now, &handset)).await?;
            }
            Some(())
        });
    }
}
