//! Who is in which area, as an operator sees it.

use std::time::Instant;

use super::Core;
use crate::directory::UserIndex;
use crate::geo::{Placing, Standing};
use crate::id::Id;
use crate::participating::{AreaSubject, OLD_POSITION};

impl Core {
    /// Where a user stands with each area that concerns them. It is empty unless they are signed on in the fleet.
    pub fn placings(&self, now: Instant, user: &str) -> Vec<Placing> {
        self.directory.find_user(&Id::new(user)).map_or_else(Vec::new, |user| self.placings_of(now, user))
    }

    /// The same for the users at position `start` and later, as in [`Core::users_from`].
    pub fn placings_from(&self, now: Instant, start: usize) -> impl Iterator<Item = (usize, Vec<Placing>)> {
        self.directory.users_from(start).map(move |(at, user)| (at, self.placings_of(now, user)))
    }

    /// Whether the ID is that of one of the site's groups, or may be that of a peer's.
    pub fn can_have_area(&self, group: &str) -> bool {
        let group = &Id::new(group);
        self.directory.find_group(group).is_some() || self.directory.peer_of(group).is_some()
    }

    fn placings_of(&self, now: Instant, index: UserIndex) -> Vec<Placing> {
        let user = self.directory.user_id(index);
        let age_of = |at: Instant| now.saturating_duration_since(at).as_secs();
        let here = self.participating.whereabouts_of(index).map(|(it, at)| (it, at.map(age_of)));
        let shared_age = self.alerts.position(now, user).map(|position| position.age_s);
        let far = self.fleet.users.elsewhere.handsets_of(user).map(|(_, handset)| (&handset.whereabouts, shared_age));
        let handsets: Vec<_> = here.chain(far).collect();
        let placings = self.directory.areas_for(index).filter_map(|(area, group)| {
            let subject = group.cloned().map_or(AreaSubject::Alert, AreaSubject::Group);
            let each = handsets.iter().map(|&(whereabouts, age_s)| {
                let standing = match &whereabouts.inside {
                    Some(names) if names.contains(&area.id) => Standing::Inside,
                    Some(_) => Standing::Outside,
                    None => Standing::Unknown,
                };
                let is_untold = standing == Standing::Inside && !whereabouts.told.contains(&subject);
                Placing {
                    area: area.id.clone(),
                    user: user.to_string(),
                    standing,
                    age_s: age_s.filter(|_| standing != Standing::Unknown),
                    is_old: standing != Standing::Unknown && age_s.is_none_or(|age| age >= OLD_POSITION.as_secs()),
                    is_untold: is_untold || (standing == Standing::Outside && whereabouts.in_doubt.contains(&subject)),
                }
            });
            // A user is inside if any of their handsets is.
            each.min_by_key(|placing| (placing.standing, placing.is_old))
        });
        placings.collect()
    }
}
