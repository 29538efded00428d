//! Which handset's key a message that is not screened is under: anything that is sent, and a response that comes in.

use std::time::{Duration, Instant};

use bodies::Parts;
use bodies::protection::{self, Style, XmlKey};
use keys::KeyId;
use sip::{Address, Endpoint, Flow, Method};

use crate::boundary::ClientId;
use crate::directory::{Directory, PeerIndex, UserIndex};
use crate::headers;
use crate::keys::ClientKeys;
use crate::keys::xml::{self, Sip};
use crate::participating::clients::Client;
use crate::participating::timers::Timer;
use crate::participating::{Participating, ParticipatingCx, documents};
use crate::refusal::Refusal;

/// A request may be retransmitted for 32 s, and a last NOTIFY may wait as long for the one before it.
const LINGER: Duration = Duration::from_secs(70);
/// As many as there can be users.
const MAX_DEPARTED: usize = 20_000;

/// The keys of a handset that is gone, for what is still on its way to it.
pub(super) struct Departed {
    pub(super) until: Instant,
    user: UserIndex,
    flow: Flow,
    keys: ClientKeys,
}

impl Participating {
    /// The handset at the far end. `far` and `near` are the message's addresses for that end and for the gateway's.
    fn client_at(
        &self,
        directory: &Directory,
        sip: &Endpoint,
        flow: Flow,
        [far, near]: [&Address; 2],
    ) -> Option<&Client> {
        let (main, is_core) =
            (sip.main_flow(flow), directory.config.sip_core.is_some_and(|it| headers::comes_from(flow, it)));
        // A large request goes by TCP to the port of a handset that uses UDP.
        let is_there = |client: &&Client| match client.registration.flow {
            own if is_core => directory.config.sip_core == Some(own),
            own => own == main || own == Flow::udp(flow.remote),
        };
        let owner = near.tag().and_then(|tag| self.owner_of(sip.dialog_with_tag(tag)?));
        let user = directory.find_public_identity(&far.uri);
        let own = || user.into_iter().flat_map(|user| self.clients.of(user));
        let is_server = || crate::peers::listed_peer_on(directory, flow).or(PeerIndex::of_vehicle_on(flow)).is_some();
        (owner.and_then(|id| self.clients.get(id)))
            .or_else(|| own().filter(is_there).max_by_key(|client| client.registration.flow == main))
            .or_else(|| self.clients.on(main).find(|_| !is_core && user.is_none()))
            // It has moved since the message was made.
            .or_else(|| own().find(|it| it.keys.is_protected() && !is_server() && self.departed(user, flow).is_none()))
    }

    fn departed(&self, user: Option<UserIndex>, flow: Flow) -> Option<&Departed> {
        let is_its =
            |it: &&Departed| it.flow.remote.ip() == flow.remote.ip() && user.is_none_or(|user| user == it.user);
        self.keying.departed.iter().rev().filter(is_its).find(|it| user.is_some() || it.flow == flow)
    }

    /// The recipient's MCPTT ID, and how the message is protected if it is.
    pub(crate) fn key_for_sending<'d>(
        &mut self,
        directory: &'d Directory,
        sip: &Endpoint,
        flow: Flow,
        message: &Sip,
    ) -> (&'d str, Option<(XmlKey, Style)>) {
        let [near, far] = message.ends();
        let notice = match message {
            Sip::Request(it) if it.method() == Method::Notify && headers::event(it) == documents::EVENT => Some(it),
            _ => None,
        };
        let client = self.client_at(directory, sip, flow, [&far, &near]).map(|client| client.id);
        if let (Some(keys), Some(notice)) = (client.and_then(|id| self.clients.keys_mut(id)), notice) {
            let is_last = notice.header("Subscription-State").is_some_and(|it| it.starts_with("terminated"));
            keys.note_notice(notice.call_id(), is_last);
        }
        let present = client.and_then(|id| self.clients.get(id)).map(|client| (client.user, &client.keys));
        let gone = || self.departed(directory.find_public_identity(&far.uri), flow).map(|it| (it.user, &it.keys));
        let Some((user, keys)) = present.or_else(gone) else { return ("", None) };
        let of_subscription = || keys.of_subscription(message.call_id());
        let key = match notice {
            Some(_) => of_subscription().or_else(|| gone()?.1.of_subscription(message.call_id())),
            None if keys.has_data_key() && message.is_for_data() => keys.for_data(),
            None => of_subscription().or(keys.current().map(|csk| (csk, keys.style))),
        };
        (&directory.user(user).id, key.map(|(csk, style)| (csk.for_xml(), style)))
    }

    /// `ends` are the far one and the gateway's.
    pub(crate) fn key_named(
        &self,
        directory: &Directory,
        sip: &Endpoint,
        flow: Flow,
        ends: [&Address; 2],
        id: KeyId,
    ) -> Option<XmlKey> {
        Some(self.client_at(directory, sip, flow, ends)?.keys.named(id)?.for_xml())
    }

    /// `None` unless the sender is a handset that has a key.
    pub(crate) fn open_unscreened(
        &self,
        directory: &Directory,
        sip: &Endpoint,
        flow: Flow,
        message: &Sip,
        parts: Parts,
    ) -> Option<(UserIndex, Result<Parts, Refusal>)> {
        let [far, near] = message.ends();
        let Client { user, keys, .. } = self.client_at(directory, sip, flow, [&far, &near])?;
        let csk = protection::named_key(&parts).and_then(|id| keys.named(id)).or(keys.current())?;
        Some((*user, xml::open(parts, &csk.for_xml(), keys.style).map(|opened| opened.parts)))
    }
}

impl ParticipatingCx<'_, '_> {
    /// The handset is about to be removed.
    pub(in crate::participating) fn retire_keys(&mut self, id: ClientId) {
        let Some(client) = self.state.clients.get_mut(id).filter(|client| !client.keys.is_empty()) else { return };
        let (user, flow, keys) = (client.user, client.registration.flow, std::mem::take(&mut client.keys));
        let departed = &mut self.state.keying.departed;
        departed.drain(..departed.len().saturating_sub(MAX_DEPARTED - 1));
        departed.push_back(Departed { until: self.cx.now + LINGER, user, flow, keys });
        self.state.timers.set(Timer::Keys(id), None);
        self.forget_departed();
    }

    pub(in crate::participating) fn forget_departed(&mut self) {
        let departed = &mut self.state.keying.departed;
        departed.drain(..departed.partition_point(|it| it.until <= self.cx.now));
        self.state.timers.set(Timer::DepartedKeys, departed.front().map(|it| it.until));
    }
}
