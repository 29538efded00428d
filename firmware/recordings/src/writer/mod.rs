//! Writes bursts to the disk, marks whatever could not be written, and applies the limits. The caller brings the time.

mod bursts;
mod clock;
mod limits;
mod open_file;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};
use keys::Key;
use mcptt::config::Recording;

use self::{bursts::Running, clock::Clock, limits::Limits, open_file::OpenFile};
use crate::format::Fact;
use crate::key::RecorderKey;
use crate::{Cause, Gap, Recordings, Room, Time, disk};

/// With the caller's rounds and the disk's own delay, a power cut then loses less than a second.
const SYNC: Duration = Duration::from_millis(400);
/// How often a failed disk is tried again, and the limits are applied.
const UPKEEP: Duration = Duration::from_secs(1);
/// How often a quiet recorder shows that it is at work. The gap after a crash begins at the last such mark.
const QUIET_MARK: Duration = Duration::from_secs(30);
/// New bursts go to a new file after so many bytes, or so long. A file with no voice lasts a day.
const FILE: (u64, Duration) = (4 << 20, Duration::from_secs(600));
const QUIET_FILE: Duration = Duration::from_secs(24 * 3600);
/// How many marks may wait for a disk that has failed.
const MOST_GAPS: usize = 256;

struct Outage {
    since: Time,
    /// What it began with, and what is wrong now.
    first_cause: String,
    cause: String,
    packets: u64,
}

pub struct Writer {
    recordings: Recordings,
    settings: Recording,
    clock: Clock,
    key: Option<RecorderKey>,
    private_keys: VecDeque<(String, Key)>,
    /// New bursts go to the last. The others stay open until their own have ended.
    files: Vec<OpenFile>,
    /// `None` until the folder has been read.
    last_number: Option<u64>,
    bursts: BTreeMap<u64, Running>,
    /// Those that are not yet known to be on the disk.
    gaps: Vec<Gap>,
    outage: Option<Outage>,
    limits: Limits,
    /// What else is wrong, while voice is still written.
    troubles: [Option<String>; 2],
    /// Until then, all is on the disk.
    synced: Instant,
    unsynced_packets: u64,
    marked: Instant,
    kept_up: Instant,
    has_news: bool,
    report: control::Recording,
}

impl Writer {
    /// It marks the time since the last run as a gap. If the disk fails, that shows in [`Self::problem`].
    pub fn open(recordings: Recordings, settings: Recording, now: Instant, date: SystemTime) -> Self {
        let mut writer = Self {
            recordings,
            settings,
            clock: Clock { now, time: date.into(), age: Duration::ZERO },
            key: None,
            private_keys: VecDeque::new(),
            files: Vec::new(),
            last_number: None,
            bursts: BTreeMap::new(),
            gaps: Vec::new(),
            outage: None,
            limits: Limits::default(),
            troubles: Default::default(),
            synced: now,
            unsynced_packets: 0,
            marked: now,
            kept_up: now,
            has_news: false,
            report: control::Recording::default(),
        };
        writer.keep_up();
        writer
    }

    pub fn set_settings(&mut self, settings: Recording) {
        self.settings = settings;
    }

    pub fn report(&self) -> control::Recording {
        let mut report = self.report.clone();
        (report.working, report.bytes, report.max_bytes) =
            (self.outage.is_none(), self.limits.bytes, self.limits.max_bytes);
        report
    }

    /// What the operator must be told.
    pub fn problem(&self) -> Option<String> {
        let outage =
            self.outage.as_ref().map(|it| format!("voice is not being recorded, since {}: {}", it.since, it.cause));
        outage.into_iter().chain(self.troubles.iter().flatten().cloned()).reduce(|all, next| format!("{all}; {next}"))
    }

    /// Marks packets that were dropped on their way here, at some time after `since`.
    pub fn note_dropped(&mut self, packets: u64, since: Instant, until: Instant) {
        let detail = format!("the recorder did not keep up, and {packets} packets of voice were dropped");
        self.report.lost_packets += packets;
        self.mark_gap(Gap::new(self.clock.time_at(since), self.clock.time_at(until), Cause::Overload, detail));
    }

    /// Call it about ten times a second. Readers then find all that has been taken.
    pub fn flush(&mut self, now: Instant, date: SystemTime) {
        if let Some(jump) = self.clock.advance(now, date.into(), self.settings.max_age) {
            self.mark_gap(jump);
        }
        if !self.files.is_empty() {
            self.write().unwrap_or_else(|error| self.fail(&error));
        }
        if now >= self.kept_up + UPKEEP {
            self.keep_up();
        }
        self.report.changes += u64::from(std::mem::take(&mut self.has_news));
    }

    /// `cause` is [`Cause::Stopped`] or [`Cause::Off`].
    pub fn close(mut self, cause: Cause) {
        if self.files.is_empty() {
            self.keep_up();
        }
        // If this fails, the next start finds the same as after a crash.
        let _ = self.sync(Some(cause));
    }

    fn mark_gap(&mut self, gap: Gap) {
        match self.gaps.get_mut(MOST_GAPS - 1) {
            Some(last) => (last.start, last.end) = (last.start.min(gap.start), last.end.max(gap.end)),
            None => self.gaps.push(gap),
        }
        self.has_news = true;
    }

    fn lose(&mut self, packets: u64) {
        self.report.lost_packets += packets;
        self.outage.iter_mut().for_each(|outage| outage.packets += packets);
    }

    fn mark(&self, ending: Option<Cause>) -> Fact {
        Fact::Mark { time: self.clock.time, age_ms: self.clock.age.as_millis() as u64, ending }
    }

    fn file_bytes(&self) -> u64 {
        FILE.0.min(self.limits.max_bytes / 8)
    }

    fn write(&mut self) -> Result<()> {
        let now = self.clock.now;
        if !self.gaps.is_empty() || now >= self.synced + SYNC {
            self.sync(None)?;
        }
        self.files.iter_mut().try_for_each(OpenFile::write)?;
        if let Err(error) = self.require_room(0) {
            // The reserve has room for what was taken so far.
            self.sync(Some(Cause::Disk))?;
            return Err(error);
        }
        let is_due = |file: &OpenFile| {
            let longest = if file.bursts > 0 { FILE.1.min(self.settings.max_age / 4) } else { QUIET_FILE };
            file.bytes() >= self.file_bytes() || now >= file.opened + longest
        };
        if self.files.last().is_some_and(is_due) {
            self.add_file()?;
        }
        let is_in_use = |number| self.bursts.values().any(|it| it.place.as_ref().is_some_and(|it| it.file == number));
        if let Some(place) = self.files[..self.files.len() - 1].iter().position(|file| !is_in_use(file.number)) {
            let mark = self.mark(None);
            self.files[place].put(&mark);
            self.files[place].sync()?;
            self.limits.add(self.files.remove(place).number);
        }
        Ok(())
    }

    fn sync(&mut self, ending: Option<Cause>) -> Result<()> {
        let (mark, now) = (self.mark(ending), self.clock.now);
        let is_busy = ending.is_some() || !self.gaps.is_empty() || self.files.iter().any(|file| file.needs_sync);
        if is_busy || now >= self.marked + QUIET_MARK {
            self.marked = now;
            if let Some(last) = self.files.last_mut() {
                self.gaps.iter().for_each(|gap| last.put(&Fact::Gap(gap.clone())));
            }
            self.files.iter_mut().for_each(|file| file.put(&mark));
        }
        self.files.iter_mut().try_for_each(OpenFile::sync)?;
        (self.synced, self.unsynced_packets) = (now, 0);
        self.gaps.clear();
        Ok(())
    }

    /// `extra` is in sixteenths of the reserve.
    fn require_room(&mut self, extra: u64) -> Result<()> {
        let folder = self.recordings.folder();
        let room = Room::at(&folder).with_context(|| format!("cannot read {}", folder.display()))?;
        self.limits.fit(&self.settings, room);
        let (reserve, folder) = (room.reserve(), folder.display());
        ensure!(
            room.free >= reserve + reserve / 16 * extra,
            "the disk of {folder} is full, apart from at most {:.1} MB that are left for the state and the logs",
            reserve as f64 / 1e6
        );
        Ok(())
    }

    fn add_file(&mut self) -> Result<()> {
        let number = self.recordings.numbers()?.last().copied().max(self.last_number).unwrap_or(0) + 1;
        let outage = self.outage.as_ref().map(|Outage { since, first_cause, packets, .. }| {
            let detail = format!("{first_cause}; {packets} packets of voice were lost");
            Gap::new(*since, self.clock.time, Cause::Disk, detail)
        });
        let first: Vec<_> = self.gaps.iter().cloned().chain(outage).map(Fact::Gap).chain([self.mark(None)]).collect();
        self.files.push(OpenFile::create(&self.recordings, number, self.clock.now, &first)?);
        self.gaps.clear();
        self.last_number = Some(number);
        Ok(())
    }

    /// Nothing more is written to a file that has failed, so what it has stays good.
    fn fail(&mut self, error: &anyhow::Error) {
        let gone = self.files.iter().filter(|file| file.is_gone()).map(|file| file.opened);
        let (since, cause) = (self.clock.time_at(gone.fold(self.synced, Instant::min)), format!("{error:#}"));
        let outage = Outage { since, first_cause: cause.clone(), cause: String::new(), packets: 0 };
        self.outage.get_or_insert(outage).cause = cause;
        self.files.drain(..).for_each(|file| self.limits.add(file.number));
        self.bursts.values_mut().for_each(|burst| burst.place = None);
        let unsynced = std::mem::take(&mut self.unsynced_packets);
        self.lose(unsynced);
    }

    fn keep_up(&mut self) {
        self.kept_up = self.clock.now;
        if self.files.is_empty() {
            self.resume().unwrap_or_else(|error| self.fail(&error));
        }
        if self.key.is_none() || !self.recordings.key_path().exists() {
            let key = self.recordings.key_or(self.key.as_ref());
            self.troubles[0] =
                key.as_ref().err().map(|error| format!("protected voice may never open again: {error:#}"));
            self.key = key.ok().or(self.key.take());
        }
        if self.limits.max_bytes > 0 {
            let open_bytes = self.files.iter().map(OpenFile::bytes).sum();
            let applied = self.limits.apply(&self.recordings, self.settings.max_age, self.clock.age, open_bytes);
            self.troubles[1] =
                applied.err().map(|error| format!("no recording is deleted for its age or size: {error:#}"));
        }
    }

    fn resume(&mut self) -> Result<()> {
        let folder = self.recordings.folder();
        disk::make_folder(&folder).map_err(|error| anyhow!("cannot make {}: {error}", folder.display()))?;
        if self.last_number.is_none() {
            self.follow_last_run()?;
        }
        self.require_room(self.outage.is_some().into())?;
        self.add_file()?;
        self.has_news |= self.outage.take().is_some();
        self.synced = self.clock.now;
        Ok(())
    }

    fn follow_last_run(&mut self) -> Result<()> {
        let numbers = self.recordings.numbers()?;
        if let Some(mark) = numbers.iter().rev().find_map(|&it| self.recordings.summary(it, false).ok()?.0.last_mark) {
            self.clock.age = self.clock.age.saturating_add(Duration::from_millis(mark.age_ms));
            self.clock.leap(mark.time, self.settings.max_age);
            self.mark_gap(Gap::after_end(mark.time, mark.ending, Some(self.clock.time)));
        }
        numbers.iter().for_each(|&number| self.limits.add(number));
        self.last_number = Some(numbers.last().copied().unwrap_or(0));
        Ok(())
    }
}
