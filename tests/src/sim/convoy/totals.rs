//! What runs have exercised.

use std::fmt;

macro_rules! tallies {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Clone, Copy)]
        #[cfg_attr(not(feature = "recorder"), allow(dead_code))]
        pub(super) enum Tally {
            $($variant,)*
        }

        const NAMES: &[&str] = &[$($name,)*];
    };
}

tallies! {
    Prearranged "prearranged calls",
    Chat "chat calls",
    Broadcast "broadcast calls",
    Emergency "emergency calls",
    ImminentPeril "imminent peril calls",
    Private "private calls",
    PrivateWithoutFloor "private calls without floor control",
    FirstToAnswer "first-to-answer calls",
    Ambient "ambient listening calls",
    Forwarded "forwarded calls",
    Transferred "transferred calls",
    Accounted "roll calls by the operator",
    Referred "calls by REFER",
    PeersGroup "calls to a peer's group",
    UserRegroup "calls to a user regroup",
    GroupRegroup "calls to a group regroup",
    AdhocByList "roll calls in ad hoc calls by list",
    AdhocByCriteria "roll calls in ad hoc calls by criteria",
    MessagesInStorm "short messages of a storm that arrived",
    MessagesOnce "short messages that arrived once, and were reported once",
    MessageRestarts "restarts while a short message waited",
    Alerts "alerts delivered",
    Cleared "calls for help that an operator cleared",
    Answered "SIP requests answered",
    FloorAnswered "floor requests answered",
    Grants "floor grants",
    Revokes "floor revokes",
    Voice "voice packets to handsets",
    PatchedVoice "voice packets across a patch or regroup",
    StoppedVoice "voice packets sent without the floor",
    Lost "datagrams lost",
    Duplicated "datagrams duplicated",
    Reordered "datagrams reordered",
    Partitions "partitions",
    PartialCuts "cuts of only some kinds of traffic",
    Reboots "handsets that lost power",
    Fades "handsets that lost coverage",
    Moves "changes of port, address or transport",
    Rebindings "changes of a NAT's ports",
    OverTcp "messages over TCP",
    Challenged "requests challenged on a new flow",
    Explained "true reasons given for an absence",
    Restarts "restarts from the disk",
    LostBatches "batches lost while being written",
    Survivors "registrations that survived a restart",
    EmptyRestarts "restarts with an empty disk",
    RollCall "listeners who heard the roll call",
    Drills "drills of a handset",
    LinkDrills "drills of a link",
    AreaNotices "notices of entering or leaving an area",
    AliasesAcross "take-overs of a peer's alias",
    Announced "listeners who heard a whole announcement",
    AnnouncedAcross "announcements heard across a patch",
    AnnouncedOver "announcements over a held button",
    AnnouncementRestarts "restarts in mid-announcement",
    SiteEdits "changes of the site in a storm",
    Told "handsets told of a change within 2 s",
    ToldAfterRestart "handsets told of a change made while their gateway was down",
    SealedVoice "sealed voice packets to handsets",
    Removals "removals that rolled a group's key",
    Renewals "renewals of a handset's key",
    Recorded "recorded bursts with the right talker",
    RecordedAcross "the same for a talker at another gateway",
    LetGo "handsets let go after an announcement",
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Totals([u64; NAMES.len()]);

impl Default for Totals {
    fn default() -> Self {
        Self([0; NAMES.len()])
    }
}

impl Totals {
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        NAMES.iter().copied().zip(self.0)
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own += other);
    }

    pub(super) fn count(&mut self, tally: Tally) {
        self.0[tally as usize] += 1;
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|(name, count)| writeln!(f, "{count:>12}  {name}"))
    }
}
