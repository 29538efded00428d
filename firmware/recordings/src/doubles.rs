//! Telling that two bursts are the same words. Gateways pass on a talker's SSRC and timestamps unchanged.

use audio::SAMPLE_RATE;

use crate::Burst;

pub(crate) const SAMPLES_PER_MS: i64 = SAMPLE_RATE as i64 / 1000;
/// How many bursts may have begun between one and its echo.
const NEARBY: usize = 128;
/// How much later an echo may come, in milliseconds.
const LONGEST_WAY: i64 = 2000;

/// How many samples after the start of `one` that of `other` lies, if they have any part of one stream in common.
pub(crate) fn offset(one: &Burst, other: &Burst) -> Option<i64> {
    let samples = i64::from(other.rtp_timestamp.wrapping_sub(one.rtp_timestamp) as i32);
    let millis = samples / SAMPLES_PER_MS;
    let overlaps = millis < one.duration_ms.into() && -millis < other.duration_ms.into();
    (one.ssrc == other.ssrc && overlaps).then_some(samples)
}

/// How much later `other` has the same words than `one` has, in milliseconds.
pub(crate) fn lag(one: &Burst, other: &Burst) -> Option<i64> {
    offset(one, other).map(|samples| other.start.since(one.start) - samples / SAMPLES_PER_MS)
}

/// Voice passes one gateway twice if a peer has patched two of its groups, or while it stands in for another vehicle.
/// The copy that came round is left out, if the other has all of it.
pub(crate) fn drop_echoes(bursts: &mut Vec<Burst>) {
    let mut kept: Vec<Burst> = Vec::with_capacity(bursts.len());
    for burst in bursts.drain(..) {
        let is_echo_of = |first: &&mut Burst| {
            let is_within = |samples: i64| {
                samples >= 0 && samples / SAMPLES_PER_MS + i64::from(burst.duration_ms) <= first.duration_ms.into()
            };
            burst.about.relayed
                && burst.about.call != first.about.call
                && offset(first, &burst).is_some_and(is_within)
                && lag(first, &burst).is_some_and(|lag| lag.abs() < LONGEST_WAY)
        };
        match kept.iter_mut().rev().take(NEARBY).find(is_echo_of) {
            Some(first) => first.about.add(&burst.about),
            None => kept.push(burst),
        }
    }
    *bursts = kept;
}
