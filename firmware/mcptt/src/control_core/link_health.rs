//! What the operator is told of links that pass SIP but not floor messages or voice.

use floor::LinkFault;

use super::Core;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::peers::describe_fault;
use crate::status;

impl Core {
    /// Why `user` is not hearing all of `group`'s call, if the cause is a link to another gateway.
    pub(crate) fn link_trouble(&self, user: &Id, group: &Id) -> Option<String> {
        let own = self.controlling.link_faults(&self.directory).filter(|it| it.concerns(group));
        let own = own.filter_map(|it| Some((self.peers.trunks.peer_behind(it.leg)?, it.fault))).next();
        let relayed = || {
            let mut faults = self.peers.trunks.relay_faults();
            let is_meant = |it: &Id, of: Option<&Id>| it == user && of == Some(group);
            faults.find(|it| is_meant(it.user, it.group)).map(|it| (it.peer, it.fault))
        };
        own.or_else(relayed).map(|(peer, fault)| describe_fault(&self.directory.peer(peer).domain, fault))
    }

    /// Gives each peer the worst fault of its legs.
    pub(super) fn with_media_problems(&self, mut peers: Vec<status::Peer>) -> Vec<status::Peer> {
        let own = self.controlling.link_faults(&self.directory);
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
