//! The limits on clients. `docs/design/web.md` states them, and gives the reasons.

use std::time::Duration;

use rustix::process::{Resource, getrlimit};

use crate::allowance::Rate;

pub(super) const HEAD_BYTES: usize = 16 << 10;
pub(super) const BODY_BYTES: usize = 64 << 10;
/// A PUT carries a document, which may list 2,000 members.
pub(super) const PUT_BYTES: usize = 1 << 20;
/// A body that is longer than this, in either direction, waits for room.
pub(super) const SMALL_BYTES: usize = 16 << 10;
/// What the kernel may hold for a client that does not read. It doubles this.
pub(super) const SEND_BUFFER_BYTES: u32 = 64 << 10;

/// How many of each one address may have in hand. More wait their turn, behind those of other addresses.
pub(super) const REQUESTS_OF_ONE: usize = 16;
pub(super) const LARGE_ANSWERS_OF_ONE: usize = 32;
pub(super) const LARGE_BODIES_OF_ONE: usize = 2;
pub(super) const LARGE_BODIES: usize = 32;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(super) connections: usize,
    /// Event streams and WebSockets, which only a user who has signed in can open. They are counted apart.
    pub(super) lasting_connections: usize,
    /// Of one address, like the rates. It may be a router's, with 500 handsets behind it that start at once.
    pub(super) connections_of_one: usize,
    pub(super) connection_rate: Rate,
    pub(super) request_rate: Rate,
    pub(super) handshake_time: Duration,
    /// From the handshake or the last answer, so it also ends an idle connection.
    pub(super) head_time: Duration,
    pub(super) body_time: Duration,
    pub(super) answer_time: Duration,
    pub(super) reading_time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        // Calls and SIP need descriptors too, and come first.
        let share = getrlimit(Resource::Nofile).current.map_or(u64::MAX, |descriptors| descriptors / 4);
        Self {
            connections: share.clamp(1, 2048) as usize,
            lasting_connections: 192,
            connections_of_one: 1024,
            connection_rate: Rate { at_once: 20_000, each_second: 500 },
            request_rate: Rate { at_once: 20_000, each_second: 500 },
            handshake_time: Duration::from_secs(10),
            head_time: Duration::from_secs(10),
            body_time: Duration::from_secs(10),
            answer_time: Duration::from_secs(60),
            reading_time: Duration::from_secs(30),
        }
    }
}
