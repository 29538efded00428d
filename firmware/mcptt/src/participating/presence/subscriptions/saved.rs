//! Handsets' subscriptions across a restart.

use serde::{Deserialize, Serialize};
use sip::SubscriptionId;

use super::{Aspect, Subject, Subscription, Subscriptions};
use crate::boundary::{ClientId, Topic};
use crate::directory::Directory;
use crate::id::Id;
use crate::participating::presence::PresenceCx;

/// A roster may have been sent after the last save, and its version must never go back (RFC 4575 5.2).
const VERSION_LEAP: u32 = 1000;

/// Who has subscribed, and to what.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedInterest {
    client: u64,
    subject: SavedSubject,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedSubject {
    User {
        id: String,
        aspect: Aspect,
        entity: Option<String>,
        only_client: Option<String>,
    },
    #[serde(rename = "watched")]
    Relayed {
        topic: Topic,
        notices: u32,
    },
}

impl SavedInterest {
    pub(crate) fn client(&self) -> u64 {
        self.client
    }

    pub(crate) fn is_roster(&self) -> bool {
        matches!(self.subject, SavedSubject::Relayed { topic: Topic::Conference { .. }, .. })
    }
}

impl Subscriptions {
    pub(in crate::participating) fn save(&self, directory: &Directory, id: SubscriptionId) -> Option<SavedInterest> {
        let Subscription { client, subject } = self.all.get(&id)?;
        let subject = match subject {
            Subject::User { served, aspect, entity, only_client } => SavedSubject::User {
                id: directory.user(*served).id.clone(),
                aspect: *aspect,
                entity: entity.clone(),
                only_client: only_client.clone(),
            },
            Subject::Relayed { topic, notices, .. } => {
                SavedSubject::Relayed { topic: topic.clone(), notices: *notices }
            }
        };
        Some(SavedInterest { client: client.to_stored(), subject })
    }
}

impl PresenceCx<'_, '_> {
    /// A subscriber whose interest cannot come back is asked to subscribe again (RFC 6665 4.1.3).
    pub(in crate::participating) fn restore_interest(&mut self, id: SubscriptionId, saved: Option<SavedInterest>) {
        match saved.and_then(|saved| self.read_interest(saved)) {
            Some(subscription) => {
                self.remember_subscription(id, subscription);
                self.notify(id, None);
            }
            None => self.sip.end_subscription(self.cx.now, id, "deactivated"),
        }
    }

    fn read_interest(&mut self, saved: SavedInterest) -> Option<Subscription> {
        let (directory, client) = (self.cx.directory, ClientId::from_stored(saved.client));
        let subscriber = self.clients.get(client)?.user;
        let subject = match saved.subject {
            SavedSubject::User { id, aspect, entity, only_client } => {
                let served = directory.find_user(&Id::new(id))?;
                aspect.is_open_to(directory, subscriber, served).then_some(())?;
                Subject::User { served, aspect, entity, only_client }
            }
            SavedSubject::Relayed { topic, notices } => self.subscribe_at_controlling(
                directory.user_id(subscriber),
                None,
                notices.min(u32::MAX / 2) + VERSION_LEAP,
                topic,
            ),
        };
        Some(Subscription { client, subject })
    }
}
