//! Tells each part of the core that a vehicle has come or gone, and hands each message to the part that it concerns.

use super::{Core, Dispatch};
use crate::directory::PeerIndex;
use crate::fleet::{Event, Message, Slot, Vehicle};
use crate::journal::Level;

impl Core {
    /// A message for another vehicle. Drain this before [`Core::poll_output`], since SIP may rest on what it says.
    pub fn poll_fleet(&mut self) -> Option<(Slot, Vec<u8>)> {
        self.fleet.outbox.pop_front()
    }
}

impl Dispatch<'_> {
    pub(super) fn route_fleet(&mut self, event: Event) {
        match event {
            Event::Started { vehicle } => {
                self.cx.fleet.own = Some(vehicle);
                self.controlling.fleet_started(&mut self.cx);
            }
            Event::Reached { slot, vehicle } => self.vehicle_reached(slot, vehicle),
            Event::Lost { slot } => self.vehicle_lost(slot),
            Event::Message { slot, .. } if !self.cx.fleet.in_reach.contains_key(&slot) => {}
            Event::Message { slot, bytes } => match Message::decode(&bytes) {
                Some(message) => self.route_vehicle_message(slot, message),
                None => {
                    let text =
                        format!("{} has said something that this release does not know", self.cx.fleet.name_of(slot));
                    self.cx.journal.log(Level::Info, text);
                }
            },
        }
    }

    fn vehicle_reached(&mut self, slot: Slot, vehicle: Vehicle) {
        if self.cx.fleet.own.is_none() || usize::from(slot.0) >= Slot::COUNT {
            return;
        }
        self.vehicle_lost(slot);
        self.cx.fleet.in_reach.insert(slot, vehicle);
        self.peers_cx().vehicle_reached(slot);
        self.cx.describe_group_keys_to(slot);
        self.users_meet(slot);
        self.messages_cx().vehicle_reached(slot);
        self.roll_call_cx().vehicle_reached(slot);
        self.controlling.vehicle_reached(&mut self.cx, slot);
    }

    fn vehicle_lost(&mut self, slot: Slot) {
        let Some(vehicle) = self.cx.fleet.in_reach.remove(&slot) else { return };
        self.users_part(slot, vehicle);
        self.cx.forget_group_keys_of(slot);
        self.cx.fleet.outbox.retain(|(to, _)| *to != slot);
        self.controlling.vehicle_lost(&mut self.cx, slot);
        self.peers_cx().vehicle_lost(slot);
        self.settle();
        // Nothing is sent again, since the slot may soon be another vehicle's.
        self.sip.handle_flow_closed(self.cx.now, self.cx.directory.peer(PeerIndex::of_vehicle(slot)).flow);
    }

    fn route_vehicle_message(&mut self, slot: Slot, message: Message) {
        match message {
            Message::Users(message) => self.take_user_message(slot, message),
            Message::Group { id, news } => self.controlling.take_group_news(&mut self.cx, slot, &id, news),
            Message::Short(news) => self.messages_cx().take_news(slot, news),
            Message::RollCall(news) => self.roll_call_cx().take_news(slot, news),
            Message::GroupKey(key) => self.cx.take_shared_key(slot, &key),
            Message::Regroup(regroup) => self.controlling.take_regroup(&mut self.cx, slot, regroup),
            Message::RegroupsRemoved(tokens) => self.controlling.take_removals(&mut self.cx, tokens),
        }
    }
}
