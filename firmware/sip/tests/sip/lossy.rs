//! Two endpoints whose applications act at random, over a link that loses, repeats, reorders and damages.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use sip::{Counts, Endpoint, Event, Flow, Method, Request, Response, SessionId, SubscriptionId};

use crate::bench::{Dice, SDP, config, udp, uri};

struct Side {
    sip: Endpoint,
    /// Toward the other side.
    flow: Flow,
    /// What the application holds. An event for anything else fails the test.
    sessions: BTreeSet<SessionId>,
    subscriptions: BTreeSet<SubscriptionId>,
    confirmed: usize,
}

fn any<T: Copy>(set: &BTreeSet<T>, dice: &mut Dice) -> Option<T> {
    set.iter().nth(dice.below(set.len().max(1))).copied()
}

fn with_sdp<Start>(message: sip::Message<Start>) -> sip::Message<Start> {
    message.with_body("application/sdp", SDP)
}

impl Side {
    fn act(&mut self, now: Instant, dice: &mut Dice) {
        let (session, subscription) = (any(&self.sessions, dice), any(&self.subscriptions, dice));
        let request = |method| Request::new(method, uri("sip:other@example.org"));
        match (dice.below(16), session, subscription) {
            (0..3, ..) => {
                let invite = with_sdp(request(Method::Invite)).with("Session-Expires", 90);
                self.sessions.insert(self.sip.invite(now, self.flow, invite));
            }
            (3, ..) => {
                let subscribe =
                    request(Method::Subscribe).with("Event", "presence").with("Expires", dice.below(3) * 20);
                self.subscriptions.insert(self.sip.subscribe(now, self.flow, subscribe));
            }
            (4..6, Some(id), _) => self.sip.accept(now, id, with_sdp(Response::new(200))),
            (6..10, Some(id), _) => {
                let method = [Method::Invite, Method::Invite, Method::Update, Method::Info][dice.below(4)];
                self.sip.session_request(now, id, with_sdp(Request::in_dialog(method)));
            }
            (10..12, Some(id), _) => {
                self.sessions.remove(&id);
                self.sip.end(now, id);
            }
            (12, _, Some(id)) => self.sip.notify(now, id, Request::in_dialog(Method::Notify)),
            (13, _, Some(id)) => {
                self.subscriptions.remove(&id);
                self.sip.end_subscription(now, id, "noresource");
            }
            (14, ..) if dice.below(8) == 0 => self.sip.handle_flow_closed(now, self.flow),
            _ => drop(self.sip.request(now, self.flow, request(Method::Message))),
        }
    }

    fn react(&mut self, now: Instant, dice: &mut Dice) {
        while let Some(event) = self.sip.poll_event() {
            match event {
                Event::Invite { session, .. } => {
                    self.sessions.insert(session);
                    if dice.below(2) == 0 {
                        self.sip.progress(now, session, with_sdp(Response::new(183)).with("Require", "100rel"));
                    }
                    if dice.below(4) > 0 {
                        self.sip.accept(now, session, with_sdp(Response::new(200)));
                    }
                }
                Event::Subscribe { subscription, .. } => {
                    self.subscriptions.insert(subscription);
                    self.sip.accept_subscription(now, subscription, Duration::from_secs(30), Response::new(200));
                }
                Event::Request { tx, .. } | Event::SessionRequest { tx, .. } => {
                    if dice.below(8) > 0 {
                        self.sip.respond(now, tx, Response::new([180, 200, 200, 200, 488][dice.below(5)]));
                    }
                }
                Event::Confirmed { session, .. } => self.confirmed += usize::from(self.sessions.contains(&session)),
                Event::Progress { session, .. } | Event::Answered { session, .. } => {
                    assert!(self.sessions.contains(&session));
                }
                Event::Ended { session, .. } => assert!(self.sessions.remove(&session)),
                Event::Notified { subscription, .. } => assert!(self.subscriptions.contains(&subscription)),
                Event::SubscriptionEnded { subscription, .. } => assert!(self.subscriptions.remove(&subscription)),
                Event::RequestProgress { id, .. } => self.sip.cancel_request(now, id),
                Event::Response { .. }
                | Event::Screen { .. }
                | Event::Refreshed { .. }
                | Event::Closed { .. }
                | Event::AnsweredLate { .. } => {}
            }
        }
    }
}

struct Link {
    sides: [Side; 2],
    now: Instant,
    dice: Dice,
    /// Arrival time, receiving side and bytes.
    in_flight: BTreeSet<(Instant, usize, Vec<u8>)>,
    damages: bool,
}

impl Link {
    fn run_for(&mut self, time: Duration) {
        let until = self.now + time;
        loop {
            for (index, side) in self.sides.iter_mut().enumerate() {
                side.react(self.now, &mut self.dice);
                while let Some(transmit) = side.sip.poll_transmit() {
                    for _ in 0..[0, 1, 1, 1, 2][self.dice.below(5)] {
                        let mut bytes = transmit.bytes.clone();
                        if self.damages && self.dice.below(2) == 0 {
                            self.dice.mutate(&mut bytes);
                        }
                        let delay = Duration::from_millis(self.dice.below(400) as u64);
                        self.in_flight.insert((self.now + delay, 1 - index, bytes));
                    }
                }
            }
            let arrival = self.in_flight.first().map(|(at, ..)| *at);
            let deadlines = self.sides.iter().filter_map(|side| side.sip.next_deadline());
            self.now = deadlines.chain(arrival).fold(until, Instant::min);
            if arrival == Some(self.now) {
                let (_, index, bytes) = self.in_flight.pop_first().unwrap();
                let side = &mut self.sides[index];
                side.sip.handle_message(self.now, side.flow, &bytes);
            } else if self.now == until {
                return;
            } else {
                self.sides.iter_mut().for_each(|side| side.sip.handle_timeout(self.now));
            }
        }
    }
}

/// Only one side ends what it holds. The other must find out, by message or by timer.
fn play(seed: u64, damages: bool) -> usize {
    let sides = [1, 2].map(|number| Side {
        sip: Endpoint::new(config(), [number; 32]),
        flow: udp(&format!("192.0.2.{number}:5060")),
        sessions: BTreeSet::new(),
        subscriptions: BTreeSet::new(),
        confirmed: 0,
    });
    let mut link = Link { sides, now: Instant::now(), dice: Dice(seed), in_flight: BTreeSet::new(), damages };
    for _ in 0..80 {
        link.sides[link.dice.below(2)].act(link.now, &mut link.dice);
        let pause = [0, 50, 300, 5000][link.dice.below(4)];
        link.run_for(Duration::from_millis(pause));
    }
    link.run_for(Duration::from_secs(40));
    let side = &mut link.sides[0];
    std::mem::take(&mut side.sessions).into_iter().for_each(|id| side.sip.end(link.now, id));
    std::mem::take(&mut side.subscriptions).into_iter().for_each(|id| side.sip.end_subscription(link.now, id, ""));
    link.damages = false;
    link.run_for(Duration::from_secs(4000));
    for side in &link.sides {
        let held = side.sessions.len() + side.subscriptions.len();
        // Damage can agree any session interval, so only an undamaged run must end empty.
        if !damages {
            assert_eq!(
                (side.sip.counts(), side.sip.next_deadline(), held),
                (Counts::default(), None, 0),
                "seed {seed}"
            );
        }
        assert_eq!(side.sip.counts().dialogs, held, "seed {seed}");
    }
    link.sides.iter().map(|side| side.confirmed).sum()
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(20, |count| count.parse().unwrap())
}

#[test]
fn everything_ends_exactly_once_and_nothing_is_left() {
    assert!(seeds().map(|seed| play(seed, false)).sum::<usize>() > 100);
}

#[test]
fn damaged_messages_neither_panic_nor_leak() {
    assert!(seeds().map(|seed| play(seed, true)).sum::<usize>() > 50);
}
