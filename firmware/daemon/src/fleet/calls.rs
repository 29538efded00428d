//! The control thread's end of the link: SIP and the core's messages, in one order. Each ends in a byte that says which.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use control::{ErrorCode, terminal::printable};
use fleet::{Channel, Link, Vehicle};
use mcptt::{Core, Input, Wait, fleet::Event, status::EventKind};
use pipeline::control::{self as fast_path, Command, Slot, SourceKind};
use tokio::sync::{mpsc, oneshot};

use super::{TIME_TO_READ_FOLDER, health::SharedHealth, queue};
use crate::{answers::Responder, event_log::note, requests::Answer, storage::Mirror};

const MESSAGE: u8 = 0;
const SIP: u8 = 1;

/// What the control thread is given once the link runs.
pub(crate) struct Started {
    pub(super) link: Link,
    pub(super) notices: queue::Receiver<Notice>,
    pub(super) mirror: Mirror,
}

pub(crate) enum Notice {
    Started(Box<Started>),
    Reached(Slot, Vehicle),
    Lost(Slot),
    Message(Slot, Vec<u8>),
}

pub(crate) struct Calls {
    own: IpAddr,
    /// Known before the link runs, since a restart at once ends the stored dialogs with other vehicles.
    pub(super) is_in_fleet: bool,
    tell_of_change: mpsc::Sender<()>,
    started: Option<oneshot::Receiver<Started>>,
    running: Option<(Link, queue::Receiver<Notice>)>,
    in_reach: BTreeMap<Slot, Vehicle>,
    pub(crate) health: SharedHealth,
}

impl Calls {
    pub(super) fn new(own: IpAddr, tell_of_change: mpsc::Sender<()>, started: oneshot::Receiver<Started>) -> Self {
        let (running, in_reach, health) = Default::default();
        Self { own, is_in_fleet: false, tell_of_change, started: Some(started), running, in_reach, health }
    }

    /// Has the fleet's folder read again.
    pub(crate) fn look_again(&self) {
        // If the queue is full, a look is due already.
        let _ = self.tell_of_change.try_send(());
    }

    /// Answers once the link has taken up what a command has changed, so that the next command finds it in force.
    pub(crate) fn take_up_change(&self) -> Answer {
        self.look_again();
        let link = self.link().cloned().inspect(Link::reload);
        Answer::in_slices(move |_| match link.is_none_or(|link| link.wait_for_reloads(TIME_TO_READ_FOLDER)) {
            true => Ok(Answer::of(())),
            false => Err(ErrorCode::Busy.because("its link has not read the fleet's folder; see `talkgate status`")),
        })
    }

    pub(crate) fn status(&self) -> Answer {
        let link = self.link().cloned();
        Answer::made_by(move || {
            // With a disk that hangs, what the link knows is still worth showing.
            link.inspect(|link| _ = link.wait_for_reloads(TIME_TO_READ_FOLDER / 4)).map(|link| link.status())
        })
    }

    pub(crate) fn link(&self) -> Option<&Link> {
        self.running.as_ref().map(|(link, _)| link)
    }

    /// The vehicle that an address stands for. Without a fleet it is an address like any other.
    pub(crate) fn slot_at(&self, address: IpAddr) -> Option<Slot> {
        self.is_in_fleet.then(|| Slot::at(address)).flatten()
    }

    /// It is safe to cancel.
    pub(crate) async fn next(&mut self) -> Notice {
        if let Some((_, notices)) = &mut self.running {
            return notices.next().await;
        }
        if let Some(started) = &mut self.started {
            let started = started.await;
            self.started = None;
            if let Ok(started) = started {
                return Notice::Started(Box::new(started));
            }
        }
        std::future::pending().await
    }

    /// Sends the core's messages. They go before the SIP that may rest on them.
    #[inline]
    pub(crate) fn send_messages(&self, core: &mut Core) {
        while let Some((slot, bytes)) = self.running.as_ref().and_then(|_| core.poll_fleet()) {
            self.send(slot, bytes, MESSAGE);
        }
    }

    /// Sends SIP for another vehicle, and returns any other command.
    #[inline]
    pub(crate) fn divert(&self, mut command: Command) -> Option<Command> {
        match &mut command {
            Command::SendSip { to, message } => {
                if let Some(slot) = self.slot_at(to.ip()) {
                    self.send(slot, std::mem::take(message), SIP);
                    return None;
                }
            }
            // A handset's SDP must not aim media into the link, where it would pass for this vehicle's own.
            Command::OpenLeg { config, .. } if self.slot_at(config.signalling).is_none() => {
                let streams = [&mut config.rtp, &mut config.rtcp].into_iter().chain(&mut config.floor);
                streams.filter(|to| self.slot_at(to.ip()).is_some()).for_each(|to| to.set_ip(config.signalling));
            }
            _ => {}
        }
        Some(command)
    }

    fn send(&self, slot: Slot, mut bytes: Vec<u8>, kind: u8) {
        bytes.push(kind);
        self.link().into_iter().for_each(|link| link.send(slot.0, Channel::Calls, std::mem::take(&mut bytes)));
    }
}

impl Responder<'_> {
    /// Returns a command for the fast path, which lets a DPDK port tell a vehicle's packets from a stranger's flood.
    pub(crate) fn take_notice(&mut self, notice: Notice) -> Option<Command> {
        let identity = |vehicle: &Vehicle| mcptt::fleet::Vehicle::new(vehicle.id, &name_of(vehicle));
        let (event, command) = match notice {
            Notice::Started(started) => {
                let Started { link, notices, mirror } = *started;
                let vehicle = identity(link.vehicle());
                // A command may have changed the folder since the link read it.
                link.reload();
                (self.fleet.running, self.fleet.is_in_fleet) = (Some((link, notices)), true);
                self.storage.mirror_to(mirror, self.now, self.core);
                (Event::Started { vehicle }, None)
            }
            Notice::Reached(slot, vehicle) => {
                self.record_reach(&vehicle, "in");
                let know = Command::Know { source: vehicle.address, standing: SourceKind::Server };
                let event = Event::Reached { slot, vehicle: identity(&vehicle) };
                self.fleet.in_reach.insert(slot, vehicle);
                (event, Some(know))
            }
            Notice::Lost(slot) => {
                let vehicle = self.fleet.in_reach.remove(&slot)?;
                self.record_reach(&vehicle, "out of");
                (Event::Lost { slot }, Some(Command::Forget { source: vehicle.address }))
            }
            Notice::Message(slot, mut bytes) => match bytes.pop()? {
                MESSAGE => (Event::Message { slot, bytes }, None),
                SIP => {
                    self.receive_sip(slot, bytes);
                    return None;
                }
                _ => return None,
            },
        };
        self.core.handle(self.now, Input::Fleet(event));
        command
    }

    fn receive_sip(&mut self, slot: Slot, message: Vec<u8>) {
        let event =
            fast_path::Event::Sip { from: SocketAddr::new(slot.address(self.fleet.own), Slot::SIP_PORT), message };
        self.watch.event(self.core, &event);
        self.core.handle(Instant::now(), Input::FastPath(event, Wait::Unknown));
    }

    /// The link has logged it already.
    fn record_reach(&mut self, vehicle: &Vehicle, how: &str) {
        let text = format!("{} at {} is {how} reach", name_of(vehicle), vehicle.address);
        self.event_log.record(note(EventKind::Gateway, text));
    }

    pub(super) fn record_of_fleet(&mut self, text: String) {
        tracing::info!(about.event = "gateway", "{}", printable(&text));
        self.event_log.record(note(EventKind::Gateway, text));
    }
}

/// A stand-in has its host's key, and so its name.
fn name_of(Vehicle { name, stands_in_for, .. }: &Vehicle) -> String {
    if stands_in_for.is_some() { format!("the stand-in on {name}") } else { name.clone() }
}

#[cfg(test)]
mod tests {
    use pipeline::control::{Format, LegConfig, LegId};

    use super::*;

    const HANDSET: [u8; 4] = [192, 0, 2, 7];
    const VEHICLE: [u8; 4] = [240, 0, 0, 1];

    fn calls(is_in_fleet: bool) -> Calls {
        Calls { is_in_fleet, ..Calls::new([192, 0, 2, 1].into(), mpsc::channel(1).0, oneshot::channel().1) }
    }

    fn open_leg(media: [u8; 4], signalling: [u8; 4]) -> Command {
        let (at, signalling, format) = ((media, 4000).into(), signalling.into(), Format::Protected);
        let config = LegConfig { rtp: at, rtcp: at, floor: Some(at), signalling, format, listens: true };
        Command::OpenLeg { leg: LegId(0), config }
    }

    #[test]
    fn only_another_vehicles_leg_sends_into_the_link() {
        assert_eq!(calls(true).divert(open_leg(VEHICLE, HANDSET)), Some(open_leg(HANDSET, HANDSET)));
        assert_eq!(calls(true).divert(open_leg(VEHICLE, VEHICLE)), Some(open_leg(VEHICLE, VEHICLE)));
        assert_eq!(calls(false).divert(open_leg(VEHICLE, HANDSET)), Some(open_leg(VEHICLE, HANDSET)));
    }

    #[test]
    fn sip_for_another_vehicle_stays_off_the_wire_even_before_the_link_runs() {
        let to = |host: [u8; 4]| Command::SendSip { to: (host, 5060).into(), message: b"BYE".into() };
        assert_eq!([VEHICLE, HANDSET].map(|host| calls(true).divert(to(host))), [None, Some(to(HANDSET))]);
        assert_eq!(calls(false).divert(to(VEHICLE)), Some(to(VEHICLE)));
    }
}
