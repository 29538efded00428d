//! The controlling function: it owns groups, their calls and their floors.
//!
//! Every call runs on a group, and every group is in the table of `groups.rs`. This file passes each input to a
//! procedure, by way of `visit.rs`, which afterwards runs all that follows from a change. A procedure is a method of
//! one of the views in `view.rs`. `call_log.rs` and `subscriptions.rs` only observe.
//!
//! # Adding a kind of call
//!
//! 1. Give it a folder beside `private/` and `temporary/`, for its own state and procedures.
//! 2. Add a variant to `Kind` in `kind.rs`. The compiler then lists what it must decide. Inviting, the floor,
//!    emergencies and release are common code, which knows a kind only through that file.
//! 3. Have its request make a group with `Groups::make` and open a call on it, as `private/placing.rs` does. The
//!    request is a variant of `ToControlling` in `boundary.rs`, and an arm of [`Controlling::handle`].
//! 4. Admit the handset's INVITE in `admit_call`, and send the request from `forward_call`, both in
//!    `participating/calls/originating.rs`. A peer's INVITE enters in `peers/participant.rs`. Both take a session type
//!    that they do not name for a group call, so the compiler does not point them out.
//! 5. If it is to outlast a restart, add a field to `SavedGroup` in `saved.rs`. Fill it in `save`, count it in
//!    `is_blank`, and make the group again in `restore_group`.
//!
//! Being merged into a temporary group's call is not a kind. It is a mode that a group's call enters and leaves, so the
//! common code calls `temporary/merging.rs` by name. So is being joined to other vehicles, in `vehicles/`. Likewise a call
//! of any kind ends ambient listening to its users.

mod absence;
mod adhoc;
mod admission;
mod affiliation;
mod alert;
mod alias;
mod announcement;
mod bindings;
mod call;
mod call_log;
mod calls_for_help;
mod closing;
mod emergency;
mod floor_control;
mod groups;
mod invite;
mod join;
mod kind;
mod messages;
mod operator;
mod private;
mod protection;
mod recording;
mod release;
mod reload;
mod remote;
mod report;
mod roll_call;
mod saved;
mod setup;
mod subscriptions;
mod temporary;
#[cfg(test)]
mod tests;
mod update;
mod vehicles;
mod view;
mod visit;

use std::time::Instant;

use contract::LegId;

pub(crate) use self::adhoc::Handsets;
pub(crate) use self::adhoc::aliases_in_criteria;
use self::alias::Holders;
use self::announcement::Announcements;
use self::bindings::Bindings;
pub(crate) use self::bindings::{MAX_BOUND_GROUPS, PendingBinding, UserBindings};
pub(crate) use self::floor_control::FloorInput;
use self::groups::{GroupState, Groups};
use self::private::PrivateEmergencies;
pub(crate) use self::saved::{SavedGroup, SavedRemains};
use self::temporary::PastRegroups;
use self::view::{CallCx, GroupCx, GroupRef, MaybeCall, View};
use self::visit::{Routes, find_site_group};
use crate::boundary::{RoleDialogId, ToControlling, ToParticipating, Topic};
use crate::collections::Deadlines;
use crate::config::MutualAid;
use crate::context::Context;
use crate::directory::GroupIndex;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::warning::Warning;

pub(crate) struct Controlling {
    groups: Groups,
    routes: Routes,
    deadlines: Deadlines<GroupIndex>,
    private_emergencies: PrivateEmergencies,
    past_regroups: PastRegroups,
    alias_holders: Holders,
    pub(crate) bindings: Bindings,
    announcements: Announcements,
    early_calls: vehicles::EarlyCalls,
    pub(crate) recorded: recording::Recorded,
    /// The groups that may have changed during this input.
    changed: Vec<GroupIndex>,
}

impl Controlling {
    pub(crate) fn new(site_groups: usize) -> Self {
        let mut controlling = Self {
            groups: Groups::default(),
            routes: Routes::default(),
            deadlines: Deadlines::default(),
            private_emergencies: PrivateEmergencies::default(),
            past_regroups: PastRegroups::default(),
            alias_holders: Holders::default(),
            bindings: Bindings::default(),
            announcements: Announcements::default(),
            early_calls: Default::default(),
            recorded: Default::default(),
            changed: Vec::new(),
        };
        controlling.groups.grow_to(site_groups);
        controlling
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToControlling) {
        match message {
            ToControlling::Affiliate(party) => {
                let outcome = self.named(cx, &party.group, |group| group.affiliate(&party));
                cx.roles.tell_participating(ToParticipating::Affiliation(party, outcome.map(|()| true)));
            }
            ToControlling::Deaffiliate(party) => {
                // A group that does not exist has no one to remove.
                let _ = self.named(cx, &party.group, |group| group.deaffiliate(&party));
                cx.roles.tell_participating(ToParticipating::Affiliation(party, Ok(false)));
            }
            ToControlling::Reachable { party, missed_notices } => {
                let _ = self.named(cx, &party.group, |group| group.late_entry(&party, missed_notices));
            }
            ToControlling::Call(role_dialog, request) => {
                let index = match &request.session {
                    Some(session) => self.session(session, "10.1.1.4.5.1"),
                    None => self.find_group(cx, &request.party.group).map_err(|unknown| match request.focus {
                        None if crate::adhoc::is_adhoc(&request.content.info) => {
                            Refusal { status: 403, ..unknown.warning(Warning::NO_ADHOC_PARTICIPANTS) }
                        }
                        // Steps 4 and 5d of 10.1.1.5.2.2 come before the group is looked for.
                        Some(MutualAid::None | MutualAid::Trusted)
                            if request.content.info.associated_group_id.is_none() =>
                        {
                            temporary::no_mutual_aid("10.1.1.5.2.2")
                        }
                        _ => unknown,
                    }),
                };
                let index = index.and_then(|index| self.prepare_call_after_alert(cx, index, &request).map(|()| index));
                let outcome =
                    index.and_then(|index| self.try_visit(cx, index, |group| group.handle_call(role_dialog, *request)));
                if let Err(refusal) = outcome {
                    cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal));
                }
            }
            ToControlling::PrivateCall(role_dialog, request) => {
                if let Err(refusal) = self.place_private_call(cx, role_dialog, *request) {
                    cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal));
                }
            }
            ToControlling::Resume(role_dialog, resumption) => {
                let index = self.routes.sessions.get(&resumption.session).copied();
                if index
                    .and_then(|index| {
                        self.visit(cx, index, |group| group.call_cx()?.resume(role_dialog, *resumption))?
                    })
                    .is_none()
                {
                    cx.roles.tell_participating(ToParticipating::Release(role_dialog, None));
                }
            }
            ToControlling::Forked(role_dialog, clients) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.forked(client, &clients))
            }
            ToControlling::Progress(role_dialog, progress, warning) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.progressed(client, progress, warning))
            }
            ToControlling::Warned(role_dialog, warning) => {
                self.in_role_dialog(cx, role_dialog, |call, _| call.warned(warning))
            }
            ToControlling::Named(role_dialog, named) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.dialog_named(client, named))
            }
            ToControlling::Answered(role_dialog, media) => {
                self.in_role_dialog_or_release(cx, role_dialog, |call, client| call.answered(client, *media))
            }
            ToControlling::Refused(role_dialog, refusal) => {
                if !refusal.members.is_empty() && refusal.warning == Some(Warning::FOCUS_ASSIGNED) {
                    self.invite_listed(cx, role_dialog, &Id::all(&refusal.members));
                }
                self.in_role_dialog_or_release(cx, role_dialog, |call, client| call.refused(client, refusal));
            }
            ToControlling::Claim(role_dialog, talker) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.adopt_talker(client, *talker))
            }
            ToControlling::FarRoster(role_dialog, users) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.far_roster(client, users))
            }
            ToControlling::Regroup(exchange, content) => {
                if let Err(refusal) = self.handle_regroup(cx, exchange, *content) {
                    cx.roles.tell_participating(ToParticipating::Outcome(exchange, Err(refusal)));
                }
            }
            ToControlling::Constituents { exchange, content, .. } => {
                let outcome = self.regroup_constituents(cx, &content);
                cx.roles.tell_controlling(ToControlling::ConstituentsAnswered(exchange, outcome));
            }
            ToControlling::ConstituentsAnswered(exchange, outcome) => {
                drop(self.regroup_answered(cx, exchange, outcome))
            }
            ToControlling::AlertRelay(content) => {
                if let Ok(index) = self.find_group(cx, &Id::or_empty(content.info.request_uri.as_ref())) {
                    self.visit(cx, index, |group| group.take_relayed_alert(*content));
                }
            }
            ToControlling::Busy(user, reason) => drop(self.stop_listening_to(cx, &user, reason)),
            ToControlling::RepeatRemovals(domain) => self.repeat_removals(cx, &domain),
            ToControlling::RegroupsRepeated(peer, since) => self.leave_forgotten_regroups(cx, peer, since),
            ToControlling::PeerUp(domain) => {
                self.peer_returned(cx, &domain);
                for index in self.groups.site_where(|entry| entry.call.is_some()) {
                    self.visit(cx, index, |group| group.in_call(|call| call.hasten_cut_off()));
                }
            }

            ToControlling::Confirmed(role_dialog) => {
                self.in_role_dialog(cx, role_dialog, |call, client| call.confirmed(client))
            }
            ToControlling::Update(role_dialog, update) => self.update_call(cx, role_dialog, update.0, update.1),
            ToControlling::ReleaseForAll(role_dialog) => {
                self.in_role_dialog_or_release(cx, role_dialog, |call, client| call.release_for_all(client))
            }
            // The router deals with these, since they need to know the users' handsets, or are for a peer.
            ToControlling::AdhocCall(..) | ToControlling::SearchFromPeer(..) | ToControlling::SearchToPeer(..) => {}
            ToControlling::Left { role_dialog, deliberate, reason } => {
                self.in_role_dialog_or_release(cx, role_dialog, |call, client| call.left(client, deliberate, reason))
            }
            ToControlling::Lost(role_dialog, why) => {
                self.in_role_dialog_or_release(cx, role_dialog, |call, client| call.lost(client, why))
            }
            ToControlling::Message(exchange, message) => {
                let handled = self.named(cx, &message.party.group, |group| match &message.target {
                    Some(target) => group.relay(exchange, target, &message),
                    None => group.handle_notification(exchange, &message),
                });
                if handled.is_err() {
                    cx.roles.tell_participating(ToParticipating::Outcome(exchange, handled));
                }
            }
            ToControlling::PrivateMessage(exchange, message) => {
                let relayed = self.relay_private_message(cx, exchange, *message);
                cx.roles.tell_participating(
                    relayed.unwrap_or_else(|refusal| ToParticipating::Outcome(exchange, Err(refusal))),
                );
            }
            ToControlling::ActivateAlias { user, alias, take_over } => self.activate_alias(cx, user, alias, take_over),
            ToControlling::DeactivateAlias { user, alias } => self.deactivate_alias(cx, user, alias),
            // The router serves these, since they concern peers too.
            ToControlling::Alias(_) => {}
            ToControlling::Delivered(exchange, outcome) => {
                if self.adhoc_alert_delivered(cx, exchange, outcome.is_ok())
                    || self.search_message_answered(cx, exchange, &outcome)
                {
                    return;
                }
                if let Some(outcome) = self.regroup_answered(cx, exchange, outcome) {
                    cx.roles.tell_participating(ToParticipating::Outcome(exchange, outcome));
                }
            }
            ToControlling::Subscribe { role_subscription, user, topic } => {
                let outcome = match topic {
                    Topic::Conference { session } => self.session(&session, "10.1.3.3").and_then(|index| {
                        self.try_visit(cx, index, |group| {
                            group.notifier().subscribe_to_conference(role_subscription, &user)
                        })
                    }),
                    Topic::Affiliation { group } => self
                        .named(cx, &group, |group| group.notifier().subscribe_to_affiliation(role_subscription, &user)),
                    Topic::Aliases { of } => {
                        Err(crate::refusal::Refusal::new(404, "9A.2.2.2.9", format!("no known server serves {of}")))
                    }
                    Topic::GroupData { group } => {
                        self.named(cx, &group, |group| group.notifier().subscribe_to_data(role_subscription, &user))
                    }
                };
                if let Err(refusal) = outcome {
                    cx.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, Some(refusal)));
                }
            }
            ToControlling::Unsubscribe(role_subscription) => {
                if let Some(index) = self.routes.subscriptions.remove(&role_subscription) {
                    self.visit(cx, index, |group| group.subscribers.remove(role_subscription));
                }
            }
        }
    }

    pub(crate) fn handle_floor(&mut self, cx: &mut Context, leg: LegId, input: FloorInput) {
        if let Some(&index) = self.routes.legs.get(&leg) {
            let changed = self.changed.len();
            self.visit(cx, index, |group| group.in_call(|call| call.handle_floor(leg, input)));
            // The floor is not saved, so only the end of the call would matter.
            if self.routes.legs.contains_key(&leg) {
                self.changed.truncate(changed);
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        for index in self.deadlines.take_due(cx.now) {
            self.visit(cx, index, |group| {
                group.expire_emergency();
                group.in_call_or_release(|call| call.expire_call());
                group.in_call(|call| {
                    call.invite_missing();
                    call.retry_merge();
                    call.retry_vehicles();
                });
                group.handle_kind_timeout();
            });
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    /// False once a dialog has ended, so that an invitation still in the queue is not sent.
    pub(crate) fn has_role_dialog(&self, role_dialog: RoleDialogId) -> bool {
        self.routes.role_dialogs.contains_key(&role_dialog)
    }

    pub(crate) fn has_leg(&self, leg: LegId) -> bool {
        self.routes.legs.contains_key(&leg)
    }
}
