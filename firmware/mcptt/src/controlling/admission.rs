//! The checks that a call request must pass, in the order of their clauses.

use bodies::sdp::Format;
use bodies::{McpttInfo, SessionType};

use super::GroupRef;
use crate::boundary::{CallRequest, ClientId, Content, Features, Voice};
use crate::config::GroupKind;
use crate::directory::MemberIndex;
use crate::id::Id;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

/// A request that has passed every check.
pub(super) struct Admitted {
    pub(super) member: MemberIndex,
    pub(super) client: ClientId,
    pub(super) wish: Wish,
    pub(super) voice: Voice,
    /// The participant who must make room.
    pub(super) displaces: Option<ClientId>,
}

impl GroupRef<'_> {
    pub(super) fn admit(&self, request: &CallRequest) -> Result<Admitted, Refusal> {
        if let Some(adhoc) = self.state.kind.adhoc() {
            return self.admit_to_adhoc(adhoc, request);
        }
        // The participating function has then checked none of the rights that a call of this group needs.
        require(!crate::adhoc::is_adhoc(&request.content.info), || {
            let is_chat = self.config.kind == GroupKind::Chat;
            Refusal::new(404, "6.3.5.2", format!("{} is no ad hoc group", self.config.id)).warning(if is_chat {
                Warning::GROUP_IS_CHAT
            } else {
                Warning::GROUP_IS_PREARRANGED
            })
        })?;
        if let Some(slot) = request.vehicle {
            return self.admit_vehicle(request, slot);
        }
        if let Some(aid) = request.focus {
            return self.admit_focus(request, aid);
        }
        match (&request.session, request.content.info.session_type) {
            (Some(_), _) => self.admit_rejoin(request),
            (None, _) if self.called_through(&request.content.info).is_some() => match self.config.kind {
                GroupKind::Chat => self.admit_chat(request),
                GroupKind::Prearranged => self.admit_prearranged(request),
            },
            (None, Some(SessionType::Chat)) => self.admit_chat(request),
            (None, _) => self.admit_prearranged(request),
        }
    }

    /// 10.1.1.4.2 steps 2 to 15d.
    fn admit_prearranged(&self, request: &CallRequest) -> Result<Admitted, Refusal> {
        const CLAUSE: &str = "10.1.1.4.2";
        let voice = self.choose_voice_of_caller(request, CLAUSE)?;
        request.features.require_both(CLAUSE)?;
        let wish = Wish::read(&request.content.info, self.state.emergency.urgency)?;
        let member = self.check_group_document(request, wish)?;
        self.require_usable(CLAUSE)?;
        self.authorise(member, wish, CLAUSE)?;
        self.check_resource_priority(&request.content, wish, CLAUSE)?;
        // 10.1.1.5.5 has these two checks the other way round.
        if self.call.is_none() && self.called_through(&request.content.info).is_some() {
            self.require_may_initiate(member)?;
        }
        if !wish.is_urgent() {
            self.require_affiliated(member, request.party.client, CLAUSE)?;
        }
        if self.call.is_some() {
            self.require_may_join(member, Warning::MAY_NOT_JOIN, CLAUSE)?;
        } else {
            self.require_may_initiate(member)?;
            self.require_quorum(member)?;
        }
        self.admit_if_room(member, request.party.client, wish, voice, CLAUSE)
    }

    /// 10.1.2.4.1.1 steps 2 to 12. Any member may affiliate implicitly, so step 6 refuses no one whom step 4 let by.
    fn admit_chat(&self, request: &CallRequest) -> Result<Admitted, Refusal> {
        const CLAUSE: &str = "10.1.2.4.1.1";
        request.features.require_both(CLAUSE)?;
        let wish = Wish::read(&request.content.info, self.state.emergency.urgency)?;
        let member = self.check_group_document(request, wish)?;
        self.require_usable(CLAUSE)?;
        self.require_may_join(member, Warning::MAY_NOT_JOIN_CHAT, "6.3.5.3")?;
        self.authorise(member, wish, CLAUSE)?;
        self.check_resource_priority(&request.content, wish, CLAUSE)?;
        let voice = self.choose_voice_of_caller(request, CLAUSE)?;
        self.admit_if_room(member, request.party.client, wish, voice, CLAUSE)
    }

    /// 10.1.1.4.5.1 steps 3 to 10. A rejoin that declares an emergency is checked and honoured like any other.
    fn admit_rejoin(&self, request: &CallRequest) -> Result<Admitted, Refusal> {
        const CLAUSE: &str = "10.1.1.4.5.1";
        let voice = self.choose_voice_of_caller(request, CLAUSE)?;
        request.features.require_both(CLAUSE)?;
        let member = self.eligible(&request.party, CLAUSE).map_err(|refusal| refusal.warning(Warning::MAY_NOT_JOIN))?;
        self.require_may_join(member, Warning::MAY_NOT_JOIN, CLAUSE)?;
        self.require_affiliated(member, request.party.client, CLAUSE)?;
        let wish = Wish::read(&request.content.info, self.state.emergency.urgency)?;
        self.authorise(member, wish, CLAUSE)?;
        self.admit_if_room(member, request.party.client, wish, voice, CLAUSE)
    }

    /// The last check of each procedure.
    pub(super) fn admit_if_room(
        &self,
        member: MemberIndex,
        client: ClientId,
        wish: Wish,
        voice: Voice,
        clause: &'static str,
    ) -> Result<Admitted, Refusal> {
        Ok(Admitted { member, client, wish, voice, displaces: self.find_room(client, wish, clause)? })
    }

    pub(super) fn require_enabled(&self) -> Result<(), Refusal> {
        require(!self.config.disabled, || {
            Refusal::new(403, "6.3.5.2", format!("{} is disabled", self.config.id))
                .warning(Warning::GROUP_DISABLED)
                .setting("group.disabled")
        })
    }

    /// 6.3.5.2: the group exists, and what it is cannot be found out here.
    pub(super) fn require_document(&self) -> Result<(), Refusal> {
        require(!self.config.lacks_document, || {
            let cause = format!("the document of {} is not on this vehicle; copy it here and reload", self.config.id);
            Refusal::new(500, "6.3.5.2", cause).warning(Warning::NO_GROUP_DOCUMENT).setting("group.document")
        })
    }

    /// 6.3.5.2 steps 4a, 5 and 6.
    fn check_group_document(&self, request: &CallRequest, wish: Wish) -> Result<MemberIndex, Refusal> {
        const CLAUSE: &str = "6.3.5.2";
        let id = &self.config.id;
        self.require_document()?;
        self.require_enabled()?;
        self.check_regrouping(&request.content.info, wish)?;
        if self.called_through(&request.content.info).is_some() {
            let warning = if self.config.kind == GroupKind::Chat {
                Warning::MAY_NOT_JOIN_CHAT
            } else {
                Warning::MAY_NOT_INITIATE
            };
            return self.eligible(&request.party, "10.1.1.5.5").map_err(|refusal| refusal.warning(warning));
        }
        let member = self.eligible(&request.party, CLAUSE).map_err(|refusal| refusal.warning(Warning::NOT_A_MEMBER))?;
        let (expected, warning, kind) = match self.config.kind {
            GroupKind::Prearranged => (SessionType::Prearranged, Warning::GROUP_IS_PREARRANGED, "prearranged"),
            GroupKind::Chat => (SessionType::Chat, Warning::GROUP_IS_CHAT, "chat"),
        };
        require(request.content.info.session_type == Some(expected), || {
            let cause = format!("{id} is a {kind} group, and the handset asked for another kind of call");
            Refusal::new(404, CLAUSE, cause).warning(warning).setting("group.kind")
        })?;
        Ok(member)
    }

    pub(super) fn require_usable(&self, clause: &'static str) -> Result<(), Refusal> {
        require(!self.config.preconfigured_only, || {
            Refusal::new(403, clause, format!("{} is only a template for regrouping", self.config.id))
                .warning(Warning::PRECONFIGURED_CALL)
                .setting("group.preconfigured_only")
        })
    }

    /// The first offered format, except that SRTP cannot be repacked, so a protected call has one format for all.
    pub(super) fn choose_voice(&self, offer: &Voice, clause: &'static str) -> Result<Voice, Refusal> {
        let protected = offer.protected || self.config.protect_media;
        let running = self.call.map(|call| &call.voice);
        require(running.is_none_or(|voice| voice.protected == protected), || {
            Refusal::new(488, clause, "encrypted and plain voice cannot share a call")
        })?;
        let fixed = running.filter(|voice| voice.protected).and_then(|voice| voice.formats.first());
        let fits = |format: &&Format| {
            fixed.is_none_or(|fixed| (fixed.payload_type, fixed.packing) == (format.payload_type, format.packing))
        };
        let format = offer.formats.iter().find(fits).ok_or_else(|| {
            Refusal::new(488, clause, "the call is encrypted, and uses another payload type or packing")
        })?;
        Ok(Voice { formats: vec![format.clone()], protected, ..offer.clone() })
    }

    /// 6.3.3.1.13.2 and 6.3.3.1.13.5, with the refusals of 6.3.3.1.14 and 10.1.1.4.2 step 11.
    pub(super) fn authorise(&self, member: MemberIndex, wish: Wish, clause: &'static str) -> Result<(), Refusal> {
        let none = McpttInfo::default;
        let (what, group_allows, group_key, info) = match wish.urgency() {
            Urgency::Normal => return Ok(()),
            _ if self.is_focus(member) => return Ok(()),
            Urgency::Emergency => (
                "an emergency",
                self.config.allow_emergency_call,
                "group.allow_emergency_call",
                McpttInfo { emergency_ind: Some(false), alert_ind: Some(false), ..none() },
            ),
            Urgency::ImminentPeril => (
                "an imminent peril",
                self.config.allow_imminent_peril_call,
                "group.allow_imminent_peril_call",
                McpttInfo { imminentperil_ind: Some(false), ..none() },
            ),
        };
        let user_may =
            self.profile(member).is_some_and(|user| self.profile_allows_urgency(member, user, wish.urgency()));
        require(user_may && group_allows, || {
            Refusal::new(403, clause, format!("the user may not make {what} call here"))
                .setting(if user_may { group_key } else { "user.deny" })
                .info(info)
        })
    }

    /// 10.1.1.4.2 step 12: a priority value needs an indication or a group state to match.
    pub(super) fn check_resource_priority(
        &self,
        content: &Content,
        wish: Wish,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        let values = &self.directory.config.resource_priority;
        // The lower value is harmless beside a higher state, and must not be what stops an emergency call.
        let earned = wish.urgency().max(self.state.emergency.urgency);
        let unearned = [Urgency::ImminentPeril, Urgency::Emergency]
            .into_iter()
            .any(|urgency| urgency > earned && values.is_claimed(content.resource_priority.as_deref(), urgency));
        require(!unearned || values.is_claimed(content.resource_priority.as_deref(), earned), || {
            Refusal::new(403, clause, "Resource-Priority claims an urgency that the call does not have")
                .setting("gateway.resource_priority")
        })
    }

    fn require_affiliated(&self, member: MemberIndex, client: ClientId, clause: &'static str) -> Result<(), Refusal> {
        require(self.state.is_affiliated(member, client), || self.not_affiliated(self.member_id(member), clause))
    }

    pub(super) fn not_affiliated(&self, user: &Id, clause: &'static str) -> Refusal {
        Refusal::new(403, clause, format!("{user} is not affiliated to {}", self.config.id))
            .warning(Warning::NOT_AFFILIATED)
            .setting("user.implicit_affiliations")
    }

    /// 6.3.5.3.
    fn require_may_join(&self, member: MemberIndex, warning: Warning, clause: &'static str) -> Result<(), Refusal> {
        require(self.member(member).may_join, || {
            Refusal::new(403, clause, format!("the user may not join calls of {}", self.config.id))
                .warning(warning)
                .setting("group.may_not_join")
        })
    }

    /// 6.3.5.4.
    fn require_may_initiate(&self, member: MemberIndex) -> Result<(), Refusal> {
        require(self.member(member).may_initiate, || {
            Refusal::new(403, "10.1.1.4.2", format!("the user may not start calls of {}", self.config.id))
                .warning(Warning::MAY_NOT_INITIATE)
                .setting("group.may_not_initiate")
        })
    }

    /// 10.1.1.4.2 step 14 g i. The caller counts: it is affiliated, or is about to be.
    fn require_quorum(&self, caller: MemberIndex) -> Result<(), Refusal> {
        let abandoned = |cause: String, key| {
            Refusal::new(480, "10.1.1.4.2", cause).warning(Warning::ABANDONED_WITHOUT_REQUIRED).setting(key)
        };
        let count = self.state.affiliated_anywhere() + usize::from(!self.state.is_affiliated_anywhere(caller));
        let needed = self.config.min_affiliated;
        require(count >= needed, || {
            abandoned(format!("{count} members are affiliated, and a call needs {needed}"), "group.min_affiliated")
        })?;
        let is_absent = |index| index != caller && !self.state.is_affiliated_anywhere(index);
        let mut members = self.config.members.iter().enumerate();
        match members.find(|&(index, member)| member.affiliation_required && is_absent(MemberIndex::Listed(index))) {
            Some((_, member)) => {
                Err(abandoned(format!("{} is not affiliated", member.id), "group.affiliation_required"))
            }
            None => Ok(()),
        }
    }

    /// 10.1.1.4.2 step 15d. By local policy, a priority call displaces the least important listener from a full call.
    fn find_room(&self, client: ClientId, wish: Wish, clause: &'static str) -> Result<Option<ClientId>, Refusal> {
        let Some(call) = self.call else { return Ok(None) };
        let returning = call.participants.get(&client).is_some_and(|participant| participant.media.is_some());
        if returning || self.config.max_participants.is_none_or(|limit| call.present.len() < limit + call.uncounted()) {
            return Ok(None);
        }
        let talkers = call.talkers();
        let candidates = call.participants.iter().filter(|&(&client, participant)| {
            let broadcasts = call.broadcast && client == call.initiator.1;
            wish.is_urgent()
                && !broadcasts
                && participant.member != MemberIndex::Announcer
                && !self.is_focus(participant.member)
                && call.is_joined(client)
                && !self.state.emergency.raised_by.contains(&participant.member)
        });
        let least = candidates.min_by_key(|(_, participant)| {
            (
                talkers.contains(&participant.member),
                self.member(participant.member).required,
                self.floor_priority(participant.member),
            )
        });
        least.map(|(&client, _)| Some(client)).ok_or_else(|| {
            Refusal::new(486, clause, format!("the call of {} is full", self.config.id))
                .warning(Warning::TOO_MANY_PARTICIPANTS)
                .setting("group.max_participants")
        })
    }
}

impl Features {
    pub(super) fn require_both(self, clause: &'static str) -> Result<(), Refusal> {
        require(self.mcptt, || Refusal::new(403, clause, "Accept-Contact lacks the g.3gpp.mcptt feature tag"))?;
        self.require_icsi(clause)
    }

    pub(super) fn require_icsi(self, clause: &'static str) -> Result<(), Refusal> {
        require(self.icsi, || Refusal::new(403, clause, "Accept-Contact lacks the MCPTT ICSI in g.3gpp.icsi-ref"))
    }
}
