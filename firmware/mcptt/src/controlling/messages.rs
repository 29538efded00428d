//! Who is in a group, as short messages need to know (TS 24.282 9.2.2.4.2).

use super::Controlling;
use crate::directory::{Directory, MemberIndex};
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "TS 24.282 9.2.2.4.2";

pub(crate) struct Addressee<'a> {
    pub(crate) id: &'a Id,
    /// The group that lists the member. In a patch it is one of those that are joined.
    pub(crate) group: &'a Id,
    pub(crate) may_send: bool,
}

impl Controlling {
    /// The members of a group, or of those groups of a patch or a regroup that are this gateway's.
    pub(crate) fn audience_of_messages<'a>(
        &'a self,
        directory: &'a Directory,
        id: &Id,
    ) -> Result<Vec<Addressee<'a>>, Refusal> {
        let read = |id| self.groups.get(directory, self.groups.find(directory, id)?);
        let group = read(id).ok_or_else(|| {
            Refusal::new(404, CLAUSE, format!("there is no user or group {id}"))
                .warning(Warning::NO_SUCH_GROUP)
                .setting("group.id")
        })?;
        group.require_document()?;
        require(!group.config.preconfigured_only, || {
            Refusal::new(403, CLAUSE, format!("{id} is only a template for regroups"))
                .warning(Warning::PRECONFIGURED_CALL)
                .setting("group.preconfigured_only")
        })?;
        require(!group.config.disabled, || {
            Refusal::new(403, CLAUSE, format!("{id} is disabled"))
                .warning(Warning::GROUP_DISABLED)
                .setting("group.disabled")
        })?;
        let constituents = group.state.kind.constituents().iter().filter_map(read).filter(|it| !it.config.disabled);
        let members = constituents.chain([group]).flat_map(|group| {
            let users = (0..group.config.members.len()).map(MemberIndex::Listed).filter(move |&it| !group.is_focus(it));
            users.map(move |it| Addressee {
                id: group.member_id(it),
                group: group.id(),
                may_send: !group.member(it).receive_only,
            })
        });
        Ok(members.collect())
    }

    pub(crate) fn has_affiliated(&self, directory: &Directory, group: &Id, user: &Id) -> bool {
        let group = self.groups.find(directory, group).and_then(|index| self.groups.get(directory, index));
        let clients = group.and_then(|it| it.state.affiliated.get(&it.find_member(user)?));
        clients.is_some_and(|clients| clients.keys().any(|client| !client.is_console()))
    }

    /// A patch or a regroup too.
    pub(crate) fn has_group(&self, directory: &Directory, group: &Id) -> bool {
        self.groups.find(directory, group).is_some()
    }
}
