//! Takes one user's password from the site file, and leaves its other edits for a reload.

use std::path::Path;

use anyhow::{Result, bail};
use site::{edit::with_password_of, source::read_bytes};

use super::{Reloader, Text, handle::ReloadHandle, trial};

impl Reloader {
    /// Returns whether the running password was another.
    pub(super) async fn take_password(&mut self, id: String, gateway: &ReloadHandle) -> Result<bool> {
        let (running, user) = (self.running.bytes.clone(), id.clone());
        let last_good = self.trial.as_ref().map(|_| self.last_good.clone());
        let merge = move |path: &Path| {
            let file = read_bytes(path)?;
            let Some(text) = with_password_of(path, &running, &file, &user)? else { return Ok(None) };
            // The end of a trial must not bring the old one back.
            let last_good = last_good.map(|good| with_password_of(path, &good, &file, &user)).transpose()?;
            trial::take_password(path, &user)?;
            Ok(Some((text, last_good.flatten().map(Text::from))))
        };
        let Some((text, last_good)) = self.on_disk(merge).await? else { return Ok(false) };
        if let Some(last_good) = last_good {
            self.last_good = last_good;
        }
        if let Some(key) = self.take(gateway, move |_| Ok(text)).await?.restart_for {
            bail!("the gateway must restart first, for {key}");
        }
        gateway.record(format!("the new password of {id} is in use")).await;
        Ok(true)
    }
}
