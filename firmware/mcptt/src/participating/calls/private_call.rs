//! The checks on private, first-to-answer and ambient listening calls, for the caller (11.1.1.3.1, 11.1.6.3.1) and for
//! the user called (11.1.1.3.2, 11.1.6.3.2.1).

use bodies::info::AmbientType;
use bodies::{McpttInfo, SessionType};

use super::CallsCx;
use super::originating::{Admitted, Attempt, Callee};
use super::redirection::as_first_asked;
use crate::boundary::{Commencement, Content, Lane};
use crate::config::{AliasLimits, AnswerMode, Right, User};
use crate::headers;
use crate::id::Id;
use crate::participating::clients::Sender;
use crate::redirection::read_replaces;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const MAX_TARGETS: usize = 100;

impl CallsCx<'_, '_> {
    /// 11.1.1.3.1.1 steps 2 to 21, and 11.1.1.3.1.2, which checks a forced answer sooner.
    pub(super) fn admit_private_call(&mut self, attempt: Attempt, mut content: Content) -> Result<Admitted, Refusal> {
        let Attempt { sender, by_refer, mut targets, .. } = attempt;
        let clause = if by_refer { "11.1.1.3.1.2" } else { "11.1.1.3.1.1" };
        let info = &content.info;
        let is_private = info.session_type == Some(SessionType::Private);
        let calls_alias = info.call_to_functional_alias_ind == Some(true);
        let mut commencement =
            if is_private { headers::commencement(attempt.request) } else { Commencement::default() };
        let is_emergency = info.emergency_ind == Some(true) && sender.user.rights.allows(Right::EmergencyPrivateCall);

        self.cx.require_capacity(Lane::for_call(is_emergency), clause)?;
        let fewest = if by_refer && !is_private && !calls_alias { 2 } else { 1 };
        require_targets(&targets, fewest..=if is_private { 1 } else { MAX_TARGETS }, clause)?;
        sender.require_right(Right::PrivateCall, Warning::NO_PRIVATE_CALLS, clause)?;
        if is_private {
            let is_redirected = self.require_permit(sender.client, &targets[0], &mut content.info, clause);
            if matches!(is_redirected, Ok(true)) {
                commencement = as_first_asked(commencement, sender.user);
            }
            sender.require_commencement(commencement, clause)?;
            if by_refer {
                sender.require_may_force(commencement, clause)?;
            }
            let is_redirected = is_redirected?;
            read_replaces(attempt.request, &mut content.info);
            require(calls_alias || is_redirected || sender.user.may_call_user(&targets[0]), || {
                may_not_call(&targets[0], clause)
            })?;
        } else {
            let info = &mut content.info;
            (info.call_transfer_ind, info.call_forwarding_ind, info.redirection) = (None, None, None);
            sender.require_right(Right::RequestFirstToAnswerCall, Warning::NO_FIRST_TO_ANSWER, clause)?;
            let asked = targets.len();
            targets.retain(|target| calls_alias || sender.user.may_call_user(target));
            require(!targets.is_empty(), || {
                Refusal::new(403, clause, "the user may call none of these users")
                    .warning(Warning::MAY_NOT_CALL_ANY)
                    .setting("user.may_call")
            })?;
            if targets.len() == 1 && asked > 1 {
                content.info.session_type = Some(SessionType::Private);
            }
        }
        if calls_alias {
            // The alias that the handset names counts here, active or not.
            sender.require_may_call_alias(
                headers::info(attempt.parts)?.functional_alias_uri.map(Id::new).as_ref(),
                &targets[0],
                clause,
            )?;
        }
        let offer = attempt.offer?;
        sender.require_may_force(commencement, clause)?;
        commencement.forced = commencement.forced.filter(|&forced| by_refer || forced == AnswerMode::Automatic);
        Ok(Admitted {
            callee: Callee::Users { targets, commencement },
            content: sender.withhold_location(content),
            offer,
        })
    }

    /// 11.1.6.3.1.1 and 11.1.6.3.1.4. Whoever is refused is on record too.
    pub(super) fn admit_ambient_listening(&mut self, attempt: Attempt, content: Content) -> Result<Admitted, Refusal> {
        let (sender, called) = (attempt.sender, attempt.targets.first().map(Id::to_string).unwrap_or_default());
        let ambient = content.info.ambient_listening_type.unwrap_or(AmbientType::RemoteInit);
        self.check_ambient_listening(attempt, content).inspect_err(|refusal| {
            self.cx.journal.audit_refusal(self.cx.now, ambient, [&sender.user.id, &called], &refusal.cause);
        })
    }

    fn check_ambient_listening(&self, attempt: Attempt, content: Content) -> Result<Admitted, Refusal> {
        let Attempt { sender, by_refer, targets, .. } = attempt;
        let clause = if by_refer { "11.1.6.3.1.4" } else { "11.1.6.3.1.1" };
        self.cx.require_capacity(Lane::Ordinary, clause)?;
        if by_refer {
            require_targets(&targets, 1..=1, clause)?;
        }
        let right = match content.info.ambient_listening_type {
            Some(AmbientType::RemoteInit) => Right::RequestRemoteInitiatedAmbientListening,
            Some(AmbientType::LocalInit) => Right::RequestLocallyInitiatedAmbientListening,
            None => {
                return Err(Refusal::new(403, clause, "the call has no ambient listening type")
                    .warning(Warning::NO_AMBIENT_LISTENING));
            }
        };
        sender.require_right(right, Warning::NO_AMBIENT_LISTENING, clause)?;
        require_targets(&targets, 1..=1, clause)?;
        sender.require_right(Right::PrivateCall, Warning::NO_PRIVATE_CALLS, clause)?;
        require(sender.user.may_call_user(&targets[0]), || may_not_call(&targets[0], clause))?;
        let offer = attempt.offer?;
        require(offer.floor.is_some_and(|floor| !floor.no_floor_ctrl), || {
            Refusal::new(488, clause, "ambient listening needs floor control")
        })?;
        let commencement = Commencement { asked: None, forced: Some(AnswerMode::Automatic) };
        Ok(Admitted {
            callee: Callee::Users { targets, commencement },
            content: sender.withhold_location(content),
            offer,
        })
    }
}

impl Sender<'_> {
    fn require_commencement(self, commencement: Commencement, clause: &'static str) -> Result<(), Refusal> {
        match commencement.asked {
            Some(AnswerMode::Automatic) => {
                self.require_right(Right::AutomaticCommencement, Warning::NO_AUTOMATIC_COMMENCEMENT, clause)
            }
            Some(AnswerMode::Manual) => {
                self.require_right(Right::ManualCommencement, Warning::NO_MANUAL_COMMENCEMENT, clause)
            }
            None => Ok(()),
        }
    }

    fn require_may_force(self, commencement: Commencement, clause: &'static str) -> Result<(), Refusal> {
        match commencement.forced {
            Some(AnswerMode::Automatic) => {
                self.require_right(Right::ForceAutoAnswer, Warning::MAY_NOT_FORCE_ANSWER, clause)
            }
            _ => Ok(()),
        }
    }

    fn require_may_call_alias(self, own: Option<&Id>, called: &Id, clause: &'static str) -> Result<(), Refusal> {
        let limits = own.and_then(|own| self.user.limits_as(own));
        require(limits.is_none_or(|limits| allows(&limits.may_call, called)), || {
            Refusal::new(403, clause, format!("this alias may not call {called}"))
                .warning(Warning::MAY_NOT_CALL_ALIAS)
                .setting("user.alias.may_call")
        })
    }

    fn withhold_location(self, content: Content) -> Content {
        let location = content.location.filter(|_| self.user.rights.allows(Right::LocationInfoWhenTalking));
        Content { location, ..content }
    }
}

impl User {
    pub(crate) fn may_call_user(&self, target: &Id) -> bool {
        self.rights.allows(Right::PrivateCallToAnyUser) || allows(&self.may_call, target)
    }

    fn limits_as(&self, alias: &Id) -> Option<&AliasLimits> {
        self.alias_limits.iter().find(|limits| alias.is_named_by(&limits.alias))
    }

    /// 11.1.1.3.2 steps 8 to 10, and 11.1.6.3.2.1 step 5.
    pub(crate) fn accepts_private_call(&self, info: &McpttInfo) -> Result<(), Refusal> {
        const CLAUSE: &str = "11.1.1.3.2";
        require(self.rights.allows(Right::PrivateCallParticipation), || {
            Refusal::new(403, CLAUSE, format!("{} may not be called privately", self.id))
                .warning(Warning::MAY_NOT_BE_CALLED)
                .setting("user.deny")
        })?;
        let caller = info.calling_user_id.as_deref().unwrap_or_default();
        let from_anyone = info.session_type == Some(SessionType::AmbientListening)
            || self.rights.allows(Right::ToReceivePrivateCallFromAnyUser);
        require(from_anyone || allows(&self.callable_from, &Id::new(caller)), || {
            Refusal::new(403, CLAUSE, format!("{} takes no calls from {caller}", self.id))
                .warning(Warning::NOT_FROM_THIS_USER)
                .setting("user.callable_from")
        })?;
        let limits = info.called_functional_alias_uri.as_deref().and_then(|called| self.limits_as(&Id::new(called)));
        let calling = limits.zip(info.functional_alias_uri.as_deref());
        require(calling.is_none_or(|(limits, calling)| allows(&limits.callable_from, &Id::new(calling))), || {
            Refusal::new(403, CLAUSE, "the called alias takes no calls from the caller's alias")
                .warning(Warning::NOT_FROM_THIS_ALIAS)
                .setting("user.alias.callable_from")
        })
    }
}

/// A list of TS 24.484 restricts only if it has entries.
fn allows(list: &[String], id: &Id) -> bool {
    list.is_empty() || id.is_listed_in(list)
}

fn may_not_call(target: &Id, clause: &'static str) -> Refusal {
    Refusal::new(403, clause, format!("the user may not call {target}"))
        .warning(Warning::MAY_NOT_CALL_USER)
        .setting("user.may_call")
}

fn require_targets(
    targets: &[Id],
    count: std::ops::RangeInclusive<usize>,
    clause: &'static str,
) -> Result<(), Refusal> {
    require(count.contains(&targets.len()), || {
        let cause = format!("the call lists {} users, and needs {} to {}", targets.len(), count.start(), count.end());
        Refusal::new(403, clause, cause).warning(Warning::NO_CALLED_PARTY)
    })
}
