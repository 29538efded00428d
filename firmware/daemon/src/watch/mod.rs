//! Follows what goes in and out of the core, and works out whose call each message is part of.
//!
//! Only the gateway's own word ties a SIP dialog to a call: the media port in an SDP that it sent names a leg, and the
//! core knows the leg's call. So nothing that a stranger sends is ever kept.

mod answers;
mod capture;
mod describe;
mod dialogs;
mod headers;
mod history;
mod mask;
mod pump;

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
pub(super) use self::{describe::Described, pump::Feed};

/// How long after a pre-established session has left a call its dialog's messages still belong to that call.
const AFTERMATH: Duration = Duration::from_secs(2);

/// One party in one call.
struct Place {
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
    place: Option<Arc<Place>>,
    left: Option<Instant>,
}

pub(super) struct Watch {
    ports: PortPlan,
    legs: Vec<Leg>,
    /// The newest place that has a group, whose call may have no message yet.
    newest: Option<Arc<Place>>,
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
            Output::FastPath(Command::SendFloor { leg, ref packet }) => self.floor(core, leg, true, packet),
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

    pub(super) fn keep_house(&mut self, now: Instant) {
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
        if let Some((leg, _)) = head.audio_port().filter(|_| outgoing).and_then(|port| self.ports.locate(port)) {
            self.dialogs.tie(key, at, (leg, self.legs[usize::from(leg.0)].generation));
        }
        let place = self.place_of_dialog(core, key, at, asks_for_call);
        self.captures.offer_sip(&head, outgoing, place.as_deref(), message);
        match place {
            Some(place) => {
                for earlier in self.dialogs.release(key, at) {
                    self.captures.offer_late(&place, &earlier);
                    self.keep(core, &place, earlier);
                }
                self.keep(core, &place, message());
            }
            None => self.dialogs.hold(key, message),
        }
    }

    fn place_of_dialog(&mut self, core: &Core, key: u64, now: Instant, asks_for_call: bool) -> Option<Arc<Place>> {
        let open = self.dialogs.get(key)?.open_leg(&self.legs);
        let present = open.and_then(|leg| self.place_of_leg(core, leg));
        let has_moved_on = open.is_some_and(|leg| {
            asks_for_call || self.legs[usize::from(leg.0)].left.is_some_and(|left| now - left > AFTERMATH)
        });
        let dialog = self.dialogs.touch(key, now)?;
        if present.is_some() || has_moved_on {
            dialog.place = present;
        }
        dialog.place.clone()
    }

    fn floor(&mut self, core: &Core, leg: LegId, outgoing: bool, bytes: &[u8]) {
        let place = self.place_of_leg(core, leg).or_else(|| self.legs.get(usize::from(leg.0))?.place.clone());
        if let Some(place) = place {
            self.keep(core, &place, Message { at: Instant::now(), outgoing, flow: None, bytes: bytes.into() });
        }
    }

    /// Brings the captures up to date with a leg.
    fn follow(&mut self, core: &Core, leg: LegId) {
        let place = self.place_of_leg(core, leg);
        if self.captures.any() {
            self.captures.choose(leg, core.leg_use(leg).map(|it| it.party), place.as_deref());
        }
    }

    /// `None` while the leg is in no call.
    fn place_of_leg(&mut self, core: &Core, id: LegId) -> Option<Arc<Place>> {
        let (leg, used) = (self.legs.get_mut(usize::from(id.0))?, core.leg_use(id)?);
        let session = used.session?;
        // A peer's leg does not know its group.
        let newest = || self.newest.as_ref().filter(|place| place.session == session)?.group.as_deref();
        let group = used.group.or_else(|| self.history.group_of(session)).or_else(newest);
        if leg.place.as_ref().is_none_or(|place| place.session != session || place.group.as_deref() != group) {
            let place = Place { session: session.into(), group: group.map(Into::into), party: used.party.into() };
            self.captures.choose(id, Some(used.party), Some(&place));
            leg.place = Some(Arc::new(place));
            if used.group.is_some() {
                self.newest.clone_from(&leg.place);
            }
        }
        leg.left = None;
        leg.place.clone()
    }

    fn keep(&mut self, core: &Core, place: &Arc<Place>, message: Message) {
        self.history.add(place, message);
        if self.history.is_full() {
            let running = self.running(core);
            self.history.make_room(|session| running.contains(session));
        }
    }

    /// The sessions that have a leg.
    fn running<'a>(&self, core: &'a Core) -> std::collections::HashSet<&'a str> {
        let placed = (0..).map(LegId).zip(&self.legs).filter(|(_, leg)| leg.place.is_some());
        placed.filter_map(|(leg, _)| core.leg_use(leg)?.session).collect()
    }
}
