//! Sound for announcements and soft handsets to play.

use std::{
    f32::consts::{PI, TAU},
    fs::File,
    io::{IsTerminal, Read, stdin},
    path::Path,
};

pub(crate) use ::audio::{Codec, FRAME_SAMPLES, Mode, SAMPLE_RATE, stored, wav};
use anyhow::{Context, Result, ensure};
use handset::Frame;

/// Five minutes of stereo at 96 kHz and 32 bits.
const LARGEST_FILE: u64 = 256 << 20;

/// The sound of a WAV or AMR-WB file, or with `-` of standard input.
pub(crate) fn frames_of(file: &Path, mode: Mode) -> Result<Vec<Frame>> {
    let is_piped = file == Path::new("-");
    let read = || {
        ensure!(!is_piped || !stdin().is_terminal(), "it is a terminal; redirect a file into it");
        let source: Box<dyn Read> = if is_piped { Box::new(stdin()) } else { Box::new(File::open(file)?) };
        let mut bytes = Vec::new();
        ensure!(source.take(LARGEST_FILE + 1).read_to_end(&mut bytes)? as u64 <= LARGEST_FILE, "it is over 256 MiB");
        ensure!(!bytes.is_empty(), "it is empty");
        let frames = if bytes.starts_with(stored::MAGIC) {
            stored::read(&bytes)?
        } else {
            let samples = wav::read(&bytes)?;
            ensure!(samples.iter().any(|sample| sample.unsigned_abs() > 2), "it is silent");
            encode(samples, mode)?
        };
        ensure!(!frames.is_empty(), "it has no sound");
        Ok(frames)
    };
    read().with_context(|| {
        format!("cannot play {}", if is_piped { "standard input".into() } else { file.to_string_lossy() })
    })
}

/// Silence fills the last frame.
pub(crate) fn encode(mut samples: Vec<i16>, mode: Mode) -> Result<Vec<Frame>> {
    samples.resize(samples.len().next_multiple_of(FRAME_SAMPLES), 0);
    Codec::load()?.encode(&samples, mode)
}

/// Beeps of 0.4 s each.
pub(crate) fn beeps(hertz: u16, count: usize) -> Vec<i16> {
    const BEEP: usize = SAMPLE_RATE as usize * 2 / 5;
    let sample = |index: usize| {
        let envelope = (PI * (index % BEEP) as f32 / BEEP as f32).sin();
        (10_000.0 * envelope * (TAU * f32::from(hertz) * index as f32 / SAMPLE_RATE as f32).sin()) as i16
    };
    (0..BEEP * count).map(sample).collect()
}
