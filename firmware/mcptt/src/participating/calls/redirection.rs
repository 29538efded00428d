//! A handset is asked to call someone else (11.1.8.3.2, 11.1.9.3.2), and does (11.1.1.3.1.1 steps 11c and 11d).

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bodies::redirection::Forwarding;
use bodies::{McpttInfo, SessionType};
use sip::SessionId;

use super::CallsCx;
use super::dialog::{Call, Phase};
use crate::boundary::{ClientId, Commencement};
use crate::config::{AnswerMode, Right, User};
use crate::directory::UserIndex;
use crate::id::Id;
use crate::participating::timers::Timer;
use crate::redirection::{self, Way, require_no_loop};
use crate::refusal::Refusal;

/// A handset that has not called by now is reported.
const OVERDUE: Duration = Duration::from_secs(10);
/// Its user may be asked first, so the call is still taken until then.
const PERMIT_LIFETIME: Duration = Duration::from_secs(60);
const PERMITS_PER_HANDSET: usize = 8;

/// How long after a call's refusal the request to forward it can come, and for how many calls at a time.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(32);
const KEPT_REFUSALS: usize = 1024;

/// What a handset's part in a private call has beside any other call's.
pub(in crate::participating) struct PrivateEnd {
    pub(super) other: Id,
    /// How the call came to be placed to `other`.
    earlier: Vec<Forwarding>,
}

/// The mapping that the clauses cache: the handset may place one call to `target`.
struct Permit {
    way: Way,
    user: UserIndex,
    by: Id,
    target: Id,
    is_alias: bool,
    /// With this forwarding, if it is one.
    earlier: Vec<Forwarding>,
    given: Instant,
    is_reported: bool,
}

#[derive(Default)]
pub(super) struct Redirections {
    permits: BTreeMap<ClientId, Vec<Permit>>,
    refused: VecDeque<(Instant, ClientId, PrivateEnd)>,
}

impl PrivateEnd {
    pub(super) fn with(other: Id) -> Box<Self> {
        Box::new(Self { other, earlier: Vec::new() })
    }

    pub(super) fn of_caller(info: &McpttInfo, targets: &[Id]) -> Option<Box<Self>> {
        let other = targets.first().filter(|_| info.session_type == Some(SessionType::Private))?.clone();
        Some(Box::new(Self { other, earlier: redirection::earlier(info).to_vec() }))
    }

    pub(super) fn of_called(info: &McpttInfo) -> Option<Box<Self>> {
        let is_conversation = matches!(info.session_type, Some(SessionType::Private | SessionType::FirstToAnswer));
        info.calling_user_id.as_ref().filter(|_| is_conversation).map(|caller| Self::with(Id::new(caller)))
    }
}

impl Permit {
    fn deadline(&self) -> Instant {
        self.given + if self.is_reported { PERMIT_LIFETIME } else { OVERDUE }
    }

    /// Another make of server may leave an alias for the caller to resolve.
    fn covers(&self, target: &Id, info: &McpttInfo) -> bool {
        let called_as = info.called_functional_alias_uri.as_deref().filter(|_| self.is_alias);
        self.target == *target || called_as.is_some_and(|alias| self.target.is_named_by(alias))
    }
}

impl CallsCx<'_, '_> {
    /// The request to forward a call may come after the call's refusal.
    pub(super) fn note_refused_call(&mut self, client: ClientId, end: PrivateEnd) {
        let (now, refused) = (self.cx.now, &mut self.dialogs.redirections.refused);
        refused.drain(..refused.partition_point(|(at, ..)| *at + REFUSAL_LIFETIME <= now));
        refused.drain(..refused.len().saturating_sub(KEPT_REFUSALS - 1));
        refused.push_back((now, client, end));
    }

    /// Returns the handset to ask. Without a call between the two, anyone could have any handset place one.
    pub(in crate::participating) fn permit_redirection(
        &mut self,
        way: Way,
        id: &Id,
        info: &McpttInfo,
    ) -> Result<ClientId, Refusal> {
        let clause = if way == Way::Transfer { "11.1.8.3.2" } else { "11.1.9.3.2" };
        let user = self.cx.directory.find_user(id).filter(|&user| self.clients.authorised(user).next().is_some());
        let user = user.ok_or_else(|| Refusal::new(404, clause, format!("{id} is not registered")))?;
        let by = Id::or_empty(info.calling_user_id.as_ref());
        let target = way.target(info).ok_or_else(|| way.refusal(clause, "the request names no target"))?;
        let (client, earlier) = self.call_to_redirect(way, user, &by).ok_or_else(|| {
            way.refusal(clause, format!("{id} has no call with {by} that could be {}", way.participle()))
        })?;
        let mut earlier = earlier.to_vec();
        if way == Way::Forwarding {
            require_no_loop(&earlier, [id, &by, &target], clause)?;
            let mut this = info.redirection.as_ref().map(|it| it.forwarding.clone()).unwrap_or_default();
            (this.by, this.sequence_number) = (Some(by.to_string()), u32::try_from(earlier.len() + 1).ok());
            earlier.push(this);
            self.dialogs.redirections.refused.retain(|(_, it, end)| *it != client || end.other != by);
        }
        self.cx.record_redirection(way, [id, &by, &target]);
        let permits = self.dialogs.redirections.permits.entry(client).or_default();
        permits.retain(|it| it.way != way || it.target != target);
        permits.drain(..permits.len().saturating_sub(PERMITS_PER_HANDSET - 1));
        let is_alias = info.call_to_functional_alias_ind == Some(true);
        permits.push(Permit { way, user, by, target, is_alias, earlier, given: self.cx.now, is_reported: false });
        self.review_permits(client);
        Ok(client)
    }

    /// A call can be transferred once it is up, and forwarded until then.
    fn call_to_redirect(&self, way: Way, user: UserIndex, by: &Id) -> Option<(ClientId, &[Forwarding])> {
        let suits = |call: &&Call| match call.phase {
            Phase::Established | Phase::Updating { .. } => way == Way::Transfer,
            Phase::Calling { .. } | Phase::Referred { .. } => way == Way::Forwarding,
            _ => false,
        };
        let sessions = self.clients.authorised(user).flat_map(|client| &client.dialogs);
        let running = sessions.filter_map(|&session| {
            let dialog = self.dialogs.get(session)?;
            Some((dialog.client, dialog.call.as_ref().filter(suits)?.private.as_deref()?))
        });
        let is_own = |client: ClientId| self.clients.authorised(user).any(|it| it.id == client);
        let refused = self.dialogs.redirections.refused.iter().rev().filter_map(|(at, client, end)| {
            let is_open = way == Way::Forwarding && self.cx.now < *at + REFUSAL_LIFETIME;
            (is_open && end.other == *by && is_own(*client)).then_some((*client, end))
        });
        let (client, end) = running.chain(refused).find(|(_, end)| end.other == *by)?;
        Some((client, if way == Way::Forwarding { &end.earlier } else { &[] }))
    }

    pub(in crate::participating) fn review_permits(&mut self, client: ClientId) {
        let (now, all) = (self.cx.now, &mut self.dialogs.redirections.permits);
        let Some(permits) = all.get_mut(&client) else { return };
        for permit in permits.iter_mut().filter(|it| !it.is_reported && it.deadline() <= now) {
            permit.is_reported = true;
            let cause = format!("the handset was asked to call {} and has not, so it may be unable to", permit.target);
            self.cx.report_failed_redirection(permit.way, [self.cx.directory.user_id(permit.user), &permit.by], &cause);
        }
        permits.retain(|it| now < it.deadline());
        self.timers.set(Timer::Permits(client), permits.iter().map(Permit::deadline).min());
        if permits.is_empty() {
            all.remove(&client);
        }
    }

    /// Steps 11c and 11d. Returns whether the call says that it was transferred or forwarded.
    ///
    /// The forwarding lists become the gateway's own, so a handset that leaves them out cannot go round in a circle.
    pub(super) fn require_permit(
        &self,
        client: ClientId,
        target: &Id,
        info: &mut McpttInfo,
        clause: &'static str,
    ) -> Result<bool, Refusal> {
        let permits = self.dialogs.redirections.permits.get(&client).into_iter().flatten();
        let find = |way| permits.clone().find(|it| it.way == way && it.covers(target, info));
        let claims = [(Way::Transfer, info.call_transfer_ind), (Way::Forwarding, info.call_forwarding_ind)];
        let mut is_redirected = false;
        for (way, _) in claims.into_iter().filter(|(_, claim)| *claim == Some(true)) {
            find(way).ok_or_else(|| {
                way.refusal(clause, format!("no call has lately been {} to {target}", way.participle()))
            })?;
            is_redirected = true;
        }
        let earlier = find(Way::Forwarding).map(|it| it.earlier.clone()).unwrap_or_default();
        if info.redirection.is_some() || !earlier.is_empty() {
            let announced = redirection::is_announced(info).then_some(true);
            info.redirection = redirection::with(|it| {
                it.forwarding.sequence_number = u32::try_from(earlier.len()).ok();
                (it.earlier, it.transfer_announced) = (earlier, announced);
            });
        }
        Ok(is_redirected)
    }

    /// The call that was asked for is on its way, unless this one only asks who holds an alias.
    pub(super) fn use_permit(&mut self, client: ClientId, target: &Id, info: &McpttInfo) {
        if let Some(permits) = self.dialogs.redirections.permits.get_mut(&client) {
            permits.retain(|it| !it.covers(target, info) || info.call_to_functional_alias_ind == Some(true));
            self.review_permits(client);
        }
    }

    /// The user's private call that a Replaces value names. Its tags may come in either order, named or not (F.1.3).
    pub(super) fn dialog_to_replace(&self, user: UserIndex, value: &str) -> Option<(ClientId, String)> {
        let is_private = |session: &SessionId| {
            self.dialogs.get(*session).and_then(|it| it.call.as_ref()).is_some_and(|call| call.private.is_some())
        };
        let named: Vec<_> = parts_of(value).collect();
        self.clients.authorised(user).find_map(|client| {
            let mut usages = client.dialogs.iter().copied().filter(is_private).filter_map(|it| self.sip.replaces(it));
            Some((client.id, usages.find(|usage| parts_of(usage).all(|part| named.contains(&part)))?))
        })
    }
}

fn parts_of(replaces: &str) -> impl Iterator<Item = &str> {
    replaces.split(';').map(|part| part.trim().trim_start_matches("to-tag=").trim_start_matches("from-tag="))
}

/// 11.1.1.2.1.1 steps 14A and 14C have a handset repeat the first call's mode in Priv-Answer-Mode, though its user may
/// have forced nothing. That must neither fail the call nor force an answer.
pub(super) fn as_first_asked(commencement: Commencement, user: &User) -> Commencement {
    let Some(mode) = commencement.forced else { return commencement };
    let right = match mode {
        AnswerMode::Automatic if user.rights.allows(Right::ForceAutoAnswer) => return commencement,
        AnswerMode::Automatic => Right::AutomaticCommencement,
        AnswerMode::Manual => Right::ManualCommencement,
    };
    Commencement { asked: commencement.asked.or(user.rights.allows(right).then_some(mode)), forced: None }
}
