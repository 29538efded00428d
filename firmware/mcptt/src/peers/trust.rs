//! Which peer a request comes from, and whom that peer may speak for.

use bodies::McpttInfo;
use sip::{Flow, Request, Response};

use super::Role;
use crate::alerts::Place;
use crate::context::session_of;
use crate::directory::{Directory, PeerIndex, Route};
use crate::headers;
use crate::id::Id;
use crate::refusal::{Refusal, require};

/// Every release ends its refusal of a stranger so.
const NOT_A_PEER: &str = "is not a peer of this gateway";

pub(super) fn is_refusal_of_stranger(response: &Response) -> bool {
    response.status() == 403 && response.warning().is_some_and(|text| text.ends_with(NOT_A_PEER))
}

pub(super) fn peer_on(directory: &Directory, flow: Flow) -> Option<PeerIndex> {
    PeerIndex::of_vehicle_on(flow).or_else(|| listed_peer_on(directory, flow))
}

/// One of the site file's, whose link is probed.
pub(crate) fn listed_peer_on(directory: &Directory, flow: Flow) -> Option<PeerIndex> {
    let peers = &directory.config.peers;
    let exact = peers.iter().position(|peer| peer.flow == flow);
    exact.or_else(|| peers.iter().position(|peer| headers::comes_from(flow, peer.flow))).map(PeerIndex)
}

fn role_addressed(directory: &Directory, flow: Flow, request: &Request) -> Option<Role> {
    let is = |identity| directory.is_addressed(request.uri(), identity);
    let (controlling, terminating) = match PeerIndex::of_vehicle_on(flow).map(|vehicle| directory.peer(vehicle)) {
        Some(vehicle) => (&vehicle.controlling_identity, &vehicle.terminating_identity),
        None => (&directory.config.controlling_identity, &directory.config.terminating_identity),
    };
    is(controlling).then_some(Role::Controlling).or_else(|| is(terminating).then_some(Role::Terminating))
}

pub(crate) fn is_for_a_server(directory: &Directory, flow: Flow, request: &Request) -> bool {
    role_addressed(directory, flow, request).is_some()
        || (session_of(request.uri()).is_some() && peer_on(directory, flow).is_some())
}

pub(super) fn caller(directory: &Directory, flow: Flow, request: &Request) -> Result<(PeerIndex, Role), Refusal> {
    let stranger = || Refusal::new(403, "4.2", format!("{flow} {NOT_A_PEER}")).setting("peer.address");
    Ok((
        peer_on(directory, flow).ok_or_else(stranger)?,
        role_addressed(directory, flow, request).unwrap_or(Role::Controlling),
    ))
}

/// A peer speaks neither for our users and groups nor for another peer's. Peers that connect from one host cannot
/// be told apart. Another vehicle is this system too, and has checked whatever it passes on.
pub(crate) fn require_own(directory: &Directory, peer: PeerIndex, claimed: Option<&String>) -> Result<(), Refusal> {
    let Some(id) = &claimed.filter(|_| peer.vehicle().is_none()).map(Id::new) else { return Ok(()) };
    let is_local = directory.route(id) == Some(Route::Local);
    let is_other = |owner| !headers::comes_from(directory.peer(peer).flow, directory.peer(owner).flow);
    require(!is_local && !directory.peer_of(id).is_some_and(is_other), || {
        let cause = format!("{} cannot speak for {id}", directory.peer(peer).domain);
        Refusal::new(403, "4.2", cause).setting("peer.domain")
    })
}

/// A request for a user here comes from the peer's own user or group. Only a group may name any caller.
pub(super) fn require_own_origin(
    directory: &Directory,
    peer: PeerIndex,
    info: &McpttInfo,
    from_group: bool,
) -> Result<(), Refusal> {
    match [&info.calling_group_id, &info.associated_group_id].map(Option::as_ref) {
        // A constituent group speaks in the name of its temporary group, which may be anyone's.
        [Some(group), Some(constituent)] if from_group => {
            require_own(directory, peer, Some(constituent)).or_else(|_| require_own(directory, peer, Some(group)))
        }
        [Some(group), None] if from_group => require_own(directory, peer, Some(group)),
        [group, constituent] => [info.calling_user_id.as_ref(), group, constituent]
            .into_iter()
            .try_for_each(|id| require_own(directory, peer, id)),
    }
}

/// The group under which a call for help in the peer's request is listed. It is never one of ours, or another peer's.
pub(super) fn place_at_peer(directory: &Directory, peer: PeerIndex, info: &McpttInfo) -> Option<Place> {
    let mut named = [&info.associated_group_id, &info.calling_group_id].into_iter().flatten();
    let is_its = |group: &&String| {
        directory.peer_of(&Id::new(group)).is_some() && require_own(directory, peer, Some(group)).is_ok()
    };
    named.find(is_its).map(|group| Place::Group(Id::new(group).to_canonical()))
}

/// A peer reaches other peers' users by its own links, and not in this gateway's name.
pub(super) fn without_peers_users(directory: &Directory, mut targets: Vec<Id>) -> Vec<Id> {
    targets.retain(|target| directory.peer_of(target).is_none());
    targets
}
