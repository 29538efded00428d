//! A user's settings forward a private call: at once (11.1.1.3.2 step 4), or when it is not answered (step 6, 6.3.2.5).
//!
//! The user's handsets may be at several vehicles, and the call may be a peer's. So this stands between the roles,
//! where all of a call's invitations pass, and has no part in any dialog.

use std::collections::BTreeMap;
use std::time::Duration;

use bodies::McpttInfo;
use bodies::info::RequestType;
use bodies::redirection::ForwardingReason;

use crate::boundary::{
    ExchangeId, Features, Invitation, PrivateMessage, Progress, RoleDialogId, ToControlling, ToParticipating,
};
use crate::config::{AnswerMode, Forwarding, Right, Service};
use crate::directory::UserIndex;
use crate::id::Id;
use crate::participating::timers::Timer;
use crate::participating::{Participating, ParticipatingCx};
use crate::redirection::{self, Way, require_no_loop};
use crate::refusal::{Refusal, require};
use crate::status::AbsenceReason;
use crate::warning::Warning;

const CLAUSE: &str = "11.1.1.3.2";

/// How long an emergency rings for a user whose calls are otherwise forwarded at once.
const EMERGENCY_RING: Duration = Duration::from_secs(10);

/// The MESSAGE must not overtake the refusal, which a pre-established session gets on another path.
const AFTER_REFUSAL: Duration = Duration::from_millis(50);

/// Each entry stands for an invitation or a SIP transaction, and so is bounded with those.
#[derive(Default)]
pub(in crate::participating) struct Forwardings {
    /// The calls for which TNP1 runs, each by its first dialog.
    ringing: BTreeMap<RoleDialogId, Ringing>,
    /// Leads from each of their dialogs to that one.
    calls: BTreeMap<RoleDialogId, RoleDialogId>,
    /// The MESSAGEs that wait to be sent, or for their outcome.
    requests: BTreeMap<ExchangeId, Plan>,
}

struct Ringing {
    focus: Option<String>,
    /// The dialogs of the handsets that may yet answer.
    live: Vec<RoleDialogId>,
    /// Those of the handsets that will not. The controlling function has not been told.
    missed: Vec<(RoleDialogId, Refusal)>,
    /// How many handsets are yet to be invited.
    awaited: usize,
    plan: Plan,
}

/// What is to become of a call.
struct Plan {
    caller: Id,
    by: Id,
    /// For the caller. With warning 175 `request` follows it.
    refusal: Refusal,
    request: McpttInfo,
}

impl Participating {
    pub(crate) fn may_forward_calls(&self) -> bool {
        !self.forwardings.calls.is_empty()
    }
}

impl ParticipatingCx<'_, '_> {
    /// Returns whether the invitation is disposed of. `holders` are those of the target, if it is an alias of ours.
    pub(crate) fn apply_forwarding(
        &mut self,
        dialog: RoleDialogId,
        invitation: &mut Invitation,
        (user, setting): (UserIndex, &Forwarding),
        holders: Option<Vec<Id>>,
    ) -> bool {
        let (info, by) = (&invitation.content.info, self.cx.directory.user_id(user));
        let is_emergency = info.emergency_ind == Some(true);
        // Whoever takes an announced transfer has just answered.
        if !self.cx.directory.user(user).rights.allows(Right::CallForwarding)
            || invitation.focus.is_none()
            || redirection::replaces(info).is_some()
        {
            return false;
        }
        let is_watched = self.state.forwardings.calls.contains_key(&dialog);
        if !is_watched && invitation.client.is_some() {
            self.watch_further_handset(dialog, invitation, by);
        } else if !is_watched {
            let Some(plan) = self.plan_forwarding(info, by, setting, holders) else { return false };
            let has_handset =
                self.state.has_handset(user) || self.cx.fleet.users.elsewhere.handsets_of(by).next().is_some();
            // Forwarding rests on the caller's handset, so an emergency is first offered to the user it is meant for.
            let Some(wait) = setting.after.or(is_emergency.then_some(EMERGENCY_RING)).filter(|_| has_handset) else {
                self.forward(&[dialog], plan);
                return true;
            };
            let (focus, live) = (invitation.focus.clone(), vec![dialog]);
            self.state
                .forwardings
                .ringing
                .insert(dialog, Ringing { focus, live, missed: Vec::new(), awaited: 0, plan });
            self.state.forwardings.calls.insert(dialog, dialog);
            self.state.timers.set(Timer::NoAnswer(dialog), Some(self.cx.now + wait));
        }
        // This user is away, and a radio that lies in a locker must not take the emergency by itself.
        if setting.after.is_none() && self.state.forwardings.calls.contains_key(&dialog) {
            invitation.commencement.asked = Some(AnswerMode::Manual);
        }
        false
    }

    fn watch_further_handset(&mut self, dialog: RoleDialogId, invitation: &Invitation, by: &Id) {
        let Forwardings { ringing, calls, .. } = &mut self.state.forwardings;
        let expects_it = |it: &Ringing| it.awaited > 0 && it.focus == invitation.focus && it.plan.by == *by;
        if let Some((&call, ringing)) = ringing.iter_mut().find(|(_, it)| expects_it(it)) {
            ringing.awaited -= 1;
            ringing.live.push(dialog);
            calls.insert(dialog, call);
        }
    }

    /// Why the caller could not be asked to call `target`, or an emergency would then ring for no one.
    fn dead_end(&self, caller: &Id, target: &Id, is_emergency: bool) -> Option<String> {
        let directory = self.cx.directory;
        let barred = |id, service| directory.require_service_with(directory.peer_of(id)?, service).err();
        if let Some(refusal) = barred(caller, Service::TransferAndForwarding) {
            return Some(refusal.cause);
        } else if !is_emergency {
            return None;
        }
        let Some(index) = directory.find_user(target) else {
            return barred(target, Service::PrivateCalls).map(|refusal| refusal.cause);
        };
        let user = directory.user(index);
        let has_handset =
            self.state.has_handset(index) || self.cx.fleet.users.elsewhere.handsets_of(target).next().is_some();
        if !has_handset && user.forwarding.is_none() {
            return Some(format!("{target} is not signed on"));
        }
        user.require_callable_adhoc(caller).is_err().then(|| format!("{target} takes no calls from {caller}"))
    }

    /// `None` if the call is better left to the user called.
    fn plan_forwarding(
        &mut self,
        info: &McpttInfo,
        by: &Id,
        setting: &Forwarding,
        holders: Option<Vec<Id>>,
    ) -> Option<Plan> {
        let (caller, earlier) = (Id::or_empty(info.calling_user_id.as_ref()), redirection::earlier(info));
        let (named, key) = (Id::new(&setting.target), setting_key(setting.target_is_alias));
        let is_new = |target: &Id| require_no_loop(earlier, [&caller, by, target], CLAUSE);
        let holder = holders.as_ref().and_then(|all| all.iter().find(|it| is_new(it).is_ok()));
        let allowed = self.require_within_limits(info, setting).and_then(|()| is_new(&named));
        let obstacle = match &allowed {
            Ok(()) if holders.is_some() && holder.is_none() => Some(format!("no one else holds {named}")),
            Err(refusal) if info.emergency_ind == Some(true) => Some(refusal.cause.clone()),
            Ok(()) => self.dead_end(&caller, holder.unwrap_or(&named), info.emergency_ind == Some(true)),
            Err(_) => None,
        };
        if let Some(obstacle) = obstacle {
            let why = Refusal::new(0, CLAUSE, format!("the call from {caller} is not forwarded: {obstacle}"));
            self.cx.journal.floor_trouble(self.cx.now, by.as_str(), "call", &why.setting(key));
            return None;
        }
        let forwarded = || {
            let cause = format!("{by} forwards the call to {named}, whom the caller's handset is asked to call");
            Refusal::new(480, CLAUSE, cause).warning(Warning::FORWARDED).setting(key)
        };
        let reason = if setting.after.is_none() { ForwardingReason::Immediate } else { ForwardingReason::NoAnswer };
        // 6.3.2.6.
        let request = McpttInfo {
            request_type: Some(RequestType::ForwardPrivateCall),
            calling_user_id: Some(by.to_string()),
            call_to_functional_alias_ind: Some(setting.target_is_alias),
            redirection: redirection::with(|it| {
                it.earlier = earlier.to_vec();
                it.forwarding.reason = Some(reason);
                it.forwarding.original_target = Some(named.to_string());
                it.forwarding.by_alias.clone_from(&info.called_functional_alias_uri);
            }),
            ..McpttInfo::default()
        };
        Some(Plan { refusal: allowed.err().unwrap_or_else(forwarded), caller, by: by.clone(), request })
    }

    /// Step 4a, and step 6a or 6.3.2.5 step 1.
    fn require_within_limits(&self, info: &McpttInfo, setting: &Forwarding) -> Result<(), Refusal> {
        let is_immediate = setting.after.is_none();
        let count = redirection::earlier(info).iter().filter(|it| it.is_immediate() == is_immediate).count();
        let refusal = |cause: String| Refusal::new(403, CLAUSE, cause).warning(Warning::TOO_MANY_FORWARDINGS);
        match is_immediate {
            true => require(count < self.cx.directory.config.max_immediate_forwardings, || {
                refusal(format!("the call has reached its limit of immediate forwardings, which is {count}"))
                    .setting("gateway.max_immediate_forwardings")
            }),
            false => require(count == 0, || {
                refusal("no answer, and the call was forwarded once already by hand or for want of one".into())
            }),
        }
    }

    /// Follows what the invited handsets say. Returns true if the controlling function is not to hear it.
    /// `is_relayed` says that the call is a peer's, which rings only one handset.
    pub(crate) fn keeps_for_forwarding(&mut self, message: &ToControlling, is_relayed: bool) -> bool {
        use ToControlling as M;
        let (M::Forked(dialog, _) | M::Progress(dialog, ..) | M::Answered(dialog, _) | M::Refused(dialog, _)) = message
        else {
            return false;
        };
        let Forwardings { ringing, calls, .. } = &mut self.state.forwardings;
        let Some((call, ringing)) = calls.get(dialog).and_then(|call| Some((*call, ringing.get_mut(call)?))) else {
            return false;
        };
        match message {
            // A caller who has been answered can no longer be told that the call is forwarded.
            M::Progress(_, progress, _) => return *progress == Progress::Unconfirmed,
            M::Forked(_, clients) => {
                ringing.awaited += if is_relayed { 1 } else { clients.len() };
                ringing.live.retain(|it| it != dialog);
                calls.remove(dialog);
            }
            M::Refused(_, refusal) if is_for_want_of_answer(refusal) => {
                ringing.live.retain(|it| it != dialog);
                ringing.missed.push((*dialog, refusal.clone()));
                if ringing.live.is_empty() && ringing.awaited == 0 {
                    self.expire_no_answer(call);
                }
                return true;
            }
            M::Refused(_, refusal) if refusal.warning != Some(Warning::FORWARDED) => self.stop_awaiting_answer(*dialog),
            _ => self.leave_unforwarded(call),
        }
        false
    }

    /// One of a call's invitations is over.
    pub(crate) fn stop_awaiting_answer(&mut self, dialog: RoleDialogId) {
        let Forwardings { ringing, calls, .. } = &mut self.state.forwardings;
        let Some((call, ringing)) = calls.remove(&dialog).and_then(|call| Some((call, ringing.get_mut(&call)?))) else {
            return;
        };
        ringing.live.retain(|it| *it != dialog);
        ringing.missed.retain(|(it, _)| *it != dialog);
        if ringing.live.is_empty() && ringing.awaited == 0 {
            self.leave_unforwarded(call);
        }
    }

    fn leave_unforwarded(&mut self, call: RoleDialogId) {
        for (dialog, refusal) in self.stop_ringing(call).into_iter().flat_map(|it| it.missed) {
            self.cx.roles.tell_controlling(ToControlling::Refused(dialog, refusal));
        }
    }

    fn stop_ringing(&mut self, call: RoleDialogId) -> Option<Ringing> {
        let ringing = self.state.forwardings.ringing.remove(&call)?;
        self.state.timers.set(Timer::NoAnswer(call), None);
        for dialog in ringing.live.iter().chain(ringing.missed.iter().map(|(dialog, _)| dialog)) {
            self.state.forwardings.calls.remove(dialog);
        }
        Some(ringing)
    }

    /// 6.3.2.5: TNP1 expires, or no handset is left that could answer.
    pub(super) fn expire_no_answer(&mut self, call: RoleDialogId) {
        let Some(Ringing { mut live, missed, plan, .. }) = self.stop_ringing(call) else { return };
        live.iter().for_each(|&dialog| self.cx.roles.tell_participating(ToParticipating::Release(dialog, None)));
        live.extend(missed.into_iter().map(|(dialog, _)| dialog));
        if !live.is_empty() {
            self.forward(&live, plan);
        }
    }

    fn forward(&mut self, dialogs: &[RoleDialogId], plan: Plan) {
        let Plan { caller, by, refusal, .. } = &plan;
        dialogs.iter().for_each(|&it| self.cx.roles.tell_controlling(ToControlling::Refused(it, refusal.clone())));
        let why = Refusal { status: 0, cause: format!("called by {caller}: {}", refusal.cause), ..refusal.clone() };
        self.cx.journal.floor_trouble(self.cx.now, by.as_str(), "call", &why);
        if refusal.warning == Some(Warning::FORWARDED) {
            let exchange = ExchangeId(self.cx.ids.serial());
            self.state.forwardings.requests.insert(exchange, plan);
            self.state.timers.set(Timer::ForwardingRequest(exchange), Some(self.cx.now + AFTER_REFUSAL));
        }
    }

    pub(super) fn send_forwarding_request(&mut self, exchange: ExchangeId) {
        let Some(Plan { caller, request, .. }) = self.state.forwardings.requests.get(&exchange) else { return };
        let features = Features { mcptt: true, icsi: true };
        let message = PrivateMessage { features, targets: vec![caller.clone()], info: request.clone() };
        self.cx.roles.tell_controlling(ToControlling::PrivateMessage(exchange, Box::new(message)));
    }

    /// Takes the outcome of a MESSAGE, which may be one of these.
    pub(super) fn forwarding_request_answered(&mut self, exchange: ExchangeId, outcome: &Result<(), Refusal>) {
        if let (Some(Plan { caller, by, .. }), Err(refusal)) =
            (self.state.forwardings.requests.remove(&exchange), outcome)
        {
            let cause = format!("the request to call anew did not get through: {}", refusal.cause);
            self.cx.report_failed_redirection(Way::Forwarding, [&caller, &by], &cause);
        }
    }
}

fn setting_key(is_alias: bool) -> &'static str {
    if is_alias { "user.forward_to_alias" } else { "user.forward_to" }
}

/// A user who declines or is busy has given an answer.
fn is_for_want_of_answer(refusal: &Refusal) -> bool {
    matches!(refusal.status, 404 | 408 | 480 | 481)
        && refusal.warning.is_none()
        && refusal.absence != Some(AbsenceReason::Declined)
}
