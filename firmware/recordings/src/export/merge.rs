//! Joins the exports of several vehicles. A burst that reached more than one comes once, with the best of each copy.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, bail};
use audio::FRAME_SAMPLES;

use super::folder::{Content, KEY_MESSAGE};
use super::manifest::{Entry, Manifest, Selection, Source};
use super::{Author, signing};
use crate::doubles::{SAMPLES_PER_MS, lag, offset};
use crate::{Burst, State};

/// Clocks that differ by less are left as they are, since the link takes time too. In milliseconds.
const CLOCKS_AGREE: i64 = 1000;

/// A burst of one of the exports.
struct Recorded<'a> {
    export: usize,
    folder: &'a Path,
    entry: Entry,
}

/// The copies, by their streams.
#[derive(Default)]
struct Copies<'a> {
    all: Vec<Recorded<'a>>,
    by_ssrc: BTreeMap<u32, Vec<usize>>,
}

pub(super) struct Merged<'a> {
    pub(super) manifest: Manifest,
    copies: Vec<Recorded<'a>>,
    /// For each burst of the manifest, its copies with the longest first, and at which sample each begins.
    parts: Vec<Vec<(usize, usize)>>,
}

impl Recorded<'_> {
    /// How much later `other` has the same words, if it has. A talker is at one vehicle, so one of two is relayed.
    fn lag_of(&self, other: &Recorded) -> Option<i64> {
        let [one, two] = [self, other].map(|it| &it.entry.burst);
        let is_same_recording = one.id == two.id && one.about.call == two.about.call;
        let may_be_same = self.export != other.export && (one.about.relayed || two.about.relayed || is_same_recording);
        lag(one, two).filter(|_| may_be_same)
    }
}

impl Copies<'_> {
    /// The least lag of `copy` behind any of these.
    fn nearest(&self, copy: &Recorded) -> Option<i64> {
        let alike = self.by_ssrc.get(&copy.entry.burst.ssrc)?;
        alike.iter().filter_map(|&other| self.all[other].lag_of(copy)).min_by_key(|lag| lag.abs())
    }

    /// The copies of each burst. A handset may use the same numbers again, so only the nearest in time belong together.
    fn of_each_burst(&self) -> Vec<Vec<usize>> {
        let nearest: Vec<_> = self.all.iter().map(|copy| self.nearest(copy).unwrap_or(0).abs()).collect();
        let is_same = |one: usize, other: usize| {
            let lag = self.all[one].lag_of(&self.all[other]);
            lag.is_some_and(|lag| lag.abs() <= nearest[one].min(nearest[other]) + 2 * CLOCKS_AGREE)
        };
        let of_stream = |mut alike: Vec<usize>| {
            alike.sort_by_key(|&it| {
                (u32::MAX - self.all[it].entry.burst.duration_ms, self.all[it].entry.burst.about.relayed)
            });
            let mut bursts: Vec<Vec<usize>> = Vec::new();
            for copy in alike {
                // Two that one gateway has of the same part of a stream were said apart.
                let is_rival = |&other: &usize| {
                    let [one, two] = [copy, other].map(|it| &self.all[it]);
                    one.export == two.export && offset(&one.entry.burst, &two.entry.burst).is_some()
                };
                let fitting = bursts
                    .iter_mut()
                    .filter(|it| it.iter().any(|&other| is_same(other, copy)) && !it.iter().any(is_rival));
                match fitting
                    .min_by_key(|it| self.all[it[0]].entry.burst.start.since(self.all[copy].entry.burst.start).abs())
                {
                    Some(burst) => burst.push(copy),
                    None => bursts.push(vec![copy]),
                }
            }
            bursts
        };
        self.by_ssrc.values().cloned().flat_map(of_stream).collect()
    }
}

impl<'a> Merged<'a> {
    pub(super) fn of(exports: &[&'a Path], author: &Author) -> Result<Self> {
        let (mut manifest, mut copies) = (Manifest::new(author, Selection::default()), Copies::default());
        for (export, &folder) in exports.iter().enumerate() {
            let (verdict, source) = signing::check(folder)?;
            let (Some(source), Some(signer), []) = (source, verdict.signer, &verdict.problems[..]) else {
                bail!("{} does not verify: {}", folder.display(), verdict.problems.join("; "));
            };
            let own: Vec<_> = source.bursts.into_iter().map(|entry| Recorded { export, folder, entry }).collect();
            let mut lags: Vec<_> = own.iter().filter_map(|copy| copies.nearest(copy)).collect();
            lags.sort_unstable();
            let shift_ms = lags.get(lags.len() / 2).filter(|lag| lag.abs() > CLOCKS_AGREE).map_or(0, |lag| -lag);
            for mut copy in own {
                copy.entry.burst.start = copy.entry.burst.start.plus(shift_ms);
                copies.by_ssrc.entry(copy.entry.burst.ssrc).or_default().push(copies.all.len());
                copies.all.push(copy);
            }
            for mut marked in source.gaps {
                (marked.gap.start, marked.gap.end) =
                    (marked.gap.start.plus(shift_ms), marked.gap.end.map(|it| it.plus(shift_ms)));
                marked.gap.end = marked.gap.end.or(Some(source.made.plus(shift_ms).max(marked.gap.start)));
                manifest.gaps.extend(Some(marked).filter(|it| !manifest.gaps.contains(it)));
            }
            let Manifest { gateway, by, selection, sources, notes, .. } = source;
            manifest.notes.extend(notes.iter().map(|note| format!("{gateway}: {note}")));
            manifest.notes.extend((shift_ms != 0).then(|| {
                let seconds = shift_ms as f64 / 1000.0;
                format!("The times of {gateway} were moved by {seconds:+.1} s, to agree with those of the exports before it.")
            }));
            manifest.sources.push(Source { gateway, by, signer, selection, shift_ms });
            manifest.sources.extend(sources);
        }
        let mut bursts: Vec<_> = copies.of_each_burst().iter().map(|burst| join(&copies.all, burst)).collect();
        bursts.sort_by_key(|(entry, _)| entry.burst.start);
        let parts;
        (manifest.bursts, parts) = bursts.into_iter().unzip();
        Ok(Self { manifest, copies: copies.all, parts })
    }

    pub(super) fn content(&self, burst: usize) -> Result<Content> {
        let mut samples = Vec::new();
        for &(copy, first) in self.parts[burst].iter().filter(|&&(copy, _)| self.copies[copy].entry.problem.is_none()) {
            let Recorded { folder, entry, .. } = &self.copies[copy];
            let read = || {
                anyhow::Ok(
                    hound::WavReader::new(Cursor::new(signing::read(folder, &entry.file)?))?
                        .samples()
                        .collect::<Result<Vec<i16>, _>>()?,
                )
            };
            let own = read().with_context(|| format!("cannot read {}", folder.join(&entry.file).display()))?;
            samples.resize(samples.len().max(first + own.len()), 0);
            // What a gateway did not get is all zeros.
            for (kept, other) in samples[first..].chunks_mut(FRAME_SAMPLES).zip(own.chunks(FRAME_SAMPLES)) {
                if kept.iter().all(|&sample| sample == 0) {
                    kept[..other.len()].copy_from_slice(other);
                }
            }
        }
        let Recorded { folder, entry, .. } = &self.copies[self.parts[burst][0].0];
        let Some(cause) = entry.problem.clone().filter(|_| samples.is_empty()) else {
            return Ok(Content::Samples(samples));
        };
        let key_message =
            signing::read(folder, &Path::new(&entry.file).with_extension(KEY_MESSAGE).to_string_lossy()).ok();
        Ok(Content::Unopened { packets: signing::read(folder, &entry.file)?, key_message, cause })
    }
}

/// One entry for the copies of a burst, and at which of its samples each of them begins.
fn join(all: &[Recorded], copies: &[usize]) -> (Entry, Vec<(usize, usize)>) {
    let mut entry = all[copies[0]].entry.clone();
    let after_longest =
        |burst: &Burst| i64::from(burst.rtp_timestamp.wrapping_sub(all[copies[0]].entry.burst.rtp_timestamp) as i32);
    let bursts = || copies.iter().map(|&copy| &all[copy].entry.burst);
    let end_of = |burst: &Burst| after_longest(burst) / SAMPLES_PER_MS + i64::from(burst.duration_ms);
    let (first, end) = (bursts().map(after_longest).min().unwrap_or(0), bursts().map(end_of).max().unwrap_or(0));
    for Entry { burst, gateways, .. } in copies.iter().map(|&copy| &all[copy].entry) {
        entry.burst.about.add(&burst.about);
        entry.burst.about.relayed &= burst.about.relayed;
        if burst.state == State::Whole && end_of(burst) == end {
            entry.burst.state = State::Whole;
        }
        if burst.duration_ms == all[copies[0]].entry.burst.duration_ms {
            entry.burst.lost_packets = entry.burst.lost_packets.min(burst.lost_packets);
        }
        let new: Vec<_> = gateways.iter().filter(|it| !entry.gateways.contains(it)).cloned().collect();
        entry.gateways.extend(new);
    }
    entry.burst.start = entry.burst.start.plus(first / SAMPLES_PER_MS);
    entry.burst.rtp_timestamp = entry.burst.rtp_timestamp.wrapping_add(first as u32);
    entry.burst.duration_ms = (end - first / SAMPLES_PER_MS) as u32;
    (entry, copies.iter().zip(bursts()).map(|(&copy, burst)| (copy, (after_longest(burst) - first) as usize)).collect())
}
