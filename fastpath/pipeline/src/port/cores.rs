//! Runs a driver on each of a port's pairs of queues.

use std::ffi::CString;
use std::sync::Arc;

use contract::PortPlan;
use dpdk::{Port, Receiver, Transmitter, Workers};

use super::{PortDevice, PortDriver};
use crate::device::Device;
use crate::error::StartError;
use crate::frames::Interface;
use crate::queue::{NeighbourUpdates, Stopper};
use crate::thread::{Engine, Poll};

impl PortDriver {
    /// A driver for each engine.
    pub(crate) fn several(
        queues: Vec<(Receiver, Transmitter)>,
        interface: Interface,
        ports: PortPlan,
        first: &Engine,
        others: &[Engine],
    ) -> Vec<Self> {
        let engines = std::iter::once(first).chain(others);
        let updates = NeighbourUpdates::among(&engines.clone().map(|engine| &engine.core).collect::<Vec<_>>());
        let drivers = queues.into_iter().zip(engines).zip(updates).map(|((queues, engine), updates)| {
            let mut driver = Self::new(queues, interface, ports, engine);
            (driver.egress.link.updates, driver.reads_tap) = (updates, std::ptr::eq(engine, first));
            driver
        });
        drivers.collect()
    }
}

/// Stops every core when one ends. Half a gateway would take presses that nobody hears, where a dead one is restarted.
struct AllOrNone(Stopper);

impl Drop for AllOrNone {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// The first core's driver, which outlives the other cores: fields are dropped in this order.
pub(crate) struct Cores<D> {
    _stop: AllOrNone,
    workers: Workers,
    device: Arc<PortDevice>,
    first: D,
}

impl<D: Poll + Send + 'static> Cores<D> {
    pub(crate) fn launch(
        port: Arc<Port>,
        mut drivers: Vec<D>,
        others: Vec<Engine>,
        stopper: Stopper,
    ) -> Result<Self, StartError> {
        let mut cores = Self {
            _stop: AllOrNone(stopper.clone()),
            workers: Workers::new(port.clone()),
            device: Arc::new(PortDevice::new(port)),
            first: drivers.remove(0),
        };
        for (index, (mut driver, mut engine)) in (1..).zip(drivers.into_iter().zip(others)) {
            let stop = AllOrNone(stopper.clone());
            let work = move || {
                let _stop = stop;
                // The name is only for people who watch the process.
                let _ = CString::new(format!("fast-path-{index}")).map(|name| rustix::thread::set_name(&name));
                engine.run(&mut driver);
            };
            cores.workers.launch(work).map_err(super::refused)?;
        }
        Ok(cores)
    }

    pub(super) fn with_device(mut self, device: PortDevice) -> Self {
        self.device = Arc::new(device);
        self
    }
}

impl<D: Poll> Poll for Cores<D> {
    fn poll(&mut self, engine: &mut Engine) {
        self.first.poll(engine);
    }

    fn device(&self) -> Option<Arc<dyn Device>> {
        Some(self.device.clone())
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::port::{refused, virtual_eal};
    use crate::thread::spawn_cores;

    struct Fragile {
        breaks: bool,
    }

    impl Poll for Fragile {
        fn poll(&mut self, _: &mut Engine) {
            if self.breaks {
                std::panic::resume_unwind(Box::new("a core fails"));
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// The only test in this process that starts DPDK.
    #[test]
    fn one_failed_core_stops_them_all() {
        let open = |_: &Engine, others, stopper| {
            let (port, _) = Port::open_for_cores(virtual_eal("net_null0", 3)?, false).map_err(refused)?;
            Cores::launch(port, [false, false, true].map(|breaks| Fragile { breaks }).into(), others, stopper)
        };
        let (fast_path, _core) = spawn_cores(5060, PortPlan::new(20_000, 20_099).unwrap(), 3, open).unwrap();
        let started = Instant::now();
        while fast_path.is_running() {
            assert!(started.elapsed() < Duration::from_secs(60), "the other cores went on");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
