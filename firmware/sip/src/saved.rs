//! Dialogs as plain data, so that they can outlive the process. Transactions do not: their senders repeat them.

use std::time::Instant;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::dialog::Dialog;
use crate::{Address, Endpoint, SessionId, SubscriptionId, Uri};

/// A request may have been sent after the last save. RFC 3261 12.2.2 has the peer accept a gap in CSeq.
const CSEQ_GAP: u32 = 1000;

/// Something that was saved, and when its timer fires. The caller must carry that time across the restart.
pub struct Timed<T> {
    pub state: T,
    pub deadline: Option<Instant>,
}

impl Endpoint {
    /// Makes the endpoint note which sessions and subscriptions may have changed. Collect them after every input.
    pub fn note_changes(&mut self) {
        self.sessions.note_changes();
        self.notifiers.note_changes();
    }

    pub fn changed_sessions(&mut self) -> impl Iterator<Item = SessionId> {
        self.sessions.take_changes()
    }

    pub fn changed_subscriptions(&mut self) -> impl Iterator<Item = SubscriptionId> {
        self.notifiers.take_changes()
    }

    /// Notes every session and subscription as changed.
    pub fn change_all(&mut self) {
        self.sessions.change_all();
        self.notifiers.change_all();
    }

    pub(crate) fn resume(&mut self, now: Instant, mut dialog: Dialog) -> Dialog {
        dialog.local_cseq = dialog.local_cseq.saturating_add(CSEQ_GAP);
        if dialog.flow.is_reliable() {
            self.lost_flows.set(dialog.flow, now + self.transactions.config.flow_grace);
        }
        dialog
    }
}

macro_rules! as_text {
    ($($name:ty),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::parse(&String::deserialize(deserializer)?).map_err(D::Error::custom)
            }
        }
    )*};
}

as_text!(Uri, Address);
