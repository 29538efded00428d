//! Where a fast-path thread spends its time. The clock is read between the stages of a burst, never for a packet.

use crate::counters::{Counters, Meter, Outcome, Tally};

/// While bursts are full, one in this many is timed and stands for them all.
#[cfg(feature = "dpdk")]
const SAMPLED: u64 = 8;

#[derive(Clone, Copy)]
pub(crate) enum Phase {
    Receive,
    Commands,
    Process,
    Transmit,
}

pub(crate) const PHASES: usize = 4;

/// One stage's work since the start, on all cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StageLoad {
    pub name: &'static str,
    pub packets: u64,
    pub drops: u64,
    /// Of the time-stamp counter on x86-64. Elsewhere they are nanoseconds.
    pub cycles: u64,
}

pub(crate) fn stages(meters: &[Meter]) -> [StageLoad; PHASES] {
    let counters = Counters::total(meters);
    let stage = |phase, name, packets, drops| StageLoad {
        name,
        packets,
        drops,
        cycles: meters.iter().map(|meter| meter.cycles(phase)).sum(),
    };
    let outcomes = [Outcome::NotForUs, Outcome::BadFrame, Outcome::BadChecksum, Outcome::FrameTooLong];
    let unusable: u64 = outcomes.map(|outcome| counters.outcome(outcome)).iter().sum();
    let dropped: u64 = counters.iter().filter(|(name, _)| name.starts_with("drop_")).map(|(_, count)| count).sum();
    let unsent: u64 =
        [Tally::SendFailed, Tally::NoRoute, Tally::Unresolved].map(|tally| counters.tally(tally)).iter().sum();
    let unseen = counters.tally(Tally::ReceiveOverflow) + counters.tally(Tally::ReceiveDamaged);
    let commands = meters.iter().map(Meter::commands).sum();
    [
        stage(Phase::Receive, "receive", counters.received() + unseen, unusable + unseen),
        stage(Phase::Commands, "commands", commands, counters.tally(Tally::CommandIgnored)),
        stage(Phase::Process, "process", counters.received() - unusable, dropped - unusable),
        stage(
            Phase::Transmit,
            "transmit",
            counters.tally(Tally::Sent) + unsent,
            unsent + counters.tally(Tally::LostInPort),
        ),
    ]
}

pub(crate) struct Stopwatch {
    last: u64,
    /// How many bursts this one stands for. Zero leaves the clock alone.
    weight: u64,
}

impl Stopwatch {
    pub(crate) fn start() -> Self {
        Self { last: cycles(), weight: 1 }
    }

    /// `full_bursts` is how many have come in a row.
    #[cfg(feature = "dpdk")]
    #[inline]
    pub(crate) fn sampling(full_bursts: u64) -> Self {
        match full_bursts {
            0..SAMPLED => Self::start(),
            _ if full_bursts.is_multiple_of(SAMPLED) => Self { weight: SAMPLED, ..Self::start() },
            _ => Self { last: 0, weight: 0 },
        }
    }

    /// Ends a phase. Looking for work and finding none is idle time.
    #[inline]
    pub(crate) fn lap(&mut self, meter: &Meter, phase: Phase, worked: bool) {
        if self.weight > 0 {
            let now = cycles();
            let spent = now.saturating_sub(std::mem::replace(&mut self.last, now));
            meter.spend(phase, spent * self.weight * u64::from(worked));
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline]
fn cycles() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

#[cfg(not(target_arch = "x86_64"))]
fn cycles() -> u64 {
    static EPOCH: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    EPOCH.elapsed().as_nanos() as u64
}
