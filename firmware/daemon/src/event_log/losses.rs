//! Notices that entries which were once written have gone, and that a run did not end in order.

use std::{
    fs::{File, Metadata},
    io::{self, BufRead, BufReader},
    os::unix::fs::MetadataExt,
    path::Path,
};

use records::{Gap, Mark, RecordFiles, RecordName, Tally};
use serde::Deserialize;

use super::{STOPS, appender::Line};
use crate::state_folder::is_missing;

/// What is known of a record's newest file.
#[derive(Default)]
pub(super) struct Newest {
    tally: Tally,
    /// Its inode and length when the tally was last true of it.
    seen: Option<(u64, u64)>,
}

pub(super) struct FoundAtStart {
    /// Gaps that need no alarm of their own.
    pub(super) interruptions: Vec<Mark>,
    pub(super) loss: Option<Mark>,
}

#[derive(Deserialize)]
struct Entry {
    time: String,
    detail: Option<String>,
    #[serde(default)]
    while_stopped: bool,
    gap: Option<Gap>,
}

#[derive(Default)]
struct Contents {
    tally: Tally,
    /// How many entries are from the time of an earlier tally.
    survivors: u64,
    /// The last that a running gateway recorded.
    last: Option<Entry>,
    seen: Option<(u64, u64)>,
}

impl Newest {
    pub(super) fn at_start(files: &RecordFiles, has_run_before: bool) -> (Self, FoundAtStart) {
        let saved = Tally::load(files);
        let has_tally = saved.is_some();
        let mut newest = Self { tally: saved.unwrap_or_default(), seen: None };
        let mut interruptions = std::mem::take(&mut newest.tally.unmarked);
        let was_final = newest.tally.is_final;
        let Ok((loss, last)) = newest.read_again(files, was_final) else {
            return (newest, FoundAtStart { interruptions, loss: None });
        };
        if has_run_before && !has_tally && last.is_none() && !newest.tally.has_older {
            interruptions.push(Mark::new(files.name, None, None, "its files were lost while the gateway was stopped"));
        }
        let is_unexplained = files.name == RecordName::Events && interruptions.is_empty() && !was_final;
        if let Some(last) = last.filter(|last| is_unexplained && last.detail.as_deref() != Some(STOPS)) {
            let cause = "the gateway's stop is not on record, as after a crash or a power cut, or with a failed disk";
            interruptions.push(Mark::new(files.name, Some(last.time), None, cause));
        }
        // If this fails, so does the record, which raises the alarm.
        let _ = (has_tally || newest.tally.entries > 0).then(|| newest.save(files));
        (newest, FoundAtStart { interruptions, loss })
    }

    pub(super) fn find_loss(&mut self, files: &RecordFiles) -> Option<Mark> {
        let is_as_left = match (files.path(0).metadata(), self.seen) {
            (Ok(file), Some((inode, length))) => file.ino() == inode && file.len() >= length,
            (Ok(_), None) => false,
            (Err(_), _) => self.tally.entries == 0,
        };
        let (loss, _) = (!is_as_left).then(|| self.read_again(files, true).ok())??;
        loss.inspect(|_| drop(self.save(files)))
    }

    /// Fails if the file cannot be read. It may then still come back whole.
    fn read_again(&mut self, files: &RecordFiles, is_exact: bool) -> io::Result<(Option<Mark>, Option<Entry>)> {
        let mut now = read(&files.path(0), &self.tally)?;
        now.tally.has_older = files.path(1).exists();
        if now.survivors < self.tally.entries {
            // It may only have been rotated.
            now.survivors += read(&files.path(1), &self.tally)?.survivors;
        }
        let old = std::mem::replace(&mut self.tally, now.tally);
        self.seen = now.seen;
        let loss = old.span.filter(|_| now.survivors < old.entries).map(|(from, to)| {
            let cause = format!("{} was deleted, emptied or cut short", files.path(0).display());
            let mut mark = Mark::new(files.name, Some(from), None, cause);
            if old.has_older && !self.tally.has_older {
                mark.gap.from = None;
            } else if is_exact {
                (mark.gap.to, mark.gap.lost) = (to, Some(old.entries - now.survivors));
            }
            // The mark of an earlier gap may have gone with the file. This one must then stand for both.
            let unmarked = old.earliest_gap.filter(|gap| self.tally.earliest_gap.as_ref() != Some(gap));
            if let Some(earlier) = unmarked.filter(|earlier| earlier.from < mark.gap.from) {
                (mark.gap.from, mark.gap.lost) = (earlier.from, None);
            }
            mark
        });
        Ok((loss, now.last))
    }

    pub(super) fn note_written(&mut self, files: &RecordFiles, file: &Metadata, is_new: bool, lines: &[&Line]) {
        if is_new {
            self.tally = Tally::default();
            self.tally.has_older = files.path(1).exists();
        }
        for line in lines {
            self.tally.add(&line.time);
            line.gap.iter().for_each(|gap| self.tally.add_gap(gap));
        }
        self.seen = Some((file.ino(), file.len()));
        // Only so often, to spare the flash. After a crash the tally is therefore too low.
        let _ = (is_new || lines.iter().any(|line| line.gap.is_some())).then(|| self.save(files));
    }

    pub(super) fn save(&self, files: &RecordFiles) -> io::Result<()> {
        self.tally.save(files)
    }

    pub(super) fn save_at_stop(mut self, files: &RecordFiles, unmarked: Vec<Mark>) {
        let is_worth_saving = self.tally.entries > 0 || !unmarked.is_empty();
        (self.tally.is_final, self.tally.unmarked) = (true, unmarked);
        // Without it, the next start goes by the record's last entry.
        let _ = is_worth_saving.then(|| self.save(files));
    }
}

fn read(path: &Path, earlier: &Tally) -> io::Result<Contents> {
    let mut contents = Contents::default();
    match path.metadata() {
        Err(error) if is_missing(&error) => return Ok(contents),
        Ok(file) if file.is_file() => contents.seen = Some((file.ino(), file.len())),
        other => return Err(other.err().unwrap_or(io::ErrorKind::InvalidInput.into())),
    }
    for line in BufReader::new(File::open(path)?).split(b'\n') {
        let Ok(entry) = serde_json::from_slice::<Entry>(&line?) else { continue };
        contents.tally.add(&entry.time);
        entry.gap.iter().for_each(|gap| contents.tally.add_gap(gap));
        contents.survivors += u64::from(earlier.covers(&entry.time));
        if !entry.while_stopped && entry.gap.is_none() {
            contents.last = Some(entry);
        }
    }
    Ok(contents)
}
