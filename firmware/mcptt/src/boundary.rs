//! What the participating and controlling functions say to each other.
//!
//! Neither role reads the other's state. Each message stands for a SIP request or response between the two, and names
//! users and groups by URI, so that it means the same whether it is handed over in memory or sent to another box.

mod aliases;

use std::collections::VecDeque;
use std::fmt;
use std::time::Instant;

use bodies::info::ReleaseReason;
use bodies::location::Coordinate;
use bodies::sdp::{self, Format};
use bodies::{ConferenceInfo, FloorRequest, McpttInfo, Presence, Regroup, SessionType, conference};
use contract::{CallId, LegId, Slot};
use wire::amr::Packing;

pub(crate) use self::aliases::{AliasBinding, AliasRequest, AliasTopic};
use crate::config::{AnswerMode, MutualAid};
use crate::directory::{MemberIndex, PeerIndex};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::warning::Warning;

/// One client's part in one call: the dialog between the two functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RoleDialogId(pub(crate) u64);

/// Whoever can have a place in a call. Unlike the MCPTT client ID, it is known from the first REGISTER and never empty.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClientId {
    /// A handset of this gateway, or a place whose handset is yet to be found, by serial number.
    Local(u64),
    /// Another call's focus. It has one place, whichever side invited.
    Focus(MemberIndex),
    /// A peer's user: see [`Self::guest`].
    Guest(u64),
}

impl ClientId {
    /// The bounds of a range that holds every client.
    pub(crate) const MIN: Self = Self::Local(0);
    pub(crate) const MAX: Self = Self::Guest(u64::MAX);

    // A stored row holds a client as one number, whose top bits tell the kind.
    const STORED_GUEST: u64 = 1 << 63;
    const STORED_FOCUS: u64 = 1 << 62;
    const STORED_UPSTREAM: u64 = Self::STORED_FOCUS | u32::MAX as u64;
    const CONSOLE: u64 = 1 << 61;

    /// A console's handset. Its number says so, since both roles and other vehicles treat it unlike a radio. No console
    /// is stored, so `random` keeps it apart from those that a stored call still names.
    pub(crate) fn console(serial: u64, random: u32) -> Self {
        Self::Local(Self::CONSOLE | u64::from(random) << 28 | serial & 0xfff_ffff)
    }

    pub(crate) fn is_console(self) -> bool {
        matches!(self, Self::Local(number) if number & Self::CONSOLE != 0)
    }

    /// The peer's user whose ID has this hash.
    pub(crate) fn guest(hash: u64) -> Self {
        Self::Guest(hash & !Self::STORED_GUEST)
    }

    pub(crate) fn is_guest(self) -> bool {
        matches!(self, Self::Guest(_))
    }

    pub(crate) fn to_stored(self) -> u64 {
        match self {
            Self::Local(serial) => serial,
            Self::Focus(MemberIndex::Listed(at)) => Self::STORED_FOCUS | at as u64,
            Self::Focus(_) => Self::STORED_UPSTREAM,
            Self::Guest(hash) => Self::STORED_GUEST | hash,
        }
    }

    pub(crate) fn from_stored(number: u64) -> Self {
        match number {
            Self::STORED_GUEST.. => Self::guest(number),
            Self::STORED_UPSTREAM => Self::Focus(MemberIndex::Upstream),
            Self::STORED_FOCUS.. => Self::Focus(MemberIndex::Listed((number - Self::STORED_FOCUS) as usize)),
            _ => Self::Local(number),
        }
    }
}

/// This text names a client's stored row, and so decides the order in which clients are restored.
impl fmt::Debug for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "ClientId({})", self.to_stored())
    }
}

/// A MESSAGE and its response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ExchangeId(pub(crate) u64);

/// A subscription to state that the controlling function holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RoleSubscriptionId(pub(crate) u64);

/// A user, at one handset, and the group in question.
#[derive(Clone, Debug)]
pub(crate) struct Party {
    pub(crate) user: Id,
    pub(crate) client: ClientId,
    /// The MCPTT client ID. A peer's affiliation may have [several](crate::client_ids).
    pub(crate) label: String,
    pub(crate) group: Id,
}

/// The bodies and priority that travel with a request.
#[derive(Clone, Debug, Default)]
pub(crate) struct Content {
    pub(crate) info: McpttInfo,
    /// A location report, as its sender wrote it.
    pub(crate) location: Option<Vec<u8>>,
    pub(crate) resource_priority: Option<String>,
    /// The creation or removal of a regroup that a MESSAGE tells of.
    pub(crate) regroup: Option<Box<Regroup>>,
    /// The resource list of a request that places an ad hoc call, or changes who is in it.
    pub(crate) listed: Vec<String>,
}

/// Which of the two MCPTT feature tags a request's Accept-Contact names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Features {
    pub(crate) mcptt: bool,
    pub(crate) icsi: bool,
}

/// How voice is coded: in an offer every usable format, and in an answer the chosen one.
#[derive(Clone, Debug)]
pub(crate) struct Voice {
    pub(crate) formats: Vec<Format>,
    pub(crate) profile: sdp::Profile,
    /// SRTP, which every leg must carry in the same format.
    pub(crate) protected: bool,
    pub(crate) key_mgmt: Option<String>,
}

impl Voice {
    /// 6.3.3.1.1: the initiator's format, and for plain voice the other packing too, since handsets know one or the other.
    pub(crate) fn with_both_packings(&self) -> Self {
        let other = self.formats.first().filter(|_| !self.protected).map(|first| Format {
            payload_type: if first.payload_type == 96 { 97 } else { 96 },
            packing: match first.packing {
                Packing::BandwidthEfficient => Packing::OctetAligned,
                Packing::OctetAligned => Packing::BandwidthEfficient,
            },
            parameters: first.parameters.clone(),
        });
        Self { formats: self.formats.iter().cloned().chain(other).collect(), ..self.clone() }
    }
}

/// A client's side of the media. In one box both functions share one leg, so voice crosses the fast path once.
#[derive(Clone, Debug)]
pub(crate) struct Media {
    pub(crate) leg: LegId,
    pub(crate) voice: Voice,
    pub(crate) voice_ssrc: Option<u32>,
    pub(crate) floor: Option<sdp::Floor>,
    pub(crate) compatibility: floor::Profile,
    /// Where the client is, if its user lets that be shown when talking.
    pub(crate) position: Option<Coordinate>,
    /// Set when the other side is a function in this box, whose legs are attached to this call of the fast path.
    pub(crate) fast_path_call: Option<CallId>,
}

/// One who is talking as a call merges (6.3.4.1.3).
#[derive(Debug)]
pub(crate) struct Talker {
    pub(crate) request: FloorRequest,
    pub(crate) position: Option<Coordinate>,
}

/// An INVITE for the controlling function.
#[derive(Debug)]
pub(crate) struct CallRequest {
    pub(crate) party: Party,
    /// The session identity, when the caller rejoins by it.
    pub(crate) session: Option<String>,
    pub(crate) features: Features,
    /// Set when the caller is itself a focus: a temporary group's, or a constituent group's.
    pub(crate) focus: Option<MutualAid>,
    /// Set when that focus is the same group on another vehicle.
    pub(crate) vehicle: Option<Slot>,
    /// A focus's Answer-Mode, which the members' invitations repeat (6.3.4.1.2 step 13).
    pub(crate) answer_mode: Option<AnswerMode>,
    pub(crate) content: Content,
    pub(crate) media: Media,
}

/// A handset's part in a call, which has come back from storage.
#[derive(Debug)]
pub(crate) struct Resumption {
    pub(crate) session: String,
    pub(crate) user: Id,
    pub(crate) client: ClientId,
    pub(crate) media: Media,
}

/// An INVITE for the controlling function of a private, first-to-answer or ambient listening call.
#[derive(Debug)]
pub(crate) struct PrivateRequest {
    pub(crate) caller: Id,
    pub(crate) client: ClientId,
    /// MCPTT IDs, or one functional alias.
    pub(crate) targets: Vec<Id>,
    pub(crate) commencement: Commencement,
    pub(crate) content: Content,
    pub(crate) media: Media,
}

impl PrivateRequest {
    /// After a 300 the caller names the user, and may still name the alias.
    pub(crate) fn called_alias(&self) -> Option<Id> {
        match self.content.info.call_to_functional_alias_ind {
            Some(true) => self.targets.first().cloned(),
            _ => self.content.info.called_functional_alias_uri.as_ref().map(Id::new),
        }
    }
}

/// How the caller wants the call answered (RFC 5373).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Commencement {
    /// Answer-Mode.
    pub(crate) asked: Option<AnswerMode>,
    /// Priv-Answer-Mode, which overrides the called user's settings.
    pub(crate) forced: Option<AnswerMode>,
}

/// An INVITE for the terminating participating function.
#[derive(Clone, Debug)]
pub(crate) struct Invitation {
    /// `None` for whichever handset the user has.
    pub(crate) client: Option<ClientId>,
    pub(crate) user: Id,
    pub(crate) commencement: Commencement,
    /// `user` is a group, to be reached at the function that controls it.
    pub(crate) to_group: bool,
    /// It has come from a peer or another vehicle.
    pub(crate) is_relayed: bool,
    /// That function is on this vehicle.
    pub(crate) vehicle: Option<Slot>,
    pub(crate) fast_path_call: CallId,
    /// The session identity of the focus. An inviter that is no focus has none.
    pub(crate) focus: Option<String>,
    pub(crate) content: Content,
    pub(crate) voice: Voice,
    /// `None` for a call without floor control.
    pub(crate) floor: Option<sdp::Floor>,
}

impl Invitation {
    /// The session type decides, so that naming a group cannot take a private call past its checks.
    pub(crate) fn is_to_group_call(&self) -> bool {
        match self.content.info.session_type {
            Some(SessionType::Prearranged | SessionType::Chat | SessionType::Adhoc) => true,
            Some(_) => false,
            None => self.content.info.calling_group_id.is_some(),
        }
    }
}

/// A 200 to an INVITE or a re-INVITE.
#[derive(Debug)]
pub(crate) struct Acceptance {
    pub(crate) session: String,
    pub(crate) voice: Voice,
    pub(crate) floor: Option<sdp::Floor>,
    pub(crate) warnings: Vec<Warning>,
    /// Who answered a first-to-answer call, and the key that they chose.
    pub(crate) answerer: Option<(Id, Option<String>)>,
    /// The dialog that the target of an announced transfer has named (11.1.8.2.3).
    pub(crate) replaces: Option<String>,
    /// The caller of an ambient listening call may end it (D.3).
    pub(crate) may_release_ambient: bool,
    /// A non-controlling function's group and floor state (6.3.4.2.2.2).
    pub(crate) info: Option<McpttInfo>,
    pub(crate) fast_path_call: CallId,
    /// No invited client has answered yet, and the caller's voice is buffered.
    pub(crate) unconfirmed: bool,
}

/// A provisional response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Ringing,
    Proceeding,
    /// 183 with `P-Answer-State: Unconfirmed`: the client is expected to answer by itself.
    Unconfirmed,
    /// 183 from a non-controlling function that waits for required members.
    Required,
}

/// A MESSAGE for the controlling function.
#[derive(Debug)]
pub(crate) struct GroupMessage {
    pub(crate) party: Party,
    pub(crate) features: Features,
    /// The user for whom it is meant. An emergency notification has none: it is for the whole group.
    pub(crate) target: Option<Id>,
    pub(crate) content: Content,
}

/// A MESSAGE about a private call: call-back, remote initiation, transfer or forwarding.
#[derive(Debug)]
pub(crate) struct PrivateMessage {
    pub(crate) features: Features,
    pub(crate) targets: Vec<Id>,
    pub(crate) info: McpttInfo,
}

/// Where a user stands with a functional alias.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AliasState {
    Active,
    Inactive,
    /// Others hold it, and this user could take it from them.
    TakeOverPossible,
}

/// A MESSAGE for the terminating participating function.
#[derive(Debug)]
pub(crate) struct Delivery {
    pub(crate) user: Id,
    /// `None` for all the user's handsets.
    pub(crate) client: Option<ClientId>,
    pub(crate) content: Content,
    /// Set when someone waits for the outcome.
    pub(crate) exchange: Option<ExchangeId>,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Topic {
    Conference {
        session: String,
    },
    GroupData {
        group: Id,
    },
    /// The subscriber's own affiliation (9.2.2.3.4).
    Affiliation {
        group: Id,
    },
    /// Those of a peer's user (9A.2.2.2.9).
    Aliases {
        of: Id,
    },
}

#[derive(Debug)]
pub(crate) enum Notice {
    Conference(Box<McpttInfo>, ConferenceInfo),
    GroupData(Presence),
    Aliases(bodies::AliasPresence),
}

#[derive(Debug)]
pub(crate) enum ToControlling {
    Affiliate(Party),
    Deaffiliate(Party),
    /// An affiliated client has been heard from, and may have missed an invitation.
    Reachable {
        party: Party,
        missed_notices: bool,
    },
    Call(RoleDialogId, Box<CallRequest>),
    PrivateCall(RoleDialogId, Box<PrivateRequest>),
    /// The party's group is yet to be made.
    AdhocCall(RoleDialogId, Box<CallRequest>),
    /// The BYE whose [`Self::Left`] comes next asks to end the call for everyone.
    ReleaseForAll(RoleDialogId),
    /// A MESSAGE about finding an ad hoc call's participants by criteria.
    SearchFromPeer(ExchangeId, PeerIndex, Box<Content>),
    SearchToPeer(ExchangeId, PeerIndex, Box<Content>),
    Resume(RoleDialogId, Box<Resumption>),
    /// The invited user has these handsets, and each needs an invitation of its own.
    Forked(RoleDialogId, Vec<ClientId>),
    Progress(RoleDialogId, Progress, Option<Warning>),
    /// The Warning in the 200 whose [`Self::Answered`] comes next.
    Warned(RoleDialogId, Warning),
    /// The dialog that such a 200 names for a transfer to replace, or the response to a re-INVITE in a private call.
    Named(RoleDialogId, Option<String>),
    Answered(RoleDialogId, Box<Media>),
    Refused(RoleDialogId, Refusal),
    /// The ACK for an [`Acceptance`].
    Confirmed(RoleDialogId),
    /// A re-INVITE.
    Update(RoleDialogId, Box<(Content, Media)>),
    /// BYE or CANCEL. `deliberate` is false when the client was lost instead.
    Left {
        role_dialog: RoleDialogId,
        deliberate: bool,
        reason: Option<ReleaseReason>,
    },
    /// A local handset has dropped out of its call without hanging up, for this cause.
    Lost(RoleDialogId, Refusal),
    Message(ExchangeId, Box<GroupMessage>),
    PrivateMessage(ExchangeId, Box<PrivateMessage>),
    ActivateAlias {
        user: Id,
        alias: Id,
        take_over: bool,
    },
    DeactivateAlias {
        user: Id,
        alias: Id,
    },
    Alias(Box<AliasRequest>),
    Delivered(ExchangeId, Result<(), Refusal>),
    Subscribe {
        role_subscription: RoleSubscriptionId,
        user: Id,
        topic: Topic,
    },
    Unsubscribe(RoleSubscriptionId),
    /// Who was talking in a constituent group when it joined.
    Claim(RoleDialogId, Box<Talker>),
    /// Who is in the call behind a dialog to another focus.
    FarRoster(RoleDialogId, Vec<conference::User>),
    /// A user's request to create or remove a regroup.
    Regroup(ExchangeId, Box<Content>),
    /// The same, for the non-controlling function of `domain`.
    Constituents {
        exchange: ExchangeId,
        domain: String,
        content: Box<Content>,
    },
    ConstituentsAnswered(ExchangeId, Result<(), Refusal>),
    /// An alert, its cancellation or the end of an emergency, between a temporary group and a constituent.
    AlertRelay(Box<Content>),
    /// The user has a call that a peer controls, which ends any ambient listening to them.
    Busy(Id, ReleaseReason),
    /// A peer can be reached again, or has restarted.
    PeerUp(String),
    /// A peer has taken a regroup's creation late, perhaps after its removal.
    RepeatRemovals(String),
    /// A Talkgate that restarted at this time has by now said again which regroups it has.
    RegroupsRepeated(PeerIndex, Instant),
}

#[derive(Debug)]
pub(crate) enum ToParticipating {
    /// Whether the party is affiliated now, or why it cannot be.
    Affiliation(Party, Result<bool, Refusal>),
    Invite(RoleDialogId, Box<Invitation>),
    Progress {
        role_dialog: RoleDialogId,
        progress: Progress,
        warning: Option<Warning>,
        session: String,
    },
    Accept(RoleDialogId, Box<Acceptance>),
    Refuse(RoleDialogId, Refusal),
    Reinvite(RoleDialogId, Box<Content>),
    /// An UPDATE that corrects the client's Resource-Priority.
    Reprioritise(RoleDialogId, String),
    Info(RoleDialogId, Box<McpttInfo>),
    /// The client has paused or resumed its voice by a floor message.
    Listening(RoleDialogId, bool),
    /// An INFO that reports who was talking when the call merged.
    Claim(RoleDialogId, Box<(McpttInfo, Talker)>),
    /// Subscribes, as the named group, to the roster of the focus at the other end.
    SubscribeFar(RoleDialogId, Id),
    Release(RoleDialogId, Option<ReleaseReason>),
    Alias {
        user: Id,
        alias: Id,
        outcome: Result<AliasState, Refusal>,
    },
    Deliver(Box<Delivery>),
    Outcome(ExchangeId, Result<(), Refusal>),
    Notify(RoleSubscriptionId, Box<Notice>),
    /// Refuses a subscription, or with no refusal ends it.
    EndSubscription(RoleSubscriptionId, Option<Refusal>),
}

/// A pattern for each message to the participating function that belongs to no dialog, or starts one.
macro_rules! outside_dialog_to_participating {
    () => {
        ToParticipating::Affiliation(..)
            | ToParticipating::Invite(..)
            | ToParticipating::Alias { .. }
            | ToParticipating::Deliver(_)
            | ToParticipating::Outcome(..)
            | ToParticipating::Notify(..)
            | ToParticipating::EndSubscription(..)
    };
}

pub(crate) use outside_dialog_to_participating;

#[derive(Debug)]
pub(crate) enum RoleMessage {
    Controlling(ToControlling),
    Participating(ToParticipating),
}

/// The messages in transit between the roles.
#[derive(Debug, Default)]
pub(crate) struct RoleQueue {
    direct: VecDeque<RoleMessage>,
    /// What goes to every member of a group, by [`Lane`]. It is worked off in slices, between other requests.
    fan_out: [VecDeque<ToParticipating>; 3],
    /// The input in hand has come through a backlog, so it may start no ordinary work.
    pub(crate) input_is_late: bool,
}

/// Earlier lanes overtake later ones.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lane {
    /// Invitations to emergency and imminent peril calls.
    UrgentCalls,
    /// Alerts, and changes of a group's state. They share a lane so that they stay in order.
    Notices,
    Ordinary,
}

impl Lane {
    pub(crate) fn for_call(urgent: bool) -> Self {
        if urgent { Self::UrgentCalls } else { Self::Ordinary }
    }
}

impl RoleQueue {
    /// A new request is refused while this much waits ahead of its lane's end, which bounds the queues.
    const BACKLOG_LIMIT: usize = 20_000;

    pub(crate) fn tell_controlling(&mut self, message: ToControlling) {
        self.direct.push_back(RoleMessage::Controlling(message));
    }

    pub(crate) fn tell_participating(&mut self, message: ToParticipating) {
        self.direct.push_back(RoleMessage::Participating(message));
    }

    pub(crate) fn fan_out(&mut self, lane: Lane, message: ToParticipating) {
        self.fan_out[lane as usize].push_back(message);
    }

    pub(crate) fn next_direct(&mut self) -> Option<RoleMessage> {
        self.direct.pop_front()
    }

    pub(crate) fn next_fan_out(&mut self) -> Option<ToParticipating> {
        self.fan_out.iter_mut().find_map(VecDeque::pop_front)
    }

    pub(crate) fn has_fan_out(&self) -> bool {
        self.fan_out.iter().any(|lane| !lane.is_empty())
    }

    pub(crate) fn is_congested(&self, lane: Lane) -> bool {
        (self.input_is_late && matches!(lane, Lane::Ordinary))
            || self.fan_out[..=lane as usize].iter().map(VecDeque::len).sum::<usize>() >= Self::BACKLOG_LIMIT
    }
}
