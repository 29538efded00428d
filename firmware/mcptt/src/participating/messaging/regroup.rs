//! Regrouping with a preconfigured group, as the participating function sees it (16.2.2, 16.3.2).

use std::collections::{BTreeMap, BTreeSet};

use bodies::Builder;
use bodies::regroup::Action;

use crate::boundary::{Content, Delivery, ExchangeId, Lane, ToControlling};
use crate::config::{MAX_REGROUPS, Right};
use crate::directory::{Directory, UserIndex, identity};
use crate::participating::{Participating, ParticipatingCx, Sender};
use crate::storage::SavedContent;
use crate::warning::Warning;

/// Each user regroup's notification and its users here, for handsets that sign on later (16.3.2.4 step 4).
#[derive(Default)]
pub(in crate::participating) struct Regroups {
    told: BTreeMap<String, (Content, BTreeSet<UserIndex>)>,
    /// Those that have changed during this input.
    pub(in crate::participating) changed: Vec<String>,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct SavedUserRegroup {
    pub(crate) id: String,
    notice: SavedContent,
    users: Vec<String>,
}

impl Regroups {
    pub(in crate::participating) fn change_all(&mut self) {
        self.changed.extend(self.told.keys().cloned());
    }
}

impl Participating {
    pub(crate) fn save_user_regroup(&self, directory: &Directory, id: &str) -> Option<SavedUserRegroup> {
        let (notice, users) = self.regroups.told.get(id)?;
        let users = users.iter().map(|&user| directory.user(user).id.clone()).collect();
        Some(SavedUserRegroup { id: id.to_owned(), notice: notice.into(), users })
    }

    pub(crate) fn restore_user_regroup(&mut self, directory: &Directory, saved: SavedUserRegroup) {
        let users = saved.users.iter().filter_map(|user| directory.find_user(user)).collect();
        self.regroups.told.insert(saved.id, (saved.notice.into(), users));
    }
}

impl ParticipatingCx<'_, '_> {
    /// 16.2.2.2, 16.2.2.3 and 16.3.2.2.
    pub(in crate::participating) fn request_regroup(&mut self, exchange: ExchangeId, sender: Sender, content: Content) {
        let (warning, clause) = match content.regroup.as_ref().and_then(|regroup| regroup.action) {
            Some(Action::Remove) => (Warning::MAY_NOT_REMOVE_REGROUP, "16.2.2.3"),
            _ => (Warning::MAY_NOT_REGROUP, "16.2.2.2"),
        };
        match self
            .require_capacity(Lane::Notices, clause)
            .and_then(|()| sender.require_right(Right::Regroup, warning, clause))
        {
            Ok(()) => self.tell(ToControlling::Regroup(exchange, Box::new(content))),
            refused => self.conclude(exchange, refused),
        }
    }

    /// 16.3.2.4 step 3: a user is told of a user regroup once, however often its gateway announces it.
    pub(in crate::participating) fn repeats_regroup(&self, delivery: &Delivery) -> bool {
        let creation = delivery.content.regroup.as_ref().filter(|regroup| regroup.action == Some(Action::Create));
        let told = creation.and_then(|regroup| self.state.regroups.told.get(&identity(&regroup.uri)));
        told.zip(self.cx.directory.find_user(&delivery.user)).is_some_and(|((_, users), user)| users.contains(&user))
    }

    /// 16.3.2.4 and 16.2.2.5: a user who is told of a user regroup is affiliated to it, until told of its removal. In a
    /// group regroup, affiliation to the constituent group is what counts.
    pub(in crate::participating) fn note_regroup(&mut self, delivery: &Delivery) {
        let (Some(regroup), Some(user)) = (&delivery.content.regroup, self.cx.directory.find_user(&delivery.user))
        else {
            return;
        };
        let id = identity(&regroup.uri);
        let clients: Vec<_> = self.state.clients.authorised(user).map(|client| client.id).collect();
        self.state.regroups.changed.push(id.clone());
        let regroups = &mut self.state.regroups.told;
        if regroup.action == Some(Action::Remove) {
            regroups.remove(&id);
            for client in clients {
                let kept = self.state.clients.get(client).into_iter().flat_map(|client| client.groups());
                let kept: Vec<_> = kept.filter(|group| **group != id).cloned().collect();
                self.set_affiliations(client, &kept.iter().map(String::as_str).collect::<Vec<_>>());
            }
        } else if regroup.groups.is_empty() && (regroups.len() < MAX_REGROUPS || regroups.contains_key(&id)) {
            regroups.entry(id.clone()).or_insert_with(|| (delivery.content.clone(), BTreeSet::new())).1.insert(user);
            for client in clients {
                self.add_affiliations(client, std::iter::once(&*id));
            }
        }
    }

    pub(in crate::participating) fn recall_regroups(&mut self, sender: Sender) {
        let own = self.state.regroups.told.iter().filter(|(_, (_, users))| users.contains(&sender.index));
        for (id, mut content) in own.map(|(id, (content, _))| (id.clone(), content.clone())).collect::<Vec<_>>() {
            content.info.request_uri = Some(sender.user.id.clone());
            let delivery =
                Delivery { user: sender.user.id.clone(), client: Some(sender.client), content, exchange: None };
            self.deliver_with(&delivery, &Builder::new());
            self.add_affiliations(sender.client, std::iter::once(&*id));
        }
    }
}
