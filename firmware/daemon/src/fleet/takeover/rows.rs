//! A copy in memory of what a gateway has stored.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use mcptt::{Changes, Saved, config::Config};
use pipeline::control::{LegId, PortPlan, Stream};
use serde::{Deserialize, Serialize};

/// The most that is held of one vehicle. A handset takes about 3 KB.
pub(super) const MOST_BYTES: usize = 32 << 20;

/// The ports that a vehicle's handsets use, besides its SIP port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Ports {
    media: (u16, u16),
    pub(super) tls: u16,
}

impl Ports {
    pub(super) fn of(config: &Config) -> Self {
        let last = config.ports.port(LegId(config.ports.legs() - 1), Stream::Floor).saturating_add(1);
        Self { media: (config.ports.port(LegId(0), Stream::Rtp), last), tls: config.tls_port }
    }

    pub(super) fn media(self) -> Option<PortPlan> {
        PortPlan::new(self.media.0, self.media.1)
    }
}

/// [`Changes`] on their way to another vehicle.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Batch {
    ports: Ports,
    replaces_all: bool,
    rows: Vec<(String, Option<String>)>,
    /// How long ago the rows' clock was read.
    age_ms: u64,
}

impl Batch {
    pub(super) fn of(changes: &Changes, ports: Ports) -> Self {
        Self { ports, replaces_all: changes.replaces_all, rows: changes.rows.clone(), age_ms: 0 }
    }
}

#[derive(Clone)]
pub(super) struct Rows {
    pub(super) ports: Ports,
    all: BTreeMap<String, String>,
    bytes: usize,
    changed: Instant,
}

impl Rows {
    /// `None` if `batch` is only a change to rows that are not held, or the rows are too many.
    pub(super) fn after(before: Option<Self>, batch: Batch) -> Option<Self> {
        let (mut all, mut bytes) = match before {
            _ if batch.replaces_all => Default::default(),
            before => before.map(|it| (it.all, it.bytes))?,
        };
        for (key, value) in batch.rows {
            bytes -= all.remove(&key).map_or(0, |old| key.len() + old.len());
            if let Some(value) = value {
                bytes += key.len() + value.len();
                all.insert(key, value);
            }
        }
        let now = Instant::now();
        let changed = now.checked_sub(Duration::from_millis(batch.age_ms)).unwrap_or(now);
        (bytes <= MOST_BYTES).then_some(Self { ports: batch.ports, all, bytes, changed })
    }

    pub(super) fn whole(&self) -> Batch {
        let rows = self.all.iter().map(|(key, value)| (key.clone(), Some(value.clone()))).collect();
        Batch { ports: self.ports, replaces_all: true, rows, age_ms: self.changed.elapsed().as_millis() as u64 }
    }

    pub(super) fn into_saved(self) -> Saved {
        Saved { rows: self.all, downtime: Some(self.changed.elapsed()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(replaces_all: bool, rows: &[(&str, Option<&str>)]) -> Batch {
        let rows = rows.iter().map(|&(key, value)| (key.to_owned(), value.map(str::to_owned))).collect();
        Batch::of(&Changes { replaces_all, rows }, Ports::default())
    }

    #[test]
    fn changes_count_only_on_top_of_a_whole_copy_and_within_the_bound() {
        assert!(Rows::after(None, batch(false, &[("a", Some("1"))])).is_none());
        let rows = Rows::after(None, batch(true, &[("a", Some("1")), ("b", Some("2"))]));
        let rows = Rows::after(rows, batch(false, &[("a", None), ("b", Some("33"))])).unwrap();
        assert_eq!((rows.whole().rows, rows.bytes), (batch(true, &[("b", Some("33"))]).rows, 3));
        assert!(Rows::after(Some(rows), batch(false, &[("c", Some(&"x".repeat(MOST_BYTES)))])).is_none());
    }

    #[test]
    fn a_stand_in_has_the_same_legs_as_the_owner() {
        for (first, last) in [(20_000, 59_999), (20_001, 20_010), (65_532, 65_535)] {
            let ports = PortPlan::new(first, last).unwrap();
            assert_eq!(Ports::of(&Config::new("a.example", ([192, 0, 2, 1], 5060).into(), ports)).media(), Some(ports));
        }
    }
}
