//! What one file holds, without its voice.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::format::{Entries, Entry, Fact, Voice};
use crate::placing::{Header, Placer, SLOT_MS};
use crate::{Burst, Cause, Gap, State, Time};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Summary {
    /// The length of the file.
    pub(crate) bytes: u64,
    /// The earliest and the latest time in it, which need not be its first and its last.
    pub(crate) span: Option<(Time, Time)>,
    pub(crate) last_mark: Option<Mark>,
    pub(crate) bursts: Vec<Burst>,
    pub(crate) gaps: Vec<Gap>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(crate) time: Time,
    pub(crate) age_ms: u64,
    pub(crate) ending: Option<Cause>,
}

impl Summary {
    /// With `is_open`, the recorder still writes to it.
    pub(crate) fn of(number: u64, file: &[u8], is_open: bool) -> Result<Self> {
        let mut summary = Self { bytes: file.len() as u64, ..Self::default() };
        let (mut bursts, mut damaged_after) = (BTreeMap::<u32, (Burst, Placer)>::new(), None);
        for entry in Entries::of(file)? {
            match entry {
                Entry::Voice(voice) => bursts.get_mut(&voice.burst).into_iter().for_each(|it| add(it, voice)),
                Entry::Damage => damaged_after = damaged_after.or(Some(summary.last_mark.map(|mark| mark.time))),
                Entry::Fact(fact) => match *fact {
                    Fact::Burst { number: own, start, about } => {
                        if let Some(mark) = summary.last_mark.as_mut().filter(|_| !bursts.contains_key(&own)) {
                            // The recorder was at work then too, so the gap of a crash cannot begin sooner.
                            mark.time = mark.time.max(start);
                        }
                        let new = || Burst {
                            id: format!("{number}-{own}"),
                            start,
                            duration_ms: 0,
                            about: about.clone(),
                            protected: false,
                            state: if is_open { State::Running } else { State::CutShort },
                            lost_packets: 0,
                            ssrc: 0,
                            rtp_timestamp: 0,
                        };
                        bursts.entry(own).or_insert_with(|| (new(), Placer::default())).0.about.clone_from(&about);
                    }
                    Fact::End { burst } => bursts.get_mut(&burst).into_iter().for_each(|it| it.0.state = State::Whole),
                    Fact::Key { .. } => {}
                    Fact::Gap(gap) => {
                        // It is written after it has ended, and a hold of its period must keep this file.
                        summary.widen(gap.start);
                        summary.gaps.push(gap);
                    }
                    Fact::Mark { time, age_ms, ending } => {
                        summary.last_mark = Some(Mark { time, age_ms, ending });
                        summary.widen(time);
                        summary
                            .gaps
                            .extend(damaged_after.take().map(|start| damage(number, start.unwrap_or(time), time)));
                    }
                },
            }
        }
        summary.bursts = bursts.into_values().map(|(burst, _)| burst).filter(|burst| burst.duration_ms > 0).collect();
        for time in summary.bursts.iter().flat_map(|burst| [burst.start, burst.end()]).collect::<Vec<_>>() {
            summary.widen(time);
        }
        let unfinished = damaged_after.zip(summary.span);
        summary.gaps.extend(unfinished.map(|(start, span)| damage(number, start.unwrap_or(span.0), span.1)));
        Ok(summary)
    }

    fn widen(&mut self, time: Time) {
        self.span = Some(self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
    }
}

pub(crate) fn damage(number: u64, start: Time, end: Time) -> Gap {
    Gap::new(start, end, Cause::Damage, format!("part of the recording {number} is damaged or missing"))
}

fn add((burst, placer): &mut (Burst, Placer), voice: Voice<'_>) {
    let Some(header) = Header::of(voice.packet) else { return };
    if placer.slots() == 0 {
        (burst.ssrc, burst.rtp_timestamp) = (header.ssrc, header.timestamp);
    }
    // The frames of SRTP cannot be counted, and it is asked to have one in each packet.
    let payload = wire::rtp::Packet::parse(voice.packet).and_then(|it| it.payload()).filter(|_| !voice.is_protected);
    let frames = payload.zip(voice.packing).and_then(|(payload, packing)| wire::amr::frames(payload, packing, 50));
    placer.place(header, voice.offset_ms, frames.unwrap_or(1) as u32);
    burst.protected |= voice.is_protected;
    (burst.duration_ms, burst.lost_packets) = (placer.slots() * SLOT_MS, placer.missing());
}
