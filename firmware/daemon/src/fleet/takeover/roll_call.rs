//! Finds which of a lost vehicle's handsets are still on the link. A stand-in has only those that it has heard, so it
//! never claims one that has driven away.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use mcptt::{Core, Saved};
use pipeline::control::{Command, Event, SourceKind};

use super::covering::GUARD_GAP;
use crate::link::Link;

/// How long the start waits for answers, and how often it asks meanwhile.
const GATHERING: Duration = Duration::from_millis(240);
const GATHERING_GAP: Duration = Duration::from_millis(120);
/// After that, the gap between two calls grows to this.
const LONGEST_GAP: Duration = Duration::from_secs(10);
/// After this, a handset has to speak first.
const GIVE_UP: Duration = Duration::from_secs(300);
/// A handset may be heard because the link to its vehicle is back. By this time the stand-in would have given way.
const CERTAINTY: Duration = GUARD_GAP.saturating_mul(2);
/// How many handsets are adopted before the floor gets a turn.
const SLICE: usize = 64;

pub(crate) struct RollCall {
    own: SocketAddr,
    /// Each with its rows, and when it was first heard.
    absent: BTreeMap<SocketAddr, (Saved, Option<Instant>)>,
    started: Instant,
    next_call: Instant,
    /// Makes each request a new one to the handset.
    serial: u64,
}

impl RollCall {
    pub(super) fn new(own: SocketAddr, handsets: impl IntoIterator<Item = (SocketAddr, Saved)>) -> Self {
        let (absent, now) = (handsets.into_iter().map(|(at, rows)| (at, (rows, None))).collect(), Instant::now());
        Self { own, absent, started: now, next_call: now, serial: getrandom::u64().unwrap_or_default() >> 1 }
    }

    /// Before there is a core: returns the rows of those that answer at once, which can keep their calls.
    pub(super) async fn gather(&mut self, link: &mut dyn Link) -> Vec<Saved> {
        // Their answers come together, which is more than strangers are allowed.
        self.absent.keys().for_each(|&source| _ = link.send(Command::Know { source, standing: SourceKind::Handset }));
        let began = Instant::now();
        while began.elapsed() < GATHERING && self.absent.values().any(|(_, heard)| heard.is_none()) {
            self.call_if_due(Instant::now(), link);
            tokio::time::sleep(Duration::from_millis(5)).await;
            std::iter::from_fn(|| link.recv()).take(4096).for_each(|event| _ = self.intercepts(&event));
        }
        self.absent.extract_if(.., |_, (_, heard)| heard.is_some()).map(|(_, (rows, _))| rows).collect()
    }

    /// The core would refuse an absent handset's request. So that is dropped, and the handset's next try is served.
    pub(crate) fn intercepts(&mut self, event: &Event) -> bool {
        let Event::Sip { from, .. } = event else { return false };
        self.absent.get_mut(from).map(|(_, heard)| heard.get_or_insert_with(Instant::now)).is_some()
    }

    pub(crate) fn tick(&mut self, now: Instant, core: &mut Core, link: &mut dyn Link) {
        let certain = self.absent.extract_if(.., |_, (_, heard)| heard.is_some_and(|at| at + CERTAINTY <= now));
        for (_, (mut rows, _)) in certain.take(SLICE) {
            rows.downtime = rows.downtime.map(|before| before + (now - self.started));
            core.adopt_handset(now, &rows);
        }
        self.call_if_due(now, link);
    }

    fn call_if_due(&mut self, now: Instant, link: &mut dyn Link) {
        let age = now - self.started;
        if now < self.next_call || age > GIVE_UP {
            return;
        }
        self.next_call = now + (age / 4).clamp(GATHERING_GAP, LONGEST_GAP);
        for (&to, _) in self.absent.iter().filter(|(_, (_, heard))| heard.is_none()) {
            self.serial += 1;
            // If there is no room, the next call will do.
            let _ = link.send(Command::SendSip { to, message: options(self.own, to, self.serial).into() });
        }
        link.flush();
    }
}

/// Any answer will do, so it need not name the handset as that would like.
fn options(own: SocketAddr, to: SocketAddr, serial: u64) -> String {
    format!(
        "OPTIONS sip:{to} SIP/2.0\r\nVia: SIP/2.0/UDP {own};rport;branch=z9hG4bK{serial:x}\r\nMax-Forwards: 70\r\n\
         From: <sip:{own}>;tag={serial:x}\r\nTo: <sip:{to}>\r\nCall-ID: {serial:x}\r\nCSeq: 1 OPTIONS\r\n\
         Content-Length: 0\r\n\r\n"
    )
}
