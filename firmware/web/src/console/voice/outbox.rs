//! What waits to be written to one socket. Sound may be lost, and news may not.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tokio::sync::Notify;

use super::messages::News;

const OLDEST_SOUND: Duration = Duration::from_secs(1);
const MOST_SOUND: usize = 512;
const MOST_NEWS: usize = 256;
/// How often a client that goes on losing sound is told so.
const LOSS_NOTICE: Duration = Duration::from_secs(5);
const LOST_SOUND: &str = "some speech was not played, since the link to the gateway is too slow";

#[derive(Debug, PartialEq)]
pub(super) enum Item {
    News(String),
    Sound(Vec<u8>),
    /// With the cause.
    End(String),
}

#[derive(Default)]
pub(super) struct Outbox {
    waiting: Mutex<Waiting>,
    has_more: Notify,
}

#[derive(Default)]
struct Waiting {
    news: VecDeque<String>,
    sound: VecDeque<(Instant, Vec<u8>)>,
    end: Option<String>,
    loss_told: Option<Instant>,
}

impl Waiting {
    fn tell(&mut self, json: String) {
        if self.news.len() < MOST_NEWS {
            self.news.push_back(json);
        } else {
            self.end.get_or_insert_with(|| "the client does not read what it is sent".into());
        }
    }

    fn note_loss(&mut self, now: Instant) {
        if self.loss_told.is_none_or(|told| now >= told + LOSS_NOTICE) {
            self.loss_told = Some(now);
            self.tell(News::Error { request: None, error: LOST_SOUND }.to_json());
        }
    }
}

impl Outbox {
    pub(super) fn tell(&self, news: &News) {
        let json = news.to_json();
        self.change().tell(json);
    }

    /// Sound that was taken from here has not been sent.
    pub(super) fn note_loss(&self, now: Instant) {
        self.change().note_loss(now);
    }

    pub(super) fn play(&self, now: Instant, sound: Vec<u8>) {
        let mut waiting = self.change();
        if waiting.sound.len() == MOST_SOUND {
            waiting.sound.pop_front();
            waiting.note_loss(now);
        }
        waiting.sound.push_back((now, sound));
    }

    /// The first cause stands.
    pub(super) fn end(&self, cause: String) {
        self.change().end.get_or_insert(cause);
    }

    /// Loses nothing if it is cancelled.
    pub(super) async fn next(&self) -> Item {
        loop {
            if let Some(item) = self.take(Instant::now()) {
                return item;
            }
            self.has_more.notified().await;
        }
    }

    /// News goes first, so that a client knows of a call before it is sent its sound.
    fn take(&self, now: Instant) -> Option<Item> {
        let mut waiting = self.lock();
        while waiting.sound.pop_front_if(|(at, _)| *at + OLDEST_SOUND < now).is_some() {
            waiting.note_loss(now);
        }
        let news = waiting.news.pop_front().map(Item::News);
        news.or_else(|| waiting.end.clone().map(Item::End)).or_else(|| Some(Item::Sound(waiting.sound.pop_front()?.1)))
    }

    fn change(&self) -> MutexGuard<'_, Waiting> {
        let waiting = self.lock();
        self.has_more.notify_one();
        waiting
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_client_loses_its_oldest_sound_is_told_so_once_and_loses_no_news() {
        let (outbox, start) = (Outbox::default(), Instant::now());
        let at = |frame: u8| start + Duration::from_millis(20) * frame.into();
        (0..90).for_each(|frame| outbox.play(at(frame), vec![frame]));
        outbox.tell(&News::Alive);

        let taken: Vec<_> = std::iter::from_fn(|| outbox.take(at(90))).collect();
        assert_eq!(taken[0], Item::News(r#"{"type":"alive"}"#.into()));
        assert!(matches!(&taken[1], Item::News(json) if json.contains(LOST_SOUND)));
        assert_eq!(taken[2..], (40..90).map(|frame| Item::Sound(vec![frame])).collect::<Vec<_>>());
    }
}
