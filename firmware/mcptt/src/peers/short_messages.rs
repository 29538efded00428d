//! What short messages need of the links to peers.

use sip::{Flow, Method, Request};

use super::trust::{caller, is_for_a_server, listed_peer_on};
use super::{Peers, Role};
use crate::context::Context;
use crate::directory::{Directory, PeerIndex};
use crate::refusal::Refusal;

/// The peer that a request is from, or the refusal of one that tries to pass for a peer's. `None` if it is for the
/// participating function of a handset. A peer may call any identity, since it may have others for MCData.
pub(crate) fn peer_asking(
    directory: &Directory,
    flow: Flow,
    request: &Request,
    is_handsets_flow: bool,
) -> Option<Result<PeerIndex, Refusal>> {
    let is_peers = !is_handsets_flow && listed_peer_on(directory, flow).is_some();
    (is_peers || is_for_a_server(directory, flow, request)).then(|| Ok(caller(directory, flow, request)?.0))
}

impl Peers {
    /// An empty MESSAGE for the peer's controlling function, or from ours. It fails at once if the link is down.
    pub(crate) fn request_for_messages(
        &self,
        cx: &Context,
        peer: PeerIndex,
        is_to_controlling: bool,
    ) -> Result<(Flow, Request), Refusal> {
        let [from, to] = if is_to_controlling {
            [Role::Terminating, Role::Controlling]
        } else {
            [Role::Controlling, Role::Terminating]
        };
        self.links.request_to(cx.directory, peer, Method::Message, from, to, None)
    }
}
