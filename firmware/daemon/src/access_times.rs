//! How long users have lately waited for the gateway, beside what TS 22.179 allows for the whole way.

use std::{collections::VecDeque, time::Duration};

use control::AccessTime;
use mcptt::status::Access;

/// How many of the latest waits of each kind count.
const KEPT: usize = 2000;

/// R-6.15.3.2-012a, -013, and -014 with -019 and -020: the limit in milliseconds, and the share that must keep to it.
const LIMITS: [(Access, &str, u32, u32); 3] =
    [(Access::Floor, "KPI 1", 300, 95), (Access::Emergency, "KPI 1", 300, 99), (Access::Call, "KPI 2", 1000, 100)];

#[derive(Default)]
pub(super) struct AccessTimes([VecDeque<Duration>; 3]);

impl AccessTimes {
    pub(super) fn add(&mut self, access: Access, wait: Duration) {
        let waits = &mut self.0[access as usize];
        waits.drain(..(waits.len() + 1).saturating_sub(KEPT));
        waits.push_back(wait);
    }

    pub(super) fn report(&self) -> Vec<AccessTime> {
        let describe = |(access, kpi, limit_ms, limit_percent): (Access, &str, u32, u32)| {
            let mut waits = Vec::from(self.0[access as usize].clone());
            waits.sort_unstable();
            let at = |percent: u32| {
                let rank = (waits.len() * percent as usize).div_ceil(100);
                Some(waits.get(rank.checked_sub(1)?)?.as_micros() as f64 / 1000.0)
            };
            let (count, kpi, is_met) = (waits.len(), kpi.to_owned(), at(limit_percent).map(|ms| ms < limit_ms.into()));
            let [p50_ms, p95_ms, p99_ms, max_ms] = [50, 95, 99, 100].map(at);
            AccessTime { access, count, p50_ms, p95_ms, p99_ms, max_ms, kpi, limit_ms, limit_percent, is_met }
        };
        LIMITS.map(describe).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_is_held_to_its_own_share() {
        let mut times = AccessTimes::default();
        for access in [Access::Floor, Access::Emergency] {
            (0..3000).for_each(|_| times.add(access, Duration::from_secs(9)));
            (1..=2000).for_each(|rank| times.add(access, Duration::from_millis(if rank > 1950 { 400 } else { 2 })));
        }
        let report = times.report();
        assert_eq!((report[0].count, report[0].p95_ms, report[0].max_ms), (2000, Some(2.0), Some(400.0)));
        assert_eq!(report.iter().map(|it| it.is_met).collect::<Vec<_>>(), [Some(true), Some(false), None]);
    }
}
