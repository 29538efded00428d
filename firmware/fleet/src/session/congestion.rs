//! Cubic, with a window that radio loss cannot shrink below what voice needs.

use std::{any::Any, sync::Arc, time::Instant};

use quinn_proto::{
    Connection, RttEstimator,
    congestion::{Controller, ControllerFactory, CubicConfig},
};

/// How much of one channel can be on its way.
pub(super) const CHANNEL_WINDOW: u32 = 32 * 1024;
/// More than a channel's, so that a bulky one always leaves room for calls.
const LEAST_WINDOW: u64 = CHANNEL_WINDOW as u64 * 3 / 2;

pub(super) struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(Floored { cubic: Arc::new(CubicConfig::default()).build(now, mtu), acknowledged: 0 })
    }
}

/// How many packets the other end has acknowledged. A count of ACK frames would not do, because they are repeated.
pub(super) fn acknowledged(connection: &Connection) -> u64 {
    connection.congestion_state().clone_box().into_any().downcast::<Floored>().map_or(0, |it| it.acknowledged)
}

struct Floored {
    cubic: Box<dyn Controller>,
    acknowledged: u64,
}

impl Controller for Floored {
    fn on_sent(&mut self, now: Instant, bytes: u64, last_packet: u64) {
        self.cubic.on_sent(now, bytes, last_packet);
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, app_limited: bool, rtt: &RttEstimator) {
        self.acknowledged += 1;
        self.cubic.on_ack(now, sent, bytes, app_limited, rtt);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, app_limited: bool, largest: Option<u64>) {
        self.cubic.on_end_acks(now, in_flight, app_limited, largest);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, is_persistent: bool, lost_bytes: u64) {
        self.cubic.on_congestion_event(now, sent, is_persistent, lost_bytes);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window().max(LEAST_WINDOW)
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self { cubic: self.cubic.clone_box(), acknowledged: self.acknowledged })
    }

    fn initial_window(&self) -> u64 {
        LEAST_WINDOW
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
