//! What the crew sound like: espeak-ng's speech, or tones in its place.

use std::{
    f32::consts::{PI, TAU},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use super::{codec::SAMPLE_RATE, crew::Unit};

pub(super) fn speech(unit: Unit, words: &str) -> Result<Vec<i16>> {
    let (voice, _) = unit.voice;
    let output = Command::new("espeak-ng").args(["--stdout", "-z", "-s", "190", "-v", voice, words]).output();
    let output = output.context("espeak-ng cannot be run")?;
    ensure!(output.status.success(), "espeak-ng ended with {}", output.status);
    let wav = hound::WavReader::new(output.stdout.as_slice()).context("espeak-ng wrote no WAV")?;
    let rate = wav.spec().sample_rate;
    // On a pipe the header claims more samples than follow.
    let samples: Vec<i16> = wav.into_samples().map_while(Result::ok).collect();
    ensure!(rate >= SAMPLE_RATE && samples.len() > rate as usize, "espeak-ng said too little");
    Ok(downsample(&samples, rate))
}

/// One beep for each word, at the unit's own pitch.
pub(super) fn tones(unit: Unit, words: &str) -> Vec<i16> {
    const BEEP: usize = SAMPLE_RATE as usize * 2 / 5;
    let hertz = f32::from(unit.voice.1);
    let sample = |index: usize| {
        let envelope = (PI * (index % BEEP) as f32 / BEEP as f32).sin();
        (10_000.0 * envelope * (TAU * hertz * index as f32 / SAMPLE_RATE as f32).sin()) as i16
    };
    (0..BEEP * words.split(' ').count()).map(sample).collect()
}

/// Interpolates with a Hann-windowed sinc that passes AMR-WB's 7 kHz.
fn downsample(samples: &[i16], rate: u32) -> Vec<i16> {
    const REACH: usize = 12;
    const HEADROOM: f32 = 0.8;
    let (step, band) = (f64::from(rate) / f64::from(SAMPLE_RATE), 2.0 * 7000.0 / rate as f32);
    let weight = |distance: f32| {
        let sinc = if distance == 0.0 { band } else { (PI * band * distance).sin() / (PI * distance) };
        sinc * (0.5 + 0.5 * (PI * distance / REACH as f32).cos())
    };
    let sample = |index: usize| {
        let centre = index as f64 * step;
        let near = (centre as usize + 1).saturating_sub(REACH)..samples.len().min(centre as usize + 1 + REACH);
        (HEADROOM * near.map(|at| f32::from(samples[at]) * weight((at as f64 - centre) as f32)).sum::<f32>()) as i16
    };
    (0..(samples.len() as f64 / step) as usize).map(sample).collect()
}
