//! Runs one input, and all that follows from it.

use std::time::Instant;

use contract::{LegId, Slot, Stream};
use sip::{Endpoint, Flow, Transport};
use wire::floor::Message;

use super::Core;
use crate::boundary::{RoleMessage, ToParticipating};
use crate::context::Context;
use crate::controlling::{Controlling, FloorInput};
use crate::directory::PeerIndex;
use crate::hairpin::Hairpins;
use crate::journal::Level;
use crate::keys::SpkUses;
use crate::participating::{Participating, ParticipatingCx};
use crate::peers::{Peers, PeersCx};
use crate::refusal::Refusal;

/// How many members are invited or notified before the caller can bring in floor messages.
const SLICE: usize = 16;

/// The core's parts, borrowed for one input.
pub(super) struct Dispatch<'a> {
    pub(super) cx: Context<'a>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) participating: &'a mut Participating,
    pub(super) controlling: &'a mut Controlling,
    pub(super) peers: &'a mut Peers,
    pub(super) hairpins: &'a mut Hairpins,
    pub(super) messages: &'a mut crate::messages::Messages,
    pub(super) roll_calls: &'a mut crate::roll_call::RollCalls,
    pub(super) spk_uses: &'a mut SpkUses,
}

impl Core {
    pub(super) fn dispatch<T>(&mut self, now: Instant, input: impl FnOnce(&mut Dispatch) -> T) -> T {
        self.finish_reload(now);
        self.last_input = now;
        let Self {
            directory,
            sip,
            participating,
            controlling,
            peers,
            hairpins,
            messages,
            roll_calls,
            roles,
            journal,
            alerts,
            peers_names,
            fast_path,
            fleet,
            group_keys,
            ids,
            key_jobs,
            spk_uses,
            own_keys,
            clock,
            ..
        } = self;
        let cx = Context {
            now,
            directory,
            roles,
            journal,
            alerts,
            peers_names,
            fast_path,
            fleet,
            group_keys,
            ids,
            key_jobs,
            own_keys,
            clock: *clock,
        };
        let mut dispatch =
            Dispatch { cx, sip, participating, controlling, peers, hairpins, messages, roll_calls, spk_uses };
        let result = input(&mut dispatch);
        dispatch.settle();
        dispatch.share_users();
        if !dispatch.messages.is_idle() {
            dispatch.messages_cx().notice_handsets();
        }
        (dispatch.cx.roles.input_is_late, dispatch.cx.journal.arrival) = (false, None);
        if self.changed_users.is_some() {
            self.note_changed_users();
        }
        self.collect_changes(now);
        result
    }
}

impl<'a> Dispatch<'a> {
    pub(super) fn participating_cx(&mut self) -> ParticipatingCx<'_, 'a> {
        self.participating.serve(&mut self.cx, self.sip)
    }

    pub(super) fn peers_cx(&mut self) -> PeersCx<'_, 'a> {
        self.peers.serve(&mut self.cx, self.sip)
    }

    pub(super) fn receive(&mut self, flow: Flow, message: &[u8]) {
        if Slot::at(flow.remote.ip()).is_some_and(|slot| !self.cx.fleet.in_reach.contains_key(&slot)) {
            return;
        }
        self.peers_cx().heard(flow);
        let (mark, was_stranger) = (self.sip.mark(), self.is_stranger(flow));
        let opened = self.cx.directory.config.keys.is_some().then(|| self.open_unscreened(flow, message));
        if self.messages.may_be_late_answer(flow, message) {
            self.messages_cx().take_late_answer(message);
        }
        self.sip.handle_message(self.cx.now, flow, opened.as_deref().unwrap_or(message));
        self.settle();
        if was_stranger && self.is_stranger(flow) {
            self.sip.limit_amplification(mark, flow, message.len());
        } else {
            self.participating_cx().heard_on_flow(flow);
        }
    }

    pub(super) fn connection_closed(&mut self, flow: Flow) {
        self.participating_cx().connection_closed(flow);
        self.sip.handle_flow_closed(self.cx.now, flow);
    }

    /// Whether the flow's address may be forged, and belongs to no one whom we serve.
    fn is_stranger(&self, flow: Flow) -> bool {
        let config = &self.cx.directory.config;
        let mut servers = config.peers.iter().map(|peer| peer.flow).chain(config.sip_core);
        flow.transport == Transport::Udp
            && !self.participating.is_registered(self.sip.main_flow(flow))
            && servers.all(|known| known != flow)
            && PeerIndex::of_vehicle_on(flow).is_none()
    }

    /// Another program holds one of the leg's ports. Its call fails, and the next call gets another leg.
    pub(super) fn retire_leg(&mut self, leg: LegId) {
        self.cx.fast_path.retire_leg(leg);
        let port = self.cx.directory.config.ports.port(leg, Stream::Rtp);
        self.cx
            .journal
            .log(Level::Warn, format!("another program holds one of the media ports {port} to {}", port + 2));
        let why = Refusal::new(480, "6.3.2.1.1.1", "a media port is taken").setting("network.media_ports");
        self.participating_cx().abandon_leg(leg, why.clone());
        self.peers_cx().trunks().abandon_leg(leg, why);
    }

    /// Runs all that follows directly from an input.
    pub(super) fn settle(&mut self) {
        loop {
            if let Some(message) = self.cx.roles.next_direct() {
                match message {
                    RoleMessage::Controlling(message) => self.route_to_controlling(message),
                    RoleMessage::Participating(message) => self.route_to_participating(message),
                }
            } else if let Some((leg, packet)) = self.cx.fast_path.in_box.pop_front() {
                let input = packet.map_or(Ok(FloorInput::Voice), |packet| {
                    Message::decode(&packet).map(Box::new).map(FloorInput::Message)
                });
                input.into_iter().for_each(|input| self.controlling.handle_floor(&mut self.cx, leg, input));
            } else if let Some(event) = self.sip.poll_event() {
                self.route_sip(event);
            } else if let Some((leg, modes)) = self.cx.fast_path.modes.poll() {
                if self.participating_cx().offer_modes(leg, modes) || self.peers_cx().trunks().offer_modes(leg, modes) {
                    self.cx.fast_path.modes.asked(leg, modes);
                }
            } else if self.controlling.take_room_made() {
                self.controlling.copy_waiting_regroups(&mut self.cx);
            } else if !self.participating_cx().notify_subscribers() {
                return;
            }
        }
    }

    pub(super) fn work_off_slice(&mut self) {
        for _ in 0..SLICE {
            self.settle();
            match self.cx.roles.next_fan_out() {
                Some(ToParticipating::Invite(role_dialog, _)) if !self.controlling.has_role_dialog(role_dialog) => {}
                Some(message) => self.route_to_participating(message),
                None => return,
            }
        }
    }
}
