//! Alarms that threads beside the loop raise and end. The loop itself never takes the lock.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use control::{Alarm, terminal::printable};

/// How long a loss is shown after it has been mended, so that `top` and a collector of metrics see it.
pub(crate) const SHOWN_AFTER_MENDING: Duration = Duration::from_secs(60);

/// An alarm's `kind`, and what tells it from others of that kind.
pub(crate) type Fault = (&'static str, &'static str);

#[derive(Clone, Default)]
pub(crate) struct Faults(Arc<Mutex<BTreeMap<Fault, Raised>>>);

struct Raised {
    text: String,
    from: Instant,
    until: Option<Instant>,
}

impl Faults {
    /// Raises the alarm, or ends it if there is no text.
    pub(crate) fn set(&self, fault: Fault, text: Option<String>) {
        let mut all = self.lock();
        match text {
            Some(text) if all.get(&fault).is_some_and(|old| old.text == text) => {}
            Some(text) => {
                tracing::error!("{}", printable(&text));
                all.insert(fault, Raised { text, from: Instant::now(), until: None });
            }
            None => all.remove(&fault).iter().for_each(|old| tracing::info!("this is over: {}", printable(&old.text))),
        }
    }

    pub(crate) fn raise_for(&self, fault: Fault, time: Duration, text: String) {
        tracing::error!("{}", printable(&text));
        let now = Instant::now();
        self.lock().insert(fault, Raised { text, from: now, until: now.checked_add(time) });
    }

    /// The alarm stands while `work` has taken longer than `patience`.
    pub(crate) fn if_slow<T>(&self, fault: Fault, patience: Duration, text: String, work: impl FnOnce() -> T) -> T {
        self.lock().insert(fault, Raised { text, from: Instant::now() + patience, until: None });
        let outcome = work();
        self.lock().remove(&fault);
        outcome
    }

    pub(crate) fn alarms(&self, now: Instant) -> Vec<Alarm> {
        let all = self.lock();
        let standing = all.iter().filter(|(_, it)| it.from <= now && it.until.is_none_or(|until| now < until));
        standing.map(|(&(kind, _), it)| Alarm { kind: kind.into(), text: it.text.clone() }).collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<Fault, Raised>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_is_shown_for_a_while_and_slow_work_only_while_it_is_overdue() {
        let (faults, hour) = (Faults::default(), Duration::from_secs(3600));
        let count_in = |hours: u32| faults.alarms(Instant::now() + hour * hours).len();
        assert_eq!(faults.if_slow(("a", ""), hour, "slow".into(), || [count_in(0), count_in(2)]), [0, 1]);
        faults.raise_for(("b", ""), hour, "lost".into());
        assert_eq!([count_in(0), count_in(2)], [1, 0]);
    }
}
