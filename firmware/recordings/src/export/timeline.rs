//! One WAV file in which each burst lies at its true time, with those that overlap mixed.

use std::collections::VecDeque;
use std::fs::File;
use std::io::BufWriter;

use anyhow::{Context, Result};
use audio::SAMPLE_RATE;
use hound::{SampleFormat, WavSpec, WavWriter};
use serde::{Deserialize, Serialize};

use super::folder::Folder;
use crate::doubles::SAMPLES_PER_MS;
use crate::{Burst, Time};

/// After so long a silence another file begins, since an hour takes 115 MB. In milliseconds.
const LONGEST_SILENCE: i64 = 3600 * 1000;
/// The same for the length of a file. Many programs cannot open one of over 2 GB.
const LONGEST: i64 = 12 * 3600 * 1000;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) file: String,
    pub(super) start: Time,
    pub(super) end: Time,
}

fn takes((start, end): (Time, Time), next: Time) -> bool {
    next.since(end) <= LONGEST_SILENCE && next.since(start) <= LONGEST
}

/// How long each file will be, in milliseconds.
pub(super) fn lengths<'a>(bursts: impl Iterator<Item = &'a Burst>) -> Vec<i64> {
    let mut spans: Vec<(Time, Time)> = Vec::new();
    for burst in bursts {
        match spans.last_mut().filter(|span| takes(**span, burst.start)) {
            Some((_, end)) => *end = burst.end().max(*end),
            None => spans.push((burst.start, burst.end())),
        }
    }
    spans.into_iter().map(|(start, end)| end.since(start)).collect()
}

#[derive(Default)]
pub(super) struct Timeline {
    parts: Vec<Part>,
    writer: Option<WavWriter<BufWriter<File>>>,
    /// What follows the samples that are written. A later burst may still add to it.
    mixed: VecDeque<i32>,
}

impl Timeline {
    /// Bursts come in the order of their starts.
    pub(super) fn add(&mut self, folder: &mut Folder, start: Time, samples: &[i16]) -> Result<()> {
        if !self.parts.last().is_some_and(|part| takes((part.start, part.end), start)) {
            self.end_part(folder)?;
            let file = if self.parts.is_empty() {
                "timeline.wav".into()
            } else {
                format!("timeline-{}.wav", self.parts.len() + 1)
            };
            let spec = WavSpec {
                channels: 1,
                sample_rate: SAMPLE_RATE,
                bits_per_sample: 16,
                sample_format: SampleFormat::Int,
            };
            self.writer = Some(WavWriter::new(BufWriter::new(folder.add(&file)?), spec)?);
            self.parts.push(Part { file, start, end: start });
        }
        let Some(part) = self.parts.last_mut() else { return Ok(()) };
        part.end = part.end.max(start.plus(samples.len() as i64 / SAMPLES_PER_MS));
        let due = start.since(part.start) * SAMPLES_PER_MS - self.writer.as_ref().map_or(0, |it| it.len().into());
        self.write(folder, due.max(0) as usize)?;
        self.mixed.resize(self.mixed.len().max(samples.len()), 0);
        self.mixed.iter_mut().zip(samples).for_each(|(sum, &sample)| *sum = sum.saturating_add(sample.into()));
        Ok(())
    }

    fn write(&mut self, folder: &Folder, samples: usize) -> Result<()> {
        let (Some(writer), Some(part)) = (&mut self.writer, self.parts.last()) else { return Ok(()) };
        let mut next = || self.mixed.pop_front().unwrap_or(0).clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        (0..samples).try_for_each(|_| writer.write_sample(next())).with_context(|| folder.cannot_write(&part.file))
    }

    fn end_part(&mut self, folder: &Folder) -> Result<()> {
        self.write(folder, self.mixed.len())?;
        let Some((writer, part)) = self.writer.take().zip(self.parts.last()) else { return Ok(()) };
        writer.finalize().with_context(|| folder.cannot_write(&part.file))
    }

    pub(super) fn finish(mut self, folder: &Folder) -> Result<Vec<Part>> {
        self.end_part(folder).map(|()| self.parts)
    }
}
