//! Deletes the oldest finished files, to keep within the limits of age and size.

use std::collections::BTreeMap;
use std::fs::File;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mcptt::config::Recording;

use crate::{Recordings, Room, Time};

/// How long one round may take, since voice waits meanwhile.
const BUDGET: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
struct Finished {
    bytes: u64,
    /// `None` if it cannot be read. Any hold then keeps it.
    span: Option<(Time, Time)>,
    /// The recorder's own clock at its end.
    age: Duration,
}

#[derive(Default)]
pub(super) struct Limits {
    /// `None` until it has been looked at.
    files: BTreeMap<u64, Option<Finished>>,
    /// What the recordings took when the disk came near its reserve.
    frozen_at: Option<u64>,
    pub(super) bytes: u64,
    /// The limit in force.
    pub(super) max_bytes: u64,
}

impl Limits {
    pub(super) fn add(&mut self, number: u64) {
        self.files.insert(number, None);
    }

    /// When something else fills the disk the recordings stop growing, but they are not deleted to make room for it.
    pub(super) fn fit(&mut self, settings: &Recording, room: Room) {
        let margin = room.reserve() / 4;
        let is_tight = room.free < room.reserve() + margin;
        self.frozen_at = is_tight.then_some(self.frozen_at.unwrap_or(self.bytes)).filter(|&bytes| bytes > 0);
        let by_room = self.frozen_at.map_or(u64::MAX, |bytes| bytes.max(2 * margin));
        self.max_bytes = settings.max_bytes.min(room.size / 2).min(by_room);
    }

    /// `open_bytes` is what the files that are being written take.
    pub(super) fn apply(
        &mut self,
        recordings: &Recordings,
        max_age: Duration,
        age: Duration,
        open_bytes: u64,
    ) -> Result<()> {
        let until = Instant::now() + BUDGET;
        for (&number, known) in self.files.iter_mut().rev().filter(|(_, known)| known.is_none()) {
            if Instant::now() > until {
                return Ok(());
            }
            let summary = recordings.indexed(number).unwrap_or_default();
            let age = summary.last_mark.map_or(age, |mark| Duration::from_millis(mark.age_ms));
            *known = Some(Finished { bytes: recordings.size(number), span: summary.span, age });
        }
        let files: Vec<_> = self.files.iter().filter_map(|(&number, known)| Some((number, (*known)?))).collect();
        self.bytes = open_bytes + files.iter().map(|(_, file)| file.bytes).sum::<u64>();

        // A hold is being made.
        let Some(_locked) = File::open(recordings.folder()).ok().filter(|it| it.try_lock().is_ok()) else {
            return Ok(());
        };
        let holds = recordings.holds()?;
        let is_held = |file: &Finished| holds.iter().any(|hold| file.span.is_none_or(|span| hold.overlaps(span)));
        let unheld: Vec<_> = files.into_iter().filter(|(_, file)| !is_held(file)).collect();
        let mut bytes = open_bytes + unheld.iter().map(|(_, file)| file.bytes).sum::<u64>();
        for (number, file) in unheld {
            if (bytes > self.max_bytes || age.saturating_sub(file.age) > max_age) && Instant::now() < until + BUDGET {
                let path = recordings.recording_path(number);
                recordings.delete(number).with_context(|| format!("cannot delete {}", path.display()))?;
                self.files.remove(&number);
                (bytes, self.bytes) = (bytes - file.bytes, self.bytes - file.bytes);
            }
        }
        Ok(())
    }
}
