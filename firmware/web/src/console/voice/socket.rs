//! The WebSocket's task. It checks and records what the client asks for, and passes it on to the station.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::extract::ws::{Message, WebSocket};
use control::full_id;
use mcptt::config::Right;
use tokio::{
    sync::mpsc,
    time::{MissedTickBehavior, interval, timeout},
};

use super::{
    SignedIn,
    messages::{News, Order, read_sound},
    outbox::{Item, Outbox},
    thread::{self, Input},
};
use crate::Shared;

const PING_INTERVAL: Duration = Duration::from_millis(250);
const ALIVE_INTERVAL: Duration = Duration::from_secs(1);
/// A client whose oldest unanswered ping is this old has that much sound on its way, and is sent no more.
const LONGEST_LAG: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(10);
const FAREWELL: Duration = Duration::from_secs(1);
const MOST_GROUPS: usize = 32;
const MOST_USERS: usize = 256;
const LONGEST_ID: usize = 256;

pub(super) async fn serve(mut socket: WebSocket, shared: Shared, caller: SignedIn) {
    let cause = tokio::select! {
        cause = converse(&mut socket, &shared, &caller) => cause,
        cause = caller.ended() => cause,
    };
    // The station has gone by now, and with it the floor. The client may have gone too.
    let farewell = async {
        socket.send(News::Closing { error: &cause }.to_json().into()).await?;
        socket.send(Message::Close(None)).await
    };
    let _ = timeout(FAREWELL, farewell).await;
}

/// Returns why it is over.
async fn converse(socket: &mut WebSocket, shared: &Shared, caller: &SignedIn) -> String {
    let outbox = Arc::new(Outbox::default());
    let may_talk = caller.may(Right::ConsoleDispatch);
    let station = match thread::start(shared, &caller.user, may_talk, outbox.clone()).await {
        Ok(station) => station,
        Err(cause) => return cause,
    };
    let (pings, heard) = (Pings::new(), Instant::now());
    let mut conversation = Conversation { socket, shared, caller, station, outbox, pings, heard, groups: Vec::new() };
    let (mut ping, mut alive) = (interval(PING_INTERVAL), interval(ALIVE_INTERVAL));
    [&mut ping, &mut alive].into_iter().for_each(|it| it.set_missed_tick_behavior(MissedTickBehavior::Delay));
    // The state comes first.
    alive.reset();
    loop {
        let step = tokio::select! {
            message = conversation.socket.recv() => match message {
                Some(Ok(message)) => conversation.take(message).await,
                Some(Err(error)) => Err(format!("the socket has failed: {error}")),
                None => Err("the client has closed the socket".to_owned()),
            },
            item = conversation.outbox.next() => conversation.pass_on(item).await,
            _ = ping.tick() => conversation.ping().await,
            _ = alive.tick() => match caller.may(Right::ConsoleDispatch) && !may_talk {
                true => Err("the user may now talk, which takes a new socket".to_owned()),
                false => conversation.send(News::Alive.to_json().into()).await,
            },
        };
        if let Err(cause) = step {
            return cause;
        }
    }
}

/// Each method fails with the cause for which the socket is to be closed.
struct Conversation<'a> {
    socket: &'a mut WebSocket,
    shared: &'a Shared,
    caller: &'a SignedIn,
    station: mpsc::Sender<Input>,
    outbox: Arc<Outbox>,
    pings: Pings,
    heard: Instant,
    /// Those that the record last named.
    groups: Vec<String>,
}

impl Conversation<'_> {
    async fn send(&mut self, message: Message) -> Result<(), String> {
        let sent = timeout(LONGEST_SILENCE, self.socket.send(message)).await;
        sent.ok().and_then(Result::ok).ok_or_else(|| "the client does not read what it is sent".to_owned())
    }

    async fn pass_on(&mut self, item: Item) -> Result<(), String> {
        match item {
            Item::News(json) => self.send(json.into()).await,
            Item::Sound(_) if self.pings.is_behind(Instant::now()) => {
                self.outbox.note_loss(Instant::now());
                Ok(())
            }
            Item::Sound(sound) => self.send(sound.into()).await,
            Item::End(cause) => Err(cause),
        }
    }

    async fn ping(&mut self) -> Result<(), String> {
        if self.heard.elapsed() > LONGEST_SILENCE {
            return Err("the client has fallen silent".to_owned());
        }
        let payload = self.pings.next(Instant::now());
        self.send(Message::Ping(payload.to_vec().into())).await
    }

    async fn take(&mut self, message: Message) -> Result<(), String> {
        self.heard = Instant::now();
        let input = match message {
            Message::Text(json) => self.admit(&json).await.map(Input::Order),
            Message::Binary(sound) => read_sound(&sound).map(Input::Sound).ok_or((None, "a frame is 640 bytes".into())),
            Message::Pong(payload) => {
                self.pings.answered(&payload);
                return Ok(());
            }
            Message::Ping(_) | Message::Close(_) => return Ok(()),
        };
        match input {
            // A station that has gone has left its cause in the outbox.
            Ok(input) => drop(self.station.send(input).await),
            Err((request, error)) => self.outbox.tell(&News::Error { request, error: &error }),
        }
        Ok(())
    }

    async fn admit(&mut self, json: &str) -> Result<Order, (Option<&'static str>, String)> {
        let mut order: Order =
            serde_json::from_str(json).map_err(|error| (None, format!("the message is not understood: {error}")))?;
        let name = Some(order.name());
        self.check(&mut order).await.map_err(|cause| (name, cause))?;
        Ok(order)
    }

    /// Also makes its IDs whole.
    async fn check(&mut self, order: &mut Order) -> Result<(), String> {
        let is_dispatch = matches!(order, Order::Press { .. } | Order::Call { .. } | Order::Answer { .. });
        if is_dispatch && self.caller.require(Right::ConsoleDispatch, order.name()).await.is_err() {
            return Err(format!("{} lacks the right console-dispatch", self.caller.user));
        }
        match order {
            Order::Listen { groups } => {
                *groups = self.whole_ids(groups, MOST_GROUPS, "groups")?;
                if self.groups != *groups {
                    self.groups.clone_from(groups);
                    let named = if groups.is_empty() { "nothing".to_owned() } else { groups.join(" ") };
                    self.caller.record(format!("listen to {named}")).await;
                }
            }
            Order::Press { group: Some(group), call: None } => *group = self.whole_id(group)?,
            Order::Press { group: None, call: Some(_) } | Order::Release => {}
            Order::HangUp { .. } => self.caller.record("decline or leave a call".to_owned()).await,
            Order::Press { .. } => return Err("a press names either a group or a call".into()),
            Order::Call { users, .. } if users.is_empty() => return Err("a call needs a user".into()),
            Order::Call { users, .. } => {
                *users = self.whole_ids(users, MOST_USERS, "users")?;
                self.caller.record(format!("call {}", users.join(" "))).await;
            }
            Order::Answer { .. } => self.caller.record("answer a private call".to_owned()).await,
        }
        Ok(())
    }

    fn whole_ids(&self, names: &[String], most: usize, what: &str) -> Result<Vec<String>, String> {
        if names.len() > most {
            return Err(format!("it names more than {most} {what}"));
        }
        let mut ids = Vec::new();
        for name in names {
            ids.extend(Some(self.whole_id(name)?).filter(|id| !ids.contains(id)));
        }
        Ok(ids)
    }

    fn whole_id(&self, name: &str) -> Result<String, String> {
        if name.len() > LONGEST_ID {
            return Err(format!("an ID is longer than {LONGEST_ID} bytes"));
        }
        let id = full_id(name, self.shared.site().core.domain());
        let is_one = id.contains('@') && !id.contains([' ', ',']) && handset::Uri::parse(&id).is_ok();
        is_one.then_some(id).ok_or_else(|| format!("{name} is no ID"))
    }
}

/// Tells how far behind a client is. The buffers of TCP hide that for many seconds.
struct Pings {
    count: u64,
    /// The client's silence bounds it, or else [`Self::MOST`].
    unanswered: VecDeque<(u64, Instant)>,
    has_answered: bool,
}

impl Pings {
    const MOST: usize = 64;

    fn new() -> Self {
        Self { count: 0, unanswered: VecDeque::new(), has_answered: false }
    }

    fn next(&mut self, now: Instant) -> [u8; 8] {
        self.count += 1;
        self.unanswered.push_back((self.count, now));
        self.unanswered.drain(..self.unanswered.len().saturating_sub(Self::MOST));
        self.count.to_be_bytes()
    }

    /// RFC 6455 5.5.3 lets a client answer only the latest.
    fn answered(&mut self, payload: &[u8]) {
        if let Ok(number) = payload.try_into().map(u64::from_be_bytes) {
            self.unanswered.retain(|&(sent, _)| sent > number);
            self.has_answered = true;
        }
    }

    fn is_behind(&self, now: Instant) -> bool {
        self.has_answered && self.unanswered.front().is_some_and(|&(_, at)| at + LONGEST_LAG < now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_is_behind_from_when_a_ping_is_overdue_until_it_answers_a_fresh_one() {
        let (mut pings, start) = (Pings::new(), Instant::now());
        let sent: Vec<_> = (0..8).map(|count| pings.next(start + PING_INTERVAL * count)).collect();
        let now = start + PING_INTERVAL * 8;
        pings.answered(&sent[1]);
        assert!(pings.is_behind(now));
        pings.answered(&sent[6]);
        assert!(!pings.is_behind(now));
    }
}
