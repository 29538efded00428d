//! Who can hold a request or a grant: a leg, or one of the users of another server behind it.

use std::ops::RangeInclusive;

use wire::floor::Indicator;

use super::Server;
use super::member::Member;
use crate::{Participant, ParticipantId, Urgency};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Party {
    pub(super) leg: ParticipantId,
    /// 0 is the leg itself.
    user: u16,
}

impl Party {
    pub(super) fn is_leg(self) -> bool {
        self.user == 0
    }

    pub(super) fn behind(leg: ParticipantId) -> RangeInclusive<Self> {
        Self { leg, user: 1 }..=Self { leg, user: u16::MAX }
    }

    pub(super) fn number(self) -> u32 {
        u32::from(self.user) << 16 | u32::from(self.leg.0)
    }

    pub(super) fn from_number(number: u32) -> Self {
        Self { leg: ParticipantId(number as u16), user: (number >> 16) as u16 }
    }
}

impl From<ParticipantId> for Party {
    fn from(leg: ParticipantId) -> Self {
        Self { leg, user: 0 }
    }
}

impl Server {
    pub(super) fn users_behind(&self, leg: ParticipantId) -> Vec<Party> {
        self.members.range(Party::behind(leg)).map(|(&id, _)| id).collect()
    }

    /// Adds a user behind a leg, under the lowest number that is free.
    pub(super) fn add_user(&mut self, leg: ParticipantId, participant: Participant) -> Party {
        let mut id = Party { leg, user: 1 };
        while self.members.contains_key(&id) {
            id.user += 1;
        }
        self.members.insert(id, Member::new(participant, self.unique_audio_ssrc(id, None)));
        id
    }

    /// Whether it talks or waits.
    pub(super) fn is_engaged(&self, id: Party) -> bool {
        self.grant_of(id).is_some() || self.queue.find(id).is_some()
    }
}

/// Between servers, the Floor Indicator of a request carries the precedence of its user.
impl Urgency {
    pub(super) fn indicator(self) -> Indicator {
        match self {
            Self::Normal => Indicator::NORMAL,
            Self::ImminentPeril => Indicator::IMMINENT_PERIL,
            Self::Emergency => Indicator::EMERGENCY,
        }
    }

    pub(super) fn shown_by(indicator: Option<Indicator>) -> Self {
        let shown = |urgency: &Self| indicator.is_some_and(|bits| bits.contains(urgency.indicator()));
        [Self::Emergency, Self::ImminentPeril].into_iter().find(shown).unwrap_or(Self::Normal)
    }
}
