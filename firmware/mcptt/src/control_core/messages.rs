//! The way to short messages, for the operator and for the rest of the core.

use std::time::Instant;

use bodies::mcdata::{self, SignallingBody, Uuid};
use sip::{Flow, Request};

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

    /// For a ladder: the ID of the short message that a MESSAGE carries or reports on, and who is at the far end.
    pub fn short_message_in(&self, flow: Flow, is_outgoing: bool, bytes: &[u8]) -> Option<(String, String)> {
        (memchr::memmem::find(bytes, mcdata::SIGNALLING.as_bytes()).is_some() && self.knows(flow)).then_some(())?;
        let request =
            Request::parse(self.opened_sip_message(flow, is_outgoing, bytes).as_deref().unwrap_or(bytes)).ok()?;
        let id = match SignallingBody::parse(crate::keys::xml::parts(&request).find(mcdata::SIGNALLING)?).ok()? {
            SignallingBody::Message(message) => message.message,
            SignallingBody::Notification(report) => report.message,
            _ => return None,
        };
        let far = if is_outgoing { request.to_address() } else { request.from_address() };
        let user = self.directory.find_public_identity(&far.uri).map(|user| self.directory.user(user).id.clone());
        let peer = || Some(self.directory.peer(crate::peers::listed_peer_on(&self.directory, flow)?).domain.clone());
        Some((id.to_string(), user.or_else(peer)?))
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
