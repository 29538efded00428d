//! What the operator is told of links that pass SIP but not floor messages or voice.

use floor::LinkFault;

use super::Core;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::peers::describe_fault;
use crate::status;

impl Core {
    /// Looks at the links once. The result tells why a user is not hearing all of a group's call, if a link is the cause.
    pub(super) fn link_troubles(&self) -> impl Fn(&Id, &Id) -> Option<String> {
        let trunks = &self.peers.trunks;
        let own: Vec<_> = self.controlling.link_faults(&self.directory, trunks.legs()).collect();
        let relayed: Vec<_> = trunks.relay_faults().collect();
        move |user, group| {
            let mut own = own.iter().filter(|it| it.concerns(group));
            let own = own.find_map(|it| Some((trunks.peer_behind(it.leg)?, it.fault)));
            let relayed =
                || relayed.iter().find(|it| it.user == user && it.group == Some(group)).map(|it| (it.peer, it.fault));
            own.or_else(relayed).map(|(peer, fault)| describe_fault(&self.directory.peer(peer).domain, fault))
        }
    }

    /// Gives each peer the worst fault of its legs.
    pub(super) fn with_media_problems(&self, mut peers: Vec<status::Peer>) -> Vec<status::Peer> {
        let own = self.controlling.link_faults(&self.directory, self.peers.trunks.legs());
        let own = own.filter_map(|it| Some((self.peers.trunks.peer_behind(it.leg)?, it.fault)));
        let faults: Vec<(PeerIndex, _)> =
            own.chain(self.peers.trunks.relay_faults().map(|it| (it.peer, it.fault))).collect();
        for peer in &mut peers {
            let of_peer = faults.iter().filter(|&&(at, _)| self.directory.peer(at).domain == peer.domain);
            let worst = of_peer.map(|&(_, fault)| fault).max_by_key(|&fault| fault == LinkFault::Floor);
            peer.media_problem = worst.map(|fault| describe_fault(&peer.domain, fault));
        }
        peers
    }
}
