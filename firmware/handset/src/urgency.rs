//! TS 24.379 6.2.8: how a call's urgency is asked for and learnt.

use bodies::McpttInfo;
use sip::Request;
use wire::floor::Indicator;

use crate::context::Context;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

impl Urgency {
    /// 10.1.1.2.1.6: the urgency after these indications.
    pub(crate) fn after(self, info: &McpttInfo) -> Self {
        match (info.emergency(), info.imminentperil_ind, self) {
            (Some(true), ..) => Self::Emergency,
            (_, Some(true), _) => Self::ImminentPeril,
            (Some(false), _, Self::Emergency) | (_, Some(false), Self::ImminentPeril) => Self::Normal,
            _ => self,
        }
    }
}

pub(crate) fn call_type(urgency: Urgency) -> Option<Indicator> {
    match urgency {
        Urgency::Normal => None,
        Urgency::ImminentPeril => Some(Indicator::IMMINENT_PERIL),
        Urgency::Emergency => Some(Indicator::EMERGENCY),
    }
}

/// What takes a call from the `present` urgency to the `wanted` one.
pub(crate) fn indicate(
    cx: &Context,
    invite: Request,
    mut info: McpttInfo,
    present: Urgency,
    wanted: Urgency,
) -> (Request, McpttInfo) {
    let priorities = &cx.config.resource_priority;
    let priority = match (present, wanted) {
        (Urgency::Normal, Urgency::Normal) => return (invite, info),
        (_, Urgency::Emergency) => {
            (info.emergency_ind, info.alert_ind) = (Some(true), Some(false));
            &priorities.emergency
        }
        (_, Urgency::ImminentPeril) => {
            info.imminentperil_ind = Some(true);
            &priorities.imminent_peril
        }
        (Urgency::Emergency, Urgency::Normal) => {
            info.emergency_ind = Some(false);
            &priorities.normal
        }
        (Urgency::ImminentPeril, Urgency::Normal) => {
            info.imminentperil_ind = Some(false);
            &priorities.normal
        }
    };
    (invite.with("Resource-Priority", priority), info)
}
