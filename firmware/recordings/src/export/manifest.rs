//! `export.json`: all that an export says, for programs and for a merge.

use serde::{Deserialize, Serialize};

use super::{Author, timeline};
use crate::doubles::SAMPLES_PER_MS;
use crate::{Burst, Gap, Query, Time};

pub(super) const FILE: &str = "export.json";
pub(super) const VERSION: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub(super) version: u32,
    pub(super) gateway: String,
    pub(super) by: String,
    pub(super) made: Time,
    #[serde(flatten)]
    pub(super) selection: Selection,
    /// The exports that it was merged from.
    pub(super) sources: Vec<Source>,
    pub(super) notes: Vec<String>,
    pub(super) timelines: Vec<timeline::Part>,
    /// In the order of their starts.
    pub(super) bursts: Vec<Entry>,
    pub(super) gaps: Vec<MarkedGap>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Selection {
    pub(super) since: Option<Time>,
    pub(super) until: Option<Time>,
    pub(super) group: Option<String>,
    pub(super) user: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Source {
    pub(super) gateway: String,
    pub(super) by: String,
    pub(super) signer: String,
    #[serde(flatten)]
    pub(super) selection: Selection,
    /// What was added to its times.
    pub(super) shift_ms: i64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    #[serde(flatten)]
    pub(super) burst: Burst,
    /// The gateways that recorded it.
    pub(super) gateways: Vec<String>,
    /// Its WAV file, or else its packets.
    pub(super) file: String,
    /// Why it has no sound.
    pub(super) problem: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct MarkedGap {
    #[serde(flatten)]
    pub(super) gap: Gap,
    pub(super) gateway: String,
}

pub(super) enum Row<'a> {
    Burst(&'a Entry),
    Gap(&'a MarkedGap),
}

impl Selection {
    pub(super) fn of(query: &Query) -> Self {
        let Query { since, until, group, user, .. } = query.clone();
        Self { since: since.map(Time::from), until: until.map(Time::from), group, user }
    }
}

impl Entry {
    pub(super) fn new(burst: Burst, gateway: &str) -> Self {
        Self { burst, gateways: vec![gateway.to_owned()], file: String::new(), problem: None }
    }
}

impl Manifest {
    pub(super) fn new(author: &Author, selection: Selection) -> Self {
        let (Author { gateway, by }, made) = (author.clone(), Time::now());
        let (sources, notes, timelines, bursts, gaps) = Default::default();
        Self { version: VERSION, gateway, by, made, selection, sources, notes, timelines, bursts, gaps }
    }

    /// About how much its files will take.
    pub(super) fn bytes_needed(&self) -> u64 {
        const FOR_EACH_FILE: i64 = 6000;
        let bursts = || self.bursts.iter().map(|entry| &entry.burst);
        let lengths = bursts().map(|burst| burst.duration_ms.into()).chain(timeline::lengths(bursts()));
        lengths.map(|millis: i64| (2 * SAMPLES_PER_MS * millis + FOR_EACH_FILE) as u64).sum()
    }

    /// Bursts and gaps together, in the order of their starts.
    pub(super) fn rows(&self) -> Vec<Row<'_>> {
        let mut rows: Vec<_> = self.bursts.iter().map(Row::Burst).chain(self.gaps.iter().map(Row::Gap)).collect();
        rows.sort_by_key(Row::start);
        rows
    }

    /// The time line that has this moment, and how many milliseconds into it that is.
    pub(super) fn place_of(&self, time: Time) -> Option<(&str, i64)> {
        let part = self.timelines.iter().rev().find(|part| part.start <= time && time <= part.end)?;
        Some((&part.file, time.since(part.start)))
    }
}

impl Row<'_> {
    pub(super) fn start(&self) -> Time {
        match self {
            Self::Burst(entry) => entry.burst.start,
            Self::Gap(marked) => marked.gap.start,
        }
    }
}
