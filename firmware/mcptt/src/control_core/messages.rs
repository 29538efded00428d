//! The way to short messages, for the operator and for the rest of the core.

use std::time::Instant;

use bodies::mcdata::Uuid;

use super::{Core, Dispatch};
use crate::id::Id;
use crate::messages::{Draft, Message, Reader, ShortMessagesCx};

impl Core {
    /// Sends a message of the gateway's own. Returns its ID for [`Core::message`], or why it cannot be sent.
    pub fn send_message(&mut self, now: Instant, draft: &Draft) -> Result<String, String> {
        self.dispatch(now, |dispatch| dispatch.messages_cx().send_own(draft)).map(|id| id.to_string())
    }

    /// How far a message has come with each recipient anywhere in the fleet, and what has answered it.
    pub fn message(&self, now: Instant, id: &str) -> Option<Message> {
        self.read_messages(now).message(Uuid::parse(id)?)
    }

    /// A few of the messages that are kept, and the `first` of the next few if there are more. Start at 0.
    pub fn messages_from(&self, now: Instant, first: u64) -> (Vec<Message>, Option<u64>) {
        self.read_messages(now).slice(first)
    }

    /// How many messages wait for this user, or with none for anyone.
    pub fn messages_waiting(&self, now: Instant, user: Option<&str>) -> usize {
        let reader = self.read_messages(now);
        user.map_or_else(|| reader.count_waiting(), |user| reader.waiting_for(&Id::new(user)))
    }

    /// Whether the user is signed on, anywhere in the fleet, and only with handsets that cannot show a message.
    pub fn lacks_messaging(&self, now: Instant, user: &str) -> bool {
        self.read_messages(now).lacks_messaging(&Id::new(user))
    }

    pub(super) fn read_messages(&self, now: Instant) -> Reader<'_> {
        let Self { directory, fleet, participating, controlling, messages, .. } = self;
        Reader { now, directory, fleet, participating, controlling, state: messages }
    }
}

impl<'a> Dispatch<'a> {
    pub(super) fn messages_cx(&mut self) -> ShortMessagesCx<'_, 'a> {
        let Self { cx, sip, participating, controlling, peers, messages, .. } = self;
        ShortMessagesCx { cx, sip, participating, controlling, peers, state: messages }
    }
}
