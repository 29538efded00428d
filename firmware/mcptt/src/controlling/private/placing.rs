//! A private, first-to-answer or ambient listening call is placed (11.1.1.4.2, 11.1.6.4.2).

use bodies::info::ReleaseReason;
use bodies::{McpttInfo, SessionType};

use super::{CALLER, CallType, Private, Redirected, pair};
use crate::alerts::{Alert, Place};
use crate::boundary::{Media, PrivateRequest, RoleDialogId, Voice};
use crate::config::{Config, Group, MAX_PRIVATE_CALLS};
use crate::context::Context;
use crate::controlling::call::Participant;
use crate::controlling::kind::Kind;
use crate::controlling::{CallCx, Controlling, GroupCx, GroupState};
use crate::directory::{GroupIdentities, MemberIndex};
use crate::id::Id;
use crate::keys::require_private_key;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, Urgency};
use crate::warning::Warning;

const CLAUSE: &str = "11.1.1.4.2";

/// To how many users in all one user can have placed calls at a time. An emergency doubles it.
const MAX_CALLED: usize = 100;

pub(super) fn group_for(config: &Config, caller: &Id, callees: &[Id], kind: CallType) -> (Group, GroupIdentities) {
    let identities = GroupIdentities {
        group: Id::new(format!("the private call of {caller}")),
        members: [caller].into_iter().chain(callees).cloned().collect(),
    };
    let settings = Group {
        max_duration: config.private_call_limit,
        release_when_initiator_leaves: true,
        allow_emergency_call: !matches!(kind, CallType::Ambient(_)),
        allow_imminent_peril_call: false,
        ..Group::new("")
    };
    (settings, identities)
}

impl Controlling {
    pub(in crate::controlling) fn place_private_call(
        &mut self,
        cx: &mut Context,
        role_dialog: RoleDialogId,
        request: PrivateRequest,
    ) -> Result<(), Refusal> {
        let info = &request.content.info;
        let kind = match (info.session_type, info.ambient_listening_type) {
            (Some(SessionType::AmbientListening), Some(ambient)) => CallType::Ambient(ambient),
            (Some(SessionType::FirstToAnswer), _) => CallType::FirstToAnswer,
            _ => CallType::OneToOne,
        };
        let is_ambient = matches!(kind, CallType::Ambient(_));
        let calls_alias = info.call_to_functional_alias_ind == Some(true) && !is_ambient;
        let (mut callees, called_alias) = self.callees(cx, &request, calls_alias);
        // 11.1.1.3.1.1 step 12: who holds an alias is known only here. A private call is checked after its 300.
        if let Some(caller) = cx.directory.profile_of(&request.caller).filter(|_| calls_alias && !callees.is_empty())
            && kind == CallType::FirstToAnswer
        {
            callees.retain(|callee| caller.may_call_user(callee));
            require(!callees.is_empty(), || {
                Refusal::new(403, "11.1.1.3.1.1", "the user may call none of the users who hold the alias")
                    .warning(Warning::MAY_NOT_CALL_ANY)
                    .setting("user.may_call")
            })?;
        }
        let (settings, identities) = group_for(&cx.directory.config, &request.caller, &callees, kind);
        let private = Private {
            kind,
            floor_control: request.media.floor.is_some() || is_ambient,
            commencement: request.commencement,
            called_alias,
            location: request.content.location.clone(),
            answerer: None,
            refused: false,
            redirected: if kind == CallType::OneToOne { Redirected::of(info) } else { Redirected::default() },
        };
        let mut state = GroupState::new(Kind::Private(Box::new(private)));
        if let [callee] = &callees[..]
            && !is_ambient
            && self.has_private_emergency(cx, &request.caller, callee)
        {
            state.emergency.urgency = Urgency::Emergency;
        }
        let room = self.require_room(&request, callees.len());
        // Refusals are counted by caller, and a peer can make up any number of those.
        let caller = cx.directory.peer_of(&request.caller).map(|peer| cx.directory.peer(peer).domain.clone());
        let caller = caller.or_else(|| Some(cx.directory.profile_of(&request.caller)?.id.clone()));
        let ends =
            [caller.unwrap_or_else(|| "a peer".into()), request.targets.first().map(Id::to_string).unwrap_or_default()];
        let index = self.groups.make(settings, identities, state);
        let placed = self.try_visit(cx, index, |call| {
            call.place(role_dialog, request, calls_alias && kind == CallType::OneToOne, room)
        });
        if let (Err(refusal), CallType::Ambient(ambient)) = (&placed, kind) {
            cx.journal.audit_refusal(cx.now, ambient, [&ends[0], &ends[1]], &refusal.cause);
        }
        placed
    }

    /// In a fleet their last call may have run at another vehicle, and is then known here only from the officer's list.
    fn has_private_emergency(&self, cx: &Context, one: &Id, other: &Id) -> bool {
        let is_listed = |[user, with]: [&Id; 2]| {
            let is_it = |it: &Alert| it.kind == AlertKind::Emergency && it.place == Place::Private(with.clone());
            cx.directory.find_user(with).is_some() && cx.alerts.of(user).iter().any(|it| is_it(it) && !it.is_refused)
        };
        self.private_emergencies.pairs.contains(&pair(one, other))
            || (cx.fleet.own.is_some() && [[one, other], [other, one]].into_iter().any(is_listed))
    }

    pub(crate) fn forget_private_emergency(&mut self, one: &Id, other: &Id) {
        self.private_emergencies.forget(one, other);
    }

    /// Keeps one caller from using up another handset's sessions, or the gateway's ports.
    fn require_room(&self, request: &PrivateRequest, callees: usize) -> Result<(), Refusal> {
        let private = self.groups.made().filter(|(_, _, entry)| entry.state.kind.private().is_some());
        let own = private.filter(|(_, group, _)| *group.member(CALLER) == request.caller);
        let participants = own.filter_map(|(_, _, entry)| Some(entry.call.as_ref()?.participants.len()));
        let (calls, called) = participants
            .fold((0, 0), |(calls, called), participants| (calls + 1, called + participants.saturating_sub(1)));
        let share = if request.content.info.emergency_ind == Some(true) { 2 } else { 1 };
        require(calls == 0 || (calls < share * MAX_PRIVATE_CALLS && called + callees <= share * MAX_CALLED), || {
            Refusal::new(486, CLAUSE, format!("the user's private calls number {calls}, to {called} handsets"))
                .warning(Warning::TOO_MANY_PRIVATE_CALLS)
        })
    }

    /// The users to invite, as the directory spells them, and the alias by which they are called.
    fn callees(&self, cx: &Context, request: &PrivateRequest, calls_alias: bool) -> (Vec<Id>, Option<Id>) {
        let directory = cx.directory;
        let alias = match calls_alias {
            true => request.targets.first().cloned(),
            // After a 300 the caller names the user, and may still name the alias.
            false => request.content.info.called_functional_alias_uri.as_ref().map(Id::new),
        };
        let holders = alias.as_ref().map_or_else(Vec::new, |alias| self.holders_of_alias(cx, alias));
        let named = if calls_alias { &holders } else { &request.targets };
        let mut callees: Vec<Id> = Vec::new();
        for id in named.iter().map(|id| directory.site_user_id(id).unwrap_or(id)) {
            if *id != request.caller && !callees.contains(id) {
                callees.push(id.clone());
            }
        }
        let alias = alias.and_then(|alias| directory.alias_id(&alias));
        let alias = alias.filter(|_| callees.iter().all(|callee| holders.contains(callee)));
        (callees, alias)
    }
}

impl GroupCx<'_, '_> {
    /// 11.1.1.4.2 steps 5 to 13. With `redirects`, the caller is only told who holds the alias that it called.
    fn place(
        &mut self,
        role_dialog: RoleDialogId,
        request: PrivateRequest,
        redirects: bool,
        room: Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let voice = self.read().choose_voice(&request.media.voice, CLAUSE)?;
        let wish = Wish::read(&request.content.info, self.state.emergency.urgency)?;
        self.read().authorise(CALLER, wish, CLAUSE)?;
        self.read().check_resource_priority(&request.content, wish, CLAUSE)?;
        let first = self.config.members.get(1).ok_or_else(|| {
            Refusal::new(403, CLAUSE, "the call names no other user, or an alias that no one else has activated")
                .warning(Warning::NO_CALLED_PARTY)
        })?;
        require(!redirects, || {
            Refusal::new(300, CLAUSE, format!("the alias is held by {}", first.id))
                .info(McpttInfo { request_uri: Some(first.id.clone()), ..McpttInfo::default() })
        })?;
        room?;
        let is_first_to_answer = self.state.kind.private().is_some_and(|it| it.kind == CallType::FirstToAnswer);
        if !is_first_to_answer {
            require_private_key(&self.cx.directory.config, voice.key_mgmt.is_some())?;
        }

        self.open_call((CALLER, request.client), &voice, false)?.ring(role_dialog, request, wish, voice);
        Ok(())
    }
}

impl CallCx<'_, '_> {
    /// Gives the caller its place, and invites the others.
    fn ring(&mut self, role_dialog: RoleDialogId, request: PrivateRequest, wish: Wish, voice: Voice) {
        self.note_remote_initiation(&request.content.info);
        self.note_alias(CALLER, &request.content.info);
        self.disturb(CALLER, ReleaseReason::CallByListenedTo);
        let mut participant = Participant::new(role_dialog, CALLER, wish.urgency().max(self.state.emergency.urgency));
        self.declare(CALLER, wish, &request.content, &mut participant.owed);
        self.add_participant(request.client, participant);
        self.connect(request.client, Media { voice, ..request.media });
        let called_alias = self.state.kind.private().and_then(|private| private.called_alias.clone());
        for callee in 1..self.config.members.len() {
            // Noted now, so that giving the alias up while the call rings removes it.
            self.state.aliases.extend(called_alias.clone().map(|alias| (MemberIndex::Listed(callee), alias)));
            self.invite(MemberIndex::Listed(callee), None);
        }
        self.request_listening();
        self.begin_setup(CALLER);
    }
}
