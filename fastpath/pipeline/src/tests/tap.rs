//! Copies for the recorder.

use contract::{Command, LegId, Stream};

use super::lan::*;
use super::scene::*;
use crate::Outcome;

#[test]
fn a_recorder_that_never_reads_costs_only_its_own_copies_and_they_are_counted() {
    let mut lan = Lan::new(ipv4());
    for host in [7, 8] {
        lan.meet(host);
        lan.join(host, ALIGNED);
        lan.apply(Command::SetGate { leg: LegId(u16::from(host)), open: host == 7 });
    }
    lan.apply(Command::Record { call: CALL, on: true });
    lan.sent();
    for sequence in 0..33_000 {
        assert_eq!(lan.send_to_leg(7, Stream::Rtp, &speech(sequence)), [Outcome::VoiceForwarded]);
        assert_eq!(lan.sent().len(), 1);
    }
    let (tap, mut copies) = (lan.engine.stage.recorder.tap().clone(), Vec::new());
    tap.drain(|_, packet, _| copies.push(packet.to_vec()));
    assert!(copies.into_iter().eq((0..32_768).map(speech)));
    assert_eq!(tap.dropped(), 33_000 - 32_768);
}
