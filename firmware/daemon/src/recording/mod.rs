//! The recorder. Voice goes from the fast path to its thread, and the loop only passes on what the core says of the calls.

mod thread;

use std::{
    io,
    path::Path,
    sync::{Arc, Mutex, PoisonError, mpsc},
    time::Instant,
};

use mcptt::{Core, config::Recording, recording::Note};
use pipeline::Tap;
use recordings::Recordings;
use tokio::sync::oneshot;

use self::thread::{Order, Thread};
use crate::{faults::Faults, keyring::Keyrings};

/// How many notes may wait. The tap is full long before.
const NOTES: usize = 16_384;

/// The way to the thread, which sleeps while nothing is recorded.
#[derive(Clone)]
pub(crate) struct Recorder {
    orders: mpsc::Sender<Order>,
    /// `None` while it is off. The loop never takes the lock.
    report: Arc<Mutex<Option<control::Recording>>>,
}

/// What one core and its fast path send to the recorder. A stand-in for another vehicle has one to its host's.
pub(crate) struct Feed {
    pub(crate) recorder: Recorder,
    notes: tokio::sync::mpsc::Sender<Note>,
}

impl Recorder {
    pub(crate) fn start(state_dir: &Path, faults: &Faults, keys: Option<Keyrings>) -> io::Result<Self> {
        let ((orders, inbox), report) = (mpsc::channel(), Arc::<Mutex<_>>::default());
        let recordings = Recordings::of(state_dir);
        recordings.remove_unfinished_exports();
        let thread = Thread::new(recordings, faults.clone(), keys, report.clone());
        std::thread::Builder::new().name("recorder".into()).spawn(move || thread.run(&inbox))?;
        Ok(Self { orders, report })
    }

    /// An order fails only if the thread has died, which raises an alarm of its own.
    fn order(&self, order: Order) {
        let _ = self.orders.send(order);
    }

    pub(crate) fn set(&self, settings: Option<Recording>) {
        self.order(Order::Set(settings, Instant::now()));
    }

    pub(crate) fn feed(&self, tap: Option<Arc<Tap>>) -> Feed {
        let (notes, taken) = tokio::sync::mpsc::channel(NOTES);
        tap.into_iter().zip([taken]).for_each(|(tap, taken)| self.order(Order::Feed(tap, taken)));
        Feed { recorder: self.clone(), notes }
    }

    pub(crate) fn report(&self) -> Option<control::Recording> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// A disk that takes longer leaves the marks of a crash.
    pub(crate) async fn finish(&self, by: Instant) {
        let (is_busy, done) = oneshot::channel();
        self.order(Order::Stop(is_busy));
        let _ = tokio::time::timeout_at(by.into(), done).await;
    }
}

impl Feed {
    #[inline]
    pub(crate) fn pass_on(&self, core: &mut Core) {
        while let Some(note) = core.poll_recording() {
            // Its voice is still kept, under no talker's name.
            let _ = self.notes.try_send(note);
        }
    }
}
