//! Patches that the operator makes and ends, by the short names of the command line.

use std::{collections::HashSet, time::Instant};

use control::full_id;
use mcptt::{config, status};
use site::identity;

use super::engine::Engine;

/// The most characters of groups' names that go into a derived ID.
const NAME_LENGTH: usize = 48;

impl Engine {
    pub(super) fn patch(&mut self, now: Instant, groups: &[String], id: Option<&str>) -> Result<status::Patch, String> {
        let domain = &self.about.domain;
        let groups: Vec<_> = groups.iter().map(|group| full_id(group, domain)).collect();
        let id = id.map_or_else(|| derived_id(&groups, domain, &self.taken_ids(now)), |id| full_id(id, domain));
        self.core.patch(now, config::Patch { id: id.clone(), groups })?;
        self.patch_with(&identity(&id)).ok_or_else(|| format!("{id} ended as soon as it was made"))
    }

    /// `name` is the patch or one of its groups. Returns the patch as it was.
    pub(super) fn unpatch(&mut self, now: Instant, name: &str) -> Result<status::Patch, String> {
        let id = identity(&full_id(name, &self.about.domain));
        let Some(patch) = self.patch_with(&id) else {
            let group = self.core.groups().into_iter().find(|group| identity(&group.id) == id);
            return Err(match group.and_then(|group| group.patched_into) {
                Some(patch) => format!("{id} is in {patch}, which another gateway controls; unpatch it there"),
                None => format!("{id} is not a patch or in one; `talkgate patch` lists them"),
            });
        };
        self.core.unpatch(now, &patch.id)?;
        Ok(patch)
    }

    fn patch_with(&self, id: &str) -> Option<status::Patch> {
        let has_it = |patch: &status::Patch| patch.groups.iter().chain([&patch.id]).any(|it| identity(it) == id);
        self.core.patches().into_iter().find(has_it)
    }

    fn taken_ids(&self, now: Instant) -> HashSet<String> {
        let patches = self.core.patches().into_iter().map(|patch| patch.id);
        let groups = self.core.groups().into_iter().map(|group| group.id);
        let users = self.core.users(now).into_iter().map(|user| user.id);
        patches.chain(groups).chain(users).map(|id| identity(&id)).collect()
    }
}

/// Such as `sip:patch-attack-rescue@DOMAIN`, with a number if that is taken.
fn derived_id(groups: &[String], domain: &str, taken: &HashSet<String>) -> String {
    let names = groups.iter().filter_map(|id| id.split_once(':')?.1.split('@').next());
    let words = names.flat_map(|name| name.split(|c: char| !c.is_ascii_alphanumeric())).filter(|it| !it.is_empty());
    let name: String = words.flat_map(|word| "-".chars().chain(word.chars())).take(NAME_LENGTH).collect();
    let name = name.trim_end_matches('-');
    let mut id = format!("sip:patch{name}@{domain}");
    for number in 2.. {
        if !taken.contains(&identity(&id)) {
            break;
        }
        id = format!("sip:patch{name}-{number}@{domain}");
    }
    id
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_derived_id_is_short_valid_and_free() {
        let groups = ["sip:Attack%20A@a.example", "tel:+1555"].map(String::from);
        let first = derived_id(&groups, "a.example", &HashSet::new());
        assert_eq!(first, "sip:patch-Attack-20A-1555@a.example");
        let second = derived_id(&groups, "a.example", &HashSet::from([identity(&first)]));
        assert_eq!(second, "sip:patch-Attack-20A-1555-2@a.example");
        let many = derived_id(&vec!["sip:fireground@b".to_owned(); 32], "a", &HashSet::new());
        assert_eq!(many, "sip:patch-fireground-fireground-fireground-fireground-fir@a");
    }
}
