//! Carries entries from the loop to the thread that writes one record.

use std::{
    io,
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    thread,
    time::{Duration, SystemTime},
};

use records::Mark;
use tokio::sync::oneshot;

use super::appender::{Appender, Line};

/// Room for the end of every call that the media ports allow, which a shutdown brings at once.
pub(super) const BACKLOG: usize = 8192;

/// How often a record is looked at while nothing happens.
const LOOK: Duration = Duration::from_secs(1);

enum Job {
    /// The writer's thread does the encoding.
    Entry(Box<dyn FnOnce() -> Line + Send>),
    Flush(oneshot::Sender<()>),
}

/// When the first entry found the queue full, and how many have.
type LeftOut = Arc<Mutex<Option<(SystemTime, u64)>>>;

pub(super) struct Queue {
    jobs: SyncSender<Job>,
    /// Cuts the gathering short, and so does dropping it.
    hurry: SyncSender<()>,
    sent: usize,
    left_out: LeftOut,
    finished: oneshot::Receiver<()>,
}

/// Lets another record's thread mark its gaps in this record.
pub(super) struct MarkSender(SyncSender<Job>);

impl MarkSender {
    /// Returns whether there was room.
    pub(super) fn send(&self, mark: &Mark) -> bool {
        let line = Line::of(&mark.entry());
        self.0.try_send(Job::Entry(Box::new(|| line))).is_ok()
    }
}

impl Queue {
    pub(super) fn start(mut appender: Appender, gathering: Duration) -> io::Result<Self> {
        let ((jobs, queued), (finish, finished)) = (mpsc::sync_channel(BACKLOG), oneshot::channel());
        let ((hurry, hurried), left_out) = (mpsc::sync_channel(1), LeftOut::default());
        let counted = left_out.clone();
        thread::Builder::new().name("records".into()).spawn(move || {
            appender.open();
            while let Some(batch) = next_batch(&queued, &hurried, gathering) {
                let (mut lines, mut flushes) = (Vec::new(), Vec::new());
                for job in batch {
                    match job {
                        Job::Entry(line) => lines.push(line()),
                        Job::Flush(done) => flushes.push(done),
                    }
                }
                let left_out = counted.lock().unwrap_or_else(PoisonError::into_inner).take();
                left_out.into_iter().for_each(|(from, count)| appender.note_left_out(from, count));
                appender.write(lines);
                flushes.into_iter().for_each(|done| _ = done.send(()));
            }
            if appender.close() { finish.send(()) } else { Ok(()) }
        })?;
        Ok(Self { jobs, hurry, sent: 0, left_out, finished })
    }

    pub(super) fn for_marks(&self) -> MarkSender {
        MarkSender(self.jobs.clone())
    }

    /// Returns whether there was room.
    pub(super) fn send(&mut self, line: impl FnOnce() -> Line + Send + 'static) -> bool {
        let has_room = self.jobs.try_send(Job::Entry(Box::new(line))).is_ok();
        if !has_room {
            let mut left_out = self.left_out.lock().unwrap_or_else(PoisonError::into_inner);
            left_out.get_or_insert((SystemTime::now(), 0)).1 += 1;
        }
        self.sent += 1;
        if self.sent.is_multiple_of(BACKLOG / 4) {
            self.hurry();
        }
        has_room
    }

    pub(super) fn hurry(&self) {
        // If it is full, the thread has been told already.
        let _ = self.hurry.try_send(());
    }

    pub(super) fn flush(&self) -> oneshot::Receiver<()> {
        let (done, flushed) = oneshot::channel();
        // With no room, nobody is kept waiting.
        let _ = self.jobs.try_send(Job::Flush(done));
        self.hurry();
        flushed
    }

    /// The result is ready once every record is on disk, and fails if some could not be written.
    pub(super) fn close(self) -> oneshot::Receiver<()> {
        self.finished
    }
}

/// While records gather, the thread does not wait on their queue, so only the first of them wakes it.
fn next_batch<T>(queued: &Receiver<T>, hurried: &Receiver<()>, gathering: Duration) -> Option<Vec<T>> {
    let first = match queued.recv_timeout(LOOK) {
        Ok(first) => first,
        Err(RecvTimeoutError::Timeout) => return Some(Vec::new()),
        Err(RecvTimeoutError::Disconnected) => return None,
    };
    let _ = hurried.recv_timeout(gathering);
    Some(std::iter::once(first).chain(queued.try_iter()).take(BACKLOG).collect())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use mcptt::status::{Event, EventKind};
    use records::{Record, RecordFiles};

    use super::*;

    /// Longer than any test.
    const FOREVER: Duration = Duration::from_secs(3600);

    /// How often this thread has gone to sleep.
    fn sleeps() -> usize {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse().unwrap()
    }

    fn queue(folder: &Path) -> Queue {
        Queue::start(Appender::new(RecordFiles::events(folder), false, Default::default(), None), FOREVER).unwrap()
    }

    fn talk() -> Line {
        Line::of(&Record::new(SystemTime::now(), Event::new(EventKind::Talk)))
    }

    #[test]
    fn the_writer_is_woken_for_a_batch_and_not_for_each_event() {
        const EVENTS: usize = 1000;
        let folder = tempfile::tempdir().unwrap();
        let (mut queue, (tell, told)) = (queue(folder.path()), mpsc::channel());
        for _ in 1..EVENTS {
            assert!(queue.send(talk));
            thread::sleep(Duration::from_micros(100));
        }
        queue.send(move || tell.send(sleeps()).map(|()| talk()).unwrap());
        queue.close().blocking_recv().unwrap();
        let lines = std::fs::read_to_string(folder.path().join("events.log")).unwrap().lines().count();
        let sleeps = told.recv().unwrap();
        // The disk makes it sleep too.
        assert!(lines == EVENTS && sleeps < EVENTS / 10, "{lines} lines, {sleeps} sleeps");
    }

    #[test]
    fn a_queue_that_is_filling_is_written_without_gathering() {
        let folder = tempfile::tempdir().unwrap();
        let (mut queue, (tell, told)) = (queue(folder.path()), mpsc::channel());
        (1..BACKLOG / 4).for_each(|_| assert!(queue.send(talk)));
        queue.send(move || tell.send(()).map(|()| talk()).unwrap());
        told.recv_timeout(Duration::from_secs(60)).unwrap();
    }

    #[test]
    fn entries_that_find_the_queue_full_are_counted_in_a_gap() {
        let folder = tempfile::tempdir().unwrap();
        let (mut queue, (tell, told), (resume, resumed)) = (queue(folder.path()), mpsc::channel(), mpsc::channel());
        queue.send(move || {
            tell.send(()).unwrap();
            resumed.recv().map(|()| talk()).unwrap()
        });
        queue.hurry();
        told.recv().unwrap();
        assert_eq!((0..BACKLOG + 3).filter(|_| !queue.send(talk)).count(), 3);
        resume.send(()).unwrap();
        queue.close().blocking_recv().unwrap();
        let text = std::fs::read_to_string(folder.path().join("events.log")).unwrap();
        assert_eq!(text.matches("entries lost: 3; the disk was too slow").count(), 1);
    }
}
