//! WAV files, to and from the codec's 16 kHz mono.

use std::{f32::consts::PI, io::Cursor};

use anyhow::{Context, Result, bail, ensure};
use hound::{SampleFormat, WavSpec, WavWriter};

use crate::SAMPLE_RATE;

const LONGEST_SECONDS: usize = 300;

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xfffe;
const REMEDY: &str = "`sox IN -b 16 OUT.wav` or `ffmpeg -i IN OUT.wav` makes one that can be played";

/// Mixes the channels. A file may end before its header says, as one that was written to a pipe does.
///
/// `hound` refuses such a file, a chunk of odd length and 64-bit floats, all of which ordinary programs write.
pub fn read(file: &[u8]) -> Result<Vec<i16>> {
    ensure!(file.starts_with(b"RIFF") && file.get(8..12) == Some(b"WAVE"), "it is not a WAV file; {REMEDY}");
    let (format, data) = chunks(&file[12..]).context("it is cut short or damaged before its sound begins")?;
    let number = |at: usize| format.get(at..at + 2).map_or(0, |bytes| u16::from_le_bytes([bytes[0], bytes[1]]));
    let coding = if number(0) == EXTENSIBLE { number(24) } else { number(0) };
    let (channels, block) = (usize::from(number(2)), usize::from(number(12)));
    let rate = u32::from(number(4)) | u32::from(number(6)) << 16;
    let width = block.checked_div(channels).context("it has no channels")?;
    // Each gives a sample on the scale of 16 bits.
    let decode: fn(&[u8]) -> f32 = match (coding, width) {
        (PCM, 1) => |bytes| (f32::from(bytes[0]) - 128.0) * 256.0,
        (PCM, 2..=4) => |bytes| bytes.last_chunk().map_or(0.0, |&high| i16::from_le_bytes(high).into()),
        (FLOAT, 4) => |bytes| bytes.try_into().map_or(0.0, f32::from_le_bytes) * 32_768.0,
        (FLOAT, 8) => |bytes| bytes.try_into().map_or(0.0, f64::from_le_bytes) as f32 * 32_768.0,
        (A_LAW, 1) => |bytes| from_a_law(bytes[0]),
        (MU_LAW, 1) => |bytes| from_mu_law(bytes[0]),
        (PCM | FLOAT | A_LAW | MU_LAW, _) => bail!("its samples have {} bits; {REMEDY}", width * 8),
        _ => bail!("its sound is coded as {}, and not as PCM or floats; {REMEDY}", name_of(coding)),
    };
    ensure!((4_000..=384_000).contains(&rate), "its rate of {rate} Hz is not from 4 to 384 kHz");
    ensure!(data.len() / block <= LONGEST_SECONDS * rate as usize, "it is longer than {LONGEST_SECONDS} s");
    let mix = |block: &[u8]| block.chunks_exact(width).map(decode).sum::<f32>() / channels as f32;
    let mono: Vec<_> = data.chunks_exact(block).map(mix).collect();
    ensure!(!mono.is_empty(), "it has no sound");
    Ok(resample(&mono, rate))
}

/// G.711, in which telephone systems save their recordings.
fn from_a_law(byte: u8) -> f32 {
    let (segment, step) = ((byte ^ 0x55) >> 4 & 7, u16::from((byte ^ 0x55) & 15) << 4);
    let size = f32::from(if segment == 0 { step + 8 } else { (step + 0x108) << (segment - 1) });
    if byte < 0x80 { -size } else { size }
}

fn from_mu_law(byte: u8) -> f32 {
    let size = f32::from((((u16::from(!byte & 15) << 3) + 0x84) << (!byte >> 4 & 7)) - 0x84);
    if byte < 0x80 { -size } else { size }
}

/// The contents of `fmt ` and of `data`.
fn chunks(mut rest: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut format = None;
    loop {
        let (&[a, b, c, d, size @ ..], body) = rest.split_first_chunk::<8>()?;
        let size = u32::from_le_bytes(size) as usize;
        match &[a, b, c, d] {
            b"data" => return Some((format?, body.get(..size).filter(|_| size > 0).unwrap_or(body))),
            b"fmt " => format = Some(body.get(..size)?),
            _ => {}
        }
        rest = body.get(size.checked_next_multiple_of(2)?..)?;
    }
}

fn name_of(coding: u16) -> String {
    match coding {
        2 | 0x11 => "ADPCM".into(),
        0x31 => "GSM".into(),
        0x55 => "MP3".into(),
        _ => format!("format {coding:#x}"),
    }
}

pub fn write(samples: &[i16]) -> Result<Vec<u8>> {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A tenth of a second at half of full scale, after a chunk of odd length, with the sizes that a pipe leaves.
    fn piped(coding: u16, half: &[u8]) -> Vec<u8> {
        let format = [coding, 2, 48_000, 0, 0, 0, 2 * half.len() as u16, 8 * half.len() as u16].map(u16::to_le_bytes);
        let start = b"RIFF\xff\xff\xff\xffWAVELIST\x03\0\0\0abc\0fmt \x10\0\0\0";
        [start, format.as_flattened(), b"data\xff\xff\xff\xff", &half.repeat(2 * 4800)].concat()
    }

    #[test]
    fn every_ordinary_kind_of_sample_has_the_same_level_and_length() {
        let (single, double) = (0.5_f32.to_le_bytes(), 0.5_f64.to_le_bytes());
        let integers = [&[0xc0][..], &[0, 0x40], &[0, 0, 0x40], &[0, 0, 0, 0x40]].map(|half| (PCM, half));
        for (coding, half) in integers.into_iter().chain([(FLOAT, &single[..]), (FLOAT, &double)]) {
            let samples = read(&piped(coding, half)).unwrap();
            assert_eq!(samples.len(), 1600);
            assert!((13_000..13_200).contains(&samples[800]), "{half:?}: {}", samples[800]);
        }
    }

    #[test]
    fn telephone_recordings_are_expanded() {
        assert_eq!([0xd5, 0x55, 0xf0, 0xaa, 0x2a].map(from_a_law), [8.0, -8.0, 688.0, 32_256.0, -32_256.0]);
        assert_eq!([0xff, 0xf0, 0xa5, 0x80, 0x00].map(from_mu_law), [0.0, 120.0, 6652.0, 32_124.0, -32_124.0]);
        for file in [piped(A_LAW, &[0xaa]), piped(MU_LAW, &[0x80])] {
            assert!((25_500..26_000).contains(&read(&file).unwrap()[800]));
        }
    }

    #[test]
    fn what_cannot_be_played_is_refused_with_its_cause() {
        let whole = piped(PCM, &[0, 0x40]);
        for (file, cause) in [
            (&b"ID3 and so on"[..], "not a WAV file"),
            (&piped(0x11, &[0]), "ADPCM"),
            (&piped(PCM, &[]), "0 bits"),
            (&whole[..40], "cut short"),
            (&whole[..56], "no sound"),
        ] {
            let error = read(file).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
