//! The values that fixed-length fields take.

use core::ops::BitOr;

coded! {
    /// The messages of table 8.2.2.1-1, by the low four bits of their subtype.
    Kind: u8 {
        Request = 0,
        Granted = 1,
        Taken = 2,
        Deny = 3,
        Release = 4,
        Idle = 5,
        Revoke = 6,
        QueuePositionRequest = 8,
        QueuePositionInfo = 9,
        Ack = 10,
        UnicastMediaFlowControl = 11,
        QueuedFloorRequests = 14,
        ReleaseMultiTalker = 15,
    }
}

impl Kind {
    /// Whether the subtype has an acknowledgment bit.
    pub const fn can_be_acknowledged(self) -> bool {
        !matches!(
            self,
            Self::Request | Self::Revoke | Self::QueuePositionRequest | Self::Ack | Self::ReleaseMultiTalker
        )
    }
}

coded! {
    /// Why a request is denied (8.2.6.2).
    DenyCause: u16 {
        AnotherHasPermission = 1,
        InternalError = 2,
        OnlyOneParticipant = 3,
        RetryAfterNotExpired = 4,
        ReceiveOnly = 5,
        NoResources = 6,
        QueueFull = 7,
        Other = 255,
    }
}

coded! {
    /// Why the floor is revoked (8.2.10.2).
    RevokeCause: u16 {
        OnlyOneClient = 1,
        BurstTooLong = 2,
        NoPermission = 3,
        Preempted = 4,
        NoResources = 6,
        Other = 255,
    }
}

coded! {
    /// Who sends a Floor Ack (8.2.3.12).
    Source: u16 {
        Participant = 0,
        ParticipatingFunction = 1,
        ControllingFunction = 2,
        NonControllingFunction = 3,
    }
}

coded! {
    /// What a Queued Floor Requests message is for (8.2.3.23).
    Purpose: u16 {
        CancelRequest = 0,
        CancelResult = 1,
        CancelNotification = 2,
    }
}

coded! {
    /// How a cancellation of queued requests ended (8.2.3.25).
    CancelResult: u16 {
        Removed = 0,
        NotAuthorized = 1,
        QueueEmpty = 2,
        NoneQueued = 3,
        SomeNotRemoved = 4,
        SomeNotQueued = 5,
        Unknown = 255,
    }
}

coded! {
    /// What a participant asks of the voice sent to it (8.2.3.26).
    MediaFlow: u8 {
        Stop = 0x00,
        Resume = 0x80,
    }
}

/// A request's place in the queue (8.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueInfo {
    pub position: u8,
    pub priority: u8,
}

impl QueueInfo {
    pub const NOT_QUEUED: u8 = 254;
    pub const POSITION_UNKNOWN: u8 = 255;
}

/// The Floor Indicator bits (8.2.3.15).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    pub const NORMAL: Self = Self(0x8000);
    pub const BROADCAST: Self = Self(0x4000);
    pub const SYSTEM: Self = Self(0x2000);
    pub const EMERGENCY: Self = Self(0x1000);
    pub const IMMINENT_PERIL: Self = Self(0x0800);
    pub const QUEUEING: Self = Self(0x0400);
    pub const DUAL_FLOOR: Self = Self(0x0200);
    pub const TEMPORARY_GROUP: Self = Self(0x0100);
    pub const MULTI_TALKER: Self = Self(0x0080);

    pub const fn contains(self, bits: Self) -> bool {
        self.0 & bits.0 == bits.0
    }

    /// These bits, and also `bits` if `condition` holds.
    #[must_use]
    pub const fn with(self, bits: Self, condition: bool) -> Self {
        if condition { Self(self.0 | bits.0) } else { self }
    }
}

impl BitOr for Indicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A location type and its value, as in table 8.2.3.21-3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location([u8; 8]);

impl Location {
    pub const NOT_PROVIDED: Self = Self([0; 8]);
    /// The octets of value that each location type has.
    const VALUE_LEN: [usize; 8] = [0, 7, 5, 3, 2, 1, 6, 2];

    /// Reads the location at the start of `bytes`: its type octet, then its value.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let len = 1 + Self::VALUE_LEN.get(usize::from(*bytes.first()?))?;
        let mut location = [0; 8];
        location[..len].copy_from_slice(bytes.get(..len)?);
        Some(Self(location))
    }

    /// The type octet, then the value.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0[..=Self::VALUE_LEN[usize::from(self.0[0])]]
    }
}
