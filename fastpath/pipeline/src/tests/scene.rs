//! A call on the in-memory pipeline, and the packets that handsets send.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use contract::{CallId, Command, Event, Format, LegConfig, LegId, PortPlan, Stream};
use wire::amr::Packing;

use crate::{Datagram, InMemory, Outcome};

pub(super) const SIP_PORT: u16 = 5060;
pub(super) const CALL: CallId = CallId(3);
pub(super) const ALIGNED: Format = Format::AmrWb { payload_type: 96, packing: Packing::OctetAligned };
pub(super) const EFFICIENT: Format = Format::AmrWb { payload_type: 114, packing: Packing::BandwidthEfficient };
pub(super) const FRAME_TIME: Duration = Duration::from_millis(20);

pub(super) const FLOOR_REQUEST: &[u8] = b"\x80\xcc\x00\x03\x00\x00\x00\x07MCPT\x00\x02\x05\x00";
pub(super) const RECEIVER_REPORT: &[u8] = b"\x80\xc9\x00\x01\x00\x00\x00\x07";
pub(super) const DESCRIPTION: &[u8] = b"\x81\xca\x00\x02\x00\x00\x00\x07\x01\x01x\x00";
pub(super) const SENDER_REPORT: &[u8] = b"\x80\xc8\x00\x06\x00\x00\x00\x07ntp-timetimepktsocts";

pub(super) fn ports() -> PortPlan {
    PortPlan::new(20_000, 20_399).unwrap()
}

pub(super) fn handset(leg: u16, stream: Stream) -> SocketAddr {
    ([192, 0, 2, 100 + leg as u8], 4000 + stream as u16).into()
}

pub(super) fn config(leg: u16, format: Format) -> LegConfig {
    let [rtp, rtcp, floor] = [Stream::Rtp, Stream::Rtcp, Stream::Floor].map(|stream| handset(leg, stream));
    LegConfig { rtp, rtcp, floor: Some(floor), signalling: rtp.ip(), format, listens: true }
}

pub(super) fn rtp(second_octet: u8, sequence: u16, payload: &[u8]) -> Vec<u8> {
    [&[0x80, second_octet][..], &sequence.to_be_bytes(), b"time", &7u32.to_be_bytes(), payload].concat()
}

/// One frame at 23.85 kbit/s from an [`ALIGNED`] leg.
pub(super) fn speech(sequence: u16) -> Vec<u8> {
    rtp(96, sequence, &[&[0xf0, 0x44][..], &[sequence as u8 & 0xf8; 60]].concat())
}

pub(super) fn sip(start: &str, headers: &str) -> Vec<u8> {
    format!("{start}\r\nVia: SIP/2.0/UDP host\r\n{headers}\r\n\r\n").into()
}

pub(super) struct Scene {
    pub(super) path: InMemory,
    pub(super) now: Instant,
    /// What has been sent, and when.
    sent: Vec<(Instant, Datagram)>,
}

impl Scene {
    /// Leg `n` has `formats[n]`. All are in [`CALL`], with their gates closed.
    pub(super) fn call(formats: &[Format]) -> Self {
        let mut scene = Self { path: InMemory::new(SIP_PORT, ports()), now: Instant::now(), sent: Vec::new() };
        (0..).zip(formats).for_each(|(leg, &format)| scene.join(leg, format, false));
        scene
    }

    pub(super) fn apply(&mut self, command: Command) {
        self.path.apply(self.now, command);
    }

    pub(super) fn join(&mut self, leg: u16, format: Format, catch_up: bool) {
        self.apply(Command::OpenLeg { leg: LegId(leg), config: config(leg, format) });
        self.apply(Command::Attach { leg: LegId(leg), call: CALL, catch_up });
    }

    pub(super) fn gate(&mut self, leg: u16, open: bool) {
        self.apply(Command::SetGate { leg: LegId(leg), open });
    }

    pub(super) fn close(&mut self, leg: u16) {
        self.apply(Command::CloseLeg { leg: LegId(leg) });
    }

    pub(super) fn send(&mut self, leg: u16, stream: Stream, payload: &[u8]) -> Outcome {
        self.send_from(handset(leg, stream), leg, stream, payload)
    }

    pub(super) fn send_from(&mut self, from: SocketAddr, leg: u16, stream: Stream, payload: &[u8]) -> Outcome {
        self.path.receive(self.now, from, ports().port(LegId(leg), stream), payload)
    }

    /// Speaks these packets in real time.
    pub(super) fn talk(&mut self, leg: u16, sequences: std::ops::Range<u16>) {
        for sequence in sequences {
            self.send(leg, Stream::Rtp, &speech(sequence));
            self.wait(FRAME_TIME);
        }
    }

    pub(super) fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        self.collect();
        while let Some(deadline) = self.path.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.path.tick(self.now);
            self.collect();
        }
        self.now = end;
    }

    fn collect(&mut self) {
        self.sent.extend(std::iter::from_fn(|| Some((self.now, self.path.poll_datagram()?))));
    }

    /// Takes what was sent to an address, with the times.
    pub(super) fn sent_to(&mut self, to: SocketAddr) -> Vec<(Instant, Vec<u8>)> {
        self.collect();
        self.sent.extract_if(.., |(_, sent)| sent.to == to).map(|(time, sent)| (time, sent.payload)).collect()
    }

    pub(super) fn heard(&mut self, leg: u16, stream: Stream) -> Vec<Vec<u8>> {
        self.sent_to(handset(leg, stream)).into_iter().map(|(_, payload)| payload).collect()
    }

    /// The sequence numbers of the RTP that a leg has been sent.
    pub(super) fn sequences(&mut self, leg: u16) -> Vec<u16> {
        self.heard(leg, Stream::Rtp).iter().map(|packet| u16::from_be_bytes([packet[2], packet[3]])).collect()
    }

    pub(super) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.path.poll_event()).collect()
    }
}
