//! Sends traffic through a DPDK port on a fixed schedule, and listens to what comes back.

use std::time::{Duration, Instant, SystemTime};

use dpdk::{Eal, Port, Receiver, Transmitter};
use wire::ethernet::{self, Mac};
use wire::ip::Addresses;
use wire::neighbour::{self, Message};

use super::hearing::{Heard, Hearing};
use super::mix::{Kind, Mix};
use super::traffic::{Link, Target, Traffic};
use crate::error::StartError;

/// A locally administered address, for a port that has none.
const VIRTUAL_MAC: Mac = [0x02, 0x74, 0x67, 0, 0, 2];
const BURST: u64 = 32;
const BURSTS_HEARD_IN_A_POLL: usize = 64;
const RESOLVING: Duration = Duration::from_secs(5);
const QUERY_INTERVAL: Duration = Duration::from_millis(100);
/// Voice that is still owed after this much silence is taken to be lost.
const PATIENCE: Duration = Duration::from_millis(20);
/// How long the last answers are waited for.
const LINGER: Duration = Duration::from_millis(200);
const NAP: Duration = Duration::from_micros(100);

#[derive(Clone, Debug)]
pub struct Run {
    /// Arguments for DPDK's environment. The first port that it finds is used.
    pub eal: Vec<String>,
    pub vlan: Option<u16>,
    /// Without it, the gateway is asked by ARP or neighbour discovery.
    pub gateway_mac: Option<Mac>,
    pub mix: Mix,
    /// Frames a second. Without it, as many as the port takes.
    pub rate: Option<u32>,
    /// Nothing is sent while the listeners are owed this many packets.
    pub window: Option<u32>,
    pub duration: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// The time spent sending.
    pub elapsed: Duration,
    /// Frames that the port took, and those that it refused.
    pub sent: u64,
    pub refused: u64,
    /// In the order of [`Kind::ALL`].
    pub datagrams: [u64; Kind::ALL.len()],
    /// One for each listener of each voice packet.
    pub voice_expected: u64,
    pub heard: Heard,
    /// From talker to listener: the median, the 99th percentile and the longest. Only in the final totals.
    pub delays: Option<[Duration; 3]>,
}

/// Calls `progress` once a second. A process can start DPDK, and so call this, once.
pub fn generate(target: Target, run: &Run, progress: impl FnMut(&Totals)) -> Result<Totals, StartError> {
    generate_for(Hearing::new(&target), target, run, progress)
}

/// The same, but whatever is as long as voice counts as voice. So any forwarder's frames cost the receiver the same.
pub fn generate_unchecked(target: Target, run: &Run, progress: impl FnMut(&Totals)) -> Result<Totals, StartError> {
    generate_for(Hearing::new(&target).unchecked(), target, run, progress)
}

fn generate_for(
    hearing: Hearing,
    target: Target,
    run: &Run,
    progress: impl FnMut(&Totals),
) -> Result<Totals, StartError> {
    let mut traffic = Traffic::new(target, Link::default(), &run.mix).map_err(StartError::BadSetting)?;
    traffic.salt = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
    let refused = |error: dpdk::Error| StartError::Dpdk(error.to_string());
    let eal = Eal::init(&run.eal).map_err(refused)?;
    let (port, ([receiver], [transmitter])) = Port::open(eal, traffic.target.gateway.is_ipv6()).map_err(refused)?;
    let own_mac = Some(port.mac()).filter(|&mac| ethernet::is_unicast(mac)).unwrap_or(VIRTUAL_MAC);
    traffic.framer.link = Link { own_mac, gateway_mac: run.gateway_mac.unwrap_or_default(), vlan: run.vlan };
    let mut generator = Generator { receiver, transmitter, traffic, hearing, started: Instant::now() };
    generator.find_gateway()?;
    Ok(generator.run(run, progress))
}

struct Generator {
    receiver: Receiver,
    transmitter: Transmitter,
    traffic: Traffic,
    hearing: Hearing,
    started: Instant,
}

fn queue(transmitter: &mut Transmitter, frame: &[u8]) {
    if let Some(room) = transmitter.frame(frame.len()) {
        room[..frame.len()].copy_from_slice(frame);
    }
}

impl Generator {
    fn find_gateway(&mut self) -> Result<(), StartError> {
        let (from, gateway) = (self.traffic.target.from, self.traffic.target.gateway.ip());
        let mut next_query = Duration::ZERO;
        while !ethernet::is_unicast(self.traffic.framer.link.gateway_mac) {
            let now = self.started.elapsed();
            if now > RESOLVING {
                let advice = "check the cable, the VLAN and the addresses, or give its MAC address";
                return Err(StartError::BadSetting(format!("{gateway} does not answer {from} on this port: {advice}")));
            }
            if let Some(addresses) = Addresses::new(from, gateway).filter(|_| now >= next_query) {
                let Link { own_mac: mac, vlan, .. } = self.traffic.framer.link;
                let query = Message { kind: neighbour::Kind::Query, addresses, mac };
                queue(&mut self.transmitter, query.write(ethernet::BROADCAST, vlan, &mut [0; neighbour::MAX_FRAME]));
                next_query = now + QUERY_INTERVAL;
            }
            self.listen();
            self.transmitter.flush();
            std::thread::sleep(NAP);
        }
        Ok(())
    }

    /// Takes what has arrived, answers for the senders' addresses, and returns whether there was anything.
    fn listen(&mut self) -> bool {
        let (target, link) = (&self.traffic.target, &mut self.traffic.framer.link);
        for count in 0..BURSTS_HEARD_IN_A_POLL {
            let burst = self.receiver.receive();
            if burst.len() == 0 {
                return count > 0;
            }
            let now = self.started.elapsed();
            for (frame, _) in burst {
                let message = self.hearing.hear(now, frame);
                let Some(message) = message.filter(|message| message.sender() == target.gateway.ip()) else { continue };
                if !ethernet::is_unicast(link.gateway_mac) {
                    link.gateway_mac = message.mac;
                }
                let wanted = message.addresses.destination();
                if message.kind == neighbour::Kind::Query
                    && (target.has_stranger(wanted) || self.hearing.is_handset(wanted))
                    && let Some(addresses) = Addresses::new(wanted, message.sender())
                {
                    let answer = Message { kind: neighbour::Kind::Answer, addresses, mac: link.own_mac };
                    queue(&mut self.transmitter, answer.write(message.mac, link.vlan, &mut [0; neighbour::MAX_FRAME]));
                }
            }
        }
        true
    }

    fn run(&mut self, run: &Run, mut progress: impl FnMut(&Totals)) -> Totals {
        (self.started, self.hearing.heard) = (Instant::now(), Heard::default());
        let mut totals = Totals::default();
        let (mut offered, mut given_up, mut last_voice) = (0, 0, (0, Duration::ZERO));
        loop {
            let busy = self.listen();
            let now = self.started.elapsed();
            let heard = self.hearing.heard.voice;
            // Copies lost while the gateway resolves its listeners would narrow the window for the whole run.
            let window = run.window.map_or(u64::MAX, |window| if heard == 0 { 1 } else { window.into() });
            if heard + self.traffic.voice_owed != last_voice.0 {
                last_voice = (heard + self.traffic.voice_owed, now);
            } else if now - last_voice.1 > PATIENCE {
                given_up = self.traffic.voice_owed.saturating_sub(heard);
            }
            let owed = |traffic: &Traffic| traffic.voice_owed.saturating_sub(heard + given_up);
            let due = run.rate.map_or(u64::MAX, |rate| (now.as_secs_f64() * f64::from(rate)).ceil() as u64);
            let limit = if now < run.duration { due.min(offered + BURST) } else { 0 };
            let before = offered;
            while offered < limit && owed(&self.traffic) < window {
                self.traffic.next(now, |frame| {
                    queue(&mut self.transmitter, frame);
                    offered += 1;
                });
            }
            let (sent, refused) = self.transmitter.flush();
            let is_new_second = now.as_secs() > totals.elapsed.as_secs() && now < run.duration;
            totals = Totals {
                elapsed: now.min(run.duration),
                sent: totals.sent + sent as u64,
                refused: totals.refused + refused as u64,
                datagrams: self.traffic.made,
                voice_expected: self.traffic.voice_owed,
                // Frames after the end would flatter a rate, but late voice is not lost voice.
                heard: match now < run.duration {
                    true => self.hearing.heard,
                    false => Heard { frames: totals.heard.frames, ..self.hearing.heard },
                },
                delays: None,
            };
            if is_new_second {
                progress(&totals);
            } else if now >= run.duration + LINGER {
                let [median, high, longest] = [0.5, 0.99, 1.0].map(|share| self.hearing.delay(share));
                let delays = median.zip(high).zip(longest).map(|((median, high), longest)| [median, high, longest]);
                return Totals { delays, ..totals };
            }
            // A nap while voice is on its way would count as the gateway's delay.
            if !busy && offered == before && owed(&self.traffic) == 0 && (run.rate.is_some() || limit == 0) {
                std::thread::sleep(NAP);
            }
        }
    }
}
