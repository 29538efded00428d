//! What a group or a private call sets for its floor.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    pub mode: Mode,
    /// A broadcast call: only its originator talks, and anyone who has declared an emergency.
    pub broadcast: bool,
    /// The call of a temporary group, which the Floor Indicator shows.
    pub temporary: bool,
    /// An ambient listening call: only the participant that joins as [`ListenedTo`](crate::Entry::ListenedTo) talks.
    pub ambient: Option<Ambient>,
    /// A request at or above this pre-empts a lower talker. With `None`, only precedence pre-empts.
    pub preemptive_priority: Option<u8>,
    /// The most requests that may wait. Pre-emptive requests are let in past it.
    pub max_queue: usize,
    pub timers: Timers,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::Single,
            broadcast: false,
            temporary: false,
            ambient: None,
            preemptive_priority: None,
            max_queue: 64,
            timers: Timers::default(),
        }
    }
}

/// Who starts an ambient listening call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ambient {
    /// The listener.
    RemoteInit,
    /// The user who is listened to.
    LocalInit,
}

/// What happens to a request while someone talks (TS 24.380 4.1.1.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// One talker, whom a pre-emptive request revokes.
    #[default]
    Single,
    /// A pre-emptive request is granted beside the talker (6.3.6).
    DualFloor,
    /// Every request takes the floor at once.
    AudioCutIn,
    /// Up to `max_talkers` talk together.
    MultiTalker { max_talkers: u8 },
}

/// The server's timers and counters (TS 24.380 11.1.3, 11.1.4, 11.2.3 and 11.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    pub t1_end_of_media: Duration,
    pub t2_stop_talking: Duration,
    /// Taken as zero under audio cut-in.
    pub t3_stop_talking_grace: Duration,
    /// The hang time. It starts again each time that it expires.
    pub t4_inactivity: Duration,
    pub t7_floor_idle: Duration,
    pub t8_floor_revoke: Duration,
    pub t11_end_of_media_dual: Duration,
    pub t12_stop_talking_dual: Duration,
    pub t20_floor_granted: Duration,
    pub t55_connect: Duration,
    pub t56_disconnect: Duration,
    /// How many times in all Floor Idle is sent.
    pub c7_floor_idle: u32,
    /// How many times in all a queued request's Floor Granted is sent.
    pub c20_floor_granted: u32,
    /// How many times in all Connect is sent.
    pub c55_connect: u32,
    /// How many times in all Disconnect is sent.
    pub c56_disconnect: u32,
    /// How many Floor Revokes a participant that keeps sending voice gets before it is dropped (6.3.5.7.3).
    pub revoke_limit: u32,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t1_end_of_media: Duration::from_secs(4),
            t2_stop_talking: Duration::from_secs(30),
            t3_stop_talking_grace: Duration::from_secs(3),
            t4_inactivity: Duration::from_secs(30),
            // The specification leaves T7 to the radio network.
            t7_floor_idle: Duration::from_secs(2),
            t8_floor_revoke: Duration::from_secs(1),
            t11_end_of_media_dual: Duration::from_secs(4),
            t12_stop_talking_dual: Duration::from_secs(30),
            t20_floor_granted: Duration::from_secs(1),
            t55_connect: Duration::from_secs(2),
            t56_disconnect: Duration::from_secs(2),
            c7_floor_idle: 10,
            c20_floor_granted: 3,
            c55_connect: 3,
            c56_disconnect: 3,
            revoke_limit: 10,
        }
    }
}

impl Timers {
    /// Keeps a repeating timer from spinning, and a deadline from overflowing.
    pub(crate) fn bounded(mut self) -> Self {
        const SHORTEST: Duration = Duration::from_millis(10);
        const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);
        for timer in [
            &mut self.t1_end_of_media,
            &mut self.t2_stop_talking,
            &mut self.t4_inactivity,
            &mut self.t7_floor_idle,
            &mut self.t8_floor_revoke,
            &mut self.t11_end_of_media_dual,
            &mut self.t12_stop_talking_dual,
            &mut self.t20_floor_granted,
            &mut self.t55_connect,
            &mut self.t56_disconnect,
        ] {
            *timer = (*timer).clamp(SHORTEST, LONGEST);
        }
        self.t3_stop_talking_grace = self.t3_stop_talking_grace.min(LONGEST);
        self
    }
}
