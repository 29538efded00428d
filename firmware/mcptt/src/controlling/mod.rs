//! The controlling function: it owns groups, their calls and their floors.

mod admission;
mod affiliation;
mod alert;
mod call;
mod emergency;
mod floor_control;
mod invite;
mod join;
mod release;
mod remote;
mod report;
mod setup;
mod update;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use pipeline::control::{LegId, MAX_LEGS};

use self::call::Call;
use self::emergency::Emergency;
pub(crate) use self::floor_control::FloorInput;
use self::watch::Watchers;
use crate::boundary::{ClientId, LinkId, Party, ToControlling, ToParticipating, Topic, WatchId};
use crate::collections::{Deadlines, Slots};
use crate::config::{Group, Member, User};
use crate::context::Context;
use crate::directory::{GroupIndex, MemberIndex};
use crate::journal::Level;
use crate::refusal::Refusal;
use crate::warning::Warning;

pub(crate) struct Controlling {
    groups: Vec<GroupState>,
    routes: Routes,
    deadlines: Deadlines<GroupIndex>,
}

#[derive(Default)]
struct GroupState {
    /// Each affiliated client, with its MCPTT client ID (9.2.2.3.2).
    affiliated: BTreeMap<MemberIndex, BTreeMap<ClientId, String>>,
    emergency: Emergency,
    watchers: Watchers,
    call: Option<Box<Call>>,
}

/// Leads from what a message names to the group that it is for.
struct Routes {
    links: BTreeMap<LinkId, (GroupIndex, ClientId)>,
    legs: BTreeMap<LegId, GroupIndex>,
    sessions: BTreeMap<String, GroupIndex>,
    watches: BTreeMap<WatchId, GroupIndex>,
    call_slots: Slots,
}

/// One group, with all that its procedures need.
struct Talkgroup<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    routes: &'a mut Routes,
    index: GroupIndex,
    config: &'cx Group,
    state: &'a mut GroupState,
}

impl Controlling {
    pub(crate) fn new(groups: usize) -> Self {
        let routes = Routes {
            links: BTreeMap::new(),
            legs: BTreeMap::new(),
            sessions: BTreeMap::new(),
            watches: BTreeMap::new(),
            call_slots: Slots::new(MAX_LEGS),
        };
        Self { groups: (0..groups).map(|_| GroupState::default()).collect(), routes, deadlines: Deadlines::default() }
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
            ToControlling::Reachable(party) => {
                let _ = self.named(cx, &party.group, |group| group.welcome_back(&party));
            }
            ToControlling::Call(link, request) => {
                let index = match &request.session {
                    Some(session) => self.session(session, "10.1.1.4.5.1"),
                    None => find_group(cx, &request.party.group),
                };
                let outcome = index.and_then(|index| self.visit(cx, index, |group| group.handle_call(link, *request)));
                if let Err(refusal) = outcome {
                    cx.mail.tell_participating(ToParticipating::Refuse(link, refusal));
                }
            }
            ToControlling::Progress(link, progress) => self.linked(cx, link, |g, at| g.progressed(at, progress)),
            ToControlling::Answered(link, media) => self.linked(cx, link, |g, at| g.answered(at, *media)),
            ToControlling::Refused(link, refusal) => self.linked(cx, link, |g, at| g.refused(at, refusal)),
            ToControlling::Confirmed(link) => self.linked(cx, link, |g, at| g.confirmed(at)),
            ToControlling::Update(link, update) => self.linked(cx, link, |g, at| g.update(at, &update.0, update.1)),
            ToControlling::Left { link, deliberate } => self.linked(cx, link, |g, at| g.left(at, deliberate)),
            ToControlling::Message(exchange, message) => {
                let handled = self.named(cx, &message.party.group, |group| match &message.target {
                    Some(target) => group.relay(exchange, target, &message),
                    None => group.handle_notification(exchange, &message),
                });
                if handled.is_err() {
                    cx.mail.tell_participating(ToParticipating::Outcome(exchange, handled));
                }
            }
            ToControlling::Delivered(exchange, outcome) => {
                cx.mail.tell_participating(ToParticipating::Outcome(exchange, outcome));
            }
            ToControlling::Watch { watch, user, topic } => {
                let outcome = match topic {
                    Topic::Conference { session } => self
                        .session(&session, "10.1.3.3")
                        .and_then(|index| self.visit(cx, index, |group| group.watch_conference(watch, &user))),
                    Topic::GroupData { group } => self.named(cx, &group, |group| group.watch_data(watch, &user)),
                };
                if let Err(refusal) = outcome {
                    cx.mail.tell_participating(ToParticipating::EndWatch(watch, Some(refusal)));
                }
            }
            ToControlling::Unwatch(watch) => {
                if let Some(index) = self.routes.watches.remove(&watch) {
                    self.groups[index.0].watchers.remove(watch);
                }
            }
        }
    }

    pub(crate) fn handle_floor(&mut self, cx: &mut Context, leg: LegId, input: FloorInput) {
        if let Some(&index) = self.routes.legs.get(&leg) {
            self.visit(cx, index, |group| group.handle_floor(leg, input));
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        for index in self.deadlines.take_due(cx.now) {
            self.visit(cx, index, |group| {
                group.expire_emergency();
                group.expire_call();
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

    pub(crate) fn shut_down(&mut self, cx: &mut Context) {
        let in_call: BTreeSet<GroupIndex> = self.routes.sessions.values().copied().collect();
        for index in in_call {
            self.visit(cx, index, |group| group.release("the gateway is stopping"));
        }
    }

    /// Runs a procedure on a group, and then whatever follows from the state that it leaves.
    fn visit<T>(&mut self, cx: &mut Context, index: GroupIndex, procedure: impl FnOnce(&mut Talkgroup) -> T) -> T {
        let config = cx.directory.group(index);
        let mut group = Talkgroup { cx, routes: &mut self.routes, index, config, state: &mut self.groups[index.0] };
        let result = procedure(&mut group);
        group.advance_setup();
        group.serve_floor();
        group.stop_buffering_when_done();
        group.notify_watchers();
        self.deadlines.set(index, group.state.next_deadline());
        result
    }

    fn named(
        &mut self,
        cx: &mut Context,
        group: &str,
        procedure: impl FnOnce(&mut Talkgroup) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let index = find_group(cx, group)?;
        self.visit(cx, index, procedure)
    }

    fn linked(&mut self, cx: &mut Context, link: LinkId, procedure: impl FnOnce(&mut Talkgroup, ClientId)) {
        if let Some(&(index, client)) = self.routes.links.get(&link) {
            self.visit(cx, index, |group| procedure(group, client));
        }
    }

    fn session(&self, session: &str, clause: &'static str) -> Result<GroupIndex, Refusal> {
        let ended = || Refusal::new(404, clause, "the call has ended").warning(Warning::NO_SUCH_CALL);
        self.routes.sessions.get(session).copied().ok_or_else(ended)
    }
}

/// 6.3.5.2 step 2.
fn find_group(cx: &Context, group: &str) -> Result<GroupIndex, Refusal> {
    cx.directory.find_group(group).ok_or_else(|| {
        Refusal::new(404, "6.3.5.2", format!("there is no group {group}"))
            .warning(Warning::NO_SUCH_GROUP)
            .setting("group.id")
    })
}

impl GroupState {
    fn next_deadline(&self) -> Option<Instant> {
        let call = self.call.as_ref().and_then(|call| call.next_deadline());
        [call, self.emergency.ends_at, self.watchers.next_deadline()].into_iter().flatten().min()
    }

    /// 6.3.6.
    fn is_affiliated(&self, member: MemberIndex, client: ClientId) -> bool {
        self.affiliated.get(&member).is_some_and(|clients| clients.contains_key(&client))
    }

    fn clients(&self) -> impl Iterator<Item = (MemberIndex, ClientId)> {
        self.affiliated.iter().flat_map(|(&member, clients)| clients.keys().map(move |&client| (member, client)))
    }
}

impl<'cx> Talkgroup<'_, 'cx> {
    fn member(&self, member: MemberIndex) -> &'cx Member {
        &self.config.members[member.0]
    }

    fn profile(&self, member: MemberIndex) -> Option<&'cx User> {
        self.cx.directory.profile_of(&self.member(member).id)
    }

    fn find_member(&self, user: &str) -> Option<MemberIndex> {
        self.cx.directory.find_member(self.index, user)
    }

    /// 9.2.2.3.8: any member may affiliate.
    fn eligible(&self, party: &Party, clause: &'static str) -> Result<MemberIndex, Refusal> {
        self.find_member(&party.user).ok_or_else(|| self.not_a_member(&party.user, clause))
    }

    fn not_a_member(&self, user: &str, clause: &'static str) -> Refusal {
        Refusal::new(403, clause, format!("{user} is not a member of {}", self.config.id)).setting("group.members")
    }

    fn tell(&mut self, message: ToParticipating) {
        self.cx.mail.tell_participating(message);
    }

    fn log(&mut self, level: Level, text: impl std::fmt::Display) {
        self.cx.journal.log(level, format!("{}: {text}", self.config.id));
    }
}
