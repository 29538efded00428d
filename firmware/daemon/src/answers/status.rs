//! The gateway's totals, peers and alarms.

use control::{Alarm, Peer, Port, Status};
use mcptt::status::{self, LinkCondition};
use pipeline::FastPath;

use super::Responder;

impl Responder<'_> {
    pub(super) fn peers(&self) -> Vec<Peer> {
        self.core.peers().into_iter().map(|peer| self.with_connection(peer)).collect()
    }

    /// The core knows only that a peer does not answer. Its connection may show why.
    fn with_connection(&self, mut core: status::Peer) -> Peer {
        let failure = core.address.parse().ok().and_then(|address| self.connections.failure(address));
        let is_silent = matches!(core.state, LinkCondition::Unknown | LinkCondition::Down);
        if let Some(failure) = failure.as_ref().filter(|_| is_silent) {
            let plain = |problem| format!("{problem}. The connection says: {}", failure.text);
            core.problem = failure.advice(&self.about.domain, &core.domain).or(core.problem.map(plain));
            core.state = if failure.is_of_certificate() { LinkCondition::Refused } else { core.state };
        }
        Peer { connection_error: failure.map(|it| it.text), core }
    }

    pub(super) fn status(&self) -> Status {
        let peers: Vec<_> = self.peers().into_iter().map(|peer| peer.core).collect();
        let domains = |link| peers.iter().filter(|peer| peer.link == link).map(|peer| peer.domain.clone()).collect();
        let by_name = |all: pipeline::Counters| all.iter().map(|(name, count)| (name.to_owned(), count)).collect();
        let port = self.link.fast_path().map(FastPath::port);
        let (mbufs_in_use, mbufs_total) = port.as_ref().and_then(|port| port.buffers).unzip();
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            run: self.about.run,
            uptime_s: (self.now - self.about.started).as_secs(),
            domain: self.about.domain.clone(),
            address: self.about.address.to_string(),
            driver: self.about.driver.to_owned(),
            core: self.core.summary(),
            congested: self.core.is_congested(self.now),
            alarms: self.alarms(),
            tcp_connections: self.connections.len(),
            peers_down: domains(status::Link::Down),
            peers_unknown: domains(status::Link::Unknown),
            peer_problems: peers.iter().filter_map(|it| Some((it.domain.clone(), it.problem.clone()?))).collect(),
            fast_path: by_name(self.link.counters()),
            fast_path_cores: self.link.counters_by_core().into_iter().map(by_name).collect(),
            mbufs_in_use,
            mbufs_total,
            stages: self.stages(),
            port: port.map(|port| Port::new(port.driver, port.mtu, port.wakes_by.name())),
            real_time: self.link.fast_path().is_some_and(FastPath::is_real_time),
            recording: None,
        }
    }

    fn alarms(&self) -> Vec<Alarm> {
        let text = self.about.fallback.as_ref().map(|cause| format!("the socket driver stands in for DPDK: {cause}"));
        let others = [
            text.map(|text| Alarm { kind: "driver".into(), text }),
            self.link_alarm(),
            self.watchdog.alarm(self.now),
            self.reload.alarm.clone(),
        ];
        let media = self.core.peers().into_iter().filter_map(|peer| peer.media_problem);
        let media = media.map(|text| Alarm { kind: "peer-media".into(), text });
        self.storage
            .alarms()
            .chain(others.into_iter().flatten())
            .chain(media)
            .chain(self.voice_drops.port_alarms(self.now))
            .chain(self.stuck_button_alarms())
            .chain(self.group_key_alarm())
            .collect()
    }

    fn group_key_alarm(&self) -> Option<Alarm> {
        let mut all = self.core.handsets_without_key();
        let (user, group) = all.next()?;
        let others = Some(all.count()).filter(|&count| count > 0).map(|count| format!(", nor have {count} more"));
        let text = format!(
            "a handset of {user} is in the call of {group} and has not taken its key{}; `talkgate calls` lists who may not hear",
            others.unwrap_or_default()
        );
        Some(Alarm { kind: "group-key".into(), text })
    }

    fn link_alarm(&self) -> Option<Alarm> {
        let text = format!("the link of {} is down; check the cable or radio", self.about.address.ip());
        self.link.fast_path()?.port().link_is_down.then(|| Alarm { kind: "link".into(), text })
    }
}
