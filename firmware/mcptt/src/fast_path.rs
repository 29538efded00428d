//! The core's side of the fast path: its table slots, and the commands on their way to it.

mod first_leg;
mod indexes;
mod leg_keys;
mod own_legs;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use contract::{CallId, Command, LegId, MAX_LEGS, PortPlan, SourceKind};

pub(crate) use self::indexes::SavedIndex;
use self::leg_keys::LegKeys;
use crate::collections::Slots;
use crate::hairpin;
use crate::leg::{CallModes, Leg};
use crate::refusal::Refusal;

/// Forwarding changes leave before the SIP that announces them, so that a talker's first packet finds its gate open.
/// Floor messages leave after it, so that they find the handset in its call.
pub(crate) struct FastPath {
    forwarding: VecDeque<Command>,
    /// Connect and Disconnect, which go between the two.
    pub(crate) call_control: VecDeque<Command>,
    floor_messages: VecDeque<Command>,
    /// What arrives on legs between two functions in this box: a floor message, or with `None` a notice of voice.
    pub(crate) in_box: VecDeque<(LegId, Option<Vec<u8>>)>,
    pub(crate) modes: CallModes,
    pub(crate) keys: LegKeys,
    legs: Slots,
    /// For every leg's number, whether the fast path has been told to open it, and not yet to close it.
    open: Vec<bool>,
    /// Legs whose ports another program holds.
    retired: BTreeSet<LegId>,
    /// The announcer's legs, which have no far end.
    own: BTreeSet<LegId>,
    calls: Slots,
    /// How many of the groups that share each call want it buffered.
    buffering: BTreeMap<CallId, usize>,
}

impl FastPath {
    pub(crate) fn new(ports: PortPlan) -> Self {
        Self {
            forwarding: VecDeque::new(),
            call_control: VecDeque::new(),
            floor_messages: VecDeque::new(),
            in_box: VecDeque::new(),
            modes: CallModes::default(),
            keys: LegKeys::default(),
            legs: Slots::new(ports.legs()),
            open: vec![false; usize::from(u16::MAX) + 1],
            retired: BTreeSet::new(),
            own: BTreeSet::new(),
            calls: Slots::new(MAX_LEGS),
            buffering: BTreeMap::new(),
        }
    }

    /// Starts the legs away from those of calls that the last run lost. Call it before any leg is taken.
    pub(crate) fn scatter_legs(&mut self, ports: PortPlan, stored: impl Iterator<Item = u16>, random: u32) {
        self.legs = Slots::starting_at(first_leg::choose(ports.legs(), stored, random), ports.legs());
    }

    pub(crate) fn send(&mut self, command: Command) {
        match command {
            Command::SendFloor { leg, .. } if self.own.contains(&leg) => {}
            Command::SendFloor { leg, packet } => match hairpin::twin(leg) {
                Some(twin) => self.in_box.push_back((twin, Some(packet))),
                None => self.floor_messages.push_back(Command::SendFloor { leg, packet }),
            },
            Command::Attach { leg, .. } | Command::Detach { leg } | Command::SetGate { leg, .. }
                if hairpin::twin(leg).is_some() => {}
            _ => {
                self.modes.observe(&command);
                self.forwarding.push_back(command);
                if !self.keys.is_empty() {
                    self.wipe_keys_after_last_command();
                }
            }
        }
    }

    /// Both roles shut a leg, in either order, and an invitation has none open until it is answered. What has no leg to
    /// shut or watch is not sent, so that a command which the fast path ignores is a sign of a fault.
    pub(crate) fn poll_forwarding(&mut self) -> Option<Command> {
        loop {
            let has_effect = match *self.forwarding.front()? {
                Command::OpenLeg { leg, .. } => {
                    self.open[usize::from(leg.0)] = true;
                    true
                }
                Command::CloseLeg { leg } => std::mem::take(&mut self.open[usize::from(leg.0)]),
                Command::SetGate { leg, open: false } | Command::Detach { leg } | Command::Watch { leg } => {
                    self.open[usize::from(leg.0)]
                }
                // When two legs are lost at once, the floor may pass to the second before its loss is served.
                Command::SetGate { leg, open: true } => {
                    self.open[usize::from(leg.0)] || !self.forwarding.contains(&Command::SetGate { leg, open: false })
                }
                _ => true,
            };
            if has_effect {
                return self.forwarding.pop_front();
            }
            self.forwarding.pop_front();
        }
    }

    /// A floor message may have been queued just before its leg closed.
    pub(crate) fn poll_packet(&mut self) -> Option<Command> {
        loop {
            let queue = if self.call_control.is_empty() { &mut self.floor_messages } else { &mut self.call_control };
            if matches!(queue.front()?, Command::SendFloor { leg, .. } if !self.open[usize::from(leg.0)]) {
                queue.pop_front();
            } else if self.keys.is_empty() {
                return queue.pop_front();
            } else if let Some(sealed) = self.keys.seal(queue.pop_front()?) {
                return Some(sealed);
            }
        }
    }

    /// Opens a leg or brings it up to date.
    pub(crate) fn sync_leg(&mut self, leg: &Leg, signalling: IpAddr) {
        if let Some(commands) = leg.open(signalling) {
            self.forwarding.extend(commands);
            self.modes.agree(leg.id, leg.modes());
        }
    }

    /// Why a leg's handset may not hear or talk, if its media show a cause.
    pub(crate) fn obstacle(&self, leg: &Leg) -> Option<String> {
        leg.obstacle(self.has_voice_keys(leg.id)).or_else(|| self.modes.conflict(leg.id))
    }

    /// Each is undone by one [`Self::forget`].
    pub(crate) fn know(&mut self, source: SocketAddr, kind: SourceKind) {
        self.send(Command::Know { source, standing: kind });
    }

    pub(crate) fn forget(&mut self, source: SocketAddr) {
        self.send(Command::Forget { source });
    }

    pub(crate) fn take_leg(&mut self, now: Instant, clause: &'static str) -> Result<LegId, Refusal> {
        let leg = std::iter::from_fn(|| self.legs.take(now)).map(LegId).find(|leg| !self.retired.contains(leg));
        leg.ok_or_else(|| Refusal::congested(clause, "every media port is in use").setting("network.media_ports"))
    }

    /// A leg for what can do without, if more than `spare` are free.
    pub(crate) fn take_spare_leg(&mut self, now: Instant, spare: usize) -> Option<LegId> {
        self.legs.available().filter(|&slot| !self.retired.contains(&LegId(slot))).nth(spare)?;
        self.take_leg(now, "").ok()
    }

    pub(crate) fn has_free_leg(&self) -> bool {
        self.legs.available().any(|slot| !self.retired.contains(&LegId(slot)))
    }

    pub(crate) fn claim_leg(&mut self, leg: LegId) -> bool {
        self.legs.claim(leg.0)
    }

    pub(crate) fn close_leg(&mut self, now: Instant, leg: LegId) {
        self.legs.free(now, leg.0);
        self.send(Command::CloseLeg { leg });
    }

    pub(crate) fn retire_leg(&mut self, leg: LegId) {
        self.retired.insert(leg);
    }

    pub(crate) fn take_call(&mut self, now: Instant, clause: &'static str) -> Result<CallId, Refusal> {
        self.calls.take(now).map(CallId).ok_or_else(|| Refusal::congested(clause, "too many calls are running"))
    }

    pub(crate) fn free_call(&mut self, now: Instant, call: CallId) {
        self.calls.free(now, call.0);
    }

    /// A start goes ahead of all that waits, so that no gate of the call opens before it.
    pub(crate) fn record(&mut self, call: CallId, on: bool) {
        self.forwarding.retain(|it| !matches!(*it, Command::Record { call: other, .. } if other == call));
        match on {
            true => self.forwarding.push_front(Command::Record { call, on }),
            false => self.forwarding.push_back(Command::Record { call, on }),
        }
    }

    /// Each `true` is followed by one `false`.
    pub(crate) fn buffer(&mut self, call: CallId, on: bool) {
        let before = self.buffering.remove(&call).unwrap_or(0);
        let after = if on { before + 1 } else { before.saturating_sub(1) };
        self.buffering.extend((after > 0).then_some((call, after)));
        if (before > 0) != (after > 0) {
            self.send(Command::Buffer { call, on });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gate_that_opens_for_a_closed_leg_is_left_out_only_if_it_shuts_again() {
        let mut fast_path = FastPath::new(PortPlan::new(20_000, 20_031).unwrap());
        let gate = |leg, open| Command::SetGate { leg: LegId(leg), open };
        [gate(0, true), gate(1, true), gate(0, false)].into_iter().for_each(|command| fast_path.send(command));
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| fast_path.poll_forwarding())), [gate(1, true)]);
    }
}
