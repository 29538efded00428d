//! A participant changes who is in an ad hoc call (17.4.5.1.1), or ends it for everyone (6.3.3.2.4 step 3A).

use std::ops::ControlFlow::{self, Continue};

use super::criteria::Criteria;
use super::placing::{Named, require_few_enough, require_someone, undetermined};
use super::{Basis, MAX_MEMBERS};
use crate::boundary::{ClientId, Content, Media, RoleDialogId, ToParticipating};
use crate::config::Right;
use crate::context::Context;
use crate::controlling::release::Release;
use crate::controlling::{CallCx, Controlling, GroupRef};
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::EventKind;
use crate::warning::Warning;

const CLAUSE: &str = "17.4.5.1.1";

/// One that has passed its checks.
struct Change {
    by: Id,
    added: Vec<Named>,
    removed: Vec<Id>,
    criteria: Option<Criteria>,
}

impl Controlling {
    /// A participant's re-INVITE, in a call of any kind.
    pub(in crate::controlling) fn update_call(
        &mut self,
        cx: &mut Context,
        role_dialog: RoleDialogId,
        mut content: Content,
        media: Media,
    ) {
        let Some(&(index, client)) = self.routes.role_dialogs.get(&role_dialog) else { return };
        match self.read_change(cx, (index, client), &mut content, &media) {
            Ok(None) => {}
            Ok(Some(change)) => self.apply_change(cx, index, change),
            Err(refusal) => return cx.roles.tell_participating(ToParticipating::Refuse(role_dialog, refusal)),
        }
        self.in_role_dialog(cx, role_dialog, |call, client| call.update(client, &content, media))
    }

    fn read_change(
        &self,
        cx: &Context,
        (index, client): (GroupIndex, ClientId),
        content: &mut Content,
        media: &Media,
    ) -> Result<Option<Change>, Refusal> {
        let Some(group) = self.groups.get(cx.directory, index) else { return Ok(None) };
        let participant = group.call.and_then(|call| call.participants.get(&client));
        let Some((adhoc, member)) = group.state.kind.adhoc().zip(participant.map(|it| it.member)) else {
            return Ok(None);
        };
        // The request repeats the call's mcptt-info (17.2.6.1.1 step 1), so only what differs is a change.
        let present = adhoc.criteria.as_ref().map(|criteria| &*criteria.text);
        let urgency = group.state.emergency.urgency;
        let wish = Wish::read(&content.info, urgency)?;
        // No participant is told of another's change, so a request for something else may repeat older criteria.
        let is_for_more = !content.listed.is_empty() || (wish != Wish::Nothing && wish.urgency() != urgency);
        let is_stale = |text: &str| is_for_more && adhoc.former_criteria.iter().any(|former| former == text);
        let criteria = content
            .info
            .participants_criteria
            .take()
            .filter(|text| Some(text.trim()) != present && !is_stale(text.trim()));
        if criteria.is_none() && content.listed.is_empty() {
            return Ok(None);
        }
        let info = &mut content.info;
        if wish.urgency() <= urgency {
            (info.emergency_ind, info.adhoc_emergency_ind, info.imminentperil_ind) = (None, None, None);
        } else {
            group.authorise(member, wish, CLAUSE).map_err(crate::adhoc::in_both_forms)?;
        }
        group.choose_voice_for(group.far_end(member, client), &media.voice, CLAUSE)?;
        require(group.has_right(member, Right::ToModifyAdhocGroupCallParticipantsInfo), || {
            may_not_change("the user may not change who is in an ad hoc call").setting("user.deny")
        })?;
        require_few_enough(content.listed.len().div_ceil(2), CLAUSE)?;

        let by = group.member_id(member).clone();
        let (leaving, coming): (Vec<_>, Vec<_>) = content.listed.iter().cloned().partition(|entry| is_removal(entry));
        let (added, removed) = (self.resolve(cx, &by, &coming), self.resolve(cx, &by, &leaving));
        if !coming.is_empty() && leaving.is_empty() {
            require_someone(cx, &added, CLAUSE)?;
        }
        let removed = removed.into_iter().map(|(user, _)| user).filter(|user| adhoc.basis_of(user).is_some());
        let criteria =
            criteria.as_deref().map(Criteria::parse).transpose().map_err(|cause| undetermined(CLAUSE, cause))?;
        if let Some(criteria) = &criteria {
            self.require_anyone_to_meet(cx, criteria, group.member_id(super::CALLER))?;
        }
        let change = Change { by, added, removed: removed.collect(), criteria };
        group.check_change(member, &change)?;
        Ok(Some(change))
    }

    /// A slip of the finger must not empty the call. Distances and other agencies' users are known only later.
    fn require_anyone_to_meet(&self, cx: &Context, criteria: &Criteria, caller: &Id) -> Result<(), Refusal> {
        let directory = cx.directory;
        let matcher = criteria.matcher(directory, |alias| self.holders_if_known(cx, alias));
        let mut users = directory.users_from(0).map(|(_, user)| (directory.user_id(user), directory.user(user)));
        let may_be_met = !criteria.agencies(directory).is_empty()
            || matcher.holders().any(|holder| directory.find_user(holder).is_none())
            || users.any(|(id, user)| id != caller && matcher.fits(directory, id, &user.labels));
        require(may_be_met, || {
            undetermined(CLAUSE, format!("no user meets the criteria {:?}, so the call stays as it is", criteria.text))
        })
    }

    fn apply_change(&mut self, cx: &mut Context, index: GroupIndex, Change { by, added, removed, criteria }: Change) {
        let names = |users: &mut dyn Iterator<Item = &Id>| users.map(Id::as_str).collect::<Vec<_>>().join(", ");
        let said = [
            (!added.is_empty()).then(|| format!("adds {}", names(&mut added.iter().map(|(user, _)| user)))),
            (!removed.is_empty()).then(|| format!("removes {}", names(&mut removed.iter()))),
            criteria.as_ref().map(|criteria| format!("changes the criteria to {:?}", criteria.text)),
        ];
        self.enrol_named(index, added.clone());
        let Some(mut roll) = self.roll(index) else { return };
        removed.iter().for_each(|user| _ = roll.enrol(user, Basis::Removed));
        criteria.into_iter().for_each(|criteria| roll.adhoc.set_criteria(criteria));
        roll.adhoc.review_at = Some(cx.now);
        self.visit(cx, index, |group| {
            for what in said.into_iter().flatten() {
                group.call_log().record_alarm(EventKind::Gateway, Some(by.as_str()), format_args!("{by} {what}"));
            }
            group.in_call(|call| added.iter().for_each(|(user, _)| call.ask_again(user)));
        });
    }
}

impl GroupRef<'_> {
    fn check_change(&self, by: MemberIndex, change: &Change) -> Result<(), Refusal> {
        let Some(adhoc) = self.state.kind.adhoc() else { return Ok(()) };
        let may_call = |profile: &crate::config::User| {
            profile.may_call_adhoc(change.added.iter().map(|(user, _)| user), change.criteria.is_some())
        };
        require(self.profile(by).is_none_or(may_call), || {
            may_not_change("the user may call only certain users").setting("user.may_call")
        })?;
        for user in &change.removed {
            let is_kept =
                self.find_member(user).is_some_and(|member| self.is_caller(member) || self.is_in_trouble(member));
            require(!is_kept, || {
                may_not_change(&format!("{user} has placed the call or needs help, and so stays in it"))
            })?;
        }
        let is_wanted = |user: &Id| adhoc.basis_of(user).is_some_and(Basis::is_wanted);
        let new = change.added.iter().filter(|(user, _)| !is_wanted(user)).count();
        let counts = |at: &usize| {
            let invitee = &adhoc.invitees[*at];
            invitee.basis == Basis::Listed || (invitee.basis.is_wanted() && invitee.obstacle.is_none())
        };
        let staying = (1..adhoc.invitees.len())
            .filter(counts)
            .filter(|&at| !change.removed.contains(&self.identities.members[at]));
        if new > 0 {
            require_few_enough(staying.count() + new, CLAUSE)?;
        }
        require(adhoc.invitees.len() + new <= MAX_MEMBERS, || {
            Refusal::new(403, CLAUSE, format!("{MAX_MEMBERS} users have been asked into this call"))
                .warning(Warning::TOO_MANY_ADHOC_PARTICIPANTS)
        })
    }
}

impl CallCx<'_, '_> {
    /// Someone who is added again is rung again, even after hanging up.
    fn ask_again(&mut self, user: &Id) {
        let Some(member) = self.read().find_member(user) else { return };
        let clients = self.state.affiliated.get(&member).into_iter().flat_map(|clients| clients.keys().copied());
        for client in clients.collect::<Vec<_>>() {
            self.call.declined.remove(&client);
            self.offer_late_entry(member, client);
        }
    }

    /// By local policy only the caller can, and not while another user needs help. Its own BYE follows either way.
    pub(in crate::controlling) fn release_for_all(&mut self, client: ClientId) -> ControlFlow<Release> {
        let caller = self.call.initiator.0;
        let is_caller = self.call.participants.get(&client).is_some_and(|it| it.member == caller);
        let another_in_trouble = self.state.emergency.raised_by.iter().any(|&member| member != caller);
        if self.state.kind.adhoc().is_none() || !is_caller || another_in_trouble {
            return Continue(());
        }
        self.release_once_heard("its caller ended it")
    }
}

fn may_not_change(cause: &str) -> Refusal {
    Refusal::new(403, CLAUSE, cause).warning(Warning::MAY_NOT_CHANGE_ADHOC)
}

/// 17.2.6.1.1 step 2. An entry with no method is taken for an invitation.
fn is_removal(entry: &str) -> bool {
    entry.split([';', '?', '&']).skip(1).any(|parameter| parameter.trim().eq_ignore_ascii_case("method=BYE"))
}
