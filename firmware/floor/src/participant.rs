//! What signalling tells the floor about a participant, and what the floor answers.

use wire::floor::Location;

use crate::Profile;

/// Chosen by the caller, and unique within a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ParticipantId(pub u16);

/// The kind of a call, or the precedence of a participant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Participant {
    pub mcptt_id: String,
    /// Withholds identity, alias and location from the others.
    pub privacy: bool,
    pub functional_alias: Option<String>,
    /// The negotiated `mc_priority`. Without it, every request has priority 0.
    pub max_priority: Option<u8>,
    /// `mc_queueing` was negotiated.
    pub queueing: bool,
    pub receive_only: bool,
    /// May join other talkers in a multi-talker group.
    pub multi_talker: bool,
    /// May cancel the queued requests of others, as a dispatcher may.
    pub may_cancel_queued: bool,
    /// Outranks every priority. It comes from signalling and the user's rights, never from a floor message.
    pub precedence: Urgency,
    pub profile: Profile,
    /// The `mc_floor_ssrc` that the participant announced, which heads the messages sent to it.
    pub floor_ssrc: Option<u32>,
    /// The SSRC of its voice, if its SDP gives one.
    pub audio_ssrc: Option<u32>,
    /// Where its INVITE said it was, to be shown if its implicit request is granted.
    pub location: Option<Location>,
    /// The leg of a non-controlling function, whose users are told apart by Track Info. Each has the rights given here,
    /// and the precedence that the Floor Indicator of its request shows.
    pub non_controlling: bool,
}

impl Participant {
    /// A participant that has negotiated nothing.
    pub fn new(mcptt_id: impl Into<String>) -> Self {
        Self { mcptt_id: mcptt_id.into(), ..Self::default() }
    }
}

/// One who is talking as a call merges into a temporary group, as the INFO of TS 24.379 6.3.4.1.3 reports it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Claim {
    /// It is the overriding talker of a dual floor.
    pub dual: bool,
    /// The SSRC of its voice.
    pub ssrc: u32,
    pub priority: u8,
    /// Its MCPTT ID, or the anonymous URI under privacy.
    pub user: String,
    pub queueing: bool,
    pub participant_type: String,
    /// Those of its Track Info.
    pub references: Vec<u32>,
    /// The Floor Indicator, which carries its precedence.
    pub indicator: Option<u16>,
}

/// How a participant comes into the call (TS 24.380 6.3.5.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// It starts a prearranged or private call. Its implicit request is granted even before anyone else has joined.
    Originator,
    Invited,
    /// It tries to start a call that already exists. Its implicit request pre-empts only by precedence.
    Late,
    /// It opens or joins a chat call, or rejoins by session identity. Its implicit request counts only if it has
    /// precedence (14.3.5).
    ChatOrRejoin,
    /// It is the one listened to in an ambient listening call, and has the floor until it leaves. In any other call,
    /// or when another is listened to already, it is as `Invited`.
    ListenedTo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Joining {
    pub entry: Entry,
    /// The offer has `mc_implicit_request`.
    pub implicit_request: bool,
    /// The offer has `mc_granted`.
    pub granted_offered: bool,
}

impl Joining {
    pub const INVITED: Self = Self { entry: Entry::Invited, implicit_request: false, granted_offered: false };
}

/// What the SDP answer must say (TS 24.380 14.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// Include `mc_implicit_request`.
    pub implicit_request: bool,
    /// Include `mc_granted`. Never set without `implicit_request`.
    pub granted: bool,
    /// The value for `mc_ssrc`. Set with `implicit_request`.
    pub audio_ssrc: Option<u32>,
}
