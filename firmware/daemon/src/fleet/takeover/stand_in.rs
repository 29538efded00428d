//! A second gateway on this box, at a lost vehicle's address and from its rows. It has a thread of its own and the
//! socket driver, and follows its host's roster.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::DirBuilder,
    net::{IpAddr, SocketAddr},
    os::unix::fs::DirBuilderExt,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use control::terminal::printable;
use fleet::Vehicle;
use mcptt::{Saved, SiteInUse, config::Config};
use pipeline::{Driver, control::PortPlan};
use sip::{Flow, Transport};
use site::Site;
use tokio::{sync::watch, task::spawn_blocking};

use super::{
    Host, RollCall,
    rows::{Batch, Ports, Rows},
};
use crate::{
    changes::ChangeFeed,
    engine::{Engine, Inputs},
    faults::Faults,
    fleet::{Member, Role, start_as},
    link::Link,
    reload::handle::ReloadInbox,
    requests::{self, Requester},
    storage, tcp,
};

/// The folder in the host's state folder that has each stand-in's records.
const FOLDER: &str = "stand-in";
/// How often the host's roster is looked at, and the handsets are counted.
const LOOK: Duration = Duration::from_millis(250);
/// How long it goes on with no handset. One on TCP finds out only at its next keep-alive, and gets longer.
const PATIENCE: Duration = Duration::from_secs(20);
const PATIENCE_FOR_TCP: Duration = Duration::from_secs(150);
/// Long enough for the BYEs to leave.
const FLUSH: Duration = Duration::from_millis(30);
const TIME_TO_STOP: Duration = Duration::from_secs(1);

/// What a stand-in's core starts from, in place of its own disk.
pub(crate) struct Inheritance {
    pub(crate) saved: Saved,
    pub(crate) roll_call: RollCall,
}

pub(super) enum Outcome {
    /// It has heard no handset for a while.
    Unneeded,
    /// With its rows, if it has served a handset.
    GaveWay(Option<Rows>),
    Failed(anyhow::Error),
}

#[derive(Clone, Default)]
pub(super) struct Progress {
    pub(super) has_served: bool,
    pub(super) problem: Option<String>,
}

pub(super) struct Plan {
    vehicle: Vehicle,
    ports: Ports,
    media: PortPlan,
    /// The rows that belong to no handset.
    common: Saved,
    handsets: BTreeMap<Flow, Saved>,
}

impl Plan {
    pub(super) fn hosts(&self) -> Vec<IpAddr> {
        let mut hosts: Vec<_> = self.handsets.keys().map(|flow| flow.remote.ip()).collect();
        hosts.dedup();
        hosts
    }
}

pub(super) struct StandIn {
    must_stop: watch::Sender<bool>,
    progress: watch::Receiver<Progress>,
}

impl StandIn {
    /// `None` if there is nobody to serve.
    pub(super) fn plan(vehicle: &Vehicle, rows: Rows) -> Option<Plan> {
        let (ports, (common, handsets)) = (rows.ports, rows.into_saved().split_by_handset());
        let plan = Plan { vehicle: vehicle.clone(), ports, media: ports.media()?, common, handsets };
        (!plan.handsets.is_empty()).then_some(plan)
    }

    /// The address must be this box's already.
    pub(super) fn start(plan: Plan, host: Host, report: impl FnOnce(Outcome) + Send + 'static) -> Result<Self> {
        let ((must_stop, stop), (progress_of, progress)) = (watch::channel(false), watch::channel(Progress::default()));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let run = move || {
            let span = tracing::info_span!("stand-in", vehicle = %printable(&plan.vehicle.name));
            let serve = || span.in_scope(|| runtime.block_on(serve(plan, host, stop, progress_of)));
            // The host must get the address back whatever happens here.
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(serve));
            report(outcome.unwrap_or_else(|_| Err(anyhow::anyhow!("it has crashed"))).unwrap_or_else(Outcome::Failed));
        };
        thread::Builder::new().name("stand-in".into()).spawn(run).context("cannot start a thread")?;
        Ok(Self { must_stop, progress })
    }

    pub(super) fn stop(&self) {
        self.must_stop.send_replace(true);
    }

    pub(super) fn progress(&self) -> Progress {
        self.progress.borrow().clone()
    }
}

/// Makes the host's settings those of a gateway at another address.
#[derive(Clone, Copy)]
struct Place {
    address: SocketAddr,
    ports: Ports,
    media: PortPlan,
}

impl Place {
    fn config(self, host: &SiteInUse) -> Config {
        Config { address: self.address, ports: self.media, tls_port: self.ports.tls, ..host.config_for_stand_in() }
    }

    fn site(self, host: &Site, roster: &SiteInUse) -> Site {
        let (address, sip_port) = (self.address.ip(), self.address.port());
        let mut site = Site {
            core: self.config(roster),
            fast_path: pipeline::Config { address, sip_port, ports: self.media, driver: Driver::Socket },
            state_dir: host.state_dir.join(FOLDER).join(address.to_string()),
            second_address: None,
            servers: Vec::new(),
            fallback: None,
            ..host.clone()
        };
        site.tls.iter_mut().for_each(|tls| tls.port = self.ports.tls);
        site
    }
}

async fn serve(
    Plan { vehicle, ports, media, mut common, handsets }: Plan,
    host: Host,
    stop: watch::Receiver<bool>,
    progress: watch::Sender<Progress>,
) -> Result<Outcome> {
    let place = Place { address: vehicle.address, ports, media };
    let of_host = host.member.requester.take(|gateway| (gateway.core.site_in_use(), gateway.recorder.clone()));
    let (roster, recorder) = of_host.await.context("talkgate stops")?;
    let mut site = place.site(&host.member.site, &roster);
    let mut link = Box::new(pipeline::start_with(site.fast_path.clone(), site.fast_path_options())?);
    let connections = tcp::Connections::start(tcp::Listeners::bind(&site)?, tcp::Policy::of(&site))?;

    // A handset whose connection died with its vehicle cannot be asked. The core shows it as not connected.
    let (by_udp, by_tcp): (Vec<_>, Vec<_>) = handsets.into_iter().partition(|it| it.0.transport == Transport::Udp);
    let patience = if by_tcp.is_empty() { PATIENCE } else { PATIENCE_FOR_TCP };
    let mut roll_call = RollCall::new(place.address, by_udp.into_iter().map(|(flow, rows)| (flow.remote, rows)));
    let present = roll_call.gather(&mut *link).await;
    if *stop.borrow() {
        return Ok(Outcome::GaveWay(None));
    }
    common.rows.extend(present.into_iter().chain(by_tcp.into_iter().map(|it| it.1)).flat_map(|it| it.rows));
    let disabled = host.state.borrow().disabled.clone();
    storage::set_disabled_in(&mut common, &disabled);

    // If the disk has failed it serves from memory, like any gateway.
    let _ = DirBuilder::new().recursive(true).mode(0o750).create(&site.state_dir);
    let folder = site.state_dir.clone();
    let ((requester, requests), faults) = (requests::channel(), Faults::default());
    let role = Role::StandIn { vehicle: vehicle.stands_in_for.unwrap_or(vehicle.id), host: host.clone() };
    let member = Member::new(&mut site, requester.clone(), faults.clone());
    let (fleet, running) = start_as(role, member, link.fast_path().and_then(pipeline::FastPath::take_fleet_end))?;
    let (changes, reload) = (ChangeFeed::new(requester.clone()), ReloadInbox::default());
    let recording = recorder.feed(Some(link.0.tap()));
    let inputs = Inputs { link, connections, requests, reload, fleet, keys: host.member.keys.clone(), recording };
    let mut engine =
        Engine::new(site, inputs, changes, faults.clone(), Some(Inheritance { saved: common, roll_call }))?;

    let keeper = Keeper { vehicle, place, host, own: requester, faults, progress, roster, disabled };
    let outcome = engine.serve_until(keeper.run(stop, patience)).await;
    let by = Instant::now() + TIME_TO_STOP;
    tokio::join!(engine.finish_records(by), running.finish(by));
    remove_state(&folder);
    outcome?.context("its loop has stopped")
}

/// Leaves only the lasting records.
fn remove_state(folder: &Path) {
    for file in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        if file.file_name().to_string_lossy().starts_with(storage::state_file::NAME) {
            // Nothing ever starts from it.
            let _ = std::fs::remove_file(file.path());
        }
    }
}

/// Runs beside a stand-in's loop, and decides when it ends.
struct Keeper {
    vehicle: Vehicle,
    place: Place,
    host: Host,
    own: Requester,
    faults: Faults,
    progress: watch::Sender<Progress>,
    /// What the stand-in has of its host.
    roster: SiteInUse,
    disabled: BTreeSet<String>,
}

impl Keeper {
    async fn run(mut self, mut stop: watch::Receiver<bool>, patience: Duration) -> Option<Outcome> {
        let is_told_to_stop = tokio::select! {
            _ = stop.wait_for(|must_stop| *must_stop) => true,
            _ = self.serve_while_needed(patience) => false,
        };
        // The owner knows nothing of calls that began here, so a handset must not be left in one.
        self.own.take(|gateway| gateway.core.shut_down(gateway.now)).await?;
        if !self.progress.borrow().has_served {
            return Some(if is_told_to_stop { Outcome::GaveWay(None) } else { Outcome::Unneeded });
        }
        self.record(format!("this vehicle no longer stands in for {}", self.vehicle.name));
        tokio::time::sleep(FLUSH).await;
        if !is_told_to_stop {
            return Some(Outcome::Unneeded);
        }
        let copy = self.own.take(|gateway| gateway.storage.copy(gateway.now, gateway.core)).await?;
        Some(Outcome::GaveWay(Rows::after(None, Batch::of(&*copy.await.ok()?, self.place.ports))))
    }

    async fn serve_while_needed(&mut self, patience: Duration) -> Option<()> {
        let mut last_needed = Instant::now();
        while last_needed.elapsed() < patience {
            self.follow_token_keys().await?;
            if self.own.take(|gateway| gateway.core.reachable_handsets()).await? > 0 {
                last_needed = Instant::now();
                if !self.progress.borrow().has_served {
                    self.progress.send_modify(|progress| progress.has_served = true);
                    self.own.take(|gateway| gateway.fleet.look_again()).await?;
                    self.record(format!("this vehicle stands in for {} at {}", self.vehicle.name, self.place.address));
                }
            }
            self.follow_disabled().await?;
            self.follow_roster().await?;
            let problem = self.faults.alarms(Instant::now()).pop().map(|alarm| alarm.text);
            self.progress.send_modify(|progress| progress.problem = problem);
            tokio::time::sleep(LOOK).await;
        }
        Some(())
    }

    async fn follow_disabled(&mut self) -> Option<()> {
        let disabled = self.host.state.borrow().disabled.clone();
        for user in disabled.symmetric_difference(&self.disabled) {
            let (user, is_disabled) = (user.clone(), disabled.contains(user));
            self.own.take(move |gateway| gateway.core.set_disabled(gateway.now, &user, is_disabled)).await?;
        }
        self.disabled = disabled;
        Some(())
    }

    async fn follow_token_keys(&self) -> Option<()> {
        let keys = self.host.member.requester.take(|gateway| gateway.core.own_keys()).await?;
        self.own.take(|gateway| gateway.core.set_own_keys(keys)).await.map(drop)
    }

    async fn follow_roster(&mut self) -> Option<()> {
        let roster = self.host.member.requester.take(|gateway| gateway.core.site_in_use()).await?;
        if roster.is_same(&self.roster) {
            return Some(());
        }
        let (old, place) = (self.own.take(|gateway| gateway.core.site_in_use()).await?, self.place);
        let (prepared, roster) =
            spawn_blocking(move || (old.prepare_reload(place.config(&roster)), roster)).await.ok()?;
        self.roster = roster;
        let failure = match prepared {
            Ok(prepared) => {
                self.own.take(|gateway| gateway.core.begin_reload(gateway.now, prepared)).await.map(|_| None)?
            }
            Err(key) => Some(format!("its roster is out of date, since changing {key} takes a restart")),
        };
        self.faults.set(("site", "stand-in"), failure);
        Some(())
    }

    /// In the host's record, where the operator looks. It does not wait for a host that is busy.
    fn record(&self, text: String) {
        let host = self.host.member.requester.clone();
        tokio::spawn(async move { host.take(|gateway| gateway.record_of_fleet(text)).await });
    }
}
