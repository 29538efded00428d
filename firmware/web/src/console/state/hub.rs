//! Where the readers of the gateway's state meet the consoles that are shown it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use axum::body::Bytes;
use serde_json::Value;
use tokio::sync::{Notify, broadcast, watch};

use super::board::{Board, List};
use crate::{console::now, locked};

/// A console that is this many events behind starts again from a snapshot.
const BACKLOG: usize = 64;
const MOST_LISTENERS: usize = 64;
const HEARTBEAT: Duration = Duration::from_millis(950);
const ANNOUNCEMENTS_KEPT: u64 = 16;
/// How long a console waits for the parts of the state that a disk can hold up.
const PATIENCE: Duration = Duration::from_secs(1);

/// Each reads its part of the state at its own pace.
#[derive(Clone, Copy)]
pub(super) enum Reader {
    Core,
    Status,
    RollCalls,
    Bursts,
}

/// For each reader, when the last reading that it has finished began.
type Readings = [Option<Instant>; 4];

pub(in crate::console) struct Hub {
    inner: Mutex<Inner>,
    events: broadcast::Sender<Bytes>,
    /// Each listener holds a receiver.
    readings: watch::Sender<Readings>,
    arrived: Notify,
}

#[derive(Default)]
struct Inner {
    board: Board,
    last_event: Option<Instant>,
    /// The oldest first, each with its user.
    listeners: BTreeMap<u64, (String, Arc<Notify>)>,
    last_listener: u64,
    last_announcement: u64,
}

/// The state is read while there is one.
pub(super) struct Listener {
    hub: Arc<Hub>,
    number: u64,
    since: Instant,
    readings: watch::Receiver<Readings>,
    /// Notified when it must give way to a newer one.
    displaced: Arc<Notify>,
    /// Those that follow its last snapshot.
    events: Option<broadcast::Receiver<Bytes>>,
}

impl Default for Hub {
    fn default() -> Self {
        let (inner, readings, arrived) = Default::default();
        Self { inner, events: broadcast::Sender::new(BACKLOG), readings, arrived }
    }
}

pub(super) fn event(name: &str, json: &str) -> Bytes {
    ["event: ", name, "\ndata: ", json, "\n\n"].concat().into()
}

impl Hub {
    /// Nobody is refused, since the streams that fill the table may be those of tablets that have lost the link.
    pub(super) fn listen(self: &Arc<Self>, user: &str) -> Listener {
        let (mut inner, displaced) = (locked(&self.inner), Arc::new(Notify::new()));
        if inner.listeners.len() >= MOST_LISTENERS {
            let share = |user: &String| inner.listeners.values().filter(|(other, _)| other == user).count();
            let oldest =
                inner.listeners.iter().rev().max_by_key(|(_, (user, _))| share(user)).map(|(&number, _)| number);
            oldest.and_then(|number| inner.listeners.remove(&number)).into_iter().for_each(|(_, it)| it.notify_one());
        }
        inner.last_listener += 1;
        let number = inner.last_listener;
        inner.listeners.insert(number, (user.to_owned(), displaced.clone()));
        let readings = self.readings.subscribe();
        self.arrived.notify_one();
        Listener { hub: self.clone(), number, since: Instant::now(), readings, displaced, events: None }
    }

    pub(super) async fn until_listened_to(&self) {
        while self.readings.is_closed() {
            self.arrived.notified().await;
        }
    }

    /// Ready once nobody has listened for a while, so that a program that polls does not have all read anew each time.
    pub(super) async fn until_left_alone(&self) {
        const LINGER: Duration = Duration::from_secs(5);
        loop {
            self.readings.closed().await;
            tokio::time::sleep(LINGER).await;
            if self.readings.is_closed() {
                return;
            }
        }
    }

    /// Nobody is told until [`Self::finish`].
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Board) -> T) -> T {
        change(&mut locked(&self.inner).board)
    }

    pub(super) fn tell(&self) {
        self.tell_from(&mut locked(&self.inner), false);
    }

    /// Only the core's reader gives heartbeats, so that a console finds a core that has stopped.
    pub(super) fn finish(&self, reader: Reader, began: Instant) {
        self.tell_from(&mut locked(&self.inner), matches!(reader, Reader::Core));
        self.readings.send_modify(|readings| readings[reader as usize] = Some(began));
    }

    fn tell_from(&self, inner: &mut Inner, may_beat: bool) {
        let is_due = may_beat && inner.last_event.is_none_or(|last| last.elapsed() >= HEARTBEAT);
        let changes = inner.board.take_changes(now()).map(|json| event("changes", &json));
        if let Some(event) = changes.or_else(|| is_due.then(|| event("heartbeat", &format!("{{\"now\":{}}}", now())))) {
            inner.last_event = Some(Instant::now());
            // There may be nobody to tell.
            drop(self.events.send(event));
        }
    }

    /// Gives a new one its `id`.
    pub(in crate::console) fn put_announcement(&self, entry: &mut Value) {
        let mut inner = locked(&self.inner);
        if entry.get("id").is_none() {
            inner.last_announcement += 1;
            entry["id"] = inner.last_announcement.to_string().into();
        }
        let last = inner.last_announcement;
        inner.board.put(List::Announcements, entry["id"].as_str().unwrap_or_default(), |_| entry.clone());
        inner
            .board
            .retain(List::Announcements, |id| id.parse().is_ok_and(|number: u64| number + ANNOUNCEMENTS_KEPT > last));
        self.tell_from(&mut inner, false);
    }
}

impl Listener {
    /// Ready once the state is no older than this listener.
    pub(super) async fn until_fresh(&mut self) {
        let since = Some(self.since);
        drop(self.readings.wait_for(|readings| readings[Reader::Core as usize] >= since).await);
        let all = self.readings.wait_for(|readings| readings.iter().all(|&began| began >= since));
        drop(tokio::time::timeout(PATIENCE, all).await);
    }

    pub(super) fn snapshot(&mut self) -> String {
        let inner = locked(&self.hub.inner);
        self.events = Some(self.hub.events.subscribe());
        inner.board.snapshot(now())
    }

    /// `None` once it has given way to a newer one.
    pub(super) async fn next(&mut self) -> Option<Bytes> {
        let displaced = self.displaced.clone();
        tokio::select! {
            biased;
            () = displaced.notified() => None,
            event = self.next_event() => Some(event),
        }
    }

    async fn next_event(&mut self) -> Bytes {
        match &mut self.events {
            None => self.until_fresh().await,
            Some(events) => {
                if let Ok(event) = events.recv().await {
                    return event;
                }
            }
        }
        // An EventSource would wait three seconds to connect again.
        [b"retry: 1000\n", &event("snapshot", &self.snapshot())[..]].concat().into()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        locked(&self.hub.inner).listeners.remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use serde_json::json;

    use super::*;

    fn text(listener: &mut Listener) -> String {
        String::from_utf8(listener.next().now_or_never().flatten().unwrap().into()).unwrap()
    }

    #[test]
    fn a_listener_that_falls_behind_starts_again_and_holds_up_no_other() {
        let hub = Arc::new(Hub::default());
        let [mut quick, mut slow] = ["quick", "slow"].map(|user| hub.listen(user));
        drop([quick.snapshot(), slow.snapshot()]);
        for turn in 0..=BACKLOG {
            hub.change(|board| board.put(List::Calls, "a", |_| json!({ "turn": turn })));
            hub.tell();
            assert!(text(&mut quick).starts_with("event: changes\n"));
        }
        let again = text(&mut slow);
        assert!(again.contains("event: snapshot\n") && again.contains(&format!("\"turn\":{BACKLOG}")), "{again}");
        assert!(slow.next().now_or_never().is_none());
    }

    #[test]
    fn a_newcomer_displaces_the_oldest_listener_of_the_user_who_has_most() {
        let hub = Arc::new(Hub::default());
        let users = (0..=MOST_LISTENERS).map(|at| if at == 0 { "modest" } else { "greedy" });
        let mut listeners: Vec<_> = users.map(|user| hub.listen(user)).collect();
        let has_ended = listeners.iter_mut().map(|listener| listener.next().now_or_never() == Some(None));
        assert_eq!(Vec::from_iter(has_ended.enumerate().filter(|it| it.1).map(|it| it.0)), [1]);
    }
}
