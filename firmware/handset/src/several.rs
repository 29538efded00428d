//! Several calls at once, as a dispatcher's console has them. They share the handset's ports, and are told apart by the
//! gateway's.

use std::net::SocketAddr;
use std::time::Instant;

use crate::call::Session;
use crate::{Call, Channel, Event, Handset, SessionType};

/// Names one of a handset's calls. It is never given to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallDetails {
    pub kind: Option<SessionType>,
    /// The group of the user's own by which it is in a temporary group's call.
    pub own_group: Option<String>,
    /// The group under whose key its voice is.
    pub key_group: Option<String>,
    pub is_protected: bool,
    /// The last packet of voice could not be opened.
    pub is_deaf: bool,
    /// The last packet of voice could not be sealed.
    pub is_mute: bool,
}

impl Handset {
    /// Lets it be in `most` calls at once. Make them with [`Handset::add_call`], act on them through [`Handset::on`], and
    /// take events with [`Handset::poll_call_event`].
    pub fn take_several_calls(&mut self, most: usize) {
        self.most_calls = most.max(1);
    }

    /// Makes or joins a call, and stays in the others. `None` if it has as many as it takes.
    pub fn add_call(&mut self, now: Instant, call: Call) -> Option<CallId> {
        self.make_room().then(|| self.originate(now, call))
    }

    /// The handset, for one thing that is to be done in this call: `handset.on(call)?.press(now)`.
    pub fn on(&mut self, call: CallId) -> Option<&mut Self> {
        self.select(|session| session.call == call).then_some(self)
    }

    pub fn details_of(&self, call: CallId) -> Option<CallDetails> {
        self.sessions().find(|session| session.call == call).map(Session::details)
    }

    /// An event with the call that it is about. That means nothing for an event that is about none.
    pub fn poll_call_event(&mut self) -> Option<(CallId, Event)> {
        self.cx.events.pop_front()
    }

    pub(crate) fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.session.iter().chain(&self.others)
    }

    /// Takes that session in hand, if there is one.
    pub(crate) fn select(&mut self, is_wanted: impl Fn(&Session) -> bool) -> bool {
        if let Some(at) = self.others.iter().position(&is_wanted) {
            let wanted = self.others.swap_remove(at);
            self.others.extend(self.session.replace(wanted));
        }
        self.session.as_ref().filter(|it| is_wanted(it)).inspect(|it| self.cx.call = it.call).is_some()
    }

    /// Leaves no session in hand, if there is room for one more.
    pub(crate) fn make_room(&mut self) -> bool {
        let has_room = self.sessions().count() < self.most_calls;
        if has_room {
            self.others.extend(self.session.take());
        }
        has_room
    }

    /// A packet that is of no call may have overtaken the answer of any that awaits one. Returns whether it is of a call.
    pub(crate) fn receive_media(&mut self, now: Instant, channel: Channel, from: SocketAddr, bytes: &[u8]) -> bool {
        let is_known = self.sessions().any(|session| session.media.expects(channel, from));
        let all = self.session.iter_mut().chain(&mut self.others);
        for session in all.filter(|session| !is_known || session.media.expects(channel, from)) {
            self.cx.call = session.call;
            session.media.receive(&mut self.cx, now, channel, from, bytes);
        }
        is_known
    }
}
