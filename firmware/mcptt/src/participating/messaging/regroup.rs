//! Regrouping with a preconfigured group, as the participating function sees it (16.2.2, 16.3.2).

use std::collections::{BTreeMap, BTreeSet};

use bodies::regroup::Action;

use super::MessagingCx;
use crate::boundary::{Content, Delivery, ExchangeId, Lane, ToControlling};
use crate::config::{MAX_REGROUPS, Right};
use crate::directory::{Directory, UserIndex};
use crate::id::Id;
use crate::participating::clients::Sender;
use crate::storage::SavedContent;
use crate::warning::Warning;

/// Each user regroup's notification and its users here, for handsets that sign on later (16.3.2.4 step 4).
#[derive(Default)]
pub(in crate::participating) struct Regroups {
    told: BTreeMap<Id, (Content, BTreeSet<UserIndex>)>,
    /// Those that have changed during this input.
    pub(in crate::participating) changed: Vec<Id>,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct SavedUserRegroup {
    pub(crate) id: String,
    notice: SavedContent,
    users: Vec<String>,
}

/// A user has been told of a user regroup, or of its removal.
pub(in crate::participating) struct Regrouped {
    pub(in crate::participating) user: UserIndex,
    pub(in crate::participating) id: Id,
    pub(in crate::participating) is_removed: bool,
}

impl Regroups {
    pub(in crate::participating) fn change_all(&mut self) {
        self.changed.extend(self.told.keys().cloned());
    }

    pub(in crate::participating) fn save(&self, directory: &Directory, id: &Id) -> Option<SavedUserRegroup> {
        let (notice, users) = self.told.get(id)?;
        let users = users.iter().map(|&user| directory.user(user).id.clone()).collect();
        Some(SavedUserRegroup { id: id.to_string(), notice: notice.into(), users })
    }

    pub(in crate::participating) fn restore(&mut self, directory: &Directory, saved: SavedUserRegroup) {
        let users = saved.users.iter().filter_map(|user| directory.find_user(&Id::new(user))).collect();
        self.told.insert(Id::new(saved.id), (saved.notice.into(), users));
    }
}

impl MessagingCx<'_, '_> {
    /// 16.2.2.2, 16.2.2.3 and 16.3.2.2.
    pub(super) fn request_regroup(&mut self, exchange: ExchangeId, sender: Sender, content: Content) {
        let (warning, clause) = match content.regroup.as_ref().and_then(|regroup| regroup.action) {
            Some(Action::Remove) => (Warning::MAY_NOT_REMOVE_REGROUP, "16.2.2.3"),
            _ => (Warning::MAY_NOT_REGROUP, "16.2.2.2"),
        };
        match self
            .cx
            .require_capacity(Lane::Notices, clause)
            .and_then(|()| sender.require_right(Right::Regroup, warning, clause))
        {
            Ok(()) => self.cx.roles.tell_controlling(ToControlling::Regroup(exchange, Box::new(content))),
            refused => self.conclude(exchange, refused),
        }
    }

    /// 16.3.2.4 step 3: a user is told of a user regroup once, however often its gateway announces it.
    pub(in crate::participating) fn repeats_regroup(&self, delivery: &Delivery) -> bool {
        let creation = delivery.content.regroup.as_ref().filter(|regroup| regroup.action == Some(Action::Create));
        let told = creation.and_then(|regroup| self.regroups.told.get(&Id::new(&regroup.uri)));
        told.zip(self.cx.directory.find_user(&delivery.user)).is_some_and(|((_, users), user)| users.contains(&user))
    }

    /// 16.3.2.4 and 16.2.2.5: a user who is told of a user regroup is affiliated to it, until told of its removal. In a
    /// group regroup, affiliation to the constituent group is what counts.
    pub(in crate::participating) fn note_regroup(&mut self, delivery: &Delivery) -> Option<Regrouped> {
        let regroup = delivery.content.regroup.as_ref()?;
        let (user, id) = (self.cx.directory.find_user(&delivery.user)?, Id::new(&regroup.uri).to_canonical());
        self.regroups.changed.push(id.clone());
        let told = &mut self.regroups.told;
        let is_removed = regroup.action == Some(Action::Remove);
        if is_removed {
            told.remove(&id);
        } else if regroup.groups.is_empty() && (told.len() < MAX_REGROUPS || told.contains_key(&id)) {
            told.entry(id.clone()).or_insert_with(|| (delivery.content.clone(), BTreeSet::new())).1.insert(user);
        } else {
            return None;
        }
        Some(Regrouped { user, id, is_removed })
    }

    /// The user regroups that a handset has to be told of when it signs on, each with its notification.
    pub(in crate::participating) fn recall_regroups(&self, sender: Sender) -> Vec<(Id, Delivery)> {
        let own = self.regroups.told.iter().filter(|(_, (_, users))| users.contains(&sender.index));
        let notification = |mut content: Content| {
            content.info.request_uri = Some(sender.user.id.clone());
            Delivery { user: sender.id.clone(), client: Some(sender.client), content, exchange: None }
        };
        own.map(|(id, (content, _))| (id.clone(), notification(content.clone()))).collect()
    }
}
