//! What a user may do.

macro_rules! rights {
    ($($variant:ident $name:literal $everyday:literal,)*) => {
        /// One right. Its name is that of a TS 24.484 `<ruleset>` action without `allow-`, unless it is the console's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Right {
            $($variant,)*
        }

        impl Right {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub(crate) fn is_everyday(self) -> bool {
                match self {
                    $(Self::$variant => $everyday,)*
                }
            }
        }
    };
}

rights! {
    PrearrangedGroupCall "prearranged-group-call" true,
    ChatGroupCall "chat-group-call" true,
    EmergencyGroupCall "emergency-group-call" true,
    CancelGroupEmergency "cancel-group-emergency" true,
    ImminentPerilCall "imminent-peril-call" true,
    CancelImminentPeril "cancel-imminent-peril" true,
    ActivateEmergencyAlert "activate-emergency-alert" true,
    CancelEmergencyAlert "cancel-emergency-alert" true,
    PrivateCall "private-call" true,
    PrivateCallToAnyUser "private-call-to-any-user" true,
    PrivateCallParticipation "private-call-participation" true,
    ToReceivePrivateCallFromAnyUser "to-receive-private-call-from-any-user" true,
    EmergencyPrivateCall "emergency-private-call" true,
    CancelPrivateEmergencyCall "cancel-private-emergency-call" true,
    AutomaticCommencement "automatic-commencement" true,
    ManualCommencement "manual-commencement" true,
    RequestFirstToAnswerCall "request-first-to-answer-call" true,
    RequestPrivateCallCallBack "request-private-call-call-back" true,
    CancelPrivateCallCallBack "cancel-private-call-call-back" true,
    ToReceiveNonAcknowledgedUsersInformation "to-receive-non-acknowledged-users-information" false,
    LocationInfoWhenTalking "location-info-when-talking" false,
    ForceAutoAnswer "force-auto-answer" false,
    Regroup "regroup" false,
    RequestAffiliatedGroups "request-affiliated-groups" false,
    RequestToAffiliateOtherUsers "request-to-affiliate-other-users" false,
    RecommendToAffiliateOtherUsers "recommend-to-affiliate-other-users" false,
    RequestRemoteInitGroupCall "request-remote-init-group-call" false,
    RequestRemoteInitPrivateCall "request-remote-init-private-call" false,
    RequestLocallyInitiatedAmbientListening "request-locally-initiated-ambient-listening" false,
    RequestRemoteInitiatedAmbientListening "request-remote-initiated-ambient-listening" false,
    QueryFunctionalAliasOtherUser "query-functional-alias-other-user" false,
    TakeoverFunctionalAliasOtherUser "takeover-functional-alias-other-user" false,
    CallTransfer "call-transfer" true,
    CallTransferToAnyUser "call-transfer-to-any-user" true,
    CallForwarding "call-forwarding" true,
    CallForwardManualInput "call-forward-manual-input" true,
    AdhocGroupCall "adhoc-group-call" true,
    AdhocGroupCallParticipation "adhoc-group-call-participation" true,
    EmergencyAdhocGroupCall "emergency-adhoc-group-call" true,
    ImminentPerilAdhocGroupCall "imminent-peril-adhoc-group-call" true,
    ToRecvAdhocGroupCallParticipantsInfo "to-recv-adhoc-group-call-participants-info" true,
    ToModifyAdhocGroupCallParticipantsInfo "to-modify-adhoc-group-call-participants-info" true,
    ActivateAdhocGroupEmergencyAlert "activate-adhoc-group-emergency-alert" true,
    CancelAdhocGroupEmergencyAlert "cancel-adhoc-group-emergency-alert" true,
    ToSetupAdhocGroupCallUsingEmergencyAlertAdhocGroup "to-setup-adhoc-group-call-using-emergency-alert-adhoc-group" true,
    TransmitData "transmit-data" true,
    FunctionalAliasBindingWithGroup "functional-alias-binding-with-group" true,
    ConsoleWatch "console-watch" false,
    ConsoleDispatch "console-dispatch" false,
    ConsoleRecordings "console-recordings" false,
}

impl Right {
    /// No user profile carries these.
    pub const OF_CONSOLE: [Self; 3] = [Self::ConsoleWatch, Self::ConsoleDispatch, Self::ConsoleRecordings];

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|right| right.name() == name)
    }
}

/// A set of rights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights(u64);

impl Rights {
    /// What a user has unless the site says otherwise: calls and emergencies, but no power over other people.
    pub fn everyday() -> Self {
        Right::ALL.iter().fold(Self(0), |rights, &right| rights.with(right, right.is_everyday()))
    }

    /// Where a user profile document starts from. TS 24.379 leaves the two group call rights to local policy, so no
    /// document can grant them. The right to send messages is in a profile of MCData's.
    pub fn local_policy() -> Self {
        Self(0).with(Right::PrearrangedGroupCall, true).with(Right::ChatGroupCall, true).with(Right::TransmitData, true)
    }

    #[must_use]
    pub fn with(self, right: Right, allowed: bool) -> Self {
        let bit = 1 << right as u32;
        Self(if allowed { self.0 | bit } else { self.0 & !bit })
    }

    pub fn allows(self, right: Right) -> bool {
        self.0 & 1 << right as u32 != 0
    }
}
