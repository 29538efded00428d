//! A second reader of the core's changes, on another thread.

use std::sync::Arc;

use mcptt::Changes;
use tokio::sync::mpsc::{self, error::TrySendError};

const WAITING: usize = 256;

pub(crate) struct Mirror {
    batches: mpsc::Sender<Arc<Changes>>,
    /// A batch found no room, so only one that replaces all rows may follow.
    has_gap: bool,
}

impl Mirror {
    pub(crate) fn channel() -> (Self, mpsc::Receiver<Arc<Changes>>) {
        let (batches, receiver) = mpsc::channel(WAITING);
        (Self { batches, has_gap: false }, receiver)
    }

    /// Returns whether the core must now be asked for all its rows. It never waits.
    pub(super) fn follow(&mut self, changes: &Arc<Changes>) -> bool {
        if self.has_gap && !changes.replaces_all {
            return !changes.is_empty() && self.batches.capacity() > 0;
        }
        if !changes.is_empty() {
            self.has_gap = matches!(self.batches.try_send(changes.clone()), Err(TrySendError::Full(_)));
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_that_has_fallen_behind_gets_nothing_more_until_it_can_be_given_everything() {
        let (mut mirror, mut reader) = Mirror::channel();
        let [part, whole] =
            [false, true].map(|it| Arc::new(Changes { replaces_all: it, rows: vec![("a".into(), None)] }));
        assert!((0..WAITING + 2).all(|_| !mirror.follow(&part)));
        assert_eq!(std::iter::from_fn(|| reader.try_recv().ok()).count(), WAITING);
        assert!(mirror.follow(&part) && !mirror.follow(&whole) && !mirror.follow(&part));
        assert_eq!([(); 2].map(|()| reader.try_recv().unwrap().replaces_all), [true, false]);
    }
}
