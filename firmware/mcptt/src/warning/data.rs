//! The warning codes of TS 24.282 table 4.9.2-2, as far as they are about short messages and differ from MCPTT's.

use super::Warning;

macro_rules! data_warnings {
    ($($code:literal $text:literal $($name:ident)?,)*) => {
        pub(super) const DATA_TABLE: &[(u16, &str)] = &[$(($code, $text),)*];

        impl Warning {
            $($(pub(crate) const $name: Self = Self(OF_DATA + $code);)?)*
        }
    };
}

/// Sets apart a code of MCData's, which may have another text than the same code of MCPTT's.
pub(super) const OF_DATA: u16 = 1000;

data_warnings! {
    116 "user is not part of the MCData group" DATA_NOT_A_MEMBER,
    198 "no users are affiliated to this group" DATA_NO_ONE_AFFILIATED,
    199 "expected MIME bodies not in the request" DATA_BODIES_MISSING,
    200 "user not authorised to transmit data" DATA_NOT_ALLOWED,
    201 "user not authorised to transmit data on this group identity" DATA_NOT_IN_THIS_GROUP,
    203 "message too large to send over signalling control plane" DATA_TOO_LARGE,
    204 "unable to determine targeted user for one-to-one SDS" DATA_NO_TARGET,
    206 "short data service not allowed for this group",
    207 "SDS services not supported for this group",
    208 "user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request",
    216 "unable to correlate the disposition notification" DATA_UNKNOWN_MESSAGE,
    217 "user not authorised for SDS communications on this group identity due to message size",
    228 "maximum number of service authorizations reached" DATA_TOO_MANY_AUTHORISATIONS,
    229 "one-to-one MCData communication not authorised to the targeted user" DATA_NOT_TO_THIS_USER,
    230 "one-to-one MCData communication not authorised from this originating user" DATA_NOT_FROM_THIS_USER,
}

impl Warning {
    /// As [`Self::parse`], in the response to a short message.
    pub(crate) fn parse_for_data(header: &str) -> Option<Self> {
        let code: u16 = header.split_once('"')?.1.get(..3)?.parse().ok()?;
        let own = DATA_TABLE.iter().any(|&(known, _)| known == code).then_some(Self(OF_DATA + code));
        own.or_else(|| Self::parse(header))
    }
}
