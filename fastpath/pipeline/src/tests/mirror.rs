//! Copies for a capture.

use contract::{Command, LegId, Stream};

use super::lan::*;
use super::scene::*;
use crate::{Mirror, Outcome};

fn call() -> (Lan, std::sync::Arc<Mirror>) {
    let mut lan = Lan::new(ipv4());
    for (host, format) in [(7, ALIGNED), (8, EFFICIENT), (9, ALIGNED)] {
        lan.meet(host);
        lan.join(host, format);
    }
    (7..10).for_each(|leg| lan.apply(Command::SetGate { leg: LegId(leg), open: leg == 7 }));
    lan.sent();
    let mirror = lan.engine.stage.copier.mirror().clone();
    (lan, mirror)
}

fn copies(mirror: &Mirror) -> Vec<(u8, bool, Vec<u8>)> {
    let mut all = Vec::new();
    mirror.drain(|label, bytes| all.push((label.channels, label.outgoing, bytes.to_vec())));
    all
}

#[test]
fn each_channel_gets_its_own_ports_as_they_are_on_the_wire() {
    let (mut lan, mirror) = call();
    let [first, second] = [(); 2].map(|()| mirror.open().unwrap());
    mirror.choose(first, ports().port(LegId(7), Stream::Rtp), true);
    mirror.choose(second, ports().port(LegId(8), Stream::Rtp), true);
    lan.send_to_leg(7, Stream::Rtp, &speech(1));
    let repacked = lan.sent().pop().unwrap()[42..].to_vec();
    assert_eq!(copies(&mirror), [(1, false, speech(1)), (2, true, repacked)]);

    mirror.close(first);
    for sequence in 0..2 {
        assert_eq!(lan.send_to_leg(8, Stream::Rtp, &rtp(114, sequence, b"muted")), [Outcome::GateClosed]);
    }
    assert_eq!(copies(&mirror).len(), 2, "what the screen drops is shown too, once");
    mirror.close(second);
    assert_eq!(mirror.open(), Some(first));
    lan.send_to_leg(7, Stream::Rtp, &speech(2));
    assert_eq!(copies(&mirror), []);
}

#[test]
fn a_reader_that_never_reads_costs_only_its_own_copies() {
    let (mut lan, mirror) = call();
    let channel = mirror.open().unwrap();
    (0..=u16::MAX).for_each(|port| mirror.choose(channel, port, true));
    for sequence in 0..6000 {
        assert_eq!(lan.send_to_leg(7, Stream::Rtp, &speech(sequence)), [Outcome::VoiceForwarded]);
        assert_eq!(lan.sent().len(), 2);
    }
    assert_eq!((copies(&mirror).len(), mirror.dropped(channel)), (16_384, 18_000 - 16_384));
    assert_eq!(std::iter::from_fn(|| mirror.open()).count(), 7);
}
