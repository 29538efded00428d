//! What a request asks of a group's emergency and imminent peril states, and whether the user's profile allows it.

use bodies::McpttInfo;

use crate::boundary::Content;
use crate::config::{ResourcePriority, Right, User};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::Urgency;
use crate::warning::Warning;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wish {
    Nothing,
    Emergency { alert: bool },
    ImminentPeril,
    CancelEmergency { alert: bool },
    CancelImminentPeril,
}

impl Wish {
    /// 6.3.3.1.17. Handsets send `false` for indications that they do not mean, and leave out ones that the clause
    /// asks for, so only values that contradict each other are invalid. A request that says `false` to everything
    /// cancels nothing, except in the form by which 6.3.3.1.15 ends imminent peril, if that is the `present` state.
    pub(crate) fn read(info: &McpttInfo, present: Urgency) -> Result<Self, Refusal> {
        Ok(match (info.emergency(), info.imminentperil_ind, info.alert_ind) {
            (Some(true), Some(true), _) | (_, Some(true), Some(true)) => {
                let cause = "imminent peril cannot be combined with an emergency or an alert";
                return Err(Refusal::new(403, "6.3.3.1.17", cause).warning(Warning::INVALID_COMBINATION));
            }
            (Some(true), _, alert) => Self::Emergency { alert: alert == Some(true) },
            (_, Some(true), _) => Self::ImminentPeril,
            (None, Some(false), _) => Self::CancelImminentPeril,
            (Some(false), Some(false), None) if present == Urgency::ImminentPeril => Self::CancelImminentPeril,
            (Some(false), Some(false), _) => Self::Nothing,
            (Some(false), _, alert) => Self::CancelEmergency { alert: alert == Some(false) },
            (None, None, _) => Self::Nothing,
        })
    }

    /// The state that this would raise the group to.
    pub(crate) fn urgency(self) -> Urgency {
        match self {
            Self::Emergency { .. } => Urgency::Emergency,
            Self::ImminentPeril => Urgency::ImminentPeril,
            _ => Urgency::Normal,
        }
    }

    pub(crate) fn is_urgent(self) -> bool {
        self.urgency() > Urgency::Normal
    }
}

/// Whether a request says that it is an emergency or imminent peril call.
pub(crate) fn claims_priority(info: &McpttInfo) -> bool {
    info.emergency() == Some(true) || info.imminentperil_ind == Some(true)
}

/// Whether a body could hold such a claim. One that cannot is refused for congestion without being parsed.
pub(crate) fn may_claim_priority(body: &[u8]) -> bool {
    ["emergency-ind", "imminentperil-ind"].iter().any(|name| memchr::memmem::find(body, name.as_bytes()).is_some())
}

impl User {
    /// 6.3.2.1.8.1: whether this is an authorised request for a priority call on `group`.
    pub(crate) fn may_raise(&self, urgency: Urgency, group: &Id) -> bool {
        match urgency {
            Urgency::Emergency => self.may(Right::EmergencyGroupCall, self.emergency_group.as_deref(), group),
            Urgency::ImminentPeril => self.may(Right::ImminentPerilCall, self.imminent_peril_group.as_deref(), group),
            Urgency::Normal => false,
        }
    }

    /// 6.3.2.1.8.2.
    pub(crate) fn may_alert(&self, group: &Id) -> bool {
        self.may(Right::ActivateEmergencyAlert, self.alert_group.as_deref(), group)
    }

    /// 6.3.3.1.13.2, for a private call.
    pub(crate) fn may_call_in_emergency(&self, user: &Id) -> bool {
        self.may(Right::EmergencyPrivateCall, self.emergency_recipient.as_deref(), user)
    }

    /// 6.3.3.1.13.1, for a private call.
    pub(crate) fn may_alert_user(&self, user: &Id) -> bool {
        self.may(Right::ActivateEmergencyAlert, self.alert_recipient.as_deref(), user)
    }

    fn may(&self, right: Right, only: Option<&str>, target: &Id) -> bool {
        self.rights.allows(right) && only.is_none_or(|only| target.is_named_by(only))
    }
}

impl ResourcePriority {
    /// 6.3.3.1.19.
    pub(crate) fn of(&self, urgency: Urgency) -> &str {
        match urgency {
            Urgency::Normal => &self.normal,
            Urgency::ImminentPeril => &self.imminent_peril,
            Urgency::Emergency => &self.emergency,
        }
    }

    /// How urgent a request says that its call is.
    pub(crate) fn urgency_of(&self, content: &Content) -> Urgency {
        let indicated = Wish::read(&content.info, Urgency::Normal).map_or(Urgency::Normal, Wish::urgency);
        let is_claimed = |&urgency: &Urgency| self.is_claimed(content.resource_priority.as_deref(), urgency);
        [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency]
            .into_iter()
            .find(is_claimed)
            .unwrap_or_default()
            .max(indicated)
    }

    /// Whether a Resource-Priority header field holds the value for `urgency`.
    pub(crate) fn is_claimed(&self, header: Option<&str>, urgency: Urgency) -> bool {
        header.is_some_and(|values| values.split(',').any(|value| value.trim().eq_ignore_ascii_case(self.of(urgency))))
    }
}
