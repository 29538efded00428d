//! The gateway's totals, peers and alarms.

use control::{Alarm, Peer, Port, Status};
use mcptt::status;
use pipeline::FastPath;

use super::Responder;

impl Responder<'_> {
    pub(super) fn peers(&self) -> Vec<Peer> {
        let failure = |peer: &status::Peer| Some(self.connections.failure(peer.address.parse().ok()?)?.text);
        self.core.peers().into_iter().map(|core| Peer { connection_error: failure(&core), core }).collect()
    }

    pub(super) fn status(&self) -> Status {
        let peers = self.core.peers();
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
            fast_path: by_name(self.link.counters()),
            fast_path_cores: self.link.counters_by_core().into_iter().map(by_name).collect(),
            mbufs_in_use,
            mbufs_total,
            stages: self.stages(),
            port: port.map(|port| Port::new(port.driver, port.mtu, port.wakes_by.name())),
            real_time: self.link.fast_path().is_some_and(FastPath::is_real_time),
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
            .collect()
    }

    fn link_alarm(&self) -> Option<Alarm> {
        let text = format!("the link of {} is down; check the cable or radio", self.about.address.ip());
        self.link.fast_path()?.port().link_is_down.then(|| Alarm { kind: "link".into(), text })
    }
}
