//! What a person does with a handset, and what they hear.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use handset::{Call, Event, Frame, Handset, Runner};

use crate::gateway::GROUP;
use crate::process::{PATIENCE, eventually};

pub(super) struct Radio {
    pub(super) id: String,
    pub(super) handset: Runner,
}

/// Frames that nobody has said before.
pub(super) fn new_words(count: u32) -> Vec<Frame> {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let first = NEXT.fetch_add(count, Relaxed);
    (first..first + count).map(Frame::numbered).collect()
}

impl Radio {
    #[track_caller]
    pub(super) fn expect(&self, wanted: impl FnMut(&Event) -> bool) -> Event {
        self.handset.wait_for(PATIENCE, wanted).unwrap()
    }

    pub(super) fn has_floor(&self) -> bool {
        self.handset.act(|handset, _| handset.has_floor())
    }

    /// Presses, or calls the group if the handset is in no call.
    fn presses(&self) {
        let is_in_call = || self.handset.act(|handset, _| handset.in_call());
        if is_in_call() {
            return self.handset.act(Handset::press);
        }
        self.handset.act(|handset, now| handset.call(now, Call::prearranged(GROUP).talking()));
        let give_up = Instant::now() + Duration::from_secs(2);
        while !is_in_call() && Instant::now() < give_up {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Presses again after a denial or no answer, as a person would.
    #[track_caller]
    pub(super) fn takes_floor(&self) {
        eventually(&format!("{} got the floor", self.id), || {
            self.presses();
            self.has_floor()
        });
    }

    pub(super) fn releases(&self) {
        self.handset.act(Handset::release);
    }

    pub(super) fn says(&self, words: &[Frame]) {
        self.handset.act(|handset, now| handset.speak(now, words.iter().cloned()));
    }

    /// Since it was last asked.
    pub(super) fn has_heard(&self) -> Vec<Frame> {
        self.handset.listen(Duration::ZERO, 0).into_iter().map(|voice| voice.frame).collect()
    }

    /// Talks, and presses whenever it must, until every listener has heard some of it.
    #[track_caller]
    pub(super) fn gets_through_to(&self, listeners: &[&Self]) {
        let (mut waiting, mut said) = (listeners.to_vec(), Vec::new());
        eventually(&format!("everyone heard {}", self.id), || {
            let words = new_words(1);
            if self.has_floor() {
                self.says(&words)
            } else {
                self.presses()
            }
            said.extend(words);
            waiting.retain(|listener| !listener.has_heard().iter().any(|frame| said.contains(frame)));
            waiting.is_empty()
        });
    }

    /// It has the floor, and each listener hears every frame once and in order.
    #[track_caller]
    pub(super) fn is_heard_by(&self, listeners: &[&Self]) {
        let words = new_words(10);
        self.says(&words);
        listeners.iter().for_each(|listener| listener.hears(&words));
    }

    #[track_caller]
    pub(super) fn hears(&self, words: &[Frame]) {
        let mut heard = Vec::new();
        eventually(&format!("{} heard the last frame", self.id), || {
            heard.extend(self.has_heard().into_iter().filter(|frame| words.contains(frame)));
            heard.last() == words.last()
        });
        assert!(heard == words, "{} heard {} frames for {}", self.id, heard.len(), words.len());
    }

    /// Takes the floor, is heard, and lets go.
    #[track_caller]
    pub(super) fn talks_to(&self, listeners: &[&Self]) {
        self.gets_through_to(listeners);
        self.is_heard_by(listeners);
        self.releases();
    }

    /// Whether it has registered since this was last asked.
    pub(super) fn has_registered_again(&self) -> bool {
        self.handset.wait_for(Duration::ZERO, |event| *event == Event::Registered).is_ok()
    }
}
