//! Sorts what comes out of the link. It runs on the link's thread, and never waits.

use std::sync::{Arc, Mutex};

use fleet::{Channel, Event, Vehicle};
use pipeline::{FleetInbound, control::Slot};

use super::{Notice, datagrams, health::SharedHealth, queue::Sender};

/// For the thread that looks after the roster and takeover.
pub(super) enum News {
    Reached(u8, Vehicle),
    Lost {
        slot: u8,
        farewell: bool,
    },
    Message(u8, Channel, Vec<u8>),
    /// A message from this vehicle found no room, so both ends must start afresh.
    Overflow(u8),
}

pub(super) struct Router {
    pub(super) fast_path: Arc<Mutex<FleetInbound>>,
    pub(super) control: Sender<Notice>,
    pub(super) service: Sender<News>,
    pub(super) health: SharedHealth,
    /// By slot, whether a message has been left out. Nothing may follow such a gap.
    pub(super) has_gap: [bool; Slot::COUNT],
}

impl Router {
    pub(super) fn route(&mut self, event: Event) {
        match event {
            Event::Datagram { slot, bytes } => datagrams::receive(&self.fast_path, &self.health, slot, &bytes),
            Event::Message { slot, channel, bytes } => self.pass_on(slot, channel, bytes),
            Event::Reached { slot, vehicle } => {
                self.has_gap.get_mut(usize::from(slot)).into_iter().for_each(|has_gap| *has_gap = false);
                self.control.insist(Notice::Reached(Slot(slot), vehicle.clone()));
                self.service.insist(News::Reached(slot, vehicle));
            }
            Event::Lost { slot, farewell } => {
                self.control.insist(Notice::Lost(Slot(slot)));
                self.service.insist(News::Lost { slot, farewell });
            }
            _ => {}
        }
    }

    fn pass_on(&mut self, slot: u8, channel: Channel, bytes: Vec<u8>) {
        let Some(has_gap @ false) = self.has_gap.get_mut(usize::from(slot)) else { return };
        let length = bytes.len();
        *has_gap = !match channel {
            Channel::Calls => self.control.offer(Notice::Message(Slot(slot), bytes), length),
            _ => self.service.offer(News::Message(slot, channel, bytes), length),
        };
        if *has_gap {
            self.service.insist(News::Overflow(slot));
        }
    }
}
