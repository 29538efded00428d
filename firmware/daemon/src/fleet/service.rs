//! The thread that starts the link, and then serves what need not be quick enough for the floor.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::{Context, Result};
use fleet::{Channel, Folder, Link, Summary, neighbours::Advertiser};
use pipeline::{FleetEnd, FleetInbound, FleetOutbound};
use tokio::sync::{mpsc, oneshot, watch};

use super::{
    Member, Notice, Role,
    calls::Started,
    datagrams::Sending,
    health::SharedHealth,
    queue::{Receiver, queue},
    router::{News, Router},
    takeover::{HostState, Takeover},
};
use crate::storage::Mirror;

/// How often a link that cannot start is tried again.
const RETRY: Duration = Duration::from_secs(2);
/// How often the other vehicles and the operator are brought up to date.
const REPORT: Duration = Duration::from_millis(500);

pub(super) struct Service {
    pub(super) role: Role,
    pub(super) member: Member,
    /// Says that the fleet's folder has changed, and closes when the gateway stops.
    pub(super) changes: mpsc::Receiver<()>,
    pub(super) health: SharedHealth,
}

/// The fast path's end, which is opened only once there is a fleet.
struct FastPath {
    closed: Option<FleetEnd>,
    open: Option<(Arc<Mutex<FleetInbound>>, FleetOutbound)>,
}

struct Linked {
    link: Link,
    notices: Receiver<Notice>,
    news: Receiver<News>,
}

impl Service {
    pub(super) fn run(mut self, end: FleetEnd, hand_over: oneshot::Sender<Started>) {
        let mut must_wait = matches!(self.role, Role::StandIn { .. });
        while std::mem::take(&mut must_wait) || matches!(self.folder().path().try_exists(), Ok(false)) {
            if self.changes.blocking_recv().is_none() {
                return;
            }
        }
        let faults = self.member.faults.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let outcome = runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(self.serve(end, hand_over)));
        let text = |error| format!("this vehicle works alone until talkgate is restarted: {error:#}");
        faults.set(("fleet", "start"), outcome.err().map(text));
    }

    fn folder(&self) -> Folder {
        self.role.folder(&self.member)
    }

    async fn serve(mut self, end: FleetEnd, hand_over: oneshot::Sender<Started>) -> Result<()> {
        let mut advertiser = Advertiser::default();
        let mut fast_path = FastPath { closed: Some(end), open: None };
        let Linked { link, notices, mut news } = loop {
            self.follow_offer(&mut advertiser);
            let attempt = self.start_link(&mut fast_path);
            let text = |error| format!("this vehicle works alone, since its link to the fleet cannot start: {error:#}");
            self.member.faults.set(("fleet", "start"), attempt.as_ref().err().map(text));
            if let Ok(Some(started)) = attempt {
                break started;
            }
            if tokio::time::timeout(RETRY, self.changes.recv()).await == Ok(None) {
                return Ok(());
            }
        };
        let (_, outbound) = fast_path.open.context("the fast path has no way to the link")?;
        let _sending = Sending::start(outbound, link.clone(), self.health.clone()).context("cannot start a thread")?;
        let (mirror, mut stored) = Mirror::channel();
        if hand_over.send(Started { link: link.clone(), notices, mirror }).is_err() {
            return Ok(());
        }

        let state = watch::Sender::new(HostState::default());
        let identity = self.folder().identity()?.context("the vehicle's key has gone")?;
        let may_cover = matches!(self.role, Role::Vehicle);
        let mut takeover = Takeover::new(self.member.clone(), link.clone(), identity, state.clone(), may_cover);
        let roster_of = match &self.role {
            Role::Vehicle => state.subscribe(),
            Role::StandIn { host, .. } => host.state.clone(),
        };
        let mut publishing = std::pin::pin!(publish(&self.member, &link, roster_of));
        let roster = self.member.roster.linked(link.clone());
        let mut reports = tokio::time::interval(REPORT);
        loop {
            tokio::select! {
                change = self.changes.recv() => match change {
                    Some(()) => {
                        link.reload();
                        self.follow_offer(&mut advertiser);
                    }
                    None => break,
                },
                news = news.next() => match news {
                    News::Reached(slot, vehicle) => {
                        if vehicle.stands_in_for.is_none() {
                            roster.reached(slot, vehicle.name.clone());
                        }
                        takeover.reached(slot, vehicle);
                    }
                    News::Lost { slot, farewell } => {
                        roster.lost(slot);
                        takeover.lost(slot, farewell);
                    }
                    News::Message(slot, Channel::Takeover, bytes) => takeover.message(slot, &bytes),
                    News::Message(slot, Channel::Roster, bytes) => roster.message(slot, bytes),
                    News::Message(..) => {}
                    News::Overflow(slot) => link.reset(slot),
                },
                Some(changes) = stored.recv() => takeover.stored(&changes),
                () = takeover.work() => {}
                () = &mut publishing => break,
                _ = reports.tick() => {
                    let alarms = link.alarms();
                    self.member.faults.set(("fleet", "link"), (!alarms.is_empty()).then(|| alarms.join("; ")));
                    self.health.set(takeover.report());
                    let version = self.member.roster.version();
                    state.send_if_modified(|state| std::mem::replace(&mut state.roster, version) != state.roster);
                }
            }
        }
        while let Ok(changes) = stored.try_recv() {
            takeover.stored(&changes);
        }
        takeover.finish().await;
        Ok(())
    }

    fn follow_offer(&self, advertiser: &mut Advertiser) {
        if matches!(self.role, Role::Vehicle) {
            super::offer::follow(advertiser, &self.member);
        }
    }

    /// `None` if this vehicle is in no fleet.
    fn start_link(&self, fast_path: &mut FastPath) -> Result<Option<Linked>> {
        let (folder, core) = (self.folder(), &self.member.site.core);
        let Some(identity) = folder.identity()? else { return Ok(None) };
        if let Some(end) = fast_path.closed.take() {
            let (inbound, outbound) = end.open((core.address.ip(), fleet::link_port(core.address.port())).into());
            fast_path.open = Some((Arc::new(Mutex::new(inbound)), outbound));
        }
        let Some((inbound, _)) = &fast_path.open else { return Ok(None) };
        let mut config = fleet::Config::new(core.address, &core.domain, env!("CARGO_PKG_VERSION"));
        config.dscp = self.member.site.marking.voice.octet();
        if let Role::StandIn { vehicle, host } = &self.role {
            (config.stands_in_for, config.discovers) = (Some(*vehicle), false);
            config.also_meet.clone_from(&host.state.borrow().in_reach);
            config.also_meet.push(host.member.site.core.address);
        }
        let ((control, notices), (service, news)) = (queue(), queue());
        let (fast_path, health) = (inbound.clone(), self.health.clone());
        let mut router = Router { fast_path, control, service, health, has_gap: Default::default() };
        let link = Link::start(folder, identity, config, move |event| router.route(event))?;
        Ok(Some(Linked { link, notices, news }))
    }
}

/// Tells the other vehicles of this one's roster and handsets, until the gateway stops.
async fn publish(member: &Member, link: &Link, state: watch::Receiver<HostState>) {
    let mut last = None;
    while let Some(handsets) = member.requester.take(|gateway| gateway.core.summary().registrations).await {
        let summary = (state.borrow().roster.clone(), handsets.try_into().unwrap_or(u32::MAX));
        if last.as_ref() != Some(&summary) {
            link.publish(Summary::new(summary.0.clone(), summary.1));
            last = Some(summary);
        }
        tokio::time::sleep(REPORT).await;
    }
}
