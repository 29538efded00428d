//! Starts and stops the fast path's thread.

use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Instant;

use crate::config::{Config, Driver};
use crate::control::PortPlan;
use crate::counters::{Counters, Meter};
use crate::error::StartError;
use crate::queue::{self, CoreEnd, FastEnd, Stopper};
use crate::socket::SocketDriver;
use crate::stage::{Network, Stage};

/// Starts the fast path. When this returns `Ok`, the kernel has the address and can bind TCP on it.
pub fn start(config: Config) -> Result<(FastPath, CoreEnd), StartError> {
    match config.driver {
        Driver::Socket => spawn(config.sip_port, config.ports, move |engine| SocketDriver::open(&config, engine)),
        #[cfg(feature = "dpdk")]
        Driver::Dpdk(ref settings) => crate::port::start(&config, settings),
        #[cfg(not(feature = "dpdk"))]
        Driver::Dpdk(_) => Err(StartError::BuiltWithoutDpdk),
    }
}

/// The stage and its link to the core: the part of the thread that every driver has.
pub(crate) struct Engine {
    pub(crate) stage: Stage,
    pub(crate) core: FastEnd,
    pub(crate) meter: Meter,
}

impl Engine {
    pub(crate) fn new(sip_port: u16, ports: PortPlan) -> Result<(Self, CoreEnd, Stopper), StartError> {
        let meter = Meter::new();
        let (reporter, inbox) = queue::events(ports);
        let (core_end, core, stopper) = queue::commands(inbox).map_err(StartError::system("create an eventfd"))?;
        Ok((Self { stage: Stage::new(sip_port, ports, reporter, meter.clone()), core, meter }, core_end, stopper))
    }

    /// Applies every waiting command, and returns whether there was one.
    ///
    /// Drivers call this between taking packets in and handling them. The core opens a gate before it grants the
    /// floor, by whatever transport, so the talker's first packet then always finds the gate open.
    pub(crate) fn obey(&mut self, now: Instant, network: &mut impl Network) -> bool {
        self.core.drain(|order, bytes| self.stage.apply(now, order, bytes, network))
    }

    pub(crate) fn wake_core_for_news(&mut self) {
        if self.stage.take_news() {
            self.core.wake_core();
        }
    }
}

pub(crate) trait Turn {
    /// Does what there is to do, commands included, and may sleep until there is more.
    fn turn(&mut self, engine: &mut Engine);
}

/// `open` runs on the new thread, because DPDK pins the thread that initialises it.
pub(crate) fn spawn<D: Turn>(
    sip_port: u16,
    ports: PortPlan,
    open: impl FnOnce(&Engine) -> Result<D, StartError> + Send + 'static,
) -> Result<(FastPath, CoreEnd), StartError> {
    let (mut engine, core_end, stopper) = Engine::new(sip_port, ports)?;
    let meter = engine.meter.clone();
    let (report, started) = mpsc::sync_channel(1);
    let run = move || match open(&engine) {
        Err(error) => drop(report.send(Err(error))),
        Ok(mut driver) => {
            drop(report.send(Ok(())));
            while !engine.core.must_stop() {
                driver.turn(&mut engine);
            }
            // Sends what the core queued just before it asked for the stop.
            driver.turn(&mut engine);
        }
    };
    let thread = std::thread::Builder::new().name("fast-path".into()).spawn(run);
    let fast_path = FastPath { thread: Some(thread.map_err(StartError::system("start a thread"))?), stopper, meter };
    started.recv().map_err(std::io::Error::other).map_err(StartError::system("start the fast path"))??;
    Ok((fast_path, core_end))
}

/// The running fast path. Dropping it stops the thread.
pub struct FastPath {
    thread: Option<JoinHandle<()>>,
    stopper: Stopper,
    meter: Meter,
}

impl FastPath {
    pub fn counters(&self) -> Counters {
        self.meter.read()
    }

    /// False only if the thread has died.
    pub fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Carries out the commands already sent, releases the ports, and returns the final counts.
    pub fn stop(self) -> Counters {
        let meter = self.meter.clone();
        drop(self);
        meter.read()
    }
}

impl Drop for FastPath {
    fn drop(&mut self) {
        self.stopper.stop();
        if let Some(thread) = self.thread.take() {
            // A panic has already been printed, and `is_running` has shown it.
            let _ = thread.join();
        }
    }
}
