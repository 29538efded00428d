//! Patches that the operator makes and ends, by the short names of the command line.

use control::{Error, ErrorCode, full_id};
use mcptt::{config, status};
use site::identity;

use super::Responder;

/// The most characters of groups' names that go into a derived ID.
const NAME_LENGTH: usize = 48;

impl Responder<'_> {
    pub(super) fn patch(&mut self, groups: &[String], id: Option<&str>) -> Result<status::Patch, Error> {
        let domain = &self.about.domain;
        let groups: Vec<_> = groups.iter().map(|group| full_id(group, domain)).collect();
        let id = id.map_or_else(|| derived_id(&groups, domain, |id| self.is_taken(id)), |id| full_id(id, domain));
        self.core.patch(self.now, config::Patch { id: id.clone(), groups }).map_err(refused)?;
        self.patch_with(&identity(&id)).ok_or_else(|| refused(format!("{id} ended as soon as it was made")))
    }

    /// `name` is the patch or one of its groups. Returns the patch as it was.
    pub(super) fn unpatch(&mut self, name: &str) -> Result<status::Patch, Error> {
        let id = identity(&full_id(name, &self.about.domain));
        let Some(patch) = self.patch_with(&id) else {
            let group = self.core.group(&id);
            return Err(match group.and_then(|group| group.patched_into) {
                Some(patch) => refused(format!("{id} is in {patch}, which another gateway controls; unpatch it there")),
                None => ErrorCode::UnknownPatch
                    .because(format!("{id} is not a patch or in one; `talkgate patch` lists them")),
            });
        };
        self.core.unpatch(self.now, &patch.id).map_err(refused)?;
        Ok(patch)
    }

    fn patch_with(&self, id: &str) -> Option<status::Patch> {
        let has_it = |patch: &status::Patch| patch.groups.iter().chain([&patch.id]).any(|it| identity(it) == id);
        self.core.patches().into_iter().find(has_it)
    }

    fn is_taken(&self, id: &str) -> bool {
        self.core.user(self.now, id).is_some() || self.is_group_or_patch(id)
    }
}

fn refused(cause: String) -> Error {
    ErrorCode::PatchRefused.because(cause)
}

/// Such as `sip:patch-attack-rescue@DOMAIN`, with a number if that is taken.
fn derived_id(groups: &[String], domain: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let names = groups.iter().filter_map(|id| id.split_once(':')?.1.split('@').next());
    let words = names.flat_map(|name| name.split(|c: char| !c.is_ascii_alphanumeric())).filter(|it| !it.is_empty());
    let name: String = words.flat_map(|word| "-".chars().chain(word.chars())).take(NAME_LENGTH).collect();
    let name = name.trim_end_matches('-');
    let mut id = format!("sip:patch{name}@{domain}");
    for number in 2.. {
        if !is_taken(&id) {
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
        let first = derived_id(&groups, "a.example", |_| false);
        assert_eq!(first, "sip:patch-Attack-20A-1555@a.example");
        let second = derived_id(&groups, "a.example", |id| id == first);
        assert_eq!(second, "sip:patch-Attack-20A-1555-2@a.example");
        let many = derived_id(&vec!["sip:fireground@b".to_owned(); 32], "a", |_| false);
        assert_eq!(many, "sip:patch-fireground-fireground-fireground-fireground-fir@a");
    }
}
