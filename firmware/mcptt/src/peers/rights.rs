//! A peer's controlling function has no profile of our users, so the rights that it would check are checked here
//! (6.3.2.1.8), before a request crosses.

use bodies::McpttInfo;

use crate::alerts::Place;
use crate::config::{Right, User};
use crate::directory::Directory;
use crate::id::Id;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;

const CLAUSE: &str = "6.3.2.1.8";

/// Whom a request is made to.
#[derive(Clone)]
pub(super) enum Counterpart {
    Group(Id),
    Adhoc(Id),
    /// The other end of a private call.
    User(Id),
}

impl Counterpart {
    pub(super) fn of_group(group: Id, info: &McpttInfo) -> Self {
        if crate::adhoc::is_adhoc(info) { Self::Adhoc(group) } else { Self::Group(group) }
    }

    /// 17.4.5.1.1 step 3, for a re-INVITE with a list of users.
    pub(super) fn require_may_modify(&self, user: &User, content: &crate::boundary::Content) -> Result<(), Refusal> {
        require(content.listed.is_empty() || user.rights.allows(Right::ToModifyAdhocGroupCallParticipantsInfo), || {
            lacks_right("change who is in an ad hoc call").warning(crate::warning::Warning::MAY_NOT_CHANGE_ADHOC)
        })
    }

    /// The same step, for criteria. A handset may only be repeating them, so its request goes on without.
    pub(super) fn withhold_criteria(&self, directory: &Directory, user: &User, info: &mut McpttInfo) {
        let is_peers = matches!(self, Self::Adhoc(group) if directory.peer_of(group).is_some());
        if is_peers && !user.rights.allows(Right::ToModifyAdhocGroupCallParticipantsInfo) {
            info.participants_criteria = None;
        }
    }

    pub(super) fn place(&self) -> Place {
        match self {
            Self::Group(group) | Self::Adhoc(group) => Place::Group(group.to_canonical()),
            Self::User(other) => Place::Private(other.to_canonical()),
        }
    }

    /// An INVITE, which can only raise. A call for help goes on without an alert that its user may not raise. The
    /// refusal has the body of 6.3.3.1.14.
    pub(super) fn require_may_raise(&self, user: &User, info: &mut McpttInfo) -> Result<(), Refusal> {
        let wish = Wish::read(info, Urgency::Normal)?;
        let may_call = match self {
            _ if !wish.is_urgent() => true,
            Self::Group(group) => user.may_raise(wish.urgency(), group),
            Self::Adhoc(_) => user.may_raise_adhoc(wish.urgency()),
            Self::User(other) => user.may_call_in_emergency(other),
        };
        if wish == (Wish::Emergency { alert: true }) && !self.may_be_alerted_by(user) {
            info.alert_ind = Some(false);
        }
        require(may_call, || {
            let info = match wish {
                Wish::ImminentPeril => McpttInfo { imminentperil_ind: Some(false), ..McpttInfo::default() },
                _ => McpttInfo { emergency_ind: Some(false), alert_ind: Some(false), ..McpttInfo::default() },
            };
            let refusal = lacks_right("make this priority call").info(info);
            if matches!(self, Self::Adhoc(_)) { crate::adhoc::in_both_forms(refusal) } else { refusal }
        })
    }

    /// A re-INVITE.
    pub(super) fn require_may_change(&self, user: &User, info: &mut McpttInfo) -> Result<(), Refusal> {
        self.require_may_raise(user, info)?;
        let right = match self {
            Self::Group(_) | Self::Adhoc(_) => Right::CancelGroupEmergency,
            Self::User(_) => Right::CancelPrivateEmergencyCall,
        };
        // Whether imminent peril stands is known only to the peer, so whatever could end it needs the right.
        let may_cancel = match Wish::read(info, Urgency::ImminentPeril)? {
            Wish::CancelEmergency { alert } => {
                user.rights.allows(right) && (!alert || user.rights.allows(Right::CancelEmergencyAlert))
            }
            Wish::CancelImminentPeril => user.rights.allows(Right::CancelImminentPeril),
            _ => true,
        };
        require(may_cancel, || lacks_right("cancel this"))
    }

    /// A MESSAGE that raises or cancels an alert, or cancels an emergency (12.1.3).
    pub(super) fn require_may_notify(&self, user: &User, info: &McpttInfo) -> Result<(), Refusal> {
        if info.alert_ind == Some(true) {
            return require(self.may_be_alerted_by(user), || {
                lacks_right("raise an alert here").info(McpttInfo { alert_ind: Some(false), ..McpttInfo::default() })
            });
        }
        let may = |indication, right| indication != Some(false) || user.rights.allows(right);
        let may_cancel = may(info.alert_ind, Right::CancelEmergencyAlert)
            && may(info.adhoc_alert_ind, Right::CancelAdhocGroupEmergencyAlert)
            && may(info.emergency_ind, Right::CancelGroupEmergency);
        require(may_cancel, || lacks_right("cancel this"))
    }

    fn may_be_alerted_by(&self, user: &User) -> bool {
        match self {
            Self::Group(group) | Self::Adhoc(group) => user.may_alert(group),
            Self::User(other) => user.may_alert_user(other),
        }
    }
}

fn lacks_right(what: &str) -> Refusal {
    Refusal::new(403, CLAUSE, format!("the user may not {what}")).setting("user.deny")
}
