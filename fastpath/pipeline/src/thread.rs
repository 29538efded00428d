//! Starts and stops the fast path's threads.

use std::cell::Cell;
use std::io;
use std::num::NonZero;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use contract::PortPlan;
use rustix::thread::{Pid, gettid, set_current_timer_slack};

use crate::config::{Config, Driver, Options};
use crate::counters::{Counters, Meter};
use crate::device::{Device, Slot};
use crate::error::StartError;
use crate::host::{Host, HostPorts};
use crate::load::{self, StageLoad};
use crate::mirror::Mirror;
use crate::monitor::{Monitor, PortReport, PortState};
use crate::priority::RealTime;
use crate::queue::{self, CoreEnd, FastEnd, FleetEnd, FleetInlet, FleetOutlet, Intake, Stopper};
use crate::reception::{Reception, Receptions};
use crate::socket::SocketDriver;
use crate::stage::{Network, Order, Stage};
use crate::tap::Tap;

/// No driver sleeps for longer, so a heartbeat that stands still means a thread that is stuck.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(100);

/// Starts the fast path. When this returns `Ok`, the kernel has the address and can bind TCP on it.
pub fn start(config: Config) -> Result<(FastPath, CoreEnd), StartError> {
    start_with(config, Options::default())
}

/// The same, with other DSCPs or a second address.
pub fn start_with(config: Config, options: Options) -> Result<(FastPath, CoreEnd), StartError> {
    if let Some(second) = options.second_address.filter(|it| it.address.is_ipv4() == config.address.is_ipv4()) {
        let cause = format!("{} is of the same IP version as {}", second.address, config.address);
        return Err(StartError::BadSetting(cause));
    }
    match config.driver {
        Driver::Socket => {
            spawn(config.sip_port, config.ports, move |engine| SocketDriver::open(&config, options, engine))
                .map(|(fast_path, core)| (fast_path, core.binding_ports()))
        }
        #[cfg(feature = "dpdk")]
        Driver::Dpdk(ref settings) => crate::port::start(&config, settings, options),
        #[cfg(not(feature = "dpdk"))]
        Driver::Dpdk(_) => Err(StartError::BuiltWithoutDpdk),
    }
}

/// The stage and its link to the core: the part of the thread that every driver has.
pub(crate) struct Engine {
    pub(crate) stage: Stage,
    pub(crate) core: FastEnd,
    pub(crate) meter: Meter,
    pub(crate) port: Arc<PortState>,
    /// Set once it runs.
    thread: Arc<OnceLock<Pid>>,
    /// What the other fast-path cores send, if there are any.
    intake: Option<Intake>,
    /// Until the driver takes it.
    pub(crate) to_fleet: Cell<Option<FleetOutlet>>,
    /// Only the first core has these two, and the second only until it is handed out.
    from_fleet: Option<FleetInlet>,
    pub(crate) fleet_end: Option<FleetEnd>,
}

impl Engine {
    #[cfg(test)]
    pub(crate) fn new(sip_port: u16, ports: PortPlan) -> Result<(Self, CoreEnd, Stopper), StartError> {
        Self::several(sip_port, ports, 1).map(|(mut engines, core, stopper)| (engines.remove(0), core, stopper))
    }

    /// One for each fast-path core.
    pub(crate) fn several(
        sip_port: u16,
        ports: PortPlan,
        cores: u16,
    ) -> Result<(Vec<Self>, CoreEnd, Stopper), StartError> {
        let (reporters, inboxes): (Vec<_>, _) = (0..cores).map(|_| queue::events(ports)).unzip();
        let (core_end, ends, stopper) = queue::commands(inboxes).map_err(StartError::system("create an eventfd"))?;
        let mut handovers = queue::handovers(&ends).into_iter();
        let (outlets, inlet, end) = queue::fleet_queues(&ends).map_err(StartError::system("create an eventfd"))?;
        let (mut outlets, mut inlet, mut end) = (outlets.into_iter(), Some(inlet), Some(end));
        let (copies, port) = ((Mirror::new(), Arc::<Tap>::default()), Arc::<PortState>::default());
        let engines = reporters.into_iter().zip(ends).map(|(reporter, core)| {
            let (meter, (handover, intake)) = (Meter::new(), handovers.next().unzip());
            let stage = Stage::new(sip_port, ports, reporter, meter.clone(), copies.clone())
                .with_siblings(handover)
                .sharing(core.shared());
            let (to_fleet, from_fleet, fleet_end) = (Cell::new(outlets.next()), inlet.take(), end.take());
            Self {
                stage,
                core,
                meter,
                port: port.clone(),
                thread: Arc::default(),
                intake,
                to_fleet,
                from_fleet,
                fleet_end,
            }
        });
        Ok((engines.collect(), core_end, stopper))
    }

    /// Applies every waiting command, handles what other vehicles have sent, and returns whether there was anything.
    ///
    /// Drivers call this between taking packets in and handling them. The core opens a gate before it grants the
    /// floor, by whatever transport, so the talker's first packet then always finds the gate open.
    #[cfg(any(feature = "dpdk", test))]
    pub(crate) fn apply_commands(&mut self, now: Instant, network: &mut impl Network) -> bool {
        self.apply_commands_with(now, network, |_, _, _| {})
    }

    /// The same for a driver of one core that has something to do `before` each command.
    pub(crate) fn apply_commands_with<N: Network>(
        &mut self,
        now: Instant,
        network: &mut N,
        mut before: impl FnMut(Order, &mut Stage, &mut N),
    ) -> bool {
        let had_datagrams = self.serve_fleet(now, network);
        let had_commands = match &mut self.intake {
            None => self.core.drain(|order, bytes| {
                before(order, &mut self.stage, network);
                self.stage.apply(now, order, bytes, network);
            }),
            Some(intake) => intake.serve(now, &mut self.core, &mut self.stage, &self.meter, network),
        };
        self.serve_fleet(now, network) || had_datagrams || had_commands
    }

    #[inline]
    fn serve_fleet(&mut self, now: Instant, network: &mut impl Network) -> bool {
        let inlet = self.from_fleet.as_mut().filter(|inlet| !inlet.is_empty());
        inlet.map(|inlet| inlet.serve(now, &mut self.stage, &self.meter, network)).is_some()
    }

    /// Arms the wake-up, and returns false if there is already a reason to stay awake.
    pub(crate) fn may_sleep(&self) -> bool {
        self.core.may_sleep()
            && self.intake.as_ref().is_none_or(Intake::is_empty)
            && self.from_fleet.as_ref().is_none_or(FleetInlet::is_empty)
    }

    pub(crate) fn run(&mut self, driver: &mut impl Poll) {
        self.thread.get_or_init(gettid);
        // By default the kernel may add 50 µs to each sleep.
        let _ = set_current_timer_slack(NonZero::new(1_000));
        while !self.core.must_stop() {
            driver.poll(self);
            self.meter.beat();
        }
        // Sends what the core queued just before it asked for the stop.
        driver.poll(self);
    }

    pub(crate) fn wake_core_for_news(&mut self) {
        if self.stage.take_news() {
            self.core.wake_core();
        }
        self.stage.wake_siblings();
    }
}

pub(crate) trait Poll {
    /// Does what there is to do, commands included, and may sleep until there is more.
    fn poll(&mut self, engine: &mut Engine);

    fn device(&self) -> Option<Arc<dyn Device>> {
        None
    }
}

/// `open` runs on the new thread, because DPDK pins the thread that initialises it.
pub(crate) fn spawn<D: Poll>(
    sip_port: u16,
    ports: PortPlan,
    open: impl FnOnce(&Engine) -> Result<D, StartError> + Send + 'static,
) -> Result<(FastPath, CoreEnd), StartError> {
    spawn_cores(sip_port, ports, 1, |engine, _, _| open(engine))
}

/// `open` also gets the engines of all cores but the first, and runs them for as long as its driver lives.
pub(crate) fn spawn_cores<D: Poll>(
    sip_port: u16,
    ports: PortPlan,
    cores: u16,
    open: impl FnOnce(&Engine, Vec<Engine>, Stopper) -> Result<D, StartError> + Send + 'static,
) -> Result<(FastPath, CoreEnd), StartError> {
    let (mut others, core_end, stopper) = Engine::several(sip_port, ports, cores)?;
    let (port, port_meter) = (others[0].port.clone(), Meter::new());
    let meters = others.iter().map(|engine| engine.meter.clone()).chain([port_meter.clone()]).collect();
    let threads = others.iter().map(|engine| engine.thread.clone()).collect();
    let receptions = others.iter().map(|engine| engine.stage.receptions.clone()).collect();
    let mirror = others[0].stage.copier.mirror().clone();
    let tap = others[0].stage.recorder.tap().clone();
    let (mut engine, own_stopper) = (others.remove(0), stopper.clone());
    let (report, started) = mpsc::sync_channel(1);
    let device = Slot::default();
    let mut fleet_end = engine.fleet_end.take();
    fleet_end.iter_mut().for_each(|end| end.device = device.clone());
    let (slot, first_meter) = (device.clone(), port_meter.clone());
    let run = move || match open(&engine, others, own_stopper) {
        Err(error) => drop(report.send(Err(error))),
        Ok(mut driver) => {
            driver.device().into_iter().for_each(|device| engine.port.refresh(&*device, &first_meter));
            let _filled = slot.fill(driver.device());
            drop(report.send(Ok(())));
            engine.run(&mut driver);
        }
    };
    let thread = std::thread::Builder::new().name("fast-path".into()).spawn(run);
    let mut fast_path = FastPath {
        real_time: None,
        host: None,
        fleet_end: Mutex::new(fleet_end),
        monitor: None,
        threads,
        port,
        thread: Some(thread.map_err(StartError::system("start a thread"))?),
        stopper,
        meters,
        device,
        receptions,
        mirror,
        tap,
    };
    started.recv().map_err(io::Error::other).map_err(StartError::system("start the fast path"))??;
    let monitor = Monitor::start(fast_path.device.clone(), fast_path.port.clone(), port_meter);
    fast_path.monitor = Some(monitor.map_err(StartError::system("start a thread"))?);
    Ok((fast_path, core_end))
}

/// The running fast path. Dropping it stops its threads.
pub struct FastPath {
    thread: Option<JoinHandle<()>>,
    threads: Vec<Arc<OnceLock<Pid>>>,
    real_time: Option<RealTime>,
    monitor: Option<Monitor>,
    port: Arc<PortState>,
    stopper: Stopper,
    /// One for each thread, and last the monitor's.
    meters: Vec<Meter>,
    device: Slot,
    receptions: Vec<Receptions>,
    mirror: Arc<Mirror>,
    tap: Arc<Tap>,
    host: Option<Arc<Host>>,
    fleet_end: Mutex<Option<FleetEnd>>,
}

impl FastPath {
    #[cfg(feature = "dpdk")]
    pub(crate) fn with_host(mut self, host: Arc<Host>) -> Self {
        self.host = Some(host);
        self
    }

    /// Ports for a handset on the gateway itself. `None` if all are lent, and under the socket driver, where the
    /// kernel's own will do.
    pub fn lend_host_ports(&self) -> Option<HostPorts> {
        self.host.as_ref()?.lend()
    }

    /// The way to and from the other vehicles of a fleet. There is only one.
    pub fn take_fleet_end(&self) -> Option<FleetEnd> {
        self.fleet_end.lock().ok()?.take()
    }

    pub fn counters(&self) -> Counters {
        Counters::total(&self.meters)
    }

    pub fn counters_by_core(&self) -> Vec<Counters> {
        self.meters[..self.threads.len()].iter().map(Meter::read).collect()
    }

    pub fn stages(&self) -> impl Iterator<Item = StageLoad> {
        load::stages(&self.meters).into_iter()
    }

    /// Loss and jitter of each leg that has talked in its present call.
    pub fn receptions(&self) -> Vec<Reception> {
        self.receptions.iter().flat_map(Receptions::read).collect()
    }

    pub fn mirror(&self) -> Arc<Mirror> {
        self.mirror.clone()
    }

    /// The voice of the calls that the core has asked to be recorded.
    pub fn tap(&self) -> Arc<Tap> {
        self.tap.clone()
    }

    /// A count for each thread, which rises at least every 200 ms while that thread polls, idle or not.
    pub fn heartbeats(&self) -> Vec<u64> {
        self.meters[..self.threads.len()].iter().map(Meter::heartbeat).collect()
    }

    /// How many of DPDK's packet buffers are in use, and how many there are. Soon after traffic stops, only those
    /// in the port's rings are in use.
    pub fn buffers(&self) -> Option<(usize, usize)> {
        self.device.ask(|device| device.buffers())
    }

    /// `None` if there is no link to ask. This makes system calls or asks the NIC, so it is not for every packet.
    pub fn link_is_up(&self) -> Option<bool> {
        self.device.ask(|device| device.link_is_up())
    }

    /// What the port last said, at most a quarter of a second ago. This neither waits nor asks the NIC.
    pub fn port(&self) -> PortReport {
        self.port.report()
    }

    /// Puts the fast path's threads, and the calling one as the core's, ahead of all ordinary threads until this is
    /// dropped. It takes `CAP_SYS_NICE`, or an `RLIMIT_RTPRIO` of 12.
    pub fn take_real_time_priority(&mut self) -> io::Result<()> {
        self.real_time = None;
        self.real_time = Some(RealTime::take(gettid(), self.threads.iter().map(|id| *id.wait()))?);
        Ok(())
    }

    pub fn is_real_time(&self) -> bool {
        self.real_time.is_some()
    }

    /// False only if a thread has died.
    pub fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Carries out the commands already sent, releases the ports, and returns the final counts.
    pub fn stop(self) -> Counters {
        let meters = self.meters.clone();
        drop(self);
        Counters::total(&meters)
    }
}

impl Drop for FastPath {
    fn drop(&mut self) {
        // While the threads' IDs are still theirs.
        self.real_time = None;
        self.stopper.stop();
        if let Some(thread) = self.thread.take() {
            // A panic has already been printed, and `is_running` has shown it.
            let _ = thread.join();
        }
    }
}
