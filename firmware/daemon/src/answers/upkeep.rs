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
        let (recorder, is_recording) = (self.recorder.clone(), self.core.site_in_use().settings().recording.is_some());
        move || {
            status.recording = is_recording.then(|| recorder.report().unwrap_or_default());
            status.alarms.splice(..0, faults.alarms(Instant::now()));
            status.alarms.extend(on_disk.iter().flat_map(|files| files.alarms()));
            status
        }
    }

    /// Answered once the entry can be read.
    pub(super) fn record(&mut self, action: String) -> Answer {
        self.event_log.record_action(action);
        self.flush_records()
    }

    pub(super) fn flush_records(&self) -> Answer {
        let flushed = self.event_log.flush();
        later(async {
            flushed.await;
            Ok(Answer::of(()))
        })
    }

    /// Sees that enabling the user again brings no token back. The result closes once that is stored.
    pub(super) fn end_tokens(&self, user: String) -> oneshot::Receiver<()> {
        let (web, roster, state_dir) =
            (self.reload.web.get().cloned(), self.reload.roster.clone(), self.about.state_dir.clone());
        let (is_busy, done) = oneshot::channel();
        tokio::task::spawn(async move {
            if let Some(shared) = web {
                web::identity::end_tokens(&shared, user).await;
            } else {
                // Another vehicle may have issued them, or this one before its [web] was taken out.
                match tokio::task::spawn_blocking(move || web::identity::end_tokens_in(&state_dir, &user)).await {
                    Ok(Ok(true)) => roster.share_secrets(),
                    Ok(Err(error)) => tracing::warn!("enabling the user will bring back its tokens: {error:#}"),
                    Ok(Ok(false)) | Err(_) => {}
                }
            }
            drop::<oneshot::Sender<()>>(is_busy);
        });
        done
    }

    /// Holds an answer back until a power cut would not undo it, and until each of `elsewhere` has closed, unless the
    /// disk has failed or takes too long.
    pub(super) fn once_stored(&mut self, answer: Answer, elsewhere: Vec<oneshot::Receiver<()>>) -> Answer {
        const PATIENCE: Duration = Duration::from_secs(2);
        let (stored, flushed) = (self.storage.when_stored(self.now), self.event_log.flush());
        later(async {
            let elsewhere = tokio::time::timeout(PATIENCE, async {
                for closed in elsewhere {
                    let _ = closed.await;
                }
            });
            let _ = tokio::join!(tokio::time::timeout(PATIENCE, stored), flushed, elsewhere);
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
