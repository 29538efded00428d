//! The things whose changes the feed tells of.

use control::{Changes, Subject};
use mcptt::status::{Call, Group, Patch, Peer, User};

pub(super) type Key = (Subject, String);

#[derive(Clone, PartialEq)]
pub(super) enum Item {
    User(User),
    Group(Group),
    Call(Call),
    Patch(Patch),
    Peer(Peer),
}

impl Item {
    pub(super) fn key(&self) -> Key {
        match self {
            Self::User(user) => (Subject::User, user.id.clone()),
            Self::Group(group) => (Subject::Group, group.id.clone()),
            Self::Call(call) => (Subject::Call, call.session.clone()),
            Self::Patch(patch) => (Subject::Patch, patch.id.clone()),
            Self::Peer(peer) => (Subject::Peer, peer.domain.clone()),
        }
    }

    /// Whether they differ by more than the passing of time.
    pub(super) fn differs_from(&self, other: &Self) -> bool {
        self != other && self.without_times() != other.without_times()
    }

    fn without_times(&self) -> Self {
        let mut item = self.clone();
        match &mut item {
            Self::User(user) => {
                for client in &mut user.clients {
                    client.expires_in_s = 0;
                    client.location.iter_mut().for_each(|location| location.age_s = 0);
                }
            }
            Self::Call(call) => call.duration_s = 0,
            Self::Group(_) | Self::Patch(_) | Self::Peer(_) => {}
        }
        item
    }

    /// How many members or participants it lists, which is what can make it large.
    pub(super) fn names(&self) -> usize {
        match self {
            Self::Group(group) => group.members.len(),
            Self::Call(call) => call.participants.len() + call.invited.len(),
            Self::Patch(patch) => patch.users.len(),
            Self::User(_) | Self::Peer(_) => 0,
        }
    }

    pub(super) fn add_to(self, changes: &mut Changes) {
        match self {
            Self::User(user) => changes.users.push(user),
            Self::Group(group) => changes.groups.push(group),
            Self::Call(call) => changes.calls.push(call),
            Self::Patch(patch) => changes.patches.push(patch),
            Self::Peer(peer) => changes.peers.push(peer),
        }
    }
}
