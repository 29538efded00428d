//! Takes a user's change of a group through the site file and a reload, as the operator's changes go.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use control::{login::Login, terminal::printable};
use site::{
    edit::{Lock, Stored, store_own_group, write_atomically},
    source::read_bytes,
};
use web::xcap::{GroupChange, NotStored};

use super::{Reloader, Text, handle::ReloadHandle};

impl Reloader {
    pub(super) async fn change_own_group(
        &mut self,
        change: GroupChange,
        gateway: &mut ReloadHandle,
    ) -> Result<(), NotStored> {
        let user = change.user.clone();
        self.try_own_group(change, gateway).await.unwrap_or_else(|error| {
            tracing::warn!("{}", printable(&format!("a group of {user} is not stored: {error:#}")));
            Err(NotStored::Failed)
        })
    }

    async fn try_own_group(
        &mut self,
        GroupChange { user, from, edit, decided_on, .. }: GroupChange,
        gateway: &mut ReloadHandle,
    ) -> Result<Result<(), NotStored>> {
        let busy = |cause: &str| Ok(Err(NotStored::Busy(cause.to_owned())));
        let in_use = gateway.site_in_use().await?;
        if !in_use.is_same(&decided_on) {
            // It may be the last hold on a large site.
            tokio::task::spawn_blocking(move || drop(decided_on));
            return Ok(Err(NotStored::Overtaken));
        }
        // A rollback would lose the change after the user was told that it is made.
        if self.trial.is_some() {
            return busy("the operator has a site file on trial");
        }
        if !in_use.has_room_for_users_changes() {
            return busy("so many groups and members have been removed that the gateway must restart first");
        }
        drop((in_use, decided_on));
        let old = self.running.bytes.clone();
        let running = old.clone();
        let (new, entry) = match self.on_disk(move |path| store_own_group(path, &running, &edit)).await? {
            Stored::Written { bytes, entry } => (bytes, entry),
            Stored::Unchanged => return Ok(Ok(())),
            Stored::Refused(cause) => return Ok(Err(NotStored::Invalid(cause))),
            _ => return busy("the operator has edited the site file, and has not reloaded it yet"),
        };
        let new = self.on_disk(move |_| Ok(Text::from(new))).await?;
        gateway.login = Some(Arc::new(Login::of_user(&user)));
        gateway.record(format!("from a handset at {from}: {entry}")).await;
        self.take_or_put_back(gateway, new, old).await.map(Ok)
    }
}

/// A change that was refused must not come into use with the next reload.
pub(super) fn put_back(path: &Path, new: &[u8], old: &[u8]) -> Result<()> {
    let _lock = Lock::take(path)?;
    if read_bytes(path)? == new { write_atomically(path, old) } else { Ok(()) }
}
