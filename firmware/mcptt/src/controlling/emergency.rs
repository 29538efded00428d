//! A group's in-progress emergency and imminent peril states, and telling the members of them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bodies::McpttInfo;

use super::call::Owed;
use super::calls_for_help::kinds_of;
use super::temporary::InviteFocuses;
use super::{CallCx, GroupCx, GroupRef, MaybeCall, View};
use crate::alerts::Place;
use crate::boundary::{ClientId, Content, Delivery, Lane, ToParticipating};
use crate::config::GroupKind;
use crate::directory::MemberIndex;
use crate::fleet::HelpKind;
use crate::id::Id;
use crate::priority::Wish;
use crate::status::{EventKind, Urgency};

/// How long a re-INVITE that met another may take to be sent again and arrive (RFC 3261 14.1).
const CROSSING_TIME: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Emergency {
    /// An emergency replaces imminent peril, so one value holds both states. It outlasts the call.
    pub(super) urgency: Urgency,
    /// The users who declared the present state.
    pub(super) raised_by: BTreeSet<MemberIndex>,
    /// Outstanding alerts, each with the location that came with it.
    pub(super) alerts: BTreeMap<MemberIndex, Option<Vec<u8>>>,
    /// TNG2.
    pub(super) ends_at: Option<Instant>,
    /// Who brought the present state about.
    pub(super) changed_by: Option<MemberIndex>,
    /// When each user's alert last went out.
    pub(super) alerted_at: BTreeMap<MemberIndex, Instant>,
}

/// What a declaration changed, and so who must be told.
#[derive(Clone, Copy)]
pub(super) enum Declared {
    Nothing,
    /// The user was in this state already. Only another server is told, whose officer may have acknowledged it.
    Again,
    /// The group was already in this state, and one more user is now.
    AnotherUser,
    Raised {
        from: Urgency,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Everyone,
    NotInCall,
    /// Neither in the call nor invited to it.
    NotInvited,
}

impl GroupCx<'_, '_> {
    /// 6.3.3.1.16.
    pub(super) fn expire_emergency(&mut self) {
        if self.state.emergency.ends_at.is_some_and(|at| at <= self.cx.now) {
            self.stand_down(&McpttInfo::default(), None);
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// Returns the group to normal. `told` holds what the members are told besides: who cancelled, and which alert.
    pub(super) fn stand_down(&mut self, told: &McpttInfo, by: Option<ClientId>) {
        let from = self.state.emergency.urgency;
        // The operator's all-clear is in the gateway's name.
        let is_operator = |by: &str| by == self.cx.directory.own_identity();
        let user = told.calling_user_id.as_deref().filter(|by| !is_operator(by));
        self.share_all_clear();
        let is_own = !matches!(by, Some(ClientId::Focus(_)));
        self.share_standing_down(told.calling_user_id.as_ref().map(Id::new).as_ref(), is_own);
        self.unlist_urgency(told.calling_user_id.is_some() && user.is_none());
        self.set_urgency(Urgency::Normal);
        self.in_call(|call| call.note_all_clear());
        let place = Place::Beyond(self.id().clone());
        if self.cx.alerts.iter().any(|(_, alert)| alert.is_urgency() && alert.place == place) {
            let text = format_args!("the group returns to normal, but {} in a patched group stands", name(from));
            self.call_log().record_alarm(EventKind::Gateway, None, text);
        } else {
            self.call_log().record_alarm(EventKind::AllClear, user, format_args!("{} is over", name(from)));
        }
        self.in_call(|call| call.update_urgency_of_all(by, Some(told)));
        let mut info = told.clone();
        match from {
            Urgency::ImminentPeril => info.imminentperil_ind = Some(false),
            _ => info.emergency_ind = Some(false),
        }
        self.notify_members(Audience::NotInCall, None, &Content { info, ..Content::default() });
    }

    fn set_urgency(&mut self, urgency: Urgency) {
        let emergency = &mut self.state.emergency;
        let swaps_timers = emergency.urgency.max(urgency) == Urgency::Emergency;
        let limit = self.cx.directory.config.emergency_time_limit.filter(|_| urgency == Urgency::Emergency);
        emergency.urgency = urgency;
        emergency.raised_by.clear();
        emergency.changed_by = None;
        emergency.ends_at = limit.map(|limit| self.cx.now + limit);
        self.subscribers.data_changed();
        if urgency > Urgency::Normal {
            self.in_call(|call| call.hasten_absent());
        }
        if swaps_timers {
            self.in_call(|call| call.restart_call_timer());
        }
    }

    /// 6.3.3.1.11: a MESSAGE to affiliated clients.
    pub(super) fn notify_members(&mut self, audience: Audience, except: Option<ClientId>, content: &Content) {
        let hears_otherwise = |client| {
            self.call.running().is_some_and(|call| match audience {
                Audience::Everyone => false,
                Audience::NotInCall => call.is_joined(client),
                Audience::NotInvited => call.participants.contains_key(&client),
            })
        };
        let wanted = |client| Some(client) != except && !hears_otherwise(client);
        let clients: Vec<_> = self.state.clients().filter(|&(_, client)| wanted(client)).collect();
        for (member, client) in clients {
            self.notify_client(member, client, content.clone());
        }
    }

    pub(super) fn notify_client(&mut self, member: MemberIndex, client: ClientId, mut content: Content) {
        if let Some(adhoc) = self.state.kind.adhoc() {
            // Only its call tells of an ad hoc group's state, and an alert that made the group has a form of its own.
            let is_alert = content.info.alert_ind.is_some() && content.info.emergency_ind != Some(true);
            let is_receipt = content.info.alert_ind_rcvd.or(content.info.emergency_ind_rcvd).is_some();
            if !is_receipt && (!is_alert || adhoc.has_alert()) {
                return;
            } else if client.is_guest() {
                self.tell_user(member, content);
                return;
            }
        }
        let user = self.member_id(member).clone();
        content.info.request_uri = Some(user.to_string());
        content.info.calling_group_id = Some(self.config.id.clone());
        let delivery = Delivery { user, client: Some(client), content, exchange: None };
        self.cx.roles.fan_out(Lane::Notices, ToParticipating::Deliver(Box::new(delivery)));
    }

    /// Tells a newly affiliated client of the alerts and the state that it missed.
    pub(super) fn tell_newcomer(&mut self, member: MemberIndex, client: ClientId) {
        self.tell_of_regroup(member, client);
        self.tell_of_far_alerts(member, client);
        let emergency = &self.state.emergency;
        let invited = self.call.running().is_some_and(|call| call.participants.contains_key(&client));
        let raisers: Vec<_> = emergency.raised_by.iter().copied().filter(|_| !invited).collect();
        let states = raisers.iter().map(|&user| self.read().state_content(user, emergency.urgency));
        // An emergency's notification carries its user's alert.
        let carried = |user| emergency.urgency == Urgency::Emergency && raisers.contains(user);
        let alerts = emergency.alerts.keys().filter(|user| !carried(*user) && !self.is_focus(**user));
        let alerts = alerts.filter_map(|&user| self.read().alert_content(user));
        let missed: Vec<_> = states.chain(alerts).collect();
        for content in missed {
            self.notify_client(member, client, content);
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// Records an authorised wish to raise the group's state. What cannot be granted of it is owed to the user as an
    /// INFO (6.3.3.1.18).
    pub(super) fn declare(&mut self, member: MemberIndex, wish: Wish, content: &Content, owed: &mut Owed) -> Declared {
        let from = self.state.emergency.urgency;
        let in_emergency = McpttInfo { emergency_ind: Some(true), ..McpttInfo::default() };
        let mut new_alert = false;
        match wish {
            Wish::Emergency { alert: true } if self.read().may_alert(member) => {
                new_alert = self.record_alert(member, content)
            }
            Wish::Emergency { alert: true } => owed.info.push(McpttInfo { alert_ind: Some(false), ..in_emergency }),
            Wish::ImminentPeril if from == Urgency::Emergency => {
                owed.info.push(McpttInfo { imminentperil_ind: Some(false), ..in_emergency });
                self.list_peril_in_emergency(member, content);
                return Declared::Nothing;
            }
            _ if wish.is_urgent() => {}
            _ => return Declared::Nothing,
        }
        self.state.alert_relay.retract_all_clear();
        self.state.kind.adhoc_mut().into_iter().for_each(|adhoc| adhoc.note_declaration(&content.info));
        if wish.urgency() > from {
            self.set_urgency(wish.urgency());
            self.state.emergency.changed_by = Some(member);
        }
        let new_user = self.state.emergency.raised_by.insert(member);
        self.in_call(|call| {
            call.call.calling_user = member;
            call.align_floor_with_urgency();
        });
        self.share_call_for_help(HelpKind::of(wish.urgency()), member, content);
        let (listed, kind) = kinds_of(wish.urgency());
        if !self.state.fleet.is_applying {
            let user = self.read().speaker(member).clone();
            // Another server only echoes what a user of ours has done.
            if !self.is_focus(member) || self.cx.directory.find_user(&user).is_none() {
                self.cx.alerts.renew(&user, listed);
            }
        }
        if self.list_call_for_help(listed, member, content) {
            let user = self.read().speaker(member).clone();
            let text = format_args!("{user} declares {}", name(wish.urgency()));
            self.call_log().record_alarm(kind, Some(user.as_str()), text);
        }
        match wish.urgency() > from {
            true => Declared::Raised { from },
            // A call is news to the members each time. A re-INVITE may only be repeating its last body.
            false if new_user || new_alert || self.is_focus(member) || content.info.session_type.is_some() => {
                Declared::AnotherUser
            }
            false => Declared::Again,
        }
    }

    /// A declaration has come from another vehicle, ahead of any call.
    pub(super) fn announce_without_call(&mut self, declared: Declared, member: MemberIndex) {
        let from = match declared {
            Declared::Nothing | Declared::Again => return,
            Declared::AnotherUser => self.state.emergency.urgency,
            Declared::Raised { from } => from,
        };
        self.notify_members(Audience::Everyone, None, &self.read().state_content(member, from));
    }
}

impl CallCx<'_, '_> {
    /// Tells the others of a declaration: 10.1.1.4.7 step 6, 10.1.1.4.8 step 1 and their twins for joining and chat.
    pub(super) fn announce(&mut self, declared: Declared, member: MemberIndex, client: ClientId) {
        if !matches!(declared, Declared::Nothing | Declared::Again) {
            self.reopen();
        }
        match declared {
            Declared::Nothing => {}
            Declared::Again => {
                self.tell_focuses(client, &self.read().state_content(member, self.state.emergency.urgency))
            }
            // 11.1.1.4.3 step 6. The other end is told anew, at once or when it has answered.
            Declared::AnotherUser if self.rules().has_private_emergency || self.state.kind.adhoc().is_some() => {
                let participants = self.call.participants.iter_mut();
                participants
                    .filter(|(other, _)| **other != client)
                    .for_each(|(_, participant)| participant.told = Urgency::Normal);
                self.update_urgency_of_all(Some(client), None);
            }
            Declared::AnotherUser => {
                let content = self.read().state_content(member, self.state.emergency.urgency);
                self.notify_members(Audience::Everyone, Some(client), &content);
                self.tell_focuses(client, &content);
            }
            Declared::Raised { from } => {
                self.update_urgency_of_all(Some(client), None);
                self.invite_focuses(InviteFocuses::News);
                let audience = if self.config.kind == GroupKind::Chat {
                    self.invite_absent();
                    Audience::NotInvited
                } else {
                    Audience::NotInCall
                };
                self.notify_members(audience, Some(client), &self.read().state_content(member, from));
            }
        }
    }

    /// Another vehicle learns of urgency by messages of its own.
    fn is_vehicle(&self, client: ClientId) -> bool {
        matches!(client, ClientId::Focus(member) if self.call.vehicles.has_place(member))
    }

    fn note_all_clear(&mut self) {
        self.align_floor_with_urgency();
        self.call.calling_user = self.call.initiator.0;
    }

    fn update_urgency_of_all(&mut self, except: Option<ClientId>, told: Option<&McpttInfo>) {
        let clients: Vec<_> = self.call.present.values().copied().collect();
        for client in clients.into_iter().filter(|&client| Some(client) != except) {
            self.update_urgency_of(client, told);
        }
    }

    /// 6.3.3.1.6, 6.3.3.1.10 and 6.3.3.1.15: a re-INVITE for a participant whose idea of the call is out of date.
    pub(super) fn update_urgency_of(&mut self, client: ClientId, told: Option<&McpttInfo>) {
        let urgency = self.state.emergency.urgency;
        if !self.call.is_joined(client) || self.is_vehicle(client) {
            return;
        }
        let Some(participant) =
            self.call.participants.get_mut(&client).filter(|participant| participant.told != urgency)
        else {
            return;
        };
        let (role_dialog, from, calling_user) =
            (participant.role_dialog, std::mem::replace(&mut participant.told, urgency), self.call.calling_user);
        let member = participant.member;
        let raiser = match self.is_focus(member) {
            true if urgency > Urgency::Normal && self.raiser_for(member).is_none() => return,
            true => self.raiser_for(member),
            false => self.state.emergency.raised_by.iter().copied().max_by_key(|&member| member == calling_user),
        };
        let mut content = for_invite(self.read().state_content(raiser.unwrap_or(calling_user), from));
        content.info.request_uri = (!self.is_focus(member)).then(|| self.member(member).id.clone());
        if let Some(told) = told {
            content.info.calling_user_id.clone_from(&told.calling_user_id);
            content.info.alert_ind = told.alert_ind;
            content.info.originated_by.clone_from(&told.originated_by);
        }
        self.state.kind.adhoc().into_iter().for_each(|adhoc| adhoc.restate(&mut content.info));
        self.cx.roles.fan_out(Lane::Notices, ToParticipating::Reinvite(role_dialog, Box::new(content)));
    }

    /// A focus is not affiliated and gets no MESSAGE, so it hears of one more user in trouble by re-INVITE.
    fn tell_focuses(&mut self, except: ClientId, content: &Content) {
        let joined =
            self.call.participants.iter().filter(|&(&client, _)| client != except && self.call.is_joined(client));
        let focuses: Vec<_> = joined
            .filter(|&(&client, participant)| self.is_focus(participant.member) && !self.is_vehicle(client))
            .map(|(&client, _)| client)
            .collect();
        for client in focuses {
            let Some(participant) = self.call.participants.get_mut(&client) else {
                continue;
            };
            let is_remote = participant.media.as_ref().is_some_and(|media| media.fast_path_call.is_none());
            participant.far.behind_until = is_remote.then(|| self.cx.now + CROSSING_TIME);
            let change = ToParticipating::Reinvite(participant.role_dialog, Box::new(for_invite(content.clone())));
            self.cx.roles.fan_out(Lane::Notices, change);
        }
    }
}

impl GroupRef<'_> {
    /// 10.1.1.4.1.1 steps 6 and 7: what an invitation in the name of `caller` says of the group's state.
    pub(super) fn invitation_content(&self, caller: MemberIndex) -> Content {
        let emergency = &self.state.emergency;
        let mut content = for_invite(self.state_content(caller, emergency.urgency));
        if emergency.urgency == Urgency::Normal {
            content.resource_priority = None;
        } else if emergency.urgency == Urgency::Emergency && !emergency.raised_by.contains(&caller) {
            // An ordinary call in a group under emergency has its priority, but its caller is not the one in trouble.
            content = Content { info: self.in_name_of(caller), location: None, ..content };
        }
        content
    }

    /// The group's present state in the name of `user`, for a client that last knew it as `from`.
    fn state_content(&self, user: MemberIndex, from: Urgency) -> Content {
        let urgency = self.state.emergency.urgency;
        let mut content = Content { info: self.in_name_of(user), ..Content::default() };
        if urgency == Urgency::Emergency {
            content = self.alert_content(user).unwrap_or(content);
        }
        let indication = |state| (urgency == state || from == state).then_some(urgency == state);
        content.info.imminentperil_ind = indication(Urgency::ImminentPeril);
        content.info.emergency_ind = indication(Urgency::Emergency);
        if (from, urgency) == (Urgency::ImminentPeril, Urgency::Normal) {
            content.info.emergency_ind = Some(false);
        }
        content.resource_priority = Some(self.directory.config.resource_priority.of(urgency).to_owned());
        content
    }

    pub(super) fn in_name_of(&self, user: MemberIndex) -> McpttInfo {
        McpttInfo {
            calling_user_id: Some(self.speaker(user).to_string()),
            calling_group_id: self.group_id(),
            functional_alias_uri: self.alias_of(user),
            ..McpttInfo::default()
        }
    }

    /// 10.1.2.4.1.1 steps 14a and 15a, 10.1.2.4.1.2 step 6a: only chat calls have their Resource-Priority corrected.
    pub(super) fn needs_priority_corrected(&self, content: &Content, stood_down: bool) -> bool {
        let urgency = self.state.emergency.urgency;
        self.config.kind == GroupKind::Chat
            && (urgency > Urgency::Normal || stood_down)
            && !self.directory.config.resource_priority.is_claimed(content.resource_priority.as_deref(), urgency)
    }
}

/// An INVITE for an emergency always says whether there is an alert. In a MESSAGE, `false` would cancel one.
fn for_invite(mut content: Content) -> Content {
    if content.info.emergency_ind == Some(true) {
        content.info.alert_ind.get_or_insert(false);
    }
    content
}

fn name(urgency: Urgency) -> &'static str {
    match urgency {
        Urgency::Emergency => "an emergency",
        _ => "imminent peril",
    }
}
