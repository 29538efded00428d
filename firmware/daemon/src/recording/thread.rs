//! The recorder's thread: it takes what has come, ten times a second, and writes it.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{Receiver, RecvTimeoutError},
    },
    time::{Duration, Instant, SystemTime},
};

use mcptt::{config::Recording, recording::Note};
use pipeline::Tap;
use recordings::{Cause, Packet, Recordings, Sorter, Step, Writer};
use tokio::sync::{mpsc, oneshot};

use crate::{
    faults::{Fault, Faults, SHOWN_AFTER_MENDING},
    keyring::Keyrings,
};

const ROUND: Duration = Duration::from_millis(100);
/// A round that takes longer raises an alarm.
const PATIENCE: Duration = Duration::from_secs(3);
/// Longer than a burst can wait for a packet.
const FOR_GOOD: Duration = Duration::from_secs(3600);

const DISK: Fault = ("recording", "disk");
const SLOW: Fault = ("recording", "slow");
const LOSS: Fault = ("recording", "loss");

pub(super) enum Order {
    /// With when it was given.
    Set(Option<Recording>, Instant),
    Feed(Arc<Tap>, mpsc::Receiver<Note>),
    /// The sender is dropped when all is on the disk.
    Stop(oneshot::Sender<()>),
}

struct Source {
    tap: Arc<Tap>,
    notes: mpsc::Receiver<Note>,
    sorter: Sorter,
    /// The tap's count at the last round.
    dropped: u64,
    /// Nothing has been dropped unmarked before this.
    drained: Instant,
}

pub(super) struct Thread {
    recordings: Recordings,
    faults: Faults,
    keys: Option<Keyrings>,
    report: Arc<Mutex<Option<control::Recording>>>,
    sources: Vec<Source>,
    sources_ever: u16,
    /// With when recording was turned on. An earlier packet is left over from the time before.
    writer: Option<(Writer, Instant)>,
}

impl Thread {
    pub(super) fn new(
        recordings: Recordings,
        faults: Faults,
        keys: Option<Keyrings>,
        report: Arc<Mutex<Option<control::Recording>>>,
    ) -> Self {
        Self { recordings, faults, keys, report, sources: Vec::new(), sources_ever: 0, writer: None }
    }

    pub(super) fn run(mut self, orders: &Receiver<Order>) {
        loop {
            let order =
                if self.writer.is_some() { orders.recv_timeout(ROUND) } else { orders.recv().map_err(Into::into) };
            match order {
                Ok(Order::Set(Some(settings), at)) => self.turn_on(settings, at),
                Ok(Order::Set(None, _)) => self.close(Cause::Off),
                Ok(Order::Feed(tap, notes)) => {
                    self.sources.retain(|source| self.writer.is_some() || !source.notes.is_closed());
                    self.sources_ever = self.sources_ever.wrapping_add(1);
                    let sorter = Sorter::numbered(self.sources_ever);
                    self.sources.push(Source { tap, notes, sorter, dropped: 0, drained: Instant::now() });
                }
                Ok(Order::Stop(_is_busy)) => return self.close(Cause::Stopped),
                Err(RecvTimeoutError::Disconnected) => return self.close(Cause::Stopped),
                Err(RecvTimeoutError::Timeout) => self.watched(Self::round),
            }
            self.publish();
        }
    }

    fn watched(&mut self, work: impl FnOnce(&mut Self)) {
        let text =
            format!("the disk of {} is not answering, and voice will be lost", self.recordings.folder().display());
        self.faults.clone().if_slow(SLOW, PATIENCE, text, || work(self));
    }

    fn turn_on(&mut self, settings: Recording, at: Instant) {
        if let Some((writer, _)) = &mut self.writer {
            return writer.set_settings(settings);
        }
        self.sources.iter_mut().for_each(|source| source.drained = at);
        self.watched(|thread| {
            let writer = Writer::open(thread.recordings.clone(), settings, Instant::now(), SystemTime::now());
            thread.writer = Some((writer, at));
        });
    }

    fn round(&mut self) {
        let Some((writer, since)) = &mut self.writer else { return };
        let ring = self.keys.as_ref().map(Keyrings::get);
        self.sources.retain_mut(|source| {
            let is_gone = source.notes.is_closed();
            let (steps, dropped) = source.take(*since, is_gone, writer);
            steps.into_iter().for_each(|step| writer.take(step, ring.as_deref()));
            if dropped > 0 {
                let text = format!("the recorder did not keep up, and {dropped} packets of voice were not recorded");
                self.faults.raise_for(LOSS, SHOWN_AFTER_MENDING, text);
            }
            !is_gone
        });
        let was_working = writer.report().working;
        writer.flush(Instant::now(), SystemTime::now());
        if !was_working && writer.report().working {
            let text = "voice is being recorded again; `talkgate recordings` shows the gap".to_owned();
            self.faults.raise_for(LOSS, SHOWN_AFTER_MENDING, text);
        }
    }

    fn close(&mut self, cause: Cause) {
        self.round();
        let Some((mut writer, _)) = self.writer.take() else { return };
        self.sources.iter_mut().flat_map(|source| source.sorter.finish()).for_each(|step| writer.take(step, None));
        writer.close(cause);
    }

    fn publish(&self) {
        let writer = self.writer.as_ref().map(|(writer, _)| writer);
        self.faults.set(DISK, writer.and_then(Writer::problem));
        *self.report.lock().unwrap_or_else(PoisonError::into_inner) = writer.map(Writer::report);
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.faults.set(DISK, Some("the recorder has failed, and nothing is recorded until a restart".into()));
            self.report.lock().unwrap_or_else(PoisonError::into_inner).iter_mut().for_each(|it| it.working = false);
        }
    }
}

impl Source {
    /// Returns what is to be written, and how many packets the tap has dropped. `is_last` ends every burst.
    fn take(&mut self, since: Instant, is_last: bool, writer: &mut Writer) -> (Vec<Step>, u64) {
        let (now, mut packets) = (Instant::now(), Vec::new());
        self.tap.drain(|label, bytes, key| {
            packets.extend((label.at >= since).then(|| Packet {
                label,
                bytes: bytes.to_vec(),
                key: key.map(Box::new),
            }));
        });
        let (before, began) = (std::mem::replace(&mut self.dropped, self.tap.dropped()), self.drained);
        self.drained = now;
        if self.dropped > before {
            writer.note_dropped(self.dropped - before, began, Instant::now());
        }
        let notes = std::iter::from_fn(|| self.notes.try_recv().ok()).collect();
        (self.sorter.sort(if is_last { now + FOR_GOOD } else { now }, notes, packets), self.dropped - before)
    }
}
