//! The controlling function: it owns groups, their calls and their floors.

mod absence;
mod admission;
mod affiliation;
mod alert;
mod alias;
mod call;
mod chronicle;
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
mod temporary;
mod update;
mod watch;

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
use self::temporary::{Bulletin, Regrouped, Temporaries, Temporary};
use self::watch::Watchers;
use crate::boundary::{ClientId, LinkId, Party, ToControlling, ToParticipating, Topic, WatchId};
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
    watchers: Watchers,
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
    bulletin: Bulletin,
}

/// Leads from what a message names to the group that it is for.
struct Routes {
    links: BTreeMap<LinkId, (GroupIndex, ClientId)>,
    legs: BTreeMap<LegId, GroupIndex>,
    sessions: BTreeMap<String, GroupIndex>,
    watches: BTreeMap<WatchId, GroupIndex>,

    /// The ambient listening call to each listened-to user.
    listened_to: BTreeMap<String, GroupIndex>,
    /// Ambient listening calls that must give way to another call.
    disturbed: Vec<(GroupIndex, ReleaseReason)>,
}

/// One group, with all that its procedures need.
struct Talkgroup<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    routes: &'a mut Routes,
    index: GroupIndex,
    config: &'a Group,
    state: &'a mut GroupState,
}

impl Controlling {
    pub(crate) fn new(groups: usize) -> Self {
        let routes = Routes {
            links: BTreeMap::new(),
            legs: BTreeMap::new(),
            sessions: BTreeMap::new(),
            watches: BTreeMap::new(),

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
                cx.mail.tell_participating(ToParticipating::Affiliation(party, outcome.map(|()| true)));
            }
            ToControlling::Deaffiliate(party) => {
                // A group that does not exist has no one to remove.
                let _ = self.named(cx, &party.group, |group| group.deaffiliate(&party));
                cx.mail.tell_participating(ToParticipating::Affiliation(party, Ok(false)));
            }
            ToControlling::Reachable { party, missed_notices } => {
                let _ = self.named(cx, &party.group, |group| group.welcome_back(&party, missed_notices));
            }
            ToControlling::Call(link, request) => {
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
                    index.and_then(|index| self.try_visit(cx, index, |group| group.handle_call(link, *request)));
                if let Err(refusal) = outcome {
                    cx.mail.tell_participating(ToParticipating::Refuse(link, refusal));
                }
            }
            ToControlling::PrivateCall(link, request) => {
                if let Err(refusal) = self.place_private_call(cx, link, *request) {
                    cx.mail.tell_participating(ToParticipating::Refuse(link, refusal));
                }
            }
            ToControlling::Resume(link, resumption) => {
                let index = self.routes.sessions.get(&resumption.session).copied();
                if index.and_then(|index| self.visit(cx, index, |group| group.resume(link, *resumption))?).is_none() {
                    cx.mail.tell_participating(ToParticipating::Release(link, None));
                }
            }
            ToControlling::Forked(link, clients) => self.linked(cx, link, |g, at| g.forked(at, &clients)),
            ToControlling::Progress(link, progress, warning) => {
                self.linked(cx, link, |g, at| g.progressed(at, progress, warning))
            }
            ToControlling::Warned(link, warning) => self.linked(cx, link, |g, _| {
                g.state.call.iter_mut().filter_map(|call| call.setup.as_mut()).for_each(|setup| setup.warned(warning));
            }),
            ToControlling::Answered(link, media) => self.linked(cx, link, |g, at| g.answered(at, *media)),
            ToControlling::Refused(link, refusal) => {
                if !refusal.members.is_empty() && refusal.warning == Some(Warning::FOCUS_ASSIGNED) {
                    self.invite_listed(cx, link, &refusal.members);
                }
                self.linked(cx, link, |g, at| g.refused(at, refusal));
            }
            ToControlling::Claim(link, talker) => self.linked(cx, link, |g, at| g.adopt_talker(at, *talker)),
            ToControlling::FarRoster(link, users) => self.linked(cx, link, |g, at| g.far_roster(at, users)),
            ToControlling::Regroup(exchange, content) => {
                if let Err(refusal) = self.handle_regroup(cx, exchange, *content) {
                    cx.mail.tell_participating(ToParticipating::Outcome(exchange, Err(refusal)));
                }
            }
            ToControlling::Constituents { exchange, content, .. } => {
                let outcome = self.regroup_constituents(cx, &content);
                cx.mail.tell_controlling(ToControlling::ConstituentsAnswered(exchange, outcome));
            }
            ToControlling::ConstituentsAnswered(exchange, outcome) => {
                drop(self.regroup_answered(cx, exchange, outcome))
            }
            ToControlling::Bulletin(content) => {
                if let Ok(index) = self.find_group(cx, content.info.request_uri.as_deref().unwrap_or_default()) {
                    self.visit(cx, index, |group| group.read_bulletin(*content));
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

            ToControlling::Confirmed(link) => self.linked(cx, link, |g, at| g.confirmed(at)),
            ToControlling::Update(link, update) => self.linked(cx, link, |g, at| g.update(at, &update.0, update.1)),
            ToControlling::Left { link, deliberate, reason } => {
                self.linked(cx, link, |g, at| g.left(at, deliberate, reason))
            }
            ToControlling::Lost(link, why) => self.linked(cx, link, |g, at| g.lost(at, why)),
            ToControlling::Message(exchange, message) => {
                let handled = self.named(cx, &message.party.group, |group| match &message.target {
                    Some(target) => group.relay(exchange, target, &message),
                    None => group.handle_notification(exchange, &message),
                });
                if handled.is_err() {
                    cx.mail.tell_participating(ToParticipating::Outcome(exchange, handled));
                }
            }
            ToControlling::PrivateMessage(exchange, message) => {
                let relayed = private::relay(exchange, *message);
                cx.mail.tell_participating(
                    relayed.unwrap_or_else(|refusal| ToParticipating::Outcome(exchange, Err(refusal))),
                );
            }
            ToControlling::ActivateAlias { user, alias, take_over } => self.activate_alias(cx, user, alias, take_over),
            ToControlling::DeactivateAlias { user, alias } => self.deactivate_alias(cx, user, alias),
            ToControlling::Delivered(exchange, outcome) => {
                if let Some(outcome) = self.regroup_answered(cx, exchange, outcome) {
                    cx.mail.tell_participating(ToParticipating::Outcome(exchange, outcome));
                }
            }
            ToControlling::Watch { watch, user, topic } => {
                let outcome = match topic {
                    Topic::Conference { session } => self
                        .session(&session, "10.1.3.3")
                        .and_then(|index| self.try_visit(cx, index, |group| group.watch_conference(watch, &user))),
                    Topic::GroupData { group } => self.named(cx, &group, |group| group.watch_data(watch, &user)),
                };
                if let Err(refusal) = outcome {
                    cx.mail.tell_participating(ToParticipating::EndWatch(watch, Some(refusal)));
                }
            }
            ToControlling::Unwatch(watch) => {
                if let Some(index) = self.routes.watches.remove(&watch) {
                    self.visit(cx, index, |group| group.state.watchers.remove(watch));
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
                    group.rally(temporary::Rally::Talk);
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

    /// False once a link has ended, so that an invitation still in the mail is not sent.
    pub(crate) fn has_link(&self, link: LinkId) -> bool {
        self.routes.links.contains_key(&link)
    }

    pub(crate) fn has_leg(&self, leg: LegId) -> bool {
        self.routes.legs.contains_key(&leg)
    }

    /// Runs a procedure on a group, and then whatever follows from the state that it leaves.
    fn visit<T>(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut Talkgroup) -> T,
    ) -> Option<T> {
        let (config, state) = match self.groups.get_mut(index.0) {
            Some(state) => (cx.directory.group(index), state),
            None => match self.temporaries.standing.get_mut(&index) {
                Some((config, state)) => (&*config, state),
                None => self.private_calls.get_mut(index)?,
            },
        };
        let mut group = Talkgroup { cx, routes: &mut self.routes, index, config, state };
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
        group.watch_far_sides();
        group.notify_watchers();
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
        procedure: impl FnOnce(&mut Talkgroup) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let index = self.find_group(cx, group)?;
        self.try_visit(cx, index, procedure)
    }

    fn try_visit(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut Talkgroup) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.visit(cx, index, procedure).unwrap_or(Ok(()))
    }

    fn linked(&mut self, cx: &mut Context, link: LinkId, procedure: impl FnOnce(&mut Talkgroup, ClientId)) {
        if let Some(&(index, client)) = self.routes.links.get(&link) {
            self.visit(cx, index, |group| procedure(group, client));
        }
    }

    /// The group whose call has this session identity. A private call can be neither rejoined nor watched.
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
        [call, retry, self.emergency.ends_at, self.watchers.next_deadline()].into_iter().flatten().min()
    }

    /// 6.3.6.
    fn is_affiliated(&self, member: MemberIndex, client: ClientId) -> bool {
        self.affiliated.get(&member).is_some_and(|clients| clients.contains_key(&client))
    }

    fn clients(&self) -> impl Iterator<Item = (MemberIndex, ClientId)> {
        self.affiliated.iter().flat_map(|(&member, clients)| clients.keys().map(move |&client| (member, client)))
    }
}

impl<'a, 'cx> Talkgroup<'a, 'cx> {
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
            self.config.members.iter().position(|member| same_identity(&member.id, user)).map(MemberIndex)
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
        self.cx.mail.tell_participating(message);
    }

    fn log(&mut self, level: Level, text: impl std::fmt::Display) {
        self.cx.journal.log(level, format!("{}: {text}", self.config.id));
    }
}
