//! AMR-WB in its storage format (RFC 4867 5), which can be played where there is no encoder.

use anyhow::{Context, Result};

use crate::Frame;

pub const MAGIC: &[u8] = b"#!AMR-WB\n";

/// Three blasts and a pause, three seconds in all. The test below writes it anew if `RENEW` is set.
pub const EVACUATION: &[u8] = include_bytes!("evacuate.awb");

pub fn read(file: &[u8]) -> Result<Vec<Frame>> {
    let (mut rest, mut frames) = (file.strip_prefix(MAGIC).context("it is not an AMR-WB file")?, Vec::new());
    while !rest.is_empty() {
        let frame = Frame::new(rest).with_context(|| format!("its AMR-WB frame {} is damaged", frames.len() + 1))?;
        rest = &rest[frame.as_bytes().len()..];
        frames.push(frame);
    }
    Ok(frames)
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::{Codec, Mode, SAMPLE_RATE};

    const HERTZ: f32 = 1000.0;

    /// From 0 to 1. Each blast lasts half a second, and one begins every 0.75 s.
    fn envelope(seconds: f32) -> f32 {
        let within = seconds % 0.75;
        if seconds < 2.25 { (within.min(0.5 - within) / 0.01).clamp(0.0, 1.0) } else { 0.0 }
    }

    fn phase(index: usize) -> f32 {
        TAU * HERTZ * (index % 16) as f32 / SAMPLE_RATE as f32
    }

    fn fresh_tone() -> Vec<u8> {
        let sample = |index: usize| {
            let horn = 14_000.0 * phase(index).sin() + 4_000.0 * (2.0 * phase(index)).sin();
            (envelope(index as f32 / SAMPLE_RATE as f32) * horn) as i16
        };
        let samples: Vec<_> = (0..3 * SAMPLE_RATE as usize).map(sample).collect();
        let frames = Codec::load().unwrap().encode(&samples, Mode::Common).unwrap();
        MAGIC.iter().chain(frames.iter().flat_map(Frame::as_bytes)).copied().collect()
    }

    #[test]
    fn the_evacuation_tone_decodes_to_loud_blasts_and_quiet_gaps_however_often_it_is_repeated() {
        let fresh = fresh_tone();
        assert_eq!([EVACUATION, &fresh].map(blasts_when_played_twice), ["##.##.##....##.##.##...."; 2]);
        if std::env::var_os("RENEW").is_some() {
            std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/src/evacuate.awb"), fresh).unwrap();
        }
    }

    fn blasts_when_played_twice(file: &[u8]) -> String {
        let frames = read(file).unwrap();
        let heard = Codec::load().unwrap().decode(frames.iter().chain(&frames)).unwrap();
        let level = |part: &[i16]| {
            let along = |wave: fn(f32) -> f32| {
                part.iter().enumerate().map(|(at, &sample)| f32::from(sample) * wave(phase(at))).sum::<f32>()
            };
            match along(f32::sin).hypot(along(f32::cos)) * 2.0 / part.len() as f32 {
                ..500.0 => '.',
                8_000.0.. => '#',
                _ => '?',
            }
        };
        // The middle of each quarter of a second.
        heard.chunks(4000).map(|quarter| level(&quarter[1600..3200])).collect()
    }
}
