//! What short messages need to know of handsets.

use sip::{Flow, Method, Request, Response};

use super::{Participating, ParticipatingCx};
use crate::boundary::ClientId;
use crate::context::Context;
use crate::directory::{Directory, UserIndex};
use crate::headers;
use crate::id::Id;
use crate::refusal::Refusal;

#[derive(Clone, Copy)]
pub(crate) struct HandsetReach {
    pub(crate) flow: Flow,
    pub(crate) is_connected: bool,
    pub(crate) is_silent: bool,
}

impl Participating {
    /// For each handset with which the user is signed on, whether it has messaging.
    pub(crate) fn messaging_of(&self, user: UserIndex) -> impl Iterator<Item = bool> {
        self.clients
            .radios(user)
            .filter(|it| it.authorised || it.data.is_authorised)
            .map(|client| client.has_messaging())
    }

    /// Those that can be sent a message.
    pub(crate) fn messaging_handsets(&self, user: UserIndex) -> impl Iterator<Item = ClientId> {
        self.clients.of(user).filter(|it| it.is_bound_for_data() && it.has_messaging()).map(|client| client.id)
    }

    pub(crate) fn is_in_group_for_messages(&self, user: UserIndex, group: &Id) -> bool {
        self.clients.radios(user).any(|client| client.is_in_for_messages(group))
    }

    /// Whether the handset may now send and be sent messages: those of this group, if one is given.
    pub(crate) fn takes_messages_of(&self, directory: &Directory, id: ClientId, group: Option<&Id>) -> bool {
        let is_in =
            |it: &super::clients::Client| it.is_bound_for_data() && group.is_none_or(|g| it.is_in_for_messages(g));
        self.clients.get(id).is_some_and(is_in) && self.clients.require_data_protection(directory, id, group).is_ok()
    }

    pub(crate) fn acts_as(&self, directory: &Directory, user: UserIndex, alias: &Id) -> bool {
        self.aliases.active(directory, user, alias).is_some()
    }

    pub(crate) fn reach_of(&self, id: ClientId) -> Option<HandsetReach> {
        let client = self.clients.get(id)?;
        let (flow, reach) = (client.registration.flow, &client.reach);
        Some(HandsetReach { flow, is_connected: reach.is_connected, is_silent: reach.is_silent })
    }

    /// An empty MESSAGE for the handset, or an OPTIONS that asks whether it is there.
    pub(crate) fn request_for_messages(&self, cx: &Context, id: ClientId, is_probe: bool) -> Option<Request> {
        let (client, method) = (self.clients.get(id)?, if is_probe { Method::Options } else { Method::Message });
        Some(headers::to_handset(cx.directory, method, cx.directory.user(client.user), client.contact(cx.now)))
    }

    pub(crate) fn has_missed(&self, cx: &Context, id: ClientId, response: &Response) -> bool {
        self.clients.has_missed(cx, id, response)
    }
}

impl ParticipatingCx<'_, '_> {
    /// TS 24.282 9.2.2.3.1 steps 2 and 3.
    pub(crate) fn data_sender(&mut self, flow: Flow, request: &Request) -> Result<(ClientId, UserIndex), Refusal> {
        let sender = self.senders().bound_for_data(flow, request, "TS 24.282 9.2.2.3.1")?;
        self.state.clients.require_data_protection(self.cx.directory, sender.client, None)?;
        if self.state.clients.get(sender.client).is_some_and(|client| !client.has_messaging()) {
            self.state.clients.get_mut(sender.client).into_iter().for_each(|client| client.data.is_used = true);
        }
        Ok((sender.client, sender.index))
    }

    /// The handset has answered a request, or has failed to.
    pub(crate) fn note_reach(&mut self, id: ClientId, has_answered: bool) {
        if has_answered { self.calls().heard(id) } else { self.calls().fall_silent(id) }
    }
}
