//! The frame layer and the stage with no DPDK, thread or clock, for fuzzing.

use std::net::SocketAddr;
use std::time::Instant;

use contract::{Command, PortPlan};
use wire::ethernet::Mac;

use super::{Egress, FRAME_ROOM, Frame, Ingress, Interface, Link};
use crate::counters::{Meter, Outcome};
use crate::queue;
use crate::stage::{Order, Stage};

struct Sent(Vec<([u8; FRAME_ROOM], usize)>);

impl Link for Sent {
    fn frame(&mut self, length: usize) -> Option<&mut [u8; FRAME_ROOM]> {
        (length <= FRAME_ROOM).then(|| self.0.push(([0; FRAME_ROOM], length)))?;
        self.0.last_mut().map(|(frame, _)| frame)
    }

    fn offload_checksum(&mut self, _: (u8, u8)) {}

    fn to_kernel(&mut self, _: [&[u8]; 2]) -> bool {
        true
    }
}

/// A port on a link where every address is a neighbour. Nothing reads what it queues for the core.
pub struct InMemoryPort {
    stage: Stage,
    ingress: Ingress,
    egress: Egress<Sent>,
}

impl InMemoryPort {
    pub fn new(sip: SocketAddr, mac: Mac, vlan: Option<u16>, ports: PortPlan) -> Self {
        let (interface, meter) =
            (Interface { vlan, fed_by_kernel: true, ..Interface::flat(sip.ip(), mac) }, Meter::new());
        Self {
            stage: Stage::new(
                sip.port(),
                ports,
                queue::events(ports).0,
                meter.clone(),
                (crate::Mirror::new(), Default::default()),
            ),
            ingress: Ingress::new(meter.clone()),
            egress: Egress::new(Sent(Vec::new()), interface, ports, meter),
        }
    }

    pub fn apply(&mut self, now: Instant, command: &Command) {
        let (order, bytes) = Order::split(command);
        if order.has_keys() {
            self.stage.shared().prepare();
        }
        self.stage.apply(now, order, bytes, &mut self.egress);
    }

    /// Runs the timers that are due, and takes a frame from the link.
    pub fn receive(&mut self, now: Instant, frame: &mut [u8]) -> Outcome {
        if self.egress.deadline().is_none_or(|deadline| deadline <= now) {
            self.egress.tick(now);
        }
        self.ingress.receive(now, Frame { bytes: frame, verified: false }, &mut self.stage, &mut self.egress)
    }

    pub fn send_from_kernel(&mut self, frame: &[u8]) {
        self.egress.send_from_kernel(frame);
    }

    /// The frames that have left since the last call.
    pub fn take_sent(&mut self) -> Vec<Vec<u8>> {
        self.egress.link.0.drain(..).map(|(frame, length)| frame[..length].to_vec()).collect()
    }
}
