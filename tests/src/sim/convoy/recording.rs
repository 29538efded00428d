//! Each gateway records everything, and must put no words under the name of someone who did not say them.

use std::collections::{BTreeMap, BTreeSet};

use recordings::{Packet as Tapped, Sorter, Step};

use super::World;
use super::packet::{Datagram, Packet};
use super::plan::{User, Vehicle};
use super::totals::Tally;

#[derive(Default)]
pub(super) struct Recorder {
    sorter: Sorter,
    /// Whose each running burst is said to be, and who has really talked in it.
    bursts: BTreeMap<u64, (Option<String>, BTreeSet<User>)>,
}

impl World {
    /// The gateway has just been given `datagram`, which reads as `packet`.
    pub(super) fn judge_recording(&mut self, vehicle: Vehicle, datagram: &Datagram, packet: &Packet) {
        let Some(running) = self.gateways[vehicle.0].running() else { return };
        let (tap, mut packets) = (running.fast_path.tap(), Vec::new());
        tap.drain(|label, bytes, _| packets.push(Tapped { label, bytes: bytes.to_vec(), key: None }));
        let notes: Vec<_> = std::iter::from_fn(|| running.core.poll_recording()).collect();
        if notes.is_empty() && packets.is_empty() {
            return;
        }
        let Recorder { sorter, bursts } = &mut running.recorder;
        for step in sorter.sort(self.now, notes, packets) {
            match (step, packet) {
                (Step::Describe { burst, about, .. }, _) => {
                    assert!(!about.call.is_empty(), "{vehicle} records voice of no call");
                    bursts.entry(burst).or_default().0 = about.user.filter(|_| !about.inferred);
                }
                (Step::Voice { burst, packet: tapped }, Packet::Voice(frame)) if tapped.bytes == datagram.payload => {
                    bursts.entry(burst).or_default().1.insert(frame.talker);
                }
                (Step::End { burst }, _) => {
                    let (named, talkers) = bursts.remove(&burst).unwrap_or_default();
                    for (talker, named) in talkers.iter().zip(named.iter().cycle()) {
                        assert!(talker.id() == *named, "{vehicle} records the voice of {talker} as that of {named}");
                        let is_own = talker.home() == vehicle;
                        self.judge.totals.count(if is_own { Tally::Recorded } else { Tally::RecordedAcross });
                    }
                }
                _ => {}
            }
        }
    }
}
