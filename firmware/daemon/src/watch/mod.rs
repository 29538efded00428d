//! Follows what goes in and out of the core, and works out whose call each message is part of.
//!
//! Only the gateway's own word ties a SIP dialog to a call: the media port in an SDP that it sent names a leg, and the
//! core knows the leg's call. A short message from or to a known flow is kept under its own ID. So nothing that a stranger sends is ever kept.

pub(crate) mod answers;
mod block;
mod capture;
mod capture_thread;
mod describe;
mod dialogs;
mod headers;
mod history;
mod mask;
mod series;
mod short_messages;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use mcptt::{Core, Output};
use pipeline::control::{Command, Event, LegId, PortPlan};
use sip::Flow;
use site::Site;
use wire::call_control;

use self::{capture::Captures, dialogs::Dialogs, headers::Head, history::History};
pub(super) use self::{capture_thread::CaptureStream, describe::Described};

/// How long after a pre-established session has left a call its dialog's messages still belong to that call.
const AFTER_CALL: Duration = Duration::from_secs(2);

/// One party in one call.
struct Participant {
    session: String,
    group: Option<String>,
    party: String,
}

#[derive(Clone)]
struct Message {
    at: Instant,
    outgoing: bool,
    /// `None` on a floor port.
    flow: Option<Flow>,
    bytes: Arc<[u8]>,
}

#[derive(Clone, Default)]
struct Leg {
    /// Rises when the leg closes, because its ID is used again.
    generation: u32,
    /// In its present call, or its last.
    participant: Option<Arc<Participant>>,
    left: Option<Instant>,
}

pub(super) struct Watch {
    ports: PortPlan,
    legs: Vec<Leg>,
    /// The newest participant that has a group, whose call may have no message yet.
    newest: Option<Arc<Participant>>,
    dialogs: Dialogs,
    history: History,
    captures: Captures,
}

impl Watch {
    pub(super) fn new(site: &Site) -> Self {
        let ports = site.fast_path.ports;
        let legs = vec![Leg::default(); ports.legs().into()];
        Self {
            ports,
            legs,
            newest: None,
            dialogs: Dialogs::new(),
            history: History::default(),
            captures: Captures::new(site),
        }
    }

    /// Called before the core handles the event, which may end the call that it belongs to.
    pub(super) fn event(&mut self, core: &Core, event: &Event) {
        match *event {
            Event::Sip { from, ref message } => self.sip(core, Flow::udp(from), false, message),
            Event::Floor { leg, ref message } => self.floor(core, leg, false, &message.encode()),
            Event::CallControl { leg, reason } => {
                let acknowledge = call_control::Message::new(call_control::Kind::Acknowledge, 0);
                if let Ok(packet) = (call_control::Message { reason_code: reason, ..acknowledge }).encode() {
                    self.floor(core, leg, false, &packet);
                }
            }
            _ => {}
        }
    }

    /// The core's next output. It is seen before it is carried out, so a capture has a leg's ports from the start.
    pub(super) fn poll(&mut self, core: &mut Core) -> Option<Output> {
        core.poll_output().inspect(|output| self.output(core, output))
    }

    fn output(&mut self, core: &Core, output: &Output) {
        match *output {
            Output::Tcp { to, ref message } => self.sip(core, Flow::tcp(to), true, message),
            Output::Tls { to, ref message } => self.sip(core, Flow::tls(to), true, message),
            Output::FastPath(Command::SendSip { to, ref message }) => self.sip(core, Flow::udp(to), true, message),
            Output::FastPath(Command::SendFloor { leg, ref packet }) => {
                self.floor(core, leg, true, core.opened_floor_message(leg, packet).as_ref().unwrap_or(packet));
            }
            Output::FastPath(Command::OpenLeg { leg, .. } | Command::Attach { leg, .. }) => self.follow(core, leg),
            Output::FastPath(Command::Detach { leg }) => {
                self.legs.get_mut(usize::from(leg.0)).into_iter().for_each(|leg| leg.left = Some(Instant::now()));
            }
            Output::FastPath(Command::CloseLeg { leg }) => {
                if let Some(leg) = self.legs.get_mut(usize::from(leg.0)) {
                    *leg = Leg { generation: leg.generation.wrapping_add(1), ..Leg::default() };
                }
            }
            _ => {}
        }
    }

    pub(super) fn tick(&mut self, now: Instant) {
        self.captures.forget_ended();
        self.dialogs.sweep(now, &self.legs);
    }

    pub(super) fn sip(&mut self, core: &Core, flow: Flow, outgoing: bool, bytes: &[u8]) {
        let Some(head) = Head::read(bytes) else { return };
        let (at, key) = (Instant::now(), self.dialogs.key(flow, head.call_id));
        let message = || Message { at, outgoing, flow: Some(flow), bytes: bytes.into() };

        let asks_for_call = !outgoing && matches!(head.first_word, b"INVITE" | b"REFER");
        if asks_for_call && !self.dialogs.has(key) && core.knows(flow) {
            // A REFER speaks of the pre-established session that it names.
            let target = head.target_dialog.and_then(|call_id| self.dialogs.get(self.dialogs.key(flow, call_id)));
            let dialog = target.map(|target| target.sibling(at));
            self.dialogs.open(key, dialog.unwrap_or_else(|| dialogs::Dialog::new(at)));
        }
        if head.first_word == b"MESSAGE"
            && !self.dialogs.has(key)
            && let Some((session, party)) = core.short_message_in(flow, outgoing, bytes)
        {
            let mut exchange = dialogs::Dialog::new(at);
            exchange.participant = Some(Arc::new(Participant { session, group: None, party }));
            self.dialogs.open(key, exchange);
        }
        if let Some((leg, _)) = head.audio_port().filter(|_| outgoing).and_then(|port| self.ports.locate(port)) {
            self.dialogs.tie(key, at, (leg, self.legs[usize::from(leg.0)].generation));
        }
        let participant = self.participant_of_dialog(core, key, at, asks_for_call);
        self.captures.offer_sip(&head, outgoing, participant.as_deref(), message);
        match participant {
            Some(participant) => {
                for earlier in self.dialogs.release(key, at) {
                    self.captures.offer_late(&participant, &earlier);
                    self.keep(core, &participant, earlier);
                }
                self.keep(core, &participant, message());
            }
            None => self.dialogs.hold(key, message),
        }
    }

    fn participant_of_dialog(
        &mut self,
        core: &Core,
        key: u64,
        now: Instant,
        asks_for_call: bool,
    ) -> Option<Arc<Participant>> {
        let open = self.dialogs.get(key)?.open_leg(&self.legs);
        let present = open.and_then(|leg| self.participant_of_leg(core, leg));
        let has_moved_on = open.is_some_and(|leg| {
            asks_for_call || self.legs[usize::from(leg.0)].left.is_some_and(|left| now - left > AFTER_CALL)
        });
        let dialog = self.dialogs.touch(key, now)?;
        if present.is_some() || has_moved_on {
            dialog.participant = present;
        }
        dialog.participant.clone()
    }

    fn floor(&mut self, core: &Core, leg: LegId, outgoing: bool, bytes: &[u8]) {
        let participant =
            self.participant_of_leg(core, leg).or_else(|| self.legs.get(usize::from(leg.0))?.participant.clone());
        if let Some(participant) = participant {
            self.keep(core, &participant, Message { at: Instant::now(), outgoing, flow: None, bytes: bytes.into() });
        }
    }

    /// Brings the captures up to date with a leg.
    fn follow(&mut self, core: &Core, leg: LegId) {
        let participant = self.participant_of_leg(core, leg);
        if self.captures.any() {
            self.captures.choose(leg, core.leg_use(leg).map(|it| it.party), participant.as_deref());
        }
    }

    /// `None` while the leg is in no call.
    fn participant_of_leg(&mut self, core: &Core, id: LegId) -> Option<Arc<Participant>> {
        let (leg, used) = (self.legs.get_mut(usize::from(id.0))?, core.leg_use(id)?);
        let session = used.session?;
        // A peer's leg does not know its group.
        let newest = || self.newest.as_ref().filter(|participant| participant.session == session)?.group.as_deref();
        let group = used.group.or_else(|| self.history.group_of(session)).or_else(newest);
        if leg
            .participant
            .as_ref()
            .is_none_or(|participant| participant.session != session || participant.group.as_deref() != group)
        {
            let participant =
                Participant { session: session.into(), group: group.map(Into::into), party: used.party.into() };
            self.captures.choose(id, Some(used.party), Some(&participant));
            leg.participant = Some(Arc::new(participant));
            if used.group.is_some() {
                self.newest.clone_from(&leg.participant);
            }
        }
        leg.left = None;
        leg.participant.clone()
    }

    fn keep(&mut self, core: &Core, participant: &Arc<Participant>, mut message: Message) {
        if let Some(opened) =
            message.flow.and_then(|flow| core.opened_sip_message(flow, message.outgoing, &message.bytes))
        {
            message.bytes = opened.into();
        }
        self.history.add(participant, message);
        if !core.is_fanning_out() {
            self.history.compress_some();
        }
        if self.history.is_full() {
            let running = self.running(core);
            self.history.make_room(|session| running.contains(session));
        }
    }

    /// The sessions that have a leg.
    fn running<'a>(&self, core: &'a Core) -> std::collections::HashSet<&'a str> {
        let in_calls = (0..).map(LegId).zip(&self.legs).filter(|(_, leg)| leg.participant.is_some());
        in_calls.filter_map(|(leg, _)| core.leg_use(leg)?.session).collect()
    }
}
