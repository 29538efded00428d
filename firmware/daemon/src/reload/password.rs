//! Takes one user's password from the site file, and leaves its other edits for a reload.

use std::path::Path;

use anyhow::{Result, bail};
use site::{edit::with_password_of, source::read_bytes};
use tokio::task::spawn_blocking;

use super::{Reloader, Text, handle::ReloadHandle, trial};

impl Reloader {
    /// Returns whether the running password was another.
    pub(super) async fn take_password(&mut self, id: String, gateway: &ReloadHandle) -> Result<bool> {
        // A new password from another vehicle must be in use before its user is enabled.
        if self.roster.handle.is_in_fleet() {
            self.follow_fleet(gateway).await?;
        }
        let (running, user) = (self.running.bytes.clone(), id.clone());
        let last_good = self.trial.as_ref().map(|_| self.last_good.clone());
        let merge = move |path: &Path| {
            let file = read_bytes(path)?;
            let Some(text) = with_password_of(path, &running, &file, &user)? else { return Ok(None) };
            // The end of a trial must not bring the old one back.
            let last_good = last_good.map(|good| with_password_of(path, &good, &file, &user)).transpose()?;
            trial::take_password(path, &user)?;
            Ok(Some((text, last_good.flatten().map(Text::from), file)))
        };
        let Some((text, last_good, file)) = self.on_disk(merge).await? else { return Ok(false) };
        if let Some(last_good) = last_good {
            self.last_good = last_good;
        }
        let candidate = self.read(move |_| Ok(text)).await?;
        // The file may be behind the fleet, and only the fleet's roster can tell whether its password is an edit.
        let user = id.clone();
        match self.roster.with(move |follower| follower.take_in_password(&file, user)).await? {
            Some(intake) => {
                spawn_blocking(move || drop(candidate));
                self.follow_fleet(gateway).await?;
                if !intake.has_changes {
                    return Ok(false);
                }
            }
            None => {
                if let Some(key) = self.hand_over(gateway, candidate).await?.restart_for {
                    bail!("the gateway must restart first, for {key}");
                }
            }
        }
        gateway.record(format!("the new password of {id} is in use")).await;
        Ok(true)
    }
}
