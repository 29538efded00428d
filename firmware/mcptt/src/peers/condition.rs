//! The state of a link as the operator is told it, with what to change on which side.

use std::net::SocketAddr;

use contract::{LegId, Stream};
use sip::Transport;

use super::Peers;
use super::links::LinkState;
use super::media_check::Verdict;
use super::probe::{Listing, Standing, aid_name, transport_name};
use crate::config::{Config, MutualAid, Peer};
use crate::directory::Directory;
use crate::status::{self, Link, LinkCondition};

impl Peer {
    /// The command that lists the gateway of `own` at this peer, on the same terms.
    pub fn command_for_other_side(&self, own: &Config) -> String {
        let transport = match self.flow.transport {
            Transport::Udp => String::new(),
            other => format!(" --transport {}", transport_name(other)),
        };
        let (domain, address, aid) = (&own.domain, self.own_address(own), aid_name(self.mutual_aid));
        format!("talkgate peer add {domain} --address {address}{transport} --mutual-aid {aid}")
    }

    /// Where this peer reaches the gateway of `own`.
    pub(super) fn own_address(&self, own: &Config) -> SocketAddr {
        let is_secure = self.flow.transport == Transport::Tls;
        SocketAddr::new(own.address.ip(), if is_secure { own.tls_port } else { own.address.port() })
    }
}

impl Peers {
    pub(crate) fn report(&self, directory: &Directory) -> Vec<status::Peer> {
        let describe = |(peer, state): (&Peer, &LinkState)| {
            let (condition, problem) = condition(&directory.config, peer, state);
            status::Peer {
                domain: peer.domain.clone(),
                address: peer.flow.remote.to_string(),
                transport: transport_name(peer.flow.transport).to_owned(),
                mutual_aid: peer.mutual_aid,
                link: match condition {
                    LinkCondition::Up | LinkCondition::Answers | LinkCondition::NoAid => Link::Up,
                    LinkCondition::Unknown | LinkCondition::Checking => Link::Unknown,
                    LinkCondition::Down | LinkCondition::Refused | LinkCondition::NoMedia => Link::Down,
                },
                media_problem: problem.clone().filter(|_| condition == LinkCondition::NoMedia),
                state: condition,
                problem,
            }
        };
        let peers = directory.config.peers.iter().zip(&self.links.by_peer);
        peers.filter(|(peer, _)| !peer.domain.is_empty()).map(describe).collect()
    }
}

pub(super) fn condition(own: &Config, peer: &Peer, state: &LinkState) -> (LinkCondition, Option<String>) {
    let (domain, here) = (&peer.domain, &own.domain);
    let (address, transport) = (peer.own_address(own), transport_name(peer.flow.transport));
    let refused = |text| (LinkCondition::Refused, text);
    let (condition, problem) = match &state.standing {
        _ if state.refused_at.is_some() && matches!(state.standing, None | Some(Standing::Untold)) => {
            refused(not_listed(own, peer))
        }
        _ if !peer.probe => (LinkCondition::Unknown, format!("{domain} is not probed, because `probe` is false")),
        None => (LinkCondition::Unknown, silence(peer, state)),
        _ if state.link == Link::Down || state.is_unanswered => (LinkCondition::Down, silence(peer, state)),
        Some(Standing::Untold) => (
            LinkCondition::Answers,
            format!(
                "it is unknown whether {domain} accepts this gateway and whether media pass, because it is another \
                 make or an earlier release. Calls are tried"
            ),
        ),
        Some(Standing::Forbidden) => refused(format!(
            "{domain} answers probes with 403. Have {here} at {address} over {transport} allowed there. Calls are tried"
        )),
        Some(Standing::Unlisted) => refused(not_listed(own, peer)),
        Some(Standing::ListedAtPort(port)) => refused(format!(
            "{domain} lists this gateway at port {port}, so it is not a peer there. On {domain}, run: \
             talkgate peer change {here} --address {address}"
        )),
        Some(Standing::ListedOver(other)) => refused(format!(
            "{domain} lists this gateway over {}, so over {transport} it is not a peer there. On {domain}, run: \
             talkgate peer change {here} --transport {transport} --address {address}",
            transport_name(*other)
        )),
        Some(Standing::Listed(listing)) => return listed(own, peer, listing, state.media.verdict),
    };
    (condition, Some(problem))
}

fn listed(own: &Config, peer: &Peer, listing: &Listing, media: Verdict) -> (LinkCondition, Option<String>) {
    let (domain, here, Listing { asker, answerer, .. }) = (&peer.domain, &own.domain, listing);
    let (condition, problem) = match media {
        _ if !answerer.eq_ignore_ascii_case(domain) => (
            LinkCondition::Refused,
            format!(
                "the gateway at {} is {answerer}, not {domain}. Correct the address, or run here: \
                 talkgate peer change {domain} --domain {answerer}",
                peer.flow.remote
            ),
        ),
        _ if !asker.eq_ignore_ascii_case(here) => (
            LinkCondition::Refused,
            format!(
                "{domain} lists this gateway's address as {asker}. On {domain}, run: \
                 talkgate peer change {asker} --domain {here}"
            ),
        ),
        _ if !listing.is_addressed => (
            LinkCondition::Refused,
            format!(
                "{domain} does not go by {}. Look up `controlling_identity` in its site file, and run here: \
                 talkgate peer change {domain} --set controlling_identity=URI",
                peer.controlling_identity
            ),
        ),
        Verdict::Blocked { outward, inward } => (LinkCondition::NoMedia, blocked(own, peer, outward, inward)),
        _ if listing.aid == MutualAid::None && peer.mutual_aid != MutualAid::None => {
            (LinkCondition::NoAid, no_aid(own, peer))
        }
        Verdict::Awaited => (LinkCondition::Checking, format!("{domain} accepts this gateway; media are being tested")),
        Verdict::Untested => (
            LinkCondition::Answers,
            format!(
                "{domain} accepts this gateway. It is unknown whether media pass, because one side has too few free \
                 `media_ports` for a test"
            ),
        ),
        Verdict::Passes => return (LinkCondition::Up, None),
    };
    (condition, Some(problem))
}

fn silence(peer: &Peer, state: &LinkState) -> String {
    let (domain, remote, transport) = (&peer.domain, peer.flow.remote, transport_name(peer.flow.transport));
    let advice = match state.asks_from.map(|(flow, _)| flow) {
        // Anyone can claim a domain, so the operator decides.
        Some(flow) if flow != peer.flow => format!(
            "A gateway that calls itself {domain} asks from {0}. If that is right, run here: \
             talkgate peer change {domain} --address {0} --transport {1}",
            flow.remote,
            transport_name(flow.transport)
        ),
        Some(_) if state.link != Link::Down => {
            format!("Its own probes do arrive, so let SIP pass from here to {remote} in the firewall on its side")
        }
        _ => "Check that its gateway runs, that the address is right, and that the backhaul passes SIP".to_owned(),
    };
    format!("{domain} does not answer at {remote} over {transport}. {advice}")
}

pub(super) fn not_listed(own: &Config, peer: &Peer) -> String {
    format!(
        "this gateway is not a peer of {0}, or is listed there at another address. On {0}, run: {1}",
        peer.domain,
        peer.command_for_other_side(own)
    )
}

pub(super) fn no_aid(own: &Config, peer: &Peer) -> String {
    format!(
        "{0} gives this gateway no mutual aid, so it refuses patches. On {0}, run: \
         talkgate peer change {1} --mutual-aid untrusted",
        peer.domain, own.domain
    )
}

fn blocked(own: &Config, peer: &Peer, outward: bool, inward: bool) -> String {
    let (domain, far) = (&peer.domain, peer.flow.remote.ip());
    let (first, last) = (LegId(0), LegId(own.ports.legs() - 1));
    let (first, last) = (own.ports.port(first, Stream::Rtp), own.ports.port(last, Stream::Floor) + 1);
    let there = format!("On the side of {domain}, let UDP from {} in to its `media_ports`", own.address.ip());
    let here = format!("On this side, let UDP from {far} in to ports {first} to {last}");
    match (outward, inward) {
        (true, true) => {
            format!("SIP passes, but media are blocked both ways between here and {domain}. {here}. {there}")
        }
        (true, false) => format!("SIP passes, but media from here do not reach {domain}. {there}"),
        (false, _) => format!("SIP passes, but media from {domain} do not arrive here. {here}"),
    }
}
