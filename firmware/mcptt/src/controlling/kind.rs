//! All that the common procedures ask about a kind of group and its calls.
//!
//! No match here has a wildcard arm, so the compiler lists what a new kind must decide.

use std::time::Instant;

use bodies::info::ReleaseReason;

use super::adhoc::Adhoc;
use super::private::{Private, SavedPrivate};
use super::temporary::{SavedTemporary, Temporary};
use super::{CallCx, Controlling, GroupCx, GroupRef, GroupState};
use crate::boundary::{Acceptance, ClientId, Invitation, Progress, Voice};
use crate::config::{Group, GroupKind, Right, User};
use crate::context::Context;
use crate::directory::{GroupIdentities, MemberIndex};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::{CallKind, Urgency};

#[derive(Default)]
pub(super) enum Kind {
    /// A group of the site file, prearranged or chat.
    #[default]
    Site,
    /// Made for one private, first-to-answer or ambient listening call.
    Private(Box<Private>),
    /// A patch or a regroup.
    Temporary(Box<Temporary>),
    /// Made for one call to users who are listed, or who meet criteria.
    Adhoc(Box<Adhoc>),
}

/// Where the common procedures do one thing or another.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// Users know the group by its ID, and can rejoin its call.
    pub(super) is_standing: bool,
    /// Its floor is the one that merged calls follow.
    pub(super) leads_merged_calls: bool,
    /// In a fleet, its calls are one with those of the same group on other vehicles.
    pub(super) joins_vehicles: bool,
    pub(super) has_floor_control: bool,
    /// An invited user's profile may bar the call.
    pub(super) may_be_barred: bool,
    /// The caller learns of an invited client's warnings, and that its answer could not be used.
    pub(super) relays_replies: bool,
    /// Either user ends the call for good, even in an emergency, and the other is told the reason.
    pub(super) ends_with_either_user: bool,
    /// An emergency is between the two users (11.1.1.4.3, 11.1.1.4.4), and not the state of a group.
    pub(super) has_private_emergency: bool,
    /// A call that is over is kept until its buffered voice has been heard.
    pub(super) may_linger: bool,
    pub(super) survives_restart: bool,
    /// What the BYE says when the call reaches its longest duration.
    pub(super) expiry_reason: Option<ReleaseReason>,
}

const GROUP_CALL: Rules = Rules {
    is_standing: true,
    leads_merged_calls: false,
    joins_vehicles: true,
    has_floor_control: true,
    may_be_barred: false,
    relays_replies: false,
    ends_with_either_user: false,
    has_private_emergency: false,
    may_linger: true,
    survives_restart: true,
    expiry_reason: None,
};

impl Kind {
    pub(super) fn rules(&self) -> Rules {
        match self {
            Self::Site => GROUP_CALL,
            Self::Adhoc(_) => Rules { joins_vehicles: false, ..GROUP_CALL },
            Self::Private(private) => private.rules(),
            // One of groups crosses by way of those.
            Self::Temporary(it) => {
                Rules { leads_merged_calls: true, joins_vehicles: it.constituents().is_empty(), ..GROUP_CALL }
            }
        }
    }

    /// The groups that are its first members.
    pub(super) fn constituents(&self) -> &[Id] {
        match self {
            Self::Site | Self::Private(_) | Self::Adhoc(_) => &[],
            Self::Temporary(temporary) => temporary.constituents(),
        }
    }

    /// The member who is heard without knowing it.
    pub(super) fn listened_to(&self) -> Option<MemberIndex> {
        match self {
            Self::Site | Self::Temporary(_) | Self::Adhoc(_) => None,
            Self::Private(private) => private.listened_to(),
        }
    }

    /// Whom `member` has called, or been called by, if the call is private.
    pub(super) fn other_end<'a>(&self, group: &'a GroupIdentities, member: MemberIndex) -> Option<&'a Id> {
        match self {
            Self::Site | Self::Temporary(_) | Self::Adhoc(_) => None,
            Self::Private(private) => private.other_ends(group, member).next(),
        }
    }

    /// What the operator is told that its call is.
    pub(super) fn call_kind(&self, config: &Group) -> CallKind {
        match self {
            Self::Site => match config.kind {
                GroupKind::Prearranged => CallKind::Prearranged,
                GroupKind::Chat => CallKind::Chat,
            },
            Self::Private(private) => private.call_kind(),
            Self::Temporary(_) => CallKind::Temporary,
            Self::Adhoc(_) => CallKind::Adhoc,
        }
    }

    pub(super) fn floor_config(&self, common: floor::Config) -> floor::Config {
        match self {
            Self::Site | Self::Adhoc(_) => common,
            Self::Private(private) => floor::Config { ambient: private.floor_ambient(), ..common },
            Self::Temporary(_) => floor::Config { temporary: true, ..common },
        }
    }

    pub(super) fn describe_invitation(&self, invitation: &mut Invitation) {
        match self {
            Self::Site | Self::Temporary(_) => {}
            Self::Private(private) => private.describe(invitation),
            Self::Adhoc(adhoc) => adhoc.describe_invitation(invitation),
        }
    }

    /// What the caller is told of an invited client's progress.
    pub(super) fn progress_for_caller(&self, progress: Progress) -> Progress {
        match self {
            Self::Site | Self::Temporary(_) | Self::Adhoc(_) => progress,
            Self::Private(private) => private.as_told(progress),
        }
    }

    /// What the caller is told when no one has answered. `best` is the refusal that says most.
    pub(super) fn refusal_for_caller(&self, best: &Refusal) -> Refusal {
        match self {
            Self::Site | Self::Temporary(_) | Self::Adhoc(_) => {
                Refusal { cause: format!("no member answered: {}", best.cause), info: None, ..best.clone() }
            }
            Self::Private(private) => private.refusal_for_caller(best),
        }
    }

    pub(super) fn note_caller_refused(&mut self) {
        match self {
            Self::Site | Self::Temporary(_) | Self::Adhoc(_) => {}
            Self::Private(private) => private.note_refused(),
        }
    }

    /// When [`GroupCx::handle_kind_timeout`] is due.
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        match self {
            Self::Site | Self::Private(_) => None,
            Self::Temporary(temporary) => temporary.retry_at,
            Self::Adhoc(adhoc) => adhoc.review_at,
        }
    }

    /// Whether the group is to be removed.
    pub(super) fn is_spent(&self, has_call: bool) -> bool {
        match self {
            Self::Site => false,
            Self::Private(_) => !has_call,
            Self::Adhoc(adhoc) => !has_call && !adhoc.is_kept(),
            Self::Temporary(temporary) => temporary.is_dissolved,
        }
    }
}

impl GroupRef<'_> {
    /// Whether the profile of `member` lets it make a call of this urgency here.
    pub(super) fn profile_allows_urgency(&self, member: MemberIndex, user: &User, urgency: Urgency) -> bool {
        match &self.state.kind {
            Kind::Site | Kind::Temporary(_) => user.may_raise(urgency, self.id()),
            // A user who may call only one other for help must not be refused where that one sends the call.
            Kind::Private(private) if private.is_redirected() => user.rights.allows(Right::EmergencyPrivateCall),
            Kind::Adhoc(_) => user.may_raise_adhoc(urgency),
            Kind::Private(private) => {
                private.other_ends(self.identities, member).all(|it| user.may_call_in_emergency(it))
            }
        }
    }

    /// The same for an alert.
    pub(super) fn profile_allows_alert(&self, member: MemberIndex, user: &User) -> bool {
        match &self.state.kind {
            Kind::Site | Kind::Temporary(_) | Kind::Adhoc(_) => user.may_alert(self.id()),
            Kind::Private(private) => private.other_ends(self.identities, member).all(|it| user.may_alert_user(it)),
        }
    }

    /// What the record of a call's start says besides its group and its initiator.
    pub(super) fn call_detail(&self, initiator: MemberIndex) -> Option<String> {
        match &self.state.kind {
            Kind::Site | Kind::Temporary(_) => None,
            Kind::Adhoc(adhoc) => Some(adhoc.detail(self.identities)),
            Kind::Private(private) => Some(format!(
                "private, to {}{}",
                private.other_ends(self.identities, initiator).map(Id::as_str).collect::<Vec<_>>().join(", "),
                private.origin().in_words()
            )),
        }
    }

    /// The kind's own fields of the stored row, from which [`Controlling::restore_group`] makes the group again.
    pub(super) fn save_kind(&self) -> (Option<SavedPrivate>, Option<SavedTemporary>) {
        match &self.state.kind {
            Kind::Site | Kind::Adhoc(_) => (None, None),
            Kind::Private(private) => (Some(private.save(self.config)), None),
            Kind::Temporary(temporary) => (None, temporary.save(self.directory)),
        }
    }
}

impl GroupCx<'_, '_> {
    /// Each participant has been sent its BYE.
    pub(super) fn after_release(&mut self, reason: &str) {
        match self.state.kind {
            Kind::Site | Kind::Temporary(_) | Kind::Adhoc(_) => {}
            Kind::Private(_) => self.end_listening(reason),
        }
    }

    pub(super) fn handle_kind_timeout(&mut self) {
        match self.state.kind {
            Kind::Site | Kind::Private(_) => {}
            Kind::Temporary(_) => self.retry_creation(),
            Kind::Adhoc(ref mut adhoc) => {
                let now = self.cx.now;
                self.routes.adhoc_reviews.extend(adhoc.review_at.take_if(|at| *at <= now).map(|_| self.index));
            }
        }
    }
}

impl CallCx<'_, '_> {
    /// An invited client has answered, and is not yet connected.
    pub(super) fn check_answer(&mut self, voice: &Voice) -> Result<(), Refusal> {
        match self.state.kind {
            Kind::Site | Kind::Temporary(_) | Kind::Adhoc(_) => Ok(()),
            Kind::Private(_) => self.protect_if_keyed(voice),
        }
    }

    /// It is connected, and not yet on the floor.
    pub(super) fn after_answer(&mut self, client: ClientId) {
        match self.state.kind {
            Kind::Site | Kind::Temporary(_) | Kind::Adhoc(_) => {}
            Kind::Private(_) => self.settle_on(client),
        }
    }

    /// Adds to the 200 for a client's INVITE, by which it `joins`, or for its re-INVITE.
    pub(super) fn describe_acceptance(&self, client: ClientId, joins: bool, acceptance: &mut Acceptance) {
        match &self.state.kind {
            Kind::Site | Kind::Temporary(_) => {}
            Kind::Adhoc(_) => acceptance.info = self.read().adhoc_acceptance(client, acceptance.voice.protected),
            Kind::Private(private) => {
                acceptance.answerer = private.first_answerer(self.identities, self.call).filter(|_| joins);
                acceptance.replaces = private.named_dialog(joins);
                acceptance.may_release_ambient = private.may_release_ambient(client == self.call.initiator.1);
            }
        }
    }
}

impl Controlling {
    /// Keeps what must outlast a group that has been removed.
    pub(super) fn keep_remains(&mut self, cx: &mut Context, identities: &GroupIdentities, state: GroupState) {
        match state.kind {
            Kind::Site => {}
            Kind::Adhoc(adhoc) => adhoc.stop_searches(cx, &identities.group),
            Kind::Private(private) => self.private_emergencies.note_end(identities, &private, state.emergency.urgency),
            Kind::Temporary(temporary) => {
                self.share_removal(cx, &temporary);
                self.past_regroups.note_removal(*temporary);
            }
        }
    }
}
