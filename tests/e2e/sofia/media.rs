//! The voice and floor sockets of a Sofia-SIP handset, which speaks octet-aligned AMR-WB.

use std::net::{IpAddr, UdpSocket};

use bodies::Sdp;
use handset::{Frame, Packing};
use wire::floor::{Kind, Message};
use wire::rtp;

use crate::process::PATIENCE;

const NO_MODE_REQUEST: u8 = 0xf0;
const SSRC: u32 = 0x50f1a;

pub(crate) struct Media {
    audio: UdpSocket,
    floor: UdpSocket,
    payload_type: u8,
    audio_ssrc: u32,
    floor_ssrc: u32,
    sequence: u16,
}

impl Media {
    pub(super) fn new(host: IpAddr) -> Self {
        let [audio, floor] = [(); 2].map(|()| UdpSocket::bind((host, 0)).unwrap());
        [&audio, &floor].iter().for_each(|socket| socket.set_read_timeout(Some(PATIENCE)).unwrap());
        Self { audio, floor, payload_type: 0, audio_ssrc: SSRC, floor_ssrc: SSRC, sequence: 0 }
    }

    pub(super) fn ports(&self) -> [u16; 2] {
        [&self.audio, &self.floor].map(|socket| socket.local_addr().unwrap().port())
    }

    #[track_caller]
    pub(super) fn agree(&mut self, ours: &Sdp, gateways: &Sdp) {
        let (format, floor) = (&ours.speech.formats[0], gateways.floor.unwrap());
        assert_eq!(format.packing, Packing::OctetAligned);
        self.audio.connect(gateways.speech.rtp).unwrap();
        self.floor.connect(floor.address).unwrap();
        (self.payload_type, self.floor_ssrc) = (format.payload_type, floor.floor_ssrc.unwrap_or(SSRC));
    }

    #[track_caller]
    pub(crate) fn take_floor(&mut self) {
        self.floor.send(&Message::new(Kind::Request, self.floor_ssrc).encode()).unwrap();
        self.audio_ssrc = self.expect(Kind::Granted).audio_ssrc.unwrap_or(SSRC);
    }

    pub(crate) fn release_floor(&self) {
        self.floor.send(&Message::new(Kind::Release, self.floor_ssrc).encode()).unwrap();
    }

    /// Takes floor messages up to the next of this kind.
    #[track_caller]
    pub(crate) fn expect(&self, kind: Kind) -> Message {
        let mut packet = [0; 1500];
        loop {
            let length = self.floor.recv(&mut packet).unwrap_or_else(|cause| panic!("no {kind:?} came: {cause}"));
            if let Some(message) = Message::decode_all(&packet[..length]).flatten().find(|it| it.kind == kind) {
                return message;
            }
        }
    }

    pub(crate) fn speak(&mut self, frames: &[Frame]) {
        for frame in frames {
            self.sequence += 1;
            let (sequence, timestamp) = (self.sequence.to_be_bytes(), (320 * u32::from(self.sequence)).to_be_bytes());
            let header = [&[0x80, self.payload_type][..], &sequence, &timestamp, &self.audio_ssrc.to_be_bytes()];
            self.audio.send(&[&header.concat()[..], &[NO_MODE_REQUEST], frame.as_bytes()].concat()).unwrap();
        }
    }

    /// The next frames that come with the agreed payload type.
    #[track_caller]
    pub(crate) fn listen(&self, count: usize) -> Vec<Frame> {
        let (mut heard, mut packet) = (Vec::new(), [0; 1500]);
        while heard.len() < count {
            let Ok(length) = self.audio.recv(&mut packet) else { break };
            let voice = rtp::Packet::parse(&packet[..length]).filter(|it| it.payload_type() == self.payload_type);
            heard.extend(voice.and_then(|voice| Frame::new(voice.payload()?.get(1..)?)));
        }
        heard
    }
}
