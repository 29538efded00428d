//! Distributions of waiting times.

use std::{collections::BTreeMap, fmt, time::Duration};

use serde::Serialize;

/// Counts by microsecond, rounded up to ten significant bits so that a long run takes bounded memory.
#[derive(Default)]
pub(super) struct Latencies(BTreeMap<u64, u64>);

/// In milliseconds.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Percentiles {
    p50: f64,
    p99: f64,
    max: f64,
}

impl Latencies {
    pub(super) fn add(&mut self, time: Duration) {
        let micros = time.as_micros() as u64;
        let step = 1 << micros.max(1).ilog2().saturating_sub(9);
        *self.0.entry(micros.next_multiple_of(step)).or_default() += 1;
    }

    pub(super) fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(micros, samples)| *self.0.entry(micros).or_default() += samples);
    }

    /// By nearest rank. None if nothing was measured.
    pub(super) fn percentiles(&self) -> Option<Percentiles> {
        let count: u64 = self.0.values().sum();
        let at = |percent: u64| {
            let mut seen = 0;
            let reached = self.0.iter().find(|&(_, samples)| {
                seen += samples;
                seen * 100 >= count * percent
            });
            reached.map(|(&micros, _)| micros as f64 / 1000.0)
        };
        Some(Percentiles { p50: at(50)?, p99: at(99)?, max: at(100)? })
    }
}

/// One indented line of a report, or none if nothing was measured.
pub(super) fn line(f: &mut fmt::Formatter<'_>, what: &str, times: &Option<Percentiles>) -> fmt::Result {
    let Some(Percentiles { p50, p99, max }) = times else { return Ok(()) };
    writeln!(f, "          {what}: median {p50:.2} ms, p99 {p99:.2} ms, longest {max:.2} ms")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank_and_never_rounded_down() {
        let mut times = Latencies::default();
        assert_eq!(times.percentiles(), None);
        (1..200).chain([1_000_001]).for_each(|micros| times.add(Duration::from_micros(micros)));
        assert_eq!(times.percentiles(), Some(Percentiles { p50: 0.1, p99: 0.198, max: 1000.448 }));
    }
}
