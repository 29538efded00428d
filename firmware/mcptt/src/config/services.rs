//! What an agreement with a peer can cover.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service {
    /// Calls, affiliations, alerts, patches and regroups.
    Groups,
    /// With first-to-answer calls, ambient listening, call-backs and remote initiation.
    PrivateCalls,
    TransferAndForwarding,
    AdhocCalls,
    Aliases,
    Messages,
}

impl Service {
    /// Each with its name in the site file.
    pub const ALL: &[(&str, Self)] = &[
        ("groups", Self::Groups),
        ("private-calls", Self::PrivateCalls),
        ("transfer-and-forwarding", Self::TransferAndForwarding),
        ("adhoc-calls", Self::AdhocCalls),
        ("aliases", Self::Aliases),
        ("messages", Self::Messages),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL.iter().find(|(_, service)| *service == self).map_or("", |(name, _)| name)
    }
}
