//! The names of the running site, among which a command finds what was typed.

use std::collections::{BTreeSet, HashSet};

use control::Names;

use super::Responder;
use crate::requests::Answer;

impl Responder<'_> {
    /// The site is shared, so another thread goes through it.
    pub(super) fn names(&self) -> Answer {
        let (site, mut names) = (self.core.site_in_use(), Names::default());
        names.domain.clone_from(&self.about.domain);
        names.patches = self.core.patches().into_iter().map(|patch| patch.id).collect();
        Answer::made_by(move || {
            names.peers = site.peers().map(|peer| peer.domain.clone()).collect();
            names.groups = site.groups().map(|group| (group.id.clone(), group.name.clone())).collect();
            let ours: HashSet<_> = site.users().map(|user| &user.id).collect();
            let guests: BTreeSet<_> = site.members().map(|member| &member.id).filter(|id| !ours.contains(id)).collect();
            names.users = site.users().map(|user| (user.id.clone(), user.name.clone())).collect();
            names.users.extend(guests.into_iter().map(|id| (id.clone(), None)));
            names
        })
    }
}
