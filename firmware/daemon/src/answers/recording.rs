//! What `why` says of recording.

use site::identity;

use super::Responder;

impl Responder<'_> {
    /// Those of `groups` that are recorded here, and the other kinds of call that are. `None` without `[recording]`.
    pub(super) fn recorded_of(&self, groups: &[String]) -> Option<Vec<String>> {
        let site = self.core.site_in_use();
        let settings = site.settings().recording.as_ref()?;
        let (patches, is_listed) = (self.core.patches(), |id: &String| settings.has_group(&identity(id)));
        let is_in_recorded_patch = |group: &String| {
            let mut own = patches.iter().filter(|patch| patch.groups.iter().any(|it| identity(it) == identity(group)));
            own.any(|patch| is_listed(&patch.id) || patch.groups.iter().any(is_listed))
        };
        let recorded = groups
            .iter()
            .filter(|group| is_in_recorded_patch(group) || (is_listed(group) && self.is_group_or_patch(group)));
        let kinds = [
            (settings.private_calls, "private calls"),
            (settings.adhoc_calls, "ad hoc calls"),
            (settings.ambient_listening, "ambient listening"),
        ];
        Some(recorded.cloned().chain(kinds.into_iter().filter(|kind| kind.0).map(|kind| kind.1.to_owned())).collect())
    }
}
