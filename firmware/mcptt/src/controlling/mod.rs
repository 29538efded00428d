//! The controlling function: it owns groups, their calls and their floors.

mod absence;
mod admission;
mod affiliation;
mod alert;
mod alias;
mod call;
mod call_log;
mod closing;
mod emergency;
mod floor_control;
mod invite;
mod join;
mod operator;
mod private;
mod release;
mod reload;
mod remote;
mod report;
mod saved;
mod setup;
mod subscriptions;
mod temporary;
mod update;

use std::collections::BTreeMap;
use std::time::Instant;

use bodies::info::ReleaseReason;
use contract::LegId;

use self::alias::Holders;
use self::call::Call;
use self::emergency::Emergency;
pub(crate) use self::floor_control::FloorInput;
use self::private::{Private, PrivateCalls};
pub(crate) use self::saved::{SavedGroup, SavedRemains};
use self::subscriptions::Subscribers;
use self::temporary::{AlertRelay, Regrouped, Temporaries, Temporary};
use crate::boundary::{ClientId, Party, RoleDialogId, RoleSubscriptionId, ToControlling, ToParticipating, Topic};
use crate::collections::Deadlines;
use crate::config::{Group, Member, MutualAid, User};
use crate::context::Context;
use crate::directory::{GroupIndex, MemberIndex, same_identity};
use crate::journal::Level;
use crate::refusal::Refusal;
use crate::warning::Warning;

pub(crate) struct Controlling {
    groups: Vec<GroupState>,
    routes: Routes,
    deadlines: Deadlines<GroupIndex>,
    private_calls: PrivateCalls,
    temporaries: Temporaries,
    alias_holders: Holders,
    /// The groups that may have changed during this input.
    changed: Vec<GroupIndex>,
}

#[derive(Default)]
struct GroupState {
    /// Each affiliated client, with its MCPTT client ID (9.2.2.3.2).
    affiliated: BTreeMap<MemberIndex, BTreeMap<ClientId, String>>,
    emergency: Emergency,
    subscribers: Subscribers,
    call: Option<Box<Call>>,
    /// The functional alias under which each member last spoke up.
    aliases: BTreeMap<MemberIndex, String>,
    /// Set if the group was made for one private call.
    private: Option<Box<Private>>,
    /// Set if the group is a patch or a regroup.
    temporary: Option<Box<Temporary>>,
    /// Set while the group is a constituent of one.
    regrouped: Option<Regrouped>,
    /// The user for whom each focus in the call last spoke up.
    speakers: BTreeMap<MemberIndex, String>,
    alert_relay: AlertRelay,
}

/// Leads from what a message names to the group that it is for.
struct Routes {
    role_dialogs: BTreeMap<RoleDialogId, (GroupIndex, ClientId)>,
    legs: BTreeMap<LegId, GroupIndex>,
    sessions: BTreeMap<String, GroupIndex>,
    subscriptions: BTreeMap<RoleSubscriptionId, GroupIndex>,

    /// The ambient listening call to each listened-to user.
    listened_to: BTreeMap<String, GroupIndex>,
    /// Ambient listening calls that must give way to another call.
    disturbed: Vec<(GroupIndex, ReleaseReason)>,
}

/// One group, with all that its procedures need.
struct GroupCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    routes: &'a mut Routes,
    index: GroupIndex,
    config: &'a Group,
    state: &'a mut GroupState,
}

impl Controlling {
    pub(crate) fn new(groups: usize) -> Self {
        let routes = Routes {
            role_dialogs: BTreeMap::new(),
            legs: BTreeMap::new(),
            sessions: BTreeMap::new(),
            subscriptions: BTreeMap::new(),

            listened_to: BTreeMap::new(),
            disturbed: Vec::new(),
        };
        Self {
            groups: (0..groups).map(|_| GroupState::default()).collect(),
            routes,
            deadlines: Deadlines::default(),
            private_calls: PrivateCalls::new(),
            temporaries: Temporaries::default(),
            alias_holders: Holders::default(),
            changed: Vec::new(),
        }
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
                        // Steps 4 and 5d of 10.1.1.5.2.2 come before the group is looked for.
                        Some(MutualAid::None | MutualAid::Trusted)
                            if request.content.info.associated_group_id.is_none() =>
                        {
                            temporary::no_mutual_aid("10.1.1.5.2.2")
                        }
                        _ => unknown,
                    }),
                };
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
                    .and_then(|index| self.visit(cx, index, |group| group.resume(role_dialog, *resumption))?)
                    .is_none()
                {
                    cx.roles.tell_participating(ToParticipating::Release(role_dialog, None));
                }
            }
            ToControlling::Forked(role_dialog, clients) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.forked(at, &clients))
            }
            ToControlling::Progress(role_dialog, progress, warning) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.progressed(at, progress, warning))
            }
            ToControlling::Warned(role_dialog, warning) => self.in_role_dialog(cx, role_dialog, |g, _| {
                g.state.call.iter_mut().filter_map(|call| call.setup.as_mut()).for_each(|setup| setup.warned(warning));
            }),
            ToControlling::Answered(role_dialog, media) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.answered(at, *media))
            }
            ToControlling::Refused(role_dialog, refusal) => {
                if !refusal.members.is_empty() && refusal.warning == Some(Warning::FOCUS_ASSIGNED) {
                    self.invite_listed(cx, role_dialog, &refusal.members);
                }
                self.in_role_dialog(cx, role_dialog, |g, at| g.refused(at, refusal));
            }
            ToControlling::Claim(role_dialog, talker) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.adopt_talker(at, *talker))
            }
            ToControlling::FarRoster(role_dialog, users) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.far_roster(at, users))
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
                if let Ok(index) = self.find_group(cx, content.info.request_uri.as_deref().unwrap_or_default()) {
                    self.visit(cx, index, |group| group.take_relayed_alert(*content));
                }
            }
            ToControlling::Busy(user, reason) => drop(self.stop_listening_to(cx, &user, reason)),
            ToControlling::PeerUp(domain) => {
                self.peer_returned(cx, &domain);
                for index in
                    (0..self.groups.len()).filter(|&index| self.groups[index].call.is_some()).collect::<Vec<_>>()
                {
                    self.visit(cx, GroupIndex(index), |group| group.hasten_cut_off());
                }
            }

            ToControlling::Confirmed(role_dialog) => self.in_role_dialog(cx, role_dialog, |g, at| g.confirmed(at)),
            ToControlling::Update(role_dialog, update) => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.update(at, &update.0, update.1))
            }
            ToControlling::Left { role_dialog, deliberate, reason } => {
                self.in_role_dialog(cx, role_dialog, |g, at| g.left(at, deliberate, reason))
            }
            ToControlling::Lost(role_dialog, why) => self.in_role_dialog(cx, role_dialog, |g, at| g.lost(at, why)),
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
                let relayed = private::relay(exchange, *message);
                cx.roles.tell_participating(
                    relayed.unwrap_or_else(|refusal| ToParticipating::Outcome(exchange, Err(refusal))),
                );
            }
            ToControlling::ActivateAlias { user, alias, take_over } => self.activate_alias(cx, user, alias, take_over),
            ToControlling::DeactivateAlias { user, alias } => self.deactivate_alias(cx, user, alias),
            ToControlling::Delivered(exchange, outcome) => {
                if let Some(outcome) = self.regroup_answered(cx, exchange, outcome) {
                    cx.roles.tell_participating(ToParticipating::Outcome(exchange, outcome));
                }
            }
            ToControlling::Subscribe { role_subscription, user, topic } => {
                let outcome = match topic {
                    Topic::Conference { session } => self.session(&session, "10.1.3.3").and_then(|index| {
                        self.try_visit(cx, index, |group| group.subscribe_to_conference(role_subscription, &user))
                    }),
                    Topic::GroupData { group } => {
                        self.named(cx, &group, |group| group.subscribe_to_data(role_subscription, &user))
                    }
                };
                if let Err(refusal) = outcome {
                    cx.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, Some(refusal)));
                }
            }
            ToControlling::Unsubscribe(role_subscription) => {
                if let Some(index) = self.routes.subscriptions.remove(&role_subscription) {
                    self.visit(cx, index, |group| group.state.subscribers.remove(role_subscription));
                }
            }
        }
    }

    pub(crate) fn handle_floor(&mut self, cx: &mut Context, leg: LegId, input: FloorInput) {
        if let Some(&index) = self.routes.legs.get(&leg) {
            let changed = self.changed.len();
            self.visit(cx, index, |group| {
                if matches!(input, FloorInput::Voice) {
                    group.note_voice();
                    // A turn can be long, and a patched group that had no one when it began may have someone now.
                    group.invite_focuses(temporary::InviteFocuses::Talk);
                }
                group.handle_floor(leg, input);
            });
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
                group.expire_call();
                group.invite_missing();
                group.retry_merge();
                group.retry_creation();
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

    /// Runs a procedure on a group, and then whatever follows from the state that it leaves.
    fn visit<T>(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut GroupCx) -> T,
    ) -> Option<T> {
        let (config, state) = match self.groups.get_mut(index.0) {
            Some(state) => (cx.directory.group(index), state),
            None => match self.temporaries.standing.get_mut(&index) {
                Some((config, state)) => (&*config, state),
                None => self.private_calls.get_mut(index)?,
            },
        };
        let mut group = GroupCx { cx, routes: &mut self.routes, index, config, state };
        self.changed.push(index);
        let result = procedure(&mut group);
        group.advance_setup();
        group.serve_floor();
        group.stop_buffering_when_done();
        group.finish_closing();
        if let Some(call) = &mut group.state.call {
            let buffers = call.invited() > 0 && call.buffering_until.is_some();
            call.floor.expect_others(buffers || call.merge.is_within_reach());
        }
        group.subscribe_to_far_sides();
        group.notify_subscribers();
        let deadline = group.state.next_deadline();
        let is_gone = self.private_calls.remove_if_ended(index) || self.temporaries.remove_if_dissolved(index);
        self.deadlines.set(index, deadline.filter(|_| !is_gone));
        self.release_disturbed(cx);
        Some(result)
    }

    fn release_disturbed(&mut self, cx: &mut Context) {
        while let Some((ambient, reason)) = self.routes.disturbed.pop() {
            self.visit(cx, ambient, |group| group.release_because(reason));
        }
    }

    fn named(
        &mut self,
        cx: &mut Context,
        group: &str,
        procedure: impl FnOnce(&mut GroupCx) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let index = self.find_group(cx, group)?;
        self.try_visit(cx, index, procedure)
    }

    fn try_visit(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut GroupCx) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.visit(cx, index, procedure).unwrap_or(Ok(()))
    }

    fn in_role_dialog(
        &mut self,
        cx: &mut Context,
        role_dialog: RoleDialogId,
        procedure: impl FnOnce(&mut GroupCx, ClientId),
    ) {
        if let Some(&(index, client)) = self.routes.role_dialogs.get(&role_dialog) {
            self.visit(cx, index, |group| procedure(group, client));
        }
    }

    /// The group whose call has this session identity. A private call can be neither rejoined nor subscribed to.
    fn session(&self, session: &str, clause: &'static str) -> Result<GroupIndex, Refusal> {
        let ended = || Refusal::new(404, clause, "the call has ended").warning(Warning::NO_SUCH_CALL);
        self.routes
            .sessions
            .get(session)
            .copied()
            .filter(|index| index.0 < self.groups.len() || self.temporaries.standing.contains_key(index))
            .ok_or_else(ended)
    }

    fn find_group(&self, cx: &Context, group: &str) -> Result<GroupIndex, Refusal> {
        find_site_group(cx, group).or_else(|unknown| self.temporaries.find(group).ok_or(unknown))
    }
}

/// 6.3.5.2 step 2.
fn find_site_group(cx: &Context, group: &str) -> Result<GroupIndex, Refusal> {
    cx.directory.find_group(group).ok_or_else(|| {
        Refusal::new(404, "6.3.5.2", format!("there is no group {group}"))
            .warning(Warning::NO_SUCH_GROUP)
            .setting("group.id")
    })
}

impl GroupState {
    fn next_deadline(&self) -> Option<Instant> {
        let call = self.call.as_ref().and_then(|call| call.next_deadline());
        let retry = self.temporary.as_ref().and_then(|temporary| temporary.retry_at);
        [call, retry, self.emergency.ends_at, self.subscribers.next_deadline()].into_iter().flatten().min()
    }

    /// 6.3.6.
    fn is_affiliated(&self, member: MemberIndex, client: ClientId) -> bool {
        self.affiliated.get(&member).is_some_and(|clients| clients.contains_key(&client))
    }

    fn clients(&self) -> impl Iterator<Item = (MemberIndex, ClientId)> {
        self.affiliated.iter().flat_map(|(&member, clients)| clients.keys().map(move |&client| (member, client)))
    }
}

impl<'a, 'cx> GroupCx<'a, 'cx> {
    fn member(&self, member: MemberIndex) -> &'a Member {
        temporary::member_of(self.config, member)
    }

    fn profile(&self, member: MemberIndex) -> Option<&'cx User> {
        let (directory, id) = (self.cx.directory, &self.member(member).id);
        directory
            .profile_of(id)
            .or_else(|| (self.is_focus(member) || directory.peer_of(id).is_some()).then_some(&directory.guest))
    }

    fn find_member(&self, user: &str) -> Option<MemberIndex> {
        if self.state.private.is_some() || self.state.temporary.is_some() {
            self.config.members.iter().position(|member| same_identity(&member.id, user)).map(MemberIndex::Listed)
        } else {
            self.cx.directory.find_member(self.index, user)
        }
    }

    /// 9.2.2.3.8: any member may affiliate.
    fn eligible(&self, party: &Party, clause: &'static str) -> Result<MemberIndex, Refusal> {
        self.find_member(&party.user)
            .filter(|&member| !self.is_focus(member))
            .ok_or_else(|| self.not_a_member(&party.user, clause))
    }

    fn not_a_member(&self, user: &str, clause: &'static str) -> Refusal {
        Refusal::new(403, clause, format!("{user} is not a member of {}", self.config.id)).setting("group.members")
    }

    /// The group's ID, unless it was made for a private call.
    fn group_id(&self) -> Option<String> {
        self.state.private.is_none().then(|| self.config.id.clone())
    }

    fn tell(&mut self, message: ToParticipating) {
        self.cx.roles.tell_participating(message);
    }

    fn log(&mut self, level: Level, text: impl std::fmt::Display) {
        self.cx.journal.log(level, format!("{}: {text}", self.config.id));
    }
}
