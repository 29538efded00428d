//! What a reload does besides in a fleet, and the reloads that other vehicles' changes cause.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::{Result, bail};
use tokio::task::spawn_blocking;

use super::{Candidate, Reloader, Text, handle::ReloadHandle};
use crate::fleet::roster::{Follower, Rewrite, RosterHandle};

pub(super) struct Roster {
    pub(super) handle: RosterHandle,
    follower: Arc<Mutex<Follower>>,
    retry_in: Option<Duration>,
}

impl Roster {
    pub(super) fn new(follower: Follower) -> Self {
        Self { handle: follower.handle(), follower: Arc::new(Mutex::new(follower)), retry_in: None }
    }

    /// Ready when [`Reloader::follow_fleet`] is due. With no fleet, it never is.
    pub(super) async fn is_due(&self) {
        match self.retry_in {
            Some(time) => drop(tokio::time::timeout(time, self.handle.has_work()).await),
            None => self.handle.has_work().await,
        }
    }

    /// The core shares this task's thread.
    pub(super) async fn with<T: Send + 'static>(
        &mut self,
        act: impl FnOnce(&mut Follower) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let follower = self.follower.clone();
        let act = move || {
            let mut follower = follower.lock().unwrap_or_else(PoisonError::into_inner);
            (act(&mut follower), follower.retry_in())
        };
        let outcome;
        (outcome, self.retry_in) = spawn_blocking(act).await?;
        outcome
    }
}

impl Reloader {
    /// Shares the candidate's edits with the fleet, and gives it those of the fleet that it lacks.
    pub(super) async fn merge_with_fleet(&mut self, mut candidate: Candidate) -> Result<Candidate> {
        let text = candidate.loaded.bytes.clone();
        let (intake, rewrite) = self.roster.with(move |follower| follower.take_in(&text)).await?;
        let Some(Rewrite { bytes, has_changes, edition, entry }) = rewrite else { return Ok(candidate) };
        if has_changes {
            let unused = std::mem::replace(&mut candidate, self.read(move |_| Ok(bytes)).await?);
            spawn_blocking(move || drop(unused));
        } else {
            candidate.loaded.bytes = spawn_blocking(|| Text::from(bytes)).await?;
        }
        let notes = &mut candidate.applied.notes;
        notes.extend(intake.notes);
        notes.extend(entry.iter().map(|entry| format!("the site file was behind, and now has the {entry}")));
        if intake.has_changes && self.trial.as_ref().is_some_and(|trial| trial.needs_confirming) {
            notes.push("the changes of users and groups have gone to the fleet, and a rollback keeps them".into());
        }
        Ok(Candidate { edition: Some(edition), entry, ..candidate })
    }

    /// Stores the fleet's roster, and brings it into use. A failure also raises an alarm.
    pub(super) async fn follow_fleet(&mut self, gateway: &ReloadHandle) -> Result<()> {
        let outcome = self.apply_fleets_roster(gateway).await;
        self.note_outcome(outcome.as_ref().copied().map_err(|error| format!("{error:#}"))).await?;
        outcome.map(drop)
    }

    pub(super) async fn note_outcome(&mut self, outcome: Result<Option<u64>, String>) -> Result<()> {
        let note = |follower: &mut Follower| {
            follower.note_outcome(outcome);
            Ok(())
        };
        self.roster.with(note).await
    }

    /// Returns the edition that is now in use, if it is another.
    async fn apply_fleets_roster(&mut self, gateway: &ReloadHandle) -> Result<Option<u64>> {
        let running = self.running.bytes.clone();
        let rewrite = self.roster.with(move |follower| follower.follow(&running)).await?;
        let Some(Rewrite { bytes, has_changes, edition, entry }) = rewrite else { return Ok(None) };
        if has_changes {
            let candidate = Candidate { entry, ..self.read(move |_| Ok(bytes)).await? };
            if let Some(key) = self.hand_over(gateway, candidate).await?.restart_for {
                bail!("the gateway must restart first, for {key}");
            }
        } else {
            self.running.bytes = spawn_blocking(|| Text::from(bytes)).await?;
            self.take_stock(Some(self.running.as_running())).await;
        }
        Ok(Some(edition))
    }

    /// Merges what `fleet import` or `fleet conflicts --settle` has left.
    pub(super) async fn take_roster(&mut self, gateway: &ReloadHandle) -> Result<()> {
        self.roster.with(Follower::take_handed_over).await?;
        self.follow_fleet(gateway).await
    }
}
