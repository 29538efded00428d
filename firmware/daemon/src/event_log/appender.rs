//! Keeps one record through whatever the disk does, and marks what it could not keep. Everything here may block.

use std::{
    io,
    time::{Duration, SystemTime},
};

use records::{Gap, Mark, Record, RecordFiles, RecordName, stamp};
use serde::Serialize;

use super::{
    losses::Newest,
    queue::{BACKLOG, MarkSender},
};
use crate::{
    faults::{Fault, Faults, SHOWN_AFTER_MENDING},
    limits,
};

/// How long a write may take before the operator is told.
const PATIENCE: Duration = Duration::from_secs(4);

/// How many gaps can wait to be marked.
const MARKS: usize = 64;

pub(super) struct Line {
    pub(super) time: String,
    pub(super) gap: Option<Box<Gap>>,
    pub(super) text: String,
}

impl Line {
    pub(super) fn of(record: &Record<impl Serialize>) -> Self {
        Self { time: record.time.clone(), gap: record.gap.clone().map(Box::new), text: record.line() }
    }
}

/// A time in which nothing can be written.
struct Outage {
    from: String,
    cause: String,
    lost: u64,
}

pub(super) struct Appender {
    files: RecordFiles,
    has_run_before: bool,
    faults: Faults,
    /// The audit's gaps are marked in the record of events.
    elsewhere: Option<MarkSender>,
    newest: Newest,
    /// Events that wait for the outage to end. The audit's entries go to the daemon's log instead.
    held: Vec<Line>,
    outage: Option<Outage>,
    marks: Vec<Mark>,
}

impl Appender {
    pub(super) fn new(files: RecordFiles, has_run_before: bool, faults: Faults, elsewhere: Option<MarkSender>) -> Self {
        let (newest, held, outage, marks) = Default::default();
        Self { files, has_run_before, faults, elsewhere, newest, held, outage, marks }
    }

    /// Finds what was lost since the last run.
    pub(super) fn open(&mut self) {
        let (newest, found) = Newest::at_start(&self.files, self.has_run_before);
        (self.newest, self.marks) = (newest, found.interruptions);
        found.loss.into_iter().for_each(|mark| self.note_loss(mark));
    }

    pub(super) fn note_left_out(&mut self, from: SystemTime, count: u64) {
        self.mark(Mark::new(self.files.name, Some(stamp(from)), Some(count), "the disk was too slow"));
    }

    /// With no lines it only looks at the file, and tries again what has failed.
    pub(super) fn write(&mut self, lines: Vec<Line>) {
        let (name, file) = (self.files.name, self.files.path(0).display().to_string());
        let slow = format!("{name} is not being written: the disk has not answered for {file} in {PATIENCE:?}");
        let failure = self.faults.clone().if_slow(self.fault("events slow", "audit slow"), PATIENCE, slow, || {
            self.newest.find_loss(&self.files).into_iter().for_each(|mark| self.note_loss(mark));
            let cause = self.append(&lines).err().map(|it| format!("cannot write {file}: {}", limits::explain(&it)));
            cause.inspect(|cause| self.hold(lines, cause))
        });
        if let Some(elsewhere) = &self.elsewhere {
            self.marks.retain(|mark| !elsewhere.send(mark));
        }
        let text = failure.map(|cause| format!("{name} is not being written: {cause}"));
        self.faults.set(self.fault("events", "audit"), text);
    }

    /// Returns whether all is on disk. What is not is left for the next start to mark.
    pub(super) fn close(mut self) -> bool {
        self.write(Vec::new());
        let unwritten = self.held.len() as u64;
        let outage = self.outage.take().filter(|outage| outage.lost + unwritten > 0);
        let mark = |it: Outage| Mark::new(self.files.name, Some(it.from), Some(it.lost + unwritten), it.cause);
        self.marks.extend(outage.map(mark));
        let is_whole = self.marks.is_empty();
        self.newest.save_at_stop(&self.files, self.marks);
        is_whole
    }

    fn append(&mut self, lines: &[Line]) -> io::Result<()> {
        let ended = self.outage.as_ref().filter(|it| it.lost > 0 || !self.held.is_empty()).map(|outage| {
            let mut mark = Mark::new(self.files.name, Some(outage.from.clone()), Some(outage.lost), &*outage.cause);
            mark.gap.written_late = self.held.len() as u64;
            mark
        });
        let is_marked_here = self.elsewhere.is_none();
        let marks = self.marks.iter().chain(&ended).filter(|_| is_marked_here);
        let marks: Vec<_> = marks.map(|mark| Line::of(&mark.entry())).collect();
        let all: Vec<_> = self.held.iter().chain(lines).chain(&marks).collect();
        if !all.is_empty() {
            let (metadata, is_new) = self.files.append(&all.iter().map(|it| it.text.clone()).collect::<Vec<_>>())?;
            self.newest.note_written(&self.files, &metadata, is_new, &all);
        } else {
            self.files.probe()?;
            if ended.is_some() {
                // Only a write shows that a full disk has room again.
                self.newest.save(&self.files)?;
            }
        }
        match is_marked_here {
            true => self.marks.clear(),
            false => ended.into_iter().for_each(|mark| self.mark(mark)),
        }
        (self.held, self.outage) = (Vec::new(), None);
        Ok(())
    }

    fn hold(&mut self, mut lines: Vec<Line>, cause: &str) {
        let is_untouched = self.held.is_empty() && self.outage.as_ref().is_none_or(|outage| outage.lost == 0);
        if is_untouched {
            let from = lines.first().map_or_else(|| stamp(SystemTime::now()), |line| line.time.clone());
            self.outage = Some(Outage { from, cause: cause.to_owned(), lost: 0 });
        }
        let room = if self.elsewhere.is_none() { BACKLOG - self.held.len() } else { 0 };
        let lost = lines.split_off(room.min(lines.len()));
        self.held.append(&mut lines);
        self.outage.iter_mut().for_each(|outage| outage.lost += lost.len() as u64);
        if self.files.name == RecordName::Audit {
            lost.iter().for_each(|line| report_unwritten(&line.text, cause));
        }
    }

    fn note_loss(&mut self, mark: Mark) {
        let text = format!("{}; `talkgate log` shows the gap in {}", mark.cause, self.files.name);
        self.faults.raise_for(self.fault("events lost", "audit lost"), SHOWN_AFTER_MENDING, text);
        self.mark(mark);
    }

    fn mark(&mut self, mark: Mark) {
        let is_full = self.marks.len() >= MARKS;
        match self.marks.last_mut().filter(|_| is_full) {
            Some(Mark { gap, .. }) => {
                (gap.to, gap.lost) = (mark.gap.to, gap.lost.zip(mark.gap.lost).map(|(some, more)| some + more));
            }
            None => self.marks.push(mark),
        }
    }

    fn fault(&self, of_events: &'static str, of_audit: &'static str) -> Fault {
        ("record", if self.files.name == RecordName::Audit { of_audit } else { of_events })
    }
}

pub(super) fn report_unwritten(line: &str, cause: &str) {
    tracing::error!("AUDIT RECORD NOT WRITTEN ({cause}): {line}");
}

#[cfg(test)]
mod tests {
    use std::fs;

    use mcptt::status::{Event, EventKind};

    use super::*;

    #[test]
    fn an_outage_keeps_what_it_has_room_for_and_counts_the_rest() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("events.log");
        let mut appender = Appender::new(RecordFiles::events(folder.path()), false, Faults::default(), None);
        let talk = |_| Line::of(&Record::new(SystemTime::now(), Event::new(EventKind::Talk)));
        fs::create_dir(&file).unwrap();
        appender.open();
        appender.write((0..BACKLOG).map(talk).collect());
        appender.write((0..5).map(talk).collect());
        fs::remove_dir(&file).unwrap();
        appender.write(Vec::new());

        let text = fs::read_to_string(file).unwrap();
        let gap = serde_json::from_str::<Record<Event>>(text.lines().last().unwrap()).unwrap().gap.unwrap();
        assert_eq!((text.lines().count(), gap.lost, gap.written_late), (BACKLOG + 1, Some(5), BACKLOG as u64));
    }
}
