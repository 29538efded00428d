//! A burst as sound.

use anyhow::{Context, Result, ensure};
use audio::{Decoder, FRAME_SAMPLES, Frame};

use crate::files::Contents;
use crate::format::{Entries, Entry, Fact, Voice};
use crate::key::RecorderKey;
use crate::placing::{Header, Placer};
use crate::protected::Opener;
use crate::summary::Summary;
use crate::{Burst, Recordings};

/// The frame that describes the background while the talker pauses, and the one that stands for those not sent after it.
const SID: u8 = 9;
const NO_DATA: u8 = 0x7c;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sound {
    pub burst: Burst,
    /// 16 kHz, mono. What never arrived is silent.
    pub samples: Vec<i16>,
}

impl Sound {
    pub fn wav(&self) -> Vec<u8> {
        audio::wav::write(&self.samples).expect("a burst fits in a WAV file, and memory takes any write")
    }
}

/// All that a file has of one burst.
#[derive(Default)]
pub(crate) struct Stored<'a> {
    pub(crate) packets: Vec<Voice<'a>>,
    sealed_keys: Vec<String>,
    pub(crate) key_message: Option<String>,
}

/// The number of its file, and its number there.
pub(crate) fn parse_id(id: &str) -> Option<(u64, u32)> {
    let (file, burst) = id.split_once('-')?;
    file.parse().ok().zip(burst.parse().ok())
}

impl<'a> Stored<'a> {
    pub(crate) fn of(file: &'a [u8], number: u32) -> Result<Self> {
        let mut stored = Self::default();
        for entry in Entries::of(file)? {
            match entry {
                Entry::Voice(voice) if voice.burst == number => stored.packets.push(voice),
                Entry::Fact(fact) => match *fact {
                    Fact::Key { burst, sealed, message } if burst == number => {
                        stored.sealed_keys.extend(sealed);
                        stored.key_message = message.or(stored.key_message);
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        Ok(stored)
    }

    /// A frame for each 20 ms that has one. It fails if none can be read.
    pub(crate) fn frames(&self, own: Option<&RecorderKey>) -> Result<Vec<Option<Frame>>> {
        let keys: Vec<_> = self.sealed_keys.iter().filter_map(|sealed| own?.open(sealed)).collect();
        let cause = match () {
            () if self.packets.iter().all(|voice| !voice.is_protected) => "it is not AMR-WB that can be read",
            () if self.sealed_keys.is_empty() => "it is encrypted with a key that the gateway never had",
            () if keys.is_empty() => "it is encrypted, and recorder.key is not the one that it was recorded with",
            () => "it is encrypted, and the call's key does not open it",
        };
        let (mut opener, mut placer, mut slots) = (Opener::new(keys), Placer::default(), Vec::new());
        for &voice in &self.packets {
            let Some(header) = Header::of(voice.packet) else { continue };
            let packet = if voice.is_protected { opener.open(voice) } else { Some(voice.packet.to_vec()) };
            let frames =
                packet.and_then(|it| Frame::from_payload(wire::rtp::Packet::parse(&it)?.payload()?, voice.packing?));
            let frames = frames.unwrap_or_default();
            let first = placer.place(header, voice.offset_ms, frames.len().max(1) as u32);
            slots.resize(placer.slots() as usize, None);
            for (slot, frame) in slots.iter_mut().skip(first as usize).zip(frames) {
                slot.get_or_insert(frame);
            }
        }
        ensure!(slots.iter().any(Option::is_some), "{cause}");
        Ok(slots)
    }
}

/// Nothing is made up for a frame that was lost, since a recording is evidence.
pub(crate) fn decode(slots: &[Option<Frame>]) -> Result<Vec<i16>> {
    let (mut decoder, mut samples, mut pause) =
        (Decoder::load()?, Vec::with_capacity(slots.len() * FRAME_SAMPLES), None);
    for slot in slots {
        match slot.as_ref().and_then(|frame| frame.as_bytes().first()) {
            Some(header) if header >> 3 == SID => pause = Frame::new(&[NO_DATA]),
            Some(header) if header >> 3 < SID => pause = None,
            _ => {}
        }
        samples.extend(slot.as_ref().or(pause.as_ref()).map_or([0; FRAME_SAMPLES], |frame| decoder.decode(frame)));
    }
    Ok(samples)
}

impl Recordings {
    /// `None` if there is no such burst. Of one that is running it gives what there is so far.
    pub fn sound(&self, id: &str) -> Result<Option<Sound>> {
        let Some((file, number)) = parse_id(id) else { return Ok(None) };
        let Some(Contents { bytes, is_open }) = self.contents(file)? else { return Ok(None) };
        let Some(burst) = Summary::of(file, &bytes, is_open)?.bursts.into_iter().find(|it| it.id == id) else {
            return Ok(None);
        };
        let key = if burst.protected { self.key()? } else { None };
        let frames = Stored::of(&bytes, number)?.frames(key.as_ref()).context("the burst cannot be played")?;
        Ok(Some(Sound { burst, samples: decode(&frames)? }))
    }
}
