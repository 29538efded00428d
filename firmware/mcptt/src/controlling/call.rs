//! The state of one group call.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use bodies::McpttInfo;
use contract::{CallId, LegId};

use super::absence::Absences;
use super::call_log::Timings;
use super::closing::Closing;
use super::setup::Setup;
use super::temporary::{FarSide, Merge};
use super::vehicles::OtherVehicles;
use crate::boundary::{ClientId, Media, RoleDialogId, Voice};
use crate::directory::MemberIndex;
use crate::status::Urgency;

pub(super) struct Call {
    pub(super) id: CallId,
    /// The call of the fast path that its legs are attached to: its own, or that of a temporary group in this box.
    pub(super) fast_path_call: CallId,
    pub(super) merge: Merge,
    pub(super) vehicles: OtherVehicles,
    pub(super) session: String,
    pub(super) started: Instant,
    pub(super) broadcast: bool,
    /// The initiator says that another user asked for the call (10.1.5, 11.1.7).
    pub(super) remotely_initiated: bool,
    pub(super) initiator: (MemberIndex, ClientId),
    /// The user in whose name members are invited: the initiator, until another raises the call's urgency.
    pub(super) calling_user: MemberIndex,
    /// The initiator's format.
    pub(super) voice: Voice,
    pub(super) participants: BTreeMap<ClientId, Participant>,
    /// The places that have media, by leg.
    pub(super) present: BTreeMap<LegId, ClientId>,
    /// Clients that hung up or declined. They are not invited again unless they affiliate anew.
    pub(super) declined: BTreeSet<ClientId>,
    /// Those who are in the call only to hear an announcement: each one's dialog, and whether it had hung up.
    pub(super) summoned: BTreeMap<ClientId, (RoleDialogId, bool)>,
    pub(super) absences: Absences,
    pub(super) closing: Closing,
    /// Set until the initiator has been answered.
    pub(super) setup: Option<Setup>,
    pub(super) floor: floor::Server,
    /// The SSRC of the floor control server.
    pub(super) ssrc: u32,
    /// TNG3.
    pub(super) ends_at: Option<Instant>,
    pub(super) buffering_until: Option<Instant>,
    pub(super) timings: Timings,
}

/// One client's place in a call, from its invitation on.
pub(super) struct Participant {
    pub(super) role_dialog: RoleDialogId,
    pub(super) member: MemberIndex,
    /// `None` while the client is invited.
    pub(super) media: Option<Media>,
    /// The client answers by itself, so it should hear what was said meanwhile.
    pub(super) unconfirmed: bool,
    /// From when on it is sent all that is said.
    pub(super) hears_from: Option<Instant>,
    /// When the client was invited, until it shows that the invitation has reached it.
    pub(super) silent_since: Option<Instant>,
    /// The client has alerted its user, so a refusal is the user's.
    pub(super) has_rung: bool,
    /// How urgent the client believes the call to be.
    pub(super) told: Urgency,
    /// To be sent once the client acknowledges its 200.
    pub(super) owed: Owed,
    pub(super) far: FarSide,
}

#[derive(Default)]
pub(super) struct Owed {
    pub(super) info: Vec<McpttInfo>,
    pub(super) resource_priority: bool,
    pub(super) floor_state: bool,
    /// Who was talking when the call merged.
    pub(super) talkers: Vec<floor::Claim>,
}

impl Call {
    pub(super) fn invited(&self) -> usize {
        self.participants.len() - self.present.len()
    }

    /// Whether the client is in the call and has been answered or has answered.
    pub(super) fn is_joined(&self, client: ClientId) -> bool {
        let waits = self.setup.is_some() && client == self.initiator.1;
        !waits && self.participants.get(&client).is_some_and(|participant| participant.media.is_some())
    }

    /// The places that take no member's in a call that has a limit.
    pub(super) fn uncounted(&self) -> usize {
        self.announcers() + self.joined_vehicles().count()
    }

    /// Whether a turn would bring others in, as far as is known.
    pub(super) fn expects_a_focus(&self) -> bool {
        self.awaits_a_vehicle() || (self.vehicles.leader.is_none() && self.merge.is_within_reach())
    }

    pub(super) fn member_on(&self, leg: LegId) -> Option<MemberIndex> {
        Some(self.participants.get(self.present.get(&leg)?)?.member)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let required = self.setup.as_ref().and_then(|setup| setup.required_until);
        [self.ends_at, self.merge.retry_at, self.buffering_until, required, self.floor.next_deadline()]
            .into_iter()
            .chain([self.absences.next_round, self.closing.next_deadline(), self.vehicles.retry_at])
            .flatten()
            .min()
    }
}

impl Participant {
    pub(super) fn new(role_dialog: RoleDialogId, member: MemberIndex, told: Urgency) -> Self {
        Self {
            role_dialog,
            member,
            media: None,
            unconfirmed: false,
            hears_from: None,
            silent_since: None,
            has_rung: false,
            told,
            owed: Owed::default(),
            far: FarSide::default(),
        }
    }
}
