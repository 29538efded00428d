//! What the crew sound like: espeak-ng's speech, or tones in its place.

use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::crew::Unit;
use crate::{audio, audio::SAMPLE_RATE};

pub(super) fn speech(unit: Unit, words: &str) -> Result<Vec<i16>> {
    let (voice, _) = unit.voice;
    let output = Command::new("espeak-ng").args(["--stdout", "-z", "-s", "190", "-v", voice, words]).output();
    let output = output.context("espeak-ng cannot be run")?;
    ensure!(output.status.success(), "espeak-ng ended with {}", output.status);
    let samples = audio::wav::read(output.stdout.as_slice()).context("espeak-ng wrote no WAV")?;
    ensure!(samples.len() > SAMPLE_RATE as usize, "espeak-ng said too little");
    Ok(samples)
}

/// One beep for each word, at the unit's own pitch.
pub(super) fn tones(unit: Unit, words: &str) -> Vec<i16> {
    audio::beeps(unit.voice.1, words.split(' ').count())
}
