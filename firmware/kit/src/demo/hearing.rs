//! Checks what a handset heard against what was said, and makes a WAV of it.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use handset::{Frame, Packing, Voice};

use super::crew::Unit;
use crate::{
    audio,
    audio::{Codec, FRAME_SAMPLES, SAMPLE_RATE},
};

/// One talker's time on the floor.
pub(super) struct Turn {
    pub(super) talker: Unit,
    pub(super) audience: Vec<Unit>,
    /// Those who heard only its start, each with the number of frames that it had then heard in the whole story.
    pub(super) cut_off: Vec<(Unit, usize)>,
    pub(super) start: Duration,
    pub(super) frames: Vec<Frame>,
    /// How many of the frames went out. A talker who is pre-empted does not finish.
    pub(super) sent: usize,
}

impl Turn {
    fn involves(&self, unit: Unit) -> bool {
        self.talker == unit || self.audience.contains(&unit)
    }
}

/// Splits `heard` by turn, provided that it is all that was sent to the listener and nothing else.
pub(super) fn check<'a>(listener: Unit, turns: &[Turn], mut heard: &'a [Voice]) -> Result<Vec<&'a [Voice]>> {
    let (mut parts, in_all) = (Vec::new(), heard.len());
    for &Turn { talker, ref audience, ref cut_off, ref frames, sent, .. } in turns {
        let due = match cut_off.iter().find(|&&(unit, _)| unit == listener) {
            Some((_, total)) => total.saturating_sub(in_all - heard.len()).max(1).min(sent),
            None if audience.contains(&listener) => sent,
            None => 0,
        };
        if let Some(at) = (0..due).find(|&at| heard.get(at).is_none_or(|voice| voice.frame != frames[at])) {
            bail!("{listener} did not hear frame {} of {talker}'s {sent} as it was sent", at + 1);
        }
        let part;
        (part, heard) = heard.split_at(due);
        parts.push(part);
    }
    ensure!(heard.is_empty(), "{listener} heard {} frames that nobody else sent", heard.len());
    Ok(parts)
}

pub(super) fn summary(listener: Unit, heard: &[Voice]) -> Result<String> {
    let payload_type = heard.first().with_context(|| format!("{listener} heard nothing"))?.payload_type;
    ensure!(heard.iter().all(|it| it.payload_type == payload_type), "{listener} got more than one payload type");
    let packing = if listener.packing == Packing::OctetAligned { "octet-aligned" } else { "bandwidth-efficient" };
    Ok(format!(
        "heard the others' {} frames and none of its own, as payload type {payload_type}, {packing}",
        heard.len()
    ))
}

/// Every handset's file has each turn at the same place, so that the files can be laid side by side.
pub(super) fn wav(codec: &Codec, turns: &[Turn], heard: &[&[Voice]]) -> Result<Vec<u8>> {
    let (mut samples, mut ends) = (Vec::new(), Vec::<(&Turn, usize)>::new());
    for (turn, voices) in turns.iter().zip(heard) {
        let start = (turn.start.as_secs_f64() * f64::from(SAMPLE_RATE)) as usize;
        // Turns run side by side only on floors that have no handset in common.
        let earlier = ends.iter().filter(|(other, _)| other.audience.iter().any(|&unit| turn.involves(unit)));
        let start = earlier.map(|&(_, end)| end).fold(start.next_multiple_of(FRAME_SAMPLES), usize::max);
        let end = start + turn.sent * FRAME_SAMPLES;
        samples.resize(end.max(samples.len()), 0);
        let sound = codec.decode(voices.iter().map(|voice| &voice.frame))?;
        samples[start..start + sound.len()].copy_from_slice(&sound);
        ends.push((turn, end));
    }
    audio::wav::write(&samples)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::demo::crew::{CHIEF, LADDER, PUMP};

    /// The ladder is cut off after frame 4, and the listener is the chief, who said 1 and 2.
    fn verdict(heard: &[u32]) -> Result<Vec<usize>, String> {
        let turn = |talker, numbers: &[u32]| {
            let frames = numbers.iter().copied().map(Frame::numbered).collect();
            let audience = [CHIEF, LADDER, PUMP].into_iter().filter(|&unit| unit != talker).collect();
            Turn { talker, audience, cut_off: Vec::new(), start: Duration::ZERO, frames, sent: 2 }
        };
        let turns = [turn(CHIEF, &[1, 2]), turn(LADDER, &[3, 4, 5]), turn(PUMP, &[6, 7])];
        let voice = |&it| Voice { frame: Frame::numbered(it), payload_type: 96, ssrc: 0, sequence: 0, timestamp: 0 };
        let heard: Vec<_> = heard.iter().map(voice).collect();
        let parts = check(CHIEF, &turns, &heard).map_err(|error| error.to_string())?;
        Ok(parts.iter().map(|part| part.len()).collect())
    }

    #[test]
    fn an_echo_a_loss_a_swap_and_a_stray_frame_are_each_named() {
        assert_eq!(verdict(&[3, 4, 6, 7]), Ok(vec![0, 2, 2]));
        for (heard, cause) in [
            (&[1, 2, 3, 4, 6, 7][..], "chief did not hear frame 1 of ladder's 2 as it was sent"),
            (&[3, 4, 6], "chief did not hear frame 2 of pump's 2 as it was sent"),
            (&[3, 4, 7, 6], "chief did not hear frame 1 of pump's 2 as it was sent"),
            (&[3, 4, 6, 7, 5], "chief heard 1 frames that nobody else sent"),
        ] {
            assert_eq!(verdict(heard), Err(cause.to_owned()));
        }
    }
}
