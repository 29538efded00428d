//! Gives a console's handset what the key server would give its user's radio. No key goes to the browser.

use std::time::{Instant, SystemTime};

use anyhow::{Context, Result};
use handset::{Handset, KeyMaterial};

use crate::{Shared, seconds};

/// The key set for now, and that for `date` if the handset has asked for one. It does nothing without `[keys]`.
pub(super) fn provide(shared: &Shared, handset: &mut Handset, user: &str, date: Option<u64>) -> Result<()> {
    let Some((ring, _)) = shared.0.host.keyring() else { return Ok(()) };
    let now = SystemTime::now();
    // The gateway keeps a root of its own even where an outside key server is in use.
    let own = ring.own().find(|it| ring.has_root(it.uri())).context("the gateway has no keys yet")?;
    let sets = date.into_iter().chain([seconds(now)]).map(|date| ring.key_set(user, Some(own.uri()), date));
    let sets = sets.collect::<Result<_, _>>().context("the console gets no keys")?;
    handset.use_keys(Instant::now(), now, KeyMaterial::new(sets, ring.certificates().cloned().collect()));
    Ok(())
}

/// An ad hoc call is put under a group key that its handsets hold. One that had to be fetched would lose the first word.
pub(super) fn group_for_adhoc_calls(shared: &Shared, user: &str) -> Option<String> {
    let site = shared.site();
    let mut protected = site.core.settings().groups.iter().filter(|group| group.protect_media && !group.disabled);
    Some(protected.find(|group| group.members.iter().any(|member| member.id == user))?.id.clone())
}
