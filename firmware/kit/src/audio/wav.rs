//! WAV files, to and from the codec's 16 kHz mono.

use std::{
    f32::consts::PI,
    io::{Cursor, Read},
};

use anyhow::{Result, anyhow, ensure};
use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use super::SAMPLE_RATE;

const LONGEST_SECONDS: usize = 300;

/// Mixes the channels. A file may end before its header says, as one that was written to a pipe does.
pub(crate) fn read(file: impl Read) -> Result<Vec<i16>> {
    let unreadable =
        |error| anyhow!("it is not a WAV file of PCM or 32-bit float ({error}); `sox IN -b 16 OUT.wav` makes one");
    let wav = WavReader::new(file).map_err(unreadable)?;
    let WavSpec { channels, sample_rate, bits_per_sample, sample_format } = wav.spec();
    ensure!((4_000..=384_000).contains(&sample_rate), "its rate of {sample_rate} Hz is not from 4 to 384 kHz");
    let scale = 2_f32.powi(16 - i32::from(bits_per_sample));
    let samples: Box<dyn Iterator<Item = hound::Result<f32>>> = match sample_format {
        SampleFormat::Int => Box::new(wav.into_samples::<i32>().map(|sample| Ok(sample? as f32 * scale))),
        SampleFormat::Float => Box::new(wav.into_samples::<f32>().map(|sample| Ok(sample? * 32_768.0))),
    };
    let mut mono = Vec::new();
    for (index, sample) in samples.enumerate() {
        let sample = match sample {
            Err(hound::Error::IoError(_)) => break,
            sample => sample.map_err(unreadable)?,
        };
        let place = index / usize::from(channels);
        ensure!(place < LONGEST_SECONDS * sample_rate as usize, "it is longer than {LONGEST_SECONDS} s");
        mono.resize(place + 1, 0.0);
        mono[place] += sample / f32::from(channels);
    }
    ensure!(!mono.is_empty(), "it has no sound");
    Ok(resample(&mono, sample_rate))
}

pub(crate) fn write(samples: &[i16]) -> Result<Vec<u8>> {
    let spec = WavSpec { channels: 1, sample_rate: SAMPLE_RATE, bits_per_sample: 16, sample_format: SampleFormat::Int };
    let mut file = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut file, spec)?;
    samples.iter().try_for_each(|&sample| writer.write_sample(sample))?;
    writer.finalize()?;
    Ok(file.into_inner())
}

/// Interpolates with a Hann-windowed sinc that passes AMR-WB's 7 kHz, or as much of it as the file has.
fn resample(samples: &[f32], rate: u32) -> Vec<i16> {
    const HEADROOM: f32 = 0.8;
    let (step, band) = (f64::from(rate) / f64::from(SAMPLE_RATE), (2.0 * 7000.0 / rate as f32).min(0.9));
    let reach = (8.0 / band) as usize;
    let weight = |distance: f32| {
        let sinc = if distance == 0.0 { band } else { (PI * band * distance).sin() / (PI * distance) };
        sinc * (0.5 + 0.5 * (PI * distance / reach as f32).cos())
    };
    let sample = |index: usize| {
        let centre = index as f64 * step;
        let near = (centre as usize + 1).saturating_sub(reach)..samples.len().min(centre as usize + 1 + reach);
        (HEADROOM * near.map(|at| samples[at] * weight((at as f64 - centre) as f32)).sum::<f32>()) as i16
    };
    (0..(samples.len() as f64 / step) as usize).map(sample).collect()
}
