//! The answers that concern the box itself: its faults, its record and its state as a whole.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use control::{Error, ErrorCode, Status};
use tokio::sync::oneshot;

use super::Responder;
use crate::requests::Answer;

impl Responder<'_> {
    /// The status with the alarms that the loop must not wait for. The result is called on another thread.
    pub(super) fn whole_status(&self) -> impl FnOnce() -> Status + Send + use<> {
        let (mut status, faults, on_disk) = (self.status(), self.faults.clone(), self.reload.on_disk.clone());
        move || {
            status.alarms.splice(..0, faults.alarms(Instant::now()));
            status.alarms.extend(on_disk.iter().flat_map(|files| files.alarms()));
            status
        }
    }

    /// Answered once the entry can be read.
    pub(super) fn record(&mut self, action: String) -> Answer {
        self.event_log.record_action(action);
        let flushed = self.event_log.flush();
        later(async {
            flushed.await;
            Ok(Answer::of(()))
        })
    }

    /// Holds an answer back until a power cut would not undo it, unless the disk has failed or takes too long.
    pub(super) fn once_stored(&mut self, answer: Answer, in_roster: Option<oneshot::Receiver<()>>) -> Answer {
        const PATIENCE: Duration = Duration::from_secs(2);
        let (stored, flushed) = (self.storage.when_stored(self.now), self.event_log.flush());
        later(async {
            let in_roster = async {
                if let Some(closed) = in_roster {
                    let _ = tokio::time::timeout(PATIENCE, closed).await;
                }
            };
            let _ = tokio::join!(tokio::time::timeout(PATIENCE, stored), flushed, in_roster);
            Ok(answer)
        })
    }

    /// The records are flushed too, for the backup that asks.
    pub(super) fn whole_state(&mut self) -> Answer {
        let (copy, flushed) = (self.storage.copy(self.now, self.core), self.event_log.flush());
        later(async {
            flushed.await;
            let changes = copy.await.map_err(|_| ErrorCode::Busy.because("the gateway is stopping"))?;
            Ok(Answer::made_by(move || {
                let mut rows = BTreeMap::new();
                std::sync::Arc::unwrap_or_clone(changes).apply_to(&mut rows);
                rows
            }))
        })
    }
}

fn later(answer: impl Future<Output = Result<Answer, Error>> + Send + 'static) -> Answer {
    let (reply, replied) = oneshot::channel();
    // A client that has gone needs no answer.
    tokio::spawn(async { drop(reply.send(answer.await)) });
    Answer::Later(replied)
}
