//! The bursts that are being written. Each lies whole in one file, with its keys.

use std::time::{Duration, Instant};

use keys::{Key, KeyId, Keyring, Secret};

use super::Writer;
use crate::format::{Fact, Voice};
use crate::{About, Packet, Step, Time, protected};

/// A longer one goes on as another, so that its file can be finished and its sound fits in memory.
const LONGEST: Duration = Duration::from_secs(300);
/// The same when its file has this many times the usual size.
const OVERSIZE: u64 = 8;
/// More than a burst can meet, since a roll takes seconds.
const MOST_KEYS: usize = 64;

pub(super) struct Running {
    about: About,
    key_message: Option<String>,
    /// `None` before its first packet, and after a failure of the disk.
    pub(super) place: Option<Place>,
}

pub(super) struct Place {
    pub(super) file: u64,
    number: u32,
    began: Instant,
    start: Time,
    /// The group keys that have been written for it.
    keys: Vec<u32>,
    has_private_key: bool,
}

impl Writer {
    /// Nothing reaches the disk before [`Self::flush`]. `ring` opens the keys of private calls.
    pub fn take(&mut self, step: Step, ring: Option<&Keyring>) {
        match step {
            Step::Describe { burst, about, key_message } => {
                let place = self.bursts.remove(&burst).and_then(|running| running.place);
                if let Some(&Place { file, number, start, .. }) = place.as_ref() {
                    self.put(file, &Fact::Burst { number, start, about: (*about).clone() });
                }
                self.bursts.insert(burst, Running { about: *about, key_message, place });
            }
            Step::End { burst } => {
                let place = self.bursts.remove(&burst).and_then(|running| running.place);
                place.into_iter().for_each(|place| self.put(place.file, &Fact::End { burst: place.number }));
            }
            Step::Voice { burst, packet } => {
                let Some(mut running) = self.bursts.remove(&burst) else { return };
                if self.put_voice(&mut running, &packet, ring).is_none() {
                    self.lose(1);
                }
                self.bursts.insert(burst, running);
            }
        }
    }

    fn put(&mut self, file: u64, fact: &Fact) {
        self.files.iter_mut().filter(|open| open.number == file).for_each(|open| open.put(fact));
        self.has_news = true;
    }

    fn put_voice(&mut self, running: &mut Running, packet: &Packet, ring: Option<&Keyring>) -> Option<()> {
        let Packet { label, bytes, key } = packet;
        let is_too_long = |place: &mut Place| {
            let is_oversize =
                |file: &super::OpenFile| file.number == place.file && file.bytes() > OVERSIZE * self.file_bytes();
            label.at > place.began + LONGEST || self.files.iter().rev().skip(1).any(is_oversize)
        };
        if let Some(place) = running.place.take_if(is_too_long) {
            self.put(place.file, &Fact::End { burst: place.number });
        }
        if running.place.is_none() {
            running.place = Some(self.begin(label.at, &running.about)?);
        }
        let place = running.place.as_mut()?;
        if let Some(key) = key.as_ref().filter(|key| !place.keys.contains(&key.id()) && place.keys.len() < MOST_KEYS) {
            let (secret, rand) = key.expose();
            if let Some(sealed) = self.seal(&Key::new(KeyId(key.id()), Secret::new(*secret), rand)) {
                place.keys.push(key.id());
                self.put(place.file, &Fact::Key { burst: place.number, sealed: Some(sealed), message: None });
            }
        }
        if let Some(message) = running.key_message.as_ref().filter(|_| !place.has_private_key) {
            let sealed = self.private_key(message, &running.about.parties, ring).and_then(|key| self.seal(&key));
            place.has_private_key = true;
            self.put(place.file, &Fact::Key { burst: place.number, sealed, message: Some(message.clone()) });
        }
        self.files.iter_mut().find(|file| file.number == place.file)?.put_voice(Voice {
            burst: place.number,
            offset_ms: label.at.saturating_duration_since(place.began).as_millis() as u32,
            packing: label.packing,
            is_protected: label.is_protected,
            verified: label.verified,
            packet: bytes,
        });
        self.unsynced_packets += 1;
        Some(())
    }

    fn begin(&mut self, began: Instant, about: &About) -> Option<Place> {
        let (start, file) = (self.clock.time_at(began), self.files.last_mut()?);
        file.bursts += 1;
        let place =
            Place { file: file.number, number: file.bursts, began, start, keys: Vec::new(), has_private_key: false };
        self.put(place.file, &Fact::Burst { number: place.number, start, about: about.clone() });
        self.report.bursts += 1;
        Some(place)
    }

    fn seal(&self, key: &Key) -> Option<String> {
        self.key.as_ref()?.seal(key)
    }

    /// It takes a pairing, and the root may be replaced during the call. So the latest are remembered.
    fn private_key(&mut self, message: &str, parties: &[String], ring: Option<&Keyring>) -> Option<Key> {
        const REMEMBERED: usize = 256;
        if let Some((_, key)) = self.private_keys.iter().find(|(known, _)| known == message) {
            return Some(key.clone());
        }
        let key = protected::private_key(ring?, message, parties)?;
        self.private_keys.truncate(REMEMBERED - 1);
        self.private_keys.push_front((message.to_owned(), key.clone()));
        Some(key)
    }
}
